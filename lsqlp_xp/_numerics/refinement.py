"""Refine a point or a direction against its working set's rows, with a bound on each entry's error."""

from typing import NamedTuple

import numpy as np

from .._arrays.ops import Array, largest, namespace, vecmat
from .._data.model import Model, values_at
from .._data.tolerances import Tolerances, allowance
from .accurate import accurate_shortfalls
from .factor import WorkingSet, by_slot

ROUNDS = 2
# Each recovery finds entries some twelve digits below the last, so this many reach the smallest floats.
RECOVERIES = 28


class Refinement(NamedTuple):
    model: Model
    tolerances: Tolerances
    precise: bool = False  # residuals are taken in twice the precision


def refined_vector(
    data: Refinement, state: WorkingSet, vector: Array, targets: Array, size: Array
) -> tuple[Array, Array]:
    """The nearest vector whose values on the working set are `targets`, and its entries' error bounds."""
    xp, model, rows, tolerances = namespace(vector), data.model, state.factor.rows, data.tolerances
    for _ in range(ROUNDS):
        vector = vector + vecmat(by_slot(state, _shortfall(data, targets, vector)), rows)
    terms = by_slot(state, values_at(abs(model.A), abs(vector)))
    error = residual_noise(data) * vecmat(terms, abs(rows))
    error = error + tolerances.noise * abs(vector) + tolerances.floor * size[:, None]
    vector = xp.where(abs(vector) <= error, 0.0, vector)
    at_bound = state.sides[:, : model.n] != 0
    return xp.where(at_bound, targets[:, : model.n], vector), xp.where(at_bound, 0.0, error)


def residual_noise(data: Refinement) -> float:
    """With precise residuals, what remains is the factor's error times the rounding of the vector."""
    return data.tolerances.noise ** (1.5 if data.precise else 1.0)


def _shortfall(data: Refinement, targets: Array, vector: Array) -> Array:
    A = data.model.A
    return accurate_shortfalls(A, targets, vector) if data.precise else targets - values_at(A, vector)


def with_small_entries(
    data: Refinement, state: WorkingSet, vector: Array, targets: Array, size: Array
) -> Array:
    """Recover the entries that are real, although they are within the rounding of a vector of this `size`.

    Such an entry shows as a miss in an equation whose own terms are small. Correcting only those misses keeps
    the rounding of the other equations out, so each recovery's error is small beside its own correction.
    """
    xp, A, tolerances = namespace(vector), data.model.A, data.tolerances
    free, limit = state.sides[:, : data.model.n] == 0, tolerances.pivot * size
    for _ in recoveries(data):
        shortfall, terms = targets - values_at(A, vector), values_at(abs(A), abs(vector))
        missed = abs(shortfall) > tolerances.margin * allowance(terms, data.model.units, tolerances)
        change = vecmat(by_slot(state, xp.where(missed, shortfall, 0.0)), state.factor.rows)
        limit = next_limit(change, limit)
        if not bool(xp.any(limit > 0)):
            break
        moved = vector + change
        moved = xp.where(abs(moved) <= tolerances.tie * largest(change)[:, None], 0.0, moved)
        vector = xp.where(free & (limit > 0)[:, None], moved, vector)
    return vector


def recoveries(data: Refinement) -> range:
    """Each one waits for the device, so there only the passes that follow a failed check have any."""
    return range(RECOVERIES if data.precise or namespace(data.model.c) is np else 0)


def next_limit(correction: Array, limit: Array) -> Array:
    """Half the correction; or 0, to stop. One that is not below `limit` shows a nearly singular factor."""
    size = largest(correction)
    return namespace(size).where(size < limit, size / 2, 0.0)
