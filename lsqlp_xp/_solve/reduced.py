"""Reduce each chunk, solve it, postsolve, and check it on the caller's arrays."""

import math

import numpy as np

from .._arrays.chunks import map_chunks, problems_at
from .._arrays.compressed import Compressed
from .._arrays.limits import expired
from .._arrays.ops import dot, full, namespace, norm, select
from .._backends.check import check_claims
from .._backends.outcome import Outcome, flattened
from .._backends.room import fits
from .._data.fields import Arrays, dense_fields
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.unsolved import mark
from .._kinds.chunk import narrowed
from .._kinds.kind import Kind
from .._kinds.last_check import needs_a_second_look
from .._kinds.lp_check import RESIDUE_FLAG, rule_of
from .._methods.lp.dax.vertex import with_whole_numbers
from .._numerics.bounds import clip
from .._numerics.last_check import CONVEXIFIED
from .._numerics.lp_certificate import is_claim
from .._prepare.sparse import as_field, on_host
from .._prepare.structure import resampled
from .._presolve import KEEP_THE_PROOF
from .._presolve.dual import dual, needs_the_dual
from .._presolve.fields import form_of, is_convex, solution_of
from .._presolve.form import Form, Solution, Step
from .._setup.plan import Attempt
from .._setup.search import Presolve, reduced_request


def solve(attempt: Attempt, kind: Kind, request: Request) -> Outcome | None:
    """None if the first chunk cannot be reduced."""
    presolve, total, engine, goes_on = attempt.presolve, request.total, "", True
    assert presolve is not None
    is_skipped, is_pending, is_rejected = np.ones(total, bool), np.zeros(total, bool), np.zeros(total, bool)
    sparse = {name: array for name, array in request.arrays.items() if type(array) is Compressed}

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        nonlocal engine, goes_on
        if not goes_on or (engine and expired(request.deadline)):
            return {}
        own, share = {name: as_field(one) for name, one in chunk.items()}, request.share * len(span) / total
        part = request._replace(arrays=own | sparse, batch_shape=(len(span),), progress=False, share=share)
        if (found := _solved(attempt, presolve, kind, resampled(part), chunk | sparse)) is None:
            goes_on = bool(engine)
            return {}
        engine, is_skipped[span.start : span.stop] = found.engine, False
        is_pending[span.start + found.pending] = is_rejected[span.start + found.rejected] = True
        # A model that is too large as given has no other way.
        goes_on = 2 * found.rejected.size <= len(span) or not fits(kind, request)
        return narrowed(found.answer, request.like.dtype)

    fields, size = dense_fields(request.arrays), presolve.of_whole_batch and total
    answer = map_chunks(
        solve_chunk, fields, request.batch_shape, presolve.elements, request.progress, size=size
    )
    if not engine:
        return None
    if is_skipped.any():
        mark(flattened(answer, request), np.flatnonzero(is_skipped), NUMERICAL)
    return Outcome(answer, engine, np.flatnonzero(is_pending), np.flatnonzero(is_rejected | is_skipped))


