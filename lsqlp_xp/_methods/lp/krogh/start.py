"""Section 3, getting started: bounds, removals, then the equalities."""

from ...._arrays.limits import expired
from ...._arrays.ops import (
    Array,
    device_of,
    divide,
    dot,
    full,
    integers,
    largest,
    matvec,
    namespace,
    norm,
    one_hot,
    pick,
    positions,
    select,
)
from ...._data.model import Start, normal_of, values_at
from ...._data.status import INFEASIBLE, RUNNING
from ...._numerics.bounds import clip
from ...._numerics.lp_certificate import allowance
from .state import Counts, Data, State, activate, by_variable, eliminate, tie_of, violations

# An equality pushes its pivot's variable wherever it must, so one that sits on a bound is a second choice.
ON_BOUND_WEIGHT = 0.1


def begin(data: Data, start: Start, deadline: float | None) -> State:
    """The state at `start`, with the equalities and the independent rows of `start.sides` active."""
    model = data.model
    xp, n = namespace(model.c), model.n
    sides = xp.where(data.equality, 1.0, start.sides)
    targets = xp.where(sides > 0, model.lower, model.upper)
    sides = xp.where(xp.isfinite(targets), sides, 0.0)
    state = _within_bounds(data, xp.where(sides[:, :n] != 0, targets[:, :n], start.x))

    waiting = (positions(sides, n + model.m) >= n) & ~state.ignored
    priority = xp.where(waiting, abs(sides) + xp.astype(data.equality, sides.dtype), 0.0)
    for _ in range(int(xp.max(xp.count_nonzero(priority, axis=1)))):
        if expired(deadline):
            break
        row = xp.argmax(priority, axis=1)
        state = _add_row(data, state, row, sides, pick(targets, row), pick(priority, row) > 0)
        priority = xp.where(one_hot(row, n + model.m), 0.0, priority)
    reach = xp.maximum(state.reach, largest(state.x))
    return _judge_violations(data, state._replace(values=values_at(model.A, state.x), reach=reach))


def rebuild(data: Data, state: State, deadline: float | None) -> State:
    """Form T afresh for the same active set."""
    fresh = begin(data, Start(state.x, state.sides), deadline)
    return fresh._replace(
        nit=state.nit,
        counts=state.counts._replace(rebuilds=state.counts.rebuilds + 1),
        reach=namespace(state.x).maximum(state.reach, fresh.reach),
    )


def _within_bounds(data: Data, x: Array) -> State:
    """The original variables, within their bounds. Shapes are fixed, so removing one means masking it."""
    model = data.model
    xp, n, batch = namespace(x), model.n, x.shape[0]
    lower, upper, fixed = model.lower[:, :n], model.upper[:, :n], data.equality[:, :n]
    empty_column = xp.all(model.A == 0, axis=1)
    empty_row = matvec(abs(model.A), xp.astype(~fixed, x.dtype)) == 0
    cheapest = xp.where(model.c > 0, lower, upper)
    x = xp.where(empty_column & (model.c != 0) & xp.isfinite(cheapest), cheapest, x)
    x = clip(x, lower, upper)
    sides = xp.where(x == lower, 1.0, -xp.astype(x == upper, x.dtype))

    zero, zeros = integers(x, 0), full(x, model.lower.shape, 0.0)
    removed = xp.count_nonzero(xp.concat([fixed | empty_column, empty_row], axis=1), axis=1)
    index = zero[:, None] + positions(x, n + model.m)
    all_false = full(x, (batch, n), False, xp.bool)
    return State(
        status=integers(x, RUNNING),
        nit=zero,
        counts=Counts(zero, zero, zero, xp.astype(removed, zero.dtype), zero, zero),
        x=x,
        values=zeros,
        violated=zeros,
        reach=largest(x),
        transform=full(x, (batch, n, n), 0.0) + xp.eye(n, dtype=x.dtype, device=device_of(x)),
        member=index[:, :n],
        column=index % n,
        sides=xp.concat([sides, zeros[:, n:]], axis=1),
        ignored=xp.concat([all_false, empty_row], axis=1),
        remaining=all_false,
        factors=zeros + 1.0,
        stalls=zero,
        direction=zeros[:, :n],
    )


def _add_row(
    data: Data, state: State, constraint: Array, wanted: Array, target: Array, where: Array
) -> State:
    """Make a row active and satisfy it, unless every pivot is noise. `wanted` holds the sides sought."""
    xp, tolerances = namespace(state.x), data.tolerances
    normal = normal_of(data.model.A, constraint)
    row = matvec(state.transform, normal)
    noise = tolerances.pivot * pick(data.sizes, constraint)[:, None] * norm(state.transform)
    is_equality = pick(data.equality, constraint)

    weight = xp.where(state.sides != 0, ON_BOUND_WEIGHT * data.preference, data.preference)
    # Only an equality may displace a variable that is meant to be active, and only for want of another.
    weight = xp.where(wanted != 0, select(is_equality, tolerances.dependent * weight, 0.0), weight)
    weight = by_variable(state, xp.where(data.equality, 0.0, weight))
    merit = xp.where(abs(row) > noise, abs(row), 0.0) * weight
    pivot = xp.argmax(merit, axis=1)
    independent = where & (pick(merit, pivot) > 0)

    shortfall = xp.where(independent, divide(target - dot(normal, state.x), pick(row, pivot)), 0.0)
    dependent = one_hot(constraint, wanted.shape[1]) & (where & is_equality & ~independent)[:, None]
    state = state._replace(
        x=state.x + shortfall[:, None] * pick(state.transform, pivot), ignored=state.ignored | dependent
    )
    state = eliminate(state, constraint, row, pivot, independent)
    return activate(state, constraint, pick(wanted, constraint), independent)


def _judge_violations(data: Data, state: State) -> State:
    """No move changes an ignored row, so one with a large residual proves infeasibility by itself."""
    xp, model = namespace(state.x), data.model
    tie = tie_of(data, state)
    violated = violations(data, state, tie)
    allowed = tie + allowance(values_at(abs(model.A), abs(state.x)), model.units, data.tolerances)
    excess = xp.maximum(model.lower - state.values, state.values - model.upper) - allowed
    contradictory = state.ignored & (excess > 0)
    inconsistent = xp.any(contradictory, axis=1)
    worst = one_hot(xp.argmax(xp.where(contradictory, excess, 0.0), axis=1), tie.shape[1])
    redundant = xp.count_nonzero(state.ignored & data.equality & ~contradictory, axis=1)
    return state._replace(
        status=xp.where(inconsistent, INFEASIBLE, state.status),
        violated=xp.where(select(inconsistent, worst, ~state.ignored), violated, 0.0),
        counts=state.counts._replace(redundant=xp.astype(redundant, state.nit.dtype)),
    )
