"""One pass: release a constraint whose multiplier is wrong, or move towards a violated one."""

from ...._data.status import INFEASIBLE, LIMIT, OPTIMAL, RUNNING
from ..core import layout as at
from ..core import matrix
from ..core.allowances import magnitudes_of
from ..core.lanes import any_lane, index, larger, no, one_if, real, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .layout import Objective
from .working_set import change, measure, prepare_drop


def step(w: Workspace, objective: Objective, refined: bool) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    running = s[at.STATUS] == real(RUNNING)
    choosing = running & (s[on.ENTERING] < ZERO)
    wrong_slot, wrong_price = _most_wrong(w)
    releasing = choosing & (wrong_price != ZERO)
    matrix.multiply(w, at.VALUE, 0, w.m)
    found, found_side = _most_violated(w, refined)
    starting = choosing & no(releasing)
    constraint = where(starting, found, s[on.ENTERING])
    side = where(starting, found_side, s[on.ENTERING_SIDE])
    status = where(running & (s[at.NIT] >= s[at.MAXITER]), real(LIMIT), s[at.STATUS])
    s[at.STATUS] = status = where(starting & (found < ZERO), real(OPTIMAL), status)
    moving, releasing = (status == real(RUNNING)) & no(releasing), (status == real(RUNNING)) & releasing
    if not any_lane(moving | releasing):
        return

    entering, least = where(moving, constraint, ZERO), s[at.TIE if refined else at.PIVOT]
    k = index(entering)
    gap = where(side > ZERO, v[at.LOWER, k] - v[at.VALUE, k], v[at.VALUE, k] - v[at.UPPER, k])
    low, squared, independent = measure(w, entering, moving, least, refined)
    full = where(independent, larger(gap, ZERO) / squared, INFINITY)
    slot, partial = _first_to_vanish(w, side, least)
    adding, dropping = independent & (full <= partial), moving & (partial < full)
    s[at.STATUS] = where(moving & no(adding | dropping), real(INFEASIBLE), status)
    length = side * where(adding, full, where(dropping, partial, ZERO))
    reach = s[at.REACH]
    for j in range(n):
        stride = where(independent, length * v[at.REFLECTOR, j], ZERO)
        v[at.VALUE, j], reach = v[at.VALUE, j] + stride, larger(abs(stride), reach)
        v[at.Y, j] -= where((v[at.USED, j] != ZERO) & moving, length * v[at.COORDINATE, j], ZERO)
    s[at.REACH] = reach
    price = where(starting, ZERO, s[on.ENTERING_PRICE]) + length
    slot = where(releasing, wrong_slot, slot)
    if any_lane(dropping | releasing):
        prepare_drop(w, objective, slot, dropping | releasing)
    slot = change(w, low, squared, entering, side, adding, slot, dropping | releasing, refined)
    v[at.Y, index(slot)] = where(adding, price, ZERO)
    if any_lane(releasing):
        _slide(w, where(releasing, wrong_slot, ZERO), wrong_price, releasing)
    s[on.ENTERING], s[on.ENTERING_SIDE], s[on.ENTERING_PRICE] = where(adding, -ONE, constraint), side, price
    s[at.NIT] += one_if(adding | dropping | releasing)
    s[on.DROP_COUNT] += one_if(dropping | releasing)


def _most_wrong(w: Workspace) -> tuple[Real, Real]:
    """The slot of the largest multiplier of the wrong sign, and that multiplier; or 0 if there is none."""
    v, slot, worst = w.vectors, ZERO, ZERO
    for i in range(w.n):
        worse = v[at.SIGN, i] * v[at.Y, i] < -abs(worst)
        slot, worst = where(worse, real(i), slot), where(worse, v[at.Y, i], worst)
    return slot, worst


def _most_violated(w: Workspace, refined: bool) -> tuple[Real, Real]:
    """The constraint, or -1, and its side. A refined pass judges each constraint by its own terms."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    size = ZERO
    for j in range(n):
        size = larger(abs(v[at.VALUE, j]), size)
    share = s[at.MARGIN] * s[at.MARGIN] * s[at.EXACT]
    drift = real(on.DRIFT) * s[at.REACH]
    own_share = s[at.MARGIN] * s[at.MARGIN] * s[at.FINE]
    if refined:
        magnitudes_of(w, at.VALUE, at.TERMS)
    constraint, best, position, tie = -ONE, ZERO, ZERO, drift + share * size
    for k in range(n + m):
        violation = larger(v[at.LOWER, k] - v[at.VALUE, k], v[at.VALUE, k] - v[at.UPPER, k])
        if refined:
            tie = drift + (own_share if k < n else share) * v[at.TERMS, k]
        score = violation * (ONE - s[at.PREFERENCE] * position)
        score = where((violation > tie) & (v[at.SIDE, k] == ZERO), score, ZERO)
        constraint = where(score > best, position, constraint)
        best = larger(score, best)
        position = position + ONE
    place = index(larger(constraint, ZERO))
    return constraint, where(v[at.VALUE, place] < v[at.LOWER, place], ONE, -ONE)


def _first_to_vanish(w: Workspace, side: Real, share: Real) -> tuple[Real, Real]:
    """The slot whose multiplier reaches zero first as the entering one grows, and how far that grows."""
    n, v = w.n, w.vectors
    top = ZERO
    for i in range(n):
        top = larger(abs(v[at.USED, i] * v[at.COORDINATE, i]), top)
    slot, best_price, best_rate = ZERO, ONE, ZERO
    for i in range(n):
        price, rate = larger(v[at.SIGN, i] * v[at.Y, i], ZERO), side * v[at.SIGN, i] * v[at.COORDINATE, i]
        sooner = (rate > share * top) & (price * best_rate < best_price * rate)
        slot = where(sooner, real(i), slot)
        best_price = where(sooner, price, best_price)
        best_rate = where(sooner, rate, best_rate)
    return slot, best_price / best_rate


def _slide(w: Workspace, slot: Real, price: Real, releasing: Mask) -> None:
    """Go to the minimum along the direction that the release has freed."""
    v, s = w.vectors, w.scalars
    length = -price / v[at.COORDINATE, index(slot)]
    for j in range(w.n):
        stride = where(releasing, length * v[at.LEAVING, j], ZERO)
        v[at.VALUE, j], s[at.REACH] = v[at.VALUE, j] + stride, larger(abs(stride), s[at.REACH])
        v[at.Y, j] += where(releasing & (v[at.USED, j] != ZERO), length * v[at.COORDINATE, j], ZERO)
