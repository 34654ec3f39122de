"""Take the ridge out of the answer, or find a ray: conjugate gradients that take in each constraint met."""

from typing import Any

from ...._data.tolerances import DOUBTFUL_REACH
from ...._methods.qp.auto.descent import PURIFICATIONS, step_budget
from ..core import factor, matrix
from ..core import layout as at
from ..core.allowances import magnitudes_of
from ..core.dense import copy, fill, largest, multiply, zero_below
from ..core.lanes import any_lane, index, interrupted, larger, no, one_if, real, smaller, where
from ..core.refinement import correct
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .certify import is_level
from .gradient import curve, is_flat, reach_of_x, weighted_length
from .layout import Objective
from .newton import price
from .working_set import take_in


def descend(w: Workspace, objective: Objective, moving: Mask, stop: Any) -> None:
    """After `price`. A lane stops at the minimum on its working set, or with a ray in RAY."""
    n, v, s = w.n, w.vectors, w.scalars
    last = INFINITY
    fill(v, on.CONJUGATE, 0, n, ZERO)
    for _ in range(step_budget(n)):
        if interrupted(stop) or not any_lane(moving):
            return
        low = factor.first_free(n, v)
        squared = factor.free_length2(n, v, low, at.PRICE)
        moving = moving & (squared > ZERO) & (s[at.NIT] < s[at.MAXITER])
        for j in range(n):
            v[on.CONJUGATE, j] = where(moving, squared / last * v[on.CONJUGATE, j], ZERO)
        factor.add_free_rows(w.factor, n, v, low, at.PRICE, -one_if(moving), on.CONJUGATE)
        level = _choose_direction(w, objective, low, squared, moving)
        room, blocker = _room(w, level)
        best, gains = _best_step(w, objective, squared, level, room)
        gains, length = gains & moving, where(moving, smaller(room, best), ZERO)
        endless, blocked = gains & level & (room == INFINITY), gains & (room <= best)
        for j in range(n):
            v[at.RAY, j] = where(endless, v[at.RATE, j], v[at.RAY, j])
            v[at.VALUE, j] += where(moving, length * v[at.RATE, j], ZERO)
        s[on.HAS_RAY] = where(endless, ONE, s[on.HAS_RAY])
        s[on.POLISH_COUNT] += one_if(moving)
        moving, last = gains & (blocked | (best > ZERO)), where(blocked | level, INFINITY, squared)
        if any_lane(blocked):
            side = where(v[at.RATE, index(blocker)] < ZERO, ONE, -ONE)
            added = take_in(w, blocker, side, blocked, s[at.TIE], True)
            moving, s[at.NIT] = moving & (added | no(blocked)), s[at.NIT] + one_if(added)
            correct(w, at.VALUE, ONE)
        moving = moving & no(price(w, objective))


def _choose_direction(w: Workspace, objective: Objective, low: int, squared: Real, moving: Mask) -> Mask:
    """RATE gets the part of CONJUGATE that has no curvature, where that gains, or else all. Returns which."""
    n, v, drift = w.n, w.vectors, real(on.DRIFT)
    correct(w, on.CONJUGATE, ZERO)
    copy(v, on.CONJUGATE, at.RATE, n)
    level = moving & (real(2.0) * curve(w, objective, at.RATE, False) < squared)
    level = level & (real(objective.form) != real(on.SQUARES))
    if any_lane(level):
        for done in range(PURIFICATIONS):
            if done:
                curve(w, objective, at.RATE, False)
            multiply(w.factor, low, n, n, v, on.CURVED, at.COORDINATE, 0)
            factor.find_residual(w.factor, n, v, low)
            for j in range(n):
                v[at.RATE, j] -= v[at.REFLECTOR, j]
            correct(w, at.RATE, ZERO)
            if not any_lane(level & (largest(v, at.REFLECTOR, n) > drift * largest(v, at.RATE, n))):
                break
        size = largest(v, at.RATE, n)
        for j in range(n):
            v[at.RATE, j] = v[at.RATE, j] / size
        zero_below(v, at.RATE, n, w.scalars[at.TIE])
        level = level & _gain(w)[1] & is_level(w, objective, at.RATE)
    for j in range(n):
        v[at.RATE, j] = where(level, v[at.RATE, j], v[on.CONJUGATE, j])
    zero_below(v, at.RATE, n, drift * largest(v, at.RATE, n))
    return level


def _best_step(
    w: Workspace, objective: Objective, squared: Real, level: Mask, room: Real
) -> tuple[Real, Mask]:
    """Along RATE, whatever the constraints; and whether it gains more than rounding."""
    n, v, s = w.n, w.vectors, w.scalars
    curvature, (gain, cheaper), terms = curve(w, objective, at.RATE, False), _gain(w), ZERO
    flat, blur = is_flat(w, objective, at.RATE, curvature), real(on.DRIFT) * reach_of_x(w)
    for j in range(n):
        terms += v[on.COST_TERMS, j] * abs(v[at.RATE, j])
    tilt = real(on.FLAT) * weighted_length(w, at.VALUE) * weighted_length(w, at.RATE)
    near = room * largest(v, at.RATE, n) <= real(DOUBTFUL_REACH) * largest(v, at.VALUE, n)
    sloping = level | (squared > s[at.NOISE] * terms + blur * blur)
    gains = sloping & (no(flat) | (cheaper & (near | (gain > tilt))))
    best = where(curvature > ZERO, where(level, gain, squared) / curvature, INFINITY)
    idle = where(level, ZERO, smaller(best, ONE))
    return where(gains, where(flat & (room == INFINITY), ZERO, best), idle), gains


def _gain(w: Workspace) -> tuple[Real, Mask]:
    """By how much the linear cost falls along RATE, and whether that is more than rounding."""
    v, gain, terms = w.vectors, ZERO, ZERO
    for j in range(w.n):
        term = v[on.LINEAR, j] * v[at.RATE, j]
        gain, terms = gain - term, terms + abs(term)
    return gain, gain > w.scalars[at.FINE] * terms


def _room(w: Workspace, level: Mask) -> tuple[Real, Real]:
    """How far x can go along RATE, and the constraint that stops it."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    matrix.multiply(w, at.VALUE, 0, m)
    matrix.multiply(w, at.RATE, 0, m)
    magnitudes_of(w, at.RATE, at.TERMS)
    room, blocker, nearest, seeking = INFINITY, ZERO, INFINITY, ZERO < ONE
    blur = real(on.DRIFT) * largest(v, at.VALUE, n)
    for turn in range(2):
        share = s[at.FINE if turn else at.EXACT]
        for k in range(n + m if any_lane(seeking) else 0):
            rate = v[at.RATE, k]
            ahead = larger((where(rate < ZERO, v[at.LOWER, k], v[at.UPPER, k]) - v[at.VALUE, k]) / rate, ZERO)
            blocking = seeking & (v[at.SIDE, k] == ZERO) & (abs(rate) > s[at.MARGIN] * share * v[at.TERMS, k])
            distance = ahead + blur / abs(rate)
            nearer = blocking & (distance < nearest)
            room = where(nearer, ahead, room)
            blocker = where(nearer, real(k), blocker)
            nearest = where(nearer, distance, nearest)
        seeking = level & (room == INFINITY)
    return room, blocker
