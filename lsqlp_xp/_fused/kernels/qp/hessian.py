"""Read the objective, factor its Hessian, and scale both to the matrix."""

from typing import Any

from ...._data.tolerances import SINGULAR_IN_ROUNDINGS
from ..core import lanes
from ..core import layout as at
from ..core.dense import fill
from ..core.lanes import any_lane, larger, no, one_if, real, reciprocal_power_of_two, sqrt, where
from ..core.values import ONE, ZERO, Batch, Index, Real
from ..core.workspace import Workspace
from . import layout as on
from .cholesky import factorise, set_ridge, take_root
from .convexity import convexify
from .layout import Objective

_LEAST_CURVATURE_OF_E = (SINGULAR_IN_ROUNDINGS * on.ROUNDED) ** 2


def load_hessian(w: Workspace, objective: Objective, problems: Index, stop: Any) -> None:
    """As `hessian.factored`. If any lane's P is ill-conditioned, every lane's gives way to its root."""
    n, v, s = w.n, w.vectors, w.scalars
    _read(w, objective, problems)
    condition = factorise(w, objective, True, stop)
    s[on.CONVEX], s[on.CONVEXIFIED], s[on.RANK] = ONE, ZERO, ZERO
    if objective.form == on.SQUARES:
        singular = no(condition * real(_LEAST_CURVATURE_OF_E) < ONE)
        if any_lane(singular):
            set_ridge(w, where(singular, real(on.RIDGE_SHARE), ZERO))
            factorise(w, objective, True, stop)
    elif any_lane(no(condition < real(on.MOST_CONDITION))):
        convexify(w, objective, stop)
        take_root(w, objective, stop)
    regularised = ONE < ZERO
    for j in range(n):
        regularised = regularised | (v[on.OWN_RIDGE, j] != ZERO)
    s[on.REGULARISED] = one_if(regularised)


def scale_objective(w: Workspace, objective: Objective, costs: Batch, problems: Index) -> None:
    """So that the Hessian's largest diagonal entry is about 1; or without one, the largest cost."""
    n, v, s = w.n, w.vectors, w.scalars
    top_root = top_cost = ZERO
    for j in range(n):
        v[on.LINEAR, j] = s[at.SENSE] * costs[problems, j] * v[at.UNIT, j]
        top_root = larger(v[on.OWN_ROOT, j] * v[at.UNIT, j], top_root)
        top_cost = larger(abs(v[on.LINEAR, j]), top_cost)
    factor = lanes.scale_factor(s[at.FACTOR_LIMIT], where(top_root > ZERO, top_root, sqrt(top_cost)))
    s[at.COST_UNIT] = s[at.SENSE] * reciprocal_power_of_two(factor * factor)
    for j in range(n):
        stretch = v[on.STRETCH, j] = factor * v[at.UNIT, j]
        v[on.ROOT, j], v[on.LINEAR, j] = stretch * v[on.OWN_ROOT, j], factor * factor * v[on.LINEAR, j]
        ridge = v[on.OWN_RIDGE, j]
        v[on.RIDGE, j] = where(ridge < ZERO, real(on.RIDGE_SHARE), stretch * stretch * ridge)
    squared = ZERO
    for i in range(objective.terms):
        target = v[on.TARGET, i] = factor * objective.targets[problems, i]
        squared += target * target
    s[on.TARGET_NORM] = sqrt(squared)


def per_root(w: Workspace, j: int) -> Real:
    """The factor by which column j of the inverse root is scaled."""
    v, if_absent = w.vectors, ONE / sqrt(real(on.RIDGE_SHARE))
    return where(v[on.OWN_RIDGE, j] < ZERO, if_absent, reciprocal_power_of_two(v[on.STRETCH, j]))


def reset_factor(w: Workspace, objective: Objective) -> None:
    n, v, J = w.n, w.vectors, w.factor
    for j in range(n):
        v[on.OPERAND, j] = per_root(w, j)
    for i in range(n):
        for j in range(n):
            J[i, j] = objective.inverse_root[i, j] * v[on.OPERAND, j]


def _read(w: Workspace, objective: Objective, problems: Index) -> None:
    """Also sets OWN_ROOT, and marks in OWN_RIDGE the variables that are absent."""
    n, v, s, M = w.n, w.vectors, w.scalars, objective.matrix
    coupled, half = real(1 if objective.form == on.SQUARES else 0), real(0.5) * s[at.SENSE]
    fill(v, on.OWN_ROOT, 0, n, real(1 if objective.form == on.DISTANCE else 0))
    fill(v, on.OWN_RIDGE, 0, n, ZERO)
    fill(v, on.OWN_SHIFT, 0, n, ZERO)
    for i in range(objective.terms):
        for j in range(n):
            entry = M[j, i] = objective.source[problems, i, j]
            v[on.OWN_ROOT, j] += entry * entry
    for i in range(n if objective.form == on.QUADRATIC else 0):
        for j in range(i):
            below, above = objective.source[problems, i, j], objective.source[problems, j, i]
            entry = M[i, j] = M[j, i] = half * below + half * above
            v[on.OWN_RIDGE, i] += abs(entry)
            v[on.OWN_RIDGE, j] += abs(entry)
        v[on.OWN_ROOT, i] = M[i, i] = s[at.SENSE] * objective.source[problems, i, i]
    for j in range(n):
        coupled = where(v[on.OWN_RIDGE, j] != ZERO, ONE, coupled)
        v[on.OWN_RIDGE, j] = -one_if((v[on.OWN_RIDGE, j] == ZERO) & (v[on.OWN_ROOT, j] == ZERO))
        v[on.OWN_DIAGONAL, j], v[on.OWN_ROOT, j] = v[on.OWN_ROOT, j], sqrt(abs(v[on.OWN_ROOT, j]))
    s[on.COUPLED] = coupled
