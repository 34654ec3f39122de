"""One step from a vertex of the dual to the next."""

from ...._data.status import INFEASIBLE, LIMIT, OPTIMAL, RUNNING
from ...._data.tolerances import PERTURBATION
from ...._methods.lp.dax.state import DRIFTED
from ...._methods.lp.dual.iteration import GOLDEN, LATE_STEPS, PATIENCE
from ..core import layout as at
from ..core import matrix
from ..core.dense import fill
from ..core.lanes import any_lane, index, larger, no, one_if, real, smaller, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .basis import exchange, fetch_row, solve_for_column
from .line_search import line_search
from .refine import absorb_shift, refine_basic_values, violation_of


def step(w: Workspace, refined: bool) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    running = s[at.STATUS] == real(RUNNING)
    if refined:
        refine_basic_values(w, True, False)
    tie = ZERO if refined else s[at.TIE] * s[at.REACH]
    slot, score = _most_violated(w, refined)
    moving = running & (score > tie)
    s[at.STATUS] = where(running & no(moving), real(OPTIMAL), s[at.STATUS])
    if not any_lane(moving):
        return

    place = index(slot)
    leaving, value = v[at.MEMBER, place], v[on.BASIC_VALUE, place]
    side = where(value < v[on.BASIC_LOWER, place], ONE, -ONE)
    target = where(side > ZERO, v[on.BASIC_LOWER, place], v[on.BASIC_UPPER, place])
    length = fetch_row(w, slot)
    fill(v, at.RATE, 0, n, ZERO)
    for i in range(m):
        v[on.SHIFT, n + i] = side * v[on.PIVOT_ROW, i]
        v[at.RATE, n + i] = -v[on.SHIFT, n + i]
    matrix.accumulate(w, on.SHIFT, at.RATE)
    gap = abs(target - value)
    slope = gap - larger(tie * length, s[at.NOISE] * gap)
    width = s[at.NOISE if refined else at.DRIFT]
    window = width * s[on.DUAL_REACH]
    entering, dual_step, turn, count = line_search(w, slope, length, moving, window)

    status = where(s[at.NIT] >= s[at.MAXITER], real(LIMIT), real(RUNNING))
    status = where(dual_step < INFINITY, status, real(INFEASIBLE))
    status = where(abs(v[at.RATE, index(leaving)] - side) <= s[at.DRIFT], status, real(DRIFTED))
    s[at.STATUS] = where(moving, status, s[at.STATUS])
    s[on.LEAVING] = where(moving, leaving, s[on.LEAVING])
    s[on.LEAVING_SIDE] = where(moving, side, s[on.LEAVING_SIDE])
    moving = moving & (status == real(RUNNING))
    dual_step = where(moving, dual_step, ZERO)
    if any_lane(dual_step != ZERO):
        for k in range(n + m):
            v[at.DUAL, k] += dual_step * v[at.RATE, k]
    v[at.DUAL, index(where(moving, leaving, real(n + m)))] = side * dual_step
    _pass_breakpoints(w, count, where(moving, turn, ZERO))
    solve_for_column(w, entering, moving)
    change = where(moving, (v[on.BASIC_VALUE, place] - target) / v[on.COLUMN, place], ZERO)
    pivot(w, slot, entering, change, target, moving)

    s[at.NIT] += one_if(moving)
    is_late = s[at.NIT] > real(LATE_STEPS * m + 1)
    stalled = dual_step * length <= where(is_late, window, smaller(window, s[at.TIE] * s[on.DUAL_REACH]))
    s[on.DUAL_REACH] = larger(s[on.DUAL_REACH], dual_step * length)
    s[at.STALLS] = where(moving & stalled, s[at.STALLS] + ONE, ZERO)
    if any_lane(s[at.STALLS] >= real(PATIENCE)):
        _perturb(w, s[at.STALLS] >= real(PATIENCE), real(PERTURBATION) * width / s[at.DRIFT])


