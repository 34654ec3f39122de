"""From a basis to a checked claim: make its multipliers feasible, iterate, end at a vertex, and refine."""

import math
from functools import partial
from typing import NamedTuple

from ...._arrays import ops
from ...._arrays.limits import expired
from ...._arrays.ops import Array, divide, full, largest, matvec, namespace, needed, pick, put, select, vecmat
from ...._data.model import Answer, Model, Settings, Start, values_at
from ...._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ...._data.tolerances import RELAXATIONS, preference_of
from ...._numerics import lockstep
from ...._numerics.bounds import clip
from ...._numerics.duality_gap import is_blurred
from ...._numerics.lp_certificate import holds, ill_conditioned
from ...._numerics.relaxation import relaxed_rows
from .basis import Basis, Data, built, by_slot, column_of, row_of, rows_own
from .iteration import State, pivot, step
from .refine import refined_duals, refined_values, unbalanced

# The first round judges by norms. The second starts from a fresh inverse, and refines in each pass.
# A contradiction that is too narrow for a proof then gets one more, with the rows relaxed.
MAX_ROUNDS = 2


class _Round(NamedTuple):
    answer: Answer
    basis: Basis
    values: Array  # (B, n + m)
    is_contradicted: Array  # (B,) whether the iteration found no feasible point


def pass_budget(m: int) -> int:
    """For one phase; far more than a sound run takes, so that only one lost in rounding is cut."""
    return 20 * m + 100


def elements(n: int, m: int) -> int:
    return 3 * m * m + 3 * m * n + 40 * (n + m)


def elements_in_a_pass(n: int, m: int) -> int:
    """With a shared matrix, on NumPy: what should stay in the cache. The inverse is changed in place."""
    return m * m + 40 * (n + m)


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    """Every claim in the answer has passed its check, and is well conditioned."""
    if model.m == 0:
        answer = solve(_with_free_row(model), settings, None)
        return answer._replace(duals=answer.duals[:, :-1])
    xp, c, tolerances, zero = namespace(model.c), model.c, settings.tolerances, ops.integers(model.c, 0)
    ones = full(c, model.A.shape[:2], 1.0)
    sizes = xp.concat([vecmat(ones, abs(model.A)), ones], axis=1)
    preference = preference_of(c, model.n + model.m, tolerances)
    data = Data(model, sizes, divide(1.0, sizes), preference, tolerances, settings.maxiter)
    if start is None:
        basis, values = rows_own(model), full(c, model.lower.shape, 0.0)
    else:
        values = values_at(model.A, start.x)
        basis = built(data, _suggested(data, start, values), settings.deadline)
    counts = dict.fromkeys(("phase1", "bounded_solves", "minor", "rebuilds"), zero)
    ended = _run(settings, 0, data, _Round(Answer(zero, c, values, c, zero, counts), basis, values, zero > 0))
    rounds, again = range(1, MAX_ROUNDS), partial(_again, settings)
    ended = lockstep.in_rounds(rounds, lambda last: last.answer.status == NUMERICAL, again, data, ended)
    is_narrow = (ended.answer.status == NUMERICAL) & ended.is_contradicted
    return lockstep.revise(is_narrow, partial(again, MAX_ROUNDS), data, ended).answer


def _with_free_row(model: Model) -> Model:
    xp, unlimited = namespace(model.c), full(model.c, (model.c.shape[0], 1), math.inf)
    return model._replace(
        A=full(model.c, (1, 1, model.n), 0.0),
        lower=xp.concat([model.lower, -unlimited], axis=1),
        upper=xp.concat([model.upper, unlimited], axis=1),
        units=xp.concat([model.units, model.units[:, :1]], axis=1),
    )


def _suggested(data: Data, start: Start, values: Array) -> Array:
    """A constraint between its bounds must be basic, and one without a multiplier may be."""
    xp, tie = namespace(values), data.tolerances.tie * abs(values)
    inside = (values > data.model.lower + tie) & (values < data.model.upper - tie)
    has_sides = xp.astype(xp.any(start.sides != 0, axis=1, keepdims=True), values.dtype)
    return xp.where(start.sides == 0, xp.where(inside, 2.0, has_sides), 0.0)


