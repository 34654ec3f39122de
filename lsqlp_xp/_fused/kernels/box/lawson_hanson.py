"""Lawson and Hanson's method in a box, for any shape and rank. In a pass each lane adds or drops a column.

A passive variable's value is kept by slot, and returns to X when it is dropped or the method ends.
"""

from typing import Any

from ...._data.status import LIMIT, OPTIMAL, RUNNING
from ...._data.tolerances import NOISE_GROWTH
from ..core.dense import accumulate, copy, fill
from ..core.lanes import any_lane, index, interrupted, larger, no, one_if, real, smaller, where
from ..core.values import ONE, ZERO, Mask, Real
from . import layout as at
from . import orthogonal as qr
from .certify import descent, is_interior


def solve_by_lawson_hanson(w: at.Workspace, warm: bool, stop: Any) -> None:
    """End the running lanes with LIMIT, or with an OPTIMAL that has yet to be checked."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    _start(w)
    if warm:
        _add_interior_columns(w, stop)
    while any_lane(s[at.STATUS] == real(RUNNING)) and not interrupted(stop):
        _make_pass(w)
    s[at.STATUS] = where(s[at.STATUS] == real(RUNNING), real(LIMIT), s[at.STATUS])
    for slot in range(min(n, m)):
        v[at.X, index(where(real(slot) < s[at.SLOTS], v[at.MEMBER, slot], real(n)))] = v[at.SLOT_X, slot]


def _start(w: at.Workspace) -> None:
    n, m, v, s, A, W, R = w.n, w.m, w.vectors, w.scalars, w.columns, w.rotated, w.triangle
    running = s[at.STATUS] == real(RUNNING)
    for j in range(n):
        v[at.X, j] = where(running, v[at.START, j], v[at.X, j])
        v[at.PASSIVE, j] = ZERO
        for i in range(m):
            W[j, i] = A[j, i]
    copy(v, at.MINUS_B, at.RESIDUAL, m)
    accumulate(A, 0, n, m, v, at.X, 0, at.RESIDUAL)
    for i in range(m):
        W[n, i], v[at.REFLECTOR, i] = v[at.RESIDUAL, i], ZERO
    for slot in range(min(n, m)):
        fill(R, slot, 0, min(n, m), ZERO)
    s[at.NIT], s[at.SLOTS], s[at.BLOCKED] = where(running, ZERO, s[at.NIT]), ZERO, -ONE
    qr.reflect_and_price(w, 0, ZERO)


def _add_interior_columns(w: at.Workspace, stop: Any) -> None:
    """A warm start's passive set, as far as it is independent, costs no iterations."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    running, column = s[at.STATUS] == real(RUNNING), -ONE
    while not interrupted(stop):
        last, column = column, real(n)
        for j in range(n - 1, -1, -1):
            column = where(running & is_interior(v, j) & (real(j) > last), real(j), column)
        found = column < real(n)
        if not any_lane(found):
            break
        length = qr.measure_column(w, column)
        adding = found & (length > s[at.DEPENDENT] * v[at.SIZE, index(column)])
        low = qr.least(s[at.SLOTS], running, m)
        qr.reflect_and_price(w, low, _admit(w, adding, column, length))
    _move(w, running)


def _make_pass(w: at.Workspace) -> None:
    m, s = w.m, w.scalars
    running, blocked = s[at.STATUS] == real(RUNNING), s[at.BLOCKED] >= ZERO
    column = _entering_column(w)
    ended, spent = no(blocked) & (column < ZERO), s[at.NIT] >= s[at.MAXITER]
    s[at.STATUS] = where(running & (ended | spent), where(ended, real(OPTIMAL), real(LIMIT)), s[at.STATUS])
    running = s[at.STATUS] == real(RUNNING)
    if not any_lane(running):
        return
    s[at.NIT] += one_if(running)
    adding, dropping = running & no(blocked), running & blocked
    if any_lane(dropping):
        _release(w, dropping)
    low, weight = qr.least(s[at.SLOTS], running, m), ZERO
    if any_lane(adding):
        column = where(adding, column, ZERO)
        weight = _admit(w, adding, column, qr.measure_column(w, column))
    qr.reflect_and_price(w, low, weight)
    _move(w, running)


def _entering_column(w: at.Workspace) -> Real:
    """The steepest in the user's units, which follows SciPy's path; or -1.

    A column's cosine with the residual is at most its sine with the passive columns, so one that passes the
    threshold is independent of them.
    """
    n, v, s = w.n, w.vectors, w.scalars
    threshold = real(NOISE_GROWTH) * s[at.NOISE] * s[at.UNFITTED_NORM]
    best = column = -ONE
    for j in range(n):
        slope = descent(v, j)
        eligible = (v[at.PASSIVE, j] == ZERO) & (slope > threshold * v[at.SIZE, j])
        score = where(eligible, slope * v[at.COLUMN_UNIT, j], -ONE)
        best, column = larger(score, best), where(score > best, real(j), column)
    return where(s[at.UNFITTED_NORM] > real(2) * s[at.EPS] * s[at.B_NORM], column, -ONE)


def _admit(w: at.Workspace, adding: Mask, column: Real, length: Real) -> Real:
    """Give the measured column the next slot. Returns the weight of its reflection."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    j, slot = index(where(adding, column, real(n))), index(where(adding, s[at.SLOTS], real(min(n, m))))
    v[at.PASSIVE, j] = ONE
    v[at.MEMBER, slot], v[at.SLOT_X, slot] = column, v[at.X, j]
    v[at.SLOT_LOWER, slot], v[at.SLOT_UPPER, slot] = v[at.LOWER, j], v[at.UPPER, j]
    return qr.add_column(w, adding, length)


def _release(w: at.Workspace, dropping: Mask) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    slot = index(where(dropping, s[at.BLOCKED], ZERO))
    j = index(where(dropping, v[at.MEMBER, slot], real(n)))
    v[at.PASSIVE, j], v[at.X, j] = ZERO, v[at.SLOT_X, slot]
    qr.drop_column(w, dropping)


def _move(w: at.Workspace, moving: Mask) -> None:
    """Go towards the passive variables' best fit, until one of them meets a bound."""
    n, m, v, s, W = w.n, w.m, w.vectors, w.scalars, w.rotated
    high = qr.most(s[at.SLOTS], moving, min(n, m))
    qr.find_slot_step(w, moving, high)
    share, blocked = _room(w, high)
    for slot in range(high):
        step, lower, upper = v[at.STEP, slot], v[at.SLOT_LOWER, slot], v[at.SLOT_UPPER, slot]
        x = smaller(larger(v[at.SLOT_X, slot] + share * step, lower), upper)
        v[at.SLOT_X, slot] = where(real(slot) == blocked, where(step < ZERO, lower, upper), x)
        W[n, slot] = where(moving & (real(slot) < s[at.SLOTS]), (ONE - share) * W[n, slot], W[n, slot])
    s[at.BLOCKED] = blocked


def _room(w: at.Workspace, high: int) -> tuple[Real, Real]:
    """The share of STEP that stays in the box, and the slot that limits it, or -1."""
    v = w.vectors
    share, blocked = ONE, -ONE
    for slot in range(high):
        step = v[at.STEP, slot]
        room = where(step < ZERO, v[at.SLOT_LOWER, slot], v[at.SLOT_UPPER, slot]) - v[at.SLOT_X, slot]
        crossing = (step != ZERO) & (abs(room) < abs(step))
        if any_lane(crossing):
            nearer = crossing & (room / step < share)
            share, blocked = where(nearer, room / step, share), where(nearer, real(slot), blocked)
    return share, blocked
