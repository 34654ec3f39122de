"""Read problems into the workspace and scale them by powers of two, as `_methods/box/` does."""

from ...._data.status import INFEASIBLE, NUMERICAL, RUNNING
from ...._data.tolerances import NO_BOUND
from ..core.dense import fill, inner
from ..core.lanes import larger, real, reciprocal_power_of_two, scale_factor, smaller, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Batch, Index, Real, Table
from . import layout as at


def clipped(v: Table, j: int, value: Real) -> Real:
    return smaller(larger(value, v[at.LOWER, j]), v[at.UPPER, j])


def load_matrix(w: at.Workspace, source: Batch, problems: Index) -> None:
    n, m, v, s, A = w.n, w.m, w.vectors, w.scalars, w.columns
    fill(v, at.SIZE, 0, n, ZERO)
    for i in range(m):
        for j in range(n):
            entry = A[j, i] = source[problems, i, j]
            v[at.SIZE, j] = larger(v[at.SIZE, j], abs(entry))
    for j in range(n):
        factor, squared = scale_factor(s[at.FACTOR_LIMIT], v[at.SIZE, j]), ZERO
        for i in range(m):
            entry = A[j, i] = factor * A[j, i]
            squared += entry * entry
        v[at.COLUMN_FACTOR, j], v[at.COLUMN_UNIT, j] = factor, reciprocal_power_of_two(factor)
        v[at.SIZE, j] = sqrt(squared)


def load_bounds(w: at.Workspace, lower: Batch, upper: Batch, problems: Index) -> None:
    """In the user's units, until `load_target` scales them. Also sets the status."""
    n, v, s = w.n, w.vectors, w.scalars
    crossed = ONE < ZERO
    for j in range(n):
        low, high = lower[problems, j], upper[problems, j]
        low = v[at.LOWER, j] = where(low <= real(-NO_BOUND), -INFINITY, low)
        high = v[at.UPPER, j] = where(high >= real(NO_BOUND), INFINITY, high)
        crossed = crossed | (low > high) | (low == INFINITY) | (high == -INFINITY)
    s[at.STATUS] = where(crossed, real(INFEASIBLE), real(RUNNING))


def load_target(w: at.Workspace, source: Batch, problems: Index) -> None:
    """Read b, and scale it together with the bounds. The cold start is the box's point nearest to zero."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    top = ZERO
    for i in range(m):
        entry = v[at.MINUS_B, i] = source[problems, i]
        top = larger(top, abs(entry))
    for j in range(n):
        top = larger(top, abs(clipped(v, j, ZERO)) * v[at.COLUMN_UNIT, j])
    factor = s[at.B_FACTOR] = scale_factor(s[at.FACTOR_LIMIT], top)
    for i in range(m):
        v[at.MINUS_B, i] = -factor * v[at.MINUS_B, i]
    s[at.B_NORM] = sqrt(inner(v, at.MINUS_B, at.MINUS_B, m))
    _scale_bounds(w)


def load_point(w: at.Workspace, source: Batch, problems: Index) -> None:
    """A start that is too far away gives way to the cold one."""
    n, v, s = w.n, w.vectors, w.scalars
    near = s[at.B_NORM] > ZERO
    for j in range(n):
        x = v[at.START, j] = clipped(v, j, source[problems, j] * (v[at.COLUMN_UNIT, j] * s[at.B_FACTOR]))
        near = near & (abs(x) <= s[at.FARTHEST_START])
    for j in range(n):
        v[at.START, j] = where(near, v[at.START, j], clipped(v, j, ZERO))


def _scale_bounds(w: at.Workspace) -> None:
    """A bound that leaves the range of floats on the way is no longer the user's, so its lane gives up."""
    n, v, s = w.n, w.vectors, w.scalars
    changed, b_unit = ONE < ZERO, reciprocal_power_of_two(s[at.B_FACTOR])
    for j in range(n):
        factor, unit = v[at.COLUMN_UNIT, j] * s[at.B_FACTOR], v[at.COLUMN_FACTOR, j] * b_unit
        low, high = v[at.LOWER, j] * factor, v[at.UPPER, j] * factor
        changed = changed | (low * unit != v[at.LOWER, j]) | (high * unit != v[at.UPPER, j])
        v[at.LOWER, j], v[at.UPPER, j] = low, high
        v[at.START, j] = v[at.X, j] = clipped(v, j, ZERO)
    s[at.STATUS] = where(changed & (s[at.STATUS] == real(RUNNING)), real(NUMERICAL), s[at.STATUS])
