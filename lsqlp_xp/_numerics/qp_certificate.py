"""The checks behind a QP's statuses.

An optimum has the LP's certificate, with the gradient at x as the cost, and a bound on its objective's error.
A ray must also be level.
"""

import math

from .._arrays.ops import Array, dot, largest, matvec, namespace, norm, vecmat
from .._data.model import Answer, Model, bounds_cross, combination, values_at
from .._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from .._data.tolerances import (
    FAR,
    ORDINARY_GROWTH,
    ROUNDED,
    ROUNDINGS_IN_X,
    SHIFTS_OF_ROUNDING,
    Tolerances,
    bits_of,
)
from .bounds import clip
from .duality_gap import gap_excess
from .lp_certificate import farkas_excess, optimality_excess, ray_excess
from .quadratic import Quadratic, curved, flatness, gradient_at, length_of, reach_of, ridge_terms
from .vanishing import floors_at


def level_excess(quadratic: Quadratic, ray: Array, tolerances: Tolerances) -> Array:
    xp, (product, curvature) = namespace(ray), curved(quadratic, ray)
    allowed = tolerances.fine * quadratic.roots * length_of(quadratic, ray)[:, None]
    curved_entries = largest(xp.where(product == 0, 0.0, product / allowed))
    return xp.maximum(flatness(quadratic, ray, curvature), curved_entries)


def rests_on_shift(model: Model, quadratic: Quadratic, x: Array) -> Array:
    """Whether little but P's shift keeps the cost from falling further along x."""
    gain, rounding = -dot(model.c, x), _rounding_of_shift(quadratic, x)
    return (gain > 0) & (gain <= rounding) & (curved(quadratic, x)[1] <= rounding)


def _rounding_of_shift(quadratic: Quadratic, vector: Array) -> Array:
    return SHIFTS_OF_ROUNDING * dot(quadratic.shift * vector, vector)


def _ray_is_level(quadratic: Quadratic, ray: Array, tolerances: Tolerances) -> Array:
    """As a share of what is allowed. It is judged by the arithmetic, unless the ray itself was rounded."""
    xp, curvature = namespace(ray), curved(quadratic, ray)[1]
    rounding = _rounding_of_shift(quadratic, ray) + (tolerances.fine * length_of(quadratic, ray)) ** 2
    shifted = xp.any(quadratic.shift > 0, axis=1) | (tolerances.fine**2 > quadratic.flat)
    excess = level_excess(quadratic, ray, tolerances)
    return xp.where(shifted & (curvature < rounding * excess), curvature / rounding, excess)


def error_excess(model: Model, quadratic: Quadratic, x: Array, duals: Array, tolerances: Tolerances) -> Array:
    """A bound on the objective's error, over what its value and its linear terms allow.

    The multipliers leave a residual r of the gradient. With M the Hessian with its ridge, and M w = r, no
    move gains more than r'w / 2, and the ridge times |w| for each unit that a variable goes.
    """
    xp, rounded = namespace(x), ROUNDED[bits_of(x)]
    # `verify` sees an answer that was rounded to the data's precision, and its `fine` says so.
    stored = max(rounded, tolerances.rounding if tolerances.fine > tolerances.rounding else 0.0)
    gradient, terms, value = gradient_at(quadratic, x)
    dual_terms = combination(abs(model.A), abs(duals))
    ordinary = xp.minimum(dual_terms, ORDINARY_GROWTH * largest(abs(model.c) + terms)[:, None])
    noise = tolerances.fine * (abs(model.c) + ordinary) + stored * (dual_terms - ordinary) + rounded * terms
    inverse, per_root = quadratic.inverse_root, quadratic.per_root
    found = matvec(inverse, per_root * (model.c + gradient - combination(model.A, duals)))
    excused = matvec(abs(inverse), per_root * noise)
    found = found - clip(found, -excused, excused)
    error = dot(found, found) / 2 + _gain_along_flats(model, quadratic, x, found)
    error = error + _hidden_gain(quadratic, x, rounded / ROUNDINGS_IN_X * (dual_terms - ordinary))
    error = error + _gain_in_slacks(model, x, duals, stored)
    # Without a linear cost, no objective is negative.
    error = xp.where((largest(model.c) == 0) & (abs(value) < error), abs(value), error)
    # An optimum of zero is only as sharp as x's own rounding, to which the Hessian and the ridge respond.
    floor = (ROUNDINGS_IN_X * stored * reach_of(quadratic, x)) ** 2
    # Beyond ordinary units, one variable's ridge says nothing of another's rounding.
    ridged = xp.sum(ridge_terms(quadratic, x) * abs(x), axis=1)
    ridged = xp.minimum(ridged, ORDINARY_GROWTH**2 * dot(quadratic.ridge * x, x))
    floor = floor + rounded / ROUNDINGS_IN_X * ridged
    allowed = tolerances.fine_gap * (dot(abs(model.c), abs(x)) + abs(value)) + floor
    return xp.where(error == 0, 0.0, error / (allowed + tolerances.underflow / abs(model.cost_unit)))


def _gain_in_slacks(model: Model, x: Array, duals: Array, rounding: float) -> Array:
    """From the constraints that have a multiplier, and are short of their bound by more than `rounding`."""
    xp, values = namespace(x), values_at(model.A, x)
    slacks = xp.where(duals > 0, values - model.lower, xp.where(duals < 0, model.upper - values, 0.0))
    slacks = slacks - rounding * values_at(abs(model.A), abs(x))
    return dot(abs(duals), xp.where(slacks > 0, slacks, 0.0))


