"""The whole solve, for one problem in each lane: load, scale, iterate, check and report."""

from typing import Any

from ..._data.status import LIMIT, NUMERICAL, OPTIMAL, RUNNING
from ..._methods.lp.dax.attempts import MAX_REBUILDS, pass_budget
from ..._methods.lp.dax.state import DRIFTED
from ..dense import copy, fill
from ..frame import REPEAT
from ..lanes import (
    INFINITY,
    ONE,
    ZERO,
    Index,
    Mask,
    any_lane,
    interrupted,
    no,
    one_if,
    only,
    real,
    where,
)
from . import layout as at
from . import shared
from .allowances import widen_rows
from .certify import proved
from .claims import prepare_certificates
from .flags import (
    HAS_POINT,
    HAS_SIDES,
    REUSE,
    SAME_BOUNDS,
    SAME_FACTOR,
    SAME_MATRIX,
    SAME_START,
    VERTEX,
)
from .iteration import step
from .load import load_bounds, load_cost, load_point, load_sides, read_bounds
from .report import linear_objective, report
from .reuse import judge_reuse, may_reuse, working_set_applies
from .scaling import load_matrix
from .start import factor_working_set, live_part, move_onto_working_set, renew_gradient
from .vertex import push_to_vertex, round_whole_numbers
from .workspace import Inputs, Outputs, Workspace

# One from the working set chosen anew, and one with the rows widened; see `ladder.py`.
_REFINED_ROUNDS = 2
# Prices follow each change of the factor by recurrence, whose errors would pile up until they cause pivots.
_PASSES_PER_PRICING = 32


def solve_lanes(
    w: Workspace, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
) -> None:
    """A lane whose answer is unproved or ill-conditioned reports NUMERICAL, for the array engine."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    reusing = _set_up(w, inputs, problems, flags, stop)
    load_cost(w, inputs.c, problems)
    refined_rounds, widened, objective_terms = 0, False, INFINITY
    for rounds_left in range(MAX_REBUILDS, -1, -1):
        refined = refined_rounds > 0
        frozen = _iterate(w, refined, stop)
        if flags & VERTEX:
            push_to_vertex(w)
        prepare_certificates(w, frozen, refined)
        if flags & VERTEX and refined_rounds < _REFINED_ROUNDS:
            round_whole_numbers(w)
        if widened:
            read_bounds(w, inputs, problems)
        passed, inconclusive = proved(w, refined)
        optimal = s[at.STATUS] == real(OPTIMAL)
        # The multipliers can shrink again only if the costs in use have.
        cheaper = optimal & (s[at.SHARP] == ZERO) & (s[at.OBJECTIVE_TERMS] < real(0.5) * objective_terms)
        objective_terms = s[at.OBJECTIVE_TERMS]
        hopeful = cheaper | (no(passed) & (real(refined_rounds) < real(_REFINED_ROUNDS)))
        ended = _conclude(w, passed & no(inconclusive), hopeful & (real(rounds_left) > ZERO), stop)
        if any_lane(ended):
            report(w, outputs, only(problems, ended), linear_objective(w, inputs.offset[problems]))
        pending = no(ended) & (s[at.STATUS] != real(at.REPORTED))
        if not any_lane(pending):
            break
        if refined or not any_lane(s[at.STATUS] == real(DRIFTED)):
            refined_rounds += 1
        s[at.STATUS] = where(pending, real(RUNNING), real(at.REPORTED))
        s[at.REBUILD_COUNT] += one_if(pending)
        copy(v, at.SIDE, at.WANTED, n + m)
        if refined_rounds > 0:
            _want_resting_variables(w)
        widened = refined and any_lane(pending & no(optimal))
        if widened:
            widen_rows(w, no(optimal))
        factor_working_set(w, stop)
    if flags & REUSE:
        judge_reuse(w, reusing)


def _want_resting_variables(w: Workspace) -> None:
    """As `reselect`: a variable on its bound outside the working set passes its cost to the multipliers."""
    v = w.vectors
    for j in range(w.n):
        x = v[at.VALUE, j]
        v[at.WANTED, j] = where(x <= v[at.LOWER, j], ONE, where(x >= v[at.UPPER, j], -ONE, ZERO))


def _set_up(w: Workspace, inputs: Inputs, problems: Index, flags: int, stop: Any) -> bool:
    """What does not depend on the cost, up to the factor. Returns whether that is the last pack's."""
    v, known = w.vectors, flags if flags & REPEAT else 0
    if known & REUSE and may_reuse(w):
        copy(v, at.VALUE, at.RAY, w.n)
        load_bounds(w, inputs, problems)
        if working_set_applies(w):
            for j in range(w.n):
                v[at.VALUE, j] = where(abs(v[at.RAY, j]) < INFINITY, v[at.RAY, j], ZERO)
            return True
    if known & SAME_BOUNDS:
        shared.recall_factor(w)
        shared.recall_point(w)
        return False
    if not known & SAME_MATRIX:
        load_matrix(w, inputs.A, problems, flags)
    load_bounds(w, inputs, problems)
    if flags & HAS_POINT:
        load_point(w, inputs.x0, problems)
    if known & (SAME_FACTOR | SAME_START) and shared.has_remembered_equalities(w):
        shared.recall_factor(w)
        if known & SAME_FACTOR or working_set_applies(w):
            return False
    if flags & HAS_SIDES:
        load_sides(w, inputs.bound_duals0, inputs.row_duals0, problems)
    factor_working_set(w, stop)
    if flags & SAME_BOUNDS:
        _run_phase1(w, stop)
    if flags & (SAME_FACTOR | SAME_START):
        shared.remember(w)
    return False


def _run_phase1(w: Workspace, stop: Any) -> None:
    """With no cost, the iteration ends at the first feasible point; or where the real one would end too."""
    n, v, s = w.n, w.vectors, w.scalars
    status = s[at.STATUS]
    fill(v, at.COST, 0, n, ZERO)
    _iterate(w, False, stop)
    s[at.STATUS] = status


def _iterate(w: Workspace, refined: bool, stop: Any) -> int:
    """Passes from a factored working set until no lane runs. Returns how many slots were frozen."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    live = (0, 0, m) if refined else live_part(w)
    move_onto_working_set(w, live)
    fill(v, at.RATE, n, n + m, ZERO)
    for passes in range(1, pass_budget(n, m, refined) + 1):
        if interrupted(stop) or not any_lane(s[at.STATUS] == real(RUNNING)):
            break
        step(w, live, refined)
        if passes % _PASSES_PER_PRICING == 0:
            renew_gradient(w, live[0])
    return live[0]


def _conclude(w: Workspace, settled: Mask, hopeful: Mask, stop: Any) -> Mask:
    """Give their final status to the lanes that will not be tried again, and return them."""
    status, halted = w.scalars[at.STATUS], real(1 if interrupted(stop) else 0) > ZERO
    limited = (status == real(LIMIT)) | halted
    ended = (status != real(at.REPORTED)) & (limited | no(hopeful))
    w.scalars[at.STATUS] = where(ended & no(settled), where(limited, real(LIMIT), real(NUMERICAL)), status)
    return ended
