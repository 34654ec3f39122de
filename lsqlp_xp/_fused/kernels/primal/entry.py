"""The whole solve, for one problem in each lane: load, scale, iterate, check and report."""

from typing import Any

from ...._data.status import OPTIMAL, RUNNING
from ...._methods.lp.dax.attempts import MAX_REBUILDS, pass_budget
from ...._methods.lp.dax.state import DRIFTED
from ..core import flags as flag
from ..core import layout as at
from ..core.allowances import FIRST_RELAXATION, relax_rows
from ..core.certify import proved
from ..core.dense import copy, fill
from ..core.frame import LANES, REPEAT, flags_from, problems_from
from ..core.lanes import any_lane, interrupted, no, real, where
from ..core.load import load_bounds, load_cost, load_matrix, load_point, load_sides, read_bounds
from ..core.report import report_linear
from ..core.reuse import judge_reuse, may_reuse, working_set_applies
from ..core.rounds import round_driver
from ..core.values import INFINITY, ONE, ZERO, Index, Mask
from ..core.workspace import Inputs, Outputs, Workspace, configured_workspace, inputs_at, outputs_at
from . import shared
from .iteration import step
from .refine import prepare_certificates
from .start import factor_working_set, live_part, move_onto_working_set, renew_gradient
from .vertex import push_to_vertex, round_whole_numbers

# One from the working set chosen anew, and one with the rows relaxed; see `ladder.py`.
_REFINED_ROUNDS = 2
# Prices follow each change of the factor by recurrence, whose errors would pile up until they cause pivots.
_PASSES_PER_PRICING = 32


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    w = configured_workspace(arrays, sizes, settings)
    inputs, outputs = inputs_at(arrays, 4), outputs_at(arrays, 14)
    for first in range(0, sizes[0], LANES):
        _solve_lanes(w, inputs, outputs, problems_from(first, sizes[0]), flags_from(sizes, first), stop)


def _solve_lanes(
    w: Workspace, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
) -> None:
    s, reusing = w.scalars, _set_up(w, inputs, problems, flags, stop)
    load_cost(w, inputs.c, problems)
    s[at.REFINED_ROUNDS], s[at.RELAXATION], s[at.LAST_TERMS] = ZERO, ZERO, INFINITY
    _solve_in_rounds(w, 0, inputs, outputs, problems, flags, stop)
    judge_reuse(w, flags, reusing)


def _round_budget(n: int) -> int:
    return MAX_REBUILDS + 1


def _run_round(
    w: Workspace, own: int, inputs: Inputs, problems: Index, flags: int, done: int, stop: Any
) -> tuple[Mask, Mask]:
    s = w.scalars
    running, refined = s[at.STATUS] != real(at.REPORTED), any_lane(s[at.REFINED_ROUNDS] > ZERO)
    has_rounds_left = s[at.REFINED_ROUNDS] < real(_REFINED_ROUNDS)
    frozen = _iterate(w, refined, stop)
    if flags & flag.VERTEX:
        push_to_vertex(w)
    prepare_certificates(w, frozen, refined)
    if flags & flag.VERTEX and any_lane(has_rounds_left):
        round_whole_numbers(w)
    if any_lane(s[at.RELAXATION] != ZERO):
        read_bounds(w, inputs, problems)
    passed, inconclusive = proved(w, refined)
    optimal = s[at.STATUS] == real(OPTIMAL)
    # The multipliers can shrink again only if the costs in use have.
    cheaper = optimal & (s[at.SHARP] == ZERO) & (s[at.OBJECTIVE_TERMS] < real(0.5) * s[at.LAST_TERMS])
    hopeful = running & (cheaper | (no(passed) & has_rounds_left))
    s[at.LAST_TERMS] = s[at.OBJECTIVE_TERMS]
    s[at.RELAXATION] = where(hopeful & no(optimal), real(FIRST_RELAXATION), ZERO) if refined else ZERO
    if refined or not any_lane(s[at.STATUS] == real(DRIFTED)):
        s[at.REFINED_ROUNDS] += ONE
    return passed & no(inconclusive), hopeful


def _restart(w: Workspace, own: int, done: int, stop: Any) -> None:
    s = w.scalars
    s[at.REBUILD_COUNT] += ONE
    copy(w.vectors, at.SIDE, at.WANTED, w.n + w.m)
    if any_lane(s[at.REFINED_ROUNDS] > ZERO):
        _want_resting_variables(w)
    if any_lane(s[at.RELAXATION] != ZERO):
        relax_rows(w, s[at.RELAXATION])
    factor_working_set(w, stop)


_solve_in_rounds = round_driver(_round_budget, _run_round, report_linear, _restart)


def _want_resting_variables(w: Workspace) -> None:
    """As `reselect`: a variable on its bound outside the working set passes its cost to the multipliers."""
    v = w.vectors
    for j in range(w.n):
        x = v[at.VALUE, j]
        v[at.WANTED, j] = where(x <= v[at.LOWER, j], ONE, where(x >= v[at.UPPER, j], -ONE, ZERO))


def _set_up(w: Workspace, inputs: Inputs, problems: Index, flags: int, stop: Any) -> bool:
    """What does not depend on the cost, up to the factor. Returns whether that is the last pack's."""
    v, known = w.vectors, flags if flags & REPEAT else 0
    if known & flag.REUSE and may_reuse(w):
        copy(v, at.VALUE, at.RAY, w.n)
        load_bounds(w, inputs, problems)
        if working_set_applies(w):
            for j in range(w.n):
                v[at.VALUE, j] = where(abs(v[at.RAY, j]) < INFINITY, v[at.RAY, j], ZERO)
            return True
    if known & flag.SAME_BOUNDS:
        shared.recall_factor(w)
        shared.recall_point(w)
        return False
    if not known & flag.SAME_MATRIX:
        load_matrix(w, inputs.A, problems, flags)
    load_bounds(w, inputs, problems)
    if flags & flag.HAS_POINT:
        load_point(w, inputs.x0, problems)
    if known & (flag.SAME_FACTOR | flag.SAME_START) and shared.has_remembered_equalities(w):
        shared.recall_factor(w)
        if known & flag.SAME_FACTOR or working_set_applies(w):
            return False
    if flags & flag.HAS_SIDES:
        load_sides(w, inputs.bound_duals0, inputs.row_duals0, problems)
    factor_working_set(w, stop)
    if flags & flag.SAME_BOUNDS:
        _run_phase1(w, stop)
    if flags & (flag.SAME_FACTOR | flag.SAME_START):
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
