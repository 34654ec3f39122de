"""The basic values and the multipliers from the data themselves, with zeros for what is only rounding."""

import numpy as np

from ...._arrays.ops import Array, gather, largest, matvec, namespace, vecmat
from ...._data.tolerances import allowance
from ...._numerics.accurate import accurate_residual
from ...._numerics.bounds import clip
from ...._numerics.refinement import RECOVERIES, next_limit
from .basis import Basis, Data, by_slot, slots_of

# A larger inverse has gathered more error from its updates, and refining costs little beside those.
_MOST_ROWS_REFINED_ONCE = 64


def refinements(refined: bool, m: int) -> int:
    return 2 if refined or m > _MOST_ROWS_REFINED_ONCE else 1


def unbalanced(A: Array, values: Array) -> Array:
    """By how much the rows' `values` exceed what the variables' make them: (B, n + m) gives (B, m)."""
    return values[:, A.shape[2] :] - matvec(A, values[:, : A.shape[2]])


def refined_values(data: Data, basis: Basis, values: Array, refined: bool, accurately: bool = False) -> Array:
    """`values` (B, n + m), with the basic ones found anew from the others."""
    xp, model, slots = namespace(values), data.model, slots_of(basis)
    values = xp.where(basis.basic, 0.0, values)
    basic_values, reach = 0.0 * basis.lengths2, largest(unbalanced(model.A, values))
    for done in range(refinements(refined, data.model.m) + 1):
        excess = unbalanced(model.A, values)
        if accurately and done:
            exact = accurate_residual([values[:, model.n :]], model.A, values[:, None, : model.n])
            excess = xp.where(xp.isfinite(exact), exact, excess)
        correction = matvec(basis.inverse, excess)
        basic_values = basic_values + correction
        values = xp.where(basis.basic, gather(basic_values, slots), values)
    # A value that should be zero is only what rounding left of the last correction.
    sizes = xp.where(basis.basic, gather(abs(basic_values) + abs(correction), slots), abs(values))
    error = data.tolerances.noise * matvec(abs(basis.inverse), matvec(abs(model.A), sizes[:, : model.n]))
    # Each recovery waits for the device.
    is_deep = refined and (accurately or xp is np)
    if is_deep:
        # Where all the terms of that bound should be zero too, it is only rounding itself.
        error = error + data.tolerances.floor * reach[:, None]
    basic_values = xp.where(abs(basic_values) <= error, 0.0, basic_values)
    within = clip(basic_values, by_slot(basis, model.lower), by_slot(basis, model.upper))
    basic_values = xp.where(abs(within - basic_values) <= error, within, basic_values)
    values = xp.where(basis.basic, gather(basic_values, slots), values)
    return _with_small_values(data, basis, values, data.tolerances.pivot * reach) if is_deep else values


def _with_small_values(data: Data, basis: Basis, values: Array, limit: Array) -> Array:
    """`refinement.with_small_entries` for a basis: states that vanish are real, however small."""
    xp, model, tolerances, slots = namespace(values), data.model, data.tolerances, slots_of(basis)
    for _ in range(RECOVERIES):
        excess, terms = unbalanced(model.A, values), matvec(abs(model.A), abs(values[:, : model.n]))
        missed = abs(excess) > tolerances.margin * allowance(terms, model.units[:, model.n :], tolerances)
        change = matvec(basis.inverse, xp.where(missed, excess, 0.0))
        limit = next_limit(change, limit)
        if not bool(xp.any(limit > 0)):
            break
        moved = values + gather(change, slots)
        moved = xp.where(abs(moved) <= tolerances.tie * largest(change)[:, None], 0.0, moved)
        values = xp.where(basis.basic & (limit > 0)[:, None], moved, values)
    return values


def refined_duals(data: Data, basis: Basis, costs: Array, refined: bool) -> Array:
    """The multipliers (B, n + m) that balance `costs` (B, n + m) with zeros for the basic variables."""
    xp, A, n, tolerances = namespace(costs), data.model.A, data.model.n, data.tolerances
    y = 0.0 * basis.lengths2
    for _ in range(refinements(refined, data.model.m) + 1):
        correction = vecmat(by_slot(basis, costs + xp.concat([-vecmat(y, A), y], axis=1)), basis.inverse)
        y = y + correction
    sizes = abs(y) + abs(correction)
    terms = xp.concat([abs(costs[:, :n]) + vecmat(sizes, abs(A)), sizes], axis=1)
    error = tolerances.noise * vecmat(by_slot(basis, terms), abs(basis.inverse))
    error = error + tolerances.floor * largest(y)[:, None] if refined else error
    y = xp.where(basis.basic[:, n:], 0.0 - costs[:, n:], xp.where(abs(y) <= error, 0.0, y))
    reduced = costs[:, :n] - vecmat(y, A)
    rounding = abs(reduced) <= tolerances.margin**2 * tolerances.fine * terms[:, :n]
    return xp.concat([xp.where(rounding | basis.basic[:, :n], 0.0, reduced), y], axis=1)
