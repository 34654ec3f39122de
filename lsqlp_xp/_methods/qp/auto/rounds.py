"""Iterate, refine and check, until the answer passes."""

import math
from collections.abc import Callable
from functools import partial

from ...._arrays import ops
from ...._arrays.limits import expired
from ...._arrays.ops import Array, largest, namespace, needed, one_hot, positions, select, tally, vecmat
from ...._data.model import Answer, Model, Settings, Start
from ...._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ...._data.tolerances import RELAXATIONS, Tolerances, bits_of, preference_of, tolerances_for
from ...._numerics import factor as qr
from ...._numerics import lockstep
from ...._numerics.accurate import accurate_shortfalls
from ...._numerics.bounds import clip
from ...._numerics.duality_gap import is_blurred
from ...._numerics.factor import by_slot
from ...._numerics.lp_certificate import ill_conditioned, optimality_excess
from ...._numerics.qp_certificate import excesses, rests_on_shift
from ...._numerics.quadratic import Quadratic, gradient_at
from ...._numerics.refinement import ROUNDS
from ...._numerics.relaxation import needed_share, relaxed_rows
from .descent import descended
from .iteration import step
from .newton import held_values, multipliers, onto_working_set, priced, tidied, tidied_multipliers
from .second_opinion import second_opinion
from .working_set import Data, State, built

# In these an answer must be right to rounding. The first judges by norms, and the others entry by entry.
STRICT_ROUNDS = 2
# Newton's steps that start a round of squares. Each shrinks the error by E's condition times the rounding.
SQUARES_STEPS = 5
# A problem is given up after this many rounds in a row in which no descent moved it.
MOST_STALLS = 6
# After this many, its rows are relaxed even if no contradiction calls for it.
RELAXED_FROM = 3
# They are relaxed by this many times what a contradiction calls for, since another may lie just behind it.
RELAXATION_MARGIN = 2.0


def round_budget(n: int) -> int:
    """Far more than a sound descent takes, which releases many constraints between two rounds."""
    return MOST_STALLS + 2 * n


def rebuilds(done: int) -> bool:
    """Whether the round after `done` others starts from a fresh factor."""
    return done % 3 == 0


def pass_budget(n: int, m: int, refined: bool) -> int:
    """For one round; more than a sound run takes. A refined one starts near its end."""
    return (1 if refined else 10) * (n + m) + 100


def elements(n: int, m: int) -> int:
    return 6 * n * n + 3 * m * n + 30 * (n + m)


def for_iterations(tolerances: Tolerances, bits: int) -> Tolerances:
    """They follow the `bits` of the arithmetic, except that rounded copies of a row count as one row."""
    fine = tolerances_for(bits, bits)
    dependent = max(fine.dependent, min(tolerances.dependent, tolerances.exact))
    return tolerances._replace(
        eps=fine.eps, floor=fine.floor, noise=fine.noise, tie=fine.tie, dependent=dependent
    )


def solve(
    model: Model, quadratic: Quadratic, settings: Settings, start: Start | None, status: Array
) -> Answer:
    """Solve the problems whose `status` is NUMERICAL. Every claim made has passed its check."""
    answer = _by_rounds(model, quadratic, settings, start, status)
    unsure = ill_conditioned(model, answer, settings.tolerances)[0] | (answer.status == NUMERICAL)
    unsure = unsure | ((answer.status == OPTIMAL) & rests_on_shift(model, quadratic, answer.x))
    opinion = partial(second_opinion, settings._replace(watch=None), _by_rounds)
    return lockstep.revise(unsure, opinion, (model, quadratic), answer)


