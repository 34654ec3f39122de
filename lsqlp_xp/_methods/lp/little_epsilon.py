"""The little-epsilon method (Übi and Übi, Solving Linear Programming Problems via Weighted Least-Squares).

In the paper's terms: maximise z = c @ x subject to A x = b and x >= 0. With u = x / z and t = 1 / z, that is
to minimise t subject to c @ u = 1 and A u = t b, which the NNLS problem (5) does through a last row,
epsilon t = 0. It needs a positive maximum; adding constraints to the objective arranges that (Remark 3.1).
"""

import math
from functools import partial
from typing import NamedTuple

from ..._arrays.ops import Array, divide, dot, full, largest, namespace, norm, select, sign, vecmat
from ..._data.model import Answer, Model, Settings, Start
from ..._data.options import flag, number
from ..._data.status import APPROXIMATE, INFEASIBLE, LIMIT, NUMERICAL, UNBOUNDED
from ..._numerics import lockstep
from ..._numerics.fit_certificate import without_traces
from ..._numerics.lp_certificate import holds
from ..._numerics.scaling import reciprocal_power_of_two
from ..box import active_set
from . import standard_form as standard
from .polish import polish
from .weighted import observer, stacked

OPTIONS = {
    "epsilon": number(None, lambda value: 0 <= value < math.inf, "a number, 0 or more"),
    "polish": flag(True),
}

_LS1 = active_set.Rules("angle", leap=True)


class _Data(NamedTuple):
    model: Model
    form: standard.StandardForm
    b: Array  # (B, M) the form's, divided by `unit`
    unit: Array  # (B,) of the form's columns
    epsilon: float


class _Found(NamedTuple):
    """A solution of (5)."""

    status: Array  # (B,)
    nit: Array  # (B,)
    drops: Array  # (B,)
    u: Array  # (B, N)
    t: Array  # (B,)
    basic: Array  # (B, N) bool
    y: Array  # (B, M) the multipliers of the standard form
    satisfies: Array  # (B,) bool: t > 0, and A u / t = b as nearly as epsilon allows
    is_ray: Array  # (B,) bool: t = 0, and u satisfies every equation
    shifts: Array  # (B,) 1 if the objective was shifted


def elements(n: int, m: int) -> int:
    return standard.elements(n, m + 1)


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    options = settings.options
    form = standard.standard_form(model, options["max_memory"])
    # Remark 3.1 also warns of a very large maximum, which makes t very small.
    unit = 1 / reciprocal_power_of_two(largest(form.b) if options["scale"] else 0 * form.b[:, 0])
    epsilon = settings.tolerances.eps**0.35 if options["epsilon"] is None else float(options["epsilon"])
    data = _Data(model, form, form.b / unit[:, None], unit, epsilon)

    # Steps 1, 3 and 4, on the objective as given: a clearly positive maximum is enough for them.
    guess = None if start is None else standard.columns_at(model, form, start) > 0
    found = _solve_nnls(data, settings, 0 * data.b, guess, None)
    settings = settings._replace(watch=None)
    outcome = (_approximation(data, found), found)
    unsettled = ~found.satisfies & (found.status != LIMIT)
    answer, found = lockstep.revise(unsettled, partial(_remaining_steps, settings), data, outcome)
    if not options["polish"]:
        return answer
    return polish(model, settings, answer, standard.sides_of(form, found.basic))


