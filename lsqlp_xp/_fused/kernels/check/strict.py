"""What the strict check asks beyond the last check. `_numerics/strict_check.py` defines it."""

from typing import NamedTuple

from ...._data.tolerances import CLEARANCE, ORDINARY_GROWTH
from ..core.lanes import INFINITY, ONE, ZERO, Mask, Real, larger, real, smaller, where
from . import layout as at
from .layout import Workspace


class Doubts(NamedTuple):
    """Gathered over the constraints. For squares, the first two are for the residual times its factor."""

    gap: Real
    distance: Real  # of x from the optimum, in the Hessian's metric
    pull: Real  # the largest sum of the multipliers' terms
    gradient: Real  # and the largest entry that they add up to
    top: Real  # the largest number of the answer


def with_row(
    w: Workspace, doubts: Doubts, value: Real, terms: Real, factor: Real, dual: Real, low: Real, high: Real
) -> Doubts:
    """A row whose bound drowns in its terms makes the gap infinite."""
    miss, bound = larger(low - value, value - high), abs(where(low - value > value - high, low, high))
    blur = real(w.settings[at.EXACT]) * terms
    doubt = larger(miss, ZERO) + real(w.settings[at.NOISE]) * terms if w.form == at.LINEAR else blur
    visible = (doubt > real(CLEARANCE * w.settings[at.ABSOLUTE])) & (-miss <= blur)
    hidden = (bound > ZERO) & (bound < real(CLEARANCE) * miss)
    drowned = (visible | hidden) & (terms > real(ORDINARY_GROWTH) * bound)
    slack = abs(value - where(dual > ZERO, low, high)) + real(w.settings[at.NOISE]) * terms
    gap = where(
        drowned, INFINITY, doubts.gap + where(dual == ZERO, ZERO, abs(factor * dual) * (factor * slack))
    )
    return Doubts(gap, doubts.distance, doubts.pull, doubts.gradient, larger(abs(dual), doubts.top))


def with_variable(
    w: Workspace,
    doubts: Doubts,
    j: int,
    factor: Real,
    dual: Real,
    residual: Real,
    norm: Real,
    low: Real,
    high: Real,
) -> Doubts:
    v = w.vectors
    x, pull = v[at.POINT, j], v[at.SUM_TERMS, j]
    slack = where(dual == ZERO, ZERO, abs(x - where(dual > ZERO, low, high)))
    gap = doubts.gap + abs(factor * dual) * (factor * slack)
    return Doubts(
        gap if w.form == at.SQUARES else gap + abs(residual * x),
        doubts.distance + (abs(residual) + real(w.settings[at.NOISE]) * factor * pull) * norm,
        larger(pull, doubts.pull),
        larger(abs(v[at.SUM, j] + dual), doubts.gradient),
        larger(larger(abs(x), abs(dual)), doubts.top),
    )


def for_an_lp(w: Workspace, doubts: Doubts, top_dual: Real) -> Doubts:
    """Less what a close fit is excused, and with the largest multiplier for a column without a cost."""
    v, share = w.vectors, real(w.settings[at.MARGIN] * w.settings[at.EXACT])
    row_terms, top_pull, is_slight = ZERO, ZERO, ZERO < ONE
    for j in range(w.n):
        cost, pull = abs(v[at.COST, j]), v[at.SUM_TERMS, j]
        is_slight = is_slight & ((cost == ZERO) | (share * pull <= real(w.settings[at.GAP]) * cost))
        row_terms += pull * abs(v[at.POINT, j])
        top_pull = larger(where(cost == ZERO, smaller(pull, top_dual), pull), top_pull)
    gap = doubts.gap - where(is_slight, share * row_terms, ZERO)
    return Doubts(gap, doubts.distance, top_pull, doubts.gradient, doubts.top)


def are_slight(
    w: Workspace, doubts: Doubts, factor: Real, linear_terms: Real, curved: Real, curved_terms: Real
) -> Mask:
    error, size = doubts.gap + real(0.5) * doubts.distance * doubts.distance, linear_terms + abs(curved)
    floor = ZERO
    if w.form == at.QUADRATIC:
        error += real(w.settings[at.NOISE]) * curved_terms
    if w.form == at.SQUARES:
        size, floor = factor * curved, real(w.settings[at.NOISE]) * factor * curved_terms
        size = real(0.5) * size * size
        error = where(error < INFINITY, smaller(error, size), error)
    return (
        (error <= real(w.settings[at.GAP]) * size + floor * floor)
        & (real(w.settings[at.FAINT]) * doubts.pull <= doubts.gradient)
        & (doubts.top < real(w.settings[at.MOST]))
    )
