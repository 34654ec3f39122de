"""Goldfarb and Idnani's dual method. The factor starts as the inverse of the Hessian's root."""

from typing import Any

from ...._data.tolerances import QUICK_CURVATURE, QUICK_PIVOT, QUICK_TIE
from ..core.dense import accumulate, copy, inner, largest, multiply
from ..core.lanes import (
    any_lane,
    index,
    interrupted,
    larger,
    no,
    one_if,
    real,
    smaller,
    sqrt,
    where,
)
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from . import layout as at
from .finish import find_gradient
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
    """Whether the working set looks optimal; the steps, without the equalities'; and the drops."""
    n, v = w.n, w.vectors
    running, is_optimal, steps, drops = _invert_root(w), ONE < ZERO, ZERO, ZERO
    find_gradient(w, False)
    multiply(w.factor, 0, n, n, v, at.GRADIENT, at.PRODUCT, 0)
    combine_rows(w, 0, at.PRODUCT, at.RATE)
    entering, side, multiplier, is_choosing, stride = ZERO, ZERO, ZERO, ZERO < ONE, -ONE
    reach = ZERO
    for _ in range(most_steps):
        reach += abs(stride) * largest(v, at.RATE, n)
        worst, its_side, is_met = _move(w, stride, real(QUICK_TIE) * reach)
        is_optimal, running = (
            is_optimal | (running & is_choosing & is_met),
            running & no(is_choosing & is_met),
        )
        if not any_lane(running) or interrupted(stop):
            break
        entering, side = where(is_choosing, worst, entering), where(is_choosing, its_side, side)
        find_coordinates(w, entering)
        free_slot, length2, leaving, dual_step = _measure(w, side)
        k = index(entering)
        distance = where(side > ZERO, v[at.TO_LOWER, k], -v[at.TO_UPPER, k])
        full_step = where(length2 > ZERO, larger(distance, ZERO) / length2, INFINITY)
        running = running & (smaller(full_step, dual_step) < INFINITY)
        adding, dropping = running & (full_step <= dual_step), running & no(full_step <= dual_step)
        stride, slot = (
            where(running, side * smaller(full_step, dual_step), ZERO),
            where(adding, free_slot, leaving),
        )
        multiplier, is_choosing = where(is_choosing, ZERO, multiplier) + stride, adding
        for i in range(n):
            y = v[at.MULTIPLIER, i] - stride * v[at.COORDINATE, i]
            v[at.MULTIPLIER, i] = where(real(i) == slot, multiplier, y)
        steps, drops = (
            steps + one_if(running & (dropping | (v[at.WIDTH, k] > ZERO))),
            drops + one_if(dropping),
        )
        take_row(w, w.factor, slot, ONE, at.OWN_ROW)
        plan_reflection(w, slot, v[at.COORDINATE, index(slot)], length2, adding)
        if any_lane(dropping):
            _plan_drop(w, slot, dropping)
            release(w, slot, dropping)
        hold(w, slot, entering, side, adding)
        update_factor(w, n)
    return is_optimal, steps, drops


def _invert_root(w: Workspace) -> Mask:
    """Returns whether the Hessian's least eigenvalue is far above what rounding could have added."""
    v, Z, trace = w.vectors, w.factor, ZERO
    clear_slots(w)
    for i in range(w.n):
        for j in range(i):
            v[at.NORMAL, j], v[at.RATE, j] = w.hessian[i, j], ZERO
        multiply(Z, 0, i, i, v, at.NORMAL, at.COORDINATE, 0)
        accumulate(Z, 0, i, i, v, at.COORDINATE, 0, at.RATE)
        per_pivot = Z[i, i] = ONE / sqrt(w.hessian[i, i] - inner(v, at.COORDINATE, at.COORDINATE, i))
        for j in range(i):
            Z[i, j] = -per_pivot * v[at.RATE, j]
        trace += per_pivot * per_pivot * (ONE + inner(v, at.RATE, at.RATE, i))
    return trace * real(QUICK_CURVATURE * w.n) < ONE


def _move(w: Workspace, stride: Real, tie: Real) -> tuple[Real, Real, Mask]:
    """Then gives a new equality or else the worst violation, its side, and whether there is none."""
    v, worst, top, side = w.vectors, ZERO, tie, ZERO
    find_rates(w)
    for k in range(w.n + w.m):
        change = stride * v[at.RATE, k]
        low = v[at.TO_LOWER, k] = v[at.TO_LOWER, k] - change
        high = v[at.TO_UPPER, k] = v[at.TO_UPPER, k] - change
        miss = where((v[at.WIDTH, k] == ZERO) & (low >= high), INFINITY, larger(low, -high))
        worst, side = where(miss > top, real(k), worst), where(miss > top, where(low > ZERO, ONE, -ONE), side)
        top = larger(miss, top)
    return worst, side, side == ZERO


def _measure(w: Workspace, side: Real) -> tuple[Real, Real, Real, Real]:
    """A free slot; the free part's squared length, or zero; and where and when a multiplier first vanishes.

    That part's combination of the rows goes to PROJECTION, and is the direction.
    """
    n, v = w.n, w.vectors
    free_slot, leaving, length2, dual_step = -ONE, ZERO, ZERO, INFINITY
    for i in range(n):
        is_free, coordinate = v[at.SIDE, i] == ZERO, v[at.COORDINATE, i]
        own = v[at.PRODUCT, i] = where(is_free, coordinate, ZERO)
        free_slot, length2 = where(is_free & (free_slot < ZERO), real(i), free_slot), length2 + own * own
        rate = side * v[at.SIGN, i] * coordinate
        way = where(
            rate > real(QUICK_PIVOT), larger(v[at.SIGN, i] * v[at.MULTIPLIER, i], ZERO) / rate, INFINITY
        )
        leaving, dual_step = where(way < dual_step, real(i), leaving), smaller(way, dual_step)
    combine_rows(w, 0, at.PRODUCT, at.PROJECTION)
    copy(v, at.PROJECTION, at.RATE, n)
    return free_slot, where(length2 > real(QUICK_PIVOT**2), length2, ZERO), leaving, dual_step


def _plan_drop(w: Workspace, slot: Real, dropping: Mask) -> None:
    """In the Hessian's metric, the slot's row gets unit length, and the used rows become orthogonal to it."""
    n, v = w.n, w.vectors
    multiply(w.hessian, 0, n, n, v, at.OWN_ROW, at.NORMAL, 0)
    multiply(w.factor, 0, n, n, v, at.NORMAL, at.PRODUCT, 0)
    per_length2 = ONE / v[at.PRODUCT, index(slot)]
    for i in range(n):
        share = where(real(i) == slot, ONE - sqrt(per_length2), v[at.PRODUCT, i] * per_length2)
        v[at.ON_OWN_ROW, i] = where(dropping, share, v[at.ON_OWN_ROW, i])
