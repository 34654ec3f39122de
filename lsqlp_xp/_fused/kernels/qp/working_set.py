"""The working set, on the LP's factor. Its free rows are orthonormal in the ridged Hessian's metric."""

from typing import Any

from ..core import factor, matrix
from ..core import layout as at
from ..core.allowances import magnitudes_of
from ..core.dense import fill, inner, multiply_sparse
from ..core.lanes import any_lane, index, interrupted, no, one_if, real, reciprocal_if, smaller, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Batch, Index, Mask, Real
from ..core.workspace import Workspace, bound_at
from . import layout as on
from .gradient import curve
from .hessian import reset_factor
from .layout import Objective


def build(w: Workspace, objective: Objective, refined: bool, stop: Any) -> None:
    """Take in every equality, and then as many of the WANTED constraints as are independent."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    reset_factor(w, objective)
    for vector in (at.USED, at.SIGN, at.Y, at.MEMBER):
        fill(v, vector, 0, n, ZERO)
    fill(v, at.SIDE, 0, n + m, ZERO)
    for j in range(n):
        v[at.VALUE, j] = where(abs(v[at.VALUE, j]) < INFINITY, v[at.VALUE, j], ZERO)
    count, position = ZERO, ZERO
    for turn in range(2):
        for k in range(n + m):
            equality = v[at.LOWER, k] == v[at.UPPER, k]
            side = v[at.WANTED, k] = where(equality, ONE, v[at.WANTED, k])
            wanted = (no(equality) if turn else equality) & (side != ZERO)
            if any_lane(wanted):
                v[on.QUEUE, index(count)] = real(k)
                count += one_if(wanted & (abs(bound_at(v, k, side)) < INFINITY))
    while any_lane(position < count) and not interrupted(stop):
        constraint = where(position < count, v[on.QUEUE, index(position)], ZERO)
        side = v[at.WANTED, index(constraint)]
        take_in(w, constraint, side, position < count, s[at.DEPENDENT], refined)
        position += ONE


def take_in(w: Workspace, constraint: Real, side: Real, wanted: Mask, least: Real, refined: bool) -> Mask:
    """Add the constraint where it is wanted and independent, and return where that is."""
    low, squared, independent = measure(w, constraint, wanted, least, refined)
    change(w, low, squared, constraint, side, independent, ZERO, ONE < ZERO, refined)
    return independent


def want_sides_at(w: Workspace, point: Batch, problems: Index) -> None:
    """As `sides_at`. A point that is not finite wants none."""
    n, m, v = w.n, w.m, w.vectors
    finite = ZERO < ONE
    for j in range(n):
        x = v[at.RATE, j] = point[problems, j] * v[at.PER_UNIT, j]
        finite = finite & (abs(x) < INFINITY)
    matrix.multiply(w, at.RATE, 0, m)
    magnitudes_of(w, at.RATE, at.TERMS)
    for k in range(n + m):
        value, near = v[at.RATE, k], w.scalars[at.LOOSE] * v[at.TERMS, k]
        side = where(value - near <= v[at.LOWER, k], ONE, -one_if(value + near >= v[at.UPPER, k]))
        v[at.WANTED, k] = where(finite, side, ZERO)


def is_as_wanted(w: Workspace) -> bool:
    """Whether `build` would choose the present working set, as for a control loop's warm start."""
    v, differs = w.vectors, ONE < ZERO
    for k in range(w.n + w.m):
        side, equality = v[at.SIDE, k], v[at.LOWER, k] == v[at.UPPER, k]
        differs = differs | (equality & (side == ZERO)) | (no(equality) & (side != v[at.WANTED, k]))
    return not any_lane(differs)


