"""Any model as: minimise c @ p subject to A @ p = b and p >= 0. And the way back.

Each constraint's value, a variable's or a row's, is `anchor + sign * first - free * second`, where `first`
and `second` are columns. A free value needs both. A boxed one uses `second` as the slack of its upper bound,
in a row of its own. A fixed one needs neither. A chunk gets the columns and rows that any of its problems
needs; in the other problems they are zero, with zero cost and right-hand side.
"""

import math
from typing import NamedTuple

from ..._arrays.limits import require_room
from ..._arrays.ops import Array, device_of, full, largest, matvec, namespace, positions, vecmat
from ..._data.model import Model, Start, values_at
from ..._data.tolerances import REMOTE_BOUND

# Enough to fill a chunk, so that a problem which may grow beyond this is solved alone.
_LARGE = 1 << 24


class StandardForm(NamedTuple):
    """N columns (the firsts, then the seconds) and M rows (the model's m, then the boxes)."""

    c: Array  # (B, N)
    A: Array  # (B or 1, M, N)
    b: Array  # (B, M)
    anchor: Array  # (B, n + m) the bound from which each value is measured; 0 if it has none
    sign: Array  # (B or 1, n + m): -1 if measured down from an upper bound, 0 if fixed, else 1
    free: Array  # (B or 1, n + m) bool
    boxed: Array  # (B or 1, n + m) bool
    owner: Array  # (1, N) the constraint of each column
    first: Array  # (1, n + m) each constraint's first column, or N for none
    second: Array  # (1, n + m) likewise
    firsts: int  # how many of the columns are firsts


def elements(n: int, m: int) -> int:
    """About how many numbers a method holds with a standard form and a factor of its M-row side.

    That depends on the bounds, so a large problem is taken to have no boxes; `standard_form` checks again.
    """
    return max(_held(m, n + m), min(_held(m + n + m, 2 * (n + m)), _LARGE))


def _held(rows: int, columns: int) -> int:
    return 4 * rows * columns + 3 * rows * rows + 30 * (rows + columns)


def without_far_bounds(model: Model) -> Model:
    """The model without the huge bounds that stand for none, which would swamp the rest of b.

    Its answer is the model's own unless it reaches such a bound, which the check will show.
    """
    xp = namespace(model.c)
    bounds = abs(xp.concat([model.lower, model.upper], axis=1))
    least = xp.min(xp.where(bounds > 0, bounds, math.inf), axis=1)
    forced = largest(xp.where(model.lower > 0, model.lower, xp.where(model.upper < 0, model.upper, 0.0)))
    size = xp.maximum(least, forced)
    far = REMOTE_BOUND * xp.where(size > 1, size, 1.0)[:, None]
    return model._replace(
        lower=xp.where(model.lower < -far, -math.inf, model.lower),
        upper=xp.where(model.upper > far, math.inf, model.upper),
    )


def standard_form(model: Model, max_memory: float | None = None) -> StandardForm:
    """This waits for the device. A model that is in standard form already keeps its own matrix."""
    xp, n, m, dtype = namespace(model.c), model.n, model.m, model.c.dtype
    has_lower, has_upper = xp.isfinite(model.lower), xp.isfinite(model.upper)
    anchor = xp.where(has_lower, model.lower, xp.where(has_upper, model.upper, 0.0))
    fixed = model.lower == model.upper
    kinds = (has_lower, has_upper, fixed)
    if all(bool(xp.all(kind == kind[:1, :])) for kind in kinds):
        has_lower, has_upper, fixed = (kind[:1, :] for kind in kinds)
    free, boxed = ~has_lower & ~has_upper, has_lower & has_upper & ~fixed
    sign = xp.where(fixed, 0.0, 1.0 - 2.0 * xp.astype(has_upper & ~has_lower, dtype))

    # Every variable has a first column, so that there is always one column.
    firsts, first = _numbered(xp.any(~fixed, axis=0) | (positions(sign, n + m) < n))
    seconds, second = _numbered(xp.any(free | boxed, axis=0))
    boxes, _ = _numbered(xp.any(boxed, axis=0))
    owner = xp.concat([firsts, seconds])
    columns, rows = owner.shape[0], m + boxes.shape[0]
    require_room(n, m, _held(rows, columns), max_memory)

    weight = xp.concat(
        [xp.take(sign, firsts, axis=1), -xp.astype(xp.take(free, seconds, axis=1), dtype)], axis=1
    )
    A = model.A
    if columns > n or not bool(xp.all(weight == 1)):
        minus_identity = -xp.eye(m, dtype=dtype, device=device_of(A))
        A = xp.concat([A, xp.broadcast_to(minus_identity, (A.shape[0], m, m))], axis=2)
        A = xp.take(A, owner, axis=2) * weight[:, None, :]
    b = anchor[:, n:] - matvec(model.A, anchor[:, :n])
    if rows > m:
        present = xp.take(boxed, boxes, axis=1)
        box_rows = xp.astype(present[:, :, None] & (boxes[:, None] == owner), dtype)
        A = xp.concat([A, xp.broadcast_to(box_rows, (A.shape[0], rows - m, columns))], axis=1)
        b = xp.concat([b, xp.where(present, xp.take(model.upper - anchor, boxes, axis=1), 0.0)], axis=1)
    if rows == 0:
        # Reductions over an empty axis have no value, so give the methods the row 0 = 0.
        A, b = full(A, (1, 1, columns), 0.0), full(b, (b.shape[0], 1), 0.0)
    cost = xp.concat([model.c, full(b, (b.shape[0], m), 0.0)], axis=1)
    return StandardForm(
        c=xp.take(cost, owner, axis=1) * weight,
        A=A,
        b=b,
        anchor=anchor,
        sign=sign,
        free=free,
        boxed=boxed,
        owner=owner[None, :],
        first=xp.where(first < 0, columns, first)[None, :],
        second=xp.where(second < 0, columns, second + firsts.shape[0])[None, :],
        firsts=firsts.shape[0],
    )


