"""Bounds that hold for any multipliers, from the problem's own data and not from the tableau's.

They follow Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer programming".
"""

from ...._data.tolerances import ROUNDED
from ..core.dense import fill
from ..core.lanes import any_lane, index, real, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from . import layout as at
from ._t import TREE_NOISE
from .layout import Workspace

_ROUNDED = ROUNDED[64]


def proved_bound(w: Workspace) -> tuple[Real, Real]:
    """On the objective in the node's box, and by how much rounding may have moved it."""
    _take_weights(w, w.m, ONE)
    bound, terms = _least_value(w, ONE)
    return bound, real(_ROUNDED) * terms


def is_proved_empty(w: Workspace, row: int, side: Real) -> Mask:
    """By more than half of what a point may miss its bounds by."""
    _take_weights(w, row, -side)
    w.vectors[at.WEIGHT, index(w.vectors[at.BASIC, row])] = side
    bound, terms = _least_value(w, ZERO)
    return bound > real(w.settings[at.FEASIBILITY] / 2) * terms


def _take_weights(w: Workspace, row: int, sign: Real) -> None:
    v = w.vectors
    fill(v, at.WEIGHT, w.n, w.n + w.m, ZERO)
    for j in range(w.n):
        v[at.WEIGHT, index(v[at.NONBASIC, j])] = sign * w.tableau[row, j]


def _least_value(w: Workspace, cost_weight: Real) -> tuple[Real, Real]:
    """Of y'(A x) + (c - A'y)'x, with each term at its own least; and the sum of the terms' sizes."""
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
    for j in range(n):
        cost = v[at.REDUCED_COST, j]
        bound = where(cost > ZERO, v[at.LOWER, j], v[at.UPPER, j])
        # As in every check, what is left where terms cancel must not meet an absent bound.
        bound = where(
            (abs(bound) == INFINITY) & (abs(cost) <= real(TREE_NOISE) * v[at.TERMS, j]), ZERO, bound
        )
        least, terms = least + cost * bound, terms + abs(cost * bound)
    return least, where(terms < INFINITY, terms, ZERO)
