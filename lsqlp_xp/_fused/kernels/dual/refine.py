"""The basic values and the multipliers from the data themselves, with zeros for what is only rounding."""

from ...._data.status import INFEASIBLE
from ...._methods.lp.dual.refine import refinements
from ...._numerics.refinement import RECOVERIES
from ..core import layout as at
from ..core import matrix
from ..core.allowances import allowance, magnitudes_of
from ..core.dense import accumulate, accumulate_magnitudes, copy, fill, largest, multiply_magnitudes
from ..core.lanes import any_lane, index, larger, real, smaller, where
from ..core.refinement import next_limit
from ..core.values import INFINITY, ONE, ZERO, Mask, Real, Table
from ..core.workspace import Workspace
from . import layout as on
from .basis import solve


def violation_of(v: Table, i: int) -> Real:
    """By how much the basic value in slot i misses its bounds; negative between them."""
    return larger(v[on.BASIC_LOWER, i] - v[on.BASIC_VALUE, i], v[on.BASIC_VALUE, i] - v[on.BASIC_UPPER, i])


def absorb_shift(w: Workspace) -> None:
    """Move the basic values so that they make up for SHIFT, a change of every constraint's value."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    for i in range(m):
        v[on.RIGHT_SIDE, i] = v[on.SHIFT, n + i]
    matrix.multiply(w, on.SHIFT, 0, m)
    reach = s[at.REACH]
    for i in range(m):
        v[on.RIGHT_SIDE, i] -= v[on.SHIFT, n + i]
        reach = larger(reach, abs(v[on.RIGHT_SIDE, i]))
    s[at.REACH] = reach
    _make_up(w)


def _make_up(w: Workspace) -> None:
    """For the rows' shortfalls in RIGHT_SIDE."""
    solve(w)
    for i in range(w.m):
        w.vectors[on.BASIC_VALUE, i] += w.vectors[on.COLUMN, i]


def find_basic_values(w: Workspace) -> None:
    """BASIC_VALUE from the other constraints' values."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    fill(v, on.BASIC_VALUE, 0, m, ZERO)
    s[at.REACH] = ZERO
    for k in range(n + m):
        v[on.SHIFT, k] = where(v[on.BASIC, k] != ZERO, ZERO, v[at.VALUE, k])
    absorb_shift(w)


def refine_basic_values(w: Workspace, refined: bool, last: bool) -> None:
    """VALUE gets them too. A plain round keeps the iteration's values as its first guess.

    The `last` values of a refined round come from accurate residuals.
    """
    v, s = w.vectors, w.scalars
    if refined:
        find_basic_values(w)
    for done in range(refinements(refined, w.m)):
        _spread_basic_values(w)
        if refined and last and done > 0:
            for i in range(w.m):
                v[on.RIGHT_SIDE, i] = matrix.accurate_residual(w, i, at.VALUE, v[at.VALUE, w.n + i])
            _make_up(w)
        else:
            copy(v, at.VALUE, on.SHIFT, w.n + w.m)
            absorb_shift(w)
    near, tie = ONE < ZERO, INFINITY if refined else s[at.DRIFT] * s[at.REACH]
    for i in range(w.m):
        value = v[on.BASIC_VALUE, i]
        near = near | (violation_of(v, i) > ZERO) | ((abs(value) <= tie) & (value != ZERO))
    if any_lane(near):
        _drop_rounding(w, near, s[at.FLOOR] * s[at.REACH] if refined else ZERO)
    _spread_basic_values(w)
    if refined:
        _recover_small_values(w)


def _recover_small_values(w: Workspace) -> None:
    """As `_with_small_values`."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    limit = s[at.PIVOT] * s[at.REACH]
    for _ in range(RECOVERIES):
        copy(v, at.VALUE, on.SHIFT, n)
        matrix.multiply(w, on.SHIFT, 0, m)
        magnitudes_of(w, at.VALUE, at.TERMS)
        changing = ONE < ZERO
        for i in range(m):
            excess = v[at.VALUE, n + i] - v[on.SHIFT, n + i]
            missed = abs(excess) > s[at.MARGIN] * allowance(v, s, n + i, v[at.TERMS, n + i])
            v[on.RIGHT_SIDE, i], changing = where(missed, excess, ZERO), changing | missed
        if not any_lane(changing & (limit > ZERO)):
            return
        solve(w)
        size = largest(v, on.COLUMN, m)
        limit = next_limit(size, limit)
        for i in range(m):
            value = v[on.BASIC_VALUE, i] + v[on.COLUMN, i]
            value = where(abs(value) <= s[at.TIE] * size, ZERO, value)
            v[on.BASIC_VALUE, i] = where(limit > ZERO, value, v[on.BASIC_VALUE, i])
        _spread_basic_values(w)


