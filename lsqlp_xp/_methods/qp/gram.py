"""Method "auto" on a prepared model: Goldfarb and Idnani's steps, on the Gram matrix of the constraints.

Each member of the working set has a slot, and the only factor is the inverse of the members' Gram matrix.
That squares their condition number, so an answer is a mere proposal, for the strict check to judge. A problem
that is infeasible, or in any trouble, ends as NUMERICAL and is left to the general method.

Penalties for missing a row's bounds cap its multiplier. At a cap the row flips: the multiplier
stays there, and the row must now keep beyond that bound, by a second multiplier that can undo the first.

Each refinement corrects the answer by the model's own matrices, and the steps then go on from there.
Where P has a ridge, that is the proximal point method.
"""

import math
from functools import partial
from typing import NamedTuple

from ..._arrays import ops
from ..._arrays.limits import expired
from ..._arrays.ops import Array, divide, dot, masked, matvec, namespace, pick, select, sign, times, vecmat
from ..._data import tolerances
from ..._data.status import NUMERICAL, OPTIMAL, RUNNING
from ..._numerics import lockstep
from ..._numerics.bounds import bound_at, clip
from ..._prepare.gram import Gram

DRIFT = tolerances.DRIFT_IN_ROUNDOFFS * 2.0**-53
# What a refinement leaves of an entry that should be zero, beside them all.
FLOOR = tolerances.tolerances_for(64, 64).floor
# A problem that has used all its slots waits until the batch gets more.
_FULL, _FIRST_SLOTS = -2, 4


class Values(NamedTuple):
    """What varies, for a minimisation. Bounds go by the places of the `Gram`."""

    linear: Array  # (B, n): c; or (B, p): f
    lower: Array  # (B, n + m)
    upper: Array
    lower_penalty: Array  # (B, n + m); inf where the bound must be met
    upper_penalty: Array


class Proposal(NamedTuple):
    status: Array
    x: Array
    duals: Array  # by place
    value: Array  # the objective, unless there are penalties; for squares, the norm
    nit: Array
    drops: Array


class _Data(NamedTuple):
    given: Values
    gram: Array  # (B or 1, last, last)
    norms: Array  # (B, last)
    variables: Array  # (B,): no more members can be independent


class _Bounds(NamedTuple):
    """As the flips leave them, each (B, last)."""

    lower: Array
    upper: Array
    base: Array  # the multiplier that has been capped
    room_up: Array  # how far the multiplier may rise from there
    room_down: Array


class _State(NamedTuple):
    status: Array
    nit: Array
    drops: Array
    reach: Array  # (B,) the length of the way so far, in the Hessian's metric; it sets the rounding errors
    entering: Array  # (B,) the slot of the constraint on its way in, or -1
    values: Array  # (B, last)
    flips: Array  # (B, last) 1 or -1 if the multiplier is at the cap of the lower or the upper bound
    member: Array  # (B, slots) the place of each slot's constraint
    sides: Array  # (B, slots) 1 or -1 at the lower or the upper bound; 0 in a free slot
    prices: Array  # (B, slots)
    inverse: Array  # (B, slots, slots); zero in the free slots and the entering one


def pass_budget(places: int) -> int:
    """More than a sound run takes."""
    return 4 * places + 20


