"""Read problems into the workspace and scale them, as `_scaling.py` does."""

from ..._scaling import most_passes
from ..._status import INFEASIBLE, RUNNING
from ..._tolerances import NO_BOUND
from ..dense import accumulate_magnitudes, fill, multiply_magnitudes
from ..lanes import (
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
from . import layout as at


def load_matrix(w: at.Workspace, source: Batch, problems: Index, scale_columns: bool) -> None:
    """Rows are always scaled: that changes only the weights of phase 1, and lets one tolerance serve all."""
    n, m, v, s, _, A = w
    sparse = ONE < ZERO
    for i in range(m):
        for j in range(n):
            entry = A[i, j] = source[problems, i, j]
            sparse = sparse | (entry == ZERO)
    fill(v, at.UNIT, 0, n, ONE)
    multiply_magnitudes(A, 0, m, n, v, at.UNIT, at.TERMS, n)
    if scale_columns and _balance_columns(w, any_lane(sparse)):
        for j in range(n):
            v[at.UNIT, j] = reciprocal_power_of_two(scale_factor(s[at.FACTOR_LIMIT], v[at.UNIT, j]))
        multiply_magnitudes(A, 0, m, n, v, at.UNIT, at.TERMS, n)
    for j in range(n):
        v[at.PER_UNIT, j] = reciprocal_power_of_two(v[at.UNIT, j])
    for i in range(m):
        factor = scale_factor(s[at.FACTOR_LIMIT], v[at.TERMS, n + i])
        v[at.PER_UNIT, n + i] = factor
        v[at.UNIT, n + i] = reciprocal_power_of_two(factor)
        for j in range(n):
            A[i, j] = A[i, j] * (factor * v[at.UNIT, j])


def load_cost(w: at.Workspace, source: Batch, problems: Index) -> None:
    n, _, v, s, _, _ = w
    top = ZERO
    for j in range(n):
        v[at.COST, j] = source[problems, j] * v[at.UNIT, j]
        top = larger(top, abs(v[at.COST, j]))
    factor = scale_factor(s[at.FACTOR_LIMIT], top)
    s[at.COST_UNIT] = s[at.SENSE] * reciprocal_power_of_two(factor)
    for j in range(n):
        v[at.COST, j] = v[at.COST, j] * (s[at.SENSE] * factor)


def load_bounds(w: at.Workspace, bounds: tuple[Batch, Batch, Batch, Batch], problems: Index) -> None:
    """Also sets the cold start: the point within the variables' bounds that is nearest to the origin."""
    n, m, v, s, _, _ = w
    lower, upper, row_lower, row_upper = bounds
    crossed = ONE < ZERO
    for k in range(n + m):
        low = lower[problems, k] if k < n else row_lower[problems, k - n]
        high = upper[problems, k] if k < n else row_upper[problems, k - n]
        low = where(low <= real(-NO_BOUND), -INFINITY, low * v[at.PER_UNIT, k])
        high = where(high >= real(NO_BOUND), INFINITY, high * v[at.PER_UNIT, k])
        crossed = crossed | (low > high) | (low == INFINITY) | (high == -INFINITY)
        v[at.LOWER, k], v[at.UPPER, k] = low, high
        v[at.VALUE, k] = larger(low, smaller(high, ZERO))
        v[at.WANTED, k] = ZERO
    for scalar in range(at.SETTING_COUNT, at.STATUS):
        s[scalar] = ZERO
    s[at.REACH] = ZERO
    s[at.CROSSED] = one_if(crossed)
    s[at.STATUS] = where(crossed, real(INFEASIBLE), real(RUNNING))


def load_point(w: at.Workspace, source: Batch, problems: Index) -> None:
    n, _, v, _, _, _ = w
    for j in range(n):
        x = source[problems, j]
        v[at.VALUE, j] = where(abs(x) < INFINITY, x * v[at.PER_UNIT, j], ZERO)


def load_sides(w: at.Workspace, bound_duals: Batch, row_duals: Batch, problems: Index) -> None:
    """An earlier result's active set is where its multipliers are not zero."""
    n, m, v, s, _, _ = w
    for k in range(n + m):
        dual = s[at.SENSE] * (bound_duals[problems, k] if k < n else row_duals[problems, k - n])
        v[at.WANTED, k] = one_if(dual > ZERO) - one_if(dual < ZERO)


def _aim_columns(w: at.Workspace, sparse: bool) -> None:
    """ROOM gets the reciprocal of the share that each column would have if all entries were equal."""
    n, m, v, _, _, A = w
    fill(v, at.ROOM, 0, n, ZERO if sparse else ONE)
    if not sparse:
        return
    for i in range(m):
        count = ZERO
        for j in range(n):
            count += one_if(A[i, j] != ZERO)
        share = ONE / count
        for j in range(n):
            v[at.ROOM, j] += where(A[i, j] != ZERO, share, ZERO)
    for j in range(n):
        v[at.ROOM, j] = reciprocal_if(v[at.ROOM, j] > ZERO, v[at.ROOM, j])


def _balance_columns(w: at.Workspace, sparse: bool) -> bool:
    """Given the row sums in TERMS, improve the column factors in UNIT. Returns whether any changed."""
    n, m, v, s, _, A = w
    _aim_columns(w, sparse)
    unbalanced = ZERO < ONE
    for passes in range(most_passes(n)):
        for k in range(n, n + m):
            v[at.SUM, k] = reciprocal_if(v[at.TERMS, k] > ZERO, v[at.TERMS, k])
        fill(v, at.SUM, 0, n, ZERO)
        accumulate_magnitudes(A, 0, m, n, v, at.SUM, n, at.SUM)
        top, bottom = ZERO, INFINITY
        for j in range(n):
            total = v[at.SUM, j] * v[at.UNIT, j] * v[at.ROOM, j]
            v[at.SUM, j] = total
            top, bottom = larger(top, total), smaller(bottom, where(total > ZERO, total, INFINITY))
        unbalanced = unbalanced & (top > s[at.LATER_RATIO if passes else at.FIRST_RATIO] * bottom)
        if not any_lane(unbalanced):
            return passes > 0
        for j in range(n):
            v[at.UNIT, j] = v[at.UNIT, j] * where(unbalanced & (v[at.SUM, j] > ZERO), top / v[at.SUM, j], ONE)
        multiply_magnitudes(A, 0, m, n, v, at.UNIT, at.TERMS, n)
    return True
