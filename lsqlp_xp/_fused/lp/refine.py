"""The refined passes: refine the point, the prices and the direction, and zero what is only rounding."""

from ..._numerics.refinement import LEVELS, ROUNDS
from .. import factor
from ..dense import accumulate, accumulate_magnitudes, copy, fill, multiply, multiply_magnitudes
from ..lanes import ONE, ZERO, Mask, Real, Table, any_lane, index, larger, no, real, smaller, sqrt, where
from . import layout as at
from . import matrix
from .allowances import allowance, cost_underflow, dual_share, magnitudes_of
from .duality_gap import is_blurred
from .start import bound_at, by_slot, correct, correct_accurately, renew_gradient, violation
from .workspace import Workspace


def zero_below(v: Table, vector: int, n: int, threshold: Real) -> None:
    for j in range(n):
        v[vector, j] = where(abs(v[vector, j]) <= threshold, ZERO, v[vector, j])


def largest(v: Table, vector: int, n: int) -> Real:
    top = ZERO
    for j in range(n):
        top = larger(top, abs(v[vector, j]))
    return top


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
    copy(v, at.VALUE, at.ROOM, n)
    for _ in range(ROUNDS):
        correct_accurately(w, at.SIDE)
    _drop_rounding(w, at.VALUE, ONE, largest(v, at.VALUE, n), ONE < ZERO, at.SLACK_ERROR)
    for j in range(n):
        inside = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], v[at.VALUE, j]))
        v[at.VALUE, j] = where(blurred, inside, v[at.ROOM, j])


def refine_direction(w: Workspace) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    zero_below(v, at.RATE, n, s[at.NOISE])
    refine_vector(w, at.RATE, ZERO, ONE, ONE < ZERO, at.RATE_ERROR)
    for k in range(n + m):
        v[at.RATE_ERROR, k] = smaller(v[at.RATE_ERROR, k], s[at.MARGIN] * s[at.FINE] * v[at.TERMS, k])


def refine_prices(w: Workspace) -> None:
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    multiply(J, 0, n, n, v, factor.GRADIENT, factor.PRICE, 0)
    for _ in range(ROUNDS):
        spread_prices(w, 0)
        price_unexplained(w)
    _sum_dual_terms(w)
    top = largest(v, at.TERMS, n)
    multiply_magnitudes(J, 0, n, n, v, at.TERMS, factor.WEIGHT, 0)
    limit = s[at.PIVOT] * top
    for i in range(n):
        v[factor.LENGTH2, i] = factor.row_length2(J, n, i)
        error = s[at.NOISE] * v[factor.WEIGHT, i] + s[at.FLOOR] * top * sqrt(v[factor.LENGTH2, i])
        v[factor.PRICE, i] = where(abs(v[factor.PRICE, i]) <= error, ZERO, v[factor.PRICE, i])
    for _ in range(LEVELS):
        for i in range(n):
            limit = where((v[factor.USED, i] != ZERO) | (v[factor.PRICE, i] == ZERO), limit, ZERO)
        if not any_lane(limit > ZERO):
            return
        limit = _recover_small_prices(w, limit)


def _recover_small_prices(w: Workspace, limit: Real) -> Real:
    """One level of `with_small_prices`. Returns the next one's limit."""
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    spread_prices(w, 0)
    _sum_dual_terms(w)
    _find_excess(w)
    for j in range(n):
        allowed = s[at.MARGIN] * (s[at.FINE] * v[at.TERMS, j] + cost_underflow(v, s, j))
        v[at.SUM, j] = where(abs(v[at.SUM, j]) > allowed, v[at.SUM, j], ZERO)
    limit, lost = _next_limit(largest(v, at.SUM, n), limit), ONE < ZERO
    if not any_lane(limit > ZERO):
        return limit
    for j in range(n):
        excess, held = where(limit > ZERO, v[at.SUM, j], ZERO), v[at.SIDE, j] != ZERO
        v[at.DUAL, j] -= where(held, excess, ZERO)
        v[at.SUM, j] = where(held, ZERO, excess)
        lost = lost | ((v[at.COST, j] != ZERO) & (abs(v[at.SUM, j]) > dual_share(s) * v[at.TERMS, j]))
    rounding = s[at.TIE] * largest(v, at.SUM, n)
    by_slot(w, at.DUAL, factor.COORDINATE)
    multiply(J, 0, n, n, v, at.SUM, factor.WEIGHT, 0)
    for i in range(n):
        used = v[factor.USED, i] != ZERO
        price = where(used, v[factor.COORDINATE, i], v[factor.PRICE, i])
        price -= where(used | (lost & (s[at.PHASE1] == ZERO)), v[factor.WEIGHT, i], ZERO)
        v[factor.PRICE, i] = where(abs(price) <= rounding * sqrt(v[factor.LENGTH2, i]), ZERO, price)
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
        w.vectors[at.SUM, j] = w.vectors[at.DUAL, j] - w.vectors[factor.GRADIENT, j]
    matrix.accumulate(w, at.DUAL, at.SUM)


