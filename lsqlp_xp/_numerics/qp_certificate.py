"""A convex quadratic objective, and the checks behind a QP's statuses.

An optimum has the LP's certificate, with the gradient at x as the cost. A ray must also be level.
"""

import math
from typing import NamedTuple

from .._arrays.ops import Array, dot, largest, matvec, namespace, norm, vecmat
from .._data.model import Answer, Model, bounds_cross, combination
from .._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from .._data.tolerances import Tolerances
from .duality_gap import gap_excess
from .lp_certificate import farkas_excess, optimality_excess, ray_excess

# By the data's bits. P counts as convex if this share of its diagonal, added to it, makes it definite.
CONVEXITY = {64: 1e-9, 32: 2e-5}
# Curvature up to this share of the diagonal's is what rounding leaves of none: 16 spacings of floats.
FLAT = {64: 2.0**-48, 32: 2.0**-19}
# A point this many times as large as every bound is not held there by them.
FAR = 1e6


class Quadratic(NamedTuple):
    """x' P x / 2 or |E x - f| ** 2 / 2, beside a model's linear cost. With neither P nor E, |x| ** 2 / 2.

    P and E are the user's, which a batch may share, and act on x times `stretch`.
    """

    P: Array | None  # (B or 1, n, n), symmetric
    E: Array | None  # (B or 1, p, n)
    f: Array | None  # (B, p)
    stretch: Array  # (B or 1, n)
    roots: Array  # (B or 1, n) of the diagonal of the Hessian by x
    flat: float


def roots_of(P: Array | None, E: Array | None, ones: Array) -> Array:
    xp = namespace(ones)
    return xp.sqrt(abs(xp.linalg.diagonal(P))) if P is not None else ones if E is None else norm(E.mT)


def unscaled(model: Model, P: Array | None, E: Array | None, f: Array | None, bits: int) -> Quadratic:
    ones = namespace(model.c).ones_like(model.c[:1, :])
    return Quadratic(P, E, f, ones, roots_of(P, E, ones), FLAT[bits])


def curved(quadratic: Quadratic, vector: Array, targets: Array | float = 0.0) -> tuple[Array, Array]:
    """The Hessian times `vector`, and the curvature along it. For squares, less `targets`."""
    P, E, _, stretch, _, _ = quadratic
    own = stretch * vector
    if E is not None:
        residual = matvec(E, own) - targets
        return stretch * vecmat(residual, E), dot(residual, residual)
    product = own if P is None else matvec(P, own)
    return stretch * product, dot(own, product)


def gradient_at(quadratic: Quadratic, x: Array) -> tuple[Array, Array, Array]:
    """Without the linear cost: the gradient, a bound on its terms, and the value."""
    f, length = quadratic.f, norm(quadratic.roots * x)
    gradient, twice = curved(quadratic, x, 0.0 if f is None else f)
    return gradient, quadratic.roots * (length if f is None else length + norm(f))[:, None], twice / 2


def flatness(quadratic: Quadratic, vector: Array, curvature: Array) -> Array:
    """The curvature over what rounding explains."""
    flat = quadratic.flat if quadratic.E is None else quadratic.flat**2
    return namespace(vector).where(
        curvature <= 0, 0.0, curvature / (flat * norm(quadratic.roots * vector) ** 2)
    )


def level_excess(quadratic: Quadratic, ray: Array, tolerances: Tolerances) -> Array:
    xp, (product, curvature) = namespace(ray), curved(quadratic, ray)
    allowed = tolerances.exact * quadratic.roots * norm(quadratic.roots * ray)[:, None]
    return xp.maximum(
        flatness(quadratic, ray, curvature), largest(xp.where(product == 0, 0.0, product / allowed))
    )


def linearised(
    model: Model, quadratic: Quadratic, x: Array, tolerances: Tolerances, lenient: bool
) -> tuple[Model, Array]:
    """The LP with the gradient as its cost, and the terms that its dual equations are judged by."""
    gradient, terms, _ = gradient_at(quadratic, x)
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
        lost = lost | ((target > 0) & (quadratic.flat * norm(quadratic.roots * x) > target))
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
    allowed = (
        share * (terms + combination(abs(model.A), abs(duals))) + tolerances.underflow / model.cost_units
    )
    found = {
        "primal": (optimal | unbounded, xp.where(bounds_cross(model), math.inf, excess.primal)),
        "dual": (
            optimal,
            largest(
                xp.where(xp.isfinite(allowed), xp.where(residual == 0, 0.0, residual / allowed), math.inf)
            ),
        ),
        "complementarity": (optimal, excess.complementarity),
        "gap": (
            optimal,
            xp.where(
                _is_far_along_a_ray(model, quadratic, x, tolerances),
                math.inf,
                gap_excess(linear, x, duals, tolerances, optimal, _weighty(model, x, terms, tolerances)),
            ),
        ),
        "ray": (unbounded, math.nan * excess.primal),
        "farkas": (infeasible, math.nan * excess.primal),
    }
    if bool(xp.any(unbounded | infeasible)):
        found["ray"] = (
            unbounded,
            xp.maximum(
                ray_excess(model, answer.ray, tolerances), level_excess(quadratic, answer.ray, tolerances)
            ),
        )
        found["farkas"] = infeasible, farkas_excess(model, duals[:, model.n :], tolerances, x)
    passed = optimal | infeasible | unbounded
    for applies, share in found.values():
        passed = passed & (~applies | (share <= 1))
    return {"passed": passed} | {
        name: xp.where(applies, share, math.nan) for name, (applies, share) in found.items()
    }
