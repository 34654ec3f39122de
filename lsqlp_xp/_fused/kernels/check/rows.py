"""Products with the caller's matrices, a row at a time, so that each entry is fetched once."""

from ..core.lanes import ZERO, Batch, Index, Real, any_lane
from . import layout as at
from .layout import Workspace


def read_row(w: Workspace, matrix: Batch, problems: Index, i: int, pattern: int) -> tuple[Real, Real]:
    """Its product with POINT, and the sum of those terms' magnitudes. A bad entry spoils both."""
    v, value, terms = w.vectors, ZERO, ZERO
    if pattern:
        for entry in range(w.sizes[pattern + i], w.sizes[pattern + i + 1]):
            j = w.sizes[entry]
            coefficient = v[at.ROW, j] = matrix[problems, 0, entry - w.sizes[pattern]]
            term = coefficient * v[at.POINT, j]
            value, terms = value + term, terms + abs(term)
    else:
        for j in range(w.n):
            coefficient = v[at.ROW, j] = matrix[problems, i, j]
            term = coefficient * v[at.POINT, j]
            value, terms = value + term, terms + abs(term)
    return value, terms


def clear_sums(w: Workspace) -> None:
    for j in range(w.n):
        w.vectors[at.SUM, j] = w.vectors[at.SUM_TERMS, j] = ZERO


def add_row(w: Workspace, weight: Real, i: int, pattern: int) -> None:
    """Add row i, which was read last, to the sums."""
    if not any_lane(weight != ZERO):
        return
    if pattern:
        for entry in range(w.sizes[pattern + i], w.sizes[pattern + i + 1]):
            _add_entry(w, weight, w.sizes[entry])
    else:
        for j in range(w.n):
            _add_entry(w, weight, j)


def _add_entry(w: Workspace, weight: Real, j: int) -> None:
    v = w.vectors
    term = weight * v[at.ROW, j]
    v[at.SUM, j] += term
    v[at.SUM_TERMS, j] += abs(term)
