"""The checks behind optimal, infeasible and unbounded.

Each residual is measured against the magnitudes of the terms that made it and nothing else, so a large entry
cannot hide a small one. Scaling by powers of two changes neither side, so a check of the scaled model is a
check of the original data. Every measure is a share of what is allowed: 1 or less passes, and NaN fails.
"""

import math
from typing import NamedTuple

from .._arrays.ops import Array, dot, largest, matvec, namespace, vecmat
from .._data.model import Answer, Model, bounds_cross, combination, values_at
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import CLEARANCE, LAST_BITS, MULTIPLIER_GROWTH, Tolerances, allowance, bits_of
from .duality_gap import gap_excess
from .residue import bound_scale


class Excess(NamedTuple):
    """Residuals over their allowances, each (B,)."""

    primal: Array
    dual: Array
    complementarity: Array


def optimality_excess(
    model: Model, x: Array, duals: Array, tolerances: Tolerances, floor: Array | None = None
) -> Excess:
    xp, magnitudes = namespace(x), abs(model.A)
    values = values_at(model.A, x)
    allowed = allowance(values_at(magnitudes, abs(x)), model.units, tolerances)
    allowed = allowed if floor is None else xp.maximum(allowed, floor)
    violation = xp.maximum(model.lower - values, values - model.upper)
    # A multiplier of the wrong sign points at a bound that is far away or absent.
    slack = xp.where(duals == 0, 0.0, values - xp.where(duals > 0, model.lower, model.upper))
    residual = model.c - combination(model.A, duals)
    terms = abs(model.c) + combination(magnitudes, abs(duals))
    # Scaling may push a cost this far below the largest into underflow, where it loses digits.
    lost = tolerances.underflow**0.75 * largest(model.c)[:, None]
    underflow = tolerances.underflow / model.cost_units + lost
    return Excess(
        primal=_worst(xp.where(violation < 0, 0.0, violation), allowed),
        dual=_worst(residual, min(tolerances.loose, tolerances.most_dual) * terms + underflow),
        complementarity=_worst(slack, allowed),
    )


def ray_excess(model: Model, ray: Array, tolerances: Tolerances, is_rounded: bool = False) -> Array:
    xp = namespace(ray)
    rates = values_at(model.A, ray)
    blocked = ((rates < 0) & xp.isfinite(model.lower)) | ((rates > 0) & xp.isfinite(model.upper))
    share = tolerances.exact if is_rounded else tolerances.fine
    leak = _worst(xp.where(blocked, rates, 0.0), share * values_at(abs(model.A), abs(ray)))
    # A ray found in float64 may gain less than float32's allowance, and must pass after it is rounded too.
    least = min(tolerances.fine, LAST_BITS) if bits_of(ray) == 64 else tolerances.fine
    rounding = tolerances.margin * least * dot(abs(model.c), abs(ray))
    return xp.maximum(leak, _shortfall(-dot(model.c, ray), rounding))


def farkas_excess(
    model: Model, row_multipliers: Array, tolerances: Tolerances, x: Array | None = None
) -> Array:
    """`x` is where the search ended. The proof must outweigh rounding at points of that size."""
    xp = namespace(row_multipliers)
    implied = -vecmat(row_multipliers, model.A)
    terms = vecmat(abs(row_multipliers), abs(model.A))
    multipliers = xp.concat([implied, row_multipliers], axis=1)
    bounds = xp.where(multipliers > 0, model.lower, model.upper)
    # Rounding leaves a trace where columns cancel; it must not meet an absent or a huge bound.
    trace = min(tolerances.exact, tolerances.most_trace) * terms
    cancelled = xp.concat([abs(implied) <= trace, row_multipliers == 0], axis=1)
    moderate = abs(bounds) * model.units * math.sqrt(tolerances.exact) <= 1
    traces = dot(abs(multipliers), xp.where(cancelled & moderate, abs(bounds), 0.0))
    bounds = xp.where(cancelled, 0.0, bounds)
    rounding = traces + tolerances.noise * dot(terms, abs(bounds[:, : model.n]))
    if x is not None:
        leftover = xp.where(cancelled[:, : model.n], abs(implied) + tolerances.eps * terms, 0.0)
        rounding = rounding + xp.sum(leftover, axis=1) * largest(xp.where(xp.isfinite(x), x, 0.0))
    needed = tolerances.margin * dot(abs(multipliers), allowance(abs(bounds), model.units, tolerances))
    excess = _shortfall(dot(multipliers, bounds), needed + rounding)
    return xp.where(bounds_cross(model), 0.0, excess)


