"""The phase 1 of the thesis's section 4.1.4: minimise one artificial variable that mends every row."""

import math
from typing import cast

from ...._arrays.ops import Array, divide, full, largest, namespace, select
from ...._data.model import Answer, Model, Settings, Start, values_at
from ...._data.status import INFEASIBLE, OPTIMAL
from ...._numerics import lockstep
from ...._numerics.lp_certificate import holds
from .attempts import cold_start
from .ladder import solve_by
from .start import begin
from .state import Data, Rules, sizes_of


def solve_in_two_phases(rules: Rules, model: Model, settings: Settings, start: Start | None) -> Answer:
    xp, n, watch = namespace(model.c), model.n, settings.watch
    sizes, start = sizes_of(model.A), start or cold_start(model)
    on_equalities = begin(Data(model, sizes, sizes, settings.tolerances, 0, rules), start, settings.deadline)
    # Bounds are not stored as rows, so theta cannot mend them.
    x = xp.minimum(xp.maximum(on_equalities.x, model.lower[:, :n]), model.upper[:, :n])
    tie = settings.tolerances.tie * on_equalities.reach[:, None] * sizes
    sought = xp.any(on_equalities.violated != 0, axis=1)
    if not bool(xp.any(sought)):
        return solve_by(rules, model, settings, start)

    def watch_first(x: Array, nit: Array, phase: Array) -> None:
        if watch:
            watch(x[:, :n], nit, xp.ones_like(phase))

    relaxed, feasible_start = _with_theta(model, x, tie)
    first = solve_by(rules, relaxed, settings._replace(watch=watch and watch_first), feasible_start)
    x = xp.where(xp.isfinite(first.x[:, :n]), first.x[:, :n], x)
    # Where theta stays positive, the rows' multipliers prove that no point is feasible.
    refusal = first._replace(
        status=xp.where(first.status == OPTIMAL, INFEASIBLE, first.status),
        x=x,
        duals=xp.concat([first.duals[:, :n], first.duals[:, n + 1 :]], axis=1),
        ray=x,
    )
    infeasible = holds(model, refusal, settings.tolerances)

    def watch_second(x: Array, nit: Array, phase: Array) -> None:
        if watch:
            watch(x, first.nit + nit, phase)

    values = values_at(model.A, x)
    sides = xp.where(values <= model.lower + tie, 1.0, -xp.astype(values >= model.upper - tie, x.dtype))
    # The infeasible problems go through as empty ones. The iteration takes a limit for each problem too.
    remaining = model._replace(
        c=select(infeasible, 0.0, model.c),
        lower=select(infeasible, -math.inf, model.lower),
        upper=select(infeasible, math.inf, model.upper),
    )
    left = cast(int, settings.maxiter - first.nit)
    settings = settings._replace(maxiter=left, watch=watch and watch_second)
    second = solve_by(rules, remaining, settings, lockstep.choose(sought, Start(x, sides), start))
    counts = {name: count + second.counts[name] for name, count in first.counts.items()}
    counts["phase1"] = first.nit + second.counts["phase1"]
    return lockstep.choose(infeasible, refusal, second)._replace(nit=first.nit + second.nit, counts=counts)


def _with_theta(model: Model, x: Array, tie: Array) -> tuple[Model, Start]:
    """The phase 1 problem, with theta as its last variable, and a feasible start at `x`.

    A row with one side gets theta in full, as in the thesis. A row with two gets just what it lacks at `x`.
    """
    xp, n, m = namespace(x), model.n, model.m
    values = values_at(model.A, x)
    lacking = xp.where(values < model.lower - tie, model.lower - values, 0.0)
    lacking = xp.where(values > model.upper + tie, model.upper - values, lacking)[:, n:]
    theta = largest(lacking)[:, None]
    one_sided = xp.astype(xp.isfinite(model.lower), x.dtype) - xp.astype(xp.isfinite(model.upper), x.dtype)
    column = xp.where(one_sided[:, n:] != 0, one_sided[:, n:], divide(lacking, theta))

    def inserted(by_constraint: Array, value: float) -> Array:
        entry = full(x, (by_constraint.shape[0], 1), value)
        return xp.concat([by_constraint[:, :n], entry, by_constraint[:, n:]], axis=1)

    relaxed = model._replace(
        c=inserted(0.0 * x, 1.0),
        A=xp.concat([xp.broadcast_to(model.A, (x.shape[0], m, n)), column[:, :, None]], axis=2),
        lower=inserted(model.lower, 0.0),
        upper=inserted(model.upper, math.inf),
        units=inserted(model.units, 1.0),
    )
    sides = xp.where(theta == 0, inserted(0.0 * values, 1.0), 0.0)
    return relaxed, Start(xp.concat([x, theta], axis=1), sides)
