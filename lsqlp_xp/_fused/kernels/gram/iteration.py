"""The steps. The lanes take their slots together, so that a new member's row needs no scatter."""

from typing import Any

from ...._data.status import NUMERICAL, OPTIMAL
from ...._data.tolerances import LEAST_GRAM_PIVOT
from ...._methods.qp.gram import DRIFT
from ..core.dense import accumulate_columns, inner, multiply
from ..core.frame import FLAGS
from ..core.lanes import (
    INFINITY,
    ONE,
    ZERO,
    Batch,
    Index,
    Mask,
    Real,
    any_lane,
    index,
    interrupted,
    larger,
    no,
    one_if,
    real,
    reciprocal_if,
    smaller,
    where,
)
from . import layout as at
from .layout import Inputs, Model, Workspace
from .prices import flip, room_at, start_capped
from .products import add_response, fetch_row


def take_start(
    w: Workspace, model: Model, gram: Batch, inputs: Inputs, problems: Index, sense: Real, reach: Real
) -> tuple[int, Real]:
    """`_started`. Returns the number of slots in use, and the reach."""
    n, v, count, used = w.n, w.vectors, ZERO, 0
    for k in range(w.first, w.last):
        dual = (
            inputs.bound_duals0[problems, k]
            if k < n
            else inputs.row_duals0[problems, w.sizes[at.ROWS + k - n]]
        )
        side = v[at.WANTED, k] = one_if(sense * dual > ZERO) - one_if(sense * dual < ZERO)
        wanted = (side != ZERO) & (abs(where(side > ZERO, v[at.LOWER, k], v[at.UPPER, k])) < INFINITY)
        if w.sizes[FLAGS] & at.HAS_PRICES:
            wanted = wanted & no(start_capped(w, k, where(wanted, side, ZERO), dual))
        if any_lane(wanted):
            v[at.QUEUE, index(count)] = real(k)
            count += one_if(wanted)
    if w.sizes[FLAGS] & at.HAS_PRICES:
        reach += _start_from_caps(w, model)
    while used < w.sizes[at.SLOTS] and any_lane(real(used) < count):
        wanted = real(used) < count
        place = where(wanted, v[at.QUEUE, used], real(w.first))
        used = _admit(w, model, gram, used, used, wanted, place, v[at.WANTED, index(place)])
        rate = _measure(w, used, place)
        _update(w, used, reciprocal_if(rate > ZERO, rate))
        v[at.ENTERING, used - 1] = ZERO
        if any_lane(wanted & no(rate > ZERO)):
            _vacate(w, model, used, real(used - 1), wanted & no(rate > ZERO))
    hold_members(w, used, at.START)
    for i in range(used):
        reach += abs(v[at.PRICE, i]) * model.weights[at.NORM, index(v[at.MEMBER, i])]
    return used, reach


def _start_from_caps(w: Workspace, model: Model) -> Real:
    """Returns what they add to the reach. As after a flip, only the places with bounds follow."""
    v, reach = w.vectors, ZERO
    for k in range(w.places):
        v[at.LOAD, k], v[at.VALUE, k] = v[at.BASE, k], ZERO
        reach += abs(v[at.BASE, k]) * model.weights[at.NORM, k]
    add_response(w, model, at.VALUE)
    for k in range(w.first, w.last):
        v[at.START, k] += v[at.VALUE, k]
    return reach


def hold_members(w: Workspace, used: int, values: int) -> None:
    """Change the multipliers by CHANGE, which would bring the members from these values to their bounds."""
    v = w.vectors
    for i in range(used):
        shortfall = v[at.TARGET, i] - v[values, index(v[at.MEMBER, i])]
        v[at.SHORTFALL, i] = where(v[at.SIDE, i] != ZERO, shortfall, ZERO)
    multiply(w.inverse, 0, used, used, v, at.SHORTFALL, at.CHANGE, 0)
    for i in range(used):
        v[at.PRICE, i] += v[at.CHANGE, i]


