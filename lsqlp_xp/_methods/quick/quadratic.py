"""Goldfarb and Idnani's dual method. The factor starts as the inverse of the Hessian's root."""

import math
from typing import NamedTuple

from ..._arrays.ops import (
    Array,
    dot,
    largest,
    masked,
    matvec,
    namespace,
    needed,
    one_hot,
    pick,
    select,
    tally,
    vecmat,
)
from ..._data.status import NUMERICAL, OPTIMAL, RUNNING
from ..._data.tolerances import QUICK_CURVATURE, QUICK_PIVOT, QUICK_TIE
from ..._numerics import lockstep
from ..._prepare.skyline import inverse_root
from .scaled import Data, State, held, moved, positive_part, reflection, released, updated


class _Search(NamedTuple):
    status: Array
    state: State
    multipliers: Array  # (B, n), by slot
    entering: Array  # the constraint that a drop has kept waiting, or -1
    side: Array
    multiplier: Array  # its own, so far


def search(data: Data, state: State, most_steps: int, deadline: float | None) -> State:
    xp, n = namespace(data.cost), data.cost.shape[1]
    root, diagonal = inverse_root(data.hessian, 0.0)
    # The least eigenvalue is at least the reciprocal of the inverse's trace.
    is_definite = xp.all(diagonal > 0, axis=1) & (
        xp.sum(root * root, axis=(1, 2)) * (QUICK_CURVATURE * n) < 1
    )
    to_minimum = -vecmat(matvec(root, data.cost), root)
    state = moved(state, matvec(data.normals, to_minimum))
    state = state._replace(factor=xp.broadcast_to(root, state.factor.shape), reach=largest(to_minimum))
    status, zeros = xp.where(is_definite, state.status, NUMERICAL), state.sides[:, 0]
    found = lockstep.run(
        _step, data, _Search(status, state, state.sides, state.nit - 1, zeros, zeros), most_steps, deadline
    )
    return found.state._replace(status=found.status)


def _step(data: Data, last: _Search) -> _Search:
    xp, state, is_choosing = namespace(data.cost), last.state, last.entering < 0
    is_open = (data.widths == 0) & (state.to_lower >= state.to_upper)
    misses = xp.where(is_open, math.inf, xp.maximum(state.to_lower, -state.to_upper))
    entering = xp.where(is_choosing, xp.argmax(misses, axis=1), last.entering)
    is_met = is_choosing & ~(pick(misses, entering) > QUICK_TIE * state.reach)
    status, to_lower = (
        xp.where((last.status == RUNNING) & is_met, OPTIMAL, last.status),
        pick(state.to_lower, entering),
    )
    side = xp.where(is_choosing, 2 * xp.astype(to_lower > 0, to_lower.dtype) - 1, last.side)

    coordinates, is_free = matvec(state.factor, pick(data.normals, entering)), state.sides == 0
    part = masked(coordinates, is_free)
    length2, projection = dot(part, part), vecmat(part, state.factor)
    distance = positive_part(xp.where(side > 0, to_lower, -pick(state.to_upper, entering)))
    full_step = xp.where(length2 > QUICK_PIVOT**2, distance / length2, math.inf)
    rates = side[:, None] * state.signs * coordinates
    ways = xp.where(rates > QUICK_PIVOT, positive_part(state.signs * last.multipliers) / rates, math.inf)
    dual_step = pick(ways, leaving := xp.argmin(ways, axis=1))
    length = xp.minimum(full_step, dual_step)
    status = xp.where((status == RUNNING) & ~(length < math.inf), NUMERICAL, status)
    running = status == RUNNING
    adding, dropping = running & (full_step <= dual_step), running & ~(full_step <= dual_step)

    slot, stride = (
        xp.where(adding, xp.argmax(xp.astype(is_free, xp.int8), axis=1), leaving),
        xp.where(running, side * length, 0.0),
    )
    here, row, multiplier = (
        one_hot(slot, part.shape[1]),
        pick(state.factor, slot),
        masked(last.multiplier, ~is_choosing) + stride,
    )
    weights = reflection(coordinates, is_free, here, pick(coordinates, slot), length2)
    on_projection, on_row = (select(adding, one, 0.0) for one in weights)
    state = moved(state, matvec(data.normals, stride[:, None] * projection))
    if needed(dropping):
        # In the Hessian's metric, the row gets unit length, and the used rows become orthogonal to it.
        products = matvec(state.factor, matvec(data.hessian, row))
        own = pick(products, slot)[:, None]
        on_row = select(dropping, xp.where(here, 1.0 - 1.0 / xp.sqrt(own), products / own), on_row)
        state = released(data, state, slot, dropping)
    state = held(data, state, slot, entering, side, adding)._replace(
        factor=updated(state.factor, (on_projection, on_row), (projection, row)),
        reach=state.reach + abs(stride) * largest(projection),
        nit=tally(state.nit, dropping | (adding & (pick(data.widths, entering) > 0))),
        count=tally(state.count, dropping),
    )
    multipliers = xp.where(here, multiplier[:, None], last.multipliers - stride[:, None] * coordinates)
    return _Search(status, state, multipliers, xp.where(dropping, entering, -1), side, multiplier)