def _by_rounds(
    model: Model, quadratic: Quadratic, settings: Settings, start: Start | None, status: Array
) -> Answer:
    xp, c, n, zero = namespace(model.c), model.c, model.n, ops.integers(model.c, 0)
    tolerances, zeros = for_iterations(settings.tolerances, bits_of(c)), xp.zeros_like(c)
    data = Data(model, quadratic, preference_of(c, n + model.m, tolerances), tolerances, settings.maxiter)
    state = State(
        status=status,
        nit=zero,
        stalls=zero,
        relaxation=zeros[:, 0],
        counts=dict.fromkeys(("drops", "rounds", "proof", "polish"), zero),
        x=clip(zeros, model.lower[:, :n], model.upper[:, :n]),
        reach=zeros[:, 0],
        factor=qr.empty_factor(c, c.shape[0], n),
        sides=ops.full(c, model.lower.shape, 0.0) if start is None else start.sides,
        member=zero[:, None] + positions(c, n),
        signs=zeros,
        prices=zeros,
        entering=zero - 1,
        entering_side=zeros[:, 0],
        entering_price=zeros[:, 0],
        ray=zeros,
    )
    rounds = range(round_budget(n))
    if settings.watch is None:
        return _answer(lockstep.in_rounds(rounds, _is_pending, partial(_round, settings, None), data, state))
    # A callback sees the whole chunk, so that goes on as long as any of it is pending.
    watched = partial(_watched_round, settings, settings.watch)
    return _answer(
        lockstep.in_rounds(rounds, lambda last: xp.any(_is_pending(last)) | (zero != 0), watched, data, state)
    )


def _is_pending(state: State) -> Array:
    return (state.status == NUMERICAL) & (state.stalls < MOST_STALLS)


def _watched_round(
    settings: Settings, watch: Callable[..., None], done: int, data: Data, state: State
) -> State:
    observe = partial(_observe, watch, _is_pending(state), state)
    state = lockstep.choose(_is_pending(state), _round(settings, observe, done, data, state), state)
    observe(data, state)
    return state


def _observe(watch: Callable[..., None], pending: Array, before: State, data: Data, state: State) -> None:
    xp, model, state = namespace(pending), data.model, lockstep.choose(pending, state, before)
    feasible = optimality_excess(model, state.x, xp.zeros_like(model.lower), data.tolerances).primal <= 1
    watch(state.x, state.nit, tally(0 * state.nit + 1, feasible))