def rest(w: Workspace, constraint: Real, value: Real, resting: Mask) -> None:
    """Hold a constraint that is not basic at this value."""
    v, k = w.vectors, index(where(resting, constraint, real(w.n + w.m)))
    v[at.VALUE, k] = value
    v[on.RISE, k] = v[on.WORK_UPPER, k] - value
    v[on.FALL, k] = value - v[on.WORK_LOWER, k]


def pivot(w: Workspace, slot: Real, entering: Real, change: Real, target: Real, pivoting: Mask) -> None:
    """Move `entering` by `change`, and let it take the slot of a constraint that rests at `target`."""
    v, s, spare = w.vectors, w.scalars, real(w.n + w.m)
    for i in range(w.m):
        v[on.BASIC_VALUE, i] -= change * v[on.COLUMN, i]
    k, place = index(where(pivoting, entering, spare)), index(where(pivoting, slot, spare))
    s[at.REACH] = larger(s[at.REACH], where(pivoting, abs(change) * v[on.SIZE, k], ZERO))
    v[on.BASIC_VALUE, place] = v[at.VALUE, k] + change
    v[on.BASIC_LOWER, place], v[on.BASIC_UPPER, place] = v[on.WORK_LOWER, k], v[on.WORK_UPPER, k]
    v[on.RISE, k] = v[on.FALL, k] = ZERO
    rest(w, v[at.MEMBER, index(slot)], target, pivoting)
    exchange(w, slot, entering, pivoting)


def _most_violated(w: Workspace, refined: bool) -> tuple[Real, Real]:
    """The steepest edge: the slot whose violation is largest beside its row's length, and that ratio."""
    v, preference = w.vectors, w.scalars[at.PREFERENCE]
    slot, best, best_length2, top = ZERO, ZERO, ONE, ZERO
    # A refined pass sees violations whose squares would underflow.
    for i in range(w.m if refined else 0):
        top = larger(top, violation_of(v, i))
    magnifier = where(top > ZERO, ONE / larger(top, w.scalars[at.UNDERFLOW]), ONE)
    for i in range(w.m):
        violation = larger(violation_of(v, i), ZERO) * (ONE - preference * v[at.MEMBER, i])
        squared = (magnifier * violation) * (magnifier * violation)
        better = squared * best_length2 > best * v[on.LENGTH2, i]
        slot, best = where(better, real(i), slot), where(better, squared, best)
        best_length2 = where(better, v[on.LENGTH2, i], best_length2)
    return slot, sqrt(best / best_length2) / magnifier


def _pass_breakpoints(w: Workspace, count: int, turn: Real) -> None:
    """Those whose multipliers have changed sign go to their other bounds."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    shifted = False
    for place in range(count):
        passed = v[on.RATIO, place] < turn
        if any_lane(passed):
            if not shifted:
                fill(v, on.SHIFT, 0, n + m, ZERO)
            shifted, owner = True, v[on.OWNER, place]
            k = index(owner)
            bound = where(v[at.RATE, k] < ZERO, v[on.WORK_UPPER, k], v[on.WORK_LOWER, k])
            v[on.SHIFT, k] = where(passed, bound - v[at.VALUE, k], ZERO)
            rest(w, owner, bound, passed)
            s[at.MINOR_COUNT] += one_if(passed)
    if shifted:
        absorb_shift(w)


def _perturb(w: Workspace, stalled: Mask, shift: Real) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    least, share = ONE, ZERO
    for k in range(n + m):
        has_multiplier = (v[at.DUAL, k] != ZERO) & (v[on.BASIC, k] == ZERO)
        least = smaller(least, where(has_multiplier, abs(v[at.DUAL, k]), ONE))
    size = where(stalled, shift * where(s[on.DUAL_REACH] > ZERO, s[on.DUAL_REACH], least), ZERO)
    for k in range(n + m):
        side = one_if(v[on.RISE, k] > ZERO) - one_if(v[on.FALL, k] > ZERO)
        v[at.DUAL, k] += side * size * (ONE + share) * v[on.SIZE, k]
        share += real(GOLDEN)
        share -= one_if(share >= ONE)
    s[at.STALLS] = where(stalled, ZERO, s[at.STALLS])
