"""Übi's algorithm VR for min |E x - f| ** 2 / 2 + g @ x under a model's constraints, and its exact finish.

The first round is the paper's: system (2) in least squares. Later rounds keep the matrix and its factor, and
solve for a correction with the constraints' targets shifted by the last residual. That is the method of
multipliers, and it removes the error that epsilon makes.

A linear term g gets one more row, as a linear program does in system (6). Each round puts that row's z0 a
fixed gap below g @ x, which makes the round a proximal step in this one direction.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..._arrays.ops import (
    Array,
    divide,
    full,
    integers,
    largest,
    matvec,
    namespace,
    norm,
    one_hot,
    pick,
    select,
    vecmat,
)
from ..._data.model import Answer, Model, Settings, bounds_cross
from ..._data.status import APPROXIMATE, INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..._data.tolerances import Tolerances, bits_of, tolerances_for
from ..._numerics import bounds as box
from ..._numerics import lockstep
from ..._numerics.fit_certificate import checked_optimum
from ..._numerics.lp_certificate import certified
from ..._numerics.scaling import reciprocal_power_of_two, scale
from ..._numerics.triangular import Triangular, reduced
from ..box import active_set
from ..lp import weighted
from ..lp.polish import polish

# The weights of each attempt, as powers of the spacing of floats: epsilon, and g's row beside E's. Smaller
# weights need fewer rounds, but hide smaller multipliers in rounding; no one pair suits every problem.
_ATTEMPTS = ((0.27, 0.13), (0.4, 0.13), (0.2, 0.3), (0.5, 0.05), (0.33, 0.33), (0.1, 0.45))
_MAX_ROUNDS = 10


class Objective(NamedTuple):
    E: Array  # (B or 1, p, n)
    f: Array  # (B, p)
    g: Array  # (B, n)
    # The user's matrix (B or 1, ., n), whose null space holds the rays, and vector.
    given: tuple[Array, Array]
    # From `given`, x and the tolerances: the gradient and the error allowed in it, both (B, n).
    slope: Callable[..., tuple[Array, Array]]


class _Data(NamedTuple):
    model: Model  # scaled
    objective: Objective  # E and g in the scaled variables


def solve_quadratic(model: Model, P: Array, settings: Settings) -> tuple[Model, Answer]:
    """For x' P x / 2 beside the model's cost, with P symmetric and semidefinite."""
    xp, epsilon, bits = namespace(P), settings.options["epsilon"], bits_of(P)
    # Übi's weight is on the Cholesky factor of P / 2, and ours on that of P.
    settings = settings._replace(options={**settings.options, "epsilon": epsilon and epsilon / math.sqrt(2)})
    E, f, g = _as_squares(P, model.c, tolerances_for(bits, bits))
    objective = Objective(E, f, g, (P, model.c), _quadratic_slope)
    return _solve(model._replace(c=xp.zeros_like(model.c)), objective, settings)


def solve_squares(
    model: Model, E: Array, f: Array, factors: Triangular, settings: Settings
) -> tuple[Model, Answer]:
    return _solve(model, Objective(factors.R, reduced(factors, f), model.c, (E, f), _squares_slope), settings)


def _squares_slope(E: Array, f: Array, x: Array, tolerances: Tolerances) -> tuple[Array, Array]:
    residual, magnitudes = matvec(E, x) - f, abs(E)
    error = _loose(tolerances) * abs(residual) + tolerances.fine * (matvec(magnitudes, abs(x)) + abs(f))
    return vecmat(residual, E), vecmat(error, magnitudes)


def _quadratic_slope(P: Array, q: Array, x: Array, tolerances: Tolerances) -> tuple[Array, Array]:
    curved = matvec(P, x)
    return curved + q, _loose(tolerances) * (abs(curved) + abs(q)) + tolerances.fine * matvec(abs(P), abs(x))


def _loose(tolerances: Tolerances) -> float:
    """For a gradient, which the data's rounding does not excuse."""
    return tolerances.loose * tolerances.fine / tolerances.exact


