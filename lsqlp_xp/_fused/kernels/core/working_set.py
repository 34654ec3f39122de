"""Move a vector onto the working set of a factor."""

from . import accurate, factor, matrix
from . import layout as at
from .dense import accumulate
from .lanes import ZERO, Real, Table, any_lane, index, where
from .workspace import Workspace


def correct(w: Workspace, vector: int, at_bounds: Real) -> None:
    """Move the start of `vector` so that its values on the working set are `at_bounds` times their bounds."""
    n, m, v = w.n, w.m, w.vectors
    for start in range(0, m, 4):
        last, members = min(start + 4, m), ZERO
        for k in range(n + start, n + last):
            members += abs(v[at.SIDE, k])
        if any_lane(members != ZERO):
            matrix.multiply(w, vector, start, last)
    for k in range(n + m):
        v[at.SUM, k] = at_bounds * bound_at(v, k, v[at.SIDE, k]) - v[vector, k]
    _make_up(w, vector)


def correct_accurately(w: Workspace, marks: int) -> None:
    """`correct` for x, with accurate residuals in the rows where the vector `marks` is not zero."""
    n, m, v = w.n, w.m, w.vectors
    matrix.multiply(w, at.VALUE, 0, m)
    for k in range(n + m):
        bound, marked = bound_at(v, k, v[at.SIDE, k]), v[marks, k] != ZERO
        v[at.SUM, k] = bound - v[at.VALUE, k]
        if k >= n and any_lane(marked):
            v[at.SUM, k] = where(marked, accurate.residual(w, k - n, at.VALUE, bound), v[at.SUM, k])
    _make_up(w, at.VALUE)


def _make_up(w: Workspace, vector: int) -> None:
    """For the working set's shortfalls in SUM."""
    by_slot(w, at.SUM, factor.WEIGHT)
    accumulate(w.factor, 0, w.n, w.n, w.vectors, factor.WEIGHT, 0, vector)


def by_slot(w: Workspace, source: int, target: int) -> None:
    n, v = w.n, w.vectors
    for i in range(n):
        used = v[factor.USED, i] != ZERO
        v[target, i] = where(used, v[source, index(v[at.MEMBER, i])], ZERO) if any_lane(used) else ZERO


def bound_at(v: Table, k: int, side: Real) -> Real:
    return where(side > ZERO, v[at.LOWER, k], where(side < ZERO, v[at.UPPER, k], ZERO))