def direction_of(model: Model, form: StandardForm, change: Array) -> Array:
    """What a change (B, N) of the columns, such as a ray, does to the variables (B, n)."""
    xp = namespace(change)
    first, second = _by_constraint(form, change)
    return (form.sign * first - xp.where(form.free, second, 0.0))[:, : model.n]


def point_of(model: Model, form: StandardForm, p: Array) -> Array:
    """The columns' values (B, N) as the variables' (B, n)."""
    return form.anchor[:, : model.n] + direction_of(model, form, p)


def sides_of(form: StandardForm, basic: Array) -> Array:
    """The active set (B, n + m), as in `Start`, when only the columns under `basic` (B, N) may leave zero."""
    xp = namespace(basic)
    first, second = _by_constraint(form, basic)
    at_anchor = xp.where(first | form.free, 0.0, xp.where(form.sign == 0, 1.0, form.sign))
    return xp.where(form.sign == 0, 1.0, xp.where(form.boxed & first & ~second, -1.0, at_anchor))


def duals_of(model: Model, y: Array) -> Array:
    """The multipliers (B, M) of the rows as those of all the constraints (B, n + m)."""
    rows = y[:, : model.m]
    return namespace(y).concat([model.c - vecmat(rows, model.A), rows], axis=1)


def farkas_of(model: Model, y: Array) -> Array:
    """A vector (B, M) with y @ A <= 0 and y @ b > 0, as `Answer.duals` (B, n + m) for an infeasible model."""
    xp, rows = namespace(y), y[:, : model.m]
    multipliers = xp.concat([-vecmat(rows, model.A), rows], axis=1)
    return xp.where(xp.isfinite(xp.where(multipliers > 0, model.lower, model.upper)), multipliers, 0.0)


def columns_at(model: Model, form: StandardForm, start: Start) -> Array:
    """The columns' values (B, N) at a start: zero for a bound that it violates or calls active."""
    xp = namespace(start.x)
    values = values_at(model.A, start.x)
    bound = xp.where(start.sides > 0, model.lower, model.upper)
    values = xp.where((start.sides != 0) & xp.isfinite(bound), bound, values)
    first = form.sign * (values - form.anchor)
    second = xp.where(form.boxed, model.upper - values, xp.where(form.free, -values, 0.0))
    owners = form.owner[0, : form.firsts], form.owner[0, form.firsts :]
    p = xp.concat([xp.take(first, owners[0], axis=1), xp.take(second, owners[1], axis=1)], axis=1)
    return xp.where(p > 0, p, 0.0)


def _numbered(mask: Array) -> tuple[Array, Array]:
    """Where `mask` (k,) holds, and each entry's place in that list or -1."""
    xp = namespace(mask)
    chosen = xp.argsort(xp.astype(~mask, xp.int32), stable=True)[: int(xp.count_nonzero(mask))]
    return chosen, xp.where(mask, xp.cumulative_sum(xp.astype(mask, chosen.dtype)) - 1, -1)


def _by_constraint(form: StandardForm, by_column: Array) -> tuple[Array, Array]:
    """(B, N) gives the entries (B, n + m) of each constraint's two columns, zero where it has none."""
    xp = namespace(by_column)
    padded = xp.concat([by_column, full(by_column, (by_column.shape[0], 1), False)], axis=1)
    return xp.take(padded, form.first[0, :], axis=1), xp.take(padded, form.second[0, :], axis=1)