def _solve(model: Model, objective: Objective, settings: Settings) -> tuple[Model, Answer]:
    """The model that was solved, which may be scaled, and the answer to it. Every claim has been checked."""
    xp, crossed = namespace(model.c), bounds_cross(model)
    model = model._replace(lower=select(crossed, 0.0, model.lower), upper=select(crossed, 0.0, model.upper))
    data = _scaled(model, objective) if settings.options["scale"] else _Data(model, objective)
    count = integers(model.c, 0)
    counts = {"drops": count, "rounds": count, "proof": count, "polish": count}
    answer = Answer(count + NUMERICAL, model.c, xp.zeros_like(model.lower), model.c, count, counts)
    answer = _attempt(settings, 0, data, answer)
    answer = lockstep.revise(answer.status >= NUMERICAL, partial(_classify, settings), data, answer)
    if settings.options["polish"]:
        # Only where a minimum is known to exist: far along a ray, any point would pass a relative check.
        for attempt in range(1, len(_ATTEMPTS)):
            retry = partial(_attempt, settings, attempt)
            answer = lockstep.revise(answer.status == APPROXIMATE, retry, data, answer)
        answer = answer._replace(status=xp.where(answer.status == APPROXIMATE, NUMERICAL, answer.status))
    status = xp.where(crossed, INFEASIBLE, answer.status)
    return data.model, answer._replace(status=status, duals=select(crossed, 0.0, answer.duals))


def _scaled(model: Model, objective: Objective) -> _Data:
    """Balance the columns of A and E together, and then the rows of A."""
    width = model.n + model.m
    both = scale(weighted.with_null_space(model, objective.E))
    scaled = both._replace(
        A=both.A[:, : model.m, :],
        lower=both.lower[:, :width],
        upper=both.upper[:, :width],
        units=both.units[:, :width],
    )
    columns = scaled.units[:, : model.n]
    return _Data(scaled, objective._replace(E=objective.E * columns[:, None, :], g=objective.g * columns))


def _weights(settings: Settings, attempt: int, data: _Data) -> tuple[Array, Array, Array]:
    """The objective's weight (B or 1,), its weighted rows, and the target of g's row from any point (B,)."""
    (model, (E, _, g, _, _)), options = data, settings.options
    xp, slope = namespace(g), norm(g)
    epsilon, damping = (settings.tolerances.eps**power for power in _ATTEMPTS[attempt])
    curvature = largest(norm(E.mT))
    if bool(xp.any(slope > 0)):
        curvature = xp.maximum(curvature, xp.sqrt(slope / weighted.extent(model)))
    else:
        # Without a linear term, problems that share E and A share the whole system.
        g, slope = g[:1, :], slope[:1]
    weight = epsilon * reciprocal_power_of_two(curvature)
    if attempt == 0 and options["epsilon"] is not None:
        weight = float(options["epsilon"]) * (weight / epsilon if options["scale"] else xp.ones_like(weight))
    on_g = divide(damping * curvature, slope)
    rows = weighted.stacked(weight[:, None, None] * E, ((weight * on_g)[:, None] * g)[:, None, :])
    return weight, rows, xp.broadcast_to(divide(-weight, on_g), model.offset.shape)


