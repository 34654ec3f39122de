"""Refine x and the multipliers in float64 on the caller's data, with the float32 factor as the inverse."""

from ...._data.tolerances import QUICK_CONVERGED, QUICK_REFINEMENTS, ROUNDED
from ..core.dense import largest, multiply
from ..core.lanes import any_lane, index, larger, narrow, one_if, real, smaller, sqrt, where, wide
from ..core.values import ZERO, Batch, Index, Mask, Real, Table, Wide
from . import layout as at
from .layout import Inputs, Outputs, Workspace
from .working_set import combine_rows

_ROUNDED = ROUNDED[64]


def refine(w: Workspace, A: Batch, problems: Index, running: Mask) -> None:
    n, v, own = w.n, w.vectors, w.wide
    _take_members(w, A, problems)
    x_size = dual_size = ZERO
    for done in range(QUICK_REFINEMENTS):
        for i in range(n):
            residual = own[at.TARGET, i] - _product(w.members, i, own, at.X, n)
            v[at.COORDINATE, i] = where(running, narrow(residual) * v[at.MEMBER_SCALE, i], ZERO)
        x_change = _shift(w, at.COORDINATE)
        find_gradient(w, done > 0)
        multiply(w.factor, 0, n, n, v, at.GRADIENT, at.PRODUCT, 0)
        for i in range(n):
            change = where(running, v[at.PRODUCT, i], ZERO)
            own[at.DUAL, i] += wide(change * v[at.MEMBER_SCALE, i])
            v[at.COORDINATE, i] = where(v[at.SIDE, i] == ZERO, -change, ZERO)
        if w.form != at.LINEAR:
            x_change += _shift(w, at.COORDINATE)
        dual_change = largest(v, at.PRODUCT, n)
        x_size, dual_size = larger(x_size, x_change), larger(dual_size, dual_change)
        running = running & (
            (x_change > real(QUICK_CONVERGED) * x_size) | (dual_change > real(QUICK_CONVERGED) * dual_size)
        )
        if not any_lane(running):
            break


def find_gradient(w: Workspace, has_multipliers: bool) -> None:
    """Scaled, at X, and less what the multipliers balance. CURVED gets P x, or E x - f."""
    n, own = w.n, w.wide
    for i in range(w.terms):
        own[at.CURVED, i] = _product(w.objective, i, own, at.X, n)
    for j in range(n):
        own[at.RESIDUAL, j] = wide(0.0) if w.form == at.SQUARES else own[at.LINEAR_TERM, j]
    for i in range(w.terms):
        if w.form == at.SQUARES:
            _subtract_row(w, w.objective, i, own[at.LINEAR_TERM, i] - own[at.CURVED, i])
        else:
            own[at.RESIDUAL, i] += own[at.CURVED, i]
    for i in range(n if has_multipliers else 0):
        _subtract_row(w, w.members, i, own[at.DUAL, i])
    for j in range(n):
        w.vectors[at.GRADIENT, j] = narrow(own[at.RESIDUAL, j]) / w.vectors[at.SCALE, j]


def report(w: Workspace, inputs: Inputs, outputs: Outputs, problems: Index, sense: Wide) -> None:
    """What is only rounding becomes zero, and x meets its active bounds exactly."""
    n, v, own = w.n, w.vectors, w.wide
    x_top = dual_top = ZERO
    for i in range(n):
        v[at.RATE, i] = abs(narrow(own[at.X, i])) * v[at.SCALE, i]
        v[at.PRODUCT, i] = where(v[at.SIDE, i] == ZERO, ZERO, narrow(own[at.DUAL, i]) / v[at.MEMBER_SCALE, i])
        x_top, dual_top = larger(x_top, v[at.RATE, i]), larger(dual_top, abs(v[at.PRODUCT, i]))
    for k in range(n + w.m):
        own[at.RESIDUAL, k] = wide(0.0)
    for j in range(n):
        x = where(v[at.RATE, j] > real(_ROUNDED) * x_top, own[at.X, j], wide(0.0))
        own[at.X, j] = larger(own[at.LOWER, j], smaller(own[at.UPPER, j], x))
    for i in range(n):
        k, y, is_used = index(v[at.MEMBER, i]), v[at.PRODUCT, i], v[at.SIDE, i] != ZERO
        is_real = (abs(y) > real(_ROUNDED) * dual_top) & (y * v[at.SIGN, i] >= ZERO)
        own[at.RESIDUAL, k] = where(is_real, sense * own[at.DUAL, i], own[at.RESIDUAL, k])
        own[at.X, k] = where(is_used, own[at.TARGET, i], own[at.X, k])
    for j in range(n):
        outputs.x[problems, j], outputs.bound_duals[problems, j] = own[at.X, j], own[at.RESIDUAL, j]
    for i in range(w.m):
        outputs.row_duals[problems, i] = own[at.RESIDUAL, n + i]
    value = wide(0.0)
    for i in range(w.terms if w.form == at.SQUARES else n):
        curved = _product(w.objective, i, own, at.X, n) if w.terms else wide(0.0)
        if w.form == at.SQUARES:
            value += (curved - own[at.LINEAR_TERM, i]) * (curved - own[at.LINEAR_TERM, i])
        else:
            value += (own[at.LINEAR_TERM, i] + wide(0.5) * curved) * own[at.X, i]
    outputs.fun[problems] = sqrt(value) if w.form == at.SQUARES else inputs.offset[problems] + sense * value


def _take_members(w: Workspace, A: Batch, problems: Index) -> None:
    """With their bounds and their scales."""
    n, v, own = w.n, w.vectors, w.wide
    for i in range(n):
        member, side = v[at.MEMBER, i], v[at.SIDE, i]
        k, is_row = index(member), (member >= real(n)) & (side != ZERO)
        v[at.MEMBER_SCALE, i] = abs(side) * v[at.SCALE, k]
        bound = where(side > ZERO, own[at.LOWER, k], own[at.UPPER, k])
        own[at.TARGET, i], own[at.DUAL, i] = where(side == ZERO, wide(0.0), bound), wide(0.0)
        rows, has_rows = index(where(is_row, member - real(n), ZERO)), any_lane(is_row)
        for j in range(n):
            unit = wide(one_if(member == real(j)))
            w.members[i, j] = where(is_row, A[problems, rows, j], unit) if has_rows else unit


def _shift(w: Workspace, weights: int) -> Real:
    """Add this combination of the factor's rows to X, and return its scaled size."""
    v = w.vectors
    combine_rows(w, 0, weights, at.RATE)
    for j in range(w.n):
        w.wide[at.X, j] += wide(v[at.RATE, j] / v[at.SCALE, j])
    return largest(v, at.RATE, w.n)


def _product(matrix: Table, i: int, vectors: Table, vector: int, n: int) -> Wide:
    total = wide(0.0)
    for j in range(n):
        total += matrix[i, j] * vectors[vector, j]
    return total


def _subtract_row(w: Workspace, matrix: Table, i: int, weight: Wide) -> None:
    for j in range(w.n):
        w.wide[at.RESIDUAL, j] -= weight * matrix[i, j]
