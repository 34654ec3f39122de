"""Method "auto" on a prepared model: Goldfarb and Idnani's steps, on the Gram matrix of the constraints.

Each member of the working set has a slot, and the only factor is the inverse of the members' Gram matrix.
That squares their condition number, so an answer is a mere proposal, for the strict check to judge. A problem
that is infeasible, or in any trouble, ends as NUMERICAL and is left to the general method.
"""

import math
from typing import NamedTuple

from ..._arrays.limits import expired
from ..._arrays.ops import (
    Array,
    divide,
    dot,
    full,
    gather,
    integers,
    largest,
    masked,
    matvec,
    namespace,
    norm,
    one_hot,
    pick,
    select,
    tally,
    vecmat,
)
from ..._data.status import NUMERICAL, OPTIMAL, RUNNING
from ..._data.tolerances import DRIFT_IN_ROUNDOFFS, LEAST_GRAM_PIVOT, tolerances_for
from ..._numerics import lockstep
from ..._numerics.bounds import clip
from ..._prepare.gram import Gram

DRIFT = DRIFT_IN_ROUNDOFFS * 2.0**-53
# What a refinement leaves of an entry that should be zero, beside the largest.
FLOOR = tolerances_for(64, 64).floor
# A problem that has used all its slots waits until the batch gets more.
_FULL, _FIRST_SLOTS = -2, 4


class Values(NamedTuple):
    """What varies, for a minimisation. Bounds go by the places of the `Gram`."""

    linear: Array  # (B, n): c; or (B, p): f
    lower: Array  # (B, n + m)
    upper: Array


class Proposal(NamedTuple):
    status: Array
    x: Array
    duals: Array  # by place
    value: Array  # the objective; for squares, the norm
    nit: Array
    drops: Array


class _Data(NamedTuple):
    start: Array  # (B, last): the values without multipliers
    lower: Array
    upper: Array


class _State(NamedTuple):
    status: Array
    nit: Array
    drops: Array
    reach: Array  # (B,) the length of the way so far, in the Hessian's metric; it sets the rounding errors
    entering: Array  # (B,) the slot of the constraint on its way in, or -1
    member: Array  # (B, slots) the place of each slot's constraint
    sides: Array  # (B, slots) 1 or -1 at the lower or the upper bound; 0 in a free slot
    prices: Array  # (B, slots)
    inverse: Array  # (B, slots, slots); zero in the free slots and the entering one


def pass_budget(places: int) -> int:
    """More than a sound run takes."""
    return 4 * places + 20


def propose(
    gram: Gram, values: Values, wanted: Array | None, maxiter: int, deadline: float | None
) -> Proposal:
    """`wanted` (B, last) has the sides of a warm start."""
    xp, last, zero = namespace(values.lower), gram.last, integers(values.lower, 0)
    blank = 0.0 * values.lower[:, :0]
    loads = _loads(gram, values, full(blank, (zero.shape[0], gram.n), 0.0), None)
    start = loads @ gram.responses
    data = _Data(start[:, :last], values.lower[:, :last], values.upper[:, :last])
    member, inverse = xp.astype(blank, zero.dtype), blank[:, :, None][:, :, :0]
    state = _State(zero + _FULL, zero, zero, abs(loads) @ gram.norms, zero - 1, member, blank, blank, inverse)
    limit = min(maxiter, pass_budget(last))
    if wanted is not None:
        state = _started(gram, data, state, wanted)
    while bool(xp.any(state.status == _FULL)) and not expired(deadline):
        state = lockstep.run(
            lambda *both: _step(gram, limit, *both), data, _with_room(state), limit + 1, deadline
        )
    return _finished(gram, values, start, state)


def _with_room(state: _State, least: int = _FIRST_SLOTS) -> _State:
    xp, more = namespace(state.prices), max(state.prices.shape[1], least)

    def padded(array: Array, axis: int = 1) -> Array:
        shape = (*array.shape[:axis], more, *array.shape[axis + 1 :])
        return xp.concat([array, full(array, shape, 0, array.dtype)], axis=axis)

    return state._replace(
        status=xp.where(state.status == _FULL, RUNNING, state.status),
        inverse=padded(padded(state.inverse), 2),
        **{name: padded(getattr(state, name)) for name in ("member", "sides", "prices")},
    )


