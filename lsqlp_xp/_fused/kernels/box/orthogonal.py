"""The QR factor of Lawson and Hanson's method. Q is never formed: it is applied to all of W as it arises.

R[slot] is a column of the upper triangle. A reflection adds a column, and plane rotations drop one.
"""

from ..core.dense import block_of, inner
from ..core.lanes import any_lane, index, one_if, real, reciprocal_if, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from . import layout as at


def least(count: Real, mask: Mask, limit: int) -> int:
    """The least `count` of the lanes in `mask`, or `limit`."""
    for i in range(limit):
        if any_lane(mask & (count <= real(i))):
            return i
    return limit


def most(count: Real, mask: Mask, limit: int) -> int:
    """The greatest `count` of the lanes in `mask`, up to `limit`; or 0."""
    for i in range(limit, 0, -1):
        if any_lane(mask & (count >= real(i))):
            return i
    return 0


def measure_column(w: at.Workspace, column: Real) -> Real:
    """Copy a column of W to REFLECTOR, and return its distance from the passive columns' span."""
    m, v, s, W = w.m, w.vectors, w.scalars, w.rotated
    chosen, slots, squared = index(column), s[at.SLOTS], ZERO
    for i in range(m):
        entry = v[at.REFLECTOR, i] = W[chosen, i]
        squared += where(real(i) >= slots, entry * entry, ZERO)
    return sqrt(squared)


def add_column(w: at.Workspace, adding: Mask, length: Real) -> Real:
    """Append the measured column to R, and turn REFLECTOR into its reflection, whose weight is returned."""
    n, m, v, s, R = w.n, w.m, w.vectors, w.scalars, w.triangle
    slots, rank = s[at.SLOTS], min(n, m)
    lead = v[at.REFLECTOR, index(where(adding, slots, ZERO))]
    diagonal = where(lead < ZERO, length, -length)
    slot = index(where(adding, slots, real(rank)))
    for i in range(most(slots, adding, rank - 1) + 1):
        R[slot, i] = where(real(i) == slots, diagonal, v[at.REFLECTOR, i])
    for i in range(m):
        entry = where(real(i) == slots, lead - diagonal, v[at.REFLECTOR, i])
        v[at.REFLECTOR, i] = where(adding & (real(i) >= slots), entry, ZERO)
    s[at.SLOTS] = slots + one_if(adding)
    return reciprocal_if(adding, length * (length + abs(lead)))


def drop_column(w: at.Workspace, dropping: Mask) -> None:
    """Close the gap at the slot BLOCKED, and rotate R and W back to a triangle."""
    n, m, v, s, R = w.n, w.m, w.vectors, w.scalars, w.triangle
    gap = where(dropping, s[at.BLOCKED], INFINITY)
    slots = s[at.SLOTS] = s[at.SLOTS] - one_if(dropping)
    first, last = least(gap, dropping, m), most(slots, dropping, min(n, m))
    for slot in range(first, last):
        moving = real(slot) >= gap
        for i in range(slot + 2):
            R[slot, i] = where(moving, R[slot + 1, i], R[slot, i])
        for vector in range(at.MEMBER, at.SLOT_UPPER + 1):
            v[vector, slot] = where(moving, v[vector, slot + 1], v[vector, slot])
    for i in range(first, last):
        turning = (real(i) >= gap) & (real(i) < slots)
        scale = ONE / sqrt(R[i, i] * R[i, i] + R[i, i + 1] * R[i, i + 1])
        cosine = v[at.COSINE, i] = where(turning, scale * R[i, i], ONE)
        sine = v[at.SINE, i] = where(turning, scale * R[i, i + 1], ZERO)
        for slot in range(i, last):
            top, below = R[slot, i], R[slot, i + 1]
            R[slot, i], R[slot, i + 1] = cosine * top + sine * below, cosine * below - sine * top
    if first < last:
        for start in range(0, n + 1, 4):
            _rotate_block(w, start, first, last)


