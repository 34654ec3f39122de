"""Übi's algorithm VR for linear programs (An Approximate Solution to Linear and Quadratic ..., section 3).

It solves system (6), the constraints and epsilon (c @ x - z0) = 0, in least squares, where z0 lies beyond the
optimum. The answer misses the constraints by about epsilon ** 2 times the gap between z0 and the optimum.
"""

import math
from functools import partial

from ..._arrays.ops import Array, divide, dot, largest, namespace, norm, select, tally
from ..._data.model import Answer, Model, Settings, Start
from ..._data.options import flag, number, positive
from ..._data.status import APPROXIMATE, INFEASIBLE, LIMIT, UNBOUNDED
from ..._numerics import lockstep
from ..._numerics.lp_certificate import holds
from ..box import active_set
from . import weighted
from .polish import polish

OPTIONS = {
    "epsilon": positive(None),
    "z0": number(None, math.isfinite, "a finite number"),
    "polish": flag(True),
}

# A z0 that the objective reaches is moved this many times further, at most so often.
_GROWTH, _MAX_MOVES = 1e3, 3


def elements(n: int, m: int) -> int:
    return weighted.elements(n, m, 1) + 3 * n * n


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    xp, n, m, options = namespace(model.c), model.n, model.m, settings.options
    # The multipliers appear times epsilon ** 2, which must stay well above rounding.
    epsilon = float(options["epsilon"] or settings.tolerances.eps**0.38)
    state, reached, solves = _solve_weighted(model, settings, start, epsilon)
    violation, shortfall = state.residual[:, :m], state.residual[:, m]
    duals = (
        xp.concat([-state.correlation[:, :n], violation], axis=1) * divide(-1 / epsilon, shortfall)[:, None]
    )
    answer = Answer(
        status=xp.where(state.status == LIMIT, state.status, APPROXIMATE),
        x=state.x[:, :n],
        duals=select(reached, 0.0, xp.where(state.passive, 0.0, duals)),
        ray=0 * model.c,
        nit=state.nit,
        counts={"drops": state.drops, "solves": solves, "proof": 0 * solves},
    )
    # Step 19. With a feasible point, the violation is epsilon times the multipliers times the shortfall.
    inconclusive = (reached | (norm(violation) > math.sqrt(epsilon) * abs(shortfall))) & (
        state.status != LIMIT
    )
    answer = lockstep.revise(inconclusive, partial(_classify, settings), model, answer)
    return polish(model, settings, answer, weighted.sides_of(model, state)) if options["polish"] else answer


def _solve_weighted(
    model: Model, settings: Settings, start: Start | None, epsilon: float
) -> tuple[active_set.State, Array, Array]:
    """The last solution of (6), whether its objective reached z0, and how often (6) was solved."""
    xp, n, m, given = namespace(model.c), model.n, model.m, settings.options["z0"]
    cost = xp.sum(abs(model.c), axis=1)
    cost = xp.where(cost > 0, cost, 1.0)
    gap = 10 * cost * weighted.extent(model)
    z0 = -gap if given is None else (float(given) - model.offset) / model.cost_unit
    system = weighted.system_of(model, epsilon * model.c[:, None, :], epsilon * z0[:, None], settings)
    observe = weighted.observer(settings, lambda state: state.x[:, :n])

    def solve_for(state: active_set.State, z0: Array) -> tuple[active_set.State, Array]:
        b = xp.concat([system.b[:, :m], epsilon * z0[:, None]], axis=1)
        state = active_set.solve(system._replace(b=b), state, settings.deadline, observe)
        terms = abs(z0) + dot(abs(model.c), abs(state.x[:, :n]))
        reached = abs(state.residual[:, m]) <= settings.tolerances.dependent * epsilon * terms
        # A z0 that every feasible point betters makes the objective worse.
        return state, (reached | (state.residual[:, m] > 0)) & (state.status != LIMIT)

    state, reached = solve_for(weighted.begin(model, system, start), z0)
    solves = 0 * state.nit + 1
    if given is not None and not settings.options["polish"]:
        return state, reached, solves
    for _ in range(_MAX_MOVES):
        if not bool(xp.any(reached)):
            break
        z0 = xp.where(reached, xp.minimum(z0, dot(model.c, state.x[:, :n])) - gap * _GROWTH, z0)
        gap, solves = xp.where(reached, gap * _GROWTH, gap), tally(solves, reached)
        state, reached = solve_for(active_set.resume(state, reached), z0)

    # The nearer z0 is to the optimum, the smaller the error.
    x = state.x[:, :n]
    nearer = dot(model.c, x) - cost * largest(state.x)
    improves = ~reached & (state.status != LIMIT) & (nearer > z0) & (largest(state.x) > 0)
    state, reached = solve_for(active_set.resume(state, improves), xp.where(improves, nearer, z0))
    return state, reached, tally(solves, improves)


def _classify(settings: Settings, model: Model, answer: Answer) -> Answer:
    """Infeasible or unbounded, where the exact systems prove it."""
    xp = namespace(answer.x)
    point = weighted.feasibility(model, settings)
    direction = weighted.descent(weighted.cone_of(model), settings)
    status = xp.where(point.status == INFEASIBLE, point.status, UNBOUNDED)
    claim = answer._replace(status=status, x=point.x, duals=point.duals, ray=direction.ray)
    answer = lockstep.choose(holds(model, claim, settings.tolerances), claim, answer)
    return answer._replace(counts=answer.counts | {"proof": point.nit + direction.nit})
