"""Refine x, the prices and the direction, in refined passes and for the certificates that end a round."""

from ...._data.status import INFEASIBLE, OPTIMAL
from ...._data.tolerances import PLAIN_NOISE_GAIN
from ...._numerics.refinement import RECOVERIES, ROUNDS
from ..core import factor, matrix
from ..core import layout as at
from ..core.allowances import allowance, cost_underflow, dual_share, magnitudes_of
from ..core.dense import copy, fill, largest, multiply, multiply_magnitudes, zero_below
from ..core.duality_gap import is_blurred
from ..core.lanes import any_lane, index, larger, no, real, smaller, sqrt, where
from ..core.refinement import by_slot, correct, correct_accurately, drop_rounding, next_limit, refine_vector
from ..core.values import ONE, ZERO, Mask, Real
from ..core.workspace import Workspace, bound_at
from .start import renew_gradient, violation


def settle(w: Workspace, running: Mask) -> None:
    """Put x exactly on the working set, and find again which constraints it violates."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    size = largest(v, at.VALUE, n)
    # Refining x would undo a move that was within the rounding of its largest entry.
    fine = s[at.REACH] < s[at.TIE] * size
    refine_vector(w, at.VALUE, ONE, larger(size, s[at.REACH]), fine, at.SLACK_ERROR)
    changed = ONE < ZERO
    for k in range(n + m):
        rounding = v[at.SLACK_ERROR, k] + s[at.MARGIN] * s[at.EXACT] * v[at.TERMS, k]
        tie = smaller(rounding, s[at.MARGIN] * allowance(v, s, k, v[at.TERMS, k]))
        violated = where(running, violation(v, k, tie), v[at.VIOLATED, k])
        changed = changed | (violated != v[at.VIOLATED, k])
        v[at.VIOLATED, k], v[at.SLACK_ERROR, k] = violated, real(0.5) * tie
    s[at.RELAPSES] += where(changed & no(fine), ONE - s[at.PHASE1], ZERO)
    s[at.BOUNDED] = where(changed, ZERO, s[at.BOUNDED])
    renew_gradient(w, n)


def sharpen(w: Workspace, optimal: Mask) -> None:
    """Refine x by accurate residuals where the rows, with the multipliers in DUAL, blur the objective."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    magnitudes_of(w, at.VALUE, at.TERMS)
    s[at.OBJECTIVE_TERMS] = s[at.ROW_TERMS] = ZERO
    for j in range(n):
        s[at.OBJECTIVE_TERMS] += abs(v[at.COST, j] * v[at.VALUE, j])
    for k in range(n, n + m):
        s[at.ROW_TERMS] += abs(v[at.DUAL, k]) * v[at.TERMS, k]
    blurred = optimal & is_blurred(w)
    if not any_lane(blurred):
        return
    copy(v, at.VALUE, at.UNREFINED, n)
    for _ in range(ROUNDS):
        correct_accurately(w, at.SIDE)
    drop_rounding(w, at.VALUE, ONE, largest(v, at.VALUE, n), ONE < ZERO, at.SLACK_ERROR)
    for j in range(n):
        inside = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], v[at.VALUE, j]))
        v[at.VALUE, j] = where(blurred, inside, v[at.UNREFINED, j])


def refine_direction(w: Workspace) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    zero_below(v, at.RATE, n, s[at.NOISE])
    refine_vector(w, at.RATE, ZERO, ONE, ONE < ZERO, at.RATE_ERROR)
    for k in range(n + m):
        v[at.RATE_ERROR, k] = smaller(v[at.RATE_ERROR, k], s[at.MARGIN] * s[at.FINE] * v[at.TERMS, k])


def refine_prices(w: Workspace) -> None:
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    multiply(J, 0, n, n, v, at.GRADIENT, at.PRICE, 0)
    for _ in range(ROUNDS):
        spread_prices(w, 0)
        price_unexplained(w)
    _sum_dual_terms(w)
    top = largest(v, at.TERMS, n)
    multiply_magnitudes(J, 0, n, n, v, at.TERMS, at.WEIGHT, 0)
    limit = s[at.PIVOT] * top
    for i in range(n):
        v[at.LENGTH2, i] = factor.row_length2(J, n, i)
        error = s[at.NOISE] * v[at.WEIGHT, i] + s[at.FLOOR] * top * sqrt(v[at.LENGTH2, i])
        v[at.PRICE, i] = where(abs(v[at.PRICE, i]) <= error, ZERO, v[at.PRICE, i])
    for _ in range(RECOVERIES):
        for i in range(n):
            limit = where((v[at.USED, i] != ZERO) | (v[at.PRICE, i] == ZERO), limit, ZERO)
        if not any_lane(limit > ZERO):
            return
        limit = _recover_small_prices(w, limit)


