"""Refinement against the data, shared with Dax's method.

It needs only rows that are dual to the active normals, and other rows that span their null space. T' is such
a matrix, with the active variables as the used slots.
"""

from typing import Any, NamedTuple

from ...._arrays.ops import Array, gather, namespace, needed, select
from ...._data.model import Answer, combination, values_at
from ...._data.status import INFEASIBLE, LIMIT, UNBOUNDED
from ...._numerics.factor import Factor
from ..dax import refine
from ..dax import state as dax
from .state import Data, State, by_variable, in_phase1


class _WorkingSet(NamedTuple):
    """The fields of Dax's state that refinement reads."""

    x: Array
    reach: Array
    factor: Factor
    sides: Array
    member: Array
    violated: Array


def _view(data: Data, state: State) -> tuple[dax.Data, Any]:
    factor = Factor(state.transform, by_variable(state, state.sides) != 0)
    shared = dax.Data(data.model, data.sizes, data.preference, data.tolerances, data.maxiter, dax.Rules("A"))
    return shared, _WorkingSet(state.x, state.reach, factor, state.sides, state.member, state.violated)


def refined_point(data: Data, state: State) -> tuple[Array, Array]:
    return refine.refined_point(*_view(data, state))


def refined_direction(data: Data, state: State, direction: Array) -> tuple[Array, Array]:
    return refine.refined_direction(*_view(data, state), direction)


def refined_gradient(data: Data, state: State) -> Array:
    phase1 = in_phase1(state)
    objective = select(phase1, -combination(data.model.A, state.violated), data.model.c)
    return refine.refined_prices(*_view(data, state), objective, phase1)


def refined_answer(data: Data, state: State) -> Answer:
    """The point, the multipliers and the ray, with zeros for what is only rounding."""
    xp = namespace(state.x)
    negligible = abs(state.x) <= data.tolerances.noise * state.reach[:, None]
    x, _ = refined_point(data, state._replace(x=xp.where(negligible, 0.0, state.x)))
    duals = gather(refined_gradient(data, state), state.column)
    duals = xp.where((state.sides * duals > 0) | (data.equality & (state.sides != 0)), duals, 0.0)
    duals = select(state.status == INFEASIBLE, duals + state.violated, duals)
    ray = _refined_ray(data, state) if needed(state.status == UNBOUNDED) else state.direction
    x = select(state.status == LIMIT, state.x, x)
    return Answer(state.status, x, duals, ray, state.nit, state.counts._asdict())


def _refined_ray(data: Data, state: State) -> Array:
    """The last direction, exactly along the active constraints that it does not leave."""
    xp, model = namespace(state.x), data.model
    leaving = state.sides * values_at(model.A, state.direction) > data.tolerances.pivot * data.sizes
    released = state._replace(sides=xp.where(leaving, 0.0, state.sides))
    return refined_direction(data, released, state.direction)[0]
