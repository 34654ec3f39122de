"""Factor a working set and move the point onto it."""

from typing import Any

from ..core import factor, matrix
from ..core import layout as at
from ..core.dense import copy, inner, multiply
from ..core.lanes import any_lane, index, interrupted, larger, one_if, real, smaller, sqrt, where
from ..core.refinement import by_slot, correct
from ..core.values import INFINITY, ONE, ZERO, Mask, Real, Table
from ..core.workspace import Workspace, bound_at


def factor_working_set(w: Workspace, stop: Any) -> None:
    """Take in every equality, and as many of the WANTED constraints as are independent."""
    n, m, v, s, J = w.n, w.m, w.vectors, w.scalars, w.factor
    s[at.LEAST_PIVOT2] = ONE
    for k in range(n + m):
        side = where(v[at.LOWER, k] == v[at.UPPER, k], ONE, v[at.WANTED, k])
        side = v[at.WANTED, k] = where(abs(bound_at(v, k, side)) < INFINITY, side, ZERO)
        v[at.SIDE, k] = side if k < n else ZERO
    factor.reset(J, n, v, at.SIDE, at.MEMBER)
    for j in range(n):
        v[at.SUM, j] = where(v[at.LOWER, j] == v[at.UPPER, j], ZERO, v[at.SIDE, j])
    by_slot(w, at.SUM, at.SIGN)
    # Lanes mostly have their equalities in the same rows, but each has its own active inequalities.
    for k in range(n, n + m):
        equality = (v[at.LOWER, k] == v[at.UPPER, k]) & (v[at.WANTED, k] != ZERO)
        v[at.WANTED, k] = where(equality, ZERO, v[at.WANTED, k])
        if any_lane(equality) and not interrupted(stop):
            matrix.load_row(w, k - n, at.NORMAL)
            _take_in(w, real(k), ONE, ZERO, equality)
    row = _next_wanted(w, ZERO)
    while any_lane(row < INFINITY) and not interrupted(stop):
        constraint = where(row < INFINITY, row, real(n))
        matrix.load_normal(w, constraint, row < INFINITY, at.NORMAL)
        side = v[at.WANTED, index(constraint)]
        _take_in(w, constraint, side, side, row < INFINITY)
        row = _next_wanted(w, row)


def move_onto_working_set(w: Workspace, live: at.Live) -> None:
    """Then find the violated constraints, the gradient and its prices."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    for j in range(n):
        v[at.VALUE, j] = where(v[at.SIDE, j] != ZERO, bound_at(v, j, v[at.SIDE, j]), v[at.VALUE, j])
    extend_reach(w)
    correct(w, at.VALUE, ONE)
    extend_reach(w)
    matrix.multiply(w, at.VALUE, 0, m)
    tie = s[at.TIE] * s[at.REACH]
    for k in range(n + m):
        v[at.VIOLATED, k] = violation(v, k, tie)
    s[at.STALLS] = s[at.RELAPSES] = s[at.BOUNDED] = ZERO
    renew_gradient(w, live[0])


def live_part(w: Workspace) -> at.Live:
    """Equalities never leave, so plain passes skip those that lead the factor, or lead or end the matrix."""
    n, m, v = w.n, w.m, w.vectors
    frozen, first, last = 0, 0, m
    while frozen < n and not any_lane((v[at.USED, frozen] == ZERO) | (v[at.SIGN, frozen] != ZERO)):
        frozen += 1
    while first < last and _is_held(v, n + first):
        first += 1
    while first < last and _is_held(v, n + last - 1):
        last -= 1
    return frozen, first, last


def violation(v: Table, k: int, tie: Real) -> Real:
    below, above = v[at.VALUE, k] < v[at.LOWER, k] - tie, v[at.VALUE, k] > v[at.UPPER, k] + tie
    return where(v[at.SIDE, k] == ZERO, where(below, ONE, where(above, -ONE, ZERO)), ZERO)


def renew_gradient(w: Workspace, frozen: int) -> None:
    """The cost, or in phase 1 the gradient of the sum of violations; and its prices."""
    n, m, v, s, J = w.n, w.m, w.vectors, w.scalars, w.factor
    phase1 = ONE < ZERO
    for k in range(n + m):
        phase1 = phase1 | (v[at.VIOLATED, k] != ZERO)
    copy(v, at.VIOLATED, at.GRADIENT, n)
    matrix.accumulate(w, at.VIOLATED, at.GRADIENT)
    for j in range(n):
        v[at.GRADIENT, j] = where(phase1, -v[at.GRADIENT, j], v[at.COST, j])
    multiply(J, frozen, n, n, v, at.GRADIENT, at.PRICE, 0)
    s[at.PHASE1] = one_if(phase1)
    s[at.GRADIENT_SIZE] = larger(sqrt(inner(v, at.GRADIENT, at.GRADIENT, n)), one_if(phase1))


def record_member(w: Workspace, slot: Real, constraint: Real, sign: Real) -> None:
    """Note who holds `slot` now. A slot of -1 goes to the spare entry."""
    n, m, v = w.n, w.m, w.vectors
    place = index(where(slot < ZERO, real(n + m), slot))
    v[at.MEMBER, place], v[at.SIGN, place] = constraint, sign


def _next_wanted(w: Workspace, after: Real) -> Real:
    """Each lane's first WANTED row beyond the constraint `after`, or infinity."""
    n, m, v = w.n, w.m, w.vectors
    row, position = INFINITY, real(n + m)
    for k in range(n + m - 1, n - 1, -1):
        position -= ONE
        row = where((v[at.WANTED, k] != ZERO) & (position > after), position, row)
    return row


def _take_in(w: Workspace, constraint: Real, side: Real, sign: Real, wanted: Mask) -> None:
    """Add the row in NORMAL, unless it depends on the working set."""
    n, m, v, s, J = w.n, w.m, w.vectors, w.scalars, w.factor
    low = factor.first_free(n, v)
    squared = factor.measure(J, n, v, low)
    growth = ONE
    # The used rows grow by the row's coordinates over its residual, which matters only after small pivots.
    if any_lane(wanted & (smaller(squared, s[at.LEAST_PIVOT2]) < sqrt(s[at.DEPENDENT]))):
        multiply(J, 0, low, n, v, at.NORMAL, at.COORDINATE, 0)
        for i in range(n):
            growth = larger(growth, abs(v[at.COORDINATE, i]))
    adding = wanted & (sqrt(squared) > s[at.DEPENDENT] * growth)
    s[at.LEAST_PIVOT2] = where(adding, smaller(squared, s[at.LEAST_PIVOT2]), s[at.LEAST_PIVOT2])
    if any_lane(adding):
        record_member(w, factor.change(J, n, v, 0, low, squared, adding, ONE < ZERO, ZERO), constraint, sign)
        v[at.SIDE, index(where(adding, constraint, real(n + m)))] = side


def _is_held(v: Table, k: int) -> bool:
    return not any_lane((v[at.SIDE, k] == ZERO) | (v[at.LOWER, k] != v[at.UPPER, k]))


def extend_reach(w: Workspace) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    reach = s[at.REACH]
    for j in range(n):
        reach = larger(reach, abs(v[at.VALUE, j]))
    s[at.REACH] = reach
