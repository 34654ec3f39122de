"""Read the matrix and scale it, as `_numerics/scaling.py` does."""

from ...._numerics.scaling import MOST_STRETCH, most_passes
from . import layout as at
from . import matrix
from .dense import fill
from .flags import COMPRESSED, SCALE
from .lanes import (
    INFINITY,
    ONE,
    ZERO,
    Batch,
    Index,
    any_lane,
    larger,
    one_if,
    real,
    reciprocal_if,
    reciprocal_power_of_two,
    scale_factor,
    smaller,
    where,
)
from .workspace import Workspace


def load_matrix(w: Workspace, source: Batch, problems: Index, flags: int) -> None:
    """Rows are always scaled: that changes only the weights of phase 1, and lets one tolerance serve all."""
    n, m, v, s, A = w.n, w.m, w.vectors, w.scalars, w.matrix
    has_zeros = ONE < ZERO
    for i in range(m):
        place, first, last = matrix.entries_of(w, i)
        total = ZERO
        for entry in range(first, last):
            value = A[place, entry] = source[
                problems, i, entry if flags & COMPRESSED else matrix.column_of(w, entry)
            ]
            has_zeros, total = has_zeros | (value == ZERO), total + abs(value)
        v[at.TERMS, n + i] = total
    fill(v, at.UNIT, 0, n, ONE)
    if flags & SCALE != 0 and _balance_columns(w, any_lane(has_zeros) or w.nonzeros >= 0):
        for j in range(n):
            v[at.UNIT, j] = reciprocal_power_of_two(scale_factor(s[at.FACTOR_LIMIT], v[at.UNIT, j]))
        matrix.multiply_magnitudes(w, at.UNIT, at.TERMS)
    for j in range(n):
        v[at.PER_UNIT, j] = reciprocal_power_of_two(v[at.UNIT, j])
    for i in range(m):
        factor = scale_factor(s[at.FACTOR_LIMIT], v[at.TERMS, n + i])
        v[at.PER_UNIT, n + i] = factor
        v[at.UNIT, n + i] = reciprocal_power_of_two(factor)
        place, first, last = matrix.entries_of(w, i)
        for entry in range(first, last):
            A[place, entry] = A[place, entry] * (factor * v[at.UNIT, matrix.column_of(w, entry)])


def _aim_columns(w: Workspace, has_zeros: bool) -> None:
    n, v, A = w.n, w.vectors, w.matrix
    fill(v, at.EVEN_SHARE, 0, n, ZERO if has_zeros else ONE)
    if not has_zeros:
        return
    for i in range(w.m):
        place, first, last = matrix.entries_of(w, i)
        count = ZERO
        for entry in range(first, last):
            count += one_if(A[place, entry] != ZERO)
        share = ONE / count
        for entry in range(first, last):
            v[at.EVEN_SHARE, matrix.column_of(w, entry)] += where(A[place, entry] != ZERO, share, ZERO)
    for j in range(n):
        v[at.EVEN_SHARE, j] = reciprocal_if(v[at.EVEN_SHARE, j] > ZERO, v[at.EVEN_SHARE, j])


def _balance_columns(w: Workspace, has_zeros: bool) -> bool:
    """Given the row sums in TERMS, improve the column factors in UNIT. Returns whether any changed."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    _aim_columns(w, has_zeros)
    unbalanced, rough = ZERO < ONE, INFINITY
    for passes in range(most_passes(n)):
        for k in range(n, n + m):
            v[at.SUM, k] = reciprocal_if(v[at.TERMS, k] > ZERO, v[at.TERMS, k])
        fill(v, at.SUM, 0, n, ZERO)
        matrix.accumulate_magnitudes(w, at.SUM, at.SUM)
        top, bottom, most, least = ZERO, INFINITY, ZERO, INFINITY
        for j in range(n):
            total = v[at.SUM, j] * v[at.UNIT, j] * v[at.EVEN_SHARE, j]
            v[at.SUM, j] = total
            top, bottom = larger(top, total), smaller(bottom, where(total > ZERO, total, INFINITY))
            most, least = larger(most, v[at.UNIT, j]), smaller(least, v[at.UNIT, j])
        rough = where(top > s[at.FIRST_RATIO] * bottom, rough, smaller(rough, most / least))
        unbalanced = unbalanced & (most <= real(MOST_STRETCH) * rough * least)
        unbalanced = unbalanced & (top > s[at.LATER_RATIO if passes else at.FIRST_RATIO] * bottom)
        if not any_lane(unbalanced):
            return passes > 0
        for j in range(n):
            v[at.UNIT, j] = v[at.UNIT, j] * where(unbalanced & (v[at.SUM, j] > ZERO), top / v[at.SUM, j], ONE)
        matrix.multiply_magnitudes(w, at.UNIT, at.TERMS)
    return True
