"""Primal-dual non-negative least squares: Algorithm 1 of the thesis "Anti-Cycling Methods for Linear
Programming", with the phase 1 of its section 3.1.3.

It keeps a feasible point of the dual of the standard form, and fits b by the columns whose dual constraints
are active. The residual of that fit is a direction of strict ascent, so the method cannot cycle; where it
vanishes, the fit is optimal. Choose it for wide, degenerate problems in standard form with c >= 0, which
need no phase 1: its factor has only as many rows as they have.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._arrays.ops import (
    Array,
    dot,
    full,
    integers,
    matvec,
    namespace,
    needed,
    norm,
    one_hot,
    pick,
    select,
    tally,
    vecmat,
)
from ..._data.model import Answer, Model, Settings, Start
from ..._data.options import Option
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ..box import active_set as nnls
from . import standard_form as standard
from .polish import polish
from .rounds import run_in_rounds
from .standard_answer import Basis, exact_answer, exact_ray
from .standard_form import StandardForm, elements

__all__ = ["OPTIONS", "elements", "solve"]

OPTIONS: dict[str, Option] = {}

# `run_in_rounds` limits the passes, so the fits need no limit of their own.
_NO_LIMIT = 2**31 - 1


class State(NamedTuple):
    """For a standard form of N columns and M rows."""

    status: Array  # (B,)
    nit: Array  # (B,) steps of y
    y: Array  # (B, M) feasible for the dual
    z: Array  # (B, N) its slacks c - A' y, exactly zero in the active set
    fit: nnls.State  # of b by the active columns; it carries over from each step to the next


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    original, model = model, standard.without_far_bounds(model)
    xp, tolerances = namespace(model.c), settings.tolerances
    form = standard.standard_form(model, settings.options["max_memory"])
    system = nnls.system_of(form.A, form.b, tolerances, _NO_LIMIT)
    wanted = standard.columns_at(model, form, start) > 0 if start else None
    state = _begin(system, form.c, wanted)

    def iterate(step: Callable[[nnls.System, State], State], system: nnls.System, state: State) -> State:
        def observe(system: nnls.System, state: State) -> None:
            if settings.watch:
                x = standard.point_of(model, form, state.fit.x[:, : form.c.shape[1]])
                settings.watch(x, state.nit, integers(x, 1 if step is _phase1_step else 2))

        system, shape = system._replace(maxiter=settings.maxiter), system.columns.shape[1:]
        watcher = observe if settings.watch else None
        return run_in_rounds(
            step, _refactored, system, state, shape, settings.maxiter, settings.deadline, watcher
        )

    first, ray, has_ray = state, 0.0 * model.c, state.nit != 0
    if bool(xp.any(state.z < 0)):
        first = iterate(_phase1_step, *_phase1_problem(form, state, settings))
        # If theta stays negative, phase 1's fit is a ray. A fit with no cost then seeks a feasible point.
        has_ray = (first.status == OPTIMAL) & (first.z[:, -1] > 0)
        basis = _basis(first.fit)
        basis = basis._replace(slot=basis.slot[:, :-1], basic=basis.basic[:, :-1])
        ray = exact_ray(model, form, basis, select(has_ray, first.fit.x[:, :-1], 0.0), tolerances)
        state = state._replace(
            status=xp.where(first.status == OPTIMAL, RUNNING, first.status),
            nit=first.nit,
            y=select(has_ray, 0.0, first.y[:, :-1]),
            z=select(has_ray, 0.0, first.z[:, :-1]),
        )
    fit = state.fit if wanted is None else nnls.start(system, passive=wanted & (state.z == 0))
    state = iterate(_step, system, state._replace(fit=fit))

    status = xp.where((state.status == OPTIMAL) & has_ray, UNBOUNDED, state.status)
    y = select(status == INFEASIBLE, state.fit.residual, state.y)
    answer = exact_answer(model, form, _basis(state.fit), status, state.fit.x, y, tolerances)
    changes, drops = first.fit.nit + state.fit.nit, first.fit.drops + state.fit.drops
    counts = {"phase1": first.nit, "nnls_adds": changes - drops, "nnls_drops": drops}
    answer = answer._replace(ray=ray, nit=state.nit, counts=counts)
    return polish(original, settings, answer, standard.sides_of(form, state.fit.passive))


def _begin(system: nnls.System, c: Array, wanted: Array | None) -> State:
    """At y = 0, or at the least y that makes the `wanted` columns active. Phase 1 mends a negative z."""
    fit = nnls.start(system, passive=wanted)
    y = vecmat(nnls.by_slot(fit, c), fit.factor.rows)
    z = c - matvec(system.columns, y)
    z = namespace(z).where(abs(z) <= _tie(system, y), 0.0, z)
    return State(integers(c, RUNNING), integers(c, 0), y, z, fit)


def _phase1_problem(form: StandardForm, state: State, settings: Settings) -> tuple[nnls.System, State]:
    """Maximise theta subject to A' y + theta <= c and theta <= 0."""
    xp, (shared, rows, columns) = namespace(form.A), form.A.shape
    A = xp.concat([form.A, full(form.A, (shared, rows, 1), 0.0)], axis=2)
    A = xp.concat([A, full(A, (shared, 1, columns + 1), 1.0)], axis=1)
    z = xp.concat([state.z, 0.0 * state.z[:, :1]], axis=1)
    theta = xp.min(z, axis=1, keepdims=True)
    b = xp.concat([0.0 * form.b, xp.ones_like(theta)], axis=1)
    system = nnls.system_of(A, b, settings.tolerances, _NO_LIMIT)
    status = xp.where(theta[:, 0] < 0, state.status, OPTIMAL)
    y = xp.concat([state.y, theta], axis=1)
    return system, State(status, state.nit, y, z - theta, nnls.start(system))


