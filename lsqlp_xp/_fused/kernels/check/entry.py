"""The last check, for one problem in each lane. Every test is written so that NaN fails it."""

from typing import Any

from ...._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from ...._data.tolerances import FAR, NO_BOUND
from ..core.frame import LANES, given_at, integers_at, problems_from, table_at
from ..core.lanes import any_lane, larger, no, real, smaller, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Batch, Index, Mask, Real
from . import layout as at
from .layout import Claims, Data, Workspace
from .objective import curved_part
from .rows import clear_sums, read_row
from .strict import Doubts, are_slight, for_an_lp, with_row, with_variable
from .vanishing import find_floors, row_floor


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """It ignores `stop`, since no claim may leave unchecked."""
    w = Workspace(sizes[1], sizes[2], sizes[at.FORM], table_at(arrays, 0), sizes, settings)
    data = Data(
        c=given_at(arrays, 1),
        offset=given_at(arrays, 2),
        A=given_at(arrays, 3),
        row_lower=given_at(arrays, 4),
        row_upper=given_at(arrays, 5),
        lower=given_at(arrays, 6),
        upper=given_at(arrays, 7),
        E=given_at(arrays, 8),
        f=given_at(arrays, 9),
        norms=given_at(arrays, 10),
    )
    claims = Claims(
        fun=given_at(arrays, 11),
        x=given_at(arrays, 12),
        bound_duals=given_at(arrays, 13),
        row_duals=given_at(arrays, 14),
        ray=given_at(arrays, 15),
        farkas=given_at(arrays, 16),
        status=integers_at(arrays, 17),
        convexified=integers_at(arrays, 18),
    )
    status = integers_at(arrays, 19)
    for first in range(0, sizes[0], LANES):
        problems = problems_from(first, sizes[0])
        status[problems] = _checked_status(w, data, claims, problems)


def _checked_status(w: Workspace, data: Data, claims: Claims, problems: Index) -> Real:
    """The claimed status, or NUMERICAL in place of one that the data do not bear out."""
    status = claims.status[problems]
    optimal, infeasible = status == real(OPTIMAL), status == real(INFEASIBLE)
    unbounded = status == real(UNBOUNDED)
    sound = feasible = least = ONE < ZERO
    # Few answers need the floors for vanishing terms, so only a second pass has them.
    for has_floors in range(2 if w.form == at.QUADRATIC or (w.form == at.SQUARES and w.m > 0) else 1):
        if has_floors:
            find_floors(w, data, problems)
        sound, feasible, least = _judge_point(w, data, claims, problems, status, has_floors > 0)
        if not any_lane(((optimal | unbounded) & no(feasible)) | (optimal & no(least))):
            break
    passed = optimal & feasible & least
    if w.form <= at.QUADRATIC and any_lane(unbounded):
        passed = passed | (unbounded & feasible & _ray_holds(w, data, claims, problems))
    if any_lane(infeasible):
        passed = passed | (infeasible & _farkas_holds(w, data, claims, problems))
    return where((optimal | infeasible | unbounded) & no(passed & sound), real(NUMERICAL), status)


