"""Go to the minimum on the working set, by the data themselves. This both starts and refines a solve."""

from ...._arrays.ops import Array, largest, masked, matvec, namespace, needed, select, vecmat
from ...._data.model import combination, normal_of, values_at
from ...._data.status import INFEASIBLE
from ...._numerics import factor as qr
from ...._numerics.bounds import bound_at, clip
from ...._numerics.factor import by_constraint, by_slot, slots_of
from ...._numerics.quadratic import gradient_at, ridge_terms
from ...._numerics.refinement import Refinement, refined_vector, with_small_entries
from .iteration import drift_of
from .working_set import Data, State


def onto_working_set(data: Data, state: State, vector: Array, targets: Array | float) -> Array:
    return vector + vecmat(by_slot(state, targets - values_at(data.model.A, vector)), state.factor.rows)


def held_values(data: Data, state: State) -> Array:
    return bound_at(state.sides, data.model.lower, data.model.upper)


def multipliers(state: State, prices: Array) -> Array:
    return by_constraint(state, slots_of(state), prices)


def priced(data: Data, state: State) -> tuple[State, Array, Array, Array]:
    """With refined multipliers. Also their residual's coordinates, whether it is rounding, and its terms.

    An infeasible problem's multipliers balance the entering constraint, and not the gradient.
    """
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    gradient, terms, _ = gradient_at(data.quadratic, state.x)
    cost = select(xp.any(state.ray != 0, axis=1), 0.0, model.c)
    gradient, terms = cost + gradient, abs(cost) + terms
    if needed(infeasible := state.status == INFEASIBLE):
        normal = state.entering_side[:, None] * normal_of(model.A, xp.where(infeasible, state.entering, 0))
        gradient, terms = select(infeasible, -normal, gradient), select(infeasible, abs(normal), terms)
    duals = multipliers(state, state.prices)
    residual, terms = gradient - combination(model.A, duals), terms + combination(abs(model.A), abs(duals))
    stationary = xp.all(abs(residual) <= tolerances.margin**2 * tolerances.fine * terms, axis=1)
    if data.quadratic.f is None:
        # The rounding in a large entry would otherwise undo, at each step, what the small ones gain.
        residual = masked(residual, abs(residual) > drift_of(terms) * terms)
    coordinates = qr.coordinates(state.factor, residual)
    prices = state.prices + masked(coordinates, state.factor.used)
    return state._replace(prices=prices), coordinates, stationary, terms


def tidied(data: Data, state: State, before: Array, refined: bool) -> State:
    """Zeros for what is only rounding in x: by norms, or if `refined` entry by entry."""
    xp, model, x, n = namespace(before), data.model, state.x, data.model.n
    stride, targets = largest(x - before), held_values(data, state)
    reach = xp.maximum(stride, largest(x))
    errors, refinement = drift_of(x) * reach[:, None], Refinement(model, data.tolerances)
    if refined:
        # An entry that each correction only shrinks is on its way to zero.
        share = data.tolerances.dependent
        vanishing = (abs(x) <= share * abs(x - before)) | (largest(x) <= share * stride)[:, None]
        x, errors = refined_vector(refinement, state, xp.where(vanishing, 0.0, x), targets, reach)
    x = xp.where(abs(x) <= errors, 0.0, x)
    within = clip(x, model.lower[:, :n], model.upper[:, :n])
    x = xp.where(state.sides[:, :n] != 0, targets[:, :n], xp.where(abs(within - x) <= errors, within, x))
    if refined:
        # A tiny entry of a heavy variable is no rounding, if a definite objective feels it.
        weights = data.quadratic.roots * abs(state.x)
        felt = weights > data.tolerances.margin * data.tolerances.fine * largest(weights)[:, None]
        felt = felt & ~vanishing & ~data.quadratic.regularised[:, None] & (state.sides[:, :n] == 0)
        x = xp.where(felt & (x == 0) & (abs(state.x) <= data.tolerances.floor * reach[:, None]), state.x, x)
        x = with_small_entries(refinement, state, x, targets, reach)
    return state._replace(x=x, reach=stride if refined else reach)


def tidied_multipliers(data: Data, state: State, terms: Array, refined: bool) -> State:
    """The same for the multipliers, with the `terms` that `priced` gave."""
    xp, model, drift, sizes = namespace(terms), data.model, drift_of(terms), abs(state.prices)
    negligible = sizes <= drift * largest(sizes)[:, None]
    if refined:
        terms = terms + ridge_terms(data.quadratic, state.x)
        # A multiplier within its error stays if a variable with a cost or a curvature would miss it.
        costed = (model.c != 0) | (data.quadratic.roots * largest(state.x)[:, None] > 0)
        missed = by_slot(state, values_at(abs(model.A), xp.where(costed & (terms > 0), 1.0 / terms, 0.0)))
        floor = data.tolerances.floor * largest(sizes)[:, None]
        error = drift * matvec(abs(state.factor.rows), terms) + floor
        negligible = (sizes <= error) & (sizes * missed <= drift)
    return state._replace(prices=xp.where(negligible, 0.0, state.prices))
