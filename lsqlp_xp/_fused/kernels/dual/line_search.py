"""The line search of the dual: pass breakpoints while the objective still rises."""

from ..core import layout as at
from ..core.lanes import any_lane, larger, real, smaller, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on

# More breakpoints can only bring the turn nearer. So many columns are searched in growing stretches, and the
# turn among those seen so far keeps most of the next stretch off the list.
_FIRST_STRETCH, _GROWTH = 512, 4


def line_search(
    w: Workspace, slope: Real, length: Real, moving: Mask, tie: Real
) -> tuple[Real, Real, Real, int]:
    """For the direction in RATE, from a row of this `length`.

    Returns the entering constraint, the step (infinite if nothing ends it), the ratio before which
    breakpoints are passed, and how many are listed.
    """
    v, s = w.vectors, w.scalars
    least_pivot = where(moving, s[at.PIVOT] * length, INFINITY)
    start, end, count, turn, limit = 0, _FIRST_STRETCH, 0, INFINITY, INFINITY
    while start < w.n + w.m:
        count = _drop_beyond(w, count, limit)
        count = _list_breakpoints(w, start, min(end, w.n + w.m), count, slope, least_pivot, tie, limit)
        turn, limit, start, end = _turning_point(w, count, slope), INFINITY, end, _GROWTH * end
        for place in range(count):
            ratio = v[on.RATIO, place]
            limit = smaller(where(ratio >= turn, ratio + tie * v[on.SPREAD, place], INFINITY), limit)
    entering, step, best = ZERO, INFINITY, INFINITY
    for place in range(count):
        ratio, owner = v[on.RATIO, place], v[on.OWNER, place]
        tied = (ratio >= turn) & (ratio <= limit) & (ratio < INFINITY)
        spread = where(tied, v[on.SPREAD, place] * (ONE + s[at.PREFERENCE] * owner), INFINITY)
        better = spread < best
        entering = where(better, owner, entering)
        step = where(better, ratio, step)
        best = smaller(spread, best)
    return entering, step, turn, count


def _list_breakpoints(
    w: Workspace, start: int, end: int, count: int, slope: Real, least_pivot: Real, tie: Real, limit: Real
) -> int:
    """Add those of these constraints that lie within `limit`, and before any that ends the rise by itself."""
    v = w.vectors
    for k in range(start, end):
        rate = v[at.RATE, k]
        speed, rising = abs(rate), rate < ZERO
        room = where(rising, v[on.RISE, k], v[on.FALL, k])
        slack = where(rising, v[at.DUAL, k], -v[at.DUAL, k])
        ahead = (room > ZERO) & (speed > least_pivot * v[on.SIZE, k]) & (slack <= limit * speed)
        if any_lane(ahead):
            per_speed, loss = ONE / speed, where(ahead, speed * room, ZERO)
            ratio, spread = where(ahead, larger(slack, ZERO) * per_speed, INFINITY), v[on.SIZE, k] * per_speed
            limit = where(ahead & (loss >= slope), smaller(limit, ratio + tie * spread), limit)
            v[on.OWNER, count], v[on.RATIO, count], v[on.LOSS, count] = real(k), ratio, loss
            v[on.SPREAD, count] = spread
            count += 1
    return count


def _drop_beyond(w: Workspace, count: int, limit: Real) -> int:
    v, kept = w.vectors, 0
    for place in range(count):
        ratio = v[on.RATIO, place]
        for vector in range(on.OWNER, on.SPREAD + 1):
            v[vector, kept] = v[vector, place]
        kept += 1 if any_lane((ratio <= limit) & (ratio < INFINITY)) else 0
    return kept


def _turning_point(w: Workspace, count: int, slope: Real) -> Real:
    """The least ratio at which the losses reach the slope, by the Illinois variant of regula falsi."""
    v = w.vectors
    low, last, wall, total = INFINITY, ZERO, INFINITY, ZERO
    for place in range(count):
        ratio, loss = v[on.RATIO, place], v[on.LOSS, place]
        low, last = smaller(low, ratio), larger(where(ratio < INFINITY, ratio, ZERO), last)
        wall, total = smaller(where(loss >= slope, ratio, INFINITY), wall), total + loss
    low, high = where(total >= slope, low, INFINITY), smaller(wall, last)
    short, over, rose = slope, total - slope, ONE < ZERO
    while any_lane(low < high):
        middle = low + where(over < INFINITY, short / (short + over), real(0.5)) * (high - low)
        middle = where((middle >= low) & (middle < high), middle, low)
        lost, below, above = ZERO, ZERO, INFINITY
        for place in range(count):
            ratio = v[on.RATIO, place]
            passed = ratio <= middle
            lost += where(passed, v[on.LOSS, place], ZERO)
            below = larger(where(passed, ratio, ZERO), below)
            above = smaller(where(passed, INFINITY, ratio), above)
        searching, rising = low < high, lost < slope
        low, high = where(searching & rising, above, low), where(searching & (lost >= slope), below, high)
        # An end that stays twice counts for less, so that the next point falls beyond the turn.
        short = where(rising, slope - lost, where(rose, short, real(0.5) * short))
        over, rose = where(rising, where(rose, real(0.5) * over, over), lost - slope), rising
        # A NaN must not keep a lane searching.
        high = where(lost == lost, high, low)
    return low
