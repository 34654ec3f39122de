"""Move a vector onto the working set, and refine it there as `_numerics/refinement.py` does."""

from ...._numerics.refinement import RECOVERIES, ROUNDS
from . import layout as at
from . import matrix
from .allowances import allowance, magnitudes_of
from .dense import accumulate, accumulate_magnitudes, copy, fill, largest
from .lanes import any_lane, index, larger, real, smaller, where
from .values import ONE, ZERO, Mask, Real
from .workspace import Workspace, bound_at


def refine_vector(w: Workspace, vector: int, at_bounds: Real, size: Real, fine: Mask, errors: int) -> None:
    """Refine `vector`. Leaves its values' error bounds in `errors`, and their terms' sums in TERMS."""
    copy(w.vectors, vector, errors, w.n)
    for _ in range(ROUNDS):
        correct(w, vector, at_bounds)
    drop_rounding(w, vector, at_bounds, size, fine, errors)


def drop_rounding(w: Workspace, vector: int, at_bounds: Real, size: Real, fine: Mask, errors: int) -> None:
    """Entries within their error bounds of zero, or of a bound, go there. `fine` lanes get `errors` back."""
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    magnitudes_of(w, vector, at.TERMS)
    by_slot(w, at.TERMS, at.WEIGHT)
    accumulate_magnitudes(J, 0, n, n, v, at.WEIGHT, 0, at.TERMS)
    for j in range(n):
        error = where(fine, s[at.TIE] * s[at.REACH], s[at.NOISE] * v[at.TERMS, j] + s[at.FLOOR] * size)
        x = where(fine, v[errors, j], v[vector, j])
        x = where(abs(x) <= error, ZERO, x)
        clipped = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], x))
        x = where((at_bounds != ZERO) & (abs(clipped - x) <= error), clipped, x)
        free = v[at.SIDE, j] == ZERO
        v[vector, j] = where(free, x, at_bounds * bound_at(v, j, v[at.SIDE, j]))
        v[errors, j] = where(free, error, ZERO)
    magnitudes_of(w, errors, errors)
    _recover_small_entries(w, vector, at_bounds, s[at.PIVOT] * size)


def _recover_small_entries(w: Workspace, vector: int, at_bounds: Real, limit: Real) -> None:
    """As `with_small_entries`. Leaves the rows' values in `vector`, and their terms' sums in TERMS."""
    n, m, v, s, J = w.n, w.m, w.vectors, w.scalars, w.factor
    for left in range(RECOVERIES, -1, -1):
        matrix.multiply(w, vector, 0, m)
        magnitudes_of(w, vector, at.TERMS)
        changing = ONE < ZERO
        for k in range(n + m):
            shortfall = at_bounds * bound_at(v, k, v[at.SIDE, k]) - v[vector, k]
            allowed = s[at.MARGIN] * allowance(v, s, k, v[at.TERMS, k])
            missed = (v[at.SIDE, k] != ZERO) & (abs(shortfall) > allowed)
            v[at.SUM, k], changing = where(missed, shortfall, ZERO), changing | missed
        if left == 0 or not any_lane(changing & (limit > ZERO)):
            return
        by_slot(w, at.SUM, at.WEIGHT)
        fill(v, at.SUM, 0, n, ZERO)
        accumulate(J, 0, n, n, v, at.WEIGHT, 0, at.SUM)
        size = largest(v, at.SUM, n)
        limit = next_limit(size, limit)
        for j in range(n):
            x = v[vector, j] + v[at.SUM, j]
            x = where(abs(x) <= s[at.TIE] * size, ZERO, x)
            v[vector, j] = where((v[at.SIDE, j] == ZERO) & (limit > ZERO), x, v[vector, j])


def next_limit(size: Real, limit: Real) -> Real:
    return where(size < limit, real(0.5) * size, ZERO)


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
            v[at.SUM, k] = where(marked, matrix.accurate_residual(w, k - n, at.VALUE, bound), v[at.SUM, k])
    _make_up(w, at.VALUE)


def _make_up(w: Workspace, vector: int) -> None:
    """For the working set's shortfalls in SUM."""
    by_slot(w, at.SUM, at.WEIGHT)
    accumulate(w.factor, 0, w.n, w.n, w.vectors, at.WEIGHT, 0, vector)


def by_slot(w: Workspace, source: int, target: int) -> None:
    n, v = w.n, w.vectors
    for i in range(n):
        used = v[at.USED, i] != ZERO
        v[target, i] = where(used, v[source, index(v[at.MEMBER, i])], ZERO) if any_lane(used) else ZERO
