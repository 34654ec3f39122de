"""The last check, which a kernel of its own runs after every kernel: the caller's arrays against the answer.

It looks for an answer to another problem than the caller's, which is what a fault in loading, sharing, order
or unscaling gives. So it is generous: how accurate an answer must be is for the solver's own check to say.
"""

import math

from .._arrays.compressed import Compressed, stored
from .._arrays.inputs import widest_float
from .._arrays.ops import Array, dot, full, largest, matvec, namespace, norm, select, vecmat
from .._data.fields import STARTS, Arrays, bad_entries
from .._data.model import Model, as_matrices, bounds_cross, combination, model_of
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import FAR
from .._methods.box.fit import normaliser
from .._numerics.last_check import CONVEXIFIED, absent_fields, allowed_ridge, strictness_of
from .._numerics.lp_certificate import farkas_excess, ill_conditioned, is_claim, optimality_excess, ray_excess
from .._numerics.residue import Rule, suspects
from .._numerics.strict_check import Objective, is_beyond_doubt
from .._numerics.vanishing import floors_at
from .._prepare.sparse import pattern_of, sparse_of
from .chunk import answer_of, tolerances_of, widened


def checked_status(request: Request, chunk: Arrays, answer: Arrays, norms: Array | None = None) -> Array:
    """The status, with NUMERICAL for each claim that fails. `chunk` and `answer` have one batch axis.

    With `norms` it is the strict check.
    """
    xp, status, strictness = (
        namespace(answer["x"]),
        answer["status"],
        strictness_of(request, norms is not None),
    )
    tolerances = strictness.tolerances
    n, model = request.n, _model(request, chunk, answer["x"])
    x, fun = select(status == INFEASIBLE, 0.0, widened(answer["x"])), widened(answer["fun"])
    unreported = {"bound_duals": 0 * x, "ray": x, "row_duals": x[:, :0], "farkas": x[:, :0]}
    claim = answer_of(model, unreported | answer)

    factor, level = 1.0, status == status
    value, terms, gradient, error = 0 * model.offset, 0.0, 0 * x, 0 * x
    if "P" in chunk:
        P, share = as_matrices(chunk["P"], x.dtype), strictness.product
        ridge = allowed_ridge(request) * xp.astype(answer.get(CONVEXIFIED, 0 * status), x.dtype)[:, None]
        value, terms, gradient, error = _quadratic(model, P, x, share, ridge)
        *_, bend, allowed_bend = _quadratic(model, P, claim.ray, share, 0.0)
        level = xp.all(abs(bend) <= allowed_bend, axis=1)
    elif "c" not in chunk:
        value, terms, gradient, error, factor = _squares(chunk, x, fun, strictness.product)

    if "E" in chunk or "b" in chunk:
        # A fit of huge numbers has multipliers beyond the floats. Each cancels its entry of the gradient.
        held = claim.duals[:, :n]
        beyond = xp.isinf(held) & xp.isinf((abs(gradient) + error) / factor)
        gradient = xp.where(beyond & (held * gradient > 0), 0.0, gradient)
        finite = xp.concat([xp.where(beyond, xp.sign(held), held), claim.duals[:, n:]], axis=1)
        claim = claim._replace(duals=finite)
    residual = factor * (model.c - combination(model.A, claim.duals)) + gradient
    if "bound_duals" not in answer:
        residual = xp.where((x == 0) & (residual > 0), 0.0, residual)
    underflow = tolerances.underflow + tolerances.underflow**0.75 * largest(model.c)[:, None]
    dual_terms = abs(model.c) + combination(abs(model.A), abs(claim.duals))
    shares = (
        tolerances.loose
        if norms is None
        else xp.where(norms > 0, tolerances.loose, 0 * norms + tolerances.exact)
    )
    allowed = factor * (shares * dual_terms + underflow) + error
    fun_error = abs(fun - model.offset - model.cost_unit * dot(model.c, x) - value)
    fun_terms = abs(model.offset) + dot(abs(model.c), abs(x)) + terms
    excess = optimality_excess(model, x, claim.duals, tolerances)
    misses = (xp.maximum(excess.primal, excess.complementarity) > 1) | xp.any(abs(residual) > allowed, axis=1)
    way = abs(x)
    if ("P" in chunk or "E" in chunk) and bool(xp.any(misses & is_claim(status) & (status != INFEASIBLE))):
        roots = _roots(as_matrices(chunk["P"], x.dtype)) if "P" in chunk else largest(widened(chunk["E"]).mT)
        floors = floors_at(model, roots, x, tolerances)
        excess = optimality_excess(model, x, claim.duals, tolerances, floors.primal)
        # Where only the floor excuses a slope, and no curvature curbs it, `verify` follows it far.
        far = xp.minimum(FAR * largest(x)[:, None], model.upper[:, :n] - model.lower[:, :n])
        way = xp.where((roots == 0) & (abs(residual) > allowed), far, way)
        allowed = allowed + factor * floors.dual
    least = xp.all((abs(residual) <= allowed) & (allowed < math.inf), axis=1) & (excess.complementarity <= 1)
    least = least & (fun_error <= tolerances.loose * fun_terms + tolerances.underflow)
    if norms is not None:
        at_x = Objective(value, terms, residual, way, factor if "E" in chunk else None)
        least = least & is_beyond_doubt(model, x, claim.duals, fun, at_x, norms, strictness, stored(model.A))
    endless = level & (ray_excess(model, claim.ray, tolerances, is_rounded=True) <= 1)
    passed = ((status == OPTIMAL) & least) | ((status == UNBOUNDED) & endless)
    passed = passed & (excess.primal <= 1) & ~bounds_cross(model)
    passed = passed | ((status == INFEASIBLE) & (farkas_excess(model, claim.duals[:, n:], tolerances) <= 1))
    return xp.where(is_claim(status) & (~passed | _has_bad_value(chunk)), NUMERICAL, status)


