"""Read the costs, the bounds and the start, in the units of the scaled matrix."""

from ...._data.status import INFEASIBLE, RUNNING
from ...._data.tolerances import NO_BOUND
from . import layout as at
from .lanes import (
    INFINITY,
    ZERO,
    Batch,
    Index,
    larger,
    one_if,
    real,
    reciprocal_power_of_two,
    scale_factor,
    smaller,
    where,
)
from .workspace import Inputs, Workspace


def load_cost(w: Workspace, source: Batch, problems: Index) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    top = ZERO
    for j in range(n):
        v[at.COST, j] = source[problems, j] * v[at.UNIT, j]
        top = larger(top, abs(v[at.COST, j]))
    factor = scale_factor(s[at.FACTOR_LIMIT], top)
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
