"""The certificate check of a `Problem`'s answer in the user's own terms."""

import math
from collections.abc import Callable
from functools import partial

from .._arrays.compressed import Compressed, stored
from .._arrays.inputs import widest_float
from .._arrays.ops import Array, dot, namespace, select
from .._data.fields import BOUNDS, Arrays
from .._data.model import Answer, Model, as_matrices, model_of, objective
from .._data.options import Leeway
from .._data.request import Request
from .._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from .._data.tolerances import COEFFICIENT_RESIDUE, Tolerances
from .._numerics import lockstep, residue, sparse_hessian
from .._numerics.accurate import accurate_residual
from .._numerics.duality_gap import gap_excess
from .._numerics.equilibration import equilibrated
from .._numerics.hessian import Hessian, factored
from .._numerics.lp_certificate import farkas_excess, holds, optimality_excess, ray_excess
from .._numerics.qp_certificate import excesses
from .._numerics.quadratic import gradient_at, length_of, scaled, value_at
from .._numerics.scaling import in_units_of, scale
from .chunk import answer_of, constraints_of, tolerances_of, widened

RESIDUE_FLAG = "counts.residue"
# In that flag: the answer is already one without the residue, and needs no look.
SETTLED = 2
# The answer, its objective, and the objective's Hessian if there is one.
_Claimed = tuple[Answer, Array, Hessian | None]
_SCALINGS = (lambda model, hessian: scale(model), lambda model, hessian: equilibrated(model, hessian.roots))


def measures(
    chunk: Arrays,
    answer: Arrays,
    count: int,
    maximize: bool,
    tolerances: Tolerances,
    rule: residue.Rule,
    convexity: float,
) -> Arrays:
    """The fields of a `Verification`. An answer that fails is checked again without the data's residue."""
    model = model_of(chunk, count, maximize, widest_float(chunk["c"]))
    hessian = None
    if type(chunk.get("P")) is Compressed:
        hessian = sparse_hessian.factored(
            as_matrices(chunk["P"], float), -1.0 if maximize else 1.0, convexity
        )
    elif "P" in chunk:
        half = (-0.5 if maximize else 0.5) * widened(chunk["P"])
        hessian = factored(half + half.mT, None, model.units[:, : model.n], convexity)
    claimed = answer_of(model, answer), widened(answer["fun"], count), hessian

    def without_residue(data: tuple[Model, _Claimed], found: Arrays) -> Arrays:
        exact, claimed = data
        for cleaned in residue.cleanings(exact, rule):
            again = _measures(residue.met_halfway(cleaned, rule, claimed[0].x), claimed, tolerances)
            passed = again["passed"] & residue.meets_exact_rows(exact, cleaned, rule, claimed[0].x)
            found = lockstep.choose(passed & ~found["passed"], again, found)
        return found

    def rescaled(rescale: Callable[..., Model], data: tuple[Model, _Claimed], found: Arrays) -> Arrays:
        given, (claim, fun, hessian) = data
        own = rescale(given, hessian)
        own = own._replace(c=own.c * abs(own.cost_unit)[:, None], cost_unit=given.cost_unit)
        again = _measures(own, (in_units_of(own, given, claim), fun, hessian), tolerances)
        return lockstep.choose(again["passed"], again, found)

    found, status = _measures(model, claimed, tolerances), claimed[0].status
    # The bound on a QP's error compares the variables with each other, as the solver's scalings make them.
    for rescale in () if hessian is None else _SCALINGS:
        failed = ~found["passed"] & (status == OPTIMAL)
        found = lockstep.revise(failed, partial(rescaled, rescale), (model, claimed), found)
    failed = ~found["passed"] & ((status == OPTIMAL) | (status == UNBOUNDED)) & (rule.residue > 0)
    return lockstep.revise(failed, without_residue, (model, claimed), found)


