"""The strict check, for an optimum that a prepared model proposes and no solver has checked.

It is the last check at float64's own tolerances, with a bound on the objective's error. It also refuses what
would need a second look from a solver: a bound that is lost in the rounding of its row's terms, and
multipliers so large that rounding residue may have made them. A refusal only sends the problem to the
general method.
"""

import functools
import math
from typing import NamedTuple

from .._arrays.ops import Array, dot, largest, matvec, namespace, needed, vecmat
from .._data.model import Model, combination, values_at
from .._data.tolerances import (
    CLEARANCE,
    FAR,
    ORDINARY_GROWTH,
    RESIDUE_ROUNDINGS,
    ROUNDINGS_IN_X,
    Tolerances,
    tolerances_for,
)

# Up to this many rows, large terms in the multipliers' equation mean large multipliers.
_FEW_ROWS = 32


class Strictness(NamedTuple):
    tolerances: Tolerances
    product: float  # the share of its terms by which the objective's product with x may be off
    gap: float  # on the objective's error, beside its value and linear terms; 0 if the check is not strict
    gradient_share: float  # the gradient is at least this share of the multipliers' terms
    excused_share: float  # or this share, if residue cannot be the cause
    residue: float  # the size of an entry of A that may be that
    most: float  # the largest number that the caller's dtype holds
    is_linear: bool = False


@functools.lru_cache(maxsize=32)
def strictness_for(bits: int, tol: float | None, is_linear: bool, m: int) -> Strictness:
    own = tolerances_for(64, 64, None if tol is None else min(tol, tolerances_for(64, 64).loose))
    # Nothing curbs the gain along an LP's edge, so its multipliers' equation must hold to rounding.
    own = own._replace(loose=own.exact) if is_linear else own
    residue, fine = (RESIDUE_ROUNDINGS * tolerances_for(one, one).rounding for one in (bits, 64))
    # Halfway to the size of residue, in digits. Many rows add up to large terms without any large multiplier.
    share, excused = (max(math.sqrt(one) * _FEW_ROWS / max(m, _FEW_ROWS), 2 * one) for one in (residue, fine))
    # In a float32 LP, the last bits of any entry are residue.
    excused, most = share if is_linear else excused, 2.0**127 if bits == 32 else math.inf
    return Strictness(own, own.exact, own.margin * own.gap, share, excused, residue, most, is_linear)


class Objective(NamedTuple):
    """At x. For squares, the residual has been multiplied by `factor`, which keeps its square in range."""

    value: Array  # (B,) of the curved part; for squares, the norm
    terms: Array
    residual: Array  # (B, n): what the multipliers leave of the gradient
    way: Array  # (B, n): how far each variable might follow that
    factor: Array | None  # (B, 1), for squares only


def is_beyond_doubt(
    model: Model,
    x: Array,
    duals: Array,
    fun: Array,
    at_x: Objective,
    norms: Array,
    strictness: Strictness,
    entries: Array,
) -> Array:
    """`norms` (n,) has how far a unit of each variable's cost moves x, in the Hessian's metric.

    A norm of 0 means that no curvature is known. That variable's equation must then hold to rounding.
    `entries` (B or 1, ...) has those of A.
    """
    xp, n, tolerances = namespace(x), model.n, strictness.tolerances
    factor = 1.0 if at_x.factor is None else at_x.factor
    values, terms = values_at(model.A, x), matvec(abs(model.A), abs(x))
    below, above = (model.lower - values)[:, n:], (values - model.upper)[:, n:]
    miss, blur = xp.maximum(below, above), tolerances.exact * terms
    bound = abs(xp.where(below > above, model.lower[:, n:], model.upper[:, n:]))
    if strictness.is_linear:  # a row can hide no more than it is missed by
        doubt, beside_zero = xp.where(miss > 0, miss, 0.0) + tolerances.noise * terms, 0.0
    else:  # a bound of zero has no size of its own, so the least of the others could be what is lost
        sizes = abs(xp.concat([model.lower, model.upper], axis=1))
        doubt, beside_zero = blur, FAR * xp.min(xp.where(sizes > 0, sizes, math.inf), axis=1, keepdims=True)
    visible = (doubt > CLEARANCE * tolerances.absolute) & (-miss <= blur)
    is_far = terms > xp.where(bound > 0, ORDINARY_GROWTH * bound, beside_zero)
    is_lost = (visible | ((bound > 0) & (bound < CLEARANCE * miss))) & is_far

    slacks = abs(values - xp.where(duals > 0, model.lower, model.upper))
    slacks = xp.where(duals == 0, 0.0, slacks + tolerances.noise * xp.concat([0 * x, terms], axis=1))
    dual_terms = vecmat(abs(duals[:, n:]), abs(model.A))
    distance = (abs(at_x.residual) + tolerances.noise * factor * dual_terms) @ norms
    error = dot(abs(factor * duals), factor * slacks) + distance**2 / 2
    row_terms = dot(factor * dual_terms, factor * abs(x))
    if at_x.factor is None:
        # Rounding in P @ x may hide a slope, where P's terms swamp the objective.
        error = error + dot(abs(at_x.residual), at_x.way) + tolerances.noise * at_x.terms
        linear = dot(abs(model.c), abs(x))
        # A close fit is only as good as the rounding in the rows that define its residuals.
        is_fit = (linear == 0) & (at_x.value != 0)
        floor = xp.where(is_fit, ROUNDINGS_IN_X * tolerances.noise * row_terms, 0.0)
        size = linear + abs(at_x.value)
    else:
        size = (at_x.factor[:, 0] * at_x.value) ** 2 / 2
        error = xp.where(error < math.inf, xp.minimum(error, size), error)
        floor = (tolerances.noise * at_x.factor[:, 0] * at_x.terms) ** 2
    allowed = strictness.gap * size + floor
    if strictness.is_linear:
        allowed = allowed + _for_a_close_fit(model, x, dual_terms, strictness)
        # A column without a cost has none to lose in rounding, and its units alone may make its terms large.
        capped = xp.minimum(dual_terms, largest(duals[:, n:])[:, None])
        dual_terms = xp.where(model.c == 0, capped, dual_terms)
    top, gradient = largest(dual_terms), largest(combination(model.A, duals))
    is_free = strictness.gradient_share * top <= gradient
    # The large multipliers of an unstable plant go with small terms. Those of a row's rounded copy do not.
    is_stable = strictness.gradient_share * row_terms <= size
    if needed(excused := ~is_free & is_stable & (strictness.excused_share * top <= gradient)):
        is_tiny = (entries != 0) & (abs(entries) <= strictness.residue)
        is_free = is_free | (excused & ~xp.any(is_tiny, axis=tuple(range(1, entries.ndim))))
    fits = largest(xp.concat([x, duals, fun[:, None]], axis=1)) < strictness.most
    return (error <= allowed) & ~xp.any(is_lost, axis=1) & is_free & fits


def _for_a_close_fit(model: Model, x: Array, dual_terms: Array, strictness: Strictness) -> Array:
    """An optimum near zero is only as good as its rows, as in `duality_gap.py`.

    Their allowances count only while the same share of the multipliers' terms is slight beside every cost.
    """
    xp, share = namespace(x), strictness.tolerances.margin * strictness.tolerances.exact
    is_slight = xp.all((model.c == 0) | (share * dual_terms <= strictness.gap * abs(model.c)), axis=1)
    return xp.where(is_slight, share * dot(dual_terms, abs(x)), 0.0)