def propose(
    gram: Gram, values: Values, duals: Array | None, maxiter: int, deadline: float | None
) -> Proposal:
    """`duals` (B, n + m) are those of a warm start."""
    xp, (_, first, last, _), zero = namespace(values.lower), gram.places, ops.integers(values.lower, 0)
    blank = 0.0 * values.lower[:, :0]
    loads = _loads(gram, values, ops.full(blank, (zero.shape[0], gram.n), 0.0), None)
    start, norms = times(gram.responses.mT, loads), xp.broadcast_to(gram.norms, loads.shape)
    table = xp.reshape(gram.responses, (-1, *gram.responses.shape[-2:]))[:, :last, :last]
    data = _Data(values, table, norms[:, :last], ops.full(start, zero.shape, gram.n))
    member, inverse, found = xp.astype(blank, zero.dtype), blank[:, :, None][:, :, :0], start[:, :last]
    reach, flips = dot(abs(loads), norms), xp.zeros_like(found)
    state = _State(zero + _FULL, zero, zero, reach, zero - 1, found, flips, member, blank, blank, inverse)
    if duals is not None:
        state = _started(data, state, duals[:, :last])
    limit = min(maxiter, pass_budget(last))
    found, before, is_rough, previous = start, xp.zeros_like(start), zero == 0, math.inf
    for refinement in range(tolerances.MOST_REFINEMENTS + 1):
        nit, state = state.nit, lockstep.run(partial(_step, limit), data, state, limit + 1, deadline)
        while bool(xp.any(state.status == _FULL)) and not expired(deadline):
            state = lockstep.run(partial(_step, limit), data, _with_room(state), limit + 1, deadline)
        going = (state.status == OPTIMAL) & (is_rough | (state.nit > nit))
        found = found + times(gram.responses.mT, _duals(data, state, found) - before)
        found = xp.concat([found[:, :first], state.values[:, first:], found[:, last:]], axis=1)
        found, state = _held(gram, data, found, state)
        is_chained = not gram.refinements and found.shape[1] - last > 1
        if is_chained and bool(xp.any(going & _vanishes(gram, found, state))):
            gram = gram._replace(refinements=tolerances.MOST_REFINEMENTS)
        if refinement == gram.refinements or not bool(xp.any(going)):
            break
        found, state, correction = _refined(gram, data, found, state, going)
        is_converging = (correction > tolerances.LAST_CORRECTION) & (correction < previous)
        is_rough = (correction > tolerances.STALLED_CORRECTION) | is_converging
        before, previous = _duals(data, state, found), correction
    return _finished(gram, data, found, state)


def _bounds(data: _Data, flips: Array) -> _Bounds:
    xp, last, up, down = namespace(flips), flips.shape[1], flips > 0, flips < 0
    low, high = data.given.lower[:, :last], data.given.upper[:, :last]
    below, above = data.given.lower_penalty[:, :last], data.given.upper_penalty[:, :last]
    return _Bounds(
        lower=xp.where(up, -math.inf, xp.where(down, high, low)),
        upper=xp.where(down, math.inf, xp.where(up, low, high)),
        base=xp.where(up, below, xp.where(down, -above, 0.0)),
        room_up=xp.where(down, above, below),
        room_down=xp.where(up, below, above),
    )


def _rooms(bounds: _Bounds, state: _State) -> Array:
    xp = namespace(state.sides)
    up, down = (ops.gather(one, state.member) for one in (bounds.room_up, bounds.room_down))
    return xp.where(state.sides > 0, up, xp.where(state.sides < 0, down, math.inf))


def _with_room(state: _State, least: int = _FIRST_SLOTS) -> _State:
    xp, more = namespace(state.prices), max(state.prices.shape[1], least)

    def padded(array: Array, axis: int = 1) -> Array:
        shape = (*array.shape[:axis], more, *array.shape[axis + 1 :])
        return xp.concat([array, ops.full(array, shape, 0, array.dtype)], axis=axis)

    return state._replace(
        status=xp.where(state.status == _FULL, RUNNING, state.status),
        inverse=padded(padded(state.inverse), 2),
        **{name: padded(getattr(state, name)) for name in ("member", "sides", "prices")},
    )


