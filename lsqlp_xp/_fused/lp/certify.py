"""The checks of `_certificate.py`, in lanes. Every test is written so that NaN fails it."""

from ..._status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..._tolerances import DOUBT_GROWTH, DOUBT_RATIO
from .. import factor
from ..dense import accumulate, accumulate_magnitudes, fill, multiply
from ..lanes import INFINITY, ONE, ZERO, Mask, Real, any_lane, larger, real, smaller, sqrt, where
from . import layout as at
from .refine import (
    allowance,
    magnitudes_of,
    price_unexplained,
    refine_prices,
    spread_prices,
    zero_below,
)
from .start import bound_at, correct

# Quick passes end with errors of some tens of roundings; entries that small are taken for zero.
QUICK_NOISE_GAIN = 16.0


def prepare_certificates(w: at.Workspace, frozen: int, careful: bool) -> None:
    """Refine and tidy x, tidy the ray, and put the multipliers into DUAL."""
    n, m, v, s, _, _ = w
    noise = ZERO if careful else real(QUICK_NOISE_GAIN) * s[at.NOISE]
    if not careful:
        correct(w, at.VALUE, ONE)
    zero_below(v, at.VALUE, n, noise * s[at.REACH])
    zero_below(v, at.RAY, n, noise)
    for j in range(n):
        inside = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], v[at.VALUE, j]))
        v[at.VALUE, j] = where(v[at.SIDE, j] != ZERO, bound_at(v, j, v[at.SIDE, j]), inside)
    if careful:
        refine_prices(w)
    else:
        # One step of refinement, which also prices the frozen slots.
        fill(v, factor.PRICE, 0, frozen, ZERO)
        spread_prices(w, frozen)
        price_unexplained(w)
    _tidy_prices(w, noise)
    spread_prices(w, 0)
    if any_lane(s[at.STATUS] == real(INFEASIBLE)):
        for k in range(n + m):
            v[at.DUAL, k] = where(s[at.CROSSED] != ZERO, ZERO, v[at.DUAL, k] + v[at.VIOLATED, k])


def proved(w: at.Workspace, careful: bool) -> tuple[Mask, Mask]:
    """Which lanes' claims hold, and which are in doubt even so. Quick passes must be right to rounding."""
    _, _, _, s, _, _ = w
    status = s[at.STATUS]
    optimal, unbounded, infeasible = (
        status == real(OPTIMAL),
        status == real(UNBOUNDED),
        status == real(INFEASIBLE),
    )
    passed = doubted = ONE < ZERO
    if any_lane(optimal | unbounded):
        feasible, complementary, far_point = _primal_holds(w, careful)
        balanced, weak_duals = _dual_holds(w, careful)
        passed = optimal & feasible & complementary & balanced
        doubted = passed & (far_point | weak_duals)
        if any_lane(unbounded):
            improves, faint = _ray_holds(w)
            endless = unbounded & feasible & improves
            passed, doubted = passed | endless, doubted | (endless & (far_point | faint))
    if any_lane(infeasible):
        passed = passed | (infeasible & (_farkas_holds(w) | (s[at.CROSSED] != ZERO)))
    return passed, doubted


def _tidy_prices(w: at.Workspace, noise: Real) -> None:
    n, _, v, s, J, _ = w
    threshold = noise * s[at.GRADIENT_SIZE]
    for i in range(n):
        price = v[factor.PRICE, i]
        negligible = (v[factor.USED, i] != ZERO) & (price * price < threshold * s[at.GRADIENT_SIZE])
        if any_lane(negligible):
            negligible = negligible & (price * price < threshold * threshold * factor.row_length2(J, n, i))
        v[factor.PRICE, i] = where(negligible | (v[at.SIGN, i] * price < ZERO), ZERO, price)


def _primal_holds(w: at.Workspace, careful: bool) -> tuple[Mask, Mask, Mask]:
    n, m, v, s, _, A = w
    multiply(A, 0, m, n, v, at.VALUE, at.VALUE, n)
    magnitudes_of(w, at.VALUE, at.TERMS)
    feasible = complementary = ZERO < ONE
    tight, total = s[at.MARGIN] * s[at.EXACT], ZERO
    for k in range(n + m):
        value, dual, terms = v[at.VALUE, k], v[at.DUAL, k], v[at.TERMS, k]
        allowed = allowance(v, s, k, terms) if careful else tight * terms
        feasible = feasible & (v[at.LOWER, k] - value <= allowed) & (value - v[at.UPPER, k] <= allowed)
        complementary = complementary & ((dual == ZERO) | (abs(value - bound_at(v, k, dual)) <= allowed))
        total += terms
    return feasible & (total < INFINITY), complementary, _is_far(w)


