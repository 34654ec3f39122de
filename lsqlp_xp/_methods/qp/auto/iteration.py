"""One pass: release a constraint whose multiplier is wrong, or move towards a violated one."""

import math

from ...._arrays.ops import Array, largest, masked, namespace, needed, pick, positions, tally
from ...._data.model import values_at
from ...._data.status import INFEASIBLE, LIMIT, OPTIMAL, RUNNING
from ...._data.tolerances import DRIFT_IN_ROUNDOFFS
from .working_set import Data, State, added, dropped, measured


def drift_of(like: Array) -> float:
    return DRIFT_IN_ROUNDOFFS * float(namespace(like).finfo(like.dtype).eps) / 2


def step(data: Data, state: State, refined: bool) -> State:
    """A refined pass judges each constraint by its own terms."""
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    running, signed = state.status == RUNNING, state.signs * state.prices
    wrong_slot = xp.argmin(signed, axis=1)
    releasing = running & (state.entering < 0) & (pick(signed, wrong_slot) < 0)
    starting = running & (state.entering < 0) & ~releasing
    values = values_at(model.A, state.x)
    below, above = model.lower - values, values - model.upper
    violations = xp.maximum(below, above)
    terms = values_at(abs(model.A), abs(state.x)) if refined else largest(state.x)[:, None]
    share: Array = tolerances.exact
    if refined:
        # x is clipped to its own bounds in the end, and a large P would feel that.
        share = xp.where(positions(values, values.shape[1]) < model.n, tolerances.fine + 0.0 * terms, share)
    tie = drift_of(values) * state.reach[:, None] + tolerances.margin**2 * share * terms
    scores = xp.where((state.sides == 0) & (violations > tie), violations * data.preference, 0.0)
    constraint = xp.where(state.entering < 0, xp.argmax(scores, axis=1), state.entering)
    side = 2 * xp.astype(pick(below, constraint) > 0, values.dtype) - 1
    side = xp.where(starting, side, state.entering_side)
    status = xp.where(running & (state.nit >= data.maxiter), LIMIT, state.status)
    status = xp.where(starting & (pick(scores, constraint) == 0), OPTIMAL, status)
    moving, releasing = (status == RUNNING) & ~releasing, (status == RUNNING) & releasing

    least = tolerances.tie if refined else tolerances.pivot
    found = measured(data, state, constraint, least, refined)
    gap = xp.where(side > 0, pick(below, constraint), pick(above, constraint))
    independent = moving & found.independent
    full = xp.where(independent, masked(gap, gap > 0) / found.rate, math.inf)
    coordinates = masked(found.coordinates, state.factor.used)
    rates = side[:, None] * state.signs * coordinates
    falling = rates > least * largest(coordinates)[:, None]
    partials = xp.where(falling, masked(signed, signed > 0) / rates, math.inf)
    slot = xp.argmin(partials, axis=1)
    partial = pick(partials, slot)
    adding, dropping = independent & (full <= partial), moving & (partial < full)
    length = xp.where(adding | dropping, side * xp.minimum(full, partial), 0.0)
    stride = masked(length, independent)[:, None] * found.direction
    price = masked(state.entering_price, ~starting) + length
    state = state._replace(
        status=xp.where(moving & ~(adding | dropping), INFEASIBLE, status),
        nit=tally(state.nit, adding | dropping | releasing),
        counts=state.counts | {"drops": tally(state.counts["drops"], dropping | releasing)},
        x=state.x + stride,
        reach=xp.maximum(state.reach, largest(stride)),
        prices=state.prices - length[:, None] * coordinates,
        entering=xp.where(adding, -1, xp.where(moving, constraint, state.entering)),
        entering_side=side,
        entering_price=price,
    )
    if needed(dropping | releasing):
        state = dropped(data, state, xp.where(releasing, wrong_slot, slot), releasing, dropping | releasing)
    return added(data, state, constraint, side, price, found.coordinates, adding) if needed(adding) else state
