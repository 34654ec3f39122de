"""`_numerics/cholesky.py` in lanes, with the ridge in OWN_RIDGE. E is factored by orthogonalisation."""

from typing import Any

from ...._data.tolerances import WEAK_PIVOT_POWER
from ..core import matrix
from ..core.dense import accumulate, accumulate_columns, fill, inner, multiply
from ..core.lanes import any_lane, index, interrupted, one_if, real, reciprocal_if, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .layout import Objective

_WEAK_PIVOT = (2.0**-52) ** WEAK_PIVOT_POWER
# No solve is under way, so these are free.
_DIRECTION, _PRODUCT, _OVERLAP, _REST = on.OPERAND, on.CURVED, on.BEFORE, on.CONJUGATE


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


def take_root(w: Workspace, objective: Objective, stop: Any) -> None:
    """`pivoted_root`, whose columns replace P. Only the variables that give no pivot keep a ridge."""
    n, v, s, rows = w.n, w.vectors, w.scalars, w.factor
    set_ridge(w, real(on.RIDGE_SHARE))
    for j in range(n):
        v[_REST, j] = one_if(v[on.OWN_ROOT, j] > ZERO)
    going, rank = ZERO < ONE, 0
    for k in range(n):
        if interrupted(stop):
            break
        variable = _next_direction(w, objective, rank)
        pivot = abs(v[on.OWN_RIDGE, index(variable)])
        if any_lane(going):
            curvature, going = _curvature(w, objective, going)
            pivot = where(going, curvature, pivot)
            for j in range(n):
                entry = rows[k, j] = where(going, v[_PRODUCT, j] / sqrt(pivot), ZERO)
                per_diagonal = reciprocal_if(v[on.OWN_ROOT, j] > ZERO, abs(v[on.OWN_DIAGONAL, j]))
                v[_REST, j] -= entry * entry * per_diagonal
            rank, s[on.RANK] = k + 1, s[on.RANK] + one_if(going)
        scale = ONE / sqrt(pivot)
        for j in range(n):
            objective.inverse_root[k, j] = scale * v[_DIRECTION, j]
        v[_REST, index(variable)] = -INFINITY
        v[on.OWN_RIDGE, index(variable)] = where(going, ZERO, v[on.OWN_RIDGE, index(variable)])
    for j in range(n):
        for k in range(n):
            objective.matrix[j, k] = rows[k, j] if k < rank else ZERO
    s[on.COUPLED] = ONE


def _next_direction(w: Workspace, objective: Objective, rank: int) -> Real:
    """That of the variable with the most curvature left, which it returns."""
    n, v = w.n, w.vectors
    variable, most = ZERO, -INFINITY
    for j in range(n):
        better = v[_REST, j] > most
        variable, most = where(better, real(j), variable), where(better, v[_REST, j], most)
    for j in range(n):
        v[_DIRECTION, j] = one_if(variable == real(j))
    for mending in range(2):
        if mending:
            multiply(w.factor, 0, rank, n, v, _DIRECTION, _OVERLAP, 0)
        for k in range(rank):
            v[_OVERLAP, k] = -(v[_OVERLAP, k] if mending else w.factor[k, index(variable)])
        accumulate(objective.inverse_root, 0, rank, n, v, _OVERLAP, 0, _DIRECTION)
    return variable


def _curvature(w: Workspace, objective: Objective, going: Mask) -> tuple[Real, Mask]:
    """Along the direction, and where it counts. Leaves P's product with the direction."""
    n, v, size = w.n, w.vectors, ZERO
    fill(v, _PRODUCT, 0, n, ZERO)
    accumulate(objective.matrix, 0, n, n, v, _DIRECTION, 0, _PRODUCT)
    for j in range(n):
        size += abs(v[on.OWN_DIAGONAL, j]) * v[_DIRECTION, j] * v[_DIRECTION, j]
    if any_lane(going & (inner(v, _DIRECTION, _PRODUCT, n) < real(_WEAK_PIVOT) * size)):
        on_P = Workspace(n, n, v, w.scalars, w.factor, objective.matrix, min(w.nonzeros, -1), w.words)
        for j in range(n):
            v[_PRODUCT, j] = -matrix.accurate_residual(on_P, j, _DIRECTION, ZERO)
    curvature = inner(v, _DIRECTION, _PRODUCT, n)
    return curvature, going & (curvature > real(on.FLAT) * size)
