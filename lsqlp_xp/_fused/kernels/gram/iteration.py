"""The steps. A new member's row is written to its slot under a mask, so that it needs no scatter."""

from typing import Any

from ...._data.tolerances import LEAST_GRAM_PIVOT, WEAK_GRAM_PIVOT
from ...._methods.qp.gram import DRIFT
from ..core.dense import accumulate_columns, copy, fill, inner, multiply
from ..core.frame import FLAGS
from ..core.lanes import any_lane, index, interrupted, larger, no, one_if, real, reciprocal_if, smaller, where
from ..core.values import INFINITY, ONE, ZERO, Index, Mask, Real
from . import layout as at
from .layout import Inputs, Model, Workspace
from .penalties import flip, room_at, start_capped
from .products import add_response, fetch_row


def take_start(w: Workspace, model: Model, inputs: Inputs, problems: Index, reach: Real) -> tuple[int, Real]:
    """`_started`. Returns the number of slots in use, and the reach."""
    n, v, count, used = w.n, w.vectors, ZERO, 0
    for k in range(w.first, w.last):
        row = 0 if k < n else w.sizes[at.ROWS + k - n]
        dual = inputs.bound_duals0[problems, k] if k < n else inputs.row_duals0[problems, row]
        side = v[at.WANTED, k] = one_if(w.sense * dual > ZERO) - one_if(w.sense * dual < ZERO)
        wanted = (side != ZERO) & (abs(where(side > ZERO, v[at.LOWER, k], v[at.UPPER, k])) < INFINITY)
        if w.sizes[FLAGS] & at.HAS_PENALTIES:
            wanted = wanted & no(start_capped(w, k, where(wanted, side, ZERO), dual))
        if any_lane(wanted):
            v[at.QUEUE, index(count)] = real(k)
            count += one_if(wanted)
    if w.sizes[FLAGS] & at.HAS_PENALTIES:
        reach += _start_from_caps(w, model)
    for turn in range(w.last):
        wanted = real(turn) < count
        if not any_lane(wanted):
            break
        place = where(wanted, v[at.QUEUE, turn], real(w.first))
        used, wanted = _admit(w, model, used, wanted, place, v[at.WANTED, index(place)])
        rate, slot = _measure(w, used, place, wanted), ZERO
        _update(w, used, reciprocal_if(wanted & (rate > ZERO), rate))
        for i in range(used):
            slot, v[at.ENTERING, i] = slot + real(i) * v[at.ENTERING, i], ZERO
        if any_lane(wanted & no(rate > ZERO)):
            _vacate(w, model, used, slot, wanted & no(rate > ZERO))
    hold_members(w, used)
    copy(v, at.CHANGE, at.MOVE, used)
    for i in range(used):
        reach += abs(v[at.PRICE, i]) * v[at.MEMBER_NORM, i]
    return used, reach


def _start_from_caps(w: Workspace, model: Model) -> Real:
    """Returns what they add to the reach."""
    v, reach = w.vectors, ZERO
    for k in range(w.places):
        v[at.LOAD, k] = v[at.DUAL, k] = v[at.BASE, k]
        reach += abs(v[at.BASE, k]) * model.weights[at.NORM, k]
    add_response(w, model, False)
    return reach


def hold_members(w: Workspace, used: int) -> None:
    """Change the multipliers by CHANGE, which would bring the members from VALUE to their bounds."""
    v = w.vectors
    for i in range(used):
        shortfall = v[at.TARGET, i] - v[at.VALUE, index(v[at.MEMBER, i])]
        v[at.SHORTFALL, i] = where(v[at.SIDE, i] != ZERO, shortfall, ZERO)
    multiply(w.inverse, 0, used, used, v, at.SHORTFALL, at.CHANGE, 0)
    for i in range(used):
        v[at.PRICE, i] += v[at.CHANGE, i]


