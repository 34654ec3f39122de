"""Step 2, moving away from a dead point: Strategies A and B, and section 5's bounded least squares.

Section 5's method runs on the main factor, one change of it per pass. Its free variables are the working
set. It drops a constraint whose multiplier reaches zero; the line search adds the active constraint that the
residual violates most, as a step of length zero. The residual shrinks all along, so it cannot cycle.
"""

import math

from ...._arrays.ops import Array, divide, namespace, needed, norm, one_hot, pick, select, tally
from ...._data.status import INFEASIBLE, OPTIMAL
from .state import Data, State, release


def leave_dead_point(
    data: Data, state: State, dead: Array, phase1: Array, slope: Array, tie: Array
) -> tuple[State, Array]:
    """End the problems that are solved, and change the working set of the others under `dead` or `bounded`.

    A multiplier counts if it exceeds `slope` (B,) times its row's length. Also returns which problems have
    no search direction in this pass.
    """
    xp, rules = namespace(state.x), data.rules
    lengths = norm(state.factor.rows)
    signed = state.signs * state.prices
    wrong = signed < -slope[:, None] * lengths
    any_wrong = xp.any(wrong, axis=1)

    stuck = dead & any_wrong & ~state.bounded
    entering = stuck & _calls_for_bounded(data, state, tie)
    state = state._replace(
        bounded=state.bounded | entering,
        y=select(entering, xp.where(wrong, -1.0, _positive_part(signed)), state.y),
        counts=state.counts._replace(bounded_solves=tally(state.counts.bounded_solves, entering)),
    )
    preference = 1.0 - data.tolerances.preference * xp.astype(state.member, signed.dtype)
    gain = -signed * preference / (lengths if rules.steepest_edge else 1.0)
    slot = xp.argmax(xp.where(wrong, gain, 0.0), axis=1)
    dropping_one = stuck & ~entering

    shrinking = state.bounded & False
    if needed(state.bounded):
        state, shrinking, blocking_slot = _bounded_line_search(state, signed, wrong, preference)
        slot = xp.where(shrinking, blocking_slot, slot)

    solved = dead & ~any_wrong & ~shrinking
    status = xp.where(solved & phase1, INFEASIBLE, xp.where(solved & ~phase1, OPTIMAL, state.status))
    state = state._replace(status=status)
    if needed(dropping_one | shrinking):
        # Theorem 3: the residual of (2.7) lies along the dropped row alone.
        along = xp.where(one_hot(slot, signed.shape[1]), divide(state.prices, lengths), 0.0)
        state = release(state, slot, dropping_one | shrinking)
        state = state._replace(prices=select(dropping_one, along, state.prices))
    return state, solved | shrinking


def _calls_for_bounded(data: Data, state: State, tie: Array) -> Array:
    xp, model, rules = namespace(state.x), data.model, data.rules
    if rules.strategy == "A":
        return state.stalls >= 0
    if rules.strategy == "patient":
        return state.stalls >= rules.patience
    active = (abs(state.values - model.lower) <= tie) | (abs(state.values - model.upper) <= tie)
    degenerate = xp.any(active & (state.sides == 0) & (model.lower < model.upper), axis=1)
    return degenerate | (state.stalls > state.x.shape[1])


def _bounded_line_search(
    state: State, target: Array, wrong: Array, preference: Array
) -> tuple[State, Array, Array]:
    """Section 5, step 3: move y towards the least-squares multipliers until one of its entries reaches zero.

    Returns which problems were stopped so, and the slot that stopped each.
    """
    xp, y = namespace(target), state.y
    goes_first = y < 0
    fraction = xp.where(goes_first, -1.0, xp.where(wrong, divide(y, y - target), math.inf))
    slot = xp.argmin(fraction / preference, axis=1)
    rho = pick(fraction, slot)
    shrinking = state.bounded & (rho < math.inf)
    moved = _positive_part(y + xp.where(shrinking, rho, 1.0)[:, None] * (target - y))
    # The paper removes all its first violators at once, so those removals are no iterations.
    searching = state.bounded & (rho >= 0)
    minor = tally(tally(state.counts.minor, searching), searching & ~shrinking)
    state = state._replace(y=select(searching, moved, y), counts=state.counts._replace(minor=minor))
    return state, shrinking, slot


def _positive_part(values: Array) -> Array:
    return namespace(values).where(values > 0, values, 0.0)
