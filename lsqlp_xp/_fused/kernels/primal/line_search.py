"""Step 3: how far the direction in RATE can be followed, and which constraint ends the step."""

from ...._data.tolerances import OVERSHOOT
from ..core import layout as at
from ..core.lanes import any_lane, index, larger, no, real, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real, Table
from ..core.workspace import Workspace


def line_search(w: Workspace, refined: bool) -> tuple[Real, Real, Real, Mask, Mask, Real]:
    """Returns the step, the constraint and its rate, whether it blocks, whether it stalls, and the leak."""
    v, s = w.vectors, w.scalars
    phase1, bounded = s[at.PHASE1] != ZERO, s[at.BOUNDED] != ZERO
    limit, leak = _longest_step(w, refined, any_lane(phase1))
    constraint = _largest_pivot(w, limit)
    if any_lane(bounded):
        constraint = _most_violated_active(w, refined, bounded, constraint)
    place = index(constraint)
    room, rate = v[at.ROOM, place], v[at.RATE, place]
    stalled = room <= (v[at.SLACK_ERROR, place] if refined else s[at.TIE] * s[at.REACH])
    step = where(limit < INFINITY, where(stalled & bounded, ZERO, larger(room, ZERO) / abs(rate)), INFINITY)
    blocked = step < INFINITY
    if any_lane(phase1):
        mending = _mending_step(w, refined) * where(blocked, real(OVERSHOOT), ONE)
        blocked = blocked & no(phase1 & (mending < step))
        step = where(phase1 & no(blocked), mending, step)
    return step, constraint, rate, blocked, stalled & blocked, leak


def tie_of(v: Table, s: Table, k: int, refined: bool) -> Real:
    return v[at.SLACK_ERROR, k] if refined else s[at.TIE] * s[at.REACH]


def gap_of(v: Table, k: int) -> Real:
    """How far a violated constraint is from its bound."""
    return where(v[at.VIOLATED, k] > ZERO, v[at.LOWER, k] - v[at.VALUE, k], v[at.VALUE, k] - v[at.UPPER, k])


def _longest_step(w: Workspace, refined: bool, any_phase1: bool) -> tuple[Real, Real]:
    """The ratio test with every bound moved out by the tie; and the largest rate in the working set."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    tie, pivot = s[at.TIE] * s[at.REACH], s[at.PIVOT]
    # The best ratio is kept as a fraction, since a division costs as much as the rest of the loop.
    best_room, best_speed, leak = ONE, ZERO, ZERO
    for k in range(n + m):
        if refined:
            tie, pivot = v[at.SLACK_ERROR, k], v[at.RATE_ERROR, k]
        rate = v[at.RATE, k]
        speed, outside = abs(rate), v[at.SIDE, k] == ZERO
        leak = larger(leak, where(outside, ZERO, speed))
        moving = outside & (speed > pivot)
        if any_phase1:
            moving = moving & (v[at.VIOLATED, k] * rate >= ZERO)
        bound = where(moving, where(rate < ZERO, -v[at.LOWER, k], v[at.UPPER, k]), INFINITY)
        room = where(bound < INFINITY, bound - where(rate < ZERO, -v[at.VALUE, k], v[at.VALUE, k]), INFINITY)
        v[at.ROOM, k] = room
        better = (room + tie) * best_speed < best_room * speed
        best_room, best_speed = where(better, room + tie, best_room), where(better, speed, best_speed)
    return larger(best_room, ZERO) / best_speed, leak


def _largest_pivot(w: Workspace, limit: Real) -> Real:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    # A little further, so that rounding cannot exclude the constraint that set the limit.
    limit = limit + limit * s[at.NOISE]
    constraint, best, position = ZERO, ZERO, ZERO
    for k in range(n + m):
        speed = where(v[at.ROOM, k] < INFINITY, abs(v[at.RATE, k]), ZERO)
        score = where(v[at.ROOM, k] <= limit * speed, speed * (ONE - s[at.PREFERENCE] * position), ZERO)
        constraint, best = where(score > best, position, constraint), larger(score, best)
        position += ONE
    return constraint


def _most_violated_active(w: Workspace, refined: bool, bounded: Mask, constraint: Real) -> Real:
    """Section 5 needs the most violated of all the active constraints, however small its rate."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    best = ZERO
    for k in range(n + m):
        score = abs(v[at.RATE, k]) * (ONE - s[at.PREFERENCE] * real(k))
        better = bounded & (v[at.ROOM, k] <= tie_of(v, s, k, refined)) & (score > best)
        constraint, best = where(better, real(k), constraint), where(better, score, best)
    return constraint


def _mending_step(w: Workspace, refined: bool) -> Real:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    reach, speed2 = ZERO, ZERO
    for k in range(n + m):
        progress = where(v[at.VIOLATED, k] != ZERO, v[at.VIOLATED, k] * v[at.RATE, k], ZERO)
        mending = progress > (v[at.RATE_ERROR, k] if refined else s[at.PIVOT])
        reach += where(mending, gap_of(v, k) * progress, ZERO)
        speed2 += where(mending, progress * progress, ZERO)
    return where(speed2 > ZERO, reach / speed2, INFINITY)
