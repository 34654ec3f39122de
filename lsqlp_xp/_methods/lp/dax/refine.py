"""Iterative refinement against the data, with a bound on each entry's error.

The quick passes judge by norms, so they cannot tell a tiny cost or slack from rounding in a large one.
The refined passes that end every solve use these instead, and zero exactly what is only rounding.
"""

import numpy as np

from ...._arrays.ops import Array, largest, matvec, namespace, norm, select, vecmat
from ...._data.model import combination, values_at
from ...._data.tolerances import allowance
from ...._numerics import factor as qr
from ...._numerics.accurate import accurate_residual, accurate_shortfalls
from ...._numerics.slots import by_constraint, by_slot, slots_of
from .state import Data, State

ROUNDS = 2
# Each level recovers entries some twelve digits below the last, so this many reach the smallest floats.
LEVELS = 28


def refined_point(data: Data, state: State) -> tuple[Array, Array]:
    """x exactly on the working set, and by how much each constraint may be violated through rounding."""
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    targets = xp.where(state.sides == 0, 0.0, xp.where(state.sides > 0, model.lower, model.upper))
    size = xp.maximum(state.reach, largest(state.x))
    x, error = _onto_working_set(data, state, state.x, targets, size)
    lower, upper = model.lower[:, : model.n], model.upper[:, : model.n]
    x = xp.where((x < lower) & (x >= lower - error), lower, x)
    x = xp.where((x > upper) & (x <= upper + error), upper, x)
    fine, rounding = is_fine(data, state), tolerances.tie * state.reach[:, None]
    x = select(fine, xp.where(abs(state.x) <= rounding, 0.0, state.x), x)
    x = xp.where(state.sides[:, : model.n] != 0, targets[:, : model.n], x)
    error = select(fine, xp.minimum(error, rounding), error)
    x, magnitudes = _with_small_entries(data, state, x, targets, size), abs(model.A)
    terms = values_at(magnitudes, abs(x))
    own = tolerances.noise if data.precise else tolerances.margin * tolerances.exact
    rounding = values_at(magnitudes, error) + own * terms
    return x, xp.minimum(rounding, tolerances.margin * allowance(terms, model.units, tolerances))


def is_fine(data: Data, state: State) -> Array:
    """Whether the last move was within the rounding of x's largest entry, so that refining would undo it."""
    return state.reach < data.tolerances.tie * largest(state.x)


def refined_direction(data: Data, state: State, direction: Array) -> tuple[Array, Array]:
    """The direction exactly along the working set, and the rounding in each constraint's rate."""
    xp = namespace(direction)
    length = largest(direction)
    direction = xp.where(abs(direction) <= data.tolerances.noise * length[:, None], 0.0, direction)
    direction, error = _onto_working_set(data, state, direction, 0.0 * state.sides, length)
    direction, magnitudes = (
        _with_small_entries(data, state, direction, 0.0 * state.sides, length),
        abs(data.model.A),
    )
    allowed = data.tolerances.margin * data.tolerances.fine * values_at(magnitudes, abs(direction))
    return direction, xp.minimum(values_at(magnitudes, error), allowed)


def refined_prices(data: Data, state: State, gradient: Array, phase1: Array) -> Array:
    """The gradient's coordinates, with zeros for those that are only rounding."""
    xp, model, factor, tolerances = namespace(gradient), data.model, state.factor, data.tolerances
    slots, cost = slots_of(state), select(phase1, 0.0, model.c)
    prices = qr.coordinates(factor, gradient)
    for _ in range(ROUNDS):
        unexplained = _unexplained(data, cost, by_constraint(state, slots, prices) + state.violated)
        prices = xp.where(factor.used, prices, 0.0) + qr.coordinates(factor, unexplained)
    weights = abs(by_constraint(state, slots, prices)) + abs(state.violated)
    terms = combination(abs(model.A), weights) + abs(cost)
    error = _residual_noise(data) * matvec(abs(factor.rows), terms)
    error = error + tolerances.floor * largest(terms)[:, None] * norm(factor.rows)
    prices = xp.where(abs(prices) <= error, 0.0, prices)
    if data.precise:
        prices = _without_negligible(data, state, prices, terms)
    return _with_small_prices(data, state, prices, cost, largest(terms))


