"""From an optimum to an optimal vertex."""

import math

from ...._arrays.ops import Array, namespace, one_hot, pick
from ...._data.status import OPTIMAL
from .basis import Data, column_of, row_of
from .iteration import State, pivot


def at_vertex(data: Data, state: State) -> State:
    """Move each constraint that rests between its bounds until it, or a basic one, reaches a bound."""
    xp, model = namespace(state.values), data.model
    loose = ~state.basis.basic & (state.values > model.lower) & (state.values < model.upper)
    loose = loose & (state.status == OPTIMAL)[:, None]
    for _ in range(int(xp.max(xp.count_nonzero(loose, axis=1)))):
        constraint = xp.argmax(xp.astype(loose, xp.int8), axis=1)
        state = _pushed(data, state, constraint, pick(loose, constraint))
        loose = loose & ~one_hot(constraint, loose.shape[1])
    return state


def _pushed(data: Data, state: State, constraint: Array, where: Array) -> State:
    xp, model, basis = namespace(where), data.model, state.basis
    own_bound = _nearest(*(pick(array, constraint) for array in (state.values, model.lower, model.upper)))
    own_change = own_bound - pick(state.values, constraint)
    column, least = (
        column_of(data, basis, constraint),
        data.tolerances.dependent * pick(data.sizes, constraint),
    )
    bounds = _nearest(state.basic_values, state.basic_lower, state.basic_upper)
    changes = xp.where(
        column**2 > least[:, None] ** 2 * basis.lengths2,
        abs((state.basic_values - bounds) / column),
        math.inf,
    )
    slot = xp.argmin(changes, axis=1)
    blocked = where & (pick(changes, slot) < abs(own_change))
    resting = where & ~blocked & (abs(own_change) < math.inf)
    state = state._replace(
        values=xp.where(
            one_hot(xp.where(resting, constraint, -1), state.values.shape[1]),
            own_bound[:, None],
            state.values,
        ),
        basic_values=state.basic_values - xp.where(resting, own_change, 0.0)[:, None] * column,
    )
    return pivot(data, state, slot, constraint, pick(bounds, slot), row_of(data, basis, slot), blocked)


def _nearest(values: Array, lower: Array, upper: Array) -> Array:
    return namespace(values).where(values - lower <= upper - values, lower, upper)
