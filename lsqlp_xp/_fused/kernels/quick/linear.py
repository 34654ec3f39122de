"""Dax's Strategy B: n steps that each add a constraint, and then exchanges by steepest edge."""

from typing import Any

from ...._data.tolerances import QUICK_PIVOT, QUICK_TIE, TINY_IN_FLOAT32
from ..core.dense import accumulate, copy, largest
from ..core.lanes import (
    any_lane,
    index,
    interrupted,
    larger,
    narrow,
    no,
    one_if,
    real,
    reciprocal_if,
    sqrt,
    where,
)
from ..core.values import ONE, ZERO, Mask, Real
from . import layout as at
from .layout import Workspace
from .working_set import (
    clear_slots,
    combine_rows,
    find_coordinates,
    find_rates,
    hold,
    plan_reflection,
    release,
    take_row,
    update_factor,
)


def search(w: Workspace, most_steps: int, stop: Any) -> tuple[Mask, Real, Real]:
    """Whether the working set looks optimal; the steps, without the equalities'; and those in phase 1."""
    n, v = w.n, w.vectors
    _begin(w)
    running, is_optimal, reach, steps, steps_in_phase1 = ZERO < ONE, ONE < ZERO, ZERO, ZERO, ZERO
    is_violated, equality = _move(w, ZERO, ZERO, True)
    _find_gradient(w, is_violated, equality)
    copy(v, at.GRADIENT, at.PRODUCT, n)
    for step in range(most_steps):
        if step < n:
            slot = real(step)
            _along_the_face(w, step)
        else:
            slot, is_least = _along_an_edge(w, running)
            is_optimal, running = is_optimal | (running & is_least & no(is_violated)), running & no(is_least)
        if not any_lane(running) or interrupted(stop):
            break
        find_rates(w)
        entering, side, length, is_blocked = _ratio_test(w, is_violated, equality, real(QUICK_TIE) * reach)
        running = running & is_blocked
        is_counted, length = running & (equality < ZERO), where(running, length, ZERO)
        steps, steps_in_phase1 = (
            steps + one_if(is_counted),
            steps_in_phase1 + one_if(is_counted & is_violated),
        )
        find_coordinates(w, entering)
        if step < n:
            _plan_addition(w, step, running)
        else:
            _plan_exchange(w, slot, running)
        hold(w, slot, entering, side, running)
        reach += length
        is_violated, equality = _move(w, length, real(QUICK_TIE) * reach, step + 1 < n)
        _find_gradient(w, running & is_violated, equality)
        update_factor(w, step + 1 if step + 1 < n else 0)
    return is_optimal, steps, steps_in_phase1


def _begin(w: Workspace) -> None:
    n, v = w.n, w.vectors
    clear_slots(w)
    for j in range(n):
        v[at.COST, j] = narrow(w.wide[at.LINEAR_TERM, j]) / v[at.SCALE, j]
    top = largest(v, at.COST, n)
    per_top = reciprocal_if(top > ZERO, top)
    for j in range(n):
        v[at.COST, j] *= per_top


def _move(w: Workspace, length: Real, tie: Real, has_free_slots: bool) -> tuple[Mask, Real]:
    """Whether a constraint is then violated; and the last equality outside the working set, or -1."""
    v, is_violated, equality = w.vectors, ONE < ZERO, -ONE
    for k in range(w.n + w.m):
        change = length * v[at.RATE, k]
        low = v[at.TO_LOWER, k] = v[at.TO_LOWER, k] - change
        high = v[at.TO_UPPER, k] = v[at.TO_UPPER, k] - change
        v[at.VIOLATION, k] = where(low > tie, -ONE, one_if(high < -tie))
        is_violated = is_violated | (low > tie) | (high < -tie)
        if has_free_slots:
            equality = where((v[at.WIDTH, k] == ZERO) & (low >= high), real(k), equality)
    return is_violated, equality


def _find_gradient(w: Workspace, is_violated: Mask, equality: Real) -> None:
    """Of the distance to the next equality, or else of the sum of the violations, or else of the cost."""
    n, v, is_forced = w.n, w.vectors, equality >= ZERO
    copy(v, at.VIOLATION, at.GRADIENT, n)
    if any_lane(is_violated & no(is_forced)):
        accumulate(w.normals, n, n + w.m, n, v, at.VIOLATION, 0, at.GRADIENT)
    if any_lane(is_forced):
        row = larger(equality, ZERO)
        take_row(w, w.normals, row, where(v[at.TO_LOWER, index(row)] > ZERO, -ONE, ONE), at.NORMAL)
    for j in range(n):
        v[at.GRADIENT, j] = where(
            is_forced, v[at.NORMAL, j], where(is_violated, v[at.GRADIENT, j], v[at.COST, j])
        )


