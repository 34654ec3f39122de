"""Reduce each chunk, solve it, restore the answer, and check it on the caller's arrays."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays.chunks import map_chunks, problems_at
from .._arrays.compressed import Compressed
from .._arrays.limits import expired
from .._arrays.ops import Array, dot, full, namespace, norm, select
from .._backends import engines
from .._backends.check import check_claims
from .._backends.room import fits
from .._data.fields import PENALTIES, Arrays, dense_fields
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.unsolved import mark
from .._drivers.residue import rule_of
from .._fused.build.native import compiler_installed
from .._kinds.chunk import narrowed
from .._kinds.kind import Kind, bare
from .._kinds.last_check import needs_a_second_look
from .._methods.lp.dax.vertex import with_whole_numbers
from .._numerics.bounds import clip
from .._numerics.last_check import CONVEXIFIED
from .._numerics.lp_certificate import is_claim
from .._pipeline import as_given
from .._prepare.model import resampled
from .._prepare.sparse import as_field, on_host
from .._presolve import KEEP_THE_PROOF
from .._presolve.dual import dual, needs_the_dual
from .._presolve.fields import fields_from, form_of, is_convex, solution_of
from .._presolve.form import Form, Solution, Step
from .._setup.search import Presolve
from .run import RESCUED, Outcome, flattened


class _Found(NamedTuple):
    answer: Arrays  # in float64, on one batch axis
    engine: str
    is_done: Array  # whether it has passed its check


def solve(kind: Kind, presolve: Presolve, share: float, request: Request) -> Outcome | None:
    """None if the first chunk cannot be reduced. The request is `share` of its call."""
    engine, is_pending, goes_on = "", np.ones(request.total, bool), True
    is_skipped = is_pending.copy()
    sparse = {name: array for name, array in request.arrays.items() if type(array) is Compressed}

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        nonlocal engine, goes_on
        if not goes_on or (engine and expired(request.deadline)):
            return {}
        own = {name: as_field(one) for name, one in chunk.items()}
        part = resampled(request._replace(arrays=own | sparse, batch_shape=(len(span),), progress=False))
        found = _by_reductions(kind, part, presolve, chunk | sparse, share * len(span) / request.total)
        if found is None:
            goes_on = bool(engine)
            return {}
        answer, rows = narrowed(found.answer, request.like.dtype), slice(span.start, span.stop)
        engine, is_pending[rows], is_skipped[rows] = found.engine, ~on_host(found.is_done), False
        if failed := int(is_pending[rows].sum()):
            answer[RESCUED] = namespace(found.is_done).where(found.is_done, answer[RESCUED], 1)
        # A model that is too large as given has no other way.
        goes_on = 2 * failed <= len(span) or not fits(kind, request)
        return answer

    fields, size = dense_fields(request.arrays), presolve.of_whole_batch and request.total
    answer = map_chunks(
        solve_chunk, fields, request.batch_shape, presolve.elements, request.progress, size=size
    )
    if not engine:
        return None
    if is_skipped.any():
        mark(flattened(answer, request), np.flatnonzero(is_skipped), NUMERICAL)
    return Outcome(answer, engine, np.flatnonzero(is_pending))


def _by_reductions(
    kind: Kind, request: Request, presolve: Presolve, chunk: Arrays, share: float
) -> _Found | None:
    """None if the chunk cannot be reduced, or its reduced form cannot be solved."""
    form, steps = presolve.of_whole_batch or _replayed(
        presolve, form_of(chunk, request.maximize, presolve.shared)
    )
    hides_curvature = any(step.hides_curvature for step in steps)
    if not steps or (hides_curvature and form.P is not None and not is_convex(form.P)):
        return None
    small, xp = steps[-1].form, namespace(request.like)
    last = dual(small) if needs_the_dual(small) else None
    if (solved := _solved(kind, request, small, last, share)) is None:
        return None
    inner, engine, _ = solved
    solution, is_vertex = solution_of(small if last is None else last.form, inner), True
    if last is not None:
        solution = last.restore(solution)
        if request.options["vertex"]:
            # A row of the dual that is still basic leaves its variable at zero, perhaps between its bounds.
            is_loose = (solution.x == 0) & (small.lower < 0) & (small.upper > 0)
            is_vertex = ~is_loose.any(axis=1) | (solution.status != OPTIMAL)
    for step in reversed(steps):
        solution = step.restore(solution)
    counts = {name: array for name, array in inner.items() if name == "nit" or "." in name}
    answer = _answer(request, form, solution) | counts
    # Only the strict check knows float32's residue.
    is_strict = (
        hides_curvature or request.like.dtype != np.float64 or not {*presolve.reductions} <= {*KEEP_THE_PROOF}
    )
    if not is_strict:
        # The solver has found the objective in enough precision, also where its terms cancel.
        fun = request.arrays.get("offset", 0.0) + (-1.0 if request.maximize else 1.0) * inner["fun"]
        answer["fun"] = xp.where(solution.status == OPTIMAL, fun, answer["fun"])
    if CONVEXIFIED in answer:
        # It is the caller's P that may be shifted, not the reduced one.
        answer["status"] = xp.where(answer[CONVEXIFIED] != 0, NUMERICAL, answer["status"])
    check_claims(request, answer, engine, is_strict, has_ridge=last is None and not small.hard().all())
    _withdraw_doubtful_proofs(request, answer)
    return _Found(answer, engine, is_claim(answer["status"]) & is_vertex)


def _replayed(presolve: Presolve, form: Form) -> tuple[Form, list[Step]]:
    """The sample's reductions, as far as they hold for this form."""
    steps: list[Step] = []
    for reduction in presolve.reductions:
        if (step := reduction(steps[-1].form if steps else form)) is not None:
            steps.append(step)
    return form, steps


def _solved(kind: Kind, request: Request, form: Form, dual: Step | None, share: float) -> Outcome | None:
    kind, options = bare(type(kind)), {**request.options, "residue": None}
    if dual is not None:
        # Only the dual side ends at a basis, whose multipliers are a vertex.
        form, options = dual.form, options | {"side": "dual", "vertex": False}
    arrays = fields_from(form, "row_duals0" in request.arrays)
    kept = request.kept and request.kept.of_reduced(arrays)
    inner = request._replace(arrays=arrays, n=form.n, m=form.m, options=options, maximize=False, kept=kept)
    if PENALTIES[0] not in arrays:
        return as_given.solve(kind, share, inner)
    if "row_duals0" not in arrays:
        # The only method for penalties has no use for a point.
        arrays.pop("x0", None)
    inner = resampled(inner._replace(options=options | {"reuse": False}))
    engine = inner.engine if inner.engine != "auto" or inner.samples or compiler_installed() else "array"
    inner = inner._replace(prepared=kind.prepared(inner), engine=engine)
    return engines.solve(kind, inner, share) if inner.prepared is not None and fits(kind, inner) else None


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
        status[others[on_host(is_doubtful)]] = NUMERICAL
