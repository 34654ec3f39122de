"""The whole solve, for one problem in each lane: load, factor, iterate, refine, check and report."""

from typing import Any

from ..._data.status import INFEASIBLE, INVALID, LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ..._methods.qp.auto.rounds import SQUARES_STEPS, STRICT_ROUNDS, pass_budget, rebuilds, round_budget
from .. import factor
from ..dense import copy, fill, inner
from ..frame import REPEAT
from ..lanes import (
    NAN,
    ONE,
    ZERO,
    Index,
    Mask,
    Real,
    any_lane,
    index,
    interrupted,
    larger,
    no,
    only,
    real,
    smaller,
    sqrt,
    where,
)
from ..lp import layout as at
from ..lp.certify import proved_by
from ..lp.duality_gap import is_blurred
from ..lp.flags import HAS_SIDES, REUSE, SAME_HESSIAN, SAME_MATRIX
from ..lp.load import load_bounds, load_sides
from ..lp.report import report
from ..lp.reuse import judge_reuse, may_reuse, working_set_applies
from ..lp.scaling import load_matrix
from ..lp.start import correct_accurately
from ..lp.workspace import Inputs, Outputs, Workspace
from . import layout as on
from .descent import descend, is_far_along_a_ray, is_level
from .gradient import find_gradient
from .hessian import load_hessian, scale_objective
from .iteration import step
from .layout import Objective
from .newton import has_moved, newton_step, onto_working_set, price, spread_multipliers, tidy
from .working_set import build, is_as_wanted


