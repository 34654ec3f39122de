"""Krogh, "An Algorithm for Linear Programming": an active-set method by elimination from the right.

A constraint that ends a move takes the place of a variable. Several variables move at once, so the point
need not be a vertex, and inequalities need no slacks.
"""

from functools import partial

from ...._arrays.limits import expired
from ...._arrays.ops import namespace, positions
from ...._data.model import Answer, Model, Settings, Start
from ...._data.options import flag
from ...._data.status import LIMIT, NUMERICAL, OPTIMAL, RUNNING
from ...._numerics import lockstep
from ...._numerics.lp_certificate import holds
from ..dax.attempts import MAX_REBUILDS, cold_start, pass_budget
from ..dax.state import DRIFTED, sizes_of
from ..polish import polish
from .iteration import step
from .refine import refined_answer
from .start import begin, rebuild
from .state import Data, State, in_phase1
from .vertex import to_vertex

OPTIONS = {"vertex": flag(False)}


def elements(n: int, m: int) -> int:
    return 4 * n * n + 3 * m * n + 30 * (n + m)


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    """Iterate until the answer passes the check: plain passes, then refined ones, then `polish`."""
    xp, tolerances = namespace(model.c), settings.tolerances
    index = xp.astype(positions(model.c, model.n + model.m), model.c.dtype)
    preference = (1.0 - tolerances.preference * index)[None, :]
    equality = model.lower == model.upper
    data = Data(model, sizes_of(model.A), equality, preference, tolerances, settings.maxiter)

    state = begin(data, start or cold_start(model), settings.deadline)
    state = _iterate(data, state, settings, refined=False)
    answer = refined_answer(data, state)
    answer = answer._replace(counts={**answer.counts, "polish": 0 * answer.nit})
    unproved = (answer.status != LIMIT) & ~holds(model, answer, tolerances)
    retry = partial(_retry_refined, settings._replace(watch=None))
    return lockstep.revise(unproved, retry, (data, state), answer)


def _retry_refined(settings: Settings, first: tuple[Data, State], _: Answer) -> Answer:
    """Go on from a fresh T, with every row examined again."""
    data, state = first
    state = _iterate(data, _reopened(data, state, settings.deadline), settings, refined=True)
    return polish(data.model, settings, refined_answer(data, state), state.sides)


def _reopened(data: Data, state: State, deadline: float | None) -> State:
    state = rebuild(data, state, deadline)
    return state._replace(status=0 * state.status + RUNNING, ignored=state.ignored & False)


def _iterate(data: Data, state: State, settings: Settings, refined: bool) -> State:
    """Passes until each problem has a claim, is at a limit that the user set, or is in trouble."""
    xp, model, watch, deadline = namespace(state.x), data.model, settings.watch, settings.deadline

    def observe(data: Data, state: State) -> None:
        if watch:
            watch(state.x, state.nit, 2 - xp.astype(in_phase1(state), state.nit.dtype))

    # A major iteration has at most one pass for each variable.
    budget = pass_budget(model.n, model.m, False) if refined else (data.maxiter + 1) * model.n + 1
    one_pass = partial(step, refined=refined)
    refresh = partial(_reopened if refined else rebuild, deadline=deadline)
    for _ in range(MAX_REBUILDS):
        state = lockstep.run(one_pass, data, state, budget, deadline, observe if watch else None)
        if settings.options["vertex"]:
            state = lockstep.revise(state.status == OPTIMAL, partial(to_vertex, deadline), data, state)
        drifted = state.status == DRIFTED
        if not bool(xp.any(drifted)):
            break
        state = lockstep.revise(drifted, refresh, data, state)
    unfinished = (state.status < 0) | (state.status == LIMIT)
    late = expired(deadline)
    status = xp.where(unfinished, NUMERICAL, state.status)
    return state._replace(status=xp.where(unfinished & ((state.nit >= data.maxiter) | late), LIMIT, status))