def _recover_small_prices(w: Workspace, limit: Real) -> Real:
    """One recovery of `with_small_prices`. Returns the next one's limit."""
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    spread_prices(w, 0)
    _sum_dual_terms(w)
    _find_excess(w)
    for j in range(n):
        allowed = s[at.MARGIN] * (s[at.FINE] * v[at.TERMS, j] + cost_underflow(v, s, j))
        v[at.SUM, j] = where(abs(v[at.SUM, j]) > allowed, v[at.SUM, j], ZERO)
    limit, lost = next_limit(largest(v, at.SUM, n), limit), ONE < ZERO
    if not any_lane(limit > ZERO):
        return limit
    for j in range(n):
        excess, held = where(limit > ZERO, v[at.SUM, j], ZERO), v[at.SIDE, j] != ZERO
        v[at.DUAL, j] -= where(held, excess, ZERO)
        v[at.SUM, j] = where(held, ZERO, excess)
        lost = lost | ((v[at.COST, j] != ZERO) & (abs(v[at.SUM, j]) > dual_share(s) * v[at.TERMS, j]))
    rounding = s[at.TIE] * largest(v, at.SUM, n)
    by_slot(w, at.DUAL, at.COORDINATE)
    multiply(J, 0, n, n, v, at.SUM, at.WEIGHT, 0)
    for i in range(n):
        used = v[at.USED, i] != ZERO
        price = where(used, v[at.COORDINATE, i], v[at.PRICE, i])
        price -= where(used | (lost & (s[at.PHASE1] == ZERO)), v[at.WEIGHT, i], ZERO)
        v[at.PRICE, i] = where(abs(price) <= rounding * sqrt(v[at.LENGTH2, i]), ZERO, price)
    return limit


def _sum_dual_terms(w: Workspace) -> None:
    """TERMS gets the sums of the magnitudes in each variable's dual equation."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    for k in range(n + m):
        v[at.TERMS, k] = abs(v[at.DUAL, k]) + abs(v[at.VIOLATED, k])
    matrix.accumulate_magnitudes(w, at.TERMS, at.TERMS)
    for j in range(n):
        v[at.TERMS, j] += where(s[at.PHASE1] != ZERO, ZERO, abs(v[at.COST, j]))


def _find_excess(w: Workspace) -> None:
    """SUM gets the normals weighted by DUAL, less the gradient."""
    for j in range(w.n):
        w.vectors[at.SUM, j] = w.vectors[at.DUAL, j] - w.vectors[at.GRADIENT, j]
    matrix.accumulate(w, at.DUAL, at.SUM)


def spread_prices(w: Workspace, first: int) -> None:
    """DUAL gets the prices of the used slots from `first` on, and zero elsewhere."""
    n, m, v = w.n, w.m, w.vectors
    fill(v, at.DUAL, 0, n + m, ZERO)
    for i in range(first, n):
        used = v[at.USED, i] != ZERO
        if any_lane(used):
            v[at.DUAL, index(where(used, v[at.MEMBER, i], real(n + m)))] = v[at.PRICE, i]


def price_unexplained(w: Workspace) -> None:
    """Add to the prices those of what DUAL leaves unexplained of the gradient."""
    n, v, J = w.n, w.vectors, w.factor
    _find_excess(w)
    multiply(J, 0, n, n, v, at.SUM, at.WEIGHT, 0)
    for i in range(n):
        v[at.PRICE, i] = where(v[at.USED, i] != ZERO, v[at.PRICE, i], ZERO) - v[at.WEIGHT, i]


def prepare_certificates(w: Workspace, frozen: int, refined: bool) -> None:
    """Refine and tidy x, tidy the ray, and put the multipliers into DUAL."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    noise = ZERO if refined else real(PLAIN_NOISE_GAIN) * s[at.NOISE]
    if not refined:
        correct(w, at.VALUE, ONE)
    zero_below(v, at.VALUE, n, noise * s[at.REACH])
    zero_below(v, at.RAY, n, noise)
    for j in range(n):
        inside = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], v[at.VALUE, j]))
        v[at.VALUE, j] = where(v[at.SIDE, j] != ZERO, bound_at(v, j, v[at.SIDE, j]), inside)
    if refined:
        refine_prices(w)
    else:
        # One step of refinement, which also prices the frozen slots.
        fill(v, at.PRICE, 0, frozen, ZERO)
        spread_prices(w, frozen)
        price_unexplained(w)
    _tidy_prices(w, noise)
    spread_prices(w, 0)
    if refined:
        sharpen(w, s[at.STATUS] == real(OPTIMAL))
    if any_lane(s[at.STATUS] == real(INFEASIBLE)):
        for k in range(n + m):
            v[at.DUAL, k] = where(s[at.CROSSED] != ZERO, ZERO, v[at.DUAL, k] + v[at.VIOLATED, k])


def _tidy_prices(w: Workspace, noise: Real) -> None:
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    threshold = noise * s[at.GRADIENT_SIZE]
    for i in range(n):
        price = v[at.PRICE, i]
        negligible = (v[at.USED, i] != ZERO) & (price * price < threshold * s[at.GRADIENT_SIZE])
        if any_lane(negligible):
            negligible = negligible & (price * price < threshold * threshold * factor.row_length2(J, n, i))
        v[at.PRICE, i] = where(negligible | (v[at.SIGN, i] * price < ZERO), ZERO, price)