def _again(settings: Settings, done: int, data: Data, last: _Round) -> _Round:
    xp, counts = namespace(last.values), last.answer.counts
    basis = built(data, 2 * xp.astype(last.basis.basic, last.values.dtype), settings.deadline)
    answer = last.answer._replace(counts=counts | {"rebuilds": counts["rebuilds"] + 1})
    return _run(settings, done, data, last._replace(answer=answer, basis=basis))


def _run(settings: Settings, done: int, data: Data, last: _Round) -> _Round:
    refined, given = done > 0, data.model
    if done == MAX_ROUNDS:
        data = data._replace(model=relaxed_rows(given, last.answer.x, RELAXATIONS[0], data.tolerances))
    xp, model, nit, counts = namespace(last.values), data.model, last.answer.nit, last.answer.counts
    costs, zeros = xp.concat([model.c, 0.0 * last.basis.lengths2], axis=1), 0.0 * model.c[:, 0]
    # In the rows' own basis, the costs are the multipliers.
    is_cold = not needed(last.basis.basic[:, : model.n])
    duals = costs if is_cold else refined_duals(data, last.basis, costs, refined)
    state = State(
        status=0 * nit + RUNNING,
        nit=nit,
        passed=counts["minor"],
        basis=last.basis,
        values=last.values,
        duals=duals,
        # `_iterate` and `step` set the rest.
        **dict.fromkeys(("basic_values", "basic_lower", "basic_upper"), last.basis.lengths2),
        **dict.fromkeys(("reach", "dual_reach", "side"), zeros),
        **dict.fromkeys(("stalls", "leaving"), 0 * nit),
    )
    seeking = _points_at_no_bound(model, duals)
    state = lockstep.revise(seeking, partial(_phase1, settings, refined), data, state)
    has_ray, ray = _points_at_no_bound(model, state.duals), state.values[:, : model.n]
    counts = counts | {"phase1": counts["phase1"] + state.nit - nit}

    state = _iterate(settings, refined, data, state._replace(values=last.values))
    if settings.options.get("vertex"):
        state = at_vertex(data, state)
    infeasible = state.status == INFEASIBLE
    unmended = -state.side[:, None] * xp.astype(ops.one_hot(state.leaving, costs.shape[1]), costs.dtype)
    values = refined_values(data, state.basis, state.values, refined)
    duals = refined_duals(data, state.basis, select(infeasible, unmended, costs), refined)
    blurred = (state.status == OPTIMAL) & is_blurred(model, values[:, : model.n], duals)
    sharpened = partial(refined_values, refined=refined, accurately=True)
    values = lockstep.revise(blurred, lambda given, old: sharpened(*given, old), (data, state.basis), values)
    held = xp.where(duals > 0, model.lower, model.upper)
    duals = xp.where((values == held) | (infeasible[:, None] & xp.isfinite(held)), duals, 0.0)
    status = xp.where(has_ray & (state.status == OPTIMAL), UNBOUNDED, state.status)
    x = clip(values, model.lower, model.upper)[:, : model.n]
    answer = Answer(status, x, duals, ray, state.nit, counts | {"minor": state.passed})
    limited = (state.nit >= data.maxiter) | expired(settings.deadline)
    failure = xp.where(limited, LIMIT, 0 * status + NUMERICAL)
    answer = answer._replace(status=xp.where(holds(given, answer, data.tolerances), status, failure))
    far_point, weak_proof = ill_conditioned(given, answer, data.tolerances)
    answer = answer._replace(status=xp.where(far_point | weak_proof, NUMERICAL, answer.status))
    return _Round(answer, state.basis, values, infeasible)


def _points_at_no_bound(model: Model, duals: Array) -> Array:
    wrong = ((duals > 0) & (model.lower == -math.inf)) | ((duals < 0) & (model.upper == math.inf))
    return namespace(duals).any(wrong, axis=1)


