"""The whole solve, for one problem in each lane: load, choose a basis, run the phases, check and report."""

from typing import Any

from ...._data.status import INFEASIBLE, OPTIMAL
from ...._methods.lp.dual.phases import MAX_ROUNDS
from ..core import layout as at
from ..core import matrix
from ..core.allowances import FIRST_RELAXATION, relax_rows
from ..core.certify import proved
from ..core.dense import copy, fill
from ..core.flags import HAS_POINT, HAS_SIDES, REUSE, SAME_MATRIX, SAME_START, VERTEX
from ..core.frame import LANES, REPEAT, flags_from, problems_from
from ..core.lanes import any_lane, no, real, where
from ..core.load import load_bounds, load_cost, load_matrix, load_point, load_sides, read_bounds
from ..core.report import report_linear
from ..core.reuse import judge_reuse, may_reuse
from ..core.rounds import round_driver
from ..core.values import ONE, ZERO, Index, Mask
from ..core.workspace import Inputs, Outputs, Workspace, configured_workspace, inputs_at, outputs_at
from . import basis
from . import layout as on
from .phases import run_phases
from .refine import find_duals, has_priced_the_cost, measure_columns


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    w = configured_workspace(arrays, sizes, settings)
    inputs, outputs = inputs_at(arrays, 4), outputs_at(arrays, 14)
    for first in range(0, sizes[0], LANES):
        _solve_lanes(w, inputs, outputs, problems_from(first, sizes[0]), flags_from(sizes, first), stop)


def _solve_lanes(
    w: Workspace, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
) -> None:
    s, known = w.scalars, flags if flags & REPEAT else 0
    if not known & SAME_MATRIX:
        load_matrix(w, inputs.A, problems, flags)
        measure_columns(w)
    solved_last = not any_lane(s[at.STATUS] != real(OPTIMAL))
    load_bounds(w, inputs, problems)
    load_cost(w, inputs.c, problems)
    reusing = known & REUSE != 0 and may_reuse(w)
    if not reusing:
        _choose_basis(w, inputs, problems, flags, stop)
    priced = reusing and solved_last and has_priced_the_cost(w)
    if not priced and (reusing or flags & HAS_POINT != 0):
        find_duals(w, False)
    _solve_in_rounds(w, priced, inputs, outputs, problems, flags, stop)
    judge_reuse(w, flags, reusing)


def _round_budget(n: int) -> int:
    """The last is for relaxed rows."""
    return MAX_ROUNDS + 1


def _run_round(
    w: Workspace, priced: bool, inputs: Inputs, problems: Index, flags: int, done: int, stop: Any
) -> tuple[Mask, Mask]:
    run_phases(w, done > 0, flags & VERTEX != 0, priced and done == 0, stop)
    if done == MAX_ROUNDS:
        read_bounds(w, inputs, problems)
    passed, inconclusive = proved(w, done > 0)
    hopeful = no(passed)
    if done == MAX_ROUNDS - 1:
        hopeful = hopeful & (w.scalars[at.STATUS] == real(INFEASIBLE))
    return passed & no(inconclusive), hopeful


def _restart(w: Workspace, priced: bool, done: int, stop: Any) -> None:
    v = w.vectors
    w.scalars[at.REBUILD_COUNT] += ONE
    if done == MAX_ROUNDS:
        relax_rows(w, real(FIRST_RELAXATION))
    for k in range(w.n + w.m):
        v[at.WANTED, k] = v[on.BASIC, k] + v[on.BASIC, k]
    basis.build(w, stop)
    find_duals(w, True)


_solve_in_rounds = round_driver(_round_budget, _run_round, report_linear, _restart)


def _choose_basis(w: Workspace, inputs: Inputs, problems: Index, flags: int, stop: Any) -> None:
    """The rows' own, with its multipliers; or the one that a start suggests."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    if not flags & HAS_POINT:
        basis.reset(w)
        copy(v, at.VALUE, on.START, n + m)
        copy(v, at.COST, at.DUAL, n)
        fill(v, at.DUAL, n, n + m, ZERO)
        s[on.DUAL_REACH] = ZERO
        return
    load_point(w, inputs.x0, problems)
    matrix.multiply(w, at.VALUE, 0, m)
    copy(v, at.VALUE, on.START, n + m)
    if flags & REPEAT and flags & SAME_START:
        basis.copy_basis(w, False)
        return
    if flags & HAS_SIDES:
        load_sides(w, inputs.bound_duals0, inputs.row_duals0, problems)
    for k in range(n + m):
        value, unpriced = v[at.VALUE, k], v[at.WANTED, k] == ZERO
        tie = s[at.TIE] * abs(value)
        inside = (value > v[at.LOWER, k] + tie) & (value < v[at.UPPER, k] - tie)
        priority = where(inside, real(2), real(1 if flags & HAS_SIDES else 0))
        v[at.WANTED, k] = where(unpriced, priority, ZERO)
    basis.build(w, stop)
    if flags & SAME_START:
        basis.copy_basis(w, True)
