"""Übi's algorithm VR for min |E x - f| ** 2 / 2 + g @ x under a model's constraints, and its exact finish.

The first round is the paper's: system (2) in least squares. Later rounds keep the matrix and its factor, and
solve for a correction with the constraints' targets shifted by the last residual. That is the method of
multipliers, and it removes the error that epsilon makes.

A linear term g gets one more row, as a linear program does in system (6). Each round puts that row's z0 a
fixed gap below g @ x, which makes the round a proximal step in this one direction.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .. import _batch
from .._certificate import holds, ray_excess
from .._leastsq import active_set, box
from .._leastsq.optimality import checked_optimum
from .._model import Answer, Model, Settings, bounds_cross
from .._ops import Array, divide, full, integers, largest, matvec, namespace, norm, select
from .._scaling import reciprocal_power_of_two, scale
from .._status import APPROXIMATE, INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from . import weighted
from .polish import polish

# The weights of each attempt, as powers of the spacing of floats: epsilon, and g's row beside E's. Smaller
# weights need fewer rounds, but hide smaller multipliers in rounding; no one pair suits every problem.
_ATTEMPTS = ((0.27, 0.13), (0.4, 0.13), (0.2, 0.3), (0.5, 0.05), (0.33, 0.33), (0.1, 0.45))
_MAX_ROUNDS = 10


class Objective(NamedTuple):
    E: Array  # (B or 1, p, n)
    f: Array  # (B, p)
    g: Array  # (B, n)
    given: tuple[
        Array, Array
    ]  # the user's matrix (B or 1, ., n), whose null space holds the rays, and vector
    # From `given`, x and the tolerances: the gradient and the error allowed in it, both (B, n).
    slope: Callable[..., tuple[Array, Array]]


class _Data(NamedTuple):
    model: Model  # scaled
    objective: Objective  # E and g in the scaled variables


def solve(model: Model, objective: Objective, settings: Settings) -> tuple[Model, Answer]:
    """The model that was solved, which may be scaled, and the answer to it. Every claim has been checked."""
    xp, crossed = namespace(model.c), bounds_cross(model)
    model = model._replace(lower=select(crossed, 0.0, model.lower), upper=select(crossed, 0.0, model.upper))
    data = _scaled(model, objective) if settings.options["scale"] else _Data(model, objective)
    count = integers(model.c, 0)
    counts = {"drops": count, "rounds": count, "proof": count, "polish": count}
    answer = Answer(count + NUMERICAL, model.c, 0 * xp.zeros_like(model.lower), model.c, count, counts)
    answer = _attempt(settings, 0, data, answer)
    answer = _batch.revise(answer.status >= NUMERICAL, partial(_settle, settings), data, answer)
    if settings.options["polish"]:
        # Only where a minimum is known to exist: far along a ray, any point would pass a relative check.
        for attempt in range(1, len(_ATTEMPTS)):
            answer = _batch.revise(
                answer.status == APPROXIMATE, partial(_attempt, settings, attempt), data, answer
            )
        answer = answer._replace(status=xp.where(answer.status == APPROXIMATE, NUMERICAL, answer.status))
    status = xp.where(crossed, INFEASIBLE, answer.status)
    return data.model, answer._replace(status=status, duals=select(crossed, 0.0, answer.duals))


def _scaled(model: Model, objective: Objective) -> _Data:
    """Balance the columns of A and E together, and then the rows of A."""
    width = model.n + model.m
    both = scale(_with_null_space(model, objective.E))
    scaled = both._replace(
        A=both.A[:, : model.m, :],
        lower=both.lower[:, :width],
        upper=both.upper[:, :width],
        units=both.units[:, :width],
    )
    columns = scaled.units[:, : model.n]
    return _Data(scaled, objective._replace(E=objective.E * columns[:, None, :], g=objective.g * columns))


def _with_null_space(model: Model, matrix: Array) -> Model:
    """The model with the further rows matrix @ x = 0."""
    xp, extra = namespace(matrix), matrix.shape[1]
    zeros = full(matrix, (model.c.shape[0], extra), 0.0)
    return model._replace(
        A=weighted.stacked(model.A, matrix),
        lower=xp.concat([model.lower, zeros], axis=1),
        upper=xp.concat([model.upper, zeros], axis=1),
        units=xp.concat([model.units, full(matrix, (model.units.shape[0], extra), 1.0)], axis=1),
    )


def _weights(settings: Settings, attempt: int, data: _Data) -> tuple[Array, Array, Array]:
    """The objective's weight (B or 1,), its weighted rows, and the target of g's row from any point (B,)."""
    (model, (E, _, g, _, _)), options = data, settings.options
    xp, slope = namespace(g), norm(g)
    epsilon, damping = (settings.tolerances.eps**power for power in _ATTEMPTS[attempt])
    as_given = attempt == 0 and options["epsilon"] is not None
    stiffness = largest(norm(E.mT))
    linear = bool(xp.any(slope > 0))
    if linear:
        stiffness = xp.maximum(stiffness, xp.sqrt(slope / weighted.extent(model)))
    weight = (float(options["epsilon"]) if as_given else epsilon) * reciprocal_power_of_two(
        0 * stiffness if as_given and not options["scale"] else stiffness
    )
    on_g = divide(damping * stiffness, slope) if linear else 0 * stiffness
    row = (weight * on_g)[:, None] * (g if linear else g[: stiffness.shape[0], :])
    return (
        weight,
        weighted.stacked(weight[:, None, None] * E, row[:, None, :]),
        divide(-weight, on_g) + 0 * slope,
    )


def _attempt(settings: Settings, attempt: int, data: _Data, answer: Answer) -> Answer:
    """Rounds with one set of weights, until the point is OPTIMAL; otherwise it is APPROXIMATE."""
    model, (E, f, g, _, _) = data
    xp, n, m, exact = namespace(f), model.n, model.m, settings.options["polish"]
    weight, rows, gap = _weights(settings, attempt, data)
    system = weighted.system_of(model, rows, xp.concat([f, gap[:, None]], axis=1), settings)
    state = weighted.begin(model, system)._replace(nit=answer.nit, drops=answer.counts["drops"])
    point, shift, reach = state.x, full(f, (f.shape[0], m), 0.0), 0 * gap
    going, status = answer.nit >= 0, 0 * answer.nit + APPROXIMATE
    x, duals, rounds, first_nit = answer.x, answer.duals, answer.counts["rounds"], answer.nit
    for done in range(_MAX_ROUNDS):
        misses = point[:, n:] - matvec(model.A, point[:, :n])
        fit = weight[:, None] * (f - matvec(E, point[:, :n]))
        lower, upper = model.lower - point, model.upper - point
        system = system._replace(
            b=xp.concat([misses + shift, fit, gap[:, None]], axis=1), lower=lower, upper=upper
        )
        state = active_set.resume(state._replace(x=0 * point), going)
        state = active_set.solve(system, state, settings.deadline)
        moved = box.clip(point + state.x, model.lower, model.upper)
        point = xp.where(state.x == lower, model.lower, xp.where(state.x == upper, model.upper, moved))
        reach, rounds = xp.maximum(reach, largest(point)), rounds + xp.astype(going, rounds.dtype)
        multipliers = xp.concat([-state.pull[:, :n], state.residual[:, :m]], axis=1) / weight[:, None] ** 2
        multipliers = xp.where(state.passive, 0.0, multipliers)
        x, duals = select(going, point[:, :n], x), select(going, multipliers, duals)
        status = xp.where(state.status == LIMIT, LIMIT, status)
        going = going & (state.status == OPTIMAL)
        if done == attempt == 0:
            first_nit = state.nit
        if exact:
            shift = state.residual[:, :m]
            # The first round's point is the paper's, which can pass the check with fewer digits than the next.
            if done:
                optimum = checked_optimum(
                    model, partial(_slope, settings, data), x, duals[:, n:], reach, settings.tolerances
                )
                passed = going & optimum.passed
                x, duals = select(passed, optimum.x, x), select(passed, optimum.duals, duals)
                status, going = xp.where(passed, OPTIMAL, status), going & ~passed
        else:
            going = going & (largest(g) > 0)
        if not bool(xp.any(going)):
            break
    further = answer.counts["polish"] + (state.nit - first_nit if exact else 0)
    counts = answer.counts | {"drops": state.drops, "rounds": rounds, "polish": further}
    return Answer(status, x, duals, answer.ray, state.nit, counts)


def _slope(settings: Settings, data: _Data, x: Array) -> tuple[Array, Array]:
    """From the user's own data, so that the check does not rest on their rewriting."""
    columns = data.model.units[:, : data.model.n]
    gradient, allowed = data.objective.slope(*data.objective.given, x * columns, settings.tolerances)
    return gradient * columns, allowed * columns