def _solve_nnls(
    data: _Data, settings: Settings, shift: Array, guess: Array | None, spent: Array | None
) -> _Found:
    """Solve (5) for the objective plus `shift` (B, M) times the rows, having `spent` some iterations."""
    xp, form, b = namespace(data.b), data.form, data.b
    (batch, rows), columns = b.shape, form.c.shape[1]
    gain = vecmat(shift, form.A) - form.c
    on_u = stacked(stacked(gain[:, None, :], form.A), full(b, (1, 1, columns), 0.0))
    on_t = xp.concat([full(b, (batch, 1), 0.0), -b, full(b, (batch, 1), data.epsilon)], axis=1)
    target = xp.concat([full(b, (batch, 1), 1.0), full(b, (batch, rows + 1), 0.0)], axis=1)
    matrix = xp.concat([on_u, on_t[:, :, None]], axis=2)
    system = active_set.system_of(matrix, target, settings.tolerances, settings.maxiter, rules=_LS1)
    passive = None if guess is None else xp.concat([guess, full(guess, (batch, 1), True)], axis=1)
    state = active_set.start(system, passive=passive)
    state = state if spent is None else state._replace(nit=spent)
    observe = observer(settings, lambda state: _point(data, state.x[:, :-1], state.x[:, -1]))
    state = active_set.solve(system, state, settings.deadline, observe)

    u, t, residual = state.x[:, :-1], state.x[:, -1], state.residual
    rounding = settings.tolerances.noise * norm(state.x * system.sizes)
    t = xp.where(t * norm(b) > rounding, t, 0.0)
    violation = residual[:, 1:-1]
    # With a positive maximum the violations are (epsilon t) ** 2 times the multipliers.
    satisfies = (t > 0) & (norm(violation) <= data.epsilon * t + rounding)
    # The first residual is about (epsilon / z) ** 2. A maximum too near zero spoils the answer.
    satisfies &= residual[:, 0] <= 10 * data.epsilon + rounding
    is_ray = (t == 0) & (norm(residual) <= rounding)
    y = violation * divide(1.0, residual[:, :1]) + shift
    return _Found(
        state.status, state.nit, state.drops, u, t, state.passive[:, :-1], y, satisfies, is_ray, 0 * state.nit
    )


def _point(data: _Data, u: Array, t: Array) -> Array:
    return standard.point_of(data.model, data.form, u * divide(data.unit, t)[:, None])


def _approximation(data: _Data, found: _Found) -> Answer:
    xp = namespace(found.t)
    return Answer(
        status=xp.where(found.status == LIMIT, found.status, APPROXIMATE),
        x=_point(data, found.u, found.t),
        duals=standard.duals_of(data.model, found.y),
        ray=0 * data.model.c,
        nit=found.nit,
        counts={"drops": found.drops, "shifts": found.shifts, "proof": 0 * found.nit},
    )


def _remaining_steps(settings: Settings, data: _Data, first: tuple[Answer, _Found]) -> tuple[Answer, _Found]:
    """Where (5) gave no solution: the maximum is not positive, or there is none, or no feasible point."""
    xp, model, form, tolerances = namespace(data.b), data.model, data.form, settings.tolerances
    found = first[1]
    # Step 5.
    system = active_set.system_of(form.A, data.b, tolerances, settings.maxiter, rules=_LS1)
    nearest = active_set.solve(system, active_set.start(system), settings.deadline)
    infeasible = largest(nearest.residual) > tolerances.exact * (largest(data.b) + largest(nearest.x))

    # Step 2. A feasible point bounds the maximum from below, and each row adds |b| to it.
    value, total = -dot(form.c, nearest.x), xp.sum(abs(data.b), axis=1)
    shifting = ~infeasible & ~found.is_ray & (total > 0) & (value < 1)
    shift = sign(data.b) * divide(1.0 + abs(value) - value, total)[:, None]

    def again(inputs: tuple[_Data, Array], found: _Found) -> _Found:
        second = _solve_nnls(inputs[0], settings, inputs[1], None, found.nit)
        return second._replace(drops=found.drops + second.drops, shifts=found.shifts + 1)

    found = lockstep.revise(shifting, again, (data, shift), found)
    answer = _approximation(data, found)

    # Step 6, which for b = 0 is step 1: with t = 0, a u that satisfies every equation is a ray.
    point = without_traces(nearest.x, tolerances.noise) * data.unit[:, None]
    claim = answer._replace(
        status=xp.where(infeasible, INFEASIBLE, 0 * answer.status + UNBOUNDED),
        x=standard.point_of(model, form, point),
        duals=standard.farkas_of(model, without_traces(nearest.residual, tolerances.tie)),
        ray=standard.direction_of(model, form, without_traces(found.u, tolerances.tie)),
    )
    # With b = 0 and no ray, the maximum is at the origin. Otherwise t = 0 gives no point to return.
    no_point = (answer.status != LIMIT) & (infeasible | ((found.t == 0) & (total > 0)))
    answer = answer._replace(
        status=xp.where(no_point, NUMERICAL, answer.status), x=select(no_point, claim.x, answer.x)
    )
    answer = lockstep.choose(holds(model, claim, tolerances), claim, answer)
    return answer._replace(counts=answer.counts | {"proof": nearest.nit}), found
