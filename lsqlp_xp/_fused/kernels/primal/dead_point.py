"""Step 2: end the solved problems, and choose what the others drop."""

from ...._data.status import INFEASIBLE, OPTIMAL
from ..core import factor
from ..core import layout as at
from ..core.lanes import any_lane, larger, no, one_if, real, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real, Table
from ..core.workspace import Workspace


def leave_dead_point(w: Workspace, frozen: int, dead: Mask, slope: Real) -> tuple[Real, Mask, Mask]:
    """Returns the slot to drop, where to drop it as a single constraint, and where as part of section 5."""
    s = w.scalars
    slot, any_wrong = _steepest_edge(w, frozen, dead | (s[at.BOUNDED] != ZERO), slope)
    bounded = s[at.BOUNDED] != ZERO
    stuck = dead & any_wrong & no(bounded)
    entering = stuck & (s[at.STALLS] >= s[at.PATIENCE])
    shrinking = ONE < ZERO
    if any_lane(bounded | entering):
        _enter_bounded(w, frozen, entering, slope)
        blocking_slot, shrinking = _bounded_line_search(w, frozen, slope)
        slot = where(shrinking, blocking_slot, slot)
    claim = where(s[at.PHASE1] != ZERO, real(INFEASIBLE), real(OPTIMAL))
    s[at.STATUS] = where(dead & no(any_wrong | shrinking), claim, s[at.STATUS])
    return slot, stuck & no(entering), shrinking


def _is_wrong(v: Table, i: int, slope: Real) -> Mask:
    signed = v[at.SIGN, i] * v[at.PRICE, i]
    return (signed < ZERO) & (signed * signed >= slope * slope * v[at.LENGTH2, i])


def _steepest_edge(w: Workspace, frozen: int, asking: Mask, slope: Real) -> tuple[Real, Mask]:
    """The wrongly signed multiplier that is largest beside its row's length, and whether there is one."""
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    slot, best, best_length2 = ZERO, -ONE, ONE
    for i in range(frozen, n):
        if not any_lane(asking & (v[at.SIGN, i] * v[at.PRICE, i] < ZERO)):
            continue
        v[at.LENGTH2, i] = factor.row_length2(J, n, i)
        price = v[at.PRICE, i] * (ONE - s[at.PREFERENCE] * v[at.MEMBER, i])
        better = _is_wrong(v, i, slope) & (price * price * best_length2 > best * v[at.LENGTH2, i])
        slot = where(better, real(i), slot)
        best = where(better, price * price, best)
        best_length2 = where(better, v[at.LENGTH2, i], best_length2)
    return slot, best >= ZERO


def _enter_bounded(w: Workspace, frozen: int, entering: Mask, slope: Real) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    for i in range(frozen, n):
        first = where(_is_wrong(v, i, slope), -ONE, larger(v[at.SIGN, i] * v[at.PRICE, i], ZERO))
        v[at.Y, i] = where(entering, first, v[at.Y, i])
    s[at.BOUNDED] = where(entering, ONE, s[at.BOUNDED])
    s[at.BOUNDED_COUNT] += one_if(entering)


def _bounded_line_search(w: Workspace, frozen: int, slope: Real) -> tuple[Real, Mask]:
    """Move Y towards the least-squares multipliers until an entry is zero: which, and whether one is."""
    n, v, s = w.n, w.vectors, w.scalars
    slot, rho, best = ZERO, INFINITY, INFINITY
    for i in range(frozen, n):
        y, target = v[at.Y, i], v[at.SIGN, i] * v[at.PRICE, i]
        fraction = where(y < ZERO, -ONE, where(_is_wrong(v, i, slope), y / (y - target), INFINITY))
        rank = fraction * (ONE + s[at.PREFERENCE] * v[at.MEMBER, i])
        better = rank < best
        slot = where(better, real(i), slot)
        rho = where(better, fraction, rho)
        best = where(better, rank, best)
    bounded = s[at.BOUNDED] != ZERO
    shrinking, searching = bounded & (rho < INFINITY), bounded & (rho >= ZERO)
    for i in range(frozen, n):
        y, target = v[at.Y, i], v[at.SIGN, i] * v[at.PRICE, i]
        y = where(searching, larger(y + where(shrinking, rho, ONE) * (target - y), ZERO), y)
        v[at.Y, i] = where(shrinking & (slot == real(i)), ZERO, y)
    s[at.MINOR_COUNT] += one_if(searching) + one_if(searching & no(shrinking))
    return slot, shrinking
