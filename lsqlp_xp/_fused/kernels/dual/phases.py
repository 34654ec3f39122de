"""From a basis to a claim: make its multipliers feasible, iterate, and end at a vertex."""

from typing import Any

from ...._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ...._methods.lp.dual.phases import pass_budget
from ..core import layout as at
from ..core.dense import copy
from ..core.lanes import any_lane, index, interrupted, larger, no, real, smaller, where
from ..core.values import INFINITY, ONE, ZERO, Mask
from ..core.workspace import Workspace
from . import layout as on
from .basis import fetch_row, solve_for_column
from .iteration import pivot, rest, step
from .refine import find_basic_values, find_duals, refine_basic_values


def run_phases(w: Workspace, refined: bool, vertex: bool, priced: bool, stop: Any) -> None:
    """From the multipliers in DUAL, which are final for this basis if `priced`.

    Leaves the certificates in VALUE, DUAL and RAY.
    """
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    seeking = (s[at.STATUS] == real(RUNNING)) & _points_at_no_bound(w)
    has_ray = ONE < ZERO
    if any_lane(seeking):
        before, status = s[at.NIT], s[at.STATUS]
        s[at.STATUS] = where(seeking, status, real(on.WAITING))
        _iterate(w, seeking, refined, stop)
        s[at.PHASE1_COUNT] += s[at.NIT] - before
        failure = where(s[at.STATUS] == real(LIMIT), real(LIMIT), real(NUMERICAL))
        s[at.STATUS] = where(seeking & (s[at.STATUS] != real(OPTIMAL)), failure, status)
        find_duals(w, refined)
        has_ray = seeking & _points_at_no_bound(w)
        if any_lane(has_ray):
            refine_basic_values(w, True, False)
            copy(v, at.VALUE, at.RAY, n)
    _iterate(w, ONE < ZERO, refined, stop)
    if vertex:
        _push_to_vertex(w, stop)
    refine_basic_values(w, refined, True)
    if not priced or any_lane((s[at.NIT] > ZERO) | (s[at.STATUS] != real(OPTIMAL))):
        find_duals(w, refined)
    copy(v, at.VALUE, on.START, n + m)
    s[at.STATUS] = where(has_ray & (s[at.STATUS] == real(OPTIMAL)), real(UNBOUNDED), s[at.STATUS])
    infeasible, crossed = s[at.STATUS] == real(INFEASIBLE), s[at.CROSSED] != ZERO
    for k in range(n + m):
        dual, value = v[at.DUAL, k], v[at.VALUE, k]
        held = where(dual > ZERO, v[at.LOWER, k], v[at.UPPER, k])
        kept = (value == held) | (infeasible & (abs(held) < INFINITY))
        v[at.DUAL, k] = where(kept & no(crossed), dual, ZERO)
        v[at.VALUE, k] = larger(v[at.LOWER, k], smaller(v[at.UPPER, k], value))


def _points_at_no_bound(w: Workspace) -> Mask:
    v, found = w.vectors, ONE < ZERO
    for k in range(w.n + w.m):
        found = found | ((v[at.DUAL, k] > ZERO) & (v[at.LOWER, k] == -INFINITY))
        found = found | ((v[at.DUAL, k] < ZERO) & (v[at.UPPER, k] == INFINITY))
    return found


def _iterate(w: Workspace, phase1: Mask, refined: bool, stop: Any) -> None:
    s = w.scalars
    _place(w, phase1)
    find_basic_values(w)
    s[at.STALLS] = ZERO
    for _ in range(pass_budget(w.m)):
        if interrupted(stop) or not any_lane(s[at.STATUS] == real(RUNNING)):
            return
        step(w, refined)


def _place(w: Workspace, phase1: Mask) -> None:
    """Set the phase's bounds, and put each constraint at the one that its multiplier points at."""
    v, any_phase1 = w.vectors, any_lane(phase1)
    for k in range(w.n + w.m):
        low, high, start, dual = v[at.LOWER, k], v[at.UPPER, k], v[on.START, k], v[at.DUAL, k]
        if any_phase1:
            unit = ONE / where(v[on.SIZE, k] > ZERO, v[on.SIZE, k], ONE)
            low = where(phase1, where(low == -INFINITY, -unit, ZERO), low)
            high = where(phase1, where(high == INFINITY, unit, ZERO), high)
            start = where(phase1, ZERO, start)
        bound = where(dual > ZERO, low, high)
        pointing = (dual != ZERO) & (abs(bound) < INFINITY)
        value, basic = where(pointing, bound, larger(low, smaller(high, start))), v[on.BASIC, k] != ZERO
        v[on.WORK_LOWER, k] = low
        v[on.WORK_UPPER, k] = high
        v[at.VALUE, k] = value
        v[at.DUAL, k] = where(pointing, dual, ZERO)
        v[on.RISE, k], v[on.FALL, k] = where(basic, ZERO, high - value), where(basic, ZERO, value - low)
    for i in range(w.m):
        member = index(v[at.MEMBER, i])
        v[on.BASIC_LOWER, i], v[on.BASIC_UPPER, i] = v[on.WORK_LOWER, member], v[on.WORK_UPPER, member]


def _push_to_vertex(w: Workspace, stop: Any) -> None:
    """Move each constraint that rests between its bounds until it, or a basic one, reaches a bound."""
    v, s = w.vectors, w.scalars
    for k in range(w.n + w.m):
        loose = (s[at.STATUS] == real(OPTIMAL)) & (v[on.RISE, k] > ZERO) & (v[on.FALL, k] > ZERO)
        if not any_lane(loose) or interrupted(stop):
            continue
        solve_for_column(w, real(k), loose)
        rising = v[on.RISE, k] <= v[on.FALL, k]
        change = where(rising, v[on.RISE, k], -v[on.FALL, k])
        target = where(rising, v[on.WORK_UPPER, k], v[on.WORK_LOWER, k])
        slot, least = -ONE, s[at.DEPENDENT] * v[on.SIZE, k]
        for i in range(w.m):
            rate, value = v[on.COLUMN, i], v[on.BASIC_VALUE, i]
            low, high = v[on.BASIC_LOWER, i], v[on.BASIC_UPPER, i]
            nearest = where(value - low <= high - value, low, high)
            reaching = (value - nearest) / rate
            sooner = (rate * rate > least * least * v[on.LENGTH2, i]) & (abs(reaching) < abs(change))
            slot, change = where(sooner, real(i), slot), where(sooner, reaching, change)
            target = where(sooner, nearest, target)
        moving = loose & (abs(change) < INFINITY)
        if w.m:
            place = larger(slot, ZERO)
            fetch_row(w, place)
            pivot(w, place, real(k), where(moving, change, ZERO), target, moving & (slot >= ZERO))
        rest(w, real(k), target, moving & (slot < ZERO))
