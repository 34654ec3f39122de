"""One pass of the basic iteration."""

from ...._data.status import LIMIT, NUMERICAL, RUNNING, UNBOUNDED
from ...._data.tolerances import LEAK_GAIN
from ...._methods.lp.dax.iteration import MAX_RELAPSES
from ...._methods.lp.dax.state import DRIFTED
from ..core import factor, matrix
from ..core import layout as at
from ..core.dense import fill, inner
from ..core.lanes import any_lane, index, larger, no, one_if, real, reciprocal_if, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from .dead_point import leave_dead_point
from .line_search import gap_of, line_search, tie_of
from .refine import refine_direction, refine_prices, settle
from .start import record_member, renew_gradient


def step(w: Workspace, live: at.Live, refined: bool) -> None:
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    running = s[at.STATUS] == real(RUNNING)
    s[at.BOUNDED] = where(running, s[at.BOUNDED], ZERO)
    if refined:
        settle(w, running)
        refine_prices(w)

    # Step 1: the last change of the factor left the multipliers and the residual's coordinates in PRICE.
    low = factor.first_free(n, v)
    residual = _tiny_residual(w, low) if refined else sqrt(factor.free_length2(n, v, low, at.PRICE))
    slope = ZERO if refined else s[at.SLOPE] * s[at.GRADIENT_SIZE]
    dead = running & (residual <= slope)

    # Step 2: at a vertex the drop waits for the line search, so that one pass over the factor does both.
    slot = ZERO
    dropping = exchanging = ONE < ZERO
    if any_lane(dead | (s[at.BOUNDED] != ZERO)):
        slot, single, shrinking = leave_dead_point(w, live[0], dead, slope)
        dropping = single | shrinking
        if not refined:
            exchanging = single & _at_vertex(w, low)
    descending = running & no(dead | dropping)
    if not any_lane(descending | dropping):
        return
    fill(v, at.RATE, 0, n, ZERO)
    if any_lane(dropping):
        _release(w, slot, dropping, exchanging)
    factor.add_free_rows(J, n, v, low, at.PRICE, -reciprocal_if(descending, residual), at.RATE)

    # Step 3.
    constraint, rate, adding = _move(w, live, refined, descending | exchanging)
    _load_normal(w, constraint, adding, dropping)
    squared = factor.measure(J, n, v, low)
    slot = factor.change(J, n, v, live[0], low, squared, adding, dropping, slot)
    _admit(w, slot, constraint, rate, adding, residual)


def _tiny_residual(w: Workspace, low: int) -> Real:
    """The residual's length, also where the squares of its coordinates would underflow."""
    n, v = w.n, w.vectors
    top = ZERO
    for i in range(low, n):
        top = larger(top, where(v[at.USED, i] == ZERO, abs(v[at.PRICE, i]), ZERO))
    scale = reciprocal_if(top > ZERO, top)
    for i in range(low, n):
        v[at.WEIGHT, i] = scale * v[at.PRICE, i]
    return top * sqrt(factor.free_length2(n, v, low, at.WEIGHT))


def _at_vertex(w: Workspace, low: int) -> Mask:
    n, v = w.n, w.vectors
    full = ZERO < ONE
    for i in range(low, n):
        full = full & (v[at.USED, i] != ZERO)
    return full


def _release(w: Workspace, slot: Real, dropping: Mask, exchanging: Mask) -> None:
    """Fetch the leaving row. By Theorem 3 it is the direction after a single drop."""
    n, m, v, J = w.n, w.m, w.vectors, w.factor
    place = index(slot)
    scale = reciprocal_if(dropping, sqrt(v[at.LENGTH2, place]))
    sign = where(exchanging, v[at.SIGN, place], ZERO)
    for j in range(n):
        entry = scale * J[place, j]
        v[at.LEAVING, j], v[at.RATE, j] = entry, sign * entry
    v[at.SIDE, index(where(dropping, v[at.MEMBER, place], real(n + m)))] = ZERO