def _is_far(w: at.Workspace) -> Mask:
    """`_certificate.doubts`, for the point. A variable's own bounds cannot drown."""
    n, m, v, s, _, _ = w
    far, least = ONE < ZERO, INFINITY
    for k in range(n + m):
        low, high = abs(v[at.LOWER, k]), abs(v[at.UPPER, k])
        least = smaller(least, smaller(where(low > ZERO, low, INFINITY), where(high > ZERO, high, INFINITY)))
    for k in range(n, n + m):
        allowed = allowance(v, s, k, v[at.TERMS, k])
        above, below = v[at.VALUE, k] - v[at.LOWER, k], v[at.UPPER, k] - v[at.VALUE, k]
        bound = abs(where(above < below, v[at.LOWER, k], v[at.UPPER, k]))
        visible = allowed > real(DOUBT_RATIO) * s[at.ABSOLUTE] * v[at.PER_UNIT, k]
        drowned = (visible & (real(DOUBT_RATIO) * allowed > larger(bound, least))) | (
            (allowed > bound) & (bound > ZERO)
        )
        far = far | (drowned & (smaller(above, below) <= allowed))
    return far


def _combine_rows(w: at.Workspace) -> None:
    """SUM and TERMS get the rows' normals weighted by DUAL, and the sums of those terms' magnitudes."""
    n, m, v, _, _, A = w
    fill(v, at.SUM, 0, n, ZERO)
    fill(v, at.TERMS, 0, n, ZERO)
    accumulate(A, 0, m, n, v, at.DUAL, n, at.SUM)
    accumulate_magnitudes(A, 0, m, n, v, at.DUAL, n, at.TERMS)


def _dual_holds(w: at.Workspace, careful: bool) -> tuple[Mask, Mask]:
    n, _, v, s, _, _ = w
    _combine_rows(w)
    tolerance = s[at.LOOSE] if careful else s[at.MARGIN] * s[at.EXACT]
    holds, inexact, top_terms, top_cost = ZERO < ONE, ONE < ZERO, ZERO, ZERO
    for j in range(n):
        top_terms = larger(top_terms, abs(v[at.DUAL, j]) + v[at.TERMS, j])
        top_cost = larger(top_cost, abs(v[at.COST, j]))
        terms = abs(v[at.COST, j]) + abs(v[at.DUAL, j]) + v[at.TERMS, j]
        residual = v[at.COST, j] - v[at.DUAL, j] - v[at.SUM, j]
        holds = holds & (abs(residual) <= tolerance * terms) & (terms < INFINITY)
        inexact = inexact | (abs(residual) > s[at.EXACT] * terms)
    return holds, inexact | (top_terms * sqrt(s[at.LOOSE]) > real(DOUBT_GROWTH) * top_cost)


def _ray_holds(w: at.Workspace) -> tuple[Mask, Mask]:
    n, m, v, s, _, A = w
    multiply(A, 0, m, n, v, at.RAY, at.RAY, n)
    magnitudes_of(w, at.RAY, at.TERMS)
    holds = ZERO < ONE
    for k in range(n + m):
        rate = v[at.RAY, k]
        unblocked = abs(bound_at(v, k, -rate)) == INFINITY
        holds = holds & (unblocked | (abs(rate) <= s[at.EXACT] * v[at.TERMS, k]))
    gain = terms = cost = length = ZERO
    for j in range(n):
        cost, length = larger(cost, abs(v[at.COST, j])), larger(length, abs(v[at.RAY, j]))
        gain -= v[at.COST, j] * v[at.RAY, j]
        terms += abs(v[at.COST, j] * v[at.RAY, j])
    faint = gain < real(DOUBT_RATIO) * s[at.LOOSE] * cost * length
    return holds & (gain > s[at.MARGIN] * s[at.EXACT] * terms), faint


def _farkas_holds(w: at.Workspace) -> Mask:
    n, m, v, s, _, _ = w
    _combine_rows(w)
    gain = needed = doubt = size = ZERO
    moderate = ONE / sqrt(s[at.EXACT])
    for k in range(n + m):
        multiplier = -v[at.SUM, k] if k < n else v[at.DUAL, k]
        terms = v[at.TERMS, k] if k < n else ZERO
        cancelled, bound = abs(multiplier) <= s[at.EXACT] * terms, bound_at(v, k, multiplier)
        needed += where(cancelled & (abs(bound) * v[at.UNIT, k] <= moderate), abs(multiplier * bound), ZERO)
        doubt += where(cancelled, abs(multiplier) + s[at.EPS] * terms, ZERO)
        size = larger(size, abs(v[at.VALUE, k]) if k < n else ZERO)
        bound = where(cancelled, ZERO, bound)
        gain += multiplier * bound
        needed += s[at.MARGIN] * abs(multiplier) * allowance(v, s, k, abs(bound))
        needed += s[at.NOISE] * terms * abs(bound)
    return (gain > needed + doubt * size) & (gain < INFINITY)