def _drop_rounding(w: Workspace, wanted: Mask, floor: Real) -> None:
    """Basic values that are within their error bounds of zero, or of feasibility, go there."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    for i in range(m):
        v[at.VALUE, index(v[at.MEMBER, i])] = abs(v[on.BASIC_VALUE, i]) + abs(v[on.COLUMN, i])
    matrix.multiply_magnitudes(w, at.VALUE, at.TERMS)
    for i in range(m):
        v[on.RIGHT_SIDE, i] = v[at.TERMS, n + i]
    multiply_magnitudes(w.factor, 0, m, m, v, on.RIGHT_SIDE, on.COLUMN, 0)
    for i in range(m):
        value, error = v[on.BASIC_VALUE, i], where(wanted, s[at.NOISE] * v[on.COLUMN, i] + floor, ZERO)
        value = where(abs(value) <= error, ZERO, value)
        within = larger(v[on.BASIC_LOWER, i], smaller(v[on.BASIC_UPPER, i], value))
        v[on.BASIC_VALUE, i] = where(abs(within - value) <= error, within, value)


def find_duals(w: Workspace, refined: bool) -> None:
    """DUAL for the cost, or in a lane that is infeasible, for the constraint that could not be mended."""
    n, m, v, s, J = w.n, w.m, w.vectors, w.scalars, w.factor
    infeasible = s[at.STATUS] == real(INFEASIBLE)
    for k in range(n + m):
        v[on.PRICED, k] = where(infeasible, ZERO, v[at.COST, k]) if k < n else ZERO
    if any_lane(infeasible):
        v[on.PRICED, index(where(infeasible, s[on.LEAVING], real(n + m)))] = -s[on.LEAVING_SIDE]
    copy(v, on.PRICED, at.DUAL, n + m)
    fill(v, on.PIVOT_ROW, 0, m, ZERO)
    for done in range(refinements(refined, w.m) + 1):
        if done:
            _reduce_costs(w)
        _by_slot(w, at.DUAL)
        fill(v, on.RIGHT_SIDE, 0, m, ZERO)
        accumulate(J, 0, m, m, v, on.COLUMN, 0, on.RIGHT_SIDE)
        for i in range(m):
            v[on.PIVOT_ROW, i] += v[on.RIGHT_SIDE, i]
    _find_terms(w)
    _by_slot(w, at.TERMS)
    fill(v, on.RIGHT_SIDE, 0, m, ZERO)
    accumulate_magnitudes(J, 0, m, m, v, on.COLUMN, 0, on.RIGHT_SIDE)
    reach, floor = ZERO, s[at.FLOOR] * largest(v, on.PIVOT_ROW, m) if refined else ZERO
    for i in range(m):
        error = s[at.NOISE] * v[on.RIGHT_SIDE, i] + floor
        y = where(abs(v[on.PIVOT_ROW, i]) <= error, ZERO, v[on.PIVOT_ROW, i])
        v[on.PIVOT_ROW, i] = where(v[on.BASIC, n + i] != ZERO, ZERO - v[on.PRICED, n + i], y)
        reach = larger(reach, abs(y))
    s[on.DUAL_REACH] = reach
    _reduce_costs(w)
    for j in range(n):
        rounding = abs(v[at.DUAL, j]) <= s[at.MARGIN] * s[at.MARGIN] * s[at.FINE] * v[at.TERMS, j]
        v[at.DUAL, j] = where(rounding | (v[on.BASIC, j] != ZERO), ZERO, v[at.DUAL, j])
    for i in range(m):
        v[at.DUAL, n + i] = v[on.PIVOT_ROW, i]


def has_priced_the_cost(w: Workspace) -> bool:
    """Whether the last `find_duals` was for the present cost."""
    v, differs = w.vectors, ONE < ZERO
    for j in range(w.n):
        differs = differs | (v[on.PRICED, j] != v[at.COST, j])
    return not any_lane(differs)


def measure_columns(w: Workspace) -> None:
    n, m, v = w.n, w.m, w.vectors
    fill(v, on.SIZE, 0, n, ZERO)
    fill(v, on.SIZE, n, n + m, ONE)
    matrix.accumulate_magnitudes(w, on.SIZE, on.SIZE)


def _spread_basic_values(w: Workspace) -> None:
    v = w.vectors
    for i in range(w.m):
        v[at.VALUE, index(v[at.MEMBER, i])] = v[on.BASIC_VALUE, i]


def _by_slot(w: Workspace, source: int) -> None:
    v = w.vectors
    for i in range(w.m):
        v[on.COLUMN, i] = v[source, index(v[at.MEMBER, i])]


def _reduce_costs(w: Workspace) -> None:
    """DUAL gets what the row multipliers in PIVOT_ROW leave of PRICED."""
    n, m, v = w.n, w.m, w.vectors
    copy(v, on.PRICED, at.DUAL, n)
    for i in range(m):
        v[on.SHIFT, n + i] = -v[on.PIVOT_ROW, i]
        v[at.DUAL, n + i] = v[on.PRICED, n + i] + v[on.PIVOT_ROW, i]
    matrix.accumulate(w, on.SHIFT, at.DUAL)


def _find_terms(w: Workspace) -> None:
    n, m, v = w.n, w.m, w.vectors
    for j in range(n):
        v[at.TERMS, j] = abs(v[on.PRICED, j])
    for i in range(m):
        v[at.TERMS, n + i] = abs(v[on.PIVOT_ROW, i]) + abs(v[on.RIGHT_SIDE, i])
    matrix.accumulate_magnitudes(w, at.TERMS, at.TERMS)
