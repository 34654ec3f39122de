"""The checks of `lp_certificate.py`, in lanes. Every test is written so that NaN fails it."""

from ...._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ...._data.tolerances import CLEARANCE, MULTIPLIER_GROWTH, VANISHING
from . import layout as at
from . import matrix
from .allowances import allowance, cost_underflow, dual_share, magnitudes_of
from .dense import fill, largest
from .duality_gap import gap_holds
from .lanes import any_lane, larger, one_if, real, smaller, sqrt, where
from .suspects import bound_scale, is_barely_infeasible, is_barely_unbounded, may_be_held_back
from .values import INFINITY, ONE, ZERO, Mask, Real
from .workspace import Workspace, bound_at


def proved(w: Workspace, refined: bool) -> tuple[Mask, Mask]:
    return proved_by(w, at.COST, at.COST, refined)


def proved_by(w: Workspace, cost_terms: int, gap_terms: int, refined: bool) -> tuple[Mask, Mask]:
    """Which lanes' claims hold, and which are inconclusive even so. Plain ones must be right to rounding.

    For a QP, COST is the gradient, and two other vectors have its terms for the dual equations and the gap.
    """
    s = w.scalars
    status = s[at.STATUS]
    optimal = status == real(OPTIMAL)
    unbounded = status == real(UNBOUNDED)
    infeasible = status == real(INFEASIBLE)
    passed = inconclusive = suspect = ONE < ZERO
    if any_lane(optimal | unbounded):
        floor = real(VANISHING) * _floor(w, at.VALUE, cost_terms, refined)
        feasible, complementary, far_point = _primal_holds(w, refined, floor)
        balanced, weak_duals = _dual_holds(w, cost_terms, refined)
        passed = optimal & feasible & complementary & balanced & gap_holds(w, gap_terms, refined)
        suspect = optimal & may_be_held_back(w)
        inconclusive = passed & (far_point | weak_duals if cost_terms == at.COST else far_point)
        if any_lane(unbounded):
            improves, weak_ray, gain = _ray_holds(w)
            suspect = suspect | (unbounded & is_barely_unbounded(w, gain))
            endless = unbounded & feasible & improves
            passed, inconclusive = passed | endless, inconclusive | (endless & (far_point | weak_ray))
    if any_lane(infeasible):
        contradicts, margin = _farkas_holds(w)
        crossed = s[at.CROSSED] != ZERO
        passed = passed | (infeasible & (contradicts | crossed))
        suspect = suspect | (infeasible & is_barely_infeasible(w, where(crossed, s[at.CROSSED], margin)))
    s[at.SUSPECT] = one_if(suspect)
    return passed, inconclusive


def _floor(w: Workspace, vector: int, cost_terms: int, refined: bool) -> Real:
    """For a QP's vanishing terms. It is only a first sieve: the last check has the floors of the promise."""
    if cost_terms == at.COST or not refined:
        return ZERO
    return w.scalars[at.FINE] * largest(w.vectors, vector, w.n)


def _primal_holds(w: Workspace, refined: bool, floor: Real) -> tuple[Mask, Mask, Mask]:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    matrix.multiply(w, at.VALUE, 0, m)
    magnitudes_of(w, at.VALUE, at.TERMS)
    feasible = complementary = ZERO < ONE
    tight, total = s[at.MARGIN] * s[at.EXACT], ZERO
    for k in range(n + m):
        value, dual, terms = v[at.VALUE, k], v[at.DUAL, k], v[at.TERMS, k]
        allowed = larger(allowance(v, s, k, terms), floor) if refined else tight * terms
        feasible = feasible & (v[at.LOWER, k] - value <= allowed) & (value - v[at.UPPER, k] <= allowed)
        complementary = complementary & ((dual == ZERO) | (abs(value - bound_at(v, k, dual)) <= allowed))
        total += terms
    return feasible & (total < INFINITY), complementary, _is_far(w)