def _judge_point(
    w: Workspace, data: Data, claims: Claims, problems: Index, status: Real, has_floors: bool
) -> tuple[Mask, Mask, Mask]:
    """Whether the data have no bad value, whether x is feasible, and whether it is proved the least."""
    n, v, pattern = w.n, w.vectors, w.sizes[at.ROW_PATTERN]
    loose, underflow = real(w.settings[at.LOOSE]), real(w.settings[at.UNDERFLOW])
    sense = real(w.settings[at.SENSE])
    optimal, infeasible = status == real(OPTIMAL), status == real(INFEASIBLE)
    linear = linear_terms = top_cost = extent = ZERO
    for j in range(n):
        x = v[at.POINT, j] = where(infeasible, ZERO, claims.x[problems, j])
        cost = v[at.COST, j] = data.c[problems, j]
        linear, linear_terms = linear + cost * x, linear_terms + abs(cost * x)
        top_cost, extent = larger(abs(cost), top_cost), larger(abs(x), extent)
    fun, offset = where(optimal, claims.fun[problems], ZERO), data.offset[problems]
    ridge = real(w.settings[at.RIDGE]) * claims.convexified[problems]
    curved, curved_terms, factor = curved_part(w, data, problems, fun, ridge)
    fun_terms = abs(offset) + linear_terms + curved_terms
    least = abs(fun - offset - linear - curved) <= loose * fun_terms + underflow
    sound, feasible = fun_terms + abs(curved) < INFINITY, ZERO < ONE

    is_strict, doubts = w.settings[at.GAP] > 0, Doubts(ZERO, ZERO, ZERO, ZERO, abs(fun), ZERO, ZERO, INFINITY)
    clear_sums(w)
    top_dual = ZERO
    for i in range(w.m):
        dual = where(optimal, sense * claims.row_duals[problems, i], ZERO)
        value, terms = read_row(w, data.A, problems, i, pattern, at.POINT, dual, False)
        low, high = _bounds(data.row_lower, data.row_upper, problems, i)
        floor = row_floor(w, data, problems, i) if has_floors else ZERO
        numbers, within, tight = _judge_constraint(w, value, terms, floor, dual, low, high)
        sound, feasible, least = sound & numbers, feasible & within, least & tight
        if is_strict:
            doubts = with_row(w, doubts, value, terms, factor, dual, low, high)
            top_dual = larger(abs(dual), top_dual)
    # `ldp` takes no infinity in f, which is its rows' lower bound.
    for i in range(w.m if w.form == at.DISTANCE else 0):
        sound = sound & (abs(data.row_lower[problems, i]) < INFINITY)

    underflow += sqrt(underflow * sqrt(underflow)) * top_cost
    for j in range(n):
        x, cost = v[at.POINT, j], sense * v[at.COST, j]
        low, high = _bounds(data.lower, data.upper, problems, j)
        dual = ZERO if w.form == at.BARE_SQUARES else sense * claims.bound_duals[problems, j]
        if w.form == at.SQUARES:
            dual = _finite_dual(w, dual, j, factor)
        residual = factor * (cost - dual - v[at.SUM, j])
        norm = data.norms[problems, j] if is_strict else ONE
        share = where(norm > ZERO, loose, real(w.settings[at.EXACT]))
        allowed = factor * (share * (abs(cost) + abs(dual) + v[at.SUM_TERMS, j]) + underflow)
        if w.form != at.LINEAR:
            residual, allowed = residual + v[at.CURVED, j], allowed + v[at.CURVED_ERROR, j]
        way = abs(x)
        if has_floors:
            is_flat = (v[at.ROOT, j] == ZERO) & (abs(residual) > allowed)
            way = where(is_flat, smaller(real(FAR) * extent, high - low), way)
            allowed += factor * v[at.DUAL_FLOOR, j]
        if w.form == at.BARE_SQUARES:
            residual = where((x == ZERO) & (residual > ZERO), ZERO, residual)
        numbers, within, tight = _judge_constraint(w, x, abs(x), ZERO, dual, low, high)
        balanced = (abs(residual) <= allowed) & (allowed < INFINITY)
        sound, feasible, least = sound & numbers, feasible & within, least & tight & balanced
        if is_strict:
            doubts = with_variable(w, doubts, j, factor, dual, residual, way, norm, low, high)
    if is_strict and w.form == at.LINEAR:
        doubts = for_an_lp(w, doubts, top_dual)
    if is_strict:
        least = least & are_slight(w, data, problems, doubts, factor, linear_terms, curved, curved_terms)
    return sound, feasible, least


def _finite_dual(w: Workspace, dual: Real, j: int, factor: Real) -> Real:
    """A fit of huge numbers has multipliers beyond the floats. Each cancels its entry of the gradient."""
    v, beyond = w.vectors, abs(dual) == INFINITY
    if not any_lane(beyond):
        return dual
    beyond = beyond & ((abs(v[at.CURVED, j]) + v[at.CURVED_ERROR, j]) / factor == INFINITY)
    v[at.CURVED, j] = where(beyond & (dual * v[at.CURVED, j] > ZERO), ZERO, v[at.CURVED, j])
    return where(beyond, where(dual > ZERO, ONE, -ONE), dual)