def _round(
    settings: Settings, observe: Callable[..., None] | None, done: int, data: Data, state: State
) -> State:
    xp, model, refined, exact = namespace(state.x), data.model, done > 0, ~data.quadratic.regularised
    squares, first = data.quadratic.E is not None, state.x
    state = state._replace(status=0 * state.nit + RUNNING, entering=0 * state.nit - 1)
    if is_relaxed := bool(xp.any(state.relaxation > 0)):
        relaxed = relaxed_rows(model, state.x, state.relaxation[:, None], data.tolerances)
        data = data._replace(model=lockstep.choose(state.relaxation > 0, relaxed, model))
    # A relaxed equality has two sides, so its multiplier gets a sign.
    if rebuilds(done) or is_relaxed:
        state = built(data, state, refined, settings.deadline)
    # E's columns may be so nearly dependent that a small gradient hides a large error.
    insisting = exact & squares
    for _ in range(SQUARES_STEPS if squares else 1):
        before = state.x
        state, coordinates, stationary, terms = priced(data, _held(data, state))
        stride = select(insisting | ~stationary, qr.residual(state.factor, coordinates), 0.0)
        state = state._replace(x=state.x - stride)
        if not needed(insisting & (largest(state.x - before) > data.tolerances.dependent * largest(state.x))):
            break
    state, nit = tidied_multipliers(data, tidied(data, state, before, refined), terms, refined), state.nit
    budget = pass_budget(model.n, model.m, refined)
    state = lockstep.run(partial(step, refined=refined), data, state, budget, settings.deadline, observe)

    optimal, infeasible, before = state.status == OPTIMAL, state.status == INFEASIBLE, state.x
    had_ray = xp.any(state.ray != 0, axis=1)
    state = _held(data, state._replace(prices=select(infeasible, 0.0, state.prices)))
    if refined:
        state = lockstep.revise(optimal & _is_blurred(data, state), _sharpened, data, state)
    if bool(xp.any(infeasible)):
        state = priced(data, state)[0]
    state, coordinates, stationary, terms = priced(data, state)
    moving = optimal & (insisting | ~stationary)
    state = state._replace(x=state.x - select(moving & exact, qr.residual(state.factor, coordinates), 0.0))
    descend = partial(descended, settings.deadline)
    state = lockstep.revise(moving & ~exact & ~had_ray, descend, (data, coordinates, terms), state)
    advanced = largest(state.x - before) > data.tolerances.dependent * largest(state.x)
    state = tidied(data, state, before, refined)
    for _ in range(ROUNDS if refined else 0):
        state, _, _, terms = priced(data, state)
    state = tidied_multipliers(data, state, terms, refined)
    # A ray is found far away. The feasible point is sought anew, near the origin.
    anew = xp.any(state.ray != 0, axis=1) & ~had_ray
    proof = state.counts["proof"] + xp.where(had_ray, state.nit - nit, 0)
    state = state._replace(
        status=xp.where(anew, NUMERICAL, xp.where(optimal & had_ray, UNBOUNDED, state.status)),
        x=clip(select(anew, 0.0, state.x), model.lower[:, : model.n], model.upper[:, : model.n]),
        stalls=xp.where(advanced & ~exact, 0, state.stalls + 1),
        counts=state.counts | {"rounds": state.counts["rounds"] + 1, "proof": proof},
    )
    passed = excesses(model, data.quadratic, _answer(state), data.tolerances, done >= STRICT_ROUNDS)["passed"]
    if not refined:
        passed = passed & ~((state.status == OPTIMAL) & _is_blurred(data, state))
    limited = (state.nit >= data.maxiter) | expired(settings.deadline)
    if is_relaxed:
        # A row such as x >= 0 is relaxed by a share of x, so an x that rests on it would shrink for ever.
        # One round multiplies it by about `loose` at most, and the root leaves room for the basis.
        has_shrunk = abs(state.x) < math.sqrt(data.tolerances.loose) * abs(first)
        goes_on = (state.relaxation > 0) & ~passed & ~limited
        state = state._replace(x=xp.where(has_shrunk & goes_on[:, None], 0.0, state.x))
    return state._replace(
        status=xp.where(passed, state.status, xp.where(limited, LIMIT, 0 * nit + NUMERICAL)),
        relaxation=_relaxation(model, data.tolerances, state) if refined else state.relaxation,
    )


def _relaxation(model: Model, tolerances: Tolerances, state: State) -> Array:
    """No more than it takes: at an equality that only the limits can meet, the multipliers are huge."""
    xp, share = namespace(state.x), state.relaxation
    needed_now, most = needed_share(model, state.x, _answer(state).duals, tolerances), RELAXATIONS[-1]
    least = RELAXATION_MARGIN * xp.maximum(needed_now, share)
    least = xp.where(least < most, xp.where(least > tolerances.eps, least, tolerances.eps), most)
    share = xp.where((share == 0) & (state.stalls >= RELAXED_FROM), RELAXATIONS[0], share)
    return xp.where(state.status == INFEASIBLE, least, share)


def _held(data: Data, state: State) -> State:
    return state._replace(x=onto_working_set(data, state, state.x, held_values(data, state)))


def _is_blurred(data: Data, state: State) -> Array:
    terms = abs(data.model.c) + gradient_at(data.quadratic, state.x)[1]
    return is_blurred(data.model._replace(c=terms), state.x, multipliers(state, state.prices))


def _sharpened(data: Data, state: State) -> State:
    xp, found = namespace(state.x), accurate_shortfalls(data.model.A, held_values(data, state), state.x)
    shortfalls = xp.where(xp.isfinite(found), found, 0.0)
    return state._replace(x=state.x + vecmat(by_slot(state, shortfalls), state.factor.rows))


def _answer(state: State) -> Answer:
    xp = namespace(state.x)
    duals = multipliers(state, xp.where(state.signs * state.prices < 0, 0.0, state.prices))
    unmet = one_hot(xp.where(state.status == INFEASIBLE, state.entering, -1), duals.shape[1])
    duals = xp.where(unmet, state.entering_side[:, None], duals)
    return Answer(state.status, state.x, duals, state.ray, state.nit, state.counts)