def _started(gram: Gram, data: _Data, state: _State, wanted: Array) -> _State:
    """As many of the wanted constraints as are independent, with the multipliers that hold them."""
    xp = namespace(wanted)
    wanted = masked(wanted, xp.isfinite(xp.where(wanted > 0, data.lower, data.upper)))
    count = int(xp.max(xp.count_nonzero(wanted, axis=1)))
    queue, state = xp.argsort(-abs(wanted), axis=1, stable=True), _with_room(state, count + 1)
    for slot in range(count):
        side = pick(wanted, queue[:, slot])
        state = _admitted(state, side != 0, 0 * state.nit + slot, queue[:, slot], side)
        change, rate = _measured(gram, state)
        here, adding = one_hot(state.entering, change.shape[1]), rate > 0
        state = state._replace(
            inverse=_updated(state.inverse, change, divide(1.0, rate)),
            sides=xp.where(here & ~adding[:, None], 0.0, state.sides),
            entering=0 * state.entering - 1,
        )
    prices = matvec(state.inverse, _shortfalls(data, state, data.start))
    reach = state.reach + dot(abs(prices), _at_members(gram.norms, state))
    return state._replace(prices=prices, reach=reach, status=0 * state.status + _FULL)


def _step(gram: Gram, limit: int, data: _Data, state: _State) -> _State:
    """Release a constraint whose multiplier is wrong, or move towards a violated one."""
    xp, running, slots = namespace(state.prices), state.status == RUNNING, state.prices.shape[1]
    wrong = xp.argmin(state.sides * state.prices, axis=1)
    releasing = running & (state.entering < 0) & (pick(state.sides * state.prices, wrong) < 0)
    values = data.start + _spread(state, state.prices, gram.last) @ gram.responses[: gram.last, : gram.last]
    violations = xp.maximum(data.lower - values, values - data.upper) * divide(1.0, gram.norms[: gram.last])
    scores = xp.where((_spread(state, state.sides, gram.last) == 0) & (violations > 0), violations, 0.0)
    worst, choosing = xp.argmax(scores, axis=1), running & (state.entering < 0) & ~releasing
    status = xp.where(running & (state.nit >= limit), NUMERICAL, state.status)
    status = xp.where(choosing & xp.all(state.sides != 0, axis=1), _FULL, status)
    status = xp.where(choosing & (pick(scores, worst) <= DRIFT * state.reach), OPTIMAL, status)
    running, side = status == RUNNING, 2 * xp.astype(pick(values < data.lower, worst), values.dtype) - 1
    state = _admitted(state, choosing & running, xp.argmin(abs(state.sides), axis=1), worst, side)

    moving, releasing, here = running & ~releasing, running & releasing, one_hot(state.entering, slots)
    change, rate = _measured(gram, state)
    side = xp.sum(masked(state.sides, here), axis=1)
    gap = side * xp.sum(masked(_shortfalls(data, state, values), here), axis=1)
    falling = -side[:, None] * state.sides * change
    partials = xp.where(falling > 0, state.sides * state.prices / falling, math.inf)
    leaving, whole = xp.argmin(partials, axis=1), xp.where(rate > 0, gap / rate, math.inf)
    partial = pick(partials, leaving)
    adding, dropping = moving & (rate > 0) & (whole <= partial), moving & (partial < whole)
    length = xp.where(adding | dropping, xp.minimum(whole, partial), 0.0)
    prices = state.prices + (side * length)[:, None] * change

    leaving, dropping = xp.where(releasing, wrong, leaving), dropping | releasing
    row, gone = pick(state.inverse, leaving), one_hot(xp.where(dropping, leaving, -1), slots)
    weight = xp.where(dropping, -1.0 / pick(row, leaving), xp.where(adding, 1.0 / rate, 0.0))
    prices = prices + select(releasing, (weight * pick(prices, leaving))[:, None] * row, 0.0)
    inverse = _updated(state.inverse, select(dropping, row, change), weight)
    return state._replace(
        status=xp.where(moving & ~(adding | dropping), NUMERICAL, status),
        nit=tally(state.nit, adding | dropping),
        drops=tally(state.drops, dropping),
        reach=state.reach + length * xp.sum(masked(_at_members(gram.norms, state), here), axis=1),
        entering=xp.where(adding, -1, state.entering),
        sides=masked(state.sides, ~gone),
        prices=masked(prices, ~gone),
        inverse=masked(inverse, ~(gone[:, :, None] | gone[:, None, :])),
    )


