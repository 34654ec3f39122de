"""The allowances of `_data/tolerances.py`, in lanes, and the sums of magnitudes that they are shares of."""

from ...._data.tolerances import WIDENINGS
from . import layout as at
from . import matrix
from .lanes import ZERO, Mask, Real, Table, larger, real, smaller, where
from .workspace import Workspace

_WIDENING = WIDENINGS[0]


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


def widen_rows(w: Workspace, widening: Mask) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    magnitudes_of(w, at.VALUE, at.TERMS)
    for k in range(n, n + m):
        terms = larger(v[at.TERMS, k], larger(v[at.LOWER, k], -v[at.UPPER, k]))
        # Huge terms may cancel, and a share of them would then show in the objective.
        width = smaller(real(_WIDENING) * allowance(v, s, k, terms), s[at.LOOSE] * v[at.PER_UNIT, k])
        width = where(widening, width, ZERO)
        v[at.LOWER, k] -= width
        v[at.UPPER, k] += width