def _hidden_gain(quadratic: Quadratic, x: Array, slope: Array) -> Array:
    """From the slope that the rounding of huge multipliers may hide. A definite Hessian limits it."""
    xp, curbed = namespace(x), matvec(abs(quadratic.inverse_root), quadratic.per_root * slope)
    return xp.minimum(dot(slope, abs(x)), xp.where(quadratic.regularised, math.inf, dot(curbed, curbed) / 2))


def _gain_along_flats(model: Model, quadratic: Quadratic, x: Array, coordinates: Array) -> Array:
    """For a residual with these coordinates by the inverse root, as far as the variables' bounds allow."""
    xp, n, extent = namespace(x), model.n, largest(x)[:, None]
    slope = quadratic.ridge * quadratic.per_root * abs(vecmat(coordinates, quadratic.inverse_root))
    # Rounding in P tilts its flat directions. A slope that is no more says nothing of points far away.
    share = 0.0 if quadratic.P is None else quadratic.flat
    tilt = share * quadratic.roots * reach_of(quadratic, x)[:, None]
    doubtful = slope <= tilt + ROUNDINGS_IN_X * ROUNDED[bits_of(x)] * ridge_terms(quadratic, x)
    way = xp.where(doubtful, extent, FAR * xp.where(extent > 0, extent, 1.0))
    return dot(slope, xp.minimum(way, model.upper[:, :n] - model.lower[:, :n]))


def linearised(
    model: Model, quadratic: Quadratic, x: Array, tolerances: Tolerances, lenient: bool
) -> tuple[Model, Array]:
    """The LP with the gradient as its cost, and the terms that its dual equations are judged by."""
    gradient = gradient_at(quadratic if quadratic.P is None else quadratic._replace(E=None), x)[0]
    terms = quadratic.roots * reach_of(quadratic, x)[:, None]
    terms = abs(model.c) + (abs(gradient) + tolerances.exact / tolerances.loose * terms if lenient else terms)
    return model._replace(c=model.c + gradient), terms


def _weighty(model: Model, x: Array, terms: Array, tolerances: Tolerances) -> Array:
    """A variable with no linear cost and a slight share of the objective counts as costless in the gap."""
    slight = terms * abs(x) <= math.sqrt(tolerances.gap) * dot(terms, abs(x))[:, None]
    return namespace(x).where(slight & (model.c == 0), 0.0, terms)


def _is_far_along_a_ray(model: Model, quadratic: Quadratic, x: Array, tolerances: Tolerances) -> Array:
    """There rounding could hide a cost that still falls, or swamp the objective itself."""
    xp, (_, curvature), cost = namespace(x), curved(quadratic, x), dot(model.c, x)
    bounds = xp.concat([model.lower, model.upper], axis=1)
    top = largest(xp.where(xp.isfinite(bounds), bounds, 0.0))
    falling = (cost < 0) & (flatness(quadratic, x, curvature) <= 1) & (largest(quadratic.roots * x) > 0)
    swamped = tolerances.eps * dot(abs(model.c), abs(x)) > tolerances.gap * (abs(cost) + curvature + top)
    lost = falling | (swamped & (top > 0))
    if quadratic.f is not None:
        target = norm(quadratic.f)
        lost = lost | ((target > 0) & (ROUNDED[bits_of(x)] * length_of(quadratic, x) > target))
    return (largest(x) > FAR * top) & lost


def excesses(
    model: Model, quadratic: Quadratic, answer: Answer, tolerances: Tolerances, lenient: bool = True
) -> dict[str, Array]:
    """The fields of a `Verification`. Unless `lenient`, the dual equations must be right to rounding."""
    xp, x, duals, status = namespace(answer.x), answer.x, answer.duals, answer.status
    optimal, infeasible, unbounded = status == OPTIMAL, status == INFEASIBLE, status == UNBOUNDED
    linear, terms = linearised(model, quadratic, x, tolerances, lenient)
    excess, residual = optimality_excess(linear, x, duals, tolerances), linear.c - combination(model.A, duals)
    share = tolerances.loose if lenient else tolerances.margin * tolerances.exact
    dual_terms = terms + combination(abs(model.A), abs(duals))
    allowed = share * dual_terms + tolerances.underflow / model.cost_units
    misses = xp.maximum(excess.primal, excess.complementarity)
    if lenient and bool(
        xp.any((optimal | unbounded) & ((misses > 1) | xp.any(abs(residual) > allowed, axis=1)))
    ):
        floors = floors_at(model, quadratic.roots, x, tolerances)
        excess = optimality_excess(linear, x, duals, tolerances, floors.primal)
        allowed = allowed + floors.dual
    gap = gap_excess(linear, x, duals, tolerances, optimal, _weighty(model, x, terms, tolerances))
    gap = xp.maximum(gap, error_excess(model, quadratic, x, duals, tolerances))
    dual = xp.where(xp.isfinite(allowed), xp.where(residual == 0, 0.0, residual / allowed), math.inf)
    ray = farkas = math.nan * excess.primal
    if bool(xp.any(unbounded | infeasible)):
        ray = ray_excess(model, answer.ray, tolerances)
        ray = xp.maximum(ray, _ray_is_level(quadratic, answer.ray, tolerances))
        farkas = farkas_excess(model, duals[:, model.n :], tolerances, x)
    found = {
        "primal": (optimal | unbounded, xp.where(bounds_cross(model), math.inf, excess.primal)),
        "dual": (optimal, largest(dual)),
        "complementarity": (optimal, excess.complementarity),
        "gap": (optimal, xp.where(_is_far_along_a_ray(model, quadratic, x, tolerances), math.inf, gap)),
        "ray": (unbounded, ray),
        "farkas": (infeasible, farkas),
    }
    passed = optimal | infeasible | unbounded
    for applies, share in found.values():
        passed = passed & (~applies | (share <= 1))
    shares = {name: xp.where(applies, share, math.nan) for name, (applies, share) in found.items()}
    return {"passed": passed} | shares
