"""Products with the scaled Hessian, from the user's own P or E."""

from ..core import layout as at
from ..core.dense import accumulate, fill, inner, largest, multiply
from ..core.lanes import any_lane, real, sqrt, where
from ..core.values import ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .layout import Objective


def squares_in(w: Workspace, objective: Objective) -> int:
    """The rows of E, or of the root that serves for P; 0 if the matrix is P itself."""
    rows = objective.terms
    while any_lane(real(rows) < w.scalars[on.RANK]):
        rows += 1
    return rows


def curve(w: Workspace, objective: Objective, source: int, with_targets: bool) -> Real:
    """CURVED gets the Hessian times `source`; for squares, less E'f `with_targets`. Gives the curvature."""
    n, v = w.n, w.vectors
    if not any_lane(w.scalars[on.COUPLED] != ZERO):
        for j in range(n):
            v[on.CURVED, j] = v[on.STRETCH, j] * v[on.STRETCH, j] * v[on.OWN_DIAGONAL, j] * v[source, j]
        return inner(v, source, on.CURVED, n)
    for j in range(n):
        v[on.OPERAND, j] = v[on.STRETCH, j] * v[source, j]
    rows = squares_in(w, objective)
    if rows or objective.form == on.SQUARES:
        for i in range(rows):
            v[on.RESIDUAL, i] = -v[on.TARGET, i] if with_targets and i < objective.terms else ZERO
        accumulate(objective.matrix, 0, n, rows, v, on.OPERAND, 0, on.RESIDUAL)
        multiply(objective.matrix, 0, n, rows, v, on.RESIDUAL, on.CURVED, 0)
        curvature = inner(v, on.RESIDUAL, on.RESIDUAL, rows)
    else:
        fill(v, on.CURVED, 0, n, ZERO)
        accumulate(objective.matrix, 0, n, n, v, on.OPERAND, 0, on.CURVED)
        curvature = inner(v, on.OPERAND, on.CURVED, n)
    for j in range(n):
        v[on.CURVED, j] *= v[on.STRETCH, j]
    return curvature


def is_flat(w: Workspace, objective: Objective, vector: int, curvature: Real) -> Mask:
    length = weighted_length(w, vector)
    share = real(on.ROUNDED * on.ROUNDED if objective.form == on.SQUARES else on.FLAT)
    return curvature <= share * length * length


def weighted_length(w: Workspace, vector: int) -> Real:
    """By the Hessian's diagonal. Times ROOT, it bounds the terms of the Hessian's product with the vector."""
    v, squared = w.vectors, ZERO
    for j in range(w.n):
        term = v[on.ROOT, j] * v[vector, j]
        squared += term * term
    return sqrt(squared)


def reach_of_x(w: Workspace) -> Real:
    return weighted_length(w, at.VALUE) + w.scalars[on.TARGET_NORM]


def ridge_terms(w: Workspace) -> Real:
    return largest(w.vectors, on.RIDGE, w.n) * largest(w.vectors, at.VALUE, w.n)


def shift_along_x(w: Workspace) -> Real:
    """The curvature that P's shift adds."""
    v, total = w.vectors, ZERO
    for j in range(w.n if any_lane(w.scalars[on.CONVEXIFIED] != ZERO) else 0):
        own = v[on.STRETCH, j] * v[at.VALUE, j]
        total += v[on.OWN_SHIFT, j] * own * own
    return total


def find_gradient(w: Workspace, objective: Objective) -> Real:
    """At x, with COST_TERMS; once a ray is known, without the costs. Returns twice the quadratic's value."""
    v, s = w.vectors, w.scalars
    twice = curve(w, objective, at.VALUE, True)
    size = sqrt(twice) if squares_in(w, objective) else weighted_length(w, at.VALUE)
    for j in range(w.n):
        cost = where(s[on.HAS_RAY] == ZERO, v[on.LINEAR, j], ZERO)
        v[at.GRADIENT, j], v[on.COST_TERMS, j] = cost + v[on.CURVED, j], abs(cost) + v[on.ROOT, j] * size
    return twice
