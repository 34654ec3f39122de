"""What the strict check asks beyond the last check. `_numerics/strict_check.py` defines it."""

from typing import NamedTuple

from ...._data.tolerances import CLEARANCE, FAR, ORDINARY_GROWTH, ROUNDINGS_IN_X
from ..core.lanes import any_lane, larger, no, real, smaller, where
from ..core.values import INFINITY, ONE, ZERO, Index, Mask, Real
from . import layout as at
from .layout import Data, Workspace
from .rows import has_entry_within


class Doubts(NamedTuple):
    """Gathered over the constraints. For squares, `gap`, `distance` and `row_terms` include the factor."""

    gap: Real
    distance: Real  # of x from the optimum, in the Hessian's metric
    dual_terms: Real  # the largest sum of the multipliers' terms
    gradient: Real  # and the largest entry that they add up to
    top: Real  # the largest number of the answer
    row_terms: Real  # times their multipliers
    far: Real  # the largest terms that blur a bound of zero
    least: Real  # of the other bounds


def with_row(
    w: Workspace, doubts: Doubts, value: Real, terms: Real, factor: Real, dual: Real, low: Real, high: Real
) -> Doubts:
    """A row whose bound is lost in the rounding of its terms makes the gap infinite."""
    miss, bound = larger(low - value, value - high), abs(where(low - value > value - high, low, high))
    blur = real(w.settings[at.EXACT]) * terms
    doubt = larger(miss, ZERO) + real(w.settings[at.NOISE]) * terms if w.form == at.LINEAR else blur
    visible = (doubt > real(CLEARANCE * w.settings[at.ABSOLUTE])) & (-miss <= blur)
    is_missed = (visible | (bound < real(CLEARANCE) * miss)) & (bound > ZERO)
    is_missed = is_missed | visible if w.form == at.LINEAR else is_missed
    is_lost = is_missed & (terms > real(ORDINARY_GROWTH) * bound)
    slack = abs(value - where(dual > ZERO, low, high)) + real(w.settings[at.NOISE]) * terms
    gap = doubts.gap + where(dual == ZERO, ZERO, abs(factor * dual) * (factor * slack))
    gap, top = where(is_lost, INFINITY, gap), larger(abs(dual), doubts.top)
    far, least = larger(where(visible & (bound == ZERO), terms, ZERO), doubts.far), _least(doubts, low, high)
    return Doubts(gap, doubts.distance, doubts.dual_terms, doubts.gradient, top, doubts.row_terms, far, least)


def _least(doubts: Doubts, low: Real, high: Real) -> Real:
    least = smaller(where(low != ZERO, abs(low), INFINITY), doubts.least)
    return smaller(where(high != ZERO, abs(high), INFINITY), least)


def with_variable(
    w: Workspace,
    doubts: Doubts,
    j: int,
    factor: Real,
    dual: Real,
    residual: Real,
    way: Real,
    norm: Real,
    low: Real,
    high: Real,
) -> Doubts:
    v = w.vectors
    x, dual_terms = v[at.POINT, j], v[at.SUM_TERMS, j]
    slack = where(dual == ZERO, ZERO, abs(x - where(dual > ZERO, low, high)))
    gap = doubts.gap + abs(factor * dual) * (factor * slack)
    return Doubts(
        gap if w.form == at.SQUARES else gap + abs(residual) * way,
        doubts.distance + (abs(residual) + real(w.settings[at.NOISE]) * factor * dual_terms) * norm,
        larger(dual_terms, doubts.dual_terms),
        larger(abs(v[at.SUM, j] + dual), doubts.gradient),
        larger(larger(abs(x), abs(dual)), doubts.top),
        doubts.row_terms + factor * dual_terms * (factor * abs(x)),
        doubts.far,
        _least(doubts, low, high),
    )


def for_an_lp(w: Workspace, doubts: Doubts, top_dual: Real) -> Doubts:
    """Less what a close fit is excused, and with the largest multiplier for a column without a cost."""
    v, share = w.vectors, real(w.settings[at.MARGIN] * w.settings[at.EXACT])
    top_terms, is_slight = ZERO, ZERO < ONE
    for j in range(w.n):
        cost, dual_terms = abs(v[at.COST, j]), v[at.SUM_TERMS, j]
        is_slight = is_slight & ((cost == ZERO) | (share * dual_terms <= real(w.settings[at.GAP]) * cost))
        top_terms = larger(where(cost == ZERO, smaller(dual_terms, top_dual), dual_terms), top_terms)
    gap = doubts.gap - where(is_slight, share * doubts.row_terms, ZERO)
    # An LP's bounds of zero were judged with their rows.
    return Doubts(gap, doubts.distance, top_terms, doubts.gradient, doubts.top, doubts.row_terms, ZERO, ONE)


def are_slight(
    w: Workspace,
    data: Data,
    problems: Index,
    doubts: Doubts,
    factor: Real,
    linear_terms: Real,
    curved: Real,
    curved_terms: Real,
) -> Mask:
    error, size = doubts.gap + real(0.5) * doubts.distance * doubts.distance, linear_terms + abs(curved)
    floor = ZERO
    if w.form == at.QUADRATIC:
        error += real(w.settings[at.NOISE]) * curved_terms
        is_fit = (linear_terms == ZERO) & (curved != ZERO)
        floor = where(is_fit, real(ROUNDINGS_IN_X * w.settings[at.NOISE]) * doubts.row_terms, ZERO)
    if w.form == at.SQUARES:
        size, floor = factor * curved, real(w.settings[at.NOISE]) * factor * curved_terms
        size, floor = real(0.5) * size * size, floor * floor
        error = where(error < INFINITY, smaller(error, size), error)
    return (
        (error <= real(w.settings[at.GAP]) * size + floor)
        & (doubts.far <= real(FAR) * doubts.least)
        & _is_free(w, data, problems, doubts, size)
        & (doubts.top < real(w.settings[at.MOST]))
    )


def _is_free(w: Workspace, data: Data, problems: Index, doubts: Doubts, size: Real) -> Mask:
    """Whether the multipliers are too small for rounding residue to have made them."""
    share, residue = real(w.settings[at.GRADIENT_SHARE]), real(w.settings[at.RESIDUE])
    free, is_stable = share * doubts.dual_terms <= doubts.gradient, share * doubts.row_terms <= size
    is_moderate = real(w.settings[at.EXCUSED_SHARE]) * doubts.dual_terms <= doubts.gradient
    excused = no(free) & is_stable & is_moderate
    if any_lane(excused):
        free = free | (excused & no(has_entry_within(w, data.A, problems, w.sizes[at.ROW_PATTERN], residue)))
    return free