def spread_prices(w: Workspace, first: int) -> None:
    """DUAL gets the prices of the used slots from `first` on, and zero elsewhere."""
    n, m, v = w.n, w.m, w.vectors
    fill(v, at.DUAL, 0, n + m, ZERO)
    for i in range(first, n):
        used = v[factor.USED, i] != ZERO
        if any_lane(used):
            v[at.DUAL, index(where(used, v[at.MEMBER, i], real(n + m)))] = v[factor.PRICE, i]


def price_unexplained(w: Workspace) -> None:
    """Add to the prices those of what DUAL leaves unexplained of the gradient."""
    n, v, J = w.n, w.vectors, w.factor
    _find_excess(w)
    multiply(J, 0, n, n, v, at.SUM, factor.WEIGHT, 0)
    for i in range(n):
        v[factor.PRICE, i] = where(v[factor.USED, i] != ZERO, v[factor.PRICE, i], ZERO) - v[factor.WEIGHT, i]


def refine_vector(w: Workspace, vector: int, at_bounds: Real, size: Real, fine: Mask, errors: int) -> None:
    """Refine `vector`. Leaves its values' error bounds in `errors`, and their terms' sums in TERMS."""
    copy(w.vectors, vector, errors, w.n)
    for _ in range(ROUNDS):
        correct(w, vector, at_bounds)
    _drop_rounding(w, vector, at_bounds, size, fine, errors)


def _drop_rounding(w: Workspace, vector: int, at_bounds: Real, size: Real, fine: Mask, errors: int) -> None:
    """Entries within their error bounds of zero, or of a bound, go there. `fine` lanes get `errors` back."""
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    magnitudes_of(w, vector, at.TERMS)
    by_slot(w, at.TERMS, factor.WEIGHT)
    accumulate_magnitudes(J, 0, n, n, v, factor.WEIGHT, 0, at.TERMS)
    for j in range(n):
        error = where(fine, s[at.TIE] * s[at.REACH], s[at.NOISE] * v[at.TERMS, j] + s[at.FLOOR] * size)
        x = where(fine, v[errors, j], v[vector, j])
        x = where(abs(x) <= error, ZERO, x)
        clipped = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], x))
        x = where((at_bounds != ZERO) & (abs(clipped - x) <= error), clipped, x)
        free = v[at.SIDE, j] == ZERO
        v[vector, j] = where(free, x, at_bounds * bound_at(v, j, v[at.SIDE, j]))
        v[errors, j] = where(free, error, ZERO)
    magnitudes_of(w, errors, errors)
    _recover_small_entries(w, vector, at_bounds, s[at.PIVOT] * size)


def _recover_small_entries(w: Workspace, vector: int, at_bounds: Real, limit: Real) -> None:
    """As `with_small_entries`. Leaves the rows' values in `vector`, and their terms' sums in TERMS."""
    n, m, v, s, J = w.n, w.m, w.vectors, w.scalars, w.factor
    for levels_left in range(LEVELS, -1, -1):
        matrix.multiply(w, vector, 0, m)
        magnitudes_of(w, vector, at.TERMS)
        changing = ONE < ZERO
        for k in range(n + m):
            shortfall = at_bounds * bound_at(v, k, v[at.SIDE, k]) - v[vector, k]
            allowed = s[at.MARGIN] * allowance(v, s, k, v[at.TERMS, k])
            missed = (v[at.SIDE, k] != ZERO) & (abs(shortfall) > allowed)
            v[at.SUM, k], changing = where(missed, shortfall, ZERO), changing | missed
        if levels_left == 0 or not any_lane(changing & (limit > ZERO)):
            return
        by_slot(w, at.SUM, factor.WEIGHT)
        fill(v, at.SUM, 0, n, ZERO)
        accumulate(J, 0, n, n, v, factor.WEIGHT, 0, at.SUM)
        size = largest(v, at.SUM, n)
        limit = _next_limit(size, limit)
        for j in range(n):
            x = v[vector, j] + v[at.SUM, j]
            x = where(abs(x) <= s[at.TIE] * size, ZERO, x)
            v[vector, j] = where((v[at.SIDE, j] == ZERO) & (limit > ZERO), x, v[vector, j])


def _next_limit(size: Real, limit: Real) -> Real:
    return where(size < limit, real(0.5) * size, ZERO)
