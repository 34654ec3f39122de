"""Write results in the user's units, as `model.result_arrays` does."""

from typing import Any

from ...._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ...._data.tolerances import CANCELLATION
from . import layout as at
from .lanes import any_lane, real, where
from .values import INFINITY, NAN, ZERO, Index, Real
from .workspace import Outputs, Workspace, bound_at


def report(w: Workspace, outputs: Outputs, problems: Index, objective: Real) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    code, cost_unit = s[at.STATUS], s[at.COST_UNIT]
    optimal, infeasible, unbounded = code == real(OPTIMAL), code == real(INFEASIBLE), code == real(UNBOUNDED)
    worst = INFINITY * cost_unit
    outputs.status[problems] = code
    outputs.fun[problems] = where(infeasible, worst, where(unbounded, -worst, objective))
    outputs.nit[problems] = s[at.NIT]
    for count in range(at.COUNT_COUNT):
        outputs.counts[problems, count] = s[at.PHASE1_COUNT + count]
    for j in range(n):
        outputs.x[problems, j] = where(infeasible, NAN, v[at.VALUE, j] * v[at.UNIT, j])
        outputs.ray[problems, j] = where(unbounded, v[at.RAY, j] * v[at.UNIT, j], NAN)
        multiplier = v[at.DUAL, j] * v[at.PER_UNIT, j]
        outputs.bound_duals[problems, j] = where(optimal, multiplier * cost_unit + ZERO, NAN)
    for i in range(m):
        multiplier = v[at.DUAL, n + i] * v[at.PER_UNIT, n + i]
        outputs.row_duals[problems, i] = where(optimal, multiplier * cost_unit + ZERO, NAN)
        outputs.farkas[problems, i] = where(infeasible, multiplier, NAN)


def report_linear(w: Workspace, own: Any, outputs: Outputs, problems: Index, offset: Real) -> None:
    report(w, outputs, problems, _linear_objective(w, offset))


def _linear_objective(w: Workspace, offset: Real) -> Real:
    """From x, unless that loses its digits to cancellation and the multipliers do not."""
    n, m, v, cost_unit = w.n, w.m, w.vectors, w.scalars[at.COST_UNIT]
    optimal = w.scalars[at.STATUS] == real(OPTIMAL)
    primal = primal_terms = dual = dual_terms = ZERO
    for j in range(n):
        term = v[at.COST, j] * v[at.VALUE, j]
        primal, primal_terms = primal + term, primal_terms + abs(term)
    if not any_lane(optimal & (primal_terms > real(CANCELLATION) * abs(primal))):
        return offset + cost_unit * primal
    for k in range(n + m):
        term = v[at.DUAL, k] * bound_at(v, k, v[at.DUAL, k])
        dual, dual_terms = dual + term, dual_terms + abs(term)
    cancels = optimal & (primal_terms > real(CANCELLATION) * dual_terms)
    return offset + cost_unit * where(cancels, dual, primal)
