"""Read a problem, scale it, and round it to float32."""

from ...._data.tolerances import NO_BOUND
from ..core.dense import fill, largest, multiply
from ..core.lanes import any_lane, larger, narrow, reciprocal_if, smaller, sqrt, where, wide
from ..core.values import INFINITY, ONE, ZERO, Batch, Index, Wide
from . import layout as at
from .layout import Inputs, Workspace


def load_matrix(w: Workspace, A: Batch, problems: Index) -> None:
    """An LP's columns get the scales that balance its rows. A QP's have their Hessian's already."""
    n, v, normals = w.n, w.vectors, w.normals
    if w.form == at.LINEAR:
        fill(v, at.SCALE, 0, n, ZERO)
    for k in range(n, n + w.m):
        top = ZERO
        for j in range(n):
            entry = normals[k, j] = narrow(A[problems, k - n, j])
            top = larger(top, abs(entry))
        per_top = reciprocal_if(top > ZERO, top)
        for j in range(n if w.form == at.LINEAR else 0):
            v[at.SCALE, j] = larger(v[at.SCALE, j], abs(normals[k, j]) * per_top)
    for j in range(n):
        v[at.SCALE, j] = where(v[at.SCALE, j] > ZERO, v[at.SCALE, j], ONE)
        v[at.RATE, j], normals[j, j] = ONE / v[at.SCALE, j], ONE
    for k in range(n, n + w.m):
        length2 = ZERO
        for j in range(n):
            entry = normals[k, j] = normals[k, j] * v[at.RATE, j]
            length2 += entry * entry
        scale = v[at.SCALE, k] = where(length2 > ZERO, ONE / sqrt(length2), ONE)
        for j in range(n):
            normals[k, j] *= scale


def load_hessian(w: Workspace, given: Batch, problems: Index, sense: Wide) -> None:
    n, v, H, objective = w.n, w.vectors, w.hessian, w.objective
    for i in range(n):
        fill(H, i, 0, i + 1, ZERO)
    for i in range(w.terms):
        for j in range(n):
            entry = objective[i, j] = given[problems, i, j]
            v[at.RATE, j] = narrow(entry)
        for j in range(n if w.form == at.SQUARES else 0):
            for k in range(j + 1):
                H[j, k] += v[at.RATE, j] * v[at.RATE, k]
    for i in range(n if w.form == at.QUADRATIC else 0):
        for j in range(i + 1):
            entry = objective[i, j] = objective[j, i] = (
                wide(0.5) * sense * (objective[i, j] + objective[j, i])
            )
            H[i, j] = narrow(entry)
    for i in range(n):
        v[at.SCALE, i] = sqrt(H[i, i])
        v[at.RATE, i] = ONE / v[at.SCALE, i]
        for j in range(i + 1):
            H[i, j] = H[j, i] = H[i, j] * v[at.RATE, i] * v[at.RATE, j]


def load_vectors(w: Workspace, inputs: Inputs, problems: Index, sense: Wide) -> None:
    """The point starts at the origin, or as near it as the variables' bounds allow."""
    n, v, own = w.n, w.vectors, w.wide
    for i in range(w.terms if w.form == at.SQUARES else n):
        own[at.LINEAR_TERM, i] = (
            inputs.f[problems, i] if w.form == at.SQUARES else sense * inputs.c[problems, i]
        )
    for j in range(n):
        low, high = _bounds(w, j, inputs.lower[problems, j], inputs.upper[problems, j])
        x = own[at.X, j] = larger(low, smaller(high, wide(0.0)))
        v[at.TO_LOWER, j], v[at.TO_UPPER, j] = (
            narrow(low - x) * v[at.SCALE, j],
            narrow(high - x) * v[at.SCALE, j],
        )
        v[at.RATE, j] = narrow(x) * v[at.SCALE, j]
    fill(v, at.RATE, n, n + w.m, ZERO)
    if any_lane(largest(v, at.RATE, n) > ZERO):
        multiply(w.normals, n, n + w.m, n, v, at.RATE, at.RATE, 0)
    for k in range(n, n + w.m):
        low, high = _bounds(w, k, inputs.row_lower[problems, k - n], inputs.row_upper[problems, k - n])
        v[at.TO_LOWER, k] = narrow(low) * v[at.SCALE, k] - v[at.RATE, k]
        v[at.TO_UPPER, k] = narrow(high) * v[at.SCALE, k] - v[at.RATE, k]


def _bounds(w: Workspace, k: int, low: Wide, high: Wide) -> tuple[Wide, Wide]:
    low = w.wide[at.LOWER, k] = where(low <= wide(-NO_BOUND), wide(-INFINITY), low)
    high = w.wide[at.UPPER, k] = where(high >= wide(NO_BOUND), wide(INFINITY), high)
    w.vectors[at.WIDTH, k] = narrow(high - low) * w.vectors[at.SCALE, k]
    return low, high
