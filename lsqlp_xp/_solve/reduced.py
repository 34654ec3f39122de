"""Reduce each chunk, solve it, postsolve, and check it on the caller's arrays."""

from functools import partial

import numpy as np

from .._arrays.chunks import map_chunks
from .._arrays.compressed import Compressed
from .._arrays.limits import expired
from .._backends.outcome import Outcome, flattened
from .._backends.room import fits
from .._data.fields import Arrays, dense_fields
from .._data.request import Request
from .._data.status import NUMERICAL
from .._data.unsolved import mark
from .._kinds.chunk import narrowed
from .._kinds.kind import Kind
from .._numerics.lp_certificate import is_claim
from .._prepare.sparse import as_field, on_host
from .._prepare.structure import resampled
from .._presolve import KEEP_THE_PROOF
from .._presolve.dual import dual, needs_the_dual
from .._presolve.fields import form_of, is_convex, solution_of
from .._presolve.form import Form, Step
from .._setup.plan import Attempt
from .._setup.search import Presolve, reduced_request
from .check import Postsolved, checked
from .refine import refine


def solve(attempt: Attempt, kind: Kind, request: Request) -> Outcome | None:
    """None if the first chunk cannot be reduced."""
    presolve, total, engine, goes_on = attempt.presolve, request.total, "", True
    assert presolve is not None
    is_skipped, is_pending, is_rejected = np.ones(total, bool), np.zeros(total, bool), np.zeros(total, bool)
    sparse = {
        name: array for name, array in request.arrays.items() if type(array) is Compressed and array.ndim == 2
    }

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
    postsolved = partial(_postsolved, attempt, presolve, kind)
    if presolve.of_whole_batch is not None and presolve.of_whole_batch[0] == request.total:
        _, form, steps = presolve.of_whole_batch
    else:
        form, steps = form_of(chunk, request.maximize, presolve.shared), None
    if (found := postsolved(request, form, steps)) is None:
        return None
    answer, pending = checked(request, form, found), found.inner.pending
    failed = np.flatnonzero(~on_host(is_claim(answer["status"])))
    if failed.size and type(request.like) is np.ndarray:
        failed = refine(postsolved, request, form, found.solution, answer, failed)
    return Outcome(answer, found.inner.engine, np.intersect1d(failed, pending), np.setdiff1d(failed, pending))


def _postsolved(
    attempt: Attempt,
    presolve: Presolve,
    kind: Kind,
    request: Request,
    form: Form,
    steps: list[Step] | None = None,
) -> Postsolved | None:
    steps = steps or _replayed(presolve, form)
    hides_curvature = any(step.hides_curvature for step in steps)
    if not steps or (hides_curvature and form.P is not None and not is_convex(form.P)):
        return None
    small = steps[-1].form
    if is_dual := needs_the_dual(small):
        steps, attempt = [*steps, dual(small, request.options["vertex"])], attempt._replace(options={})
    if attempt.model is not None and not small.has_the_model_of(presolve.sample):
        attempt = attempt._replace(model=None)
    if (inner := attempt.solve(kind, reduced_request(request, steps[-1].form, is_dual))) is None:
        return None
    solution = solution_of(steps[-1].form, inner.answer)
    for step in reversed(steps):
        solution = step.restore(solution)
    keeps_the_proof = not hides_curvature and {*presolve.reductions} <= {*KEEP_THE_PROOF}
    return Postsolved(solution, inner, keeps_the_proof, has_ridge=not is_dual and not small.hard().all())


def _replayed(presolve: Presolve, form: Form) -> list[Step]:
    """The sample's reductions, as far as they hold for this form."""
    steps: list[Step] = []
    for reduction in presolve.reductions:
        if (step := reduction(steps[-1].form if steps else form)) is not None:
            steps.append(step)
    return steps
