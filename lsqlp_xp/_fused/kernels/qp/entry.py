"""The whole solve, for one problem in each lane: load, factor, iterate, refine, check and report."""

from typing import Any

from ...._data.status import INFEASIBLE, INVALID, OPTIMAL, RUNNING, UNBOUNDED
from ...._methods.qp.auto import rounds
from ...._numerics.refinement import ROUNDS
from ..core import layout as at
from ..core.allowances import FIRST_RELAXATION, MOST_RELAXATION, needed_share, relax_rows
from ..core.dense import copy, fill, inner
from ..core.duality_gap import is_blurred
from ..core.flags import HAS_POINT, HAS_SIDES, REUSE, SAME_HESSIAN, SAME_MATRIX
from ..core.frame import LANES, REPEAT, flags_from, matrix_at, problems_from, reals_at, table_at
from ..core.lanes import any_lane, interrupted, larger, no, real, smaller, sqrt, where
from ..core.load import load_bounds, load_matrix, load_sides, read_bounds
from ..core.refinement import correct_accurately
from ..core.report import report
from ..core.reuse import judge_reuse, may_reuse, working_set_applies
from ..core.rounds import round_driver
from ..core.values import NAN, ONE, ZERO, Index, Mask, Real
from ..core.workspace import Inputs, Outputs, Workspace, configured_workspace, inputs_at, outputs_at
from . import layout as on
from . import newton
from .certify import proved
from .descent import descend
from .gradient import shift_along_x, squares_in
from .hessian import load_hessian, scale_objective
from .iteration import step
from .layout import Objective
from .working_set import build, is_as_wanted, want_sides_at


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    w = configured_workspace(arrays, sizes, settings)
    scalars = table_at(arrays, 1)
    for place in range(on.COUPLED - on.CONVEXITY):
        scalars[on.CONVEXITY + place] = real(settings[at.SETTING_COUNT + place])
    inputs, outputs = inputs_at(arrays, 7), outputs_at(arrays, 19)
    objective = Objective(
        form=sizes[4],
        terms=sizes[5],
        matrix=matrix_at(arrays, 4),
        inverse_root=matrix_at(arrays, 5),
        scratch=table_at(arrays, 6),
        source=reals_at(arrays, 17),
        targets=reals_at(arrays, 18),
    )
    for first in range(0, sizes[0], LANES):
        problems = problems_from(first, sizes[0])
        _solve_lanes(w, objective, inputs, outputs, problems, flags_from(sizes, first), stop)


def _solve_lanes(
    w: Workspace, own: Objective, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
) -> None:
    reusing = _set_up(w, own, inputs, problems, flags, stop)
    if not reusing:
        build(w, own, False, stop)
    _solve_in_rounds(w, own, inputs, outputs, problems, flags, stop)
    judge_reuse(w, flags, reusing)


def _run_round(
    w: Workspace, objective: Objective, inputs: Inputs, problems: Index, flags: int, done: int, stop: Any
) -> tuple[Mask, Mask]:
    s = w.scalars
    _iterate(w, objective, done > 0, stop)
    if any_lane(s[at.RELAXATION] != ZERO):
        read_bounds(w, inputs, problems)
    passed, inconclusive = proved(w, objective, done >= rounds.STRICT_ROUNDS)
    if done == 0:
        passed = passed & no((s[at.STATUS] == real(OPTIMAL)) & is_blurred(w))
    s[on.ROUND_COUNT] += ONE
    hopeful = no(passed) & (s[on.CONVEX] != ZERO) & (s[at.STALLS] < real(rounds.MOST_STALLS))
    if done > 0:
        s[at.RELAXATION] = where(hopeful, _relaxation(w), ZERO)
    return passed & no(inconclusive), hopeful


def _relaxation(w: Workspace) -> Real:
    s, share = w.scalars, w.scalars[at.RELAXATION]
    least = real(rounds.RELAXATION_MARGIN) * larger(needed_share(w), share)
    least = smaller(larger(least, s[at.EPS]), real(MOST_RELAXATION))
    is_stalled = s[at.STALLS] >= real(rounds.RELAXED_FROM)
    share = where((share == ZERO) & is_stalled, real(FIRST_RELAXATION), share)
    return where(s[at.STATUS] == real(INFEASIBLE), least, share)


