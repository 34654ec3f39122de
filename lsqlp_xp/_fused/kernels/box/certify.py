"""The check of `_numerics/fit_certificate.py`, against the scaled copy of the original data."""

from ..core.dense import accumulate, copy, inner, multiply
from ..core.lanes import larger, reciprocal_power_of_two, sqrt, where
from ..core.values import INFINITY, ZERO, Mask, Real, Table
from . import layout as at


def descent(v: Table, j: int) -> Real:
    """The steepest slope down along which the bounds let variable j move; negative if all go up."""
    x, gradient = v[at.X, j], v[at.GRADIENT, j]
    rising = where(x < v[at.UPPER, j], -gradient, -INFINITY)
    return larger(rising, where(x > v[at.LOWER, j], gradient, -INFINITY))


def is_interior(v: Table, j: int) -> Mask:
    return (v[at.X, j] > v[at.LOWER, j]) & (v[at.X, j] < v[at.UPPER, j])


def terms_of(w: at.Workspace) -> Real:
    n, v, s = w.n, w.vectors, w.scalars
    squared = ZERO
    for j in range(n):
        term = v[at.SIZE, j] * v[at.X, j]
        squared += term * term
    return s[at.B_NORM] + sqrt(squared)


def evaluate(w: at.Workspace) -> None:
    """RESIDUAL, GRADIENT, NORM and TERMS at X."""
    n, m, v, s, A = w.n, w.m, w.vectors, w.scalars, w.columns
    copy(v, at.MINUS_B, at.RESIDUAL, m)
    accumulate(A, 0, n, m, v, at.X, 0, at.RESIDUAL)
    multiply(A, 0, n, m, v, at.RESIDUAL, at.GRADIENT, 0)
    s[at.NORM], s[at.TERMS] = sqrt(inner(v, at.RESIDUAL, at.RESIDUAL, m)), terms_of(w)


def is_minimum(w: at.Workspace) -> Mask:
    """After `evaluate`: whether X is in the box, and no column can gain more than rounding."""
    n, v, s = w.n, w.vectors, w.scalars
    allowed = s[at.LOOSE] * s[at.NORM] + s[at.EXACT] * s[at.TERMS]
    passed, b_unit = allowed < INFINITY, reciprocal_power_of_two(s[at.B_FACTOR])
    for j in range(n):
        x = v[at.X, j]
        inside = (x >= v[at.LOWER, j]) & (x <= v[at.UPPER, j])
        finite = abs(x * (v[at.COLUMN_FACTOR, j] * b_unit)) < INFINITY
        passed = passed & inside & finite & (descent(v, j) <= allowed * v[at.SIZE, j])
    return passed
