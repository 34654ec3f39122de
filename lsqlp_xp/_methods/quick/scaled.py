"""A model in float32, with rows of unit length, and the state that both searches keep."""

import math
from typing import NamedTuple

from ..._arrays.ops import (
    Array,
    divide,
    full,
    integers,
    largest,
    matvec,
    namespace,
    norm,
    one_hot,
    pick,
    positions,
    put,
    vecmat,
)
from ..._data.model import Model
from ..._data.status import RUNNING
from ..._numerics.bounds import clip


class Objective(NamedTuple):
    """Beside the model's cost: x'Px/2 with a symmetric P, or |E x - f|^2 / 2, or neither."""

    P: Array = None
    E: Array = None
    f: Array = None

    def gradient(self, c: Array, x: Array) -> Array:
        if self.E is not None:
            return vecmat(matvec(self.E, x) - self.f, self.E)
        return c if self.P is None else c + matvec(self.P, x)


class Data(NamedTuple):
    normals: Array  # (B or 1, n + m, n)
    scales: Array  # (B or 1, n + m): a constraint's value times this is its scaled value
    widths: Array  # (B, n + m): from each lower bound to its upper one
    origin: Array  # (B, n), in float64: the point of the variables' bounds that is nearest to zero
    cost: Array  # (B, n): the gradient there
    hessian: Array  # (B or 1, n, n) with a unit diagonal; or None


class State(NamedTuple):
    status: Array
    to_lower: Array  # (B, n + m): each bound less its value; infinite in the working set
    to_upper: Array
    factor: Array  # (B, n, n), as in `_numerics/factor.py`
    members: Array  # (B, n): each slot's constraint
    sides: Array  # (B, n): 1 at the lower bound, -1 at the upper one, and 0 if the slot is free
    signs: Array  # (B, n): that the multipliers must have; 0 for an equality
    reach: Array  # (B,): the way travelled, which the rounding errors follow
    nit: Array
    count: Array


def single(array: Array) -> Array:
    xp = namespace(array)
    return xp.astype(array, xp.float32)


def positive_part(array: Array) -> Array:
    return namespace(array).maximum(array, full(array, (), 0.0))


def scaled(model: Model, objective: Objective) -> tuple[Data, State]:
    """An LP's columns get the scales that balance its rows, and a QP's those of its Hessian's diagonal."""
    xp, (count, n), A, hessian = namespace(model.c), model.c.shape, single(model.A), None
    if objective.E is not None or objective.P is not None:
        hessian = single(objective.P) if objective.E is None else single(objective.E).mT @ single(objective.E)
        columns = xp.sqrt(xp.linalg.diagonal(hessian))
        hessian = hessian / columns[:, :, None] / columns[:, None, :]
    else:
        columns = largest((A * divide(1.0, largest(A))[:, :, None]).mT)
    columns = xp.where(columns > 0, columns, 1.0)
    A = A / columns[:, None, :]
    rows, eye = divide(1.0, norm(A), 1.0), xp.eye(n, dtype=A.dtype, device=A.device)
    normals = xp.concat([xp.broadcast_to(eye, (A.shape[0], n, n)), A * rows[:, :, None]], axis=1)
    scales = xp.concat([xp.broadcast_to(columns, (A.shape[0], n)), rows], axis=1)
    origin = clip(0.0 * model.c, model.lower[:, :n], model.upper[:, :n])
    values = xp.concat([origin, matvec(model.A, origin)], axis=1)
    to_lower, to_upper = (single(bound - values) * scales for bound in (model.lower, model.upper))
    cost, zeros = single(objective.gradient(model.c, origin)) / columns, integers(origin, 0)
    data = Data(normals, scales, single(model.upper - model.lower) * scales, origin, cost, hessian)
    slots, members = full(cost, (count, n), 0.0), zeros[:, None] * positions(zeros, n)
    factor = xp.broadcast_to(eye, (count, n, n))
    return data, State(
        zeros + RUNNING, to_lower, to_upper, factor, members, slots, slots, slots[:, 0], zeros, zeros
    )


def held(data: Data, state: State, slot: Array, constraint: Array, side: Array, adding: Array) -> State:
    xp = namespace(side)
    here, sign = (
        one_hot(slot, state.sides.shape[1]) & adding[:, None],
        xp.where(pick(data.widths, constraint) > 0, side, 0.0),
    )
    return state._replace(
        to_lower=put(state.to_lower, constraint, -math.inf, adding),
        to_upper=put(state.to_upper, constraint, math.inf, adding),
        members=xp.where(here, constraint[:, None], state.members),
        sides=xp.where(here, side[:, None], state.sides),
        signs=xp.where(here, sign[:, None], state.signs),
    )


def released(data: Data, state: State, slot: Array, dropping: Array) -> State:
    xp, constraint = namespace(slot), pick(state.members, slot)
    width, is_lower = pick(data.widths, constraint), pick(state.sides, slot) > 0
    return state._replace(
        to_lower=put(state.to_lower, constraint, xp.where(is_lower, 0.0, -width), dropping),
        to_upper=put(state.to_upper, constraint, xp.where(is_lower, width, 0.0), dropping),
        sides=put(state.sides, slot, 0.0, dropping),
        signs=put(state.signs, slot, 0.0, dropping),
    )


def moved(state: State, changes: Array) -> State:
    return state._replace(to_lower=state.to_lower - changes, to_upper=state.to_upper - changes)


def reflection(
    coordinates: Array, is_free: Array, here: Array, own: Array, length2: Array
) -> tuple[Array, Array]:
    """How much of the normal's projection, and of the slot's own row, each row loses as a constraint enters.

    The free rows are reflected so that only that `here` meets the normal. `own` is its coordinate.
    """
    xp, length = namespace(own), namespace(own).sqrt(length2)
    signed, per_length2 = xp.where(own < 0, -length, length), 1.0 / length2[:, None]
    shares = coordinates * xp.where(is_free, 1.0 / (length2 + signed * own)[:, None], per_length2)
    return xp.where(here, -per_length2, shares), xp.where(
        here, 1.0, xp.where(is_free, shares * signed[:, None], 0.0)
    )


def updated(factor: Array, weights: tuple[Array, Array], rows: tuple[Array, Array]) -> Array:
    xp = namespace(factor)
    return factor - xp.stack(weights, axis=2) @ xp.stack(rows, axis=1)
