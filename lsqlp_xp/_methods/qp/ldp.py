"""Least distance with its certificates checked."""

from ..._arrays.ops import Array, integers, largest, namespace, select
from ..._data.model import Answer, Model
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ..._data.tolerances import Tolerances
from ..._numerics import lockstep
from ..._numerics.fit_certificate import checked_optimum, without_traces
from ..._numerics.lp_certificate import farkas_excess
from ..._numerics.scaling import reciprocal_power_of_two
from ..box.least_distance import least_distance


def solve(model: Model, tolerances: Tolerances, maxiter: int) -> Answer:
    """The point nearest the origin under the lower bounds of the model's rows."""
    if model.m == 0:
        count = integers(model.c, 0)
        return Answer(count + OPTIMAL, model.c, model.c, model.c, count, {"polish": count})
    answer = _attempt(model, tolerances, maxiter, None)

    def balanced(model: Model, first: Answer) -> Answer:
        """Scaling the variables moves the nearest point, but keeps a proof of infeasibility."""
        columns = reciprocal_power_of_two(largest(model.A.mT))
        second = _attempt(model._replace(A=model.A * columns[:, None, :]), tolerances, maxiter, None)
        status = namespace(columns).where(second.status == INFEASIBLE, second.status, NUMERICAL)
        return second._replace(status=status, x=second.x * columns, nit=first.nit + second.nit)

    def resized(model: Model, first: Answer) -> Answer:
        """A point far beyond each single constraint loses digits, which knowing its size restores."""
        second = _attempt(model, tolerances, maxiter, largest(first.x))
        return second._replace(nit=first.nit + second.nit)

    for remedy in (resized, balanced, resized):
        answer = lockstep.revise(answer.status == NUMERICAL, remedy, model, answer)
    return answer


def _attempt(model: Model, tolerances: Tolerances, maxiter: int, expected: Array | None) -> Answer:
    xp = namespace(model.c)
    found = least_distance(model.A, model.lower[:, model.n :], tolerances, maxiter, expected)

    def gradient(x: Array) -> tuple[Array, Array]:
        return x, tolerances.loose * abs(x)

    optimum = checked_optimum(model, gradient, found.x, found.multipliers, largest(found.x), tolerances)
    sizes = largest(model.A)
    traces = (without_traces(found.multipliers * sizes, tolerances.tie) == 0) & (sizes > 0)
    farkas = xp.where(traces, 0.0, found.multipliers)
    infeasible = ~optimum.passed & (farkas_excess(model, farkas, tolerances) <= 1)
    status = xp.where(found.status == LIMIT, found.status, NUMERICAL)
    status = xp.where(optimum.passed, OPTIMAL, xp.where(infeasible, INFEASIBLE, status))
    duals = select(infeasible, xp.concat([0 * found.x, farkas], axis=1), optimum.duals)
    return Answer(status, optimum.x, duals, found.x, found.nit, {"polish": 0 * found.nit})
