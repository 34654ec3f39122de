"""The tree's loop over a chunk, whose problems share their pseudo-costs."""

from typing import Any, NamedTuple

from ...._data.tolerances import NO_BOUND, TREE_RIDGE
from ..core.dense import fill, largest
from ..core.frame import FLAGS, given_at, integers_at, problems_from, reals_at, table_at
from ..core.lanes import any_lane, larger, real, scale_factor, smaller, where
from ..core.values import INFINITY, NAN, ONE, ZERO, Batch, Index, Real
from . import layout as at
from .layout import Workspace
from .quadratic import invert_root
from .search import search

# A scale beyond this could overflow the data.
_MOST_SCALE = 2.0**100


class Inputs(NamedTuple):
    """The integers' bounds are whole numbers. `fun` is an incumbent's value, as minimised, or infinity."""

    c: Batch
    A: Batch
    lower: Batch
    upper: Batch
    row_lower: Batch
    row_upper: Batch
    P: Batch
    fun: Batch


OUTPUTS = ("x", "bound", "nodes", "nit")


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    n, m, v = sizes[1], sizes[2], table_at(arrays, 0)
    matrix, tableau, trail, root = (
        table_at(arrays, 1),
        table_at(arrays, 2),
        table_at(arrays, 3),
        table_at(arrays, 4),
    )
    w = Workspace(n, m, sizes[FLAGS] & 1 != 0, v, matrix, tableau, trail, root, sizes, settings)
    c, A, lower, upper = given_at(arrays, 5), given_at(arrays, 6), given_at(arrays, 7), given_at(arrays, 8)
    low, high, P, fun = given_at(arrays, 9), given_at(arrays, 10), given_at(arrays, 11), given_at(arrays, 12)
    inputs, x, bounds = (
        Inputs(c, A, lower, upper, low, high, P, fun),
        reals_at(arrays, 13),
        reals_at(arrays, 14),
    )
    nodes, nit = integers_at(arrays, 15), integers_at(arrays, 16)
    for vector in range(at.DOWN_GAIN, at.UP_SEEN + 1):
        fill(v, vector, 0, n, ZERO)
    for first in range(sizes[0]):
        problem = problems_from(first, sizes[0])
        cost_scale, incumbent = _load(w, inputs, problem)
        bound, count, pivots = search(w, incumbent, cost_scale, stop)
        bounds[problem], nodes[problem], nit[problem] = bound / cost_scale, real(count), real(pivots)
        for j in range(n):
            x[problem, j] = v[at.BEST, j] / v[at.SCALE, j]


def _load(w: Workspace, inputs: Inputs, problem: Index) -> tuple[Real, Real]:
    """Returns the costs' scale, and the incumbent's value in it.

    A continuous variable is scaled by its range, and a row by its largest entry.
    """
    n, v, most = w.n, w.vectors, real(_MOST_SCALE)
    for j in range(n):
        width = inputs.upper[problem, j] - inputs.lower[problem, j]
        v[at.IS_WHOLE, j] = ZERO
        v[at.SCALE, j], v[at.BEST, j] = scale_factor(most, where(width < INFINITY, width, ONE)), NAN
    for place in range(at.DISCRETE, at.DISCRETE + w.sizes[at.DISCRETE_COUNT]):
        j = w.sizes[place]
        v[at.IS_WHOLE, j] = real(w.sizes[place + w.sizes[at.DISCRETE_COUNT]])
        v[at.SCALE, j] = where(v[at.IS_WHOLE, j] > ZERO, ONE, v[at.SCALE, j])
    for j in range(n):
        v[at.LOWER, j], v[at.UPPER, j] = (
            inputs.lower[problem, j] * v[at.SCALE, j],
            inputs.upper[problem, j] * v[at.SCALE, j],
        )
        v[at.TERMS, j] = ONE / v[at.SCALE, j]
        v[at.COST, j] = real(w.settings[at.SENSE]) * inputs.c[problem, j] * v[at.TERMS, j]
    _admit_zeros(w)
    for i in range(w.m):
        for j in range(n):
            w.matrix[i, j] = inputs.A[problem, i, j] * v[at.TERMS, j]
        scale, low, high = (
            scale_factor(most, largest(w.matrix, i, n)),
            inputs.row_lower[problem, i],
            inputs.row_upper[problem, i],
        )
        for j in range(n):
            w.matrix[i, j] *= scale
        v[at.LOWER, n + i] = where(low <= real(-NO_BOUND), -INFINITY, low * scale)
        v[at.UPPER, n + i] = where(high >= real(NO_BOUND), INFINITY, high * scale)
    top = _load_hessian(w, inputs.P, problem) if w.is_quadratic else ZERO
    cost_scale = scale_factor(most, larger(top, largest(v, at.COST, n)))
    for j in range(n + 1):
        v[at.COST, j] *= cost_scale
    if w.is_quadratic:
        for i in range(n):
            for j in range(i + 1):
                w.root[i, j] *= cost_scale
        invert_root(w)
    return cost_scale, inputs.fun[problem] * cost_scale


def _admit_zeros(w: Workspace) -> None:
    """A semi-continuous variable's box grows to hold zero, and what it gains is the gap."""
    v = w.vectors
    for place in range(at.DISCRETE, at.DISCRETE + w.sizes[at.DISCRETE_COUNT]):
        j = w.sizes[place]
        v[at.GAP_FROM, j] = v[at.GAP_TO, j] = ZERO
        if w.sizes[place + 2 * w.sizes[at.DISCRETE_COUNT]]:
            low, high = v[at.LOWER, j], v[at.UPPER, j]
            v[at.GAP_FROM, j], v[at.GAP_TO, j] = smaller(high, ZERO), larger(low, ZERO)
            v[at.LOWER, j], v[at.UPPER, j] = smaller(low, ZERO), larger(high, ZERO)


def _load_hessian(w: Workspace, P: Batch, problem: Index) -> Real:
    """Returns its largest entry.

    An integer with at most two values l and u adds a multiple of (x - l)(x - u). That is zero at both and
    negative between, so it gives curvature and keeps every bound valid.
    """
    n, v, H, top = w.n, w.vectors, w.root, ZERO
    for i in range(n):
        factor = real(w.settings[at.SENSE] / 2) * v[at.TERMS, i]
        for j in range(i + 1):
            H[i, j] = factor * v[at.TERMS, j] * (P[problem, i, j] + P[problem, j, i])
        top = larger(top, H[i, i])
    v[at.COST, n], ridge = ZERO, real(TREE_RIDGE) * top
    for place in range(at.DISCRETE, at.DISCRETE + w.sizes[at.DISCRETE_COUNT]):
        j = w.sizes[place]
        low, high = v[at.LOWER, j], v[at.UPPER, j]
        if any_lane((high - low <= ONE) & (v[at.IS_WHOLE, j] > ZERO)):
            H[j, j] += ridge + ridge
            v[at.COST, j], v[at.COST, n] = (
                v[at.COST, j] - ridge * (low + high),
                v[at.COST, n] + ridge * low * high,
            )
    return top
