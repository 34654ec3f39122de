"""The dual simplex method on one dense tableau, which serves every node in turn and is never restored."""

from ...._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ...._data.tolerances import TREE_ARTIFICIAL_BOUND, TREE_NOISE, TREE_PIVOT, TREE_TIE
from ..core.lanes import any_lane, index, larger, one_if, real, smaller, where
from ..core.values import INFINITY, ONE, ZERO, Real, Table
from . import layout as at
from .layout import Workspace

# A node that takes more pivots than this, for each constraint, is cycling.
MOST_PIVOTS = 10


def begin_with_rows_basic(w: Workspace) -> None:
    n, m, v, T = w.n, w.m, w.vectors, w.tableau
    for i in range(m):
        v[at.BASIC, i] = real(n + i)
        for j in range(n):
            T[i, j] = w.matrix[i, j]
    for j in range(n):
        v[at.NONBASIC, j], T[m, j], v[at.IS_HIGH, j] = real(j), v[at.COST, j], ZERO


def solve_node(w: Workspace, cutoff: Real) -> tuple[int, int]:
    """A status, with LIMIT at the cutoff, and the pivots. VALUE gets the point, and WEIGHT its proof's."""
    v, status, row, side, pivots = w.vectors, NUMERICAL, w.m, -ONE, 0
    _rest_on_bounds(w)
    while status == NUMERICAL and pivots < MOST_PIVOTS * (w.n + w.m):
        leaving, way = _leaving(w)
        if leaving < 0 or any_lane(v[at.BASIC_VALUE, w.m] >= cutoff):
            status = OPTIMAL if leaving < 0 else LIMIT
            continue
        column = _entering(w, leaving, way)
        if column < 0:
            status, row, side = INFEASIBLE, leaving, way
        else:
            _pivot(w, leaving, column, way)
            pivots += 1
    for j in range(w.n):
        k = index(v[at.NONBASIC, j])
        v[at.VALUE, k], v[at.WEIGHT, k] = v[at.RESTING, j], -side * w.tableau[row, j]
    for i in range(w.m):
        k = index(v[at.BASIC, i])
        v[at.VALUE, k], v[at.WEIGHT, k] = v[at.BASIC_VALUE, i], side if i == row else ZERO
    return status, pivots


def exchange(T: Table, rows: int, columns: int, row: int, column: int) -> None:
    """Jordan's exchange: the column's variable is expressed by the row's."""
    per_pivot = ONE / T[row, column]
    for j in range(columns):
        T[row, j] = where(abs(T[row, j]) > real(TREE_NOISE), -T[row, j] * per_pivot, ZERO)
    T[row, column] = per_pivot
    for i in range(rows):
        share = T[i, column]
        if i != row and any_lane(share != ZERO):
            T[i, column] = ZERO
            for j in range(columns if any_lane(abs(share) > real(TREE_NOISE)) else 0):
                T[i, j] += share * T[row, j]


def _rest_on_bounds(w: Workspace) -> None:
    """Each on the bound that its reduced cost asks for, so that any basis is dual feasible."""
    v, T, far = w.vectors, w.tableau, real(TREE_ARTIFICIAL_BOUND)
    for j in range(w.n):
        k, cost = index(v[at.NONBASIC, j]), T[w.m, j]
        low, high = v[at.LOWER, k], v[at.UPPER, k]
        was_high = (high < INFINITY) & ((v[at.IS_HIGH, k] > ZERO) | (low == -INFINITY))
        is_high = (cost < real(-TREE_TIE)) | ((cost <= real(TREE_TIE)) & was_high)
        v[at.RESTING, j] = where(
            is_high, smaller(high, larger(low, ZERO) + far), larger(low, smaller(high, ZERO) - far)
        )
        v[at.WAY, j], v[at.IS_HIGH, k] = where(low < high, where(is_high, -ONE, ONE), ZERO), one_if(is_high)
    for i in range(w.m + 1):
        total = ZERO
        for j in range(w.n):
            total += T[i, j] * v[at.RESTING, j]
        v[at.BASIC_VALUE, i] = total


def _leaving(w: Workspace) -> tuple[int, Real]:
    """The row that misses a bound by the most, or -1; and 1 if that is its lower one, or else -1."""
    v, row, worst, side = w.vectors, -1, ZERO, ZERO
    for i in range(w.m):
        k, value = index(v[at.BASIC, i]), v[at.BASIC_VALUE, i]
        below, above = v[at.LOWER, k] - value, value - v[at.UPPER, k]
        miss = larger(below, above)
        if any_lane((miss > worst) & (miss > real(w.settings[at.FEASIBILITY]) * (ONE + abs(value)))):
            row, worst, side = i, miss, where(below > above, ONE, -ONE)
    return row, side


def _entering(w: Workspace, row: int, side: Real) -> int:
    """Among near ties the largest pivot wins."""
    v, T, column, best_cost, best_rate = w.vectors, w.tableau, -1, ONE, ZERO
    for j in range(w.n):
        rate = side * v[at.WAY, j] * T[row, j]
        cost = larger(v[at.WAY, j] * T[w.m, j], ZERO) + real(TREE_TIE)
        if any_lane((rate > real(TREE_PIVOT)) & (cost * best_rate < best_cost * rate)):
            column, best_cost, best_rate = j, cost, rate
    return column


def _pivot(w: Workspace, row: int, column: int, side: Real) -> None:
    n, v, T = w.n, w.vectors, w.tableau
    leaving = v[at.BASIC, row]
    low, high = v[at.LOWER, index(leaving)], v[at.UPPER, index(leaving)]
    target = where(side > ZERO, low, high)
    step = (target - v[at.BASIC_VALUE, row]) / T[row, column]
    for i in range(w.m + 1):
        v[at.BASIC_VALUE, i] += step * T[i, column]
    exchange(T, w.m + 1, n, row, column)
    v[at.BASIC, row], v[at.BASIC_VALUE, row] = v[at.NONBASIC, column], v[at.RESTING, column] + step
    v[at.NONBASIC, column], v[at.RESTING, column] = leaving, target
    v[at.WAY, column], v[at.IS_HIGH, index(leaving)] = where(low < high, side, ZERO), one_if(side < ZERO)
