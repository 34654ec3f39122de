"""The checks of `qp_certificate.py`, in lanes: the LP's with the gradient as the cost, and the QP's own."""

from ...._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ...._data.tolerances import FAR, ORDINARY_GROWTH, ROUNDINGS_IN_X, SHIFTS_OF_ROUNDING
from ..core import layout as at
from ..core import matrix
from ..core.certify import proved_by
from ..core.dense import accumulate, fill, inner, largest, multiply, multiply_magnitudes
from ..core.lanes import any_lane, index, larger, no, real, smaller, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .gradient import curve, find_gradient, is_flat, reach_of_x, ridge_terms, shift_along_x, weighted_length
from .hessian import per_root
from .layout import Objective
from .newton import spread_multipliers


def proved(w: Workspace, objective: Objective, lenient: bool) -> tuple[Mask, Mask]:
    """Which lanes' claims hold, and which are inconclusive even so."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    infeasible, unbounded = s[at.STATUS] == real(INFEASIBLE), s[at.STATUS] == real(UNBOUNDED)
    optimal, level = s[at.STATUS] == real(OPTIMAL), no(unbounded)
    if any_lane(unbounded):
        level = level | is_level(w, objective, at.RAY)
    spread_multipliers(w, True)
    if any_lane(infeasible):
        unmet = where(infeasible & (s[on.ENTERING] >= ZERO), s[on.ENTERING], real(n + m))
        v[at.DUAL, index(unmet)] = s[on.ENTERING_SIDE]
        for k in range(n + m):
            v[at.DUAL, k] = where(s[at.CROSSED] != ZERO, ZERO, v[at.DUAL, k])
    twice = s[on.TWICE_VALUE] = find_gradient(w, objective)
    sharp = no(optimal) | _error_is_small(w, objective, optimal, real(0.5) * abs(twice))
    _linearise(w, unbounded, lenient)
    passed, inconclusive = proved_by(w, on.COST_TERMS, on.BEFORE, lenient)
    return passed & level & sharp, inconclusive | (optimal & _is_held_by_rounding(w, objective, twice))


def is_level(w: Workspace, objective: Objective, vector: int) -> Mask:
    """Whether the Hessian's product with the vector, and the curvature along it, are only rounding."""
    v, level = w.vectors, is_flat(w, objective, vector, curve(w, objective, vector, False))
    allowed = w.scalars[at.FINE] * weighted_length(w, vector)
    for j in range(w.n):
        level = level & (abs(v[on.CURVED, j]) <= allowed * v[on.ROOT, j])
    return level


def _linearise(w: Workspace, unbounded: Mask, lenient: bool) -> None:
    """COST gets the gradient, and COST_TERMS and BEFORE its terms for the dual equations and for the gap."""
    n, v, s = w.n, w.vectors, w.scalars
    reach, slight, share = reach_of_x(w), ZERO, sqrt(s[at.GAP])
    for j in range(n):
        v[at.COST, j], terms = where(unbounded, v[on.LINEAR, j], v[at.GRADIENT, j]), v[on.ROOT, j] * reach
        if lenient:
            terms = abs(v[on.CURVED, j]) + s[at.EXACT] / s[at.LOOSE] * terms
        v[on.COST_TERMS, j] = abs(v[on.LINEAR, j]) + terms
        slight += share * v[on.COST_TERMS, j] * abs(v[at.VALUE, j])
    for j in range(n):
        weighty = (v[on.LINEAR, j] != ZERO) | (v[on.COST_TERMS, j] * abs(v[at.VALUE, j]) > slight)
        v[on.BEFORE, j] = where(weighty, v[on.COST_TERMS, j], ZERO)


