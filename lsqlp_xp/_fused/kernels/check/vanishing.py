"""`_numerics/vanishing.py`, in lanes."""

from ...._data.tolerances import LINKS, VANISHING
from ..core.lanes import larger, real, reciprocal_if, where
from ..core.values import INFINITY, ONE, ZERO, Batch, Index, Real
from . import layout as at
from .layout import Data, Workspace
from .rows import clear_sums, read_row


def find_floors(w: Workspace, data: Data, problems: Index) -> None:
    """From x in POINT. DUAL_FLOOR gets the columns' floors, and SIZE the point whose terms are the rows'."""
    n, v, share, length = w.n, w.vectors, real(w.settings[at.FINE]), ZERO
    for j in range(n):
        length = larger(v[at.ROOT, j] * abs(v[at.POINT, j]), length)
    for j in range(n):
        v[at.SIZE, j] = length * _reciprocal(v[at.ROOT, j])
    for _ in range(LINKS):
        _pass_on(w, data, problems, at.SIZE)
        for j in range(n):
            v[at.SIZE, j] = where(v[at.SIZE, j] > ZERO, v[at.SIZE, j], _reciprocal(v[at.SUM_TERMS, j]))
    for j in range(n):
        v[at.DUAL_FLOOR, j] = v[at.SIZE, j] * _reciprocal(length * length) + _reciprocal(v[at.COST, j])
    _pass_on(w, data, problems, at.DUAL_FLOOR)
    for j in range(n):
        v[at.DUAL_FLOOR, j] = _finite(share * v[at.SUM_TERMS, j])
    clear_sums(w)
    for i in range(w.m):
        weight = _per_bound(data.row_lower, data.row_upper, problems, i)
        read_row(w, data.A, problems, i, w.sizes[at.ROW_PATTERN], at.SIZE, weight, False)
    for j in range(n):
        per_bound = v[at.SUM_TERMS, j] + _per_bound(data.lower, data.upper, problems, j)
        v[at.SIZE, j] = real(VANISHING) * share * v[at.SIZE, j] / (ONE + v[at.SIZE, j] * per_bound)


def row_floor(w: Workspace, data: Data, problems: Index, i: int) -> Real:
    return _finite(read_row(w, data.A, problems, i, w.sizes[at.ROW_PATTERN], at.SIZE, ZERO, False)[1])


def _pass_on(w: Workspace, data: Data, problems: Index, sizes: int) -> None:
    """SUM_TERMS gets the columns' sums, once each row is divided by its terms at these sizes."""
    pattern = w.sizes[at.ROW_PATTERN]
    clear_sums(w)
    for i in range(w.m):
        _, terms = read_row(w, data.A, problems, i, pattern, sizes, ZERO, False)
        read_row(w, data.A, problems, i, pattern, sizes, _reciprocal(terms), False)


def _per_bound(lower: Batch, upper: Batch, problems: Index, k: int) -> Real:
    return larger(_reciprocal(lower[problems, k]), _reciprocal(upper[problems, k]))


def _reciprocal(value: Real) -> Real:
    return reciprocal_if(value != ZERO, abs(value))


def _finite(floor: Real) -> Real:
    return where(floor < INFINITY, floor, ZERO)
