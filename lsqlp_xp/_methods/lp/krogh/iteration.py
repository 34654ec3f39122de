"""Section 5's iteration: choose components, move, and pivot. Section 4 only changes its objective."""

import math

from ...._arrays.ops import (
    Array,
    divide,
    gather,
    largest,
    matvec,
    namespace,
    needed,
    norm,
    select,
    tally,
    vecmat,
)
from ...._data.model import combination, normal_of, values_at
from ...._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ...._data.tolerances import LEAK_GAIN
from ..dax.state import DRIFTED
from .line_search import Block, line_search
from .refine import refined_direction, refined_gradient, refined_point
from .state import Data, State, activate, by_variable, eliminate, in_phase1, tie_of, violations

# What the paper leaves open; docs/methods.md has the measurements behind these values.
CLOSE = 0.5  # a component moves if its gradient is at least this share of the largest
PIVOT_PENALTY = 0.5  # weight of a pivot after which the new constraint would fail the KKT test at once
STALLING_FACTOR = 0.1  # applied to a constraint each time it goes active or inactive without progress


def step(data: Data, state: State, refined: bool) -> State:
    """One pass. A refined one uses iterative refinement, and judges each entry by its own error bound."""
    xp, model = namespace(state.x), data.model
    running = state.status == RUNNING
    state, tie = _refined(data, state, running) if refined else (state, tie_of(data, state))
    phase1 = in_phase1(state)
    gradient = refined_gradient(data, state) if refined else _gradient(data, state, phase1)

    # The KKT test of section 2.
    improving = (by_variable(state, state.sides) * gradient <= 0) & ~by_variable(state, data.equality)
    descent = xp.where(improving, abs(gradient), 0.0)
    solved = running & (largest(descent) == 0)
    status = xp.where(solved & phase1, INFEASIBLE, xp.where(solved & ~phase1, OPTIMAL, state.status))
    stuck = running & ~solved & (state.stalls > 10 * (model.n + model.m) + 100)
    state = state._replace(status=xp.where(stuck, NUMERICAL, status))
    if not needed(state.status == RUNNING):
        return state
    return move(data, state, gradient, descent, phase1, tie, refined)


def move(
    data: Data, state: State, gradient: Array, descent: Array, phase1: Array, tie: Array, refined: bool
) -> State:
    """Move the running problems against `gradient`, in the variables of steep `descent` (B, n)."""
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    moving = state.status == RUNNING
    chosen, resumed = _components(state, descent)
    direction = -vecmat(xp.where(chosen, gradient, 0.0), state.transform)
    direction = direction * divide(1.0, norm(direction))[:, None]
    released = state._replace(sides=xp.where(gather(chosen, state.column), 0.0, state.sides))
    if refined:
        direction, noise = refined_direction(data, released, direction)
    rates = values_at(model.A, direction)
    leak = largest(rates * released.sides / data.sizes)
    if not refined:
        noise = (tolerances.pivot + LEAK_GAIN * leak)[:, None] * data.sizes
    block = line_search(data, released, rates, phase1, tie, noise)

    unblocked = moving & ~(block.step < math.inf)
    status = xp.where(moving & ~resumed & (state.nit >= data.maxiter), LIMIT, state.status)
    status = xp.where(unblocked & phase1, NUMERICAL, xp.where(unblocked & ~phase1, UNBOUNDED, status))
    status = xp.where(moving & (leak > tolerances.drift), DRIFTED, status)
    state = state._replace(status=status, direction=select(moving, direction, state.direction))

    moving = status == RUNNING
    major = moving & ~resumed
    counts = state.counts._replace(phase1=tally(state.counts.phase1, major & phase1))
    state = state._replace(nit=tally(state.nit, major), counts=counts)
    stalled = block.step <= tolerances.tie * state.reach
    # A variable that has not left its bound stays active.
    moved = state._replace(sides=select(moving & ~stalled, released.sides, state.sides))
    moved = _advance(data, moved, xp.where(moving, block.step, 0.0), rates, phase1, tie)
    moved = _stop_at(data, moved, block, gradient, chosen, moving)
    return _note_stalls(moved, state.sides, moving & stalled)


def _gradient(data: Data, state: State, phase1: Array) -> Array:
    """The objective's row in the current variables, with zeros for entries whose sign is in question."""
    xp, objective = namespace(state.x), data.model.c
    if needed(phase1):
        objective = select(phase1, -combination(data.model.A, state.violated), objective)
    gradient, length = matvec(state.transform, objective), norm(objective)
    # Violated rows may cancel, so their sum is never judged against less than one row.
    noise = data.tolerances.slope * xp.where(phase1 & (length < 1.0), 1.0, length)
    return xp.where(abs(gradient) > noise[:, None] * norm(state.transform), gradient, 0.0)


def _refined(data: Data, state: State, running: Array) -> tuple[State, Array]:
    x, tie = refined_point(data, state)
    x = select(running, x, state.x)
    state = state._replace(x=x, values=values_at(data.model.A, x))
    return state._replace(violated=select(running, violations(data, state, tie), state.violated)), 0.5 * tie


def _components(state: State, descent: Array) -> tuple[Array, Array]:
    """What is left of an interrupted move or else the steepest and those close to it, and which it is."""
    xp = namespace(descent)
    left = state.remaining & (descent > 0)
    resumed = xp.any(left, axis=1)
    merit = descent * by_variable(state, state.factors)
    close = (merit >= CLOSE * largest(merit)[:, None]) & (descent > 0)
    return select(resumed, left, close), resumed


def _advance(data: Data, state: State, length: Array, rates: Array, phase1: Array, tie: Array) -> State:
    xp, model = namespace(state.x), data.model
    x = state.x + length[:, None] * state.direction
    values = state.values + length[:, None] * rates
    violated = state.violated
    if needed(phase1):
        gap = xp.where(violated > 0, model.lower - values, values - model.upper)
        violated = xp.where((state.status == RUNNING)[:, None] & (gap <= tie), 0.0, violated)
    return state._replace(x=x, values=values, violated=violated, reach=xp.maximum(state.reach, largest(x)))


def _stop_at(data: Data, state: State, block: Block, gradient: Array, chosen: Array, where: Array) -> State:
    """Make the constraint that ended the move active. A general one must first become a variable."""
    xp = namespace(gradient)
    own = state.member == block.constraint[:, None]
    simple = where & xp.any(own, axis=1)
    general = where & ~simple
    if needed(general):
        row = matvec(state.transform, normal_of(data.model.A, block.constraint))
        # The new constraint's multiplier would be gradient / row at the pivot.
        failing = block.side[:, None] * gradient * row < 0
        merit = xp.where(failing, PIVOT_PENALTY * abs(row), abs(row)) * data.preference[:, : data.model.n]
        inactive = chosen | (by_variable(state, state.sides) == 0)
        pivot = xp.argmax(xp.where(inactive, merit, 0.0), axis=1)
        state = eliminate(state, block.constraint, row, pivot, general)
    return activate(state, block.constraint, block.side, where)._replace(
        remaining=chosen & ~own & simple[:, None],
        counts=state.counts._replace(bound_stops=tally(state.counts.bound_stops, simple)),
    )


def _note_stalls(state: State, former_sides: Array, stalled: Array) -> State:
    xp = namespace(stalled)
    changed = state.sides != former_sides
    factors = xp.where(changed, STALLING_FACTOR * state.factors, state.factors)
    return state._replace(
        factors=select(stalled, factors, 1.0), stalls=xp.where(stalled, state.stalls + 1, 0)
    )
