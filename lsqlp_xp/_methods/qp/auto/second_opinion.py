"""Far from the origin, a contradiction or a ray can be lost in rounding. Two LPs find them nearer."""

from collections.abc import Callable
from functools import partial

from ...._arrays.ops import namespace, select
from ...._data.model import Answer, Model, Settings
from ...._data.status import NUMERICAL, OPTIMAL, UNBOUNDED
from ...._data.tolerances import bits_of, tolerances_for
from ...._numerics import lockstep
from ...._numerics.qp_certificate import excesses
from ...._numerics.quadratic import Quadratic
from ...._numerics.scaling import scale
from ...lp import auto as linear
from ...lp import weighted


def second_opinion(
    settings: Settings, solve: Callable[..., Answer], given: tuple[Model, Quadratic], answer: Answer
) -> Answer:
    (model, quadratic), xp = given, namespace(answer.x)
    point = linear.solve(model._replace(c=0.0 * model.c), settings, None)
    proof, steps = answer._replace(status=point.status, x=point.x, duals=point.duals), point.nit
    if quadratic.P is not None:
        given = weighted.cone_of(model), quadratic
        found = _level_ray(settings, given)
        shifted = xp.any(quadratic.shift > 0, axis=1) & (point.status == OPTIMAL)
        found = lockstep.revise(shifted, partial(_flattest_ray, settings, solve), given, found)
        status = xp.where(point.status == OPTIMAL, UNBOUNDED, point.status)
        proof, steps = proof._replace(status=status, ray=found.ray), steps + found.nit
    proved = (proof.status != OPTIMAL) & excesses(model, quadratic, proof, settings.tolerances)["passed"]
    # An answer that passed far away stands only if some point is known to be feasible.
    answer = answer._replace(status=xp.where(point.status == OPTIMAL, answer.status, NUMERICAL))
    counts = answer.counts | {"proof": answer.counts["proof"] + steps}
    return lockstep.choose(proved, proof, answer)._replace(counts=counts)


def _level_ray(settings: Settings, given: tuple[Model, Quadratic]) -> Answer:
    """The best direction of the cone within P's null space, which no rounding of the data enlarges."""
    (cone, quadratic), bits = given, bits_of(given[0].c)
    rows = quadratic.P if quadratic.E is None else quadratic.E
    lp = scale(weighted.with_null_space(cone, rows * quadratic.stretch[:, None, :]))
    found = linear.solve(lp, settings._replace(tolerances=tolerances_for(bits, bits)), None)
    return found._replace(ray=found.ray * lp.units[:, : cone.n] / cone.units[:, : cone.n])


def _flattest_ray(
    settings: Settings, solve: Callable[..., Answer], given: tuple[Model, Quadratic], first: Answer
) -> Answer:
    """A shifted P has lost its null space. The minimum over the cone lies where the curvature is least."""
    exact = settings._replace(tolerances=tolerances_for(bits_of(first.x), bits_of(first.x)))
    found = solve(*given, exact, None, 0 * first.status + NUMERICAL)
    ray = select(found.status == UNBOUNDED, found.ray, found.x)
    return first._replace(ray=ray, nit=first.nit + found.nit)
