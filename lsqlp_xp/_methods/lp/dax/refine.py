"""Iterative refinement against the data, with a bound on each entry's error.

The plain passes judge by norms, so they cannot tell a tiny cost or slack from rounding in a large one.
The refined passes that end every solve use these instead, and zero exactly what is only rounding.
"""

from ...._arrays.ops import Array, largest, matvec, namespace, norm, select
from ...._data.model import combination, values_at
from ...._data.tolerances import allowance
from ...._numerics import factor as qr
from ...._numerics import refinement
from ...._numerics.accurate import accurate_residual
from ...._numerics.bounds import bound_at
from ...._numerics.factor import by_constraint, by_slot, slots_of
from .state import Data, State


def refined_point(data: Data, state: State) -> tuple[Array, Array]:
    """x exactly on the working set, and by how much each constraint may be violated through rounding."""
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    targets = bound_at(state.sides, model.lower, model.upper)
    size = xp.maximum(state.reach, largest(state.x))
    x, error = refinement.refined_vector(_on(data), state, state.x, targets, size)
    lower, upper = model.lower[:, : model.n], model.upper[:, : model.n]
    x = xp.where((x < lower) & (x >= lower - error), lower, x)
    x = xp.where((x > upper) & (x <= upper + error), upper, x)
    fine, rounding = is_fine(data, state), tolerances.tie * state.reach[:, None]
    x = select(fine, xp.where(abs(state.x) <= rounding, 0.0, state.x), x)
    x = xp.where(state.sides[:, : model.n] != 0, targets[:, : model.n], x)
    error = select(fine, xp.minimum(error, rounding), error)
    x, magnitudes = refinement.with_small_entries(_on(data), state, x, targets, size), abs(model.A)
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
    direction, error = refinement.refined_vector(_on(data), state, direction, 0.0 * state.sides, length)
    direction = refinement.with_small_entries(_on(data), state, direction, 0.0 * state.sides, length)
    magnitudes = abs(data.model.A)
    allowed = data.tolerances.margin * data.tolerances.fine * values_at(magnitudes, abs(direction))
    return direction, xp.minimum(values_at(magnitudes, error), allowed)


def refined_prices(data: Data, state: State, gradient: Array, phase1: Array) -> Array:
    """The gradient's coordinates, with zeros for those that are only rounding."""
    xp, model, factor, tolerances = namespace(gradient), data.model, state.factor, data.tolerances
    slots, cost = slots_of(state), select(phase1, 0.0, model.c)
    prices = qr.coordinates(factor, gradient)
    for _ in range(refinement.ROUNDS):
        unexplained = _unexplained(data, cost, by_constraint(state, slots, prices) + state.violated)
        prices = xp.where(factor.used, prices, 0.0) + qr.coordinates(factor, unexplained)
    weights = abs(by_constraint(state, slots, prices)) + abs(state.violated)
    terms = combination(abs(model.A), weights) + abs(cost)
    error = refinement.residual_noise(_on(data)) * matvec(abs(factor.rows), terms)
    error = error + tolerances.floor * largest(terms)[:, None] * norm(factor.rows)
    prices = xp.where(abs(prices) <= error, 0.0, prices)
    if data.precise:
        prices = _without_negligible(data, state, prices, terms)
    return _with_small_prices(data, state, prices, cost, largest(terms))


def _with_small_prices(data: Data, state: State, prices: Array, cost: Array, size: Array) -> Array:
    """`with_small_entries` for the multipliers at a dead point, whose equations are the columns."""
    xp, A, factor, tolerances = namespace(prices), data.model.A, state.factor, data.tolerances
    slots, limit = slots_of(state), tolerances.pivot * size
    loose = min(tolerances.loose, tolerances.most_dual)
    for _ in refinement.recoveries(_on(data)):
        duals = by_constraint(state, slots, prices) + state.violated
        unexplained, terms = cost - combination(A, duals), abs(cost) + combination(abs(A), abs(duals))
        dead = xp.all(factor.used | (prices == 0), axis=1, keepdims=True)
        allowed = tolerances.margin * (tolerances.fine * terms + tolerances.underflow / data.model.cost_units)
        missed = dead & (abs(unexplained) > allowed)
        limit = refinement.next_limit(xp.where(missed, unexplained, 0.0), limit)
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


def _without_negligible(data: Data, state: State, prices: Array, terms: Array) -> Array:
    """Precise residuals also resolve the rounding of the data. Drop what no column would miss."""
    xp, tolerances = namespace(prices), data.tolerances
    floor = tolerances.floor * largest(terms)[:, None]
    per_allowed = 1.0 / (tolerances.margin * tolerances.fine * terms + floor)
    harmless = abs(prices) * by_slot(state, values_at(abs(data.model.A), per_allowed)) <= 1
    level = largest(qr.residual(state.factor, prices) * per_allowed) <= 1
    return xp.where(xp.where(state.factor.used, harmless, level[:, None]), 0.0, prices)


def _unexplained(data: Data, cost: Array, duals: Array) -> Array:
    A, n = data.model.A, data.model.n
    if not data.precise:
        return cost - combination(A, duals)
    return accurate_residual([cost, -duals[:, :n]], A.mT, duals[:, None, n:])


def _on(data: Data) -> refinement.Refinement:
    return refinement.Refinement(data.model, data.tolerances, data.precise)
