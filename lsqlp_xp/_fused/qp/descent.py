"""Take the ridge out of the answer: conjugate gradients within the working set, and the search for a ray."""

from typing import Any

from ..._methods.qp.auto.descent import PURIFICATIONS, step_budget
from ..._methods.qp.auto.iteration import DRIFT_IN_ROUNDOFFS
from ..._numerics.qp_certificate import FAR
from .. import factor
from ..dense import copy, fill, inner, multiply
from ..lanes import (
    INFINITY,
    ONE,
    ZERO,
    Mask,
    Real,
    any_lane,
    interrupted,
    larger,
    no,
    one_if,
    real,
    smaller,
    where,
)
from ..lp import layout as at
from ..lp import matrix
from ..lp.allowances import magnitudes_of
from ..lp.start import correct
from ..lp.workspace import Workspace
from . import layout as on
from .gradient import curve, weighted_length
from .layout import Objective
from .newton import price


def descend(w: Workspace, objective: Objective, moving: Mask, stop: Any) -> None:
    """After `price`. A lane stops at the minimum, at a constraint, or with a ray in RAY."""
    n, v, s = w.n, w.vectors, w.scalars
    low, last = factor.first_free(n, v), INFINITY
    fill(v, factor.NEW_ROW, 0, n, ZERO)
    for done in range(step_budget(n)):
        if interrupted(stop) or not any_lane(moving):
            return
        squared = factor.free_length2(n, v, low, factor.PRICE)
        moving = moving & (squared > ZERO)
        for j in range(n):
            v[factor.NEW_ROW, j] = where(moving, squared / last * v[factor.NEW_ROW, j], ZERO)
        factor.add_free_rows(w.factor, n, v, low, factor.PRICE, -one_if(moving), factor.NEW_ROW)
        level = ONE < ZERO
        if done == 0:
            level = moving & _find_level_direction(w, objective, low)
        for j in range(n):
            v[at.RATE, j] = where(level, v[at.RATE, j], v[factor.NEW_ROW, j])
        _remove_noise(w)
        curvature, flat = _curvature(w, objective, at.RATE)
        room = _room(w)
        best = where(flat, INFINITY, squared / curvature)
        gains = level | ((squared > _rounding_of_slope(w)) & (no(flat) | _lowers_the_cost(w)))
        best = where(gains, best, smaller(best, ONE))
        endless = level & (room == INFINITY)
        length = where(moving & (smaller(room, best) < INFINITY), smaller(room, best), ZERO)
        for j in range(n):
            v[at.RAY, j] = where(endless, v[at.RATE, j], v[at.RAY, j])
            v[at.VALUE, j] += length * v[at.RATE, j]
        s[on.HAS_RAY] = where(endless, ONE, s[on.HAS_RAY])
        s[on.POLISH_COUNT] += one_if(moving)
        moving, last = moving & gains & (best < room) & no(price(w, objective)), squared


def is_level(w: Workspace, objective: Objective, vector: int) -> Mask:
    """Whether the Hessian's product with the vector, and the curvature along it, are only rounding."""
    v = w.vectors
    _, level = _curvature(w, objective, vector)
    allowed = w.scalars[at.EXACT] * weighted_length(w, vector)
    for j in range(w.n):
        level = level & (abs(v[on.CURVED, j]) <= allowed * v[on.ROOT, j])
    return level


def is_far_along_a_ray(w: Workspace) -> Mask:
    """As in `qp_certificate.py`, with the Hessian's product with x in CURVED."""
    n, v, s = w.n, w.vectors, w.scalars
    length = weighted_length(w, at.VALUE)
    falling = (inner(v, at.VALUE, on.CURVED, n) <= s[on.FLAT] * length * length) & (length > ZERO)
    falling = falling & (inner(v, at.VALUE, on.LINEAR, n) < ZERO)
    blurred = (s[on.TARGET_NORM] > ZERO) & (s[on.FLAT] * length > s[on.TARGET_NORM])
    size = bound = ZERO
    for k in range(n + w.m if any_lane(falling | blurred) else 0):
        low, high = abs(v[at.LOWER, k]), abs(v[at.UPPER, k])
        bound = larger(bound, larger(where(low < INFINITY, low, ZERO), where(high < INFINITY, high, ZERO)))
        size = larger(size, abs(v[at.VALUE, k]) if k < n else ZERO)
    return (falling | blurred) & (size > real(FAR) * bound)


def _curvature(w: Workspace, objective: Objective, vector: int) -> tuple[Real, Mask]:
    curve(w, objective, vector, False)
    length, flat = weighted_length(w, vector), w.scalars[on.FLAT]
    if objective.form == on.SQUARES:
        curvature, flat = inner(w.vectors, on.RESIDUAL, on.RESIDUAL, objective.terms), flat * flat
    else:
        curvature = inner(w.vectors, vector, on.CURVED, w.n)
    return curvature, curvature <= flat * length * length


def _find_level_direction(w: Workspace, objective: Objective, low: int) -> Mask:
    """RATE gets the part of the first direction that has no curvature. Returns where that gains."""
    n, v = w.n, w.vectors
    copy(v, factor.NEW_ROW, at.RATE, n)
    for _ in range(PURIFICATIONS):
        curve(w, objective, at.RATE, False)
        multiply(w.factor, low, n, n, v, on.CURVED, factor.COORDINATE, 0)
        factor.add_free_rows(w.factor, n, v, low, factor.COORDINATE, -ONE, at.RATE)
        correct(w, at.RATE, ZERO)
    size = _remove_noise(w)
    for j in range(n):
        v[at.RATE, j] = v[at.RATE, j] / size
    return is_level(w, objective, at.RATE) & _lowers_the_cost(w)


def _lowers_the_cost(w: Workspace) -> Mask:
    v, gain, terms = w.vectors, ZERO, ZERO
    for j in range(w.n):
        term = v[on.LINEAR, j] * v[at.RATE, j]
        gain, terms = gain - term, terms + abs(term)
    return gain > w.scalars[at.EXACT] * terms


def _rounding_of_slope(w: Workspace) -> Real:
    v, s, terms = w.vectors, w.scalars, ZERO
    for j in range(w.n):
        terms += v[on.COST_TERMS, j] * abs(v[at.RATE, j])
    return s[at.NOISE] * terms


def _remove_noise(w: Workspace) -> Real:
    """From RATE. Returns its largest entry."""
    v, size = w.vectors, ZERO
    for j in range(w.n):
        size = larger(abs(v[at.RATE, j]), size)
    noise = real(DRIFT_IN_ROUNDOFFS) * w.scalars[on.ROUNDOFF] * size
    for j in range(w.n):
        v[at.RATE, j] = where(abs(v[at.RATE, j]) > noise, v[at.RATE, j], ZERO)
    return size


def _room(w: Workspace) -> Real:
    """How far x can go along RATE."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    matrix.multiply(w, at.VALUE, 0, m)
    matrix.multiply(w, at.RATE, 0, m)
    magnitudes_of(w, at.RATE, at.TERMS)
    room = INFINITY
    for k in range(n + m):
        rate = v[at.RATE, k]
        ahead = larger((where(rate < ZERO, v[at.LOWER, k], v[at.UPPER, k]) - v[at.VALUE, k]) / rate, ZERO)
        blocking = (v[at.SIDE, k] == ZERO) & (abs(rate) > s[at.MARGIN] * s[at.EXACT] * v[at.TERMS, k])
        room = where(blocking, smaller(room, ahead), room)
    return room
