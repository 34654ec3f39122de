"""The line search of the dual: pass breakpoints while the objective still rises."""

import math
from typing import NamedTuple

from ...._arrays.ops import Array, gather, masked, namespace, needed, pick
from .basis import Data


class Block(NamedTuple):
    entering: Array  # (B,)
    step: Array  # (B,) inf if nothing ends it
    passed: Array  # (B, n + m) bool: the constraints that go to their other bounds


def line_search(
    data: Data,
    duals: Array,
    rates: Array,
    room: Array,
    free: Array,
    slope: Array,
    least_pivot: Array,
    tie: Array,
) -> Block:
    """`room` (B, n + m) is how far each constraint could move against its rate, if it is `free` to.

    The last three are (B,). Each breakpoint passed takes its rate times its room from the `slope`. Among
    those within `tie` of the turning point, the largest pivot enters.
    """
    xp, speed = namespace(rates), abs(rates)
    pivots = speed * data.per_size
    ahead = free & (room > 0) & (pivots > least_pivot[:, None])
    ratios = xp.where(ahead, xp.maximum(-duals / rates, 0.0 * slope[:, None]), math.inf)
    first = xp.argmin(ratios, axis=1)
    turn = pick(ratios, first)
    if needed((turn < math.inf) & (pick(speed, first) * pick(room, first) < slope)):
        order = xp.argsort(ratios, axis=1, stable=False)
        lost = xp.cumulative_sum(gather(xp.where(ahead, speed * room, 0.0), order), axis=1)
        turning = pick(order, xp.argmax(xp.astype(lost >= slope[:, None], xp.int8), axis=1))
        turn = xp.where(lost[:, -1] >= slope, pick(ratios, turning), math.inf)
    passed = ratios < turn[:, None]
    ratios = xp.where(passed, math.inf, ratios) if needed(passed) else ratios
    spreads = tie[:, None] / (pivots + xp.finfo(pivots.dtype).smallest_normal)
    limit = xp.min(ratios + spreads, axis=1, keepdims=True)
    entering = xp.argmax(masked(pivots * data.preference, ratios <= limit), axis=1)
    return Block(entering, xp.where(turn < math.inf, pick(ratios, entering), math.inf), passed)
