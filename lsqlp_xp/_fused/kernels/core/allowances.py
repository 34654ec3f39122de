"""The allowances of `_data/tolerances.py`, in lanes, and the sums of magnitudes that they are shares of."""

from ...._data.tolerances import DATA_ROUNDINGS, RELAXATIONS
from . import layout as at
from . import matrix
from .lanes import larger, real, reciprocal_if, smaller, where
from .values import ZERO, Real, Table
from .workspace import Workspace, bound_at

FIRST_RELAXATION, MOST_RELAXATION = RELAXATIONS


def allowance(v: Table, s: Table, k: int, magnitude: Real) -> Real:
    """By how much constraint k may be missed."""
    most = s[at.LOOSE] * magnitude + s[at.UNDERFLOW] * v[at.PER_UNIT, k]
    return larger(s[at.EXACT] * magnitude, smaller(most, s[at.ABSOLUTE] * v[at.PER_UNIT, k]))


def dual_share(s: Table) -> Real:
    """The share of its terms by which a dual equation may be missed."""
    return smaller(s[at.LOOSE], s[at.MOST_DUAL])


def cost_underflow(v: Table, s: Table, j: int) -> Real:
    """By how much the dual equation of variable j may be missed, however small its terms."""
    return s[at.UNDERFLOW] * v[at.UNIT, j] / abs(s[at.COST_UNIT])


def magnitudes_of(w: Workspace, vector: int, target: int) -> None:
    """The sum of each constraint's terms at the start of `vector`."""
    n, v = w.n, w.vectors
    for j in range(n):
        v[target, j] = abs(v[vector, j])
    matrix.multiply_magnitudes(w, target, target)


def relax_rows(w: Workspace, share: Real) -> None:
    """As `relaxation.relaxed_rows`, in the lanes whose `share` is not zero."""
    v, s = w.vectors, w.scalars
    magnitudes_of(w, at.VALUE, at.TERMS)
    for k in range(w.n, w.n + w.m):
        terms = _terms_or_bound(v, k)
        allowed = allowance(v, s, k, terms)
        # Huge terms may cancel, and a share of them would then show in the objective.
        width = smaller(share * allowed, s[at.LOOSE] * v[at.PER_UNIT, k])
        rounding = smaller(real(DATA_ROUNDINGS) * s[at.ROUNDING] * terms, real(MOST_RELAXATION) * allowed)
        width = where(share > ZERO, larger(width, rounding), ZERO)
        v[at.LOWER, k] -= width
        v[at.UPPER, k] += width


def needed_share(w: Workspace) -> Real:
    """As in `relaxation.py`, for the multipliers in DUAL."""
    v, gain, allowed = w.vectors, ZERO, ZERO
    magnitudes_of(w, at.VALUE, at.TERMS)
    for k in range(w.n + w.m):
        gain += v[at.DUAL, k] * bound_at(v, k, v[at.DUAL, k])
    for k in range(w.n, w.n + w.m):
        allowed += abs(v[at.DUAL, k]) * allowance(v, w.scalars, k, _terms_or_bound(v, k))
    return gain * reciprocal_if(allowed > ZERO, allowed)


def _terms_or_bound(v: Table, k: int) -> Real:
    return larger(v[at.TERMS, k], larger(v[at.LOWER, k], -v[at.UPPER, k]))