def _phase1(settings: Settings, refined: bool, data: Data, state: State) -> State:
    """Find the best feasible direction in a box. If it gains nothing, its multipliers are feasible."""
    xp, model, unit = namespace(state.values), data.model, divide(1.0, data.sizes, otherwise=1.0)
    lower = xp.where(model.lower == -math.inf, -unit, 0.0)
    upper = xp.where(model.upper == math.inf, unit, 0.0)
    cone = data._replace(model=model._replace(lower=lower, upper=upper))
    state = _iterate(settings, refined, cone, state._replace(values=0.0 * lower))
    return state._replace(
        status=xp.where(state.status == OPTIMAL, RUNNING, 0 * state.status + NUMERICAL),
        values=refined_values(cone, state.basis, state.values, True),
        duals=refined_duals(
            data, state.basis, xp.concat([model.c, 0.0 * state.basic_values], axis=1), refined
        ),
    )


def _iterate(settings: Settings, refined: bool, data: Data, state: State) -> State:
    """Put each constraint at the bound that its multiplier points at, and step until none is violated."""
    xp, model, basis = namespace(state.values), data.model, state.basis
    bounds = xp.where(state.duals > 0, model.lower, model.upper)
    pointing = (state.duals != 0) & xp.isfinite(bounds)
    values = xp.where(pointing, bounds, clip(state.values, model.lower, model.upper))
    excess = unbalanced(model.A, xp.where(basis.basic, 0.0, values))
    state = state._replace(
        values=values,
        basic_values=matvec(basis.inverse, excess),
        basic_lower=by_slot(basis, model.lower),
        basic_upper=by_slot(basis, model.upper),
        duals=xp.where(pointing, state.duals, 0.0),
        reach=largest(excess),
        dual_reach=largest(state.duals[:, model.n :]),
        stalls=0 * state.stalls,
    )
    return lockstep.run(partial(step, refined=refined), data, state, pass_budget(model.m), settings.deadline)


def at_vertex(data: Data, state: State) -> State:
    """Move each constraint that rests between its bounds until it, or a basic one, reaches a bound."""
    xp, model = namespace(state.values), data.model
    loose = ~state.basis.basic & (state.values > model.lower) & (state.values < model.upper)
    loose = loose & (state.status == OPTIMAL)[:, None]
    for _ in range(int(xp.max(xp.count_nonzero(loose, axis=1)))):
        constraint = xp.argmax(xp.astype(loose, xp.int8), axis=1)
        state = _pushed(data, state, constraint, pick(loose, constraint))
        loose = loose & ~ops.one_hot(constraint, loose.shape[1])
    return state


def _pushed(data: Data, state: State, constraint: Array, where: Array) -> State:
    xp, model, basis = namespace(where), data.model, state.basis
    own_bound = _nearest(*(pick(array, constraint) for array in (state.values, model.lower, model.upper)))
    own_change = own_bound - pick(state.values, constraint)
    column = column_of(data, basis, constraint)
    least = data.tolerances.dependent * pick(data.sizes, constraint)
    bounds = _nearest(state.basic_values, state.basic_lower, state.basic_upper)
    is_pivot = column**2 > least[:, None] ** 2 * basis.lengths2
    changes = xp.where(is_pivot, abs((state.basic_values - bounds) / column), math.inf)
    slot = xp.argmin(changes, axis=1)
    blocked = where & (pick(changes, slot) < abs(own_change))
    resting = where & ~blocked & (abs(own_change) < math.inf)
    state = state._replace(
        values=put(state.values, constraint, own_bound, resting),
        basic_values=state.basic_values - xp.where(resting, own_change, 0.0)[:, None] * column,
    )
    return pivot(data, state, slot, constraint, pick(bounds, slot), row_of(data, basis, slot), blocked)


def _nearest(values: Array, lower: Array, upper: Array) -> Array:
    return namespace(values).where(values - lower <= upper - values, lower, upper)