def iterate(
    w: Workspace, model: Model, used: int, reach: Real, running: Mask, nit: Real, stop: Any
) -> tuple[int, Mask, Real, Real]:
    """`_step`, until no lane runs. Returns how many slots are used, where it failed, `nit` and the drops."""
    v, drops, unsolved, entering = w.vectors, ZERO, running, ONE < ZERO
    place, side, gap, may_release = real(w.first), ZERO, ZERO, used > 0
    for _ in range(w.sizes[at.LIMIT] + 1):
        wrong, releasing = _most_wrong(w, used if may_release else 0)
        releasing = releasing & running & no(entering)
        may_release, choosing = any_lane(releasing), running & no(entering | releasing)
        if any_lane(choosing):
            worst, score = _most_violated(w, used)
            unsolved = unsolved & no(choosing & (score <= real(DRIFT) * reach))
            place = where(choosing, worst, place)
        running = running & unsolved & (nit < real(w.sizes[at.LIMIT]))
        choosing, releasing = choosing & running, releasing & running
        if interrupted(stop) or not any_lane(running):
            break
        if any_lane(choosing):
            k = index(place)
            below, above = v[at.LOWER, k] - v[at.VALUE, k], v[at.VALUE, k] - v[at.UPPER, k]
            side = where(choosing, where(below > ZERO, ONE, -ONE), side)
            gap = where(choosing, larger(below, above), gap)
            used, admitted = _admit(w, model, used, choosing, place, side)
            entering = entering | admitted

        moving = running & entering
        rate = _measure(w, used, place, moving)
        leaving, partial, is_capped = _first_to_leave(w, used, side)
        whole = where(rate > ZERO, gap / rate, INFINITY)
        adding, dropping = moving & (rate > ZERO) & (whole <= partial), moving & (partial < whole)
        length = where(adding, whole, where(dropping, partial, ZERO))
        reach += _advance(w, used, side * length, adding | dropping, rate > ZERO)
        for i in range(used):
            v[at.ENTERING, i] = where(adding, ZERO, v[at.ENTERING, i])
        gap -= length * rate
        flipping = turning = dropping & is_capped
        if any_lane(flipping):
            flip(w, leaving, flipping)
            turning = flipping & (v[at.ENTERING, index(leaving)] != ZERO)
            v[at.ENTERING, index(leaving)] = where(flipping, ZERO, v[at.ENTERING, index(leaving)])
        leaving, dropping = where(releasing, wrong, leaving), dropping | releasing
        weight = reciprocal_if(adding, rate)
        shrinking = dropping & no(turning)
        if any_lane(shrinking):
            weight = where(shrinking, _prepare_drop(w, used, leaving, shrinking), weight)
        if any_lane(releasing):
            reach += _advance(w, used, weight * v[at.PRICE, index(leaving)], releasing, releasing)
        if any_lane(weight != ZERO):
            _update(w, used, weight)
        if any_lane(dropping):
            _vacate(w, model, used, leaving, dropping)
        running, entering = adding | dropping, entering & no(adding | turning)
        nit, drops = nit + one_if(running), drops + one_if(dropping)
    return used, unsolved, nit, drops


def _advance(w: Workspace, used: int, length: Real, wanted: Mask, moves_values: Mask) -> Real:
    """The multipliers go that far along CHANGE. Returns what this adds to the reach."""
    v, reach = w.vectors, ZERO
    for i in range(used):
        step = where(wanted, length * v[at.CHANGE, i], ZERO)
        move = where(moves_values, step, ZERO)
        v[at.PRICE, i] += step
        v[at.MOVE, i] += move
        reach += abs(move) * v[at.MEMBER_NORM, i]
    return reach


def _most_wrong(w: Workspace, used: int) -> tuple[Real, Mask]:
    v, slot, worst = w.vectors, ZERO, ZERO
    for i in range(used):
        signed = v[at.SIDE, i] * v[at.PRICE, i]
        signed = smaller(signed, v[at.ROOM, i] - signed)
        slot, worst = where(signed < worst, real(i), slot), where(signed < worst, signed, worst)
    return slot, worst < ZERO


def _most_violated(w: Workspace, used: int) -> tuple[Real, Real]:
    """Its place, and its distance in the Hessian's metric. Brings VALUE up to date."""
    v, place, best, position = w.vectors, real(w.first), ZERO, real(w.first)
    accumulate_columns(w.member_rows, 0, used, w.first, w.last, v, at.MOVE, 0, at.VALUE)
    fill(v, at.MOVE, 0, used, ZERO)
    for k in range(w.first, w.last):
        value = v[at.VALUE, k]
        score = larger(v[at.LOWER, k] - value, value - v[at.UPPER, k]) * v[at.OPEN, k]
        place, best, position = where(score > best, position, place), larger(score, best), position + ONE
    return place, best


