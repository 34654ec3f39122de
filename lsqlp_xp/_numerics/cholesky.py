"""Roots of Hessians and their inverses, for a batch in which some may not be definite."""

from typing import NamedTuple

from .._arrays import ops
from .._arrays.ops import Array, divide, dot, full, matvec, namespace, needed, one_hot, select, vecmat
from .._data.tolerances import WEAK_PIVOT_POWER
from .accurate import accurate_residual


def inverse_root(P: Array | None, E: Array | None, ridge: Array) -> Array:
    """The inverse of R', where R'R is P, or else E'E, with `ridge` (B, n) added to its diagonal.

    E goes through modified Gram-Schmidt, which does not square its condition number. A pivot that is not
    positive gives NaN or infinity, where the libraries' own `cholesky` would raise for the whole batch.
    """
    xp, (batch, n) = namespace(ridge), ridge.shape
    identity = xp.eye(n, dtype=ridge.dtype, device=ops.device_of(ridge))
    triangle = inverse = full(ridge, (batch, 0, n), 0.0)
    if E is not None:
        columns = xp.concat([E.mT, xp.sqrt(ridge)[:, :, None] * identity], axis=2)
    for i in range(n):
        above = triangle[:, :, i]
        if P is not None:
            products = P[:, i, :] + ridge * identity[i, :] - vecmat(above, triangle)
        else:
            column, products = columns[:, 0, :], matvec(columns, columns[:, 0, :])
            columns = columns[:, 1:, :] - (products[:, 1:] / products[:, :1])[:, :, None] * column[:, None, :]
            products = xp.concat([0.0 * ridge[:, :i], products], axis=1)
        scale = 1.0 / xp.sqrt(products[:, i : i + 1])
        row = scale * (identity[i, :] - vecmat(above, inverse))
        inverse = xp.concat([inverse, row[:, None, :]], axis=1)
        triangle = xp.concat([triangle, (scale * products)[:, None, :]], axis=1)
    return inverse


class Root(NamedTuple):
    rows: Array  # (B, rank, n), whose cross products are P's
    inverse: Array  # (B, n, n): the inverse root of P with a ridge on the `flat` variables
    flat: Array  # (B, n) bool: the variables that gave no pivot


def pivoted_root(P: Array, roots: Array, ridge: Array, least: float) -> Root:
    """A root of a singular or ill-conditioned P that keeps its small curvatures and its null space.

    Cholesky's method would bury both under the rounding of P's large entries. Here each row of the root is P
    times a direction that is conjugate to the earlier ones, a product made in extra precision if it cancels.
    `roots` are those of P's diagonal. Curvature up to the share `least` of it counts as none.
    """
    xp, (batch, n) = namespace(P), roots.shape
    weak, per_root = float(xp.finfo(P.dtype).eps) ** WEAK_PIVOT_POWER, divide(1.0, roots)
    rows = inverse = full(P, (batch, 0, n), 0.0)
    rest, flat, going = xp.astype(roots > 0, P.dtype), roots < 0, full(P, (batch,), True, xp.bool)
    for _ in range(n):
        here = one_hot(xp.argmax(rest, axis=1), n)
        direction = unit = xp.astype(here, P.dtype)
        # The second pass mends what rounding left of the first.
        for _ in range(2):
            direction = direction - vecmat(matvec(rows, direction), inverse[:, : rows.shape[1], :])
        pivot = dot(ridge, unit)
        if needed(going):
            product, size = matvec(P, direction), dot(roots * direction, roots * direction)
            if needed(going & (dot(direction, product) < weak * size)):
                product = -accurate_residual([], P, direction[:, None, :])
            going = going & (dot(direction, product) > least * size)
            pivot = xp.where(going, dot(direction, product), pivot)
            row = select(going, product / xp.sqrt(pivot)[:, None], 0.0)
            rows, rest = xp.concat([rows, row[:, None, :]], axis=1), rest - (row * per_root) ** 2
        inverse = xp.concat([inverse, (direction / xp.sqrt(pivot)[:, None])[:, None, :]], axis=1)
        rest, flat = xp.where(here, -xp.inf, rest), flat | (here & ~going[:, None])
    return Root(rows, inverse, flat)