def iterate(
    w: Workspace, model: Model, gram: Batch, used: int, reach: Real, stop: Any
) -> tuple[int, Real, Real, Real]:
    """`_step`, until no lane runs. Returns the number of slots in use, the status, `nit` and the drops."""
    v, nit, drops = w.vectors, ZERO, ZERO
    running, solved, entering = ZERO < ONE, ONE < ZERO, ONE < ZERO
    place, side, gap, may_release = real(w.first), ZERO, ZERO, used > 0
    for passes in range(w.sizes[at.LIMIT] + 1):
        wrong, releasing = _most_wrong(w, used if may_release else 0)
        releasing = releasing & running & no(entering)
        may_release, choosing = any_lane(releasing), running & no(entering | releasing)
        if any_lane(choosing):
            worst, score = _most_violated(w, used)
            solved = solved | (choosing & (score <= real(DRIFT) * reach))
            running, choosing = running & no(solved), choosing & no(solved)
            place = where(choosing, worst, place)
        if passes == w.sizes[at.LIMIT] or interrupted(stop) or not any_lane(running):
            break
        if any_lane(choosing):
            slot, k = _free_slot(w, used, choosing), index(place)
            if slot == w.sizes[at.SLOTS]:
                break
            below, above = v[at.LOWER, k] - v[at.VALUE, k], v[at.VALUE, k] - v[at.UPPER, k]
            side = where(choosing, where(below > ZERO, ONE, -ONE), side)
            gap, entering = where(choosing, larger(below, above), gap), entering | choosing
            used = _admit(w, model, gram, used, slot, choosing, place, side)

        rate = _measure(w, used, place)
        leaving, partial, is_capped = _first_to_leave(w, used, side)
        moving, whole = running & entering, where(rate > ZERO, gap / rate, INFINITY)
        adding, dropping = moving & (rate > ZERO) & (whole <= partial), moving & (partial < whole)
        length = where(adding, whole, where(dropping, partial, ZERO))
        for i in range(used):
            v[at.PRICE, i] += where(adding | dropping, side * length * v[at.CHANGE, i], ZERO)
            v[at.ENTERING, i] = where(adding, ZERO, v[at.ENTERING, i])
        gap, reach = gap - length * rate, reach + length * model.weights[at.NORM, index(place)]
        flipping = turning = dropping & is_capped
        if any_lane(flipping):
            flip(w, used, leaving, flipping)
            turning = flipping & (v[at.ENTERING, index(leaving)] != ZERO)
            v[at.ENTERING, index(leaving)] = where(flipping, ZERO, v[at.ENTERING, index(leaving)])
        leaving, dropping = where(releasing, wrong, leaving), dropping | releasing
        weight = reciprocal_if(adding, rate)
        shrinking = dropping & no(turning)
        if any_lane(shrinking):
            weight = where(shrinking, _prepare_drop(w, used, leaving, shrinking, releasing), weight)
        if any_lane(weight != ZERO):
            _update(w, used, weight)
        if any_lane(dropping):
            _vacate(w, model, used, leaving, dropping)
        running, entering = adding | dropping, entering & no(adding | turning)
        nit, drops = nit + one_if(running), drops + one_if(dropping)
    return used, where(solved, real(OPTIMAL), real(NUMERICAL)), nit, drops


def _most_wrong(w: Workspace, used: int) -> tuple[Real, Mask]:
    v, slot, worst = w.vectors, ZERO, ZERO
    for i in range(used):
        signed = v[at.SIDE, i] * v[at.PRICE, i]
        signed = smaller(signed, v[at.ROOM, i] - signed)
        slot, worst = where(signed < worst, real(i), slot), where(signed < worst, signed, worst)
    return slot, worst < ZERO


def _most_violated(w: Workspace, used: int) -> tuple[Real, Real]:
    """Its place, and its distance in the Hessian's metric. Leaves the values in VALUE."""
    v, place, best, position = w.vectors, real(w.first), ZERO, real(w.first)
    for k in range(w.first, w.last):
        v[at.VALUE, k] = v[at.START, k]
    accumulate_columns(w.member_rows, 0, used, w.first, w.last, v, at.PRICE, 0, at.VALUE)
    for k in range(w.first, w.last):
        value = v[at.VALUE, k]
        score = larger(v[at.LOWER, k] - value, value - v[at.UPPER, k]) * v[at.OPEN, k]
        place, best, position = where(score > best, position, place), larger(score, best), position + ONE
    return place, best


def _free_slot(w: Workspace, used: int, choosing: Mask) -> int:
    for i in range(used):
        if not any_lane(choosing & (w.vectors[at.SIDE, i] != ZERO)):
            return i
    return used