def _phase1_step(system: nnls.System, state: State) -> State:
    xp, state = namespace(state.y), _step(system, state)
    # Theta is bounded, so only rounding lets it rise for ever.
    status = xp.where(state.status == INFEASIBLE, NUMERICAL, state.status)
    return state._replace(status=xp.where((status == RUNNING) & (state.z[:, -1] == 0), OPTIMAL, status))


def _step(system: nnls.System, state: State) -> State:
    """One pass of the fit (lines 3 and 4), and a step of y where that ends it; `maxiter` counts those."""
    running = state.status == RUNNING
    fit = state.fit._replace(status=state.status)
    fit = nnls.step(system._replace(allowed=state.z == 0, maxiter=_NO_LIMIT), fit)
    fitted = running & fit.quiet
    state = state._replace(fit=fit)
    return _ascend(system, state, fitted) if needed(fitted) else state


def _ascend(system: nnls.System, state: State, fitted: Array) -> State:
    """Lines 5 to 15: along the residual, until another dual constraint becomes active."""
    xp, fit, tolerances = namespace(state.y), state.fit, system.tolerances
    length, size = norm(fit.residual), norm(system.b)
    rounding = tolerances.noise * (size + dot(fit.x, system.sizes))
    rates = xp.where(state.z > 0, fit.correlation, 0.0)
    # Any rate limits the step, but only one beyond rounding shows that there is a limit.
    rate_error = xp.minimum(tolerances.pivot * length + rounding, tolerances.dependent * length)
    limited = xp.any(rates > rate_error[:, None] * system.sizes, axis=1)
    ratio = xp.where(rates > 0, state.z / rates, math.inf)
    blocker = xp.argmin(ratio, axis=1)
    step = pick(ratio, blocker)

    status = xp.where(fitted & (state.nit >= system.maxiter), LIMIT, state.status)
    status = xp.where(fitted & ~limited, INFEASIBLE, status)
    status = xp.where(fitted & (length <= tolerances.tie * size + rounding), OPTIMAL, status)
    moving = fitted & (status == RUNNING)
    step = xp.where(moving, step, 0.0)[:, None]
    y, z = state.y + step * fit.residual, state.z - step * fit.correlation
    # The fit's columns are orthogonal to its residual, so they stay active and start the next fit.
    active = (z <= _tie(system, y)) | fit.passive | one_hot(blocker, z.shape[1])
    z = xp.where(moving[:, None] & active, 0.0, z)
    return State(status, tally(state.nit, moving), y, z, nnls.resume(fit, moving))


def _tie(system: nnls.System, y: Array) -> Array:
    return (system.tolerances.tie * norm(y))[:, None] * system.sizes


def _refactored(system: nnls.System, state: State) -> State:
    return state._replace(fit=nnls.rebuild(system, state.fit))


def _basis(fit: nnls.State) -> Basis:
    return Basis(fit.factor, fit.member, fit.slot, fit.passive)
