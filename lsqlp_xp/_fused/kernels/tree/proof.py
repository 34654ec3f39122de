"""Bounds that hold for any multipliers, from the problem's own data and not from the tableau's.

They follow Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer programming".
"""

from ...._data.tolerances import ROUNDED, TREE_NOISE
from ..core.dense import inner, multiply
from ..core.lanes import any_lane, real, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from . import layout as at
from .layout import Workspace

_ROUNDED = ROUNDED[64]


def proved_bound(w: Workspace) -> tuple[Real, Real]:
    """On the objective in the node's box, by the multipliers in WEIGHT; and how far rounding may move it."""
    bound, terms = _by_rows(w, ONE)
    bound, terms = _by_curvature(w, bound, terms) if w.is_quadratic else _by_box(w, bound, terms)
    return bound, real(_ROUNDED) * terms


def is_proved_empty(w: Workspace) -> Mask:
    """By more than half of what a point may miss its bounds by."""
    bound, terms = _by_rows(w, ZERO)
    bound, terms = _by_box(w, bound, terms)
    return bound > real(w.settings[at.FEASIBILITY] / 2) * terms


def _by_rows(w: Workspace, cost_weight: Real) -> tuple[Real, Real]:
    """The least value of y'(A x), and the sum of its terms' sizes. REDUCED_COST gets c - A'y."""
    n, v, least, terms = w.n, w.vectors, ZERO, ZERO
    for j in range(n):
        v[at.REDUCED_COST, j] = cost_weight * v[at.COST, j]
        v[at.TERMS, j] = abs(v[at.REDUCED_COST, j])
    for k in range(n, n + w.m):
        y = v[at.WEIGHT, k]
        bound = where(y > ZERO, v[at.LOWER, k], v[at.UPPER, k])
        if any_lane((abs(y) > real(TREE_NOISE)) & (abs(bound) < INFINITY)):
            least, terms = least + y * bound, terms + abs(y * bound)
            for j in range(n):
                v[at.REDUCED_COST, j] -= y * w.matrix[k - n, j]
                v[at.TERMS, j] += abs(y * w.matrix[k - n, j])
    return least, terms


def _by_box(w: Workspace, least: Real, terms: Real) -> tuple[Real, Real]:
    """With the least value of the reduced costs in the box."""
    v = w.vectors
    for j in range(w.n):
        cost = v[at.REDUCED_COST, j]
        bound = where(cost > ZERO, v[at.LOWER, j], v[at.UPPER, j])
        # As in every check, what is left where terms cancel must not meet an absent bound.
        bound = where(
            (abs(bound) == INFINITY) & (abs(cost) <= real(TREE_NOISE) * v[at.TERMS, j]), ZERO, bound
        )
        least, terms = least + cost * bound, terms + abs(cost * bound)
    return least, where(terms < INFINITY, terms, ZERO)


def _by_curvature(w: Workspace, least: Real, terms: Real) -> tuple[Real, Real]:
    """The Lagrangian's minimum. REDUCED_COST gets the bounds' multipliers, which price a step as in an LP."""
    n, v = w.n, w.vectors
    for j in range(n):
        bound = where(v[at.WEIGHT, j] > ZERO, v[at.LOWER, j], v[at.UPPER, j])
        z, bound = (
            where(abs(bound) < INFINITY, v[at.WEIGHT, j], ZERO),
            where(abs(bound) < INFINITY, bound, ZERO),
        )
        v[at.TERMS, j], v[at.REDUCED_COST, j] = v[at.REDUCED_COST, j] - z, z
        least, terms = least + z * bound, terms + abs(z * bound)
    multiply(w.root, 0, n, n, v, at.TERMS, at.WEIGHT, 0)
    fall = real(0.5) * inner(v, at.WEIGHT, at.WEIGHT, n)
    return least + v[at.COST, n] - fall, terms + abs(v[at.COST, n]) + fall