def _along_the_face(w: Workspace, first: int) -> None:
    """The least-squares residual, of unit length. Where it vanishes, the first free row serves."""
    v, length2 = w.vectors, ZERO
    v[at.PRODUCT, first] += real(TINY_IN_FLOAT32)
    for i in range(first, w.n):
        length2 += v[at.PRODUCT, i] * v[at.PRODUCT, i]
    per_length = -ONE / sqrt(length2)
    for i in range(first, w.n):
        v[at.PRODUCT, i] *= per_length
    combine_rows(w, first, at.PRODUCT, at.RATE)


def _along_an_edge(w: Workspace, running: Mask) -> tuple[Real, Mask]:
    """The slot whose edge is the steepest, and whether even that is level."""
    v, slot, steepest, best_length2, side = w.vectors, ZERO, ZERO, ONE, ZERO
    for i in range(w.n):
        signed, length2 = v[at.SIGN, i] * v[at.PRODUCT, i], v[at.LENGTH2, i]
        slope2 = where(signed < ZERO, signed * signed / length2, ZERO)
        better = slope2 > steepest
        slot, steepest = where(better, real(i), slot), larger(slope2, steepest)
        best_length2, side = where(better, length2, best_length2), where(better, v[at.SIGN, i], side)
    is_least = no(steepest > real(QUICK_TIE**2))
    if any_lane(running & no(is_least)):
        take_row(w, w.factor, slot, ONE, at.OWN_ROW)
        per_length = side / sqrt(best_length2)
        for j in range(w.n):
            v[at.RATE, j], v[at.PROJECTION, j] = per_length * v[at.OWN_ROW, j], v[at.OWN_ROW, j]
        release(w, slot, running & no(is_least))
    return slot, is_least


def _ratio_test(w: Workspace, is_violated: Mask, equality: Real, tie: Real) -> tuple[Real, Real, Real, Mask]:
    """The constraint that enters, its side, the step's length, and whether there is such a constraint.

    Among near ties the largest rate wins. Phase 1 stops earlier if it has mended all the rows that it can.
    """
    v, pivot, margin = w.vectors, real(QUICK_PIVOT), tie + real(TINY_IN_FLOAT32**2)
    blocking = nearest = mended = farthest = ZERO
    is_forced = equality >= ZERO
    for k in range(w.n + w.m if any_lane(no(is_forced)) else 0):
        rate = v[at.RATE, k]
        ahead = where(rate > ZERO, v[at.TO_UPPER, k], -v[at.TO_LOWER, k])
        nearness = where(
            (abs(rate) > pivot) & (ahead >= -tie), abs(rate) / (larger(ahead, ZERO) + margin), ZERO
        )
        blocking, nearest = where(nearness > nearest, real(k), blocking), larger(nearness, nearest)
    for k in range(w.n + w.m if any_lane(is_violated & no(is_forced)) else 0):
        rate, violation = v[at.RATE, k], v[at.VIOLATION, k]
        way = where(
            violation * rate < -pivot, where(rate > ZERO, v[at.TO_LOWER, k], v[at.TO_UPPER, k]) / rate, ZERO
        )
        mended, farthest = where(way > farthest, real(k), mended), larger(way, farthest)
    mends = is_forced | ((farthest > ZERO) & (farthest * nearest <= ONE))
    entering = where(is_forced, equality, where(mends, mended, blocking))
    rate = v[at.RATE, index(entering)]
    side = where(mends, ONE, -ONE) * where(rate > ZERO, ONE, -ONE)
    distance = where(side > ZERO, v[at.TO_LOWER, index(entering)], v[at.TO_UPPER, index(entering)])
    return entering, side, larger(distance / rate, ZERO), (mends | (nearest > ZERO)) & (abs(rate) > pivot)


def _plan_addition(w: Workspace, slot: int, running: Mask) -> None:
    v, length2 = w.vectors, ZERO
    for i in range(slot, w.n):
        length2 += v[at.COORDINATE, i] * v[at.COORDINATE, i]
    combine_rows(w, slot, at.COORDINATE, at.PROJECTION)
    for j in range(w.n):
        v[at.OWN_ROW, j] = w.factor[slot, j]
    plan_reflection(w, real(slot), v[at.COORDINATE, slot], length2, running)


def _plan_exchange(w: Workspace, slot: Real, running: Mask) -> None:
    v = w.vectors
    per_pivot = reciprocal_if(running, v[at.COORDINATE, index(slot)])
    for i in range(w.n):
        is_own = running & (real(i) == slot)
        v[at.ON_OWN_ROW, i] = where(is_own, ONE, v[at.COORDINATE, i] * per_pivot)
        v[at.ON_PROJECTION, i] = where(is_own, -per_pivot, ZERO)
