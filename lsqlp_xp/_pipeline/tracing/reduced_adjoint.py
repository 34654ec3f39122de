"""The adjoint system of a large model with structure, posed as a problem for the forward route.

It minimises u'Hu / 2 - r'u, with the constraints that have multipliers as equalities, and without the others.
So reductions and prepared models serve it too, and the last check judges its answer.
"""

import math

import numpy as np

from ... import _tuning as tuning
from ..._arrays.chunks import Field, chunk_of
from ..._arrays.compressed import has_sparse
from ..._arrays.ops import largest, matvec
from ..._data.fields import Arrays, core_ndim
from ..._data.request import Keywords, Request
from ..._data.status import OPTIMAL
from ..._data.tolerances import bits_of
from ..._kinds.lp import LP
from ..._kinds.qp import QP
from ..._numerics import sparse_adjoint
from ..._numerics.adjoint import RESPONSES, limits_for
from ..._presolve import FOR_DERIVATIVES
from ..._setup.plan import Plan, plan_with
from ..._setup.search import presolve_of
from ..._solve.run import run
from ..signatures import signature_of

_NAMES = (("lower", "upper", "bound_duals"), ("row_lower", "row_upper", "row_duals"))


def responses(request: Request, seconds_each: float) -> tuple[Arrays, np.ndarray] | None:
    """On one batch axis, with the positions of the problems that it leaves to the whole system.

    The request's arrays are a system's, on NumPy. None if there is nothing to gain.
    """
    total, shape, sense = request.total, request.batch_shape, -1.0 if request.maximize else 1.0
    if "E" in request.arrays or seconds_each < max(
        tuning.ADJOINT_SECONDS_EACH, tuning.ADJOINT_SECONDS / max(total, 1)
    ):
        return None
    system = {
        name: chunk_of(Field(one, core_ndim(name)), shape, range(total))
        for name, one in request.arrays.items()
    }
    solved, zero = (system["status"] == OPTIMAL)[:, None], np.zeros((), system["x"].dtype)
    fields = {name: system[name] for name in system.keys() & {"A", "P"}}
    fields, at_upper = {"c": np.where(solved, -system["on_x"], zero), "offset": zero} | fields, {}
    for low, high, duals in _NAMES:
        signed = sense * system[duals]
        is_held, at_upper[low] = (signed > 0) | (signed < 0) | (system[low] == system[high]), signed < 0
        targets = np.where(at_upper[low], system[f"on_{high}"], system[f"on_{low}"])
        targets = targets if solved.all() else np.where(solved, targets, zero)
        fields[low], fields[high] = (
            np.where(is_held, targets, -math.inf),
            np.where(is_held, targets, math.inf),
        )
    if (answer := _solved(request, fields)) is None:
        return None

    u, found = answer["x"], {"of_f": np.zeros((total, 0), zero.dtype)}
    is_done, A = answer["status"] == OPTIMAL, system["A"]
    blur = limits_for(system, bits_of(u), 64).rounded_tight * largest(system["x"])[:, None]
    both = system["x"], u
    for (low, high, duals), (values, moves), sizes in zip(
        _NAMES,
        (both, [matvec(A, one) for one in both]),
        (1.0, matvec(abs(A[:1]), np.ones_like(u[:1]))),
        strict=True,
    ):
        # A constraint that is active without a multiplier must hold too.
        for bound, slack in ((low, values - system[low]), (high, system[high] - values)):
            is_weak = (slack <= blur * sizes) & (fields[low] == -math.inf)
            is_done &= ~(is_weak & (moves != system[f"on_{bound}"])).any(axis=1)
        found[f"of_{high}"] = np.where(at_upper[low], -answer[duals], zero)
        found[f"of_{low}"] = np.where(at_upper[low], zero, -answer[duals])
    found["of_x"] = u
    return {name: found[name] for name in RESPONSES}, np.flatnonzero(~is_done)


def _solved(system: Request, fields: Arrays) -> Arrays | None:
    kind = QP if "P" in fields else LP
    keywords = Keywords("auto", system.engine, system.threads, False, False, system.maximize)
    request = signature_of(kind, fields, keywords, {"max_memory": math.inf, "reuse": False}).request._replace(
        arrays=fields
    )
    presolve = presolve_of(request, FOR_DERIVATIVES)
    n, m = (presolve.sample.n, presolve.sample.m) if presolve else (request.n, request.m)
    if has_sparse(fields) and sparse_adjoint.is_large(n, m, "P" in fields):
        return None
    plan = plan_with(kind, request, presolve) if presolve else None
    equalities = np.count_nonzero((fields["row_lower"][: tuning.SAMPLE] > -math.inf).all(axis=0))
    if plan is None and equalities >= tuning.LEAST_EQUALITIES * request.n:
        plan = plan_with(kind, request, None)
    if plan is None or (presolve is None and plan.attempts[0].model is None):
        return None
    # What the reductions leave goes to the whole system, which is quicker than a solve as given.
    outcome = run(Plan(tuple(one for one in plan.attempts if one.presolve is presolve)), kind, request)
    return outcome and outcome.answer
