"""Products with the caller's matrices, a row at a time, so that each entry is fetched once."""

from ..core.lanes import any_lane
from ..core.values import ZERO, Batch, Index, Mask, Real
from . import layout as at
from .layout import Workspace


def read_row(
    w: Workspace, matrix: Batch, problems: Index, i: int, pattern: int, point: int, weight: Real, keeps: bool
) -> tuple[Real, Real]:
    """Its product with the vector `point`, and the sum of those terms' magnitudes. A bad entry spoils both.

    The row is added to the sums with this `weight`, and if it `keeps`, ROW gets its entries.
    """
    value, terms, adds = ZERO, ZERO, any_lane(weight != ZERO)
    if not (pattern or adds or keeps):
        return _plain_product(w, matrix, problems, i, point)
    if pattern:
        for entry in range(w.sizes[pattern + i], w.sizes[pattern + i + 1]):
            coefficient = matrix[problems, 0, entry - w.sizes[pattern]]
            term = _take(w, coefficient, w.sizes[entry], point, weight, adds, keeps)
            value, terms = value + term, terms + abs(term)
    else:
        for j in range(w.n):
            term = _take(w, matrix[problems, i, j], j, point, weight, adds, keeps)
            value, terms = value + term, terms + abs(term)
    return value, terms


def _plain_product(w: Workspace, matrix: Batch, problems: Index, i: int, point: int) -> tuple[Real, Real]:
    """The commonest case, which is quicker without the branches."""
    value, terms = ZERO, ZERO
    for j in range(w.n):
        term = matrix[problems, i, j] * w.vectors[point, j]
        value, terms = value + term, terms + abs(term)
    return value, terms


def has_entry_within(w: Workspace, matrix: Batch, problems: Index, pattern: int, size: Real) -> Mask:
    """Other than zero."""
    found = size < ZERO
    for i in range(1 if pattern else w.m):
        for j in range(w.sizes[pattern + w.m] - w.sizes[pattern] if pattern else w.n):
            entry = abs(matrix[problems, i, j])
            found = found | ((entry > ZERO) & (entry <= size))
    return found


def clear_sums(w: Workspace) -> None:
    for j in range(w.n):
        w.vectors[at.SUM, j] = w.vectors[at.SUM_TERMS, j] = ZERO


def _take(w: Workspace, coefficient: Real, j: int, point: int, weight: Real, adds: bool, keeps: bool) -> Real:
    v = w.vectors
    if keeps:
        v[at.ROW, j] = coefficient
    if adds:
        v[at.SUM, j] += weight * coefficient
        v[at.SUM_TERMS, j] += abs(weight * coefficient)
    return coefficient * v[point, j]
