"""The factor of `_numerics/factor.py`, and the distances to the bounds, as the working set changes."""

from ..core.dense import accumulate, fill, multiply
from ..core.lanes import index, real, reciprocal_if, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real, Table
from . import layout as at
from .layout import Workspace


def take_row(w: Workspace, table: Table, row: Real, factor: Real, target: int) -> None:
    """Each lane's own row, times its factor."""
    rows = index(row)
    for j in range(w.n):
        w.vectors[target, j] = factor * table[rows, j]


def combine_rows(w: Workspace, first: int, weights: int, target: int) -> None:
    """Those of the factor from slot `first` on."""
    fill(w.vectors, target, 0, w.n, ZERO)
    accumulate(w.factor, first, w.n, w.n, w.vectors, weights, 0, target)


def find_rates(w: Workspace) -> None:
    multiply(w.normals, w.n, w.n + w.m, w.n, w.vectors, at.RATE, at.RATE, 0)


def find_coordinates(w: Workspace, constraint: Real) -> None:
    take_row(w, w.normals, constraint, ONE, at.NORMAL)
    multiply(w.factor, 0, w.n, w.n, w.vectors, at.NORMAL, at.COORDINATE, 0)


def hold(w: Workspace, slot: Real, constraint: Real, side: Real, adding: Mask) -> None:
    v, i, k = w.vectors, index(slot), index(constraint)
    v[at.MEMBER, i], v[at.SIDE, i] = (
        where(adding, constraint, v[at.MEMBER, i]),
        where(adding, side, v[at.SIDE, i]),
    )
    v[at.SIGN, i] = where(adding, where(v[at.WIDTH, k] > ZERO, side, ZERO), v[at.SIGN, i])
    v[at.TO_LOWER, k] = where(adding, -INFINITY, v[at.TO_LOWER, k])
    v[at.TO_UPPER, k] = where(adding, INFINITY, v[at.TO_UPPER, k])


def release(w: Workspace, slot: Real, dropping: Mask) -> None:
    v, i = w.vectors, index(slot)
    k, is_lower = index(v[at.MEMBER, i]), v[at.SIDE, i] > ZERO
    v[at.TO_LOWER, k] = where(dropping, where(is_lower, ZERO, -v[at.WIDTH, k]), v[at.TO_LOWER, k])
    v[at.TO_UPPER, k] = where(dropping, where(is_lower, v[at.WIDTH, k], ZERO), v[at.TO_UPPER, k])
    v[at.SIDE, i], v[at.SIGN, i] = where(dropping, ZERO, v[at.SIDE, i]), where(dropping, ZERO, v[at.SIGN, i])


def plan_reflection(w: Workspace, slot: Real, own: Real, length2: Real, adding: Mask) -> None:
    """Reflect the free rows so that only `slot`'s meets the normal, and take that row out of the used ones.

    `own` is its coordinate, and `length2` the sum of the free slots' squared coordinates.
    """
    v, length = w.vectors, sqrt(length2)
    per_length2, signed = reciprocal_if(adding, length2), where(own < ZERO, -length, length)
    per_reflector = reciprocal_if(adding, length2 + signed * own)
    for i in range(w.n):
        is_own, is_free = adding & (real(i) == slot), v[at.SIDE, i] == ZERO
        share = v[at.COORDINATE, i] * where(is_free, per_reflector, per_length2)
        v[at.ON_PROJECTION, i] = where(is_own, -per_length2, where(adding, share, ZERO))
        v[at.ON_OWN_ROW, i] = where(is_own, ONE, where(adding & is_free, share * signed, ZERO))


def update_factor(w: Workspace, measured: int) -> None:
    """The rows from `measured` on also get their squared lengths, and their products with the gradient."""
    n, v, Z = w.n, w.vectors, w.factor
    for a in range(0, n, 2):
        b = min(a + 1, n - 1)
        a_projection, a_own = v[at.ON_PROJECTION, a], v[at.ON_OWN_ROW, a]
        b_projection, b_own = v[at.ON_PROJECTION, b], v[at.ON_OWN_ROW, b]
        if b < measured:
            for j in range(n):
                projection, own = v[at.PROJECTION, j], v[at.OWN_ROW, j]
                left = Z[a, j] - a_own * own - a_projection * projection
                Z[a, j], Z[b, j] = left, Z[b, j] - b_own * own - b_projection * projection
            continue
        a_length2 = b_length2 = a_product = b_product = ZERO
        for j in range(n):
            projection, own, slope = v[at.PROJECTION, j], v[at.OWN_ROW, j], v[at.GRADIENT, j]
            left = Z[a, j] - a_own * own - a_projection * projection
            right = Z[b, j] - b_own * own - b_projection * projection
            Z[a, j], Z[b, j] = left, right
            a_length2, a_product = a_length2 + left * left, a_product + left * slope
            b_length2, b_product = b_length2 + right * right, b_product + right * slope
        v[at.LENGTH2, a], v[at.PRODUCT, a] = a_length2, a_product
        v[at.LENGTH2, b], v[at.PRODUCT, b] = b_length2, b_product


def clear_slots(w: Workspace) -> None:
    """The factor becomes the identity."""
    v = w.vectors
    for i in range(w.n):
        v[at.MEMBER, i] = v[at.SIDE, i] = v[at.SIGN, i] = v[at.MULTIPLIER, i] = ZERO
        fill(w.factor, i, 0, w.n, ZERO)
        w.factor[i, i] = ONE
