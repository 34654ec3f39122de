"""Flag the answers that rounding residue may have decided, so that only those are looked at again.

These tests take in all that `_numerics/residue.py` suspects at the default `residue`, and do not read the
matrix. They work in the user's units, since scaling makes residue look like any other entry.
"""

from ...._data.tolerances import NEAR_MISS, RESIDUE_ROUNDINGS
from . import layout as at
from .lanes import larger, real, smaller, sqrt, where
from .values import INFINITY, ONE, ZERO, Mask, Real
from .workspace import Workspace


def may_be_held_back(w: Workspace) -> Mask:
    """Only huge multipliers can make residue matter to an optimum."""
    n, m, v = w.n, w.m, w.vectors
    multipliers = per_unit = ZERO
    for k in range(n, n + m):
        multipliers += abs(v[at.DUAL, k])
    for j in range(n):
        per_unit = larger(per_unit, v[at.PER_UNIT, j])
    return sqrt(_residue(w)) * multipliers * per_unit > _largest(w, at.COST, at.PER_UNIT)


def is_barely_unbounded(w: Workspace, gain: Real) -> Mask:
    return gain <= sqrt(_residue(w)) * _largest(w, at.COST, at.PER_UNIT) * _largest(w, at.RAY, at.UNIT)


def is_barely_infeasible(w: Workspace, margin: Real) -> Mask:
    return margin <= larger(real(NEAR_MISS), _residue(w)) * bound_scale(w)


def bound_scale(w: Workspace) -> Real:
    n, m, v = w.n, w.m, w.vectors
    top = ZERO
    for k in range(n + m):
        low, high = abs(v[at.LOWER, k]), abs(v[at.UPPER, k])
        size = larger(where(low < INFINITY, low, ZERO), where(high < INFINITY, high, ZERO))
        top = larger(top, size * v[at.UNIT, k])
    return smaller(top, ONE)


def _residue(w: Workspace) -> Real:
    return real(RESIDUE_ROUNDINGS) * w.scalars[at.ROUNDING]


def _largest(w: Workspace, vector: int, units: int) -> Real:
    top = ZERO
    for j in range(w.n):
        top = larger(top, abs(w.vectors[vector, j]) * w.vectors[units, j])
    return top