def _is_far(w: Workspace) -> Mask:
    """`lp_certificate.ill_conditioned`, for the point. A variable's own bounds are met exactly."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    far, least, miss = ONE < ZERO, INFINITY, ZERO
    # Nearly every problem ends after one pass: its least bound is far above every allowance and miss.
    widest = ZERO
    for k in range(n + m):
        low, high = abs(v[at.LOWER, k]), abs(v[at.UPPER, k])
        least = smaller(least, smaller(where(low > ZERO, low, INFINITY), where(high > ZERO, high, INFINITY)))
        violation = larger(larger(v[at.LOWER, k] - v[at.VALUE, k], v[at.VALUE, k] - v[at.UPPER, k]), ZERO)
        miss = larger(violation + s[at.NOISE] * v[at.TERMS, k], miss)
        widest = larger(allowance(v, s, k, v[at.TERMS, k]), widest)
    if not any_lane((real(CLEARANCE) * widest > least) | (miss > s[at.LOOSE] * least)):
        return far
    trace = s[at.EXACT] * bound_scale(w)
    for k in range(n, n + m):
        allowed = allowance(v, s, k, v[at.TERMS, k])
        above, below = v[at.VALUE, k] - v[at.LOWER, k], v[at.UPPER, k] - v[at.VALUE, k]
        bound = abs(where(above < below, v[at.LOWER, k], v[at.UPPER, k]))
        size, clearance = larger(bound, least), real(CLEARANCE) * s[at.ABSOLUTE] * v[at.PER_UNIT, k]
        own_miss = s[at.NOISE] * v[at.TERMS, k] - smaller(smaller(above, below), ZERO)
        blurred = own_miss > larger(s[at.LOOSE] * size, clearance)
        hidden = (bound * v[at.UNIT, k] > trace) & (allowed > bound) & (real(CLEARANCE) * miss > bound)
        is_lost = hidden | blurred | ((allowed > clearance) & (real(CLEARANCE) * allowed > size))
        far = far | (is_lost & (smaller(above, below) <= allowed))
    return far


def _combine_rows(w: Workspace) -> None:
    """SUM and TERMS get the rows' normals weighted by DUAL, and the sums of those terms' magnitudes."""
    n, v = w.n, w.vectors
    fill(v, at.SUM, 0, n, ZERO)
    fill(v, at.TERMS, 0, n, ZERO)
    matrix.accumulate(w, at.DUAL, at.SUM)
    matrix.accumulate_magnitudes(w, at.DUAL, at.TERMS)


def _dual_holds(w: Workspace, cost_terms: int, refined: bool) -> tuple[Mask, Mask]:
    n, v, s = w.n, w.vectors, w.scalars
    _combine_rows(w)
    holds, inexact, top_terms, top_cost = ZERO < ONE, ONE < ZERO, ZERO, ZERO
    loose, exact = dual_share(s), s[at.FINE if cost_terms == at.COST else at.EXACT]
    floor = _floor(w, cost_terms, cost_terms, refined)
    for j in range(n):
        top_terms = larger(top_terms, abs(v[at.DUAL, j]) + v[at.TERMS, j])
        top_cost = larger(top_cost, abs(v[cost_terms, j]))
        terms = abs(v[cost_terms, j]) + abs(v[at.DUAL, j]) + v[at.TERMS, j]
        residual = v[at.COST, j] - v[at.DUAL, j] - v[at.SUM, j]
        least = cost_underflow(v, s, j) + where(v[cost_terms, j] == ZERO, floor, ZERO)
        allowed = loose * terms + least if refined else s[at.MARGIN] * exact * terms
        holds = holds & (abs(residual) <= allowed) & (terms < INFINITY)
        inexact = inexact | (abs(residual) > exact * terms)
    return holds, inexact | (top_terms * sqrt(loose) > real(MULTIPLIER_GROWTH) * top_cost)


def _ray_holds(w: Workspace) -> tuple[Mask, Mask, Real]:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    matrix.multiply(w, at.RAY, 0, m)
    magnitudes_of(w, at.RAY, at.TERMS)
    holds = ZERO < ONE
    for k in range(n + m):
        rate = v[at.RAY, k]
        unblocked = abs(bound_at(v, k, -rate)) == INFINITY
        holds = holds & (unblocked | (abs(rate) <= s[at.FINE] * v[at.TERMS, k]))
    gain = terms = cost = length = ZERO
    for j in range(n):
        cost, length = larger(cost, abs(v[at.COST, j])), larger(length, abs(v[at.RAY, j]))
        gain -= v[at.COST, j] * v[at.RAY, j]
        terms += abs(v[at.COST, j] * v[at.RAY, j])
        v[at.SUM, j] = where(v[at.COST, j] == ZERO, ZERO, v[at.RAY, j])
    share = real(CLEARANCE) * dual_share(s)
    weak_ray = gain < share * cost * length
    magnitudes_of(w, at.SUM, at.SUM)
    for k in range(n, n + m):
        least, is_bounded = share * v[at.TERMS, k], smaller(-v[at.LOWER, k], v[at.UPPER, k]) < INFINITY
        is_unseen = (v[at.SUM, k] > ZERO) & (v[at.SUM, k] < least)
        weak_ray = weak_ray | (is_unseen & is_bounded & (abs(v[at.RAY, k]) <= least))
    return holds & (gain > s[at.MARGIN] * s[at.FINE] * terms), weak_ray, gain


def _farkas_holds(w: Workspace) -> tuple[Mask, Real]:
    """Also returns the margin: how far, in the user's units, the bounds must move at least."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    _combine_rows(w)
    gain = needed = leftover = size = weight = ZERO
    moderate, trace = ONE / sqrt(s[at.EXACT]), smaller(s[at.EXACT], s[at.MOST_TRACE])
    for k in range(n + m):
        multiplier = -v[at.SUM, k] if k < n else v[at.DUAL, k]
        terms = v[at.TERMS, k] if k < n else ZERO
        cancelled, bound = abs(multiplier) <= trace * terms, bound_at(v, k, multiplier)
        needed += where(cancelled & (abs(bound) * v[at.UNIT, k] <= moderate), abs(multiplier * bound), ZERO)
        leftover += where(cancelled, abs(multiplier) + s[at.EPS] * terms, ZERO)
        size = larger(size, abs(v[at.VALUE, k]) if k < n else ZERO)
        bound = where(cancelled, ZERO, bound)
        gain += multiplier * bound
        weight += abs(multiplier) * v[at.PER_UNIT, k]
        needed += s[at.MARGIN] * abs(multiplier) * allowance(v, s, k, abs(bound))
        needed += s[at.NOISE] * terms * abs(bound)
    return (gain > needed + leftover * size) & (gain < INFINITY), gain / weight