def _started(data: _Data, state: _State, duals: Array) -> _State:
    """As many of the wanted constraints as are independent, with the multipliers that hold them."""
    xp, bounds = namespace(duals), _bounds(data, state.flips)
    wanted = masked(sign(duals), xp.isfinite(xp.where(duals > 0, bounds.lower, bounds.upper)))
    is_capped = abs(duals) >= tolerances.NEARLY_CAPPED * xp.where(duals > 0, bounds.room_up, bounds.room_down)
    state, wanted = state._replace(flips=masked(wanted, is_capped)), masked(wanted, ~is_capped)
    bounds = _bounds(data, state.flips)
    count = int(xp.max(xp.count_nonzero(wanted, axis=1)))
    queue, state = xp.argsort(-abs(wanted), axis=1, stable=True), _with_room(state, count + 1)
    for slot in range(count):
        side = pick(wanted, queue[:, slot])
        state = _admitted(state, side != 0, 0 * state.nit + slot, queue[:, slot], side)
        change, rate = _measured(data, state)
        here, adding = ops.one_hot(state.entering, change.shape[1]), rate > 0
        state = state._replace(
            inverse=_updated(state.inverse, change, divide(1.0, rate)),
            sides=xp.where(here & ~adding[:, None], 0.0, state.sides),
            entering=0 * state.entering - 1,
        )
    values = state.values + vecmat(bounds.base, data.gram)
    prices = matvec(state.inverse, _shortfalls(bounds, state, values))
    values = values + vecmat(_spread(state, prices, values.shape[1]), data.gram)
    reach = state.reach + dot(abs(prices), ops.gather(data.norms, state.member))
    reach = reach + dot(abs(bounds.base), data.norms)
    return state._replace(values=values, prices=prices, reach=reach, status=0 * state.status + _FULL)


def _step(limit: int, data: _Data, state: _State) -> _State:
    """Release a constraint whose multiplier is wrong, or move towards a violated one."""
    xp, running, slots = namespace(state.prices), state.status == RUNNING, state.prices.shape[1]
    bounds, last, signed = _bounds(data, state.flips), state.values.shape[1], state.sides * state.prices
    margins = xp.minimum(signed, _rooms(bounds, state) - signed)
    wrong = xp.argmin(margins, axis=1)
    releasing = running & (state.entering < 0) & (pick(margins, wrong) < 0)
    values = state.values
    violations = xp.maximum(bounds.lower - values, values - bounds.upper) * divide(1.0, data.norms)
    scores = xp.where((_spread(state, state.sides, last) == 0) & (violations > 0), violations, 0.0)
    worst, choosing = xp.argmax(scores, axis=1), running & (state.entering < 0) & ~releasing
    status = xp.where(running & (state.nit >= limit), NUMERICAL, state.status)
    status = xp.where(choosing & xp.all(state.sides != 0, axis=1), _FULL, status)
    status = xp.where(choosing & (pick(scores, worst) <= DRIFT * state.reach), OPTIMAL, status)
    running, side = status == RUNNING, 2 * xp.astype(pick(values < bounds.lower, worst), values.dtype) - 1
    state = _admitted(state, choosing & running, xp.argmin(abs(state.sides), axis=1), worst, side)

    moving, releasing, here = running & ~releasing, running & releasing, ops.one_hot(state.entering, slots)
    change, rate = _measured(data, state)
    side, signed = xp.sum(masked(state.sides, here), axis=1), state.sides * state.prices
    gap = side * xp.sum(masked(_shortfalls(bounds, state, values), here), axis=1)
    falling = -side[:, None] * state.sides * change
    partials = xp.where(falling > 0, signed, _rooms(bounds, state) - signed) / abs(falling)
    partials = xp.where(falling == 0, math.inf, partials)
    leaving, whole = xp.argmin(partials, axis=1), xp.where(rate > 0, gap / rate, math.inf)
    short = pick(partials, leaving)
    adding, dropping = moving & (rate > 0) & (whole <= short), moving & (short < whole)
    length = xp.where(adding | dropping, xp.minimum(whole, short), 0.0)
    step = (side * length)[:, None] * change
    flipping = ops.one_hot(xp.where(dropping & (pick(falling, leaving) < 0), leaving, -1), slots)

    leaving, dropping = xp.where(releasing, wrong, leaving), dropping | releasing
    row, gone = pick(state.inverse, leaving), ops.one_hot(xp.where(dropping, leaving, -1), slots)
    weight = xp.where(dropping, -divide(1.0, pick(row, leaving)), xp.where(adding, 1.0 / rate, 0.0))
    step = select(releasing, (weight * pick(state.prices, leaving))[:, None] * row, step)
    # A dependent constraint moves only the multipliers. However large they are, the values keep their digits.
    move = select(releasing | (moving & (rate > 0)), step, 0.0)
    inverse = _updated(state.inverse, select(dropping, row, change), weight)
    return state._replace(
        status=xp.where(moving & ~(adding | dropping), NUMERICAL, status),
        nit=ops.tally(state.nit, adding | dropping),
        drops=ops.tally(state.drops, dropping),
        reach=state.reach + dot(abs(move), ops.gather(data.norms, state.member)),
        values=values + vecmat(_spread(state, move, last), data.gram),
        entering=xp.where(adding | xp.any(gone & here, axis=1), -1, state.entering),
        flips=state.flips + _spread(state, masked(state.sides, flipping), last),
        sides=masked(state.sides, ~gone),
        prices=masked(state.prices + select(running, step, 0.0), ~gone),
        inverse=masked(inverse, ~(gone[:, :, None] | gone[:, None, :])),
    )