def needs_a_second_look(request: Request, chunk: Arrays, answer: Arrays, rule: Rule) -> Array:
    """Which rays and Farkas vectors that no solver has checked are in doubt at the data's precision."""
    model, tolerances = _model(request, chunk, answer["x"]), tolerances_of(request)
    claim, xp = answer_of(model, answer), namespace(answer["x"])
    farkas = farkas_excess(model, claim.duals[:, model.n :], tolerances)
    excess = xp.where(claim.status == INFEASIBLE, farkas, ray_excess(model, claim.ray, tolerances))
    is_blurred = xp.any(xp.stack(ill_conditioned(model, claim, tolerances)), axis=0)
    return ~(excess <= 1) | suspects(model, claim, rule) | is_blurred


def _model(request: Request, chunk: Arrays, x: Array) -> Model:
    n, m = request.n, 0 if "b" in chunk else request.m
    absent = {
        name: full(x, (1, *shape), value, widest_float(x))
        for name, (shape, value) in absent_fields(chunk, n, m).items()
    }
    model = model_of(absent | chunk, x.shape[0], request.maximize, widest_float(x))
    return model._replace(A=model.A[:, :0, :]) if "b" in chunk else model


def _roots(P: Array) -> Array:
    diagonal = (
        sparse_of(P, pattern_of(P)).diagonal() if type(P) is Compressed else namespace(P).linalg.diagonal(P)
    )
    return namespace(diagonal).sqrt(abs(diagonal))


def _quadratic(model: Model, P: Array, x: Array, share: float, ridge: Array | float) -> tuple[Array, ...]:
    """x'Px/2 and its terms; the gradient of the objective to minimise, and by how much that may be off."""
    product, roots = matvec(P, x), _roots(P)
    length, gradient = dot(roots, abs(x)), model.cost_unit[:, None] * (product + vecmat(x, P)) / 2
    error = share * abs(gradient) + (share + ridge) * roots * length[:, None]
    return dot(product, x) / 2, length**2, gradient, error


def _squares(chunk: Arrays, x: Array, fun: Array, share: float) -> tuple[Array, ...]:
    """The same for |E x - f|, and then the factor on the last two that keeps them within range."""
    xp, names = namespace(x), ("A", "b") if "b" in chunk else ("E", "f")
    if names[1] in chunk:
        E, f = (widened(chunk[name]) for name in names)
    else:
        E, f = xp.eye(x.shape[1], dtype=x.dtype, device=x.device)[None, ...], 0 * x
    factor = normaliser(xp.maximum(largest(f), fun))[:, None]
    residual, reach = factor * (matvec(E, x) - f), norm(factor * (matvec(abs(E), abs(x)) + abs(f)))
    error = share * math.sqrt(E.shape[1]) * largest(E.mT) * reach[:, None]
    return norm(residual) / factor[:, 0], reach / factor[:, 0], vecmat(residual, E), error, factor


def _has_bad_value(chunk: Arrays) -> Array:
    # `ldp` takes no infinity in f, which is its rows' lower bound.
    names = {} if chunk.keys() & {"c", "E", "b"} else {"row_lower": "f"}
    bad = False
    for name in chunk.keys() - {*STARTS}:
        array = as_matrices(chunk[name], float).values if type(chunk[name]) is Compressed else chunk[name]
        entries = bad_entries(names.get(name, name), array)
        bad = namespace(entries).any(entries, axis=tuple(range(1, entries.ndim))) | bad
    return bad