def _restart(w: Workspace, objective: Objective, done: int, stop: Any) -> None:
    is_relaxed = any_lane(w.scalars[at.RELAXATION] != ZERO)
    if is_relaxed:
        relax_rows(w, w.scalars[at.RELAXATION])
    if rounds.rebuilds(done) or is_relaxed:
        copy(w.vectors, at.SIDE, at.WANTED, w.n + w.m)
        build(w, objective, True, stop)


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
    elif flags & HAS_POINT:
        want_sides_at(w, inputs.x0, problems)
    s[at.STALLS] = s[at.RELAXATION] = ZERO
    s[on.HAS_RAY], s[at.STATUS] = ZERO, where(s[on.CONVEX] == ZERO, real(INVALID), s[at.STATUS])
    if known & REUSE != 0 and may_reuse(w):
        fitting = True
    else:
        same_matrices = known & SAME_MATRIX != 0 and known & SAME_HESSIAN != 0
        fitting = same_matrices and flags & HAS_POINT != 0 and solved_last and is_as_wanted(w)
        fill(w.vectors, at.Y, 0, w.n, ZERO)
    return fitting and working_set_applies(w) and not any_lane(s[at.COST_UNIT] != before)


def _iterate(w: Workspace, objective: Objective, refined: bool, stop: Any) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    running, exact = s[at.STATUS] == real(RUNNING), s[on.REGULARISED] == ZERO
    squares = squares_in(w, objective)
    # E's columns may be so nearly dependent that a small gradient hides a large error.
    insisting = exact & (real(squares) > ZERO)
    for _ in range(rounds.SQUARES_STEPS if squares else 1):
        newton.onto_working_set(w)
        newton.step(w, running & (insisting | no(newton.price(w, objective))))
        if not any_lane(insisting & newton.has_moved(w)):
            break
    newton.tidy(w, refined)
    newton.tidy_multipliers(w, refined)
    s[on.ENTERING], before = -ONE, s[at.NIT]
    for _ in range(rounds.pass_budget(n, m, refined)):
        if interrupted(stop) or not any_lane(s[at.STATUS] == real(RUNNING)):
            break
        step(w, objective, refined)
    s[on.PROOF_COUNT] += s[on.HAS_RAY] * (s[at.NIT] - before)

    optimal, infeasible = s[at.STATUS] == real(OPTIMAL), s[at.STATUS] == real(INFEASIBLE)
    newton.onto_working_set(w)
    if refined:
        _sharpen(w, optimal)
    if any_lane(infeasible):
        for i in range(n):
            v[at.Y, i] = where(infeasible, ZERO, v[at.Y, i])
        newton.price(w, objective)
    moving, had_ray = optimal & (insisting | no(newton.price(w, objective))), s[on.HAS_RAY] != ZERO
    newton.step(w, moving & exact)
    descend(w, objective, moving & no(exact | had_ray), stop)
    s[at.STALLS] = where(no(exact) & newton.has_moved(w), ZERO, s[at.STALLS] + ONE)
    newton.tidy(w, refined)
    for _ in range(ROUNDS if refined else 0):
        newton.price(w, objective)
    newton.tidy_multipliers(w, refined)
    # A ray is found far away. The feasible point is sought anew, near the origin.
    anew = (s[on.HAS_RAY] != ZERO) & no(had_ray)
    s[at.STATUS] = where(anew, real(RUNNING), where(optimal & had_ray, real(UNBOUNDED), s[at.STATUS]))
    for j in range(n):
        v[at.VALUE, j] = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], where(anew, ZERO, v[at.VALUE, j])))


def _sharpen(w: Workspace, wanted: Mask) -> None:
    """Huge multipliers would carry the rounding of their rows into the objective."""
    v = w.vectors
    newton.spread_multipliers(w, False)
    copy(v, at.VALUE, at.UNREFINED, w.n)
    correct_accurately(w, at.DUAL)
    for j in range(w.n):
        v[at.VALUE, j] = where(wanted, v[at.VALUE, j], v[at.UNREFINED, j])


def _report(w: Workspace, objective: Objective, outputs: Outputs, problems: Index, offset: Real) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    invalid, twice = s[on.CONVEX] == ZERO, s[on.TWICE_VALUE]
    s[at.STATUS] = where(invalid, real(INVALID), s[at.STATUS])
    if objective.form == on.QUADRATIC:
        value = real(0.5) * (twice - shift_along_x(w)) + inner(v, at.VALUE, on.LINEAR, n)
        fun = offset + s[at.COST_UNIT] * value
    else:
        fun = sqrt(twice) * sqrt(s[at.COST_UNIT])
    if any_lane(invalid):
        for j in range(n):
            v[at.VALUE, j] = where(invalid, NAN, v[at.VALUE, j])
    report(w, outputs, problems, where(invalid, NAN, fun))
    outputs.counts[problems, at.COUNT_COUNT] = s[on.CONVEXIFIED]


_solve_in_rounds = round_driver(rounds.round_budget, _run_round, _report, _restart)
