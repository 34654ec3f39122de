"""The basic iteration of section 4, for phase 1 and phase 2 alike."""

import math

from ...._arrays.ops import Array, divide, dot, largest, namespace, needed, norm, pick, select, tally
from ...._data.model import normal_of, values_at
from ...._data.status import LIMIT, NUMERICAL, RUNNING, UNBOUNDED
from ...._data.tolerances import LEAK_GAIN
from ...._numerics import factor as qr
from .dead_point import leave_dead_point
from .line_search import Block, line_search
from .refine import is_fine, refined_direction, refined_point, refined_prices
from .start import flag_violations
from .state import DRIFTED, Data, State, admit, gradient_of, in_phase1, tie_of

# With more relapses than this, the two phases are undoing each other's steps within rounding.
MAX_RELAPSES = 6


def step(data: Data, state: State, refined: bool) -> State:
    """One pass. A refined one uses iterative refinement, and judges each entry by its own error bound."""
    xp, model = namespace(state.x), data.model
    running = state.status == RUNNING
    state, tie = _settle(data, state, running) if refined else (state, tie_of(data, state))
    phase1 = in_phase1(state)

    # Step 1: the least-squares multipliers and residual.
    gradient = gradient_of(model, state, phase1) if needed(phase1) else model.c
    if refined:
        prices, slope = refined_prices(data, state, gradient, phase1), 0.0 * state.reach
    else:
        prices, slope = qr.coordinates(state.factor, gradient), _slope(data, gradient, phase1)
    state = state._replace(prices=select(running, prices, state.prices), bounded=state.bounded & running)
    # Refined prices may be so small that their squares underflow.
    size = largest if refined else norm
    dead = running & (size(qr.free_part(state.factor, prices)) <= slope)

    # Step 2: move away from a dead point.
    moving = running
    if needed(dead | state.bounded):
        state, waiting = leave_dead_point(data, state, dead, phase1, slope, tie)
        moving = running & ~waiting
        if not needed(moving):
            return state

    # Step 3: the line search.
    direction = -qr.residual(state.factor, state.prices)
    if refined:
        direction = divide(direction, largest(direction)[:, None])
    direction = direction * divide(1.0, norm(direction))[:, None]
    if refined:
        direction, pivot = refined_direction(data, state, direction)
    rates = values_at(model.A, direction)
    leak = largest(rates * state.sides / data.sizes)
    if not refined:
        pivot = data.tolerances.pivot * data.sizes
    block = line_search(data, state, rates, phase1, tie, pivot)

    endless = moving & ~(block.step < math.inf)
    status = xp.where(moving & (state.nit >= data.maxiter), LIMIT, state.status)
    status = xp.where(endless & phase1, NUMERICAL, xp.where(endless & ~phase1, UNBOUNDED, status))
    if refined:
        status = xp.where(moving & (state.relapses > MAX_RELAPSES), NUMERICAL, status)
    spurious = block.blocked & (block.speed < LEAK_GAIN * leak) & (not refined)
    status = xp.where(moving & (spurious | (leak > data.tolerances.drift)), DRIFTED, status)
    ray = select(endless, direction, state.ray) if needed(endless) else state.ray
    state = state._replace(status=status, ray=ray)
    moving = moving & (status == RUNNING)
    moved = _advance(data, state, block, rates, phase1, tie, moving)
    if refined:
        return moved._replace(reach=xp.where(moving & (block.step > 0), block.step, state.reach))
    return moved._replace(reach=xp.maximum(state.reach, largest(moved.x)))


def _slope(data: Data, gradient: Array, phase1: Array) -> Array:
    """Violated normals may cancel, so phase 1's gradient is never judged against less than one normal."""
    length = norm(gradient)
    return data.tolerances.slope * namespace(length).where(phase1 & (length < 1.0), 1.0, length)


def _settle(data: Data, state: State, running: Array) -> tuple[State, Array]:
    x, tie = refined_point(data, state)
    x = select(running, x, state.x)
    settled = flag_violations(data, state._replace(x=x, values=values_at(data.model.A, x)), tie)
    violated = select(running, settled.violated, state.violated)
    # Section 5's multipliers belong to one gradient.
    same_gradient = namespace(x).all(violated == state.violated, axis=1)
    relapses = tally(state.relapses, ~same_gradient & ~in_phase1(state) & ~is_fine(data, state))
    bounded = state.bounded & same_gradient
    return settled._replace(violated=violated, relapses=relapses, bounded=bounded), 0.5 * tie


def _advance(
    data: Data, state: State, block: Block, rates: Array, phase1: Array, tie: Array, moving: Array
) -> State:
    """Take the step, and add the constraint that ends it."""
    xp, model = namespace(state.x), data.model
    values = state.values + xp.where(moving, block.step, 0.0)[:, None] * rates
    x = values[:, : model.n]
    violated = state.violated
    if needed(phase1):
        gap = xp.where(violated > 0, model.lower - values, values - model.upper)
        violated = xp.where(moving[:, None] & (gap <= tie), 0.0, violated)

    within_bounded = state.bounded & block.stalled
    major = moving & ~within_bounded
    state = state._replace(
        x=x,
        values=values,
        violated=violated,
        nit=tally(state.nit, major),
        counts=state.counts._replace(phase1=tally(state.counts.phase1, major & phase1)),
        stalls=xp.where(moving & ~block.stalled, 0, tally(state.stalls, moving)),
        bounded=state.bounded & ~major,
    )
    normal = normal_of(model.A, block.constraint)
    coordinates = qr.coordinates(state.factor, normal)
    multiplier = None
    if needed(state.bounded):
        # (5.2): the best multiplier for the new constraint with the others held.
        residual = norm(qr.free_part(state.factor, state.prices))
        multiplier = abs(pick(rates, block.constraint)) * residual / dot(normal, normal)
    state, here = admit(model, state, block.constraint, block.side, coordinates, moving & block.blocked)
    if needed(phase1):
        state = state._replace(violated=xp.where(state.sides == 0, state.violated, 0.0))
    return state if multiplier is None else state._replace(y=xp.where(here, multiplier[:, None], state.y))
