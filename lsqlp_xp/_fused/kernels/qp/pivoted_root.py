"""`_numerics/pivoted_root.py` in lanes."""

from typing import Any

from ...._data.tolerances import WEAK_PIVOT_POWER
from ..core import accurate
from ..core.dense import accumulate, fill, inner, multiply
from ..core.lanes import (
    INFINITY,
    ONE,
    ZERO,
    Mask,
    Real,
    any_lane,
    index,
    interrupted,
    one_if,
    real,
    reciprocal_if,
    sqrt,
    where,
)
from ..core.workspace import Workspace
from . import layout as on
from .cholesky import set_ridge
from .layout import Objective

_WEAK_PIVOT = (2.0**-52) ** WEAK_PIVOT_POWER
# No solve is under way, so these are free.
_DIRECTION, _PRODUCT, _OVERLAP, _REST = on.OPERAND, on.CURVED, on.BEFORE, on.CONJUGATE


def take_root(w: Workspace, objective: Objective, stop: Any) -> None:
    """P gives way to the columns of its root. Only the variables that give no pivot keep a ridge."""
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
                v[_REST, j] -= (
                    entry * entry * reciprocal_if(v[on.OWN_ROOT, j] > ZERO, abs(v[on.OWN_DIAGONAL, j]))
                )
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
        with_P_as_matrix = Workspace(
            n, n, v, w.scalars, w.factor, objective.matrix, min(w.nonzeros, -1), w.words
        )
        for j in range(n):
            v[_PRODUCT, j] = -accurate.residual(with_P_as_matrix, j, _DIRECTION, ZERO)
    curvature = inner(v, _DIRECTION, _PRODUCT, n)
    return curvature, going & (curvature > real(on.FLAT) * size)