def _admitted(state: _State, where: Array, slot: Array, place: Array, side: Array) -> _State:
    xp = namespace(slot)
    here = ops.one_hot(xp.where(where, slot, -1), state.sides.shape[1])
    return state._replace(
        entering=xp.where(where, slot, state.entering),
        member=xp.where(here, place[:, None], state.member),
        sides=xp.where(here, side[:, None], state.sides),
    )


def _measured(data: _Data, state: _State) -> tuple[Array, Array]:
    """How the multipliers change with the entering one, and how its value does: 0 if it is dependent."""
    xp, here = namespace(state.prices), ops.one_hot(state.entering, state.prices.shape[1])
    place = xp.sum(masked(state.member, here), axis=1)
    products = ops.gather(pick(data.gram, place), state.member)
    change = xp.astype(here, products.dtype) - matvec(state.inverse, products)
    rate, terms = dot(change, products), xp.sum((change * ops.gather(data.norms, state.member)) ** 2, axis=1)
    # The updates leave errors in the inverse, which would swamp a pivot that is small beside its terms.
    is_weak = (state.entering >= 0) & (rate < tolerances.WEAK_GRAM_PIVOT * terms)
    if ops.needed(is_weak):
        residual = ops.gather(vecmat(_spread(state, change, data.gram.shape[-1]), data.gram), state.member)
        rate = xp.where(is_weak, dot(change, residual), rate)
        change = select(is_weak, change - matvec(state.inverse, residual), change)
    has_room = xp.sum(abs(state.sides), axis=1) <= data.variables
    return change, xp.where((rate > tolerances.LEAST_GRAM_PIVOT * terms) & has_room, rate, 0.0)


def _updated(inverse: Array, vector: Array, weight: Array) -> Array:
    return inverse + (weight[:, None] * vector)[:, :, None] * vector[:, None, :]


def _spread(state: _State, by_slot: Array, places: int) -> Array:
    xp = namespace(by_slot)
    marks = state.member[:, :, None] == xp.arange(places, dtype=state.member.dtype, device=by_slot.device)
    return vecmat(by_slot, xp.astype(marks, by_slot.dtype))


def _shortfalls(bounds: _Bounds, state: _State, values: Array) -> Array:
    xp = namespace(values)
    low, high = ops.gather(bounds.lower, state.member), ops.gather(bounds.upper, state.member)
    found = xp.where(state.sides > 0, low, high) - ops.gather(values, state.member)
    return xp.where(state.sides == 0, 0.0, found)


