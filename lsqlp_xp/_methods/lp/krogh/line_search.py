"""How far to move: to the first constraint reached or, while getting feasible, to the least L1 violation."""

import math
from typing import NamedTuple

from ...._arrays.ops import Array, gather, largest, namespace, needed, pick
from .state import Data, State

# Stalling factors choose only among the tied constraints whose rate is at least this share of the best.
SAFE_SHARE = 0.01


class Block(NamedTuple):
    """Each (B,)."""

    step: Array  # inf if nothing stops the direction
    constraint: Array
    side: Array


def line_search(data: Data, state: State, rates: Array, phase1: Array, tie: Array, noise: Array) -> Block:
    """Slacks within `tie` count as zero. Rates within `noise` do too, as section 5 asks."""
    xp, model = namespace(rates), data.model
    speed = abs(rates)
    changing = (speed > noise) & (state.sides == 0) & ~state.ignored
    slack = xp.where(rates < 0, state.values - model.lower, model.upper - state.values)
    slack = xp.where(changing & (state.violated * rates >= 0), slack, math.inf)
    limit = xp.min((slack + tie) / speed, axis=1)
    limit = xp.where(limit > 0, limit, 0.0)
    merit = xp.where((slack / speed <= limit[:, None]) & (slack < math.inf), speed / data.sizes, 0.0)
    safe = merit >= SAFE_SHARE * largest(merit)[:, None]
    constraint = xp.argmax(xp.where(safe, merit * state.factors * data.preference, 0.0), axis=1)

    own_slack, own_rate = pick(slack, constraint), pick(rates, constraint)
    step = xp.where(limit < math.inf, xp.where(own_slack > 0, own_slack / abs(own_rate), 0.0), math.inf)
    block = Block(step, constraint, xp.copysign(xp.ones_like(own_rate), -own_rate))
    if not needed(phase1):
        return block
    turn = _least_violation(data, state, xp.where(changing, state.violated * rates, 0.0))
    sooner = turn.step < block.step
    return Block(*(xp.where(sooner, first, second) for first, second in zip(turn, block, strict=True)))


def _least_violation(data: Data, state: State, improvement: Array) -> Block:
    """Section 4: each constraint that becomes feasible leaves the objective. Stop when that stops falling."""
    xp, model = namespace(improvement), data.model
    gap = xp.where(state.violated > 0, model.lower - state.values, state.values - model.upper)
    improving = improvement > 0
    steps = xp.where(improving, xp.where(gap > 0, gap, 0.0) / improvement / data.preference, math.inf)
    order = xp.argsort(steps, axis=1)
    lost = xp.cumulative_sum(gather(xp.where(improving, improvement, 0.0), order), axis=1)
    descent = xp.sum(improvement, axis=1) - data.tolerances.slope * lost[:, -1]
    constraint = pick(order, xp.argmax(xp.astype(lost >= descent[:, None], xp.int8), axis=1))
    return Block(pick(steps * data.preference, constraint), constraint, pick(state.violated, constraint))
