"""Factor a Hessian with the ridge in OWN_RIDGE: P by Cholesky's method, and E by orthogonalisation."""

from typing import Any

from ..core.dense import accumulate_columns, fill, multiply
from ..core.lanes import INFINITY, ONE, ZERO, Real, any_lane, interrupted, sqrt, where
from ..core.workspace import Workspace
from . import layout as on
from .layout import Objective


def set_ridge(w: Workspace, share: Real) -> None:
    """As a share of the diagonal. The variables with no curvature keep their mark."""
    v = w.vectors
    for j in range(w.n):
        v[on.OWN_RIDGE, j] = where(v[on.OWN_RIDGE, j] < ZERO, -ONE, share * abs(v[on.OWN_DIAGONAL, j]))


def factorise(w: Workspace, objective: Objective, inverting: bool, stop: Any) -> Real:
    """Row by row, the triangle R with R'R the ridged Hessian, and if `inverting` the inverse of R'.

    Returns about the condition number with a unit diagonal, if inverting, or NaN if a pivot is not positive.
    """
    n, v, R, inverse = w.n, w.vectors, w.factor, objective.inverse_root
    coupled, growth = any_lane(w.scalars[on.COUPLED] != ZERO), ZERO
    for i in range(n):
        if interrupted(stop) or not any_lane(growth < INFINITY):
            break
        ridge = abs(v[on.OWN_RIDGE, i])
        fill(v, on.CURVED, 0, i, ZERO)
        v[on.CURVED, i], pivot = ONE, v[on.OWN_DIAGONAL, i] + ridge
        if coupled:
            for k in range(i):
                v[on.BEFORE, k] = -R[k, i]
            if objective.form == on.SQUARES:
                _orthogonalise(w, objective, i)
            else:
                for j in range(i, n):
                    v[on.OPERAND, j] = objective.matrix[i, j]
                v[on.OPERAND, i] += ridge
                accumulate_columns(R, 0, i, i, n, v, on.BEFORE, 0, on.OPERAND)
            pivot = v[on.OPERAND, i]
            accumulate_columns(inverse, 0, i if inverting else 0, 0, i, v, on.BEFORE, 0, on.CURVED)
        scale = ONE / sqrt(pivot)
        for j in range(n):
            R[i, j] = scale * v[on.OPERAND, j]
            entry = inverse[i, j] = scale * v[on.CURVED, j] if j <= i else ZERO
            growth += entry * v[on.OWN_ROOT, j] * (entry * v[on.OWN_ROOT, j])
    return growth


def _orthogonalise(w: Workspace, objective: Objective, i: int) -> None:
    """A step of modified Gram-Schmidt on E above the ridge's root. OPERAND gets column i's products."""
    n, v, Q = w.n, w.vectors, objective.scratch
    length = objective.terms + i + 1
    for j in range(n if i == 0 else 0):
        for k in range(objective.terms + n):
            Q[j, k] = objective.matrix[j, k] if k < objective.terms else ZERO
        Q[j, objective.terms + j] = sqrt(abs(v[on.OWN_RIDGE, j]))
    for k in range(length):
        v[on.RESIDUAL, k] = Q[i, k]
    multiply(Q, i, n, length, v, on.RESIDUAL, on.OPERAND, 0)
    for j in range(i + 1, n):
        share = v[on.OPERAND, j] / v[on.OPERAND, i]
        for k in range(length):
            Q[j, k] -= share * v[on.RESIDUAL, k]