def _move(w: Workspace, live: at.Live, refined: bool, moving: Mask) -> tuple[Real, Real, Mask]:
    """Search along the direction and step. Returns the constraint met, its rate, and where to add it."""
    n, v, s = w.n, w.vectors, w.scalars
    if not any_lane(moving):
        return ZERO, ZERO, moving
    if refined:
        refine_direction(w)
    else:
        matrix.multiply(w, at.RATE, live[1], live[2])
    length, constraint, rate, blocked, stalled, leak = line_search(w, refined)

    endless = moving & no(length < INFINITY)
    drifted = leak > s[at.DRIFT]
    if not refined:
        drifted = drifted | (blocked & (abs(rate) < real(LEAK_GAIN) * leak))
    status = where(moving & (s[at.NIT] >= s[at.MAXITER]), real(LIMIT), s[at.STATUS])
    status = where(endless, where(s[at.PHASE1] != ZERO, real(NUMERICAL), real(UNBOUNDED)), status)
    status = where(moving & (s[at.RELAPSES] > real(MAX_RELAPSES)), real(NUMERICAL), status)
    s[at.STATUS] = where(moving & drifted, real(DRIFTED), status)
    if any_lane(endless):
        for j in range(n):
            v[at.RAY, j] = where(endless, v[at.RATE, j], v[at.RAY, j])

    moving = moving & (s[at.STATUS] == real(RUNNING))
    major = moving & no(stalled & (s[at.BOUNDED] != ZERO))
    s[at.NIT] += one_if(major)
    s[at.PHASE1_COUNT] += where(major, s[at.PHASE1], ZERO)
    s[at.STALLS] = where(moving & no(stalled), ZERO, s[at.STALLS] + one_if(moving))
    s[at.BOUNDED] = where(major, ZERO, s[at.BOUNDED])
    _advance(w, live[0], refined, length, moving, where(moving & blocked, constraint, -ONE))
    return constraint, rate, moving & blocked


def _advance(w: Workspace, frozen: int, refined: bool, length: Real, moving: Mask, entering: Real) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    reach = s[at.REACH]
    for j in range(n):
        x = v[at.VALUE, j] = where(moving, v[at.VALUE, j] + length * v[at.RATE, j], v[at.VALUE, j])
        reach = larger(reach, abs(x))
    for k in range(n, n + m):
        v[at.VALUE, k] = where(moving, v[at.VALUE, k] + length * v[at.RATE, k], v[at.VALUE, k])
    if any_lane(moving & (s[at.PHASE1] != ZERO)):
        position = ZERO
        for k in range(n + m):
            mended = (moving & (v[at.VIOLATED, k] != ZERO)) & (gap_of(v, k) <= tie_of(v, s, k, refined))
            v[at.VIOLATED, k] = where(mended | (entering == position), ZERO, v[at.VIOLATED, k])
            position += ONE
        renew_gradient(w, frozen)
    s[at.REACH] = where(moving & (length > ZERO), length, s[at.REACH]) if refined else reach


def _load_normal(w: Workspace, constraint: Real, adding: Mask, dropping: Mask) -> None:
    n, v = w.n, w.vectors
    matrix.load_normal(w, constraint, adding, at.NORMAL)
    leaving = dropping & no(adding)
    if any_lane(leaving):
        for j in range(n):
            v[at.NORMAL, j] = where(leaving, v[at.LEAVING, j], v[at.NORMAL, j])


def _admit(w: Workspace, slot: Real, constraint: Real, rate: Real, adding: Mask, residual: Real) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    place = index(where(adding, constraint, real(n + m)))
    side = where(adding, where(rate < ZERO, ONE, -ONE), ZERO)
    v[at.SIDE, place] = side
    record_member(w, slot, constraint, where(v[at.LOWER, place] == v[at.UPPER, place], ZERO, side))
    bounded = adding & (s[at.BOUNDED] != ZERO)
    if any_lane(bounded):
        # (5.2): the best multiplier for the new constraint with the others held.
        multiplier = abs(rate) * residual / inner(v, at.NORMAL, at.NORMAL, n)
        v[at.Y, index(where(bounded, slot, real(n + m)))] = multiplier