def _measures(model: Model, claimed: _Claimed, tolerances: Tolerances) -> Arrays:
    (claim, fun, hessian), xp = claimed, namespace(model.c)
    if hessian is not None:
        return _quadratic_measures(model, hessian, claim, fun, tolerances)
    optimal, infeasible, unbounded = (claim.status == status for status in (OPTIMAL, INFEASIBLE, UNBOUNDED))
    error = abs(fun - objective(model, claim.x)) - tolerances.underflow
    fun_holds = error <= tolerances.loose * (abs(model.offset) + dot(abs(model.c), abs(claim.x)))
    excess = optimality_excess(model, claim.x, claim.duals, tolerances)
    return {
        "passed": holds(model, claim, tolerances) & (fun_holds | ~optimal),
        "primal": xp.where(optimal | unbounded, excess.primal, math.nan),
        "dual": xp.where(optimal, excess.dual, math.nan),
        "complementarity": xp.where(optimal, excess.complementarity, math.nan),
        "ray": xp.where(unbounded, ray_excess(model, claim.ray, tolerances), math.nan),
        "farkas": xp.where(infeasible, farkas_excess(model, claim.duals[:, model.n :], tolerances), math.nan),
        "gap": xp.where(optimal, gap_excess(model, claim.x, claim.duals, tolerances, optimal), math.nan),
    }


def residue_flags(request: Request, model: Model, answer: Arrays) -> Array:
    """The array engine's "counts.residue", for `_drivers/residue.py` to settle. `model` is unscaled."""
    rule, status = residue.rule_for(tolerances_of(request), None), answer["status"]
    flagged = residue.suspects(model, answer_of(model, answer), rule)
    # One infeasible problem may be a near miss, which its message tells.
    return namespace(status).astype(
        flagged | ((status == INFEASIBLE) & (not request.batch_shape)), status.dtype
    )


def _quadratic_measures(
    model: Model, hessian: Hessian, claim: Answer, fun: Array, tolerances: Tolerances
) -> Arrays:
    xp, x, (model, quadratic) = namespace(fun), claim.x, scaled(model, hessian, None)
    unit, length = abs(model.cost_unit), length_of(quadratic, x)
    claim = claim._replace(duals=select(claim.status == INFEASIBLE, claim.duals, claim.duals / unit[:, None]))
    error = abs(fun - objective(model, x) - model.cost_unit * value_at(quadratic, x)) - tolerances.underflow
    # x was rounded after `fun` was found, and the Hessian's root leaves out what is flat.
    _, gradient_terms, value = gradient_at(quadratic, x)
    terms = dot(abs(model.c) + gradient_terms, abs(x))
    assert quadratic.P is not None
    own = quadratic.stretch * x
    curved = 4 * (dot(abs(own), abs(accurate_residual([0 * own], quadratic.P, own[:, None, :]))) + value)
    blur = (tolerances.fine * length) ** 2 + xp.minimum(model.n * quadratic.flat * length**2, curved)
    fun_holds = error <= tolerances.loose * (abs(model.offset) + unit * terms) + unit * blur
    found = excesses(model, quadratic, claim, tolerances)
    return found | {
        "passed": found["passed"] & xp.where(claim.status == OPTIMAL, fun_holds & hessian.convex, True)
    }


def rule_of(request: Request) -> residue.Rule:
    given = request.options["residue"]
    rule = residue.rule_for(tolerances_of(request), *(given if isinstance(given, Leeway) else (given,)))
    return rule._replace(coefficient=COEFFICIENT_RESIDUE) if request.hessian is None else rule


def bounds_differ(left: Model, right: Model) -> Array:
    return differ(left.lower, right.lower) | differ(left.upper, right.upper)


def differ(left: Array, right: Array) -> Array:
    return namespace(left).any(left != right, axis=-1)


def linear_model(request: Request, problems: Arrays, count: int) -> Model:
    """Unscaled, and without any Hessian."""
    given = {name: problems[name] for name in ("c", "A", *BOUNDS) if name in problems}
    model = constraints_of(stored(problems["A"]), count, request.n, **given)
    return model._replace(c=-model.c, cost_unit=-model.cost_unit) if request.maximize else model
