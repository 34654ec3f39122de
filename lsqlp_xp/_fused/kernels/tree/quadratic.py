"""A MIQP's nodes: Goldfarb and Idnani's steps, by principal pivots on the constraints' Gram matrix.

The tableau gives each inactive constraint's value, and each active one's multiplier, from the active ones'
bounds and a last column of constants. Like the simplex tableau, it serves every node in turn.
"""

from ...._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ...._data.tolerances import TREE_DEPENDENT, TREE_PIVOT
from ..core.dense import accumulate, fill, inner, multiply
from ..core.lanes import any_lane, larger, real, sqrt, where
from ..core.values import INFINITY, NAN, ONE, ZERO, Real
from . import layout as at
from .layout import Workspace
from .simplex import MOST_PIVOTS, exchange


def invert_root(w: Workspace) -> None:
    """Replace the Hessian in `root` by the inverse of its lower Cholesky factor: NaN if it is singular."""
    v, Z = w.vectors, w.root
    for i in range(w.n):
        for j in range(i):
            v[at.TERMS, j], v[at.VALUE, j] = Z[i, j], ZERO
        multiply(Z, 0, i, i, v, at.TERMS, at.WEIGHT, 0)
        accumulate(Z, 0, i, i, v, at.WEIGHT, 0, at.VALUE)
        pivot = Z[i, i] - inner(v, at.WEIGHT, at.WEIGHT, i)
        per_pivot = Z[i, i] = where(pivot > real(TREE_PIVOT) * Z[i, i], ONE / sqrt(pivot), NAN)
        fill(Z, i, i + 1, w.n, ZERO)
        for j in range(i):
            Z[i, j] = -per_pivot * v[at.VALUE, j]


def begin_with_none_active(w: Workspace) -> None:
    n, v, T, count = w.n, w.vectors, w.tableau, w.n + w.m
    for k in range(count + 1):
        for j in range(n):
            if k < n:
                v[at.TERMS, j] = ONE if j == k else ZERO
            else:
                v[at.TERMS, j] = -v[at.COST, j] if k == count else w.matrix[k - n, j]
        multiply(w.root, 0, n, n, v, at.TERMS, at.WEIGHT, 0)
        fill(v, at.VALUE, 0, n, ZERO)
        accumulate(w.root, 0, n, n, v, at.WEIGHT, 0, at.VALUE)
        multiply(w.matrix, 0, w.m, n, v, at.VALUE, at.VALUE, n)
        for i in range(count):
            T[i, k] = v[at.VALUE, i]
    for k in range(count):
        v[at.WAY, k], v[at.UNCONSTRAINED, k], v[at.OWN_RESPONSE, k] = ZERO, T[k, count], T[k, k]
    # The last column's pass has left the whitened costs here.
    v[at.UNCONSTRAINED, count] = v[at.COST, n] - real(0.5) * inner(v, at.WEIGHT, at.WEIGHT, n)


def solve_node(w: Workspace, cutoff: Real) -> tuple[int, int]:
    """As in `simplex.py`. WEIGHT gets the multipliers, or those of the contradiction."""
    v, T, count, entering, side, multiplier = w.vectors, w.tableau, w.n + w.m, -1, ZERO, ZERO
    pivots, value, status = _drop_wrong_signs(w), v[at.UNCONSTRAINED, w.n + w.m], NUMERICAL
    for k in range(count):
        value += (
            real(0.5) * abs(v[at.WAY, k]) * v[at.BASIC_VALUE, k] * (v[at.RESTING, k] - v[at.UNCONSTRAINED, k])
        )
    while pivots < MOST_PIVOTS * count:
        if entering < 0:
            entering, side = _most_violated(w)
            multiplier = ZERO
        if entering < 0 or any_lane(value >= cutoff):
            status = OPTIMAL if entering < 0 else LIMIT
            break
        target, response = (
            where(side > ZERO, v[at.LOWER, entering], v[at.UPPER, entering]),
            T[entering, entering],
        )
        distance = side * (target - v[at.BASIC_VALUE, entering])
        is_independent = response > real(TREE_DEPENDENT) * v[at.OWN_RESPONSE, entering]
        changed, step = _first_to_vanish(
            w, entering, side, where(is_independent, distance / response, INFINITY)
        )
        if not any_lane(step < INFINITY):
            for k in range(count):
                v[at.WEIGHT, k] = side if k == entering else side * abs(v[at.WAY, k]) * T[k, entering]
            return INFEASIBLE, pivots
        for k in range(count):
            v[at.BASIC_VALUE, k] += side * step * T[k, entering]
        multiplier, value = multiplier + side * step, value + step * (distance - real(0.5) * step * response)
        exchange(T, count, count + 1, changed, changed)
        if changed == entering:
            v[at.WAY, changed], v[at.RESTING, changed], v[at.BASIC_VALUE, changed] = side, target, multiplier
            entering = -1
        else:
            v[at.WAY, changed], v[at.BASIC_VALUE, changed] = ZERO, v[at.RESTING, changed]
        pivots += 1
    for k in range(count):
        is_active = v[at.WAY, k] != ZERO
        v[at.WEIGHT, k] = multiplier if k == entering else where(is_active, v[at.BASIC_VALUE, k], ZERO)
        v[at.VALUE, k] = where(is_active, v[at.RESTING, k], v[at.BASIC_VALUE, k])
    return status, pivots


