"""One step from a vertex of the dual to the next."""

import math
from typing import NamedTuple

from ...._arrays.ops import Array, largest, masked, namespace, needed, pick, positions, put, select, tally
from ...._arrays.zeros import sparse_vecmat
from ...._data.status import INFEASIBLE, LIMIT, OPTIMAL, RUNNING
from ...._data.tolerances import PERTURBATION
from ..dax.state import DRIFTED
from .basis import Basis, Data, by_slot, column_of, exchange, row_of
from .line_search import line_search
from .refine import refined_values, unbalanced

# After this many steps of length zero, ties are broken by moving each multiplier away from zero. Its share
# differs between constraints by multiples of the golden ratio.
PATIENCE = 12
GOLDEN = (math.sqrt(5) - 1) / 2
# A sound run takes fewer steps than this for each row. Later, steps within the line search's ties count as of
# length zero too, since they may be undoing each other.
LATE_STEPS = 2


class State(NamedTuple):
    status: Array  # (B,)
    nit: Array  # (B,)
    passed: Array  # (B,) breakpoints
    stalls: Array  # (B,) steps of length zero since the last real one
    basis: Basis
    values: Array  # (B, n + m) of the constraints that are not basic
    basic_values: Array  # (B, m)
    basic_lower: Array  # (B, m) and their bounds
    basic_upper: Array
    duals: Array  # (B, n + m)
    reach: Array  # (B,) sets the size of rounding errors in `basic_values`
    dual_reach: Array  # (B,) and in `duals`
    leaving: Array  # (B,) the constraint that could not be mended, if the problem is infeasible
    side: Array  # (B,) 1 if that is below its lower bound, else -1


def step(data: Data, state: State, refined: bool) -> State:
    """A refined pass finds the basic values anew, and judges each by its own error bound.

    Its ties are only as wide as rounding, since the multipliers of a close fit differ by little more.
    """
    xp, model, basis, tolerances = namespace(state.values), data.model, state.basis, data.tolerances
    running = state.status == RUNNING
    if refined:
        state = state._replace(basic_values=by_slot(basis, refined_values(data, basis, state.values, True)))
    tie = (0.0 if refined else tolerances.tie) * state.reach
    values, lower, upper = state.basic_values, state.basic_lower, state.basic_upper
    violations, lengths = xp.maximum(lower - values, values - upper), xp.sqrt(basis.lengths2)
    scores = violations / lengths * (1.0 - tolerances.preference * xp.astype(basis.member, values.dtype))
    slot = xp.argmax(scores, axis=1)
    moving = running & (pick(scores, slot) > tie)

    leaving, gap, length = pick(basis.member, slot), pick(violations, slot), pick(lengths, slot)
    below = pick(values, slot) < pick(lower, slot)
    side = 2 * xp.astype(below, gap.dtype) - 1
    target = xp.where(below, pick(lower, slot), pick(upper, slot))
    row = row_of(data, basis, slot)
    direction = side[:, None] * row
    rates = xp.concat([sparse_vecmat(direction, model.A), -direction], axis=1)
    other_bounds = xp.where(rates < 0, model.upper, model.lower)
    room = abs(other_bounds - state.values)
    slope = xp.where(moving, gap - xp.maximum(tie * length, tolerances.noise * gap), 0.0)
    width = tolerances.noise if refined else tolerances.drift
    window, least_pivot = width * state.dual_reach, tolerances.pivot * length
    block = line_search(data, state.duals, rates, room, ~basis.basic, slope, least_pivot, window)

    status = xp.where(running & ~moving, OPTIMAL, state.status)
    status = xp.where(moving & (state.nit >= data.maxiter), LIMIT, status)
    status = xp.where(moving & ~(block.step < math.inf), INFEASIBLE, status)
    status = xp.where(moving & ~(abs(pick(rates, leaving) - side) <= tolerances.drift), DRIFTED, status)
    last_leaving, last_side = xp.where(moving, leaving, state.leaving), xp.where(moving, side, state.side)
    state = state._replace(status=status, leaving=last_leaving, side=last_side)
    moving = moving & (status == RUNNING)
    dual_step = xp.where(moving, block.step, 0.0)
    duals = put(state.duals + dual_step[:, None] * rates, leaving, side * dual_step, moving)
    if needed(passed := block.passed & moving[:, None]):
        state = _moved(data, state, passed, other_bounds)
    state = pivot(data, state, slot, block.entering, target, row, moving)

    is_late = state.nit > LATE_STEPS * model.m
    stalled = dual_step * length <= xp.where(is_late, window, min(width, tolerances.tie) * state.dual_reach)
    state = state._replace(
        nit=tally(state.nit, moving),
        duals=duals,
        dual_reach=xp.maximum(state.dual_reach, dual_step * length),
        stalls=xp.where(moving & stalled, state.stalls + 1, 0),
    )
    shift = PERTURBATION * width / tolerances.drift
    return _perturbed(data, state, shift) if needed(state.stalls >= PATIENCE) else state


def pivot(
    data: Data, state: State, slot: Array, entering: Array, target: Array, row: Array, where: Array
) -> State:
    """Move `entering` until the constraint in `slot` is at `target`, and let it take that slot."""
    xp, basis = namespace(slot), state.basis
    column = column_of(data, basis, entering)
    change = xp.where(where, (pick(state.basic_values, slot) - target) / pick(column, slot), 0.0)
    moved = state.basic_values - change[:, None] * column
    return state._replace(
        values=put(state.values, pick(basis.member, slot), target, where),
        basic_values=put(moved, slot, pick(state.values, entering) + change, where),
        basic_lower=put(state.basic_lower, slot, pick(data.model.lower, entering), where),
        basic_upper=put(state.basic_upper, slot, pick(data.model.upper, entering), where),
        reach=xp.maximum(state.reach, abs(change) * pick(data.sizes, entering)),
        basis=exchange(basis, slot, entering, row, column, where),
    )


def _moved(data: Data, state: State, passed: Array, other_bounds: Array) -> State:
    xp = namespace(passed)
    values = xp.where(passed, other_bounds, state.values)
    excess = unbalanced(data.model.A, values - state.values)
    return state._replace(
        values=values,
        basic_values=state.basic_values + sparse_vecmat(excess, state.basis.inverse.mT),
        reach=xp.maximum(state.reach, largest(excess)),
        passed=state.passed + xp.astype(xp.count_nonzero(passed, axis=1), state.passed.dtype),
    )


def _perturbed(data: Data, state: State, shift: float) -> State:
    xp, model, duals, stalled = namespace(state.duals), data.model, state.duals, state.stalls >= PATIENCE
    least = xp.min(xp.where((duals == 0) | state.basis.basic, 1.0, abs(duals)), axis=1)
    size = shift * xp.where(state.dual_reach > 0, state.dual_reach, least)
    may_rise, may_fall = state.values < model.upper, state.values > model.lower
    sides = xp.astype(may_rise, duals.dtype) - xp.astype(may_fall, duals.dtype)
    shares = 1.0 + (GOLDEN * xp.astype(positions(duals, duals.shape[1]), duals.dtype)) % 1.0
    shifted = duals + masked(sides * size[:, None] * shares * data.sizes, ~state.basis.basic)
    return state._replace(duals=select(stalled, shifted, duals), stalls=xp.where(stalled, 0, state.stalls))
