"""The cutoff. With whole costs on integers alone, the objective moves in steps, and a bound rounds up."""

from ..core.lanes import any_lane, index, larger, one_if, real, smaller, where
from ..core.values import INFINITY, ZERO, Mask, Real
from . import layout as at
from .layout import Workspace

# Beyond this, `index` would overflow.
LARGEST = 2.0**30
# A bound rounds up only from this share of a step past a value, which is far beyond its own error.
_MARGIN = 2.0**-7


def floor(x: Real) -> Real:
    whole = real(index(smaller(larger(x, real(-LARGEST)), real(LARGEST))))
    return whole - one_if(whole > x)


def spacing_of(w: Workspace, cost_scale: Real) -> Real:
    """Of the objective's values: the costs' greatest common divisor, or zero."""
    v, divisor = w.vectors, ZERO
    if w.is_quadratic:
        return ZERO
    for j in range(w.n):
        cost = abs(v[at.COST, j]) / cost_scale
        if any_lane((cost != floor(cost)) | ((cost != ZERO) & (v[at.IS_WHOLE, j] == ZERO))):
            return ZERO
        while any_lane(cost > ZERO):
            divisor, cost = cost, divisor - cost * floor(divisor / cost)
    return divisor * cost_scale


def cutoff_for(w: Workspace, incumbent: Real, spacing: Real) -> Real:
    """A node whose bound reaches this holds no point worth finding."""
    step = where(_has_steps(w, incumbent, spacing), real(1 - 2 * _MARGIN) * spacing, ZERO)
    gain = larger(step, real(w.settings[at.GAP]) * abs(incumbent))
    return where(incumbent < INFINITY, incumbent - gain, INFINITY)


def rounded_up(w: Workspace, bound: Real, spacing: Real) -> Real:
    above = ZERO - spacing * floor(real(_MARGIN) - bound / spacing)
    return where(_has_steps(w, bound, spacing), larger(above, bound), bound)


def _has_steps(w: Workspace, value: Real, spacing: Real) -> Mask:
    """Whether, at this size, they stand clear of what the rows' allowances could gain."""
    return real(w.settings[at.FEASIBILITY]) * abs(value) < real(_MARGIN) * spacing