def _admitted(state: _State, where: Array, slot: Array, place: Array, side: Array) -> _State:
    xp = namespace(slot)
    here = one_hot(xp.where(where, slot, -1), state.sides.shape[1])
    return state._replace(
        entering=xp.where(where, slot, state.entering),
        member=xp.where(here, place[:, None], state.member),
        sides=xp.where(here, side[:, None], state.sides),
    )


def _measured(gram: Gram, state: _State) -> tuple[Array, Array]:
    """How the multipliers change with the entering one, and how its value does: 0 if it is dependent."""
    xp, here = namespace(state.prices), one_hot(state.entering, state.prices.shape[1])
    place = xp.sum(masked(state.member, here), axis=1)
    products = gather(xp.take(gram.responses, place, axis=0), state.member)
    change = xp.astype(here, products.dtype) - matvec(state.inverse, products)
    rate, own = dot(change, products), xp.take(gram.norms, place) ** 2
    return change, xp.where((state.entering >= 0) & (rate > LEAST_GRAM_PIVOT * own), rate, 0.0)


def _updated(inverse: Array, vector: Array, weight: Array) -> Array:
    return inverse + (weight[:, None] * vector)[:, :, None] * vector[:, None, :]


def _at_members(vector: Array, state: _State) -> Array:
    xp = namespace(vector)
    return xp.reshape(xp.take(vector, xp.reshape(state.member, (-1,))), state.member.shape)


def _spread(state: _State, by_slot: Array, places: int) -> Array:
    xp = namespace(by_slot)
    marks = state.member[:, :, None] == xp.arange(places, dtype=state.member.dtype, device=by_slot.device)
    return vecmat(by_slot, xp.astype(marks, by_slot.dtype))


def _shortfalls(bounds: _Data | Values, state: _State, values: Array) -> Array:
    xp, low, high = namespace(values), gather(bounds.lower, state.member), gather(bounds.upper, state.member)
    found = xp.where(state.sides > 0, low, high) - gather(values, state.member)
    return xp.where(state.sides == 0, 0.0, found)


def _loads(gram: Gram, values: Values, x: Array, duals: Array | None) -> Array:
    """By place: what x and the multipliers leave of the gradient, and of the equalities."""
    xp, n, last = namespace(x), gram.n, gram.last
    product = x @ gram.objective.mT
    gradient = (product - values.linear) @ gram.objective if gram.is_squares else product + values.linear
    left = -gradient if duals is None else duals[:, :n] + duals[:, n:] @ gram.A - gradient
    unmet = values.lower[:, last:] - (x @ gram.A.mT)[:, last - n :]
    return xp.concat([left, xp.zeros_like(values.lower[:, n:last]), unmet], axis=1)


def _finished(gram: Gram, values: Values, start: Array, state: _State) -> Proposal:
    xp, n, last, places = namespace(start), gram.n, gram.last, start.shape[1]
    is_equality = xp.arange(places, device=start.device) >= last
    found, prices = start + _spread(state, state.prices, places) @ gram.responses, state.prices
    for refinement in range(1 + gram.needs_refining):
        if refinement:
            duals = xp.where(is_equality, found, _spread(state, prices, places))
            found = xp.concat(
                [found[:, :n], (found[:, :n] @ gram.A.mT)[:, : last - n], found[:, last:]], axis=1
            )
            found = found + _loads(gram, values, found[:, :n], duals) @ gram.responses
        change = matvec(state.inverse, _shortfalls(values, state, found))
        found, prices = found + _spread(state, change, places) @ gram.responses, prices + change

    share = FLOOR if gram.needs_refining else DRIFT
    found = masked(found, abs(found) * gram.sizes > share * largest(found * gram.sizes)[:, None])
    sides, low, high = _spread(state, state.sides, places)[:, :n], values.lower[:, :n], values.upper[:, :n]
    x = xp.where(sides > 0, low, xp.where(sides < 0, high, clip(found[:, :n], low, high)))
    duals = xp.where(is_equality, found, _spread(state, masked(prices, state.sides * prices > 0), places))
    if gram.is_squares:
        value = norm(x @ gram.objective.mT - values.linear)
    else:
        # At an optimum, x'Px is the multipliers times their bounds, less the linear cost.
        bounds = xp.where(duals > 0, values.lower, xp.where(duals < 0, values.upper, 0.0))
        value = (dot(values.linear, x) + dot(duals, bounds)) / 2
    status = xp.where(state.status == OPTIMAL, state.status, NUMERICAL)
    return Proposal(status, x, duals, value, state.nit, state.drops)
