"""Read the matrices into the workspace, and find the active set."""

from ..core.dense import fill, multiply, multiply_magnitudes
from ..core.lanes import larger, one_if, real, smaller, sqrt, where
from ..core.values import ONE, ZERO, Index, Mask, Real
from . import layout as at


def load_matrices(w: at.Workspace, inputs: at.Inputs, problems: Index, repeat: bool) -> None:
    """With `repeat`, the workspace holds those that the batch shares."""
    n, v, A, hessian = w.n, w.vectors, w.A, w.hessian
    if not (repeat and w.flags & at.SAME_A):
        for i in range(w.m):
            for j in range(n):
                A[i, j] = inputs.A[problems, i, j]
    if repeat and w.flags & at.SAME_HESSIAN:
        return
    fill(v, at.DIAGONAL, 0, n, ZERO)
    if w.flags & at.HAS_P:
        for i in range(n):
            for j in range(n):
                hessian[i, j] = inputs.P[problems, i, j]
            for j in range(i):
                hessian[i, j] = hessian[j, i] = real(0.5) * (hessian[i, j] + hessian[j, i])
            v[at.DIAGONAL, i] = abs(hessian[i, i])
    else:
        for i in range(w.p):
            for j in range(n):
                entry = hessian[j, i] = inputs.E[problems, i, j]
                v[at.DIAGONAL, j] = v[at.DIAGONAL, j] + entry * entry


def _side(dual: Real, value: Real, blur: Real, lower: Real, upper: Real) -> Real:
    resting = where((value - lower <= blur) | (lower == upper), ONE, -one_if(upper - value <= blur))
    return where(dual == ZERO, resting, where(dual > ZERO, ONE, -ONE))


def find_active(w: at.Workspace, inputs: at.Inputs, problems: Index, solved: Mask, blur: Real) -> Mask:
    """At X. Returns whether the blur's sign decided any constraint."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    least, doubtful = ZERO, ZERO != ZERO
    for j in range(n):
        least = larger(least, s[at.EPS] * v[at.DIAGONAL, j])
    for j in range(n):
        lower, upper = inputs.lower[problems, j], inputs.upper[problems, j]
        dual = s[at.SENSE] * inputs.bound_duals[problems, j]
        x = v[at.X, j]
        side = v[at.SIDE, j] = _side(dual, x, smaller(blur, s[at.RESTING]) * abs(x), lower, upper)
        doubtful = doubtful | (side != _side(dual, x, -blur * abs(x), lower, upper))
        movable, curvature = solved & (dual == ZERO) & (lower != upper), larger(v[at.DIAGONAL, j], least)
        weight = where(side == ZERO, ONE, s[at.RESTING_WEIGHT])
        if m:
            weight = weight / where(curvature > ZERO, sqrt(curvature), ONE)
        v[at.WEIGHT, j], v[at.FREE, j] = where(movable, weight, ZERO), one_if(movable & (side == ZERO))
    multiply(w.A, 0, m, n, v, at.X, at.VALUE, 0)
    multiply_magnitudes(w.A, 0, m, n, v, at.X, at.PRODUCT, 0)
    for i in range(m):
        lower, upper = inputs.row_lower[problems, i], inputs.row_upper[problems, i]
        dual = s[at.SENSE] * inputs.row_duals[problems, i]
        value, slack = v[at.VALUE, i], blur * v[at.PRODUCT, i]
        side = v[at.ROW_SIDE, i] = _side(dual, value, slack, lower, upper)
        doubtful = doubtful | (side != _side(dual, value, -slack, lower, upper))
        v[at.TRACE, i] = where(dual != ZERO, ZERO, s[at.ROUNDED_PIVOT])
        priority = where(dual != ZERO, real(3), where(lower == upper, real(2), abs(side)))
        v[at.PRIORITY, i] = where(solved, priority, ZERO)
    return solved & doubtful
