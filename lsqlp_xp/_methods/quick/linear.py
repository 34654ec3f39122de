"""Dax's Strategy B: n steps that each add a constraint, and then exchanges by steepest edge.

The equalities come first. Phase 1 descends the sum of the violations.
"""

from ..._arrays.limits import expired
from ..._arrays.ops import (
    Array,
    divide,
    dot,
    largest,
    masked,
    matvec,
    namespace,
    needed,
    norm,
    one_hot,
    pick,
    positions,
    select,
    tally,
    vecmat,
)
from ..._data.status import NUMERICAL, OPTIMAL, RUNNING
from ..._data.tolerances import QUICK_PIVOT, QUICK_TIE, TINY_IN_FLOAT32
from ..._numerics import lockstep
from .scaled import Data, State, held, moved, positive_part, reflection, released, updated


def search(data: Data, state: State, most_steps: int, deadline: float | None) -> State:
    data, n = data._replace(cost=data.cost * divide(1.0, largest(data.cost))[:, None]), data.cost.shape[1]
    has_equalities = needed(data.widths == 0)
    for slot in range(n):
        if expired(deadline):
            break
        state = _add(data, state, slot, has_equalities)
    return lockstep.run(_exchange, data, state, most_steps - n, deadline)


def _add(data: Data, state: State, slot: int, has_equalities: bool) -> State:
    """Every problem has the same free slots, so they are a slice."""
    xp, free, places = (
        namespace(data.cost),
        state.factor[:, slot:, :],
        positions(state.nit, data.cost.shape[1]),
    )
    violations, is_violated, gradient = _gradient(data, state)
    equality = None
    if has_equalities and needed(is_open := (data.widths == 0) & (state.to_lower >= state.to_upper)):
        equality = xp.max(xp.where(is_open, positions(state.nit, is_open.shape[1]), -1), axis=1)
        row = xp.where(equality < 0, 0, equality)
        towards = select(pick(state.to_lower, row) > 0, -(normal := pick(data.normals, row)), normal)
        gradient = select(equality < 0, gradient, towards)
    # Where the residual vanishes, the first free row serves as the direction.
    products = matvec(free, gradient) + TINY_IN_FLOAT32 * xp.astype(places[slot:] == slot, free.dtype)
    direction = vecmat(products / -norm(products)[:, None], free)
    state, coordinates = _step(
        data, state, 0 * state.nit + slot, direction, violations, is_violated, equality
    )
    part = coordinates[:, slot:]
    weights = reflection(coordinates, places >= slot, places == slot, part[:, 0], dot(part, part))
    return state._replace(factor=updated(state.factor, weights, (vecmat(part, free), free[:, 0, :])))


def _exchange(data: Data, state: State) -> State:
    xp, (violations, is_violated, gradient) = namespace(data.cost), _gradient(data, state)
    signed, lengths2 = state.signs * matvec(state.factor, gradient), dot(state.factor, state.factor)
    slopes2 = xp.where(signed < 0, signed * signed / lengths2, 0.0)
    slot = xp.argmax(slopes2, axis=1)
    has_ended = (state.status == RUNNING) & ~(pick(slopes2, slot) > QUICK_TIE**2)
    status = xp.where(has_ended, xp.where(is_violated, NUMERICAL, 0 * state.status + OPTIMAL), state.status)
    row, stretch = pick(state.factor, slot), pick(state.signs, slot) / xp.sqrt(pick(lengths2, slot))
    state = released(data, state._replace(status=status), slot, status == RUNNING)
    state, coordinates = _step(data, state, slot, stretch[:, None] * row, violations, is_violated, None)
    weights = (coordinates - xp.astype(one_hot(slot, row.shape[1]), row.dtype)) / pick(coordinates, slot)[
        :, None
    ]
    return state._replace(
        factor=state.factor - select(state.status == RUNNING, weights, 0.0)[:, :, None] * row[:, None, :]
    )


def _gradient(data: Data, state: State) -> tuple[Array, Array, Array]:
    """First the violations, 1 above an upper bound and -1 below a lower one, and whether there is any."""
    xp, tie = namespace(data.cost), QUICK_TIE * state.reach[:, None]
    violations = xp.astype(state.to_upper < -tie, tie.dtype) - xp.astype(state.to_lower > tie, tie.dtype)
    is_violated = dot(violations, violations) > 0
    gradient = (
        select(is_violated, vecmat(violations, data.normals), data.cost) if needed(is_violated) else data.cost
    )
    return violations, is_violated, gradient


def _step(
    data: Data,
    state: State,
    slot: Array,
    direction: Array,
    violations: Array,
    is_violated: Array,
    equality: Array | None,
) -> tuple[State, Array]:
    """Go to the constraint that takes the slot, and give its normal's coordinates.

    Among near ties the largest rate wins. Phase 1 stops earlier if it has mended all the rows that it can.
    """
    xp, tie, rates = namespace(direction), QUICK_TIE * state.reach[:, None], matvec(data.normals, direction)
    speeds, margin, worsening = abs(rates), tie + TINY_IN_FLOAT32**2, violations * rates
    slacks = positive_part(state.to_upper) + margin, positive_part(-state.to_lower) + margin
    nearness = masked(
        xp.maximum(rates / slacks[0], -rates / slacks[1]), (speeds > QUICK_PIVOT) & (worsening <= 0)
    )
    entering = xp.argmax(nearness, axis=1)
    nearest = pick(nearness, entering)
    mends = nearest < 0
    if needed(is_violated):
        misses = positive_part(xp.maximum(state.to_lower, -state.to_upper))
        ways = masked(misses / (speeds + TINY_IN_FLOAT32), worsening < -QUICK_PIVOT)
        farthest = pick(ways, mended := xp.argmax(ways, axis=1))
        mends = (farthest > 0) & (farthest * nearest <= 1)
        entering = xp.where(mends, mended, entering)
    if equality is not None:
        mends, entering = mends | (equality >= 0), xp.where(equality < 0, entering, equality)
    rate = pick(rates, entering)
    is_lower = (rate > 0) == mends
    is_stuck = (state.status == RUNNING) & ~((mends | (nearest > 0)) & (abs(rate) > QUICK_PIVOT))
    status = xp.where(is_stuck, NUMERICAL, state.status)
    running, length = (
        status == RUNNING,
        xp.where(is_lower, pick(state.to_lower, entering), pick(state.to_upper, entering)) / rate,
    )
    length, is_counted = (
        xp.where(running & (length > 0), length, 0.0),
        running if equality is None else running & (equality < 0),
    )
    state = state._replace(
        status=status,
        reach=state.reach + length,
        nit=tally(state.nit, is_counted),
        count=tally(state.count, is_counted & is_violated),
    )
    side = 2 * xp.astype(is_lower, rate.dtype) - 1
    state = held(data, moved(state, length[:, None] * rates), slot, entering, side, running)
    return state, matvec(state.factor, pick(data.normals, entering))