def _solved(
    attempt: Attempt, presolve: Presolve, kind: Kind, request: Request, chunk: Arrays
) -> Outcome | None:
    """In float64. None if the chunk cannot be reduced, or the back end cannot serve its reduced form."""
    form, steps = _reduced(presolve, request, chunk)
    hides_curvature = any(step.hides_curvature for step in steps)
    if not steps or (hides_curvature and form.P is not None and not is_convex(form.P)):
        return None
    small, xp = steps[-1].form, namespace(request.like)
    if is_dual := needs_the_dual(small):
        steps, attempt = [*steps, dual(small)], attempt._replace(options={})
    if attempt.model is not None and not small.has_the_model_of(presolve.sample):
        attempt = attempt._replace(model=None)
    if (inner := attempt.solve(kind, reduced_request(request, steps[-1].form, is_dual))) is None:
        return None
    solution, is_vertex = solution_of(steps[-1].form, inner.answer), True
    for step in reversed(steps):
        solution = step.restore(solution)
        if is_dual and step is steps[-1] and request.options["vertex"]:
            # A row of the dual that is still basic leaves its variable at zero, perhaps between its bounds.
            is_loose = (solution.x == 0) & (small.lower < 0) & (small.upper > 0)
            is_vertex = ~is_loose.any(axis=1) | (solution.status != OPTIMAL)
    counts = {name: array for name, array in inner.answer.items() if name == "nit" or "." in name}
    answer = _answer(request, form, solution) | counts
    # Only the strict check knows float32's residue.
    is_strict = (
        hides_curvature or request.like.dtype != np.float64 or not {*presolve.reductions} <= {*KEEP_THE_PROOF}
    )
    if not is_strict:
        # The solver has found the objective in enough precision, also where its terms cancel.
        fun = request.arrays.get("offset", 0.0) + (-1.0 if request.maximize else 1.0) * inner.answer["fun"]
        answer["fun"] = xp.where(solution.status == OPTIMAL, fun, answer["fun"])
    if CONVEXIFIED in answer:
        # It is the caller's P that may be shifted, not the reduced one.
        answer["status"] = xp.where(answer[CONVEXIFIED] != 0, NUMERICAL, answer["status"])
    check_claims(request, answer, inner.engine, is_strict, has_ridge=not is_dual and not small.hard().all())
    _withdraw_doubtful_proofs(request, answer)
    failed = np.flatnonzero(~on_host(is_claim(answer["status"]) & is_vertex))
    return inner._replace(
        answer=answer,
        pending=np.intersect1d(failed, inner.pending),
        rejected=np.setdiff1d(failed, inner.pending),
    )


def _reduced(presolve: Presolve, request: Request, chunk: Arrays) -> tuple[Form, list[Step]]:
    """By the sample's reductions, as far as they hold for this chunk."""
    if presolve.of_whole_batch is not None and presolve.of_whole_batch[0] == request.total:
        return presolve.of_whole_batch[1:]
    form, steps = form_of(chunk, request.maximize, presolve.shared), list[Step]()
    for reduction in presolve.reductions:
        if (step := reduction(steps[-1].form if steps else form)) is not None:
            steps.append(step)
    return form, steps


def _answer(request: Request, form: Form, solution: Solution) -> Arrays:
    status, sense, x = solution.status, -1.0 if request.maximize else 1.0, solution.x
    x = clip(with_whole_numbers(x) if request.options.get("vertex") else x, form.lower, form.upper)
    if form.E is not None:
        fun = norm(form.E.times(x) - form.f)
    else:
        slope = form.c if form.P is None else form.c + form.P.times(x) / 2
        fun = request.arrays.get("offset", 0.0) + sense * dot(slope, x)
    xp = namespace(x)
    answer = {
        "status": status,
        "x": xp.ascontiguousarray(x),
        "fun": fun,
        "row_duals": xp.ascontiguousarray(sense * solution.y + 0.0),
        "bound_duals": xp.ascontiguousarray(sense * solution.z + 0.0),
        "ray": full(x, x.shape, math.nan),
        "farkas": full(x, solution.y.shape, math.nan),
    }
    if (status == OPTIMAL).all():
        return answer
    infeasible, unbounded = status == INFEASIBLE, status == UNBOUNDED
    return answer | {
        "x": select(infeasible, math.nan, x),
        "fun": xp.where(infeasible, sense * math.inf, xp.where(unbounded, -sense * math.inf, fun)),
        "ray": select(unbounded, x if solution.ray is None else solution.ray, math.nan),
        "farkas": select(infeasible, solution.y, math.nan),
        **{name: select(status == OPTIMAL, answer[name], math.nan) for name in ("row_duals", "bound_duals")},
    }


def _withdraw_doubtful_proofs(request: Request, answer: Arrays) -> None:
    status = answer["status"]
    if (others := np.flatnonzero(on_host(is_claim(status) & (status != OPTIMAL)))).size:
        claims, fields = {name: array[others] for name, array in answer.items()}, dense_fields(request.arrays)
        chunk = {name: problems_at(field, request.batch_shape, others) for name, field in fields.items()}
        is_doubtful = needs_a_second_look(request, request.arrays | chunk, claims, rule_of(request))
        status[others[on_host(is_doubtful)]], answer[RESIDUE_FLAG][others] = NUMERICAL, 0