def solve_lanes(
    w: Workspace,
    objective: Objective,
    inputs: Inputs,
    outputs: Outputs,
    problems: Index,
    flags: int,
    stop: Any,
) -> None:
    """A lane whose answer is unproved or ill-conditioned reports NUMERICAL."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    reusing = _set_up(w, objective, inputs, problems, flags, stop)
    for done in range(round_budget(n)):
        if rebuilds(done) and (done > 0 or not reusing):
            build(w, objective, done > 0, stop)
        _run_round(w, objective, done > 0, stop)
        passed, inconclusive = _proved(w, objective, done >= STRICT_ROUNDS)
        if done == 0:
            passed = passed & no((s[at.STATUS] == real(OPTIMAL)) & is_blurred(w))
        status, halted = s[at.STATUS], real(1 if interrupted(stop) else 0) > ZERO
        limited, invalid = (status == real(LIMIT)) | halted, s[on.CONVEX] == ZERO
        # Only regularised problems may need a round for each constraint that their descent meets.
        last = real(done + 1) >= where(
            s[on.REGULARISED] != ZERO, real(round_budget(n)), real(round_budget(0))
        )
        ended = (status != real(at.REPORTED)) & (passed | limited | invalid | last)
        failure = where(invalid, real(INVALID), where(limited, real(LIMIT), real(NUMERICAL)))
        s[at.STATUS] = where(passed & no(inconclusive | invalid), status, failure)
        s[on.ROUND_COUNT] += ONE
        if any_lane(ended):
            _report(w, objective, outputs, only(problems, ended), inputs.offset[problems])
        pending = no(ended) & (status != real(at.REPORTED))
        if not any_lane(pending):
            break
        s[at.STATUS] = where(pending, real(RUNNING), real(at.REPORTED))
        copy(v, at.SIDE, at.WANTED, n + m)
    if flags & REUSE:
        judge_reuse(w, reusing)


def _set_up(
    w: Workspace, objective: Objective, inputs: Inputs, problems: Index, flags: int, stop: Any
) -> bool:
    """Returns whether the lanes keep the working sets and the factors of their last problems."""
    s, known = w.scalars, flags if flags & REPEAT else 0
    if not known & SAME_MATRIX:
        load_matrix(w, inputs.A, problems, flags)
    if not known & SAME_HESSIAN:
        load_hessian(w, objective, problems, stop)
    solved_last = not any_lane(s[at.STATUS] != real(OPTIMAL))
    load_bounds(w, inputs, problems)
    before = s[at.COST_UNIT]
    scale_objective(w, objective, inputs.c, problems)
    if flags & HAS_SIDES:
        load_sides(w, inputs.bound_duals0, inputs.row_duals0, problems)
    s[on.HAS_RAY], s[at.STATUS] = ZERO, where(s[on.CONVEX] == ZERO, real(INVALID), s[at.STATUS])
    if known & REUSE != 0 and may_reuse(w):
        fitting = True
    else:
        same_matrices = known & SAME_MATRIX != 0 and known & SAME_HESSIAN != 0
        fitting = same_matrices and flags & HAS_SIDES != 0 and solved_last and is_as_wanted(w)
        fill(w.vectors, at.Y, 0, w.n, ZERO)
    return fitting and working_set_applies(w) and not any_lane(s[at.COST_UNIT] != before)


def _run_round(w: Workspace, objective: Objective, refined: bool, stop: Any) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    running, exact = s[at.STATUS] == real(RUNNING), s[on.REGULARISED] == ZERO
    # E's columns may be so nearly dependent that a small gradient hides a large error.
    insisting = exact & (real(objective.form) == real(on.SQUARES))
    for _ in range(SQUARES_STEPS if objective.form == on.SQUARES else 1):
        onto_working_set(w)
        newton_step(w, running & (insisting | no(price(w, objective))))
        if not any_lane(insisting & has_moved(w)):
            break
    tidy(w, refined)
    s[on.ENTERING], before = -ONE, s[at.NIT]
    for _ in range(pass_budget(n, m)):
        if interrupted(stop) or not any_lane(s[at.STATUS] == real(RUNNING)):
            break
        step(w, objective, refined)
    s[on.PROOF_COUNT] += s[on.HAS_RAY] * (s[at.NIT] - before)

    optimal, infeasible = s[at.STATUS] == real(OPTIMAL), s[at.STATUS] == real(INFEASIBLE)
    onto_working_set(w)
    if refined:
        _sharpen(w, optimal)
    if any_lane(infeasible):
        for i in range(n):
            v[at.Y, i] = where(infeasible, ZERO, v[at.Y, i])
        price(w, objective)
    moving, had_ray = optimal & (insisting | no(price(w, objective))), s[on.HAS_RAY] != ZERO
    newton_step(w, moving & exact)
    descend(w, objective, moving & no(exact | had_ray), stop)
    tidy(w, refined)
    # A ray is found far away. The feasible point is sought anew, near the origin.
    anew = (s[on.HAS_RAY] != ZERO) & no(had_ray)
    s[at.STATUS] = where(anew, real(RUNNING), where(optimal & had_ray, real(UNBOUNDED), s[at.STATUS]))
    for j in range(n):
        v[at.VALUE, j] = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], where(anew, ZERO, v[at.VALUE, j])))


def _sharpen(w: Workspace, wanted: Mask) -> None:
    """Huge multipliers would carry the rounding of their rows into the objective."""
    v = w.vectors
    spread_multipliers(w, False)
    copy(v, at.VALUE, at.RATE, w.n)
    correct_accurately(w, at.DUAL)
    for j in range(w.n):
        v[at.VALUE, j] = where(wanted, v[at.VALUE, j], v[at.RATE, j])


def _proved(w: Workspace, objective: Objective, lenient: bool) -> tuple[Mask, Mask]:
    """The LP's checks, with the gradient as the cost. A ray must also be level."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    infeasible, unbounded = s[at.STATUS] == real(INFEASIBLE), s[at.STATUS] == real(UNBOUNDED)
    level = no(unbounded)
    if any_lane(unbounded):
        level = level | is_level(w, objective, at.RAY)
    spread_multipliers(w, True)
    if any_lane(infeasible):
        v[at.DUAL, index(where(infeasible & (s[on.ENTERING] >= ZERO), s[on.ENTERING], real(n + m)))] = s[
            on.ENTERING_SIDE
        ]
        for k in range(n + m):
            v[at.DUAL, k] = where(s[at.CROSSED] != ZERO, ZERO, v[at.DUAL, k])
    find_gradient(w, objective)
    for j in range(n):
        v[at.COST, j] = where(unbounded, v[on.LINEAR, j], v[factor.GRADIENT, j])
        if lenient:
            v[on.COST_TERMS, j] = (
                abs(v[on.LINEAR, j]) + abs(v[on.CURVED, j]) + s[at.EXACT] / s[at.LOOSE] * v[on.COST_TERMS, j]
            )
    slight, share = ZERO, sqrt(s[at.GAP])
    for j in range(n):
        slight += share * v[on.COST_TERMS, j] * abs(v[at.VALUE, j])
    for j in range(n):
        weighty = (v[on.LINEAR, j] != ZERO) | (v[on.COST_TERMS, j] * abs(v[at.VALUE, j]) > slight)
        v[on.BEFORE, j] = where(weighty, v[on.COST_TERMS, j], ZERO)
    passed, inconclusive = proved_by(w, on.COST_TERMS, on.BEFORE, lenient)
    return passed & level, inconclusive | (no(infeasible | unbounded) & is_far_along_a_ray(w))


def _report(w: Workspace, objective: Objective, outputs: Outputs, problems: Index, offset: Real) -> None:
    """After `_proved`, which leaves the Hessian's product with x, and the residual of squares."""
    n, v, s = w.n, w.vectors, w.scalars
    invalid = s[at.STATUS] == real(INVALID)
    value = real(0.5) * inner(v, at.VALUE, on.CURVED, n) + inner(v, at.VALUE, on.LINEAR, n)
    if objective.form == on.SQUARES:
        value = real(0.5) * inner(v, on.RESIDUAL, on.RESIDUAL, objective.terms)
    fun = (
        offset + s[at.COST_UNIT] * value
        if objective.form == on.QUADRATIC
        else sqrt(value + value) * sqrt(s[at.COST_UNIT])
    )
    if any_lane(invalid):
        for j in range(n):
            v[at.VALUE, j] = where(invalid, NAN, v[at.VALUE, j])
    report(w, outputs, problems, where(invalid, NAN, fun))
