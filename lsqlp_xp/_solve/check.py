"""A postsolved solution as the caller's answer, checked on the caller's arrays."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays.chunks import problems_at
from .._arrays.ops import dot, full, namespace, norm, select
from .._backends.check import check_claims
from .._backends.outcome import Outcome
from .._data.fields import Arrays, dense_fields
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._kinds.last_check import needs_a_second_look
from .._kinds.lp_check import RESIDUE_FLAG, rule_of
from .._methods.lp.dax.vertex import with_whole_numbers
from .._numerics.bounds import clip
from .._numerics.last_check import CONVEXIFIED
from .._numerics.lp_certificate import is_claim
from .._prepare.sparse import on_host
from .._presolve.form import Form, Solution


class Postsolved(NamedTuple):
    solution: Solution  # of the caller's form
    inner: Outcome  # of the reduced one
    keeps_the_proof: bool  # whether the solver's own check holds for the caller's form too
    has_ridge: bool


def checked(request: Request, form: Form, found: Postsolved) -> Arrays:
    """In float64, on one batch axis. A claim that fails becomes NUMERICAL."""
    xp, inner = namespace(request.like), found.inner.answer
    counts = {name: array for name, array in inner.items() if name == "nit" or "." in name}
    answer = _answer(request, form, found.solution) | counts
    # Only the strict check knows float32's residue.
    is_strict = not found.keeps_the_proof or request.like.dtype != np.float64
    if not is_strict:
        # The solver has found the objective in enough precision, also where its terms cancel.
        fun = request.arrays.get("offset", 0.0) + (-1.0 if request.maximize else 1.0) * inner["fun"]
        answer["fun"] = xp.where(answer["status"] == OPTIMAL, fun, answer["fun"])
    if CONVEXIFIED in answer:
        # It is the caller's P that may be shifted, not the reduced one.
        answer["status"] = xp.where(answer[CONVEXIFIED] != 0, NUMERICAL, answer["status"])
    check_claims(request, answer, found.inner.engine, is_strict, found.has_ridge)
    _withdraw_doubtful_proofs(request, answer)
    return answer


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
        "status": xp.asarray(status, copy=True),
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
