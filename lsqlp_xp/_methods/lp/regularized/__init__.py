"""The primal-dual active-set method for regularised LP: Algorithms 7 to 9 of the thesis "Anti-Cycling
Methods for Linear Programming", which calls it PDLP.

It solves (5.1): minimise c @ x + mu / 2 * y @ y subject to A @ x + mu * y = b and x >= 0. Every iteration
improves that objective or its dual's, and for a small enough mu the last basis is optimal for the LP too.
Choose it for wide, degenerate problems in standard form: its factor has only as many rows as they have.
"""

from functools import partial

from ...._arrays.ops import Array, full, largest, namespace, select
from ...._data.model import Answer, Model, Settings, Start
from ...._data.options import choice, flag, positive
from ...._data.status import APPROXIMATE, INFEASIBLE, OPTIMAL, UNBOUNDED
from ...._numerics import lockstep
from .. import standard_form as standard
from ..polish import polish
from ..standard_answer import exact_answer, exact_ray
from ..standard_form import StandardForm, elements
from .iteration import iterate
from .state import Data, State, begin, data_for, fit, restart

__all__ = ["OPTIONS", "elements", "solve"]

OPTIONS = {"mu": positive(None), "order": choice("primal-first", "dual-first"), "polish": flag(True)}

_THESIS_MU = 1e-8


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    xp, options = namespace(model.c), settings.options
    original, model = model, standard.without_far_bounds(model) if options["polish"] else model
    form = standard.standard_form(model, options["max_memory"])
    data = data_for(form, _mu(form, options["mu"]), settings)
    no_columns = full(form.c, form.c.shape, False, xp.bool)
    wanted = standard.columns_at(model, form, start) > 0 if start else no_columns
    state = begin(data, wanted, options["order"] == "primal-first", settings.deadline)

    def observe(data: Data, state: State) -> None:
        if settings.watch:
            phase = 2 - xp.astype(xp.any(state.x < 0, axis=1), state.nit.dtype)
            settings.watch(standard.point_of(model, form, state.x), state.nit, phase)

    state = iterate(data, state, settings.deadline, observe if settings.watch else None)
    has_ray = state.status == UNBOUNDED
    ray = exact_ray(model, form, state.basis, state.direction, settings.tolerances)
    state = lockstep.revise(has_ray, partial(_seek_feasible_point, deadline=settings.deadline), data, state)

    # (5.1) is always feasible: an infeasible LP shows as a part of b that the basis does not reach.
    _, missed = fit(data, state.basis, form.b)
    solved = state.status == OPTIMAL
    status = xp.where(solved & has_ray, UNBOUNDED, state.status)
    status = xp.where(solved & (largest(missed) > 0), INFEASIBLE, status)
    y = select(status == INFEASIBLE, missed, state.y)
    answer = exact_answer(model, form, state.basis, status, state.x, y, settings.tolerances)
    answer = answer._replace(ray=ray, nit=state.nit, counts=state.counts._asdict())
    if options["polish"]:
        return polish(original, settings, answer, standard.sides_of(form, state.basis.basic))
    x, duals = standard.point_of(model, form, state.x), standard.duals_of(model, state.y)
    own = answer._replace(status=0 * status + APPROXIMATE, x=x, duals=duals)
    return lockstep.choose(solved & ~has_ray, own, answer)


def _mu(form: StandardForm, given: float | None) -> Array:
    """By default the thesis's value, or less where b is so small that mu * y would rival it."""
    size = largest(form.b)
    if given is not None:
        return full(size, size.shape, float(given))
    return _THESIS_MU * namespace(size).where((size > 0) & (size < 1), size, 1.0)


def _seek_feasible_point(data: Data, state: State, deadline: float | None) -> State:
    """A ray means unbounded or infeasible. The same method with no cost tells which."""
    data = data._replace(c=0.0 * data.c)
    return iterate(data, restart(data, state), deadline)
