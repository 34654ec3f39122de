"""Reduce each chunk, solve it, restore the answer, and check it on the caller's arrays.

What fails that check is solved again as given.
"""

import math

import numpy as np

from ..._arrays.chunks import map_chunks, problems_at
from ..._arrays.compressed import Compressed
from ..._arrays.ops import dot, norm, select
from ..._data.fields import PRICES, Arrays, dense_fields
from ..._data.request import Request
from ..._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from ..._kinds.chunk import narrowed
from ..._kinds.kind import Kind, bare
from ..._kinds.last_check import needs_a_second_look
from ..._methods.lp.dax.vertex import with_whole_numbers
from ..._numerics.bounds import clip
from ..._numerics.last_check import CONVEXIFIED
from ..._numerics.lp_certificate import is_claim
from ..._prepare.reductions import KEEP_THE_PROOF
from ..._prepare.reductions.dual import dual, needs_the_dual
from ..._prepare.reductions.fields import fields_from, form_of, is_convex, solution_of
from ..._prepare.reductions.form import Form, Solution, Step
from .. import array_engine, engines
from ..as_given import as_given
from ..residue import rule_of
from ..room import fits
from .plan import SAMPLE, Plan


def solve(kind: Kind, request: Request, plan: Plan, share: float, redoes: bool = True) -> tuple[Arrays, str]:
    """The answer and its engine. Unless it `redoes` them, the problems that fail stay NUMERICAL."""
    engine, pays = request.engine, True
    # Only the strict check knows float32's residue.
    may_keep_proof = request.like.dtype == np.float64 and {*plan.reductions} <= {*KEEP_THE_PROOF}
    sparse = {name: array for name, array in request.arrays.items() if type(array) is Compressed}

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        nonlocal engine, pays
        own = {name: one[0, ...] if len(one) == 1 else one for name, one in chunk.items()}
        part = request._replace(arrays=own | sparse, batch_shape=(len(span),), progress=False)
        own_share = share * len(span) / request.total
        form, steps = (
            (plan.form, plan.steps)
            if len(span) == request.total <= SAMPLE
            else _replayed(plan, chunk | sparse, part)
        )
        if not pays or (found := _reduced_answer(kind, part, form, steps, own_share)) is None:
            answer, engine = as_given(kind, part, own_share)
            return answer
        answer, engine = found
        is_strict, own_fun = (
            not may_keep_proof or any(one.hides_curvature for one in steps),
            answer.pop("own_fun"),
        )
        if not is_strict:
            # The solver has found it in enough precision, also where its terms cancel.
            answer["fun"] = own_fun
        is_done = _passes(part, answer, engine, is_strict) & ~answer.pop("is_no_vertex")
        answer, failed = narrowed(answer, request.like.dtype), np.flatnonzero(~is_done)
        pays = 2 * failed.size <= len(span) or not redoes
        if failed.size and redoes and fits(kind, request):
            array_engine.redo(
                lambda again: _rescued(as_given(kind, again, own_share)[0]), part, answer, failed
            )
        return answer

    fields = dense_fields(request.arrays)
    forms = [plan.form, *(step.form for step in plan.steps)]
    elements = 8 * (request.n + request.m) + sum(map(_matrix_elements, forms))
    answer = map_chunks(solve_chunk, fields, request.batch_shape, elements, request.progress)
    # One problem alone is told of a near miss.
    if not request.batch_shape and answer["counts.rescued"] and answer["status"] == INFEASIBLE:
        return as_given(kind, request, share)
    return answer, engine


def _matrix_elements(form: Form) -> int:
    return sum(one.rows.size for one in (form.A, form.P, form.E) if one is not None and len(one.values) > 1)


def _replayed(plan: Plan, chunk: Arrays, request: Request) -> tuple[Form, list[Step]]:
    """The sample's reductions, as far as they hold for this chunk."""
    form = given = form_of(chunk, request.maximize, plan.shared)
    steps = []
    for reduction in plan.reductions:
        if (step := reduction(form)) is not None:
            steps.append(step)
            form = step.form
    return given, steps


