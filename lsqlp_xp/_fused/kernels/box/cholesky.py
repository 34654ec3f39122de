"""The columns' cross products, and Cholesky's factor of those of the passive columns.

A held column keeps its place and gets a zero for PER_PIVOT, so that all lanes run the same loops.
"""

from typing import Any

from ...._data.tolerances import LEAST_PIVOT_AT_MOST, LEAST_PIVOT_IN_EPS
from ..core.dense import block_of, multiply
from ..core.lanes import any_lane, interrupted, no, real, reciprocal_if, smaller, sqrt
from ..core.values import ONE, ZERO, Mask
from . import layout as at


def form_products(w: at.Workspace, stop: Any) -> None:
    n, G = w.n, w.products
    for start in range(0, n, 4):
        if interrupted(stop):
            return
        for j in range(0, min(start + 4, n), 2):
            _multiply_block(w, start, j, min(j + 1, n - 1))
    for i in range(n):
        for j in range(i):
            G[j, i] = G[i, j]


def _multiply_block(w: at.Workspace, start: int, p: int, q: int) -> None:
    """Four columns times two: eight sums for six loads."""
    n, m, A, G = w.n, w.m, w.columns, w.products
    a, b, c, d = block_of(start, n)
    ap = bp = cp = dp = aq = bq = cq = dq = ZERO
    for i in range(m):
        left, right = A[p, i], A[q, i]
        ap, bp, cp, dp = ap + A[a, i] * left, bp + A[b, i] * left, cp + A[c, i] * left, dp + A[d, i] * left
        aq = aq + A[a, i] * right
        bq = bq + A[b, i] * right
        cq = cq + A[c, i] * right
        dq = dq + A[d, i] * right
    G[a, p], G[b, p], G[c, p], G[d, p] = ap, bp, cp, dp
    G[a, q], G[b, q], G[c, q], G[d, q] = aq, bq, cq, dq


def factorise(w: at.Workspace) -> Mask:
    """R gets the lower triangle. Returns whether the passive columns are safely independent."""
    n, v, s, G, R = w.n, w.vectors, w.scalars, w.products, w.triangle
    least, sound = smaller(real(LEAST_PIVOT_IN_EPS) * s[at.EPS], real(LEAST_PIVOT_AT_MOST)), ZERO < ONE
    for j in range(n):
        passive = v[at.PASSIVE, j] != ZERO
        if not any_lane(passive):
            v[at.PER_PIVOT, j] = ZERO
            for i in range(j + 1, n):
                R[i, j] = ZERO
            continue
        multiply(R, j, n, j, R, j, n, 0)
        pivot = G[j, j] - R[n, j]
        safe = pivot > least * G[j, j]
        sound = sound & (safe | no(passive))
        scale = v[at.PER_PIVOT, j] = reciprocal_if(passive & safe, sqrt(abs(pivot)))
        for i in range(j + 1, n):
            R[i, j] = scale * (G[j, i] - R[n, i])
    return sound


def find_step(w: at.Workspace) -> None:
    """STEP gets the change of the passive variables that cancels their GRADIENT."""
    n, v, R = w.n, w.vectors, w.triangle
    for j in range(n):
        total = v[at.GRADIENT, j]
        for i in range(j):
            total += R[j, i] * v[at.STEP, i]
        v[at.STEP, j] = -total * v[at.PER_PIVOT, j]
    for j in range(n - 1, -1, -1):
        step = v[at.STEP, j] = v[at.STEP, j] * v[at.PER_PIVOT, j]
        for i in range(j):
            v[at.STEP, i] -= step * R[j, i]
