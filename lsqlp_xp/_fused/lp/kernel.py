"""The whole solve, for one problem in each lane: load, scale, iterate, check and report."""

from typing import Any

from ..._methods.dax.attempts import MAX_REBUILDS, pass_budget
from ..._methods.dax.state import DRIFTED
from ..._status import LIMIT, NUMERICAL, RUNNING
from ..dense import copy, fill
from ..lanes import ZERO, Index, Mask, any_lane, interrupted, no, one_if, only, real, where
from . import layout as at
from .certify import prepare_certificates, proved
from .iteration import step
from .load import load_bounds, load_cost, load_matrix, load_point, load_sides
from .report import report
from .start import factor_working_set, live_part, move_onto_working_set

INPUTS = ("c", "A", "lower", "upper", "row_lower", "row_upper", "offset", "x0", "bound_duals0", "row_duals0")
# Bits of `flags`. SAME_MATRIX says that the workspace holds this matrix already.
SCALE, HAS_POINT, HAS_SIDES, SAME_MATRIX = 1, 2, 4, 8
_CAREFUL_ROUNDS = 2


def configure(w: at.Workspace, settings: Any) -> None:
    """Once for each workspace: `settings` holds the values of `layout.SETTINGS`."""
    _, _, _, s, _, _ = w
    for place in range(at.SETTING_COUNT):
        s[place] = real(settings[place])


def solve_lanes(
    w: at.Workspace, inputs: tuple, outputs: tuple, problems: Index, flags: int, stop: Any
) -> None:
    """A lane that gets no proved answer reports NUMERICAL."""
    n, m, v, s, _, _ = w
    c, A, lower, upper, row_lower, row_upper, offset, x0, bound_duals0, row_duals0 = inputs
    if not flags & SAME_MATRIX:
        load_matrix(w, A, problems, flags & SCALE != 0)
    load_cost(w, c, problems)
    load_bounds(w, (lower, upper, row_lower, row_upper), problems)
    if flags & HAS_POINT:
        load_point(w, x0, problems)
    if flags & HAS_SIDES:
        load_sides(w, bound_duals0, row_duals0, problems)

    careful_rounds = 0
    for rounds_left in range(MAX_REBUILDS, -1, -1):
        careful = careful_rounds > 0
        frozen = _run_round(w, careful, stop)
        prepare_certificates(w, frozen, careful)
        ended = _conclude(w, proved(w, careful), rounds_left == 0 or careful_rounds == _CAREFUL_ROUNDS, stop)
        if any_lane(ended):
            report(w, outputs, only(problems, ended), offset[problems])
        pending = no(ended) & (s[at.STATUS] != real(at.REPORTED))
        if not any_lane(pending):
            return
        if careful or not any_lane(s[at.STATUS] == real(DRIFTED)):
            careful_rounds += 1
        s[at.STATUS] = where(pending, real(RUNNING), real(at.REPORTED))
        s[at.REBUILD_COUNT] += one_if(pending)
        copy(v, at.SIDE, at.WANTED, n + m)


def _run_round(w: at.Workspace, careful: bool, stop: Any) -> int:
    """Factor afresh and iterate until no lane runs. Returns how many slots were frozen."""
    n, m, v, s, _, _ = w
    factor_working_set(w, stop)
    live = (0, 0, m) if careful else live_part(w)
    move_onto_working_set(w, live)
    fill(v, at.RATE, n, n + m, ZERO)
    for _ in range(pass_budget(n, m, careful)):
        if interrupted(stop) or not any_lane(s[at.STATUS] == real(RUNNING)):
            break
        step(w, live, careful)
    return live[0]


def _conclude(w: at.Workspace, passed: Mask, last_round: bool, stop: Any) -> Mask:
    """Give their final status to the lanes that will not be tried again, and return them."""
    _, _, _, s, _, _ = w
    status = s[at.STATUS]
    ended = passed | (status == real(LIMIT))
    if last_round or interrupted(stop):
        failure = real(LIMIT if interrupted(stop) else NUMERICAL)
        unreported = status != real(at.REPORTED)
        s[at.STATUS] = where(unreported & no(ended), failure, status)
        return unreported
    return ended