def _reduced_answer(
    kind: Kind, request: Request, form: Form, steps: list[Step], share: float
) -> tuple[Arrays, str] | None:
    """Unchecked, and in float64. None if the reduced problem cannot be solved."""
    if not steps or (
        form.P is not None and any(one.hides_curvature for one in steps) and not is_convex(form.P)
    ):
        return None
    small, options = steps[-1].form, {**request.options, "presolve": False, "residue": None}
    # Only the dual side ends at a basis, whose multipliers are a vertex.
    last = dual(small) if needs_the_dual(small) else None
    solved = small if last is None else last.form
    inner = request._replace(
        arrays=fields_from(solved, "row_duals0" in request.arrays),
        n=solved.n,
        m=solved.m,
        options=options if last is None else options | {"side": "dual", "vertex": False},
        maximize=False,
        kept=None,
    )
    if PRICES[0] not in inner.arrays:
        answer, engine = as_given(bare(type(kind)), inner, share)
    elif (model := kind.prepared(inner)) is not None and fits(kind, inner := inner._replace(prepared=model)):
        answer, engine = engines.solve(bare(type(kind)), inner, share=share)
    else:
        return None
    solution, is_no_vertex = solution_of(solved, answer), np.zeros(request.total, bool)
    if last is not None:
        solution = last.restore(solution)
        if request.options["vertex"]:
            # A row of the dual that is still basic leaves its variable at zero, perhaps between its bounds.
            is_loose = (solution.x == 0) & (small.lower < 0) & (small.upper > 0)
            is_no_vertex = is_loose.any(axis=1) & (solution.status == OPTIMAL)
    for step in reversed(steps):
        solution = step.restore(solution)
    counts = {name: array for name, array in answer.items() if name == "nit" or "." in name}
    restored, sense = _answer(request, form, solution), -1.0 if request.maximize else 1.0
    fun = np.where(
        solution.status == OPTIMAL, request.arrays.get("offset", 0.0) + sense * answer["fun"], restored["fun"]
    )
    return restored | counts | {"is_no_vertex": is_no_vertex, "own_fun": fun}, engine


def _answer(request: Request, form: Form, solution: Solution) -> Arrays:
    status, sense, x = solution.status, -1.0 if request.maximize else 1.0, solution.x
    x = clip(with_whole_numbers(x) if request.options.get("vertex") else x, form.lower, form.upper)
    if form.E is not None:
        fun = norm(form.E.times(x) - form.f)
    else:
        slope = form.c if form.P is None else form.c + form.P.times(x) / 2
        fun = (
            request.arrays["offset"] + sense * dot(slope, x) if "offset" in request.arrays else dot(slope, x)
        )
    answer = {
        "status": status,
        "x": x,
        "fun": fun,
        "row_duals": sense * solution.y + 0.0,
        "bound_duals": sense * solution.z + 0.0,
        "ray": np.full(x.shape, math.nan),
        "farkas": np.full(solution.y.shape, math.nan),
    }
    if (status == OPTIMAL).all():
        return answer
    infeasible, unbounded = status == INFEASIBLE, status == UNBOUNDED
    return answer | {
        "x": select(infeasible, math.nan, x),
        "fun": np.where(infeasible, sense * math.inf, np.where(unbounded, -sense * math.inf, fun)),
        "ray": select(unbounded, x if solution.ray is None else solution.ray, math.nan),
        "farkas": select(infeasible, solution.y, math.nan),
        **{name: select(status == OPTIMAL, answer[name], math.nan) for name in ("row_duals", "bound_duals")},
    }


def _passes(request: Request, answer: Arrays, engine: str, is_strict: bool) -> np.ndarray:
    """Each claim that does not becomes NUMERICAL."""
    status = answer["status"]
    if CONVEXIFIED in answer:
        # It is the caller's P that may be shifted, not the reduced one.
        status[answer[CONVEXIFIED] != 0] = NUMERICAL
    engines.check_claims(request, answer, engine, is_strict)
    if (others := np.flatnonzero(is_claim(status) & (status != OPTIMAL))).size:
        claims, fields = {name: array[others] for name, array in answer.items()}, dense_fields(request.arrays)
        chunk = {name: problems_at(field, request.batch_shape, others) for name, field in fields.items()}
        status[others[needs_a_second_look(request, request.arrays | chunk, claims, rule_of(request))]] = (
            NUMERICAL
        )
    return is_claim(status)


def _rescued(answer: Arrays) -> Arrays:
    return answer | {"counts.rescued": np.ones_like(answer["counts.rescued"])}
