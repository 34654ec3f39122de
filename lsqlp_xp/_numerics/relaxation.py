"""Relax the rows' bounds to leave room for rounding."""

from .._arrays.ops import Array, divide, dot, namespace, positions
from .._data.model import Model, values_at
from .._data.tolerances import DATA_ROUNDINGS, RELAXATIONS, Tolerances, allowance
from .bounds import bound_at


def relaxed_rows(model: Model, x: Array, share: Array | float, tolerances: Tolerances) -> Model:
    """The rows relaxed by a `share` of their allowance at x, and at least by the data's own rounding.

    This settles data that are inconsistent by too little for a proof, and nearly dependent rows that rounding
    keeps from being met all at once.
    """
    xp, (terms, allowed) = namespace(x), _allowances(model, x, tolerances)
    rounding = xp.minimum(DATA_ROUNDINGS * tolerances.rounding * terms, RELAXATIONS[-1] * allowed)
    width = xp.maximum(share * allowed, rounding)
    return model._replace(lower=model.lower - width, upper=model.upper + width)


def needed_share(model: Model, x: Array, farkas: Array, tolerances: Tolerances) -> Array:
    """(B,): the share that ends the contradiction with these multipliers (B, n + m)."""
    bounds = bound_at(farkas, model.lower, model.upper)
    return divide(dot(farkas, bounds), dot(abs(farkas), _allowances(model, x, tolerances)[1]))


def _allowances(model: Model, x: Array, tolerances: Tolerances) -> tuple[Array, Array]:
    """The constraints' terms, and the rows' allowances. The variables' bounds stay as they are."""
    xp = namespace(x)
    terms = values_at(abs(model.A), abs(xp.where(xp.isfinite(x), x, 0.0)))
    terms = xp.maximum(terms, xp.maximum(model.lower, -model.upper))
    is_row = positions(x, model.n + model.m) >= model.n
    return terms, xp.where(is_row, allowance(terms, model.units, tolerances), 0.0)