def _settle(settings: Settings, data: _Data, answer: Answer) -> Answer:
    """INFEASIBLE or UNBOUNDED where that is proved. A problem stays APPROXIMATE if it has a minimum."""
    model, objective = data
    xp, tolerances, exact = namespace(answer.x), settings.tolerances, settings.options["polish"]

    def finished(model: Model, claim: Answer) -> Answer:
        if exact:
            claim = polish(model, settings, claim, xp.zeros_like(model.lower))
        status = xp.where(holds(model, claim, tolerances) | (claim.status == LIMIT), claim.status, NUMERICAL)
        return claim._replace(status=status, counts={"polish": 0 * claim.nit} | claim.counts)

    point = finished(model, weighted.feasibility(model, settings))
    status, ray, claims = xp.where(point.status == OPTIMAL, APPROXIMATE, point.status), answer.ray, [point]
    if bool(xp.any(objective.g != 0)):
        cone = weighted.cone_of(model)._replace(c=objective.g)
        flat = scale(
            _with_null_space(cone, objective.E)._replace(
                units=full(cone.c, (1, cone.lower.shape[1] + objective.E.shape[1]), 1.0)
            )
        )
        direction = finished(flat, weighted.descent(flat, settings))
        ray, columns = direction.ray * flat.units[:, : model.n], model.units[:, : model.n]
        P, q = objective.given
        given = _with_null_space(cone._replace(c=q * columns), P * columns[:, None, :])
        unbounded = (direction.status == UNBOUNDED) & (ray_excess(given, ray, tolerances) <= 1)
        verdict = xp.where(
            direction.status == OPTIMAL,
            APPROXIMATE,
            xp.where(direction.status == LIMIT, direction.status, NUMERICAL),
        )
        status = xp.where(status == APPROXIMATE, xp.where(unbounded, UNBOUNDED, verdict), status)
        claims.append(direction)
    if not exact:
        status = xp.where(status == NUMERICAL, APPROXIMATE, status)
    return answer._replace(
        status=status,
        x=select(status == UNBOUNDED, point.x, answer.x),
        duals=select(status == INFEASIBLE, point.duals, answer.duals),
        ray=ray,
        counts=answer.counts
        | {
            "proof": sum(claim.nit for claim in claims),
            "polish": answer.counts["polish"] + sum(claim.counts["polish"] for claim in claims),
        },
    )