def _rotate_block(w: at.Workspace, start: int, first: int, last: int) -> None:
    n, v, W = w.n, w.vectors, w.rotated
    a, b, c, d = block_of(start, n + 1)
    top_a, top_b, top_c, top_d = W[a, first], W[b, first], W[c, first], W[d, first]
    for i in range(first, last):
        cosine, sine = v[at.COSINE, i], v[at.SINE, i]
        low_a, low_b, low_c, low_d = W[a, i + 1], W[b, i + 1], W[c, i + 1], W[d, i + 1]
        W[a, i], top_a = cosine * top_a + sine * low_a, cosine * low_a - sine * top_a
        W[b, i], top_b = cosine * top_b + sine * low_b, cosine * low_b - sine * top_b
        W[c, i], top_c = cosine * top_c + sine * low_c, cosine * low_c - sine * top_c
        W[d, i], top_d = cosine * top_d + sine * low_d, cosine * low_d - sine * top_d
    W[a, last], W[b, last], W[c, last], W[d, last] = top_a, top_b, top_c, top_d


def reflect_and_price(w: at.Workspace, low: int, weight: Real) -> None:
    """Reflect W's rows from `low` on. GRADIENT gets its value at the passive columns' best fit."""
    n, m, v, s, W = w.n, w.m, w.vectors, w.scalars, w.rotated
    along, slots = ZERO, s[at.SLOTS]
    for i in range(low, m):
        along += v[at.REFLECTOR, i] * W[n, i]
    along *= weight
    for i in range(m):
        if i >= low:
            W[n, i] -= along * v[at.REFLECTOR, i]
        v[at.UNFITTED, i] = where(real(i) >= slots, W[n, i], ZERO)
    s[at.UNFITTED_NORM] = sqrt(inner(v, at.UNFITTED, at.UNFITTED, m))
    for start in range(0, n, 4):
        _reflect_block(w, start, low, weight)


def _reflect_block(w: at.Workspace, start: int, low: int, weight: Real) -> None:
    """Both loops run while the four columns are in the nearest cache."""
    n, m, v, W = w.n, w.m, w.vectors, w.rotated
    a, b, c, d = block_of(start, n)
    on_a = on_b = on_c = on_d = sum_a = sum_b = sum_c = sum_d = ZERO
    for i in range(low, m):
        entry = v[at.REFLECTOR, i]
        on_a, on_b = on_a + entry * W[a, i], on_b + entry * W[b, i]
        on_c, on_d = on_c + entry * W[c, i], on_d + entry * W[d, i]
    on_a, on_b, on_c, on_d = weight * on_a, weight * on_b, weight * on_c, weight * on_d
    for i in range(low, m):
        entry, rest = v[at.REFLECTOR, i], v[at.UNFITTED, i]
        new_a, new_b = W[a, i] - on_a * entry, W[b, i] - on_b * entry
        new_c, new_d = W[c, i] - on_c * entry, W[d, i] - on_d * entry
        W[a, i], W[b, i], W[c, i], W[d, i] = new_a, new_b, new_c, new_d
        sum_a, sum_b = sum_a + rest * new_a, sum_b + rest * new_b
        sum_c, sum_d = sum_c + rest * new_c, sum_d + rest * new_d
    v[at.GRADIENT, a], v[at.GRADIENT, b], v[at.GRADIENT, c], v[at.GRADIENT, d] = sum_a, sum_b, sum_c, sum_d


def find_slot_step(w: at.Workspace, moving: Mask, high: int) -> None:
    """STEP gets the change, by slot, that takes the passive variables to their best fit."""
    n, v, s, W, R = w.n, w.vectors, w.scalars, w.rotated, w.triangle
    for i in range(high):
        v[at.STEP, i] = -W[n, i]
    for slot in range(high - 1, -1, -1):
        used = moving & (real(slot) < s[at.SLOTS])
        step = v[at.STEP, slot] = where(used, v[at.STEP, slot] * (ONE / R[slot, slot]), ZERO)
        for i in range(slot):
            v[at.STEP, i] -= step * R[slot, i]