def _bounds(lower: Batch, upper: Batch, problems: Index, k: int) -> tuple[Real, Real]:
    low, high = lower[problems, k], upper[problems, k]
    return where(low <= real(-NO_BOUND), -INFINITY, low), where(high >= real(NO_BOUND), INFINITY, high)


def _allowance(w: Workspace, terms: Real) -> Real:
    most = real(w.settings[at.LOOSE]) * terms + real(w.settings[at.UNDERFLOW])
    return larger(real(w.settings[at.EXACT]) * terms, smaller(most, real(w.settings[at.ABSOLUTE])))


def _judge_constraint(
    w: Workspace, value: Real, terms: Real, floor: Real, dual: Real, low: Real, high: Real
) -> tuple[Mask, Mask, Mask]:
    """Whether it has no bad value, is met, and is at the bound to which its multiplier points."""
    allowed = larger(_allowance(w, terms), floor)
    return (
        (terms < INFINITY) & (abs(low) + abs(high) >= ZERO),
        (low - value <= allowed) & (value - high <= allowed) & (low <= high),
        (dual == ZERO) | (abs(value - where(dual > ZERO, low, high)) <= allowed),
    )


def _ray_holds(w: Workspace, data: Data, claims: Claims, problems: Index) -> Mask:
    v, pattern = w.vectors, w.sizes[at.ROW_PATTERN]
    holds, gain, gain_terms = ZERO < ONE, ZERO, ZERO
    for j in range(w.n):
        rate = v[at.POINT, j] = claims.ray[problems, j]
        low, high = _bounds(data.lower, data.upper, problems, j)
        holds = holds & _is_open(w, rate, abs(rate), low, high)
        term = real(w.settings[at.SENSE]) * v[at.COST, j] * rate
        gain, gain_terms = gain - term, gain_terms + abs(term)
    for i in range(w.m):
        rate, terms = read_row(w, data.A, problems, i, pattern, at.POINT, ZERO, False)
        low, high = _bounds(data.row_lower, data.row_upper, problems, i)
        holds = holds & _is_open(w, rate, terms, low, high)
    if w.form == at.QUADRATIC:
        curved_part(w, data, problems, ZERO, ZERO)
        for j in range(w.n):
            holds = holds & (abs(v[at.CURVED, j]) <= v[at.CURVED_ERROR, j])
    return holds & (gain > real(w.settings[at.MARGIN] * w.settings[at.FINE]) * gain_terms)


def _is_open(w: Workspace, rate: Real, terms: Real, low: Real, high: Real) -> Mask:
    unblocked = abs(where(rate < ZERO, low, high)) == INFINITY
    return (terms < INFINITY) & (unblocked | (abs(rate) <= real(w.settings[at.EXACT]) * terms))


def _farkas_holds(w: Workspace, data: Data, claims: Claims, problems: Index) -> Mask:
    """Bounds that cross need no multipliers."""
    n, m, v, pattern = w.n, w.m, w.vectors, w.sizes[at.ROW_PATTERN]
    exact, crossed, gain, needed = real(w.settings[at.EXACT]), ONE < ZERO, ZERO, ZERO
    clear_sums(w)
    for k in range(m + n):
        if k < m:
            multiplier, terms = claims.farkas[problems, k], ZERO
            read_row(w, data.A, problems, k, pattern, at.POINT, multiplier, False)
            low, high = _bounds(data.row_lower, data.row_upper, problems, k)
        else:
            multiplier, terms = -v[at.SUM, k - m], v[at.SUM_TERMS, k - m]
            low, high = _bounds(data.lower, data.upper, problems, k - m)
        crossed = crossed | (low > high) | (low == INFINITY) | (high == -INFINITY)
        # Rounding leaves a trace where columns cancel; it must not meet an absent or a huge bound.
        cancelled, bound = abs(multiplier) <= exact * terms, where(multiplier > ZERO, low, high)
        needed += where(cancelled & (abs(bound) * sqrt(exact) <= ONE), abs(multiplier * bound), ZERO)
        bound = where(cancelled, ZERO, bound)
        gain += multiplier * bound
        needed += real(w.settings[at.MARGIN]) * abs(multiplier) * _allowance(w, abs(bound))
        needed += real(w.settings[at.NOISE]) * terms * abs(bound)
    return crossed | ((gain > needed) & (gain < INFINITY))