def _error_is_small(w: Workspace, objective: Objective, optimal: Mask, value: Real) -> Mask:
    """`error_excess`, after `find_gradient`."""
    n, v, s, rounded = w.n, w.vectors, w.scalars, real(on.ROUNDED)
    for j in range(n):
        v[at.SUM, j], v[at.TERMS, j] = v[at.DUAL, j] - v[at.GRADIENT, j], abs(v[at.DUAL, j])
    matrix.accumulate(w, at.DUAL, at.SUM)
    matrix.accumulate_magnitudes(w, at.DUAL, at.TERMS)
    most = real(ORDINARY_GROWTH) * largest(v, on.COST_TERMS, n)
    noticed, error, linear, size, own = ONE < ZERO, ZERO, ZERO, ZERO, ZERO
    for j in range(n):
        x, cost, ordinary = abs(v[at.VALUE, j]), abs(v[on.LINEAR, j]), smaller(v[at.TERMS, j], most)
        huge = v[at.TERMS, j] - ordinary
        noise = s[at.FINE] * (cost + ordinary) + rounded * (huge + v[on.COST_TERMS, j] - cost)
        noticed, linear, size = noticed | no(abs(v[at.SUM, j]) <= noise), linear + cost * x, size + x
        hidden, own = real(on.ROUNDED / ROUNDINGS_IN_X) * huge, own + v[on.RIDGE, j] * x * x
        error, v[on.OPERAND, j] = error + hidden * x, per_root(w, j) * hidden
        v[at.SUM, j], v[at.TERMS, j] = per_root(w, j) * v[at.SUM, j], per_root(w, j) * noise
    if any_lane(optimal & (error != ZERO)):
        multiply_magnitudes(objective.inverse_root, 0, n, n, v, on.OPERAND, at.WEIGHT, 0)
        curbed = real(0.5) * inner(v, at.WEIGHT, at.WEIGHT, n)
        error = where(s[on.REGULARISED] == ZERO, smaller(curbed, error), error)
    if any_lane(optimal & noticed):
        multiply(objective.inverse_root, 0, n, n, v, at.SUM, at.COORDINATE, 0)
        multiply_magnitudes(objective.inverse_root, 0, n, n, v, at.TERMS, at.WEIGHT, 0)
        for i in range(n):
            found, excused = v[at.COORDINATE, i], v[at.WEIGHT, i]
            v[at.COORDINATE, i] = found - larger(-excused, smaller(excused, found))
        error += real(0.5) * inner(v, at.COORDINATE, at.COORDINATE, n)
        if any_lane(s[on.REGULARISED] != ZERO):
            error += _gain_along_flats(w, objective)
    if not any_lane(optimal & (error != ZERO)):
        return optimal
    error = where((largest(v, on.LINEAR, n) == ZERO) & (value < error), value, error)
    blur = real(ROUNDINGS_IN_X) * rounded * reach_of_x(w)
    ridged = smaller(ridge_terms(w) * size, real(ORDINARY_GROWTH**2) * own)
    floor = blur * blur + real(on.ROUNDED / ROUNDINGS_IN_X) * ridged
    return error <= s[at.FINE_GAP] * (linear + value) + floor + s[at.UNDERFLOW] / abs(s[at.COST_UNIT])


def _gain_along_flats(w: Workspace, objective: Objective) -> Real:
    """From the residual's coordinates."""
    n, v, gain = w.n, w.vectors, ZERO
    fill(v, at.SUM, 0, n, ZERO)
    accumulate(objective.inverse_root, 0, n, n, v, at.COORDINATE, 0, at.SUM)
    tilt = ZERO if objective.form == on.SQUARES else real(on.FLAT) * reach_of_x(w)
    ridged, extent = real(ROUNDINGS_IN_X * on.ROUNDED) * ridge_terms(w), largest(v, at.VALUE, n)
    for j in range(n):
        slope = v[on.RIDGE, j] * per_root(w, j) * abs(v[at.SUM, j])
        is_real = slope > tilt * v[on.ROOT, j] + ridged
        way = where(is_real, real(FAR) * where(extent > ZERO, extent, ONE), extent)
        gain += slope * smaller(way, v[at.UPPER, j] - v[at.LOWER, j])
    return gain


def _is_held_by_rounding(w: Workspace, objective: Objective, twice: Real) -> Mask:
    """`_is_far_along_a_ray` or `rests_on_shift`."""
    n, v, s = w.n, w.vectors, w.scalars
    length, gain = weighted_length(w, at.VALUE), -inner(v, at.VALUE, on.LINEAR, n)
    falling = is_flat(w, objective, at.VALUE, twice) & (length > ZERO) & (gain > ZERO)
    blurred = (s[on.TARGET_NORM] > ZERO) & (real(on.ROUNDED) * length > s[on.TARGET_NORM])
    size = bound = ZERO
    for k in range(n + w.m if any_lane(falling | blurred) else 0):
        low, high = abs(v[at.LOWER, k]), abs(v[at.UPPER, k])
        bound = larger(bound, larger(where(low < INFINITY, low, ZERO), where(high < INFINITY, high, ZERO)))
        size = larger(size, abs(v[at.VALUE, k]) if k < n else ZERO)
    on_shift = (gain > ZERO) & (larger(gain, twice) <= real(SHIFTS_OF_ROUNDING) * shift_along_x(w))
    return on_shift | ((falling | blurred) & (size > real(FAR) * bound))
