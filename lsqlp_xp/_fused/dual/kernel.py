"""The whole solve, for one problem in each lane: load, choose a basis, run the phases, check and report."""

from typing import Any

from ..._data.status import LIMIT, NUMERICAL, OPTIMAL, RUNNING
from ..._methods.lp.dual.phases import MAX_ROUNDS, WIDENED_FROM
from ..dense import copy, fill
from ..frame import REPEAT
from ..lanes import ONE, ZERO, Index, any_lane, interrupted, no, one_if, only, real, where
from ..lp import layout as at
from ..lp import matrix
from ..lp.allowances import widen_rows
from ..lp.certify import proved
from ..lp.flags import HAS_POINT, HAS_SIDES, REUSE, SAME_MATRIX, SAME_START, VERTEX
from ..lp.load import load_bounds, load_cost, load_point, load_sides, read_bounds
from ..lp.report import linear_objective, report
from ..lp.reuse import judge_reuse, may_reuse
from ..lp.scaling import load_matrix
from ..lp.workspace import Inputs, Outputs, Workspace
from . import basis
from . import layout as on
from .phases import run_phases
from .refine import find_duals, has_priced_the_cost, measure_columns


def solve_lanes(
    w: Workspace, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
) -> None:
    """A lane whose answer is unproved or ill-conditioned reports NUMERICAL."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    known = flags if flags & REPEAT else 0
    if not known & SAME_MATRIX:
        load_matrix(w, inputs.A, problems, flags)
        measure_columns(w)
    solved_last = not any_lane(s[at.STATUS] != real(OPTIMAL))
    load_bounds(w, inputs, problems)
    load_cost(w, inputs.c, problems)
    reusing = known & REUSE != 0 and may_reuse(w)
    if not reusing:
        _choose_basis(w, inputs, problems, flags, stop)
    for done in range(MAX_ROUNDS):
        priced = done == 0 and reusing and solved_last and has_priced_the_cost(w)
        if not priced and (done > 0 or reusing or flags & HAS_POINT != 0):
            find_duals(w, done > 0)
        if done >= WIDENED_FROM:
            widen_rows(w, ZERO < ONE)
        run_phases(w, done > 0, flags & VERTEX != 0, priced, stop)
        if done >= WIDENED_FROM:
            read_bounds(w, inputs, problems)
        passed, inconclusive = proved(w, done > 0)
        status, halted = s[at.STATUS], real(1 if interrupted(stop) else 0) > ZERO
        limited = (status == real(LIMIT)) | halted
        ended = (status != real(at.REPORTED)) & (passed | limited | (real(done + 1) == real(MAX_ROUNDS)))
        s[at.STATUS] = where(passed & no(inconclusive), status, where(limited, real(LIMIT), real(NUMERICAL)))
        if any_lane(ended):
            report(w, outputs, only(problems, ended), linear_objective(w, inputs.offset[problems]))
        pending = no(ended) & (status != real(at.REPORTED))
        if not any_lane(pending):
            break
        s[at.STATUS] = where(pending, real(RUNNING), real(at.REPORTED))
        s[at.REBUILD_COUNT] += one_if(pending)
        for k in range(n + m):
            v[at.WANTED, k] = v[on.BASIC, k] + v[on.BASIC, k]
        basis.build(w, stop)
    if flags & REUSE:
        judge_reuse(w, reusing)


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
        level = where(inside, real(2), real(1 if flags & HAS_SIDES else 0))
        v[at.WANTED, k] = where(unpriced, level, ZERO)
    basis.build(w, stop)
    if flags & SAME_START:
        basis.copy_basis(w, True)