def _attempt(settings: Settings, attempt: int, data: _Data, answer: Answer) -> Answer:
    """Rounds with one set of weights, until the point is OPTIMAL; otherwise it is APPROXIMATE."""
    model, objective = data
    xp, n, m, exact = namespace(model.c), model.n, model.m, settings.options["polish"]
    weight, rows, gap = _weights(settings, attempt, data)
    system = weighted.system_of(model, rows, xp.concat([objective.f, gap[:, None]], axis=1), settings)
    state = weighted.begin(model, system)._replace(nit=answer.nit, drops=answer.counts["drops"])
    point, shift, reach = state.x, 0 * system.b[:, :m], 0 * gap
    answer, running = answer._replace(status=0 * answer.nit + APPROXIMATE), answer.nit >= 0
    for done in range(_MAX_ROUNDS):
        violation = point[:, n:] - matvec(model.A, point[:, :n])
        fit = weight[:, None] * (objective.f - matvec(objective.E, point[:, :n]))
        system = system._replace(b=xp.concat([violation + shift, fit, gap[:, None]], axis=1))
        state, point = _correct(model, system, active_set.resume(state, running), point, settings.deadline)
        reach = xp.maximum(reach, largest(point))
        latest = _after_round(answer, state, point[:, :n], weight, polishing=exact and done + attempt > 0)
        # The first round's point is the paper's, which may pass the check with fewer digits than the next.
        if exact and done:
            latest = _checked(settings, data, latest, reach, abs(state.residual[:, -1]) < abs(gap) / 2)
        answer = lockstep.choose(running, latest, answer)
        running = running & (answer.status == APPROXIMATE) & (state.status == OPTIMAL)
        if exact:
            shift = state.residual[:, :m]
        else:
            running = running & (largest(objective.g) > 0)
        if not bool(xp.any(running)):
            break
    return answer


def _correct(
    model: Model, system: active_set.System, state: active_set.State, point: Array, deadline: float | None
) -> tuple[active_set.State, Array]:
    """Solve for the change of `point` (B, n + m), so that rounding shrinks with the change."""
    xp, lower, upper = namespace(point), model.lower - point, model.upper - point
    state = active_set.solve(system._replace(lower=lower, upper=upper), state._replace(x=0 * point), deadline)
    moved = box.clip(point + state.x, model.lower, model.upper)
    return state, xp.where(state.x == lower, model.lower, xp.where(state.x == upper, model.upper, moved))


def _after_round(answer: Answer, state: active_set.State, x: Array, weight: Array, polishing: bool) -> Answer:
    xp, counts = namespace(x), answer.counts
    polished = counts["polish"] + (state.nit - answer.nit if polishing else 0)
    return answer._replace(
        status=xp.where(state.status == LIMIT, state.status, answer.status),
        x=x,
        duals=xp.where(state.passive, 0.0, -state.correlation / weight[:, None] ** 2),
        nit=state.nit,
        counts=counts | {"drops": state.drops, "rounds": counts["rounds"] + 1, "polish": polished},
    )


def _checked(settings: Settings, data: _Data, answer: Answer, reach: Array, long_step: Array) -> Answer:
    """OPTIMAL where the check passes. `long_step` marks the rounds that used up most of their gap."""
    model, objective = data
    xp, n, tolerances = namespace(reach), model.n, settings.tolerances
    slope = partial(_slope, settings, data)
    optimum = checked_optimum(model, slope, answer.x, answer.duals[:, n:], reach, tolerances)
    # Far along a ray the gradient's terms are so large that any point passes.
    linear = largest(objective.g) > tolerances.loose * largest(vecmat(objective.f, objective.E))
    passed = optimum.passed & ~(long_step & linear) & (answer.status == APPROXIMATE)
    return answer._replace(
        status=xp.where(passed, OPTIMAL, answer.status),
        x=select(passed, optimum.x, answer.x),
        duals=select(passed, optimum.duals, answer.duals),
    )


def _slope(settings: Settings, data: _Data, x: Array) -> tuple[Array, Array]:
    """From the user's own data, so that the check does not rest on their rewriting."""
    columns = data.model.units[:, : data.model.n]
    gradient, allowed = data.objective.slope(*data.objective.given, x * columns, settings.tolerances)
    return gradient * columns, allowed * columns


