"""Übi's system (2): the constraints and the lightly weighted objective as one bounded least-squares problem.

Its n + m variables are x and the rows' values s, each between its own bounds, and its first m equations are
A x - s = 0. For the paper's form, A x = b and x >= 0, s is fixed at b and this is exactly (2).
"""

from collections.abc import Callable

from ..._arrays.ops import Array, device_of, full, integers, largest, namespace, select
from ..._data.model import Answer, Model, Settings, Start, values_at
from ..._data.status import INFEASIBLE, LIMIT, OPTIMAL, UNBOUNDED
from ..._numerics import bounds as box
from ..._numerics.fit_certificate import without_traces
from ..box import active_set

VR = active_set.Rules("gain", leap=True)


def elements(n: int, m: int, p: int) -> int:
    """About how many numbers are held for one problem whose objective has p rows."""
    return 3 * (m + p) ** 2 + 4 * (m + p) * (n + m) + 40 * (n + m + p)


def system_of(model: Model, rows: Array, targets: Array, settings: Settings) -> active_set.System:
    """`rows` (B or 1, p, n) and `targets` (B, p) are the objective's, already weighted."""
    xp, m, p = namespace(rows), model.m, rows.shape[1]
    matrix = stacked(model.A, rows)
    slacks = -xp.eye(m + p, m, dtype=rows.dtype, device=device_of(rows))
    matrix = xp.concat([matrix, xp.broadcast_to(slacks, (matrix.shape[0], m + p, m))], axis=2)
    b = xp.concat([full(targets, (targets.shape[0], m), 0.0), targets], axis=1)
    return active_set.system_of(
        matrix, b, settings.tolerances, settings.maxiter, lower=model.lower, upper=model.upper, rules=VR
    )


def stacked(top: Array, bottom: Array) -> Array:
    """Two matrices (B or 1, ., n), one above the other; shared if both are."""
    xp, batch = namespace(top), max(top.shape[0], bottom.shape[0])
    return xp.concat([xp.broadcast_to(part, (batch, *part.shape[1:])) for part in (top, bottom)], axis=1)


def begin(model: Model, system: active_set.System, start: Start | None = None) -> active_set.State:
    """By default as in the paper, with every variable and slack at its bound, if it has just one."""
    xp = namespace(model.c)
    if start is None:
        has_lower, has_upper = xp.isfinite(model.lower), xp.isfinite(model.upper)
        values = xp.where(has_lower == has_upper, 0.0, xp.where(has_lower, model.lower, model.upper))
        return active_set.start(system)._replace(x=box.clip(values, model.lower, model.upper))
    bound = xp.where(start.sides > 0, model.lower, model.upper)
    held = (start.sides != 0) & xp.isfinite(bound)
    return active_set.start(system, xp.where(held, bound, values_at(model.A, start.x)))


def sides_of(model: Model, state: active_set.State) -> Array:
    """The active set, as in `Start`."""
    xp, dtype = namespace(state.x), state.x.dtype
    sides = xp.where(state.x == model.lower, 1.0, -xp.astype(state.x == model.upper, dtype))
    return xp.where(state.passive, 0.0, sides)


def extent(model: Model) -> Array:
    """(B,): a guess at the size of x, which is the largest finite bound, or 1."""
    xp = namespace(model.c)
    bounds = xp.concat([model.lower, model.upper], axis=1)
    size = largest(xp.where(xp.isfinite(bounds), bounds, 0.0))
    return xp.where(size > 0, size, 1.0)


def observer(
    settings: Settings, point: Callable[[active_set.State], Array]
) -> Callable[[active_set.System, active_set.State], None] | None:
    """Reports `point(state)` to the user's callback. Übi's methods have no phase 1."""
    watch = settings.watch
    if watch is None:
        return None
    return lambda _, state: watch(point(state), state.nit, 0 * state.nit + 2)


def feasibility(model: Model, settings: Settings) -> Answer:
    """Übi's VRA, the system without an objective: a feasible point as OPTIMAL, or INFEASIBLE. Unchecked."""
    xp, n, tolerances = namespace(model.c), model.n, settings.tolerances
    batch = model.c.shape[0]
    system = system_of(model, full(model.c, (1, 1, n), 0.0), full(model.c, (batch, 1), 0.0), settings)
    state = active_set.solve(system, begin(model, system), settings.deadline)
    misses = state.residual[:, : model.m]
    infeasible = largest(misses) > tolerances.exact * largest(state.x)
    farkas = xp.concat([0 * model.c, without_traces(misses, tolerances.tie)], axis=1)
    x = without_traces(state.x, tolerances.noise)
    return Answer(
        status=xp.where(state.status == LIMIT, state.status, xp.where(infeasible, INFEASIBLE, 0 * state.nit)),
        x=box.clip(x, model.lower, model.upper)[:, :n],
        duals=select(infeasible, farkas, 0.0),
        ray=0 * model.c,
        nit=state.nit,
        counts={},
    )


def cone_of(model: Model) -> Model:
    """The model whose feasible points are the directions in which `model`'s go on for ever."""
    xp = namespace(model.c)
    return model._replace(
        lower=xp.where(xp.isfinite(model.lower), 0.0, model.lower),
        upper=xp.where(xp.isfinite(model.upper), 0.0, model.upper),
    )


def descent(cone: Model, settings: Settings) -> Answer:
    """Seek a direction of the cone with c @ d = -1: UNBOUNDED with that ray, or OPTIMAL at 0. Unchecked."""
    xp, n, m, tolerances = namespace(cone.c), cone.n, cone.m, settings.tolerances
    system = system_of(cone, cone.c[:, None, :], full(cone.c, (cone.c.shape[0], 1), -1.0), settings)
    state = active_set.solve(system, active_set.start(system), settings.deadline)
    found = largest(state.residual) <= tolerances.exact * (1.0 + largest(state.x))
    # Otherwise the residual, divided by its last entry, holds the multipliers that bound the objective.
    duals = xp.concat([-state.correlation[:, :n], state.residual[:, :m]], axis=1)
    duals = without_traces(duals, tolerances.tie, largest(state.residual)) / -state.residual[:, m:]
    status = xp.where(found, UNBOUNDED, integers(cone.c, OPTIMAL))
    return Answer(
        status=xp.where(state.status == LIMIT, state.status, status),
        x=0 * cone.c,
        duals=select(found, 0.0, duals),
        ray=without_traces(state.x, tolerances.tie)[:, :n],
        nit=state.nit,
        counts={},
    )


def with_null_space(model: Model, matrix: Array) -> Model:
    """The model with the further rows matrix @ x = 0."""
    xp, extra = namespace(matrix), matrix.shape[1]
    zeros = full(matrix, (model.c.shape[0], extra), 0.0)
    return model._replace(
        A=stacked(model.A, matrix),
        lower=xp.concat([model.lower, zeros], axis=1),
        upper=xp.concat([model.upper, zeros], axis=1),
        units=xp.concat([model.units, full(matrix, (model.units.shape[0], extra), 1.0)], axis=1),
    )