def measure(
    w: Workspace, constraint: Real, wanted: Mask, least: Real, refined: bool
) -> tuple[int, Real, Mask]:
    """COORDINATE gets its normal's, and REFLECTOR the direction that changes it and keeps the working set.

    Returns the first free slot, the constraint's rate, and whether their cosine exceeds `least`.
    """
    n, v, J = w.n, w.vectors, w.factor
    matrix.load_normal(w, constraint, wanted, at.NORMAL)
    multiply_sparse(J, n, v, at.NORMAL, at.COORDINATE)
    low = factor.first_free(n, v)
    size = sqrt(inner(v, at.NORMAL, at.NORMAL, n))
    if refined:
        for i in range(low, n):
            rounding = w.scalars[at.NOISE] * size * sqrt(factor.row_length2(J, n, i))
            kept = (v[at.USED, i] != ZERO) | (abs(v[at.COORDINATE, i]) > rounding)
            v[at.COORDINATE, i] = where(kept, v[at.COORDINATE, i], ZERO)
        _lead_with_largest(w, low)
    factor.find_residual(J, n, v, low)
    squared = factor.free_length2(n, v, low, at.COORDINATE)
    length = sqrt(inner(v, at.REFLECTOR, at.REFLECTOR, n))
    return low, squared, wanted & (squared > least * size * length)


def change(
    w: Workspace,
    low: int,
    squared: Real,
    constraint: Real,
    side: Real,
    adding: Mask,
    slot: Real,
    dropping: Mask,
    refined: bool,
) -> Real:
    """After `measure`, add the constraint; or after `prepare_drop`, drop `slot`. Returns the slot changed."""
    n, m, v, J = w.n, w.m, w.vectors, w.factor
    spare = real(n + m)
    if not any_lane(adding | dropping):
        return spare
    changing = adding | dropping
    slot = where(changing, factor.change_measured(J, n, v, low, squared, adding, dropping, slot), spare)
    if refined:
        # The update finds this row by cancellation, which costs digits where the rows differ much in size.
        own = index(where(changing, slot, ZERO))
        for j in range(n):
            J[own, j] = where(changing, v[at.NEW_ROW, j], J[own, j])
    k = index(where(adding, constraint, where(dropping, v[at.MEMBER, index(slot)], spare)))
    place = index(slot)
    v[at.SIDE, k], v[at.MEMBER, place], v[at.Y, place] = where(adding, side, ZERO), constraint, ZERO
    v[at.SIGN, place] = where(adding & (v[at.LOWER, k] != v[at.UPPER, k]), side, ZERO)
    return slot


def prepare_drop(w: Workspace, objective: Objective, slot: Real, dropping: Mask) -> None:
    """COORDINATE gets the multipliers' rates along LEAVING, the slot's row at unit length."""
    n, v, J = w.n, w.vectors, w.factor
    for j in range(n):
        v[at.LEAVING, j] = where(dropping, J[index(where(dropping, slot, ZERO)), j], ZERO)
    curve(w, objective, at.LEAVING, False)
    for j in range(n):
        v[on.CURVED, j] += v[on.RIDGE, j] * v[at.LEAVING, j]
    scale = reciprocal_if(dropping, sqrt(inner(v, at.LEAVING, on.CURVED, n)))
    multiply_sparse(J, n, v, on.CURVED, at.WEIGHT)
    for j in range(n):
        v[at.LEAVING, j] *= scale
        v[at.NORMAL, j] = where(dropping, scale * v[on.CURVED, j], v[at.NORMAL, j])
        v[at.COORDINATE, j] = where(dropping, scale * v[at.WEIGHT, j], v[at.COORDINATE, j])


def _lead_with_largest(w: Workspace, low: int) -> None:
    """With the largest coordinate in the first free row, small rows keep their digits in a reflection."""
    n, v, J = w.n, w.vectors, w.factor
    first, largest, best = real(n - 1), real(n - 1), -ONE
    for i in range(low, n):
        free, size = v[at.USED, i] == ZERO, abs(v[at.COORDINATE, i])
        first, better = where(free, smaller(first, real(i)), first), free & (size > best)
        largest, best = where(better, real(i), largest), where(better, size, best)
    one, other = index(first), index(where(best > ZERO, largest, first))
    for j in range(n):
        J[one, j], J[other, j] = J[other, j], J[one, j]
    v[at.COORDINATE, one], v[at.COORDINATE, other] = v[at.COORDINATE, other], v[at.COORDINATE, one]