def _admit(
    w: Workspace, model: Model, gram: Batch, used: int, slot: int, wanted: Mask, place: Real, side: Real
) -> int:
    """Give the constraint a slot, which may be the first beyond those `used`. Returns how many are now."""
    v, k = w.vectors, index(place)
    if slot == used:
        v[at.SIDE, slot] = v[at.ENTERING, slot] = v[at.PRICE, slot] = v[at.TARGET, slot] = ZERO
        v[at.MEMBER, slot], v[at.ROOM, slot] = place, INFINITY
        for i in range(used + 1):
            w.inverse[slot, i] = w.inverse[i, slot] = ZERO
    fetch_row(w, model, gram, slot, place, wanted, slot == used)
    if w.sizes[FLAGS] & at.HAS_PRICES:
        v[at.ROOM, slot] = where(wanted, room_at(w, k, side), v[at.ROOM, slot])
    v[at.MEMBER, slot] = where(wanted, place, v[at.MEMBER, slot])
    v[at.SIDE, slot] = where(wanted, side, v[at.SIDE, slot])
    v[at.TARGET, slot] = where(wanted, where(side > ZERO, v[at.LOWER, k], v[at.UPPER, k]), v[at.TARGET, slot])
    v[at.ENTERING, slot] = where(wanted, ONE, v[at.ENTERING, slot])
    v[at.OPEN, index(where(wanted, place, real(w.places)))] = ZERO
    return max(used, slot + 1)


def _measure(w: Workspace, used: int, place: Real) -> Real:
    """`_measured`, with the change in CHANGE."""
    v, own = w.vectors, ZERO
    for i in range(used):
        product = v[at.PRODUCT, i] = w.member_rows[i, index(place)]
        own += v[at.ENTERING, i] * product
    multiply(w.inverse, 0, used, used, v, at.PRODUCT, at.CHANGE, 0)
    for i in range(used):
        v[at.CHANGE, i] = v[at.ENTERING, i] - v[at.CHANGE, i]
    rate = inner(v, at.CHANGE, at.PRODUCT, used)
    return where((own > ZERO) & (rate > real(LEAST_GRAM_PIVOT) * own), rate, ZERO)


def _first_to_leave(w: Workspace, used: int, side: Real) -> tuple[Real, Real, Mask]:
    """The slot whose multiplier first reaches zero or its cap as the entering one grows; how far that
    grows; and whether it is the cap."""
    v, slot, best_way, best_rate = w.vectors, ZERO, ONE, ZERO
    for i in range(used):
        way, rate = v[at.SIDE, i] * v[at.PRICE, i], -side * v[at.SIDE, i] * v[at.CHANGE, i]
        way = where(rate > ZERO, way, v[at.ROOM, i] - way)
        sooner = (rate != ZERO) & (way * abs(best_rate) < best_way * abs(rate))
        slot = where(sooner, real(i), slot)
        best_way, best_rate = where(sooner, way, best_way), where(sooner, rate, best_rate)
    return slot, best_way / abs(best_rate), best_rate < ZERO


def _prepare_drop(w: Workspace, used: int, slot: Real, dropping: Mask, releasing: Mask) -> Real:
    """CHANGE gets the slot's row of the inverse. Returns its weight in the update."""
    v, own = w.vectors, index(slot)
    for i in range(used):
        v[at.CHANGE, i] = where(dropping, w.inverse[own, i], v[at.CHANGE, i])
    weight = -ONE / v[at.CHANGE, own]
    slide = weight * v[at.PRICE, own]
    for i in range(used if any_lane(releasing) else 0):
        v[at.PRICE, i] += where(releasing, slide * v[at.CHANGE, i], ZERO)
    return weight


def _update(w: Workspace, used: int, weight: Real) -> None:
    v, inverse = w.vectors, w.inverse
    for i in range(used):
        v[at.CHANGE, i] = where(weight != ZERO, v[at.CHANGE, i], ZERO)
    for i in range(used):
        factor = weight * v[at.CHANGE, i]
        for j in range(used):
            inverse[i, j] += factor * v[at.CHANGE, j]


def _vacate(w: Workspace, model: Model, used: int, slot: Real, wanted: Mask) -> None:
    v, inverse = w.vectors, w.inverse
    k = index(v[at.MEMBER, index(slot)])
    v[at.OPEN, k] = where(wanted, model.weights[at.PER_NORM, k], v[at.OPEN, k])
    for i in range(used):
        gone = wanted & (slot == real(i))
        if any_lane(gone):
            v[at.SIDE, i], v[at.PRICE, i] = (
                where(gone, ZERO, v[at.SIDE, i]),
                where(gone, ZERO, v[at.PRICE, i]),
            )
            for j in range(used):
                inverse[i, j] = inverse[j, i] = where(gone, ZERO, inverse[i, j])