def _classify(settings: Settings, data: _Data, answer: Answer) -> Answer:
    """INFEASIBLE or UNBOUNDED where that is proved. A problem stays APPROXIMATE if it has a minimum."""
    xp = namespace(answer.x)
    point = _proved(settings, data.model, weighted.feasibility(data.model, settings))
    status, ray, proofs = point.status, answer.ray, [point]
    if bool(xp.any(data.objective.g != 0)):
        proofs.append(_ray(settings, data))
        status, ray = xp.where(status == OPTIMAL, proofs[1].status, status), proofs[1].ray
    undecided = (status == OPTIMAL) | ((status == NUMERICAL) & (not settings.options["polish"]))
    polished = answer.counts["polish"] + sum(proof.counts["polish"] for proof in proofs)
    return answer._replace(
        status=xp.where(undecided, APPROXIMATE, status),
        x=select(status == UNBOUNDED, point.x, answer.x),
        duals=select(status == INFEASIBLE, point.duals, answer.duals),
        ray=ray,
        counts=answer.counts | {"proof": sum(proof.nit for proof in proofs), "polish": polished},
    )


def _ray(settings: Settings, data: _Data) -> Answer:
    """UNBOUNDED with a ray in the null space of the user's own P, or OPTIMAL if that holds none."""
    model, (P, q) = data.model, data.objective.given
    columns = model.units[:, : model.n]
    cone = weighted.with_null_space(weighted.cone_of(model)._replace(c=q * columns), P * columns[:, None, :])
    cone = scale(cone._replace(units=namespace(q).ones_like(cone.units)))
    found = _proved(settings, cone, weighted.descent(cone, settings))
    return found._replace(ray=found.ray * cone.units[:, : model.n])


def _proved(settings: Settings, model: Model, claim: Answer) -> Answer:
    """The answer to a linear program, polished if that is allowed; NUMERICAL if it fails its check."""
    claim = claim._replace(counts={"polish": 0 * claim.nit})
    if settings.options["polish"]:
        claim = polish(model, settings, claim, namespace(claim.x).zeros_like(model.lower))
    return certified(model, claim, settings.tolerances)


def _as_squares(P: Array, q: Array, tolerances: Tolerances) -> tuple[Array, Array, Array]:
    """x' P x / 2 + q' x as |E x - f| ** 2 / 2 + g' x and a constant, by Cholesky's method (Übi's Example 4).

    P (B or 1, n, n) is symmetric and semidefinite, of any rank. E has as many rows as the chunk's largest
    rank, and g is zero if q lies in the range of P. This waits for the device.
    """
    xp, n = namespace(P), P.shape[2]
    original = abs(xp.linalg.diagonal(P))
    # What rounding in the making of P can explain, as lengths: entry (i, j) gets their product.
    error = xp.sqrt(tolerances.loose * original + n * tolerances.eps * largest(original)[:, None])
    rest, terms, tried = P, abs(q), original < 0
    rows, targets, rank = [], [], xp.count_nonzero(tried, axis=1)
    for _ in range(n):
        diagonal = xp.linalg.diagonal(rest)
        # Curvature that the check of a ray would call rounding is no pivot.
        pivot, found = box.best(
            abs(diagonal), ~tried & (diagonal > tolerances.margin * tolerances.exact * original)
        )
        inverse_root = divide(1.0, xp.sqrt(abs(pick(diagonal, pivot))))
        row = pick(rest, pivot) * inverse_root[:, None]
        # A pivot that is itself rounding would make the other diagonal entries negative.
        found = found & xp.all(row**2 <= diagonal + error**2, axis=1)
        here = one_hot(pivot, n)
        row = select(found, row, 0.0)
        target = xp.where(found, xp.sum(xp.where(here, q, 0.0), axis=1) * inverse_root, 0.0)
        done = here & found[:, None]
        rest = xp.where(done[:, :, None] | done[:, None, :], 0.0, rest - row[:, :, None] * row[:, None, :])
        q, terms, tried = q - target[:, None] * row, terms + abs(target[:, None] * row), tried | here
        rows.append(row)
        targets.append(-target)
        rank = xp.where(found, len(rows), rank)
    g = xp.where(abs(q) <= tolerances.exact * terms, 0.0, q)
    p = int(xp.max(rank)) if n else 0
    if p == 0:
        return full(P, (1, 0, n), 0.0), q[:, :0], g
    return xp.stack(rows[:p], axis=1), xp.stack(targets[:p], axis=1), g