def holds(model: Model, answer: Answer, tolerances: Tolerances, cost_terms: Array | None = None) -> Array:
    """Which problems have a status of optimal, infeasible or unbounded, and a certificate that proves it."""
    xp, status = namespace(answer.x), answer.status
    excess = optimality_excess(model, answer.x, answer.duals, tolerances)
    feasible = (excess.primal <= 1) & ~bounds_cross(model)
    passed = (status == OPTIMAL) & feasible & (excess.dual <= 1) & (excess.complementarity <= 1)
    passed = passed & (gap_excess(model, answer.x, answer.duals, tolerances, passed, cost_terms) <= 1)
    if bool(xp.any((status == UNBOUNDED) | (status == INFEASIBLE))):
        passed |= (status == UNBOUNDED) & feasible & (ray_excess(model, answer.ray, tolerances) <= 1)
        farkas = farkas_excess(model, answer.duals[:, model.n :], tolerances, answer.x)
        passed |= (status == INFEASIBLE) & (farkas <= 1)
    return passed


def ill_conditioned(model: Model, answer: Answer, tolerances: Tolerances) -> tuple[Array, Array]:
    """Claims that may pass only because x, the multipliers or the ray are so large that a miss is lost.

    Under the first mask the proof of feasibility is inconclusive, under the second that of boundedness.
    """
    xp, magnitudes = namespace(answer.x), abs(model.A)
    values = values_at(model.A, answer.x)
    row_terms = values_at(magnitudes, abs(answer.x))
    allowed = allowance(row_terms, model.units, tolerances)
    above, below = values - model.lower, model.upper - values
    bound = abs(xp.where(above < below, model.lower, model.upper))
    visible = allowed > CLEARANCE * tolerances.absolute / model.units
    sizes = abs(xp.concat([model.lower, model.upper], axis=1))
    least = xp.min(xp.where(sizes > 0, sizes, math.inf), axis=1, keepdims=True)
    # A bound that is only a trace, both absolutely and beside the largest, would be lost near the origin too.
    real = bound * model.units > tolerances.exact * bound_scale(model)[:, None]
    # Nor can a bound be lost if every constraint is met far more closely than its size.
    inside = xp.minimum(above, below)
    misses, size = tolerances.noise * row_terms - xp.where(inside < 0, inside, 0.0), xp.maximum(bound, least)
    hidden = real & (allowed > bound) & (CLEARANCE * largest(misses)[:, None] > bound)
    # Two large bounds may contradict each other by little, which only a point near the origin would show.
    blurred = misses > xp.maximum(tolerances.loose * size, CLEARANCE * tolerances.absolute / model.units)
    is_lost = hidden | blurred | (visible & (CLEARANCE * allowed > size))
    far_point = xp.any(is_lost & (inside <= allowed), axis=1)
    terms, cost = combination(magnitudes, abs(answer.duals)), largest(model.c)
    loose = min(tolerances.loose, tolerances.most_dual)
    large = largest(terms) * math.sqrt(loose) > MULTIPLIER_GROWTH * cost
    residual = abs(model.c - combination(model.A, answer.duals))
    inexact = xp.any(residual > min(tolerances.exact, loose) * (terms + abs(model.c)), axis=1)
    weak_ray = -dot(model.c, answer.ray) < CLEARANCE * loose * cost * largest(answer.ray)
    weak_ray = weak_ray | _gains_unseen(model, answer.ray, CLEARANCE * loose)
    optimal, unbounded = answer.status == OPTIMAL, answer.status == UNBOUNDED
    return far_point & (optimal | unbounded), (optimal & (large | inexact)) | (unbounded & weak_ray)


def _gains_unseen(model: Model, ray: Array, share: float) -> Array:
    """Whether the entries with a cost are under this `share` of the terms of a row that the ray keeps."""
    xp, n, magnitudes = namespace(ray), model.n, abs(model.A)
    least = share * matvec(magnitudes, abs(ray))
    costed = matvec(magnitudes, xp.where(model.c == 0, 0.0, abs(ray)))
    is_bounded = xp.isfinite(model.lower) | xp.isfinite(model.upper)
    is_kept = (abs(matvec(model.A, ray)) <= least) & is_bounded[:, n:]
    return xp.any(is_kept & (costed > 0) & (costed < least), axis=1)


def is_claim(status: Array) -> Array:
    return (status == OPTIMAL) | (status == INFEASIBLE) | (status == UNBOUNDED)


def certified(model: Model, answer: Answer, tolerances: Tolerances) -> Answer:
    """`answer` with every claim that fails its check turned into NUMERICAL."""
    refuted = is_claim(answer.status) & ~holds(model, answer, tolerances)
    return answer._replace(status=namespace(refuted).where(refuted, NUMERICAL, answer.status))


def _worst(residual: Array, allowed: Array) -> Array:
    xp = namespace(residual)
    ratio = xp.where(residual == 0, 0.0, residual / allowed)
    return largest(xp.where(xp.isfinite(allowed), ratio, math.nan))


def _shortfall(gain: Array, needed: Array) -> Array:
    xp = namespace(gain)
    return xp.where((gain > 0) & xp.isfinite(gain), needed / gain, math.inf)
