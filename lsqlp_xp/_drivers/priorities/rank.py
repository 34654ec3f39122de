"""An objective's independent rows. One that differs from the others only by rounding must hold nothing."""

from collections.abc import Callable

from ..._arrays.ops import Array, divide, dot, masked, matvec, namespace, norm, one_hot, pick, sign, vecmat
from ..._arrays.tracing import detached, is_traced
from ..._data.fields import Arrays
from ..._data.status import NUMERICAL, OPTIMAL
from ..._data.tolerances import bits_of, tolerances_for
from ..._kinds.chunk import widened

# Of scaling the columns and the rows. Each takes about the root of the spread of their units.
_SWEEPS = 5


def root(P: Array, least: float) -> Array:
    """Rows that span those of a semidefinite P, by Cholesky's method with pivoting, which stops at its rank.

    P's own rows would be dependent, and square the condition number. A pivot is the curvature along a
    direction, and is none if under the share `least` of what the diagonal alone gives that direction.
    """
    xp, n, diagonal = namespace(P), P.shape[1], namespace(P).linalg.diagonal(P)
    P, diagonal = P * sign(xp.sum(diagonal, axis=1))[:, None, None], abs(diagonal)
    rows = directions = P[:, :0, :]
    rest, per_diagonal = diagonal, divide(1.0, diagonal)
    for _ in range(n):
        j = xp.argmax(rest * per_diagonal, axis=1)
        unit = xp.astype(one_hot(j, n), P.dtype)
        above = matvec(rows, unit)
        row, direction = pick(P, j) - vecmat(above, rows), unit - vecmat(above, directions)
        pivot, size = dot(row, unit), dot(diagonal * direction, direction)
        going = (pivot > least * size) & (dot(rest, unit) > 0)
        if not is_traced(going) and not bool(xp.any(going)):
            break
        scale = masked(1 / xp.sqrt(xp.where(going, pivot, 1.0)), going)[:, None]
        # An entry that is only rounding would hold its variable, once the row's others are fixed.
        row = scale * (row - detached(masked(row, abs(row) <= least * xp.sqrt(size[:, None] * diagonal))))
        rows = xp.concat([rows, row[:, None, :]], axis=1)
        directions = xp.concat([directions, (scale * direction)[:, None, :]], axis=1)
        rest = xp.where(unit == 0, rest - row * row, 0.0)
    return rows


def independent_part(model: Arrays, task: Arrays) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
    """A least-squares level without the combinations of its rows that the equalities fix, but for rounding.

    A solver would follow that rounding as far as the bounds allow. The function turns the answer into one for
    the whole level, which stays optimal only if its dual equations still hold.
    """
    xp, E, f, m = namespace(task["E"]), widened(task["E"]), widened(task["f"]), model["A"].shape[1]
    tolerances, is_free = tolerances_for(*[bits_of(task["E"])] * 2), model["lower"] != model["upper"]
    held = masked(widened(model["A"]), (model["row_lower"] == model["row_upper"])[:, :, None])
    count = max(held.shape[0], E.shape[0])
    rows = xp.concat([xp.broadcast_to(detached(one), (count, *one.shape[1:])) for one in (held, E)], axis=1)
    rows = scaled = xp.where(is_free[:, None, :] & xp.isfinite(rows), rows, 0.0)
    for _ in range(_SWEEPS):
        rows = rows * divide(1.0, norm(scaled.mT))[:, None, :]
        lengths = norm(rows)
        scaled = rows * divide(1.0, lengths)[:, :, None]
    above, below = scaled[:, :m, :], scaled[:, m:, :]
    shares = below @ (xp.linalg.pinv(above, rtol=tolerances.exact) if m else above.mT)
    vectors, values, _ = xp.linalg.svd(below - shares @ above, full_matrices=False)
    basis = masked(xp.linalg.qr(lengths[:, m:, None] * vectors)[0], (values > tolerances.exact)[:, None, :])
    part = basis.mT @ E
    part = part - detached(masked(part, abs(part) <= tolerances.rounding * (abs(basis.mT) @ abs(E))))

    def restore(answer: Arrays) -> Arrays:
        x, is_solved = widened(answer["x"]), answer["status"] == OPTIMAL
        residual = matvec(E, x) - f
        rest = residual - matvec(basis, vecmat(residual, basis))
        y = vecmat(rest * lengths[:, m:], shares) * divide(1.0, lengths[:, :m])
        z = vecmat(rest, E) - vecmat(y, held)
        terms = vecmat(matvec(abs(E), abs(x)) + abs(f), abs(E)) + vecmat(abs(y), abs(held))
        fails = is_solved & xp.any(is_free & (abs(z) > tolerances.loose * terms), axis=1)
        whole = {
            "fun": xp.where(is_solved, norm(residual), widened(answer["fun"])),
            "row_duals": widened(answer["row_duals"]) + y,
            "bound_duals": widened(answer["bound_duals"]) + masked(z, ~is_free),
        }
        return answer | narrowed(whole) | {"status": xp.where(fails, NUMERICAL, answer["status"])}

    def narrowed(arrays: Arrays) -> Arrays:
        return {name: xp.astype(one, task["E"].dtype) for name, one in arrays.items()}

    return narrowed({"E": part, "f": vecmat(f, basis)}), restore