def _with_small_prices(data: Data, state: State, prices: Array, cost: Array, size: Array) -> Array:
    """`_with_small_entries` for the multipliers at a dead point, whose equations are the columns."""
    xp, A, factor, tolerances = namespace(prices), data.model.A, state.factor, data.tolerances
    slots, limit = slots_of(state), tolerances.pivot * size
    loose = min(tolerances.loose, tolerances.most_dual)
    for _ in _levels(data):
        duals = by_constraint(state, slots, prices) + state.violated
        unexplained, terms = cost - combination(A, duals), abs(cost) + combination(abs(A), abs(duals))
        dead = xp.all(factor.used | (prices == 0), axis=1, keepdims=True)
        allowed = tolerances.margin * (tolerances.fine * terms + tolerances.underflow / data.model.cost_units)
        missed = dead & (abs(unexplained) > allowed)
        limit = _next_limit(xp.where(missed, unexplained, 0.0), limit)
        missed = missed & (limit > 0)[:, None]
        if not bool(xp.any(missed)):
            break
        # A variable on its bound needs no solve: that bound's multiplier takes up the miss.
        held = state.sides[:, : data.model.n] != 0
        own, rest = xp.where(missed & held, unexplained, 0.0), xp.where(missed & ~held, unexplained, 0.0)
        prices = prices + by_slot(state, xp.concat([own, 0.0 * duals[:, data.model.n :]], axis=1))
        # Only a cost that was lost gives a new direction. Lesser misses could send x far along a level one.
        lost = xp.any((cost != 0) & (abs(rest) > loose * terms), axis=1, keepdims=True)
        prices = prices + xp.where(factor.used | lost, qr.coordinates(factor, rest), 0.0)
        error = tolerances.tie * largest(rest)[:, None] * norm(factor.rows)
        prices = xp.where(abs(prices) <= error, 0.0, prices)
    return prices


def _with_small_entries(data: Data, state: State, vector: Array, targets: Array, size: Array) -> Array:
    """Recover the entries that are real, although they are within the rounding of a vector of this `size`.

    Such an entry shows as a miss in an equation whose own terms are small. Correcting only those misses keeps
    the rounding of the other equations out, so each level's error is small beside its own correction.
    """
    xp, A, tolerances = namespace(vector), data.model.A, data.tolerances
    free, limit = state.sides[:, : data.model.n] == 0, tolerances.pivot * size
    for _ in _levels(data):
        shortfall, terms = targets - values_at(A, vector), values_at(abs(A), abs(vector))
        missed = abs(shortfall) > tolerances.margin * allowance(terms, data.model.units, tolerances)
        change = vecmat(by_slot(state, xp.where(missed, shortfall, 0.0)), state.factor.rows)
        limit = _next_limit(change, limit)
        if not bool(xp.any(limit > 0)):
            break
        moved = vector + change
        moved = xp.where(abs(moved) <= tolerances.tie * largest(change)[:, None], 0.0, moved)
        vector = xp.where(free & (limit > 0)[:, None], moved, vector)
    return vector


def _levels(data: Data) -> range:
    """Each level waits for the device, so there only the passes that follow a failed check have any."""
    return range(LEVELS if data.precise or namespace(data.sizes) is np else 0)


def _next_limit(correction: Array, limit: Array) -> Array:
    """Half the correction; or 0, to stop. One that is not below `limit` shows a nearly singular factor."""
    size = largest(correction)
    return namespace(size).where(size < limit, size / 2, 0.0)


def _without_negligible(data: Data, state: State, prices: Array, terms: Array) -> Array:
    """Precise residuals also resolve the rounding of the data. Drop what no column would miss."""
    xp, tolerances = namespace(prices), data.tolerances
    per_allowed = 1.0 / (
        tolerances.margin * tolerances.fine * terms + tolerances.floor * largest(terms)[:, None]
    )
    harmless = abs(prices) * by_slot(state, values_at(abs(data.model.A), per_allowed)) <= 1
    level = largest(qr.residual(state.factor, prices) * per_allowed) <= 1
    return xp.where(xp.where(state.factor.used, harmless, level[:, None]), 0.0, prices)


def _onto_working_set(
    data: Data, state: State, vector: Array, targets: Array, size: Array
) -> tuple[Array, Array]:
    """The nearest vector whose values on the working set are `targets`, and its entries' error bounds."""
    xp, model, rows, tolerances = namespace(vector), data.model, state.factor.rows, data.tolerances
    for _ in range(ROUNDS):
        vector = vector + vecmat(by_slot(state, _shortfall(data, targets, vector)), rows)
    terms = by_slot(state, values_at(abs(model.A), abs(vector)))
    error = _residual_noise(data) * vecmat(terms, abs(rows))
    error = error + tolerances.noise * abs(vector) + tolerances.floor * size[:, None]
    vector = xp.where(abs(vector) <= error, 0.0, vector)
    at_bound = state.sides[:, : model.n] != 0
    return xp.where(at_bound, targets[:, : model.n], vector), xp.where(at_bound, 0.0, error)


def _residual_noise(data: Data) -> float:
    """With precise residuals, what remains is the factor's error times the rounding of the vector."""
    return data.tolerances.noise ** (1.5 if data.precise else 1.0)


def _shortfall(data: Data, targets: Array, vector: Array) -> Array:
    A = data.model.A
    return accurate_shortfalls(A, targets, vector) if data.precise else targets - values_at(A, vector)


def _unexplained(data: Data, cost: Array, duals: Array) -> Array:
    A, n = data.model.A, data.model.n
    if not data.precise:
        return cost - combination(A, duals)
    return accurate_residual([cost, -duals[:, :n]], A.mT, duals[:, None, n:])
