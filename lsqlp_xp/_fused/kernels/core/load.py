"""Read the matrix and scale it as `_numerics/scaling.py` does; then read the vectors in its units."""

from ...._data.status import INFEASIBLE, RUNNING
from ...._data.tolerances import NO_BOUND
from ...._numerics.scaling import MOST_STRETCH, most_passes
from . import lanes, matrix
from . import layout as at
from .dense import fill
from .flags import COMPRESSED, SCALE
from .lanes import any_lane, larger, one_if, real, reciprocal_if, reciprocal_power_of_two, smaller, where
from .values import INFINITY, ONE, ZERO, Batch, Index
from .workspace import Inputs, Workspace


def load_cost(w: Workspace, source: Batch, problems: Index) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    top = ZERO
    for j in range(n):
        v[at.COST, j] = source[problems, j] * v[at.UNIT, j]
        top = larger(top, abs(v[at.COST, j]))
    factor = lanes.scale_factor(s[at.FACTOR_LIMIT], top)
    s[at.COST_UNIT] = s[at.SENSE] * reciprocal_power_of_two(factor)
    for j in range(n):
        v[at.COST, j] = v[at.COST, j] * (s[at.SENSE] * factor)


def read_bounds(w: Workspace, inputs: Inputs, problems: Index) -> None:
    n, m, v = w.n, w.m, w.vectors
    for k in range(n + m):
        low = inputs.lower[problems, k] if k < n else inputs.row_lower[problems, k - n]
        high = inputs.upper[problems, k] if k < n else inputs.row_upper[problems, k - n]
        v[at.LOWER, k] = where(low <= real(-NO_BOUND), -INFINITY, low * v[at.PER_UNIT, k])
        v[at.UPPER, k] = where(high >= real(NO_BOUND), INFINITY, high * v[at.PER_UNIT, k])


def load_bounds(w: Workspace, inputs: Inputs, problems: Index) -> None:
    """Also sets the cold start: the point within the variables' bounds that is nearest to the origin."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    read_bounds(w, inputs, problems)
    crossing = ZERO
    for k in range(n + m):
        low, high = v[at.LOWER, k], v[at.UPPER, k]
        excess = where((low == INFINITY) | (high == -INFINITY), INFINITY, (low - high) * v[at.UNIT, k])
        crossing = larger(excess, crossing)
        v[at.VALUE, k] = larger(low, smaller(high, ZERO))
        v[at.WANTED, k] = ZERO
    for scalar in range(at.SETTING_COUNT, at.STATUS):
        s[scalar] = ZERO
    s[at.REACH] = ZERO
    s[at.CROSSED] = crossing
    s[at.STATUS] = where(crossing > ZERO, real(INFEASIBLE), real(RUNNING))


def load_point(w: Workspace, source: Batch, problems: Index) -> None:
    n, v = w.n, w.vectors
    for j in range(n):
        x = source[problems, j]
        v[at.VALUE, j] = where(abs(x) < INFINITY, x * v[at.PER_UNIT, j], ZERO)


def load_sides(w: Workspace, bound_duals: Batch, row_duals: Batch, problems: Index) -> None:
    """An earlier result's active set is where its multipliers are not zero."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    for k in range(n + m):
        dual = s[at.SENSE] * (bound_duals[problems, k] if k < n else row_duals[problems, k - n])
        v[at.WANTED, k] = one_if(dual > ZERO) - one_if(dual < ZERO)


def load_matrix(w: Workspace, source: Batch, problems: Index, flags: int) -> None:
    """Rows are always scaled: that changes only the weights of phase 1, and lets one tolerance serve all."""
    n, m, v, s, A = w.n, w.m, w.vectors, w.scalars, w.matrix
    has_zeros = ONE < ZERO
    for i in range(m):
        place, first, last = matrix.entries_of(w, i)
        total = ZERO
        for entry in range(first, last):
            column = entry if flags & COMPRESSED else matrix.column_of(w, entry)
            value = A[place, entry] = source[problems, i, column]
            has_zeros, total = has_zeros | (value == ZERO), total + abs(value)
        v[at.TERMS, n + i] = total
    fill(v, at.UNIT, 0, n, ONE)
    if flags & SCALE != 0 and _balance_columns(w, any_lane(has_zeros) or w.nonzeros >= 0):
        for j in range(n):
            v[at.UNIT, j] = reciprocal_power_of_two(lanes.scale_factor(s[at.FACTOR_LIMIT], v[at.UNIT, j]))
        matrix.multiply_magnitudes(w, at.UNIT, at.TERMS)
    for j in range(n):
        v[at.PER_UNIT, j] = reciprocal_power_of_two(v[at.UNIT, j])
    for i in range(m):
        factor = lanes.scale_factor(s[at.FACTOR_LIMIT], v[at.TERMS, n + i])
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
