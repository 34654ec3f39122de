"""Write results in the user's units, as `_model.result_arrays` does."""

from ..._status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..dense import inner
from ..lanes import INFINITY, NAN, ZERO, Index, Real, real, where
from . import layout as at

OUTPUTS = ("status", "fun", "nit", "x", "bound_duals", "row_duals", "ray", "farkas", "counts")


def report(w: at.Workspace, outputs: tuple, problems: Index, offset: Real) -> None:
    n, m, v, s, _, _ = w
    status, fun, nit, x, bound_duals, row_duals, ray, farkas, counts = outputs
    code, cost_unit = s[at.STATUS], s[at.COST_UNIT]
    optimal, infeasible, unbounded = code == real(OPTIMAL), code == real(INFEASIBLE), code == real(UNBOUNDED)
    worst = INFINITY * cost_unit
    objective = offset + cost_unit * inner(v, at.COST, at.VALUE, n)
    status[problems] = code
    fun[problems] = where(infeasible, worst, where(unbounded, -worst, objective))
    nit[problems] = s[at.NIT]
    for count in range(at.COUNT_COUNT):
        counts[problems, count] = s[at.PHASE1_COUNT + count]
    for j in range(n):
        x[problems, j] = where(infeasible, NAN, v[at.VALUE, j] * v[at.UNIT, j])
        ray[problems, j] = where(unbounded, v[at.RAY, j] * v[at.UNIT, j], NAN)
        bound_duals[problems, j] = where(optimal, v[at.DUAL, j] * v[at.PER_UNIT, j] * cost_unit + ZERO, NAN)
    for i in range(m):
        multiplier = v[at.DUAL, n + i] * v[at.PER_UNIT, n + i]
        row_duals[problems, i] = where(optimal, multiplier * cost_unit + ZERO, NAN)
        farkas[problems, i] = where(infeasible, multiplier, NAN)