def _loads(gram: Gram, values: Values, x: Array, duals: Array | None) -> Array:
    """By place: what x and the multipliers leave of the gradient, and of the equalities."""
    xp, n, last, product = namespace(x), gram.n, gram.places.last, times(gram.objective, x)
    gradient = (product - values.linear) @ gram.objective if gram.is_squares else product + values.linear
    left = -gradient if duals is None else duals[:, :n] + times(gram.A.mT, duals[:, n:]) - gradient
    unmet = values.lower[:, last:] - times(gram.A, x)[:, last - n :]
    return xp.concat([left, xp.zeros_like(values.lower[:, n:last]), unmet], axis=1)


def _duals(data: _Data, state: _State, found: Array) -> Array:
    """By place; 0 for the equalities."""
    xp, base = namespace(found), _bounds(data, state.flips).base
    duals = base + _spread(state, state.prices, base.shape[1])
    return xp.concat([duals, xp.zeros_like(found[:, base.shape[1] :])], axis=1)


def _held(gram: Gram, data: _Data, found: Array, state: _State) -> tuple[Array, _State]:
    """With the members at their bounds."""
    change = matvec(state.inverse, _shortfalls(_bounds(data, state.flips), state, found))
    found = found + times(gram.responses.mT, _spread(state, change, found.shape[1]))
    return found, state._replace(values=found[:, : gram.places.last], prices=state.prices + change)


def _vanishes(gram: Gram, found: Array, state: _State) -> Array:
    """Whether a variable that nothing holds is tiny beside the rest, as when a controller steers to zero."""
    xp, n, sizes = namespace(found), gram.n, abs(found * gram.sizes)[:, : gram.n]
    is_open = (_spread(state, state.sides, n) == 0) & (gram.norms[..., :n] > 0)
    return xp.any(is_open & (sizes < tolerances.VANISHED * xp.sum(sizes, axis=1, keepdims=True)), axis=1)


def _refined(gram: Gram, data: _Data, old: Array, state: _State, going: Array) -> tuple[Array, _State, Array]:
    """Also the correction, as a share of x."""
    xp, n, last = namespace(old), gram.n, gram.places.last
    x, duals = old[:, :n], xp.concat([_duals(data, state, old)[:, :last], old[:, last:]], axis=1)
    found = xp.concat([x, times(gram.A, x)[:, : last - n], old[:, last:]], axis=1)
    found = found + times(gram.responses.mT, _loads(gram, data.given, x, duals))
    found, state = _held(gram, data, found, state)
    reach, correction = (dot(abs(one[:, :n]), gram.sizes[..., :n]) for one in (found, found - old))
    state = state._replace(status=xp.where(going, RUNNING, state.status), reach=reach)
    return found, state, divide(correction, reach)


def _finished(gram: Gram, data: _Data, found: Array, state: _State) -> Proposal:
    xp, n, last, places = namespace(found), gram.n, gram.places.last, found.shape[1]
    values, bounds = data.given, _bounds(data, state.flips)
    # Along a chain of equalities, entries of every size are real. Elsewhere rounding hides a degenerate zero.
    share = FLOOR if gram.refinements and places - last > 1 else DRIFT
    found = masked(found, abs(found) * gram.sizes > share * dot(abs(found), gram.sizes)[:, None])
    sides, low, high = _spread(state, state.sides, places)[:, :n], values.lower[:, :n], values.upper[:, :n]
    x = xp.where(sides > 0, low, xp.where(sides < 0, high, clip(found[:, :n], low, high)))
    prices = state.sides * clip(state.sides * state.prices, 0.0 * state.prices, _rooms(bounds, state))
    duals = xp.concat([bounds.base + _spread(state, prices, last), found[:, last:]], axis=1)
    if gram.is_squares:
        value = ops.norm(x @ gram.objective.mT - values.linear)
    else:
        # At an optimum, x'Px is the multipliers times their bounds, less the linear cost.
        value = (dot(values.linear, x) + dot(duals, bound_at(duals, values.lower, values.upper))) / 2
    status = xp.where(state.status == OPTIMAL, state.status, NUMERICAL)
    return Proposal(status, x, duals, value, state.nit, state.drops)
