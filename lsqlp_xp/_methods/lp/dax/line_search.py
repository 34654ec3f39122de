"""Step 3, the line search."""

import math
from typing import NamedTuple

from ...._arrays.ops import Array, divide, dot, masked, namespace, needed, pick, select, sign
from ...._data.tolerances import OVERSHOOT
from .state import Data, State


class Block(NamedTuple):
    """Each (B,)."""

    step: Array  # inf if nothing stops the direction
    blocked: Array  # whether a constraint ends the step
    constraint: Array
    side: Array
    speed: Array  # its rate beside its size: the pivot
    stalled: Array  # whether that constraint is active already


def line_search(data: Data, state: State, rates: Array, phase1: Array, tie: Array, pivot: Array) -> Block:
    """The longest step that keeps the satisfied constraints so; among ties, the largest pivot blocks.

    Slacks within `tie` count as zero, and rates within `pivot` too.
    """
    xp, model = namespace(rates), data.model
    speed, per_rate = abs(rates), 1.0 / rates
    ahead = xp.maximum((model.lower - state.values) * per_rate, (model.upper - state.values) * per_rate)
    moving = (speed > pivot) & (state.sides == 0)
    mending = None
    if needed(phase1):
        progress = state.violated * rates
        mending = _mending_step(data, state, masked(progress, moving & (progress > 0)))
        moving = moving & (progress >= 0)
    ahead = xp.where(moving, ahead, math.inf)
    limit = xp.min(ahead + tie / (speed + xp.finfo(speed.dtype).smallest_normal), axis=1)
    limit = xp.where(limit > 0, limit, 0.0)
    candidate = ahead <= limit[:, None]
    if needed(state.bounded):
        # Section 5 needs the most violated of all the active constraints, however small its rate.
        active = ahead * speed <= tie
        candidate = select(state.bounded & xp.any(active, axis=1), active, candidate)
    pivots = masked(speed * (data.preference / data.sizes), candidate)
    constraint = xp.argmax(pivots, axis=1)

    step, own_rate = pick(ahead, constraint), pick(rates, constraint)
    step = xp.where(step < 0, 0.0, step)
    stalled = step * abs(own_rate) <= pick(tie, constraint)
    step = xp.where(stalled & state.bounded, 0.0, step)
    blocked = step < math.inf
    if mending is not None:
        mending = xp.where(blocked, OVERSHOOT * mending, mending)
        blocked = blocked & ~(phase1 & (mending < step))
        step = xp.where(phase1 & ~blocked, mending, step)
    return Block(step, blocked, constraint, -sign(own_rate), pick(pivots, constraint), stalled & blocked)


def _mending_step(data: Data, state: State, progress: Array) -> Array:
    """A step past at least one violated constraint, or inf if none is getting better."""
    xp, model = namespace(progress), data.model
    gap = xp.where(state.violated > 0, model.lower - state.values, state.values - model.upper)
    gap = xp.where(progress > 0, gap, 0.0)
    return divide(dot(gap, progress), dot(progress, progress), otherwise=math.inf)