def _drop_wrong_signs(w: Workspace) -> int:
    """The last node's active set, on this node's bounds, becomes dual feasible. Returns the drops."""
    v, T, count, drops = w.vectors, w.tableau, w.n + w.m, 0
    for k in range(count):
        bound = where(v[at.WAY, k] > ZERO, v[at.LOWER, k], v[at.UPPER, k])
        if any_lane((v[at.WAY, k] != ZERO) & (abs(bound) == INFINITY)):
            exchange(T, count, count + 1, k, k)
            v[at.WAY, k] = ZERO
        v[at.RESTING, k] = where(v[at.WAY, k] != ZERO, bound, ZERO)
    v[at.RESTING, count] = ONE
    multiply(T, 0, count, count + 1, v, at.RESTING, at.BASIC_VALUE, 0)
    while True:
        leaving, worst = -1, ZERO
        for k in range(count):
            y = v[at.BASIC_VALUE, k]
            if any_lane(
                (v[at.WAY, k] * y < ZERO) & (v[at.LOWER, k] < v[at.UPPER, k]) & (y * y > worst * T[k, k])
            ):
                leaving, worst = k, y * y / T[k, k]
        if leaving < 0:
            return drops
        step = -v[at.BASIC_VALUE, leaving] / T[leaving, leaving]
        for k in range(count):
            v[at.BASIC_VALUE, k] += step * T[k, leaving]
        exchange(T, count, count + 1, leaving, leaving)
        v[at.WAY, leaving], v[at.BASIC_VALUE, leaving] = ZERO, v[at.RESTING, leaving] + step
        drops += 1


def _most_violated(w: Workspace) -> tuple[int, Real]:
    v, constraint, worst, side = w.vectors, -1, ZERO, ZERO
    for k in range(w.n + w.m):
        value = v[at.BASIC_VALUE, k]
        miss = larger(v[at.LOWER, k] - value, value - v[at.UPPER, k])
        is_missed = (v[at.WAY, k] == ZERO) & (miss > real(w.settings[at.FEASIBILITY]) * (ONE + abs(value)))
        if any_lane(is_missed & (miss > worst)):
            constraint, worst, side = k, miss, where(value < v[at.LOWER, k], ONE, -ONE)
    return constraint, side


def _first_to_vanish(w: Workspace, entering: int, side: Real, step: Real) -> tuple[int, Real]:
    """The inequality whose multiplier reaches zero within this step, or else `entering`; and the step."""
    v, changed = w.vectors, entering
    for k in range(w.n + w.m):
        rate, room = (
            -side * v[at.WAY, k] * w.tableau[k, entering],
            larger(v[at.WAY, k] * v[at.BASIC_VALUE, k], ZERO),
        )
        if any_lane((rate > real(TREE_PIVOT)) & (room < step * rate) & (v[at.LOWER, k] < v[at.UPPER, k])):
            changed, step = k, room / rate
    return changed, step