def _admit(w: Workspace, model: Model, used: int, wanted: Mask, place: Real, side: Real) -> tuple[int, Mask]:
    """Give the constraint its lane's first free slot. Returns how many are used, and where it got one."""
    v, k, rows, waiting = w.vectors, index(place), w.member_rows, wanted
    fetch_row(w, model, place, wanted)
    room = room_at(w, k, side) if w.sizes[FLAGS] & at.HAS_PENALTIES else INFINITY
    norm, target = model.weights[at.NORM, k], where(side > ZERO, v[at.LOWER, k], v[at.UPPER, k])
    for slot in range(w.sizes[at.SLOTS]):
        here = waiting if slot == used else waiting & (v[at.SIDE, slot] == ZERO)
        if not any_lane(here):
            continue
        if slot == used:
            used += 1
            v[at.SIDE, slot] = v[at.ENTERING, slot] = v[at.PRICE, slot] = v[at.MOVE, slot] = ZERO
            v[at.MEMBER, slot], v[at.ROOM, slot] = place, INFINITY
            v[at.TARGET, slot] = v[at.MEMBER_NORM, slot] = ZERO
            for i in range(used):
                w.inverse[slot, i] = w.inverse[i, slot] = ZERO
            for j in range(w.first, w.last):
                rows[slot, j] = v[at.RESPONSE, j]
        else:
            for j in range(w.first, w.last):
                rows[slot, j] = where(here, v[at.RESPONSE, j], rows[slot, j])
        v[at.ROOM, slot] = where(here, room, v[at.ROOM, slot])
        v[at.MEMBER, slot] = where(here, place, v[at.MEMBER, slot])
        v[at.MEMBER_NORM, slot] = where(here, norm, v[at.MEMBER_NORM, slot])
        v[at.SIDE, slot] = where(here, side, v[at.SIDE, slot])
        v[at.TARGET, slot] = where(here, target, v[at.TARGET, slot])
        v[at.ENTERING, slot] = where(here, ONE, v[at.ENTERING, slot])
        waiting = waiting & no(here)
        if not any_lane(waiting):
            break
    v[at.OPEN, index(where(wanted, place, real(w.places)))] = ZERO
    return used, wanted & no(waiting)


def _measure(w: Workspace, used: int, place: Real, wanted: Mask) -> Real:
    """`_measured`, with the change in CHANGE."""
    v, terms, count = w.vectors, ZERO, ZERO
    for i in range(used):
        v[at.PRODUCT, i] = w.member_rows[i, index(place)]
    multiply(w.inverse, 0, used, used, v, at.PRODUCT, at.CHANGE, 0)
    for i in range(used):
        v[at.CHANGE, i] = v[at.ENTERING, i] - v[at.CHANGE, i]
        term = v[at.CHANGE, i] * v[at.MEMBER_NORM, i]
        terms, count = terms + term * term, count + abs(v[at.SIDE, i])
    rate = inner(v, at.CHANGE, at.PRODUCT, used)
    is_weak = wanted & (rate < real(WEAK_GRAM_PIVOT) * terms)
    if any_lane(is_weak):
        for j in range(used):
            k, residual = index(v[at.MEMBER, j]), ZERO
            for i in range(used):
                residual += v[at.CHANGE, i] * w.member_rows[i, k]
            v[at.PRODUCT, j] = where(is_weak, residual, ZERO)
        rate = where(is_weak, inner(v, at.CHANGE, at.PRODUCT, used), rate)
        multiply(w.inverse, 0, used, used, v, at.PRODUCT, at.SHORTFALL, 0)
        for i in range(used):
            v[at.CHANGE, i] -= v[at.SHORTFALL, i]
    return where((rate > real(LEAST_GRAM_PIVOT) * terms) & (count <= real(w.n)), rate, ZERO)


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


def _prepare_drop(w: Workspace, used: int, slot: Real, dropping: Mask) -> Real:
    """CHANGE gets the slot's row of the inverse. Returns its weight in the update."""
    v, own = w.vectors, index(slot)
    for i in range(used):
        v[at.CHANGE, i] = where(dropping, w.inverse[own, i], v[at.CHANGE, i])
    return -ONE / v[at.CHANGE, own]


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
            v[at.SIDE, i] = where(gone, ZERO, v[at.SIDE, i])
            v[at.PRICE, i] = where(gone, ZERO, v[at.PRICE, i])
            for j in range(used):
                inverse[i, j] = inverse[j, i] = where(gone, ZERO, inverse[i, j])
