"""Block principal pivoting, as in `_methods/box/pivoting.py`. A lane that it cannot prove keeps running."""

from typing import Any

from ...._data.status import OPTIMAL, RUNNING
from ...._data.tolerances import FIRST_STEP_IN_EPS, LAST_STEP_IN_EPS, NOISE_GROWTH
from ...._methods.box.pivoting import REFINEMENTS, ROUNDS
from ..core.dense import accumulate, copy, multiply
from ..core.lanes import any_lane, interrupted, larger, no, one_if, real, where
from ..core.values import ONE, ZERO, Mask, Real
from . import layout as at
from .certify import descent, evaluate, is_interior, is_minimum, terms_of
from .cholesky import factorise, find_step
from .load import clipped


def solve_by_pivoting(w: at.Workspace, warm: bool, stop: Any) -> None:
    """Make OPTIMAL the lanes that this method can prove."""
    n, m, v, s, A = w.n, w.m, w.vectors, w.scalars, w.columns
    multiply(A, 0, n, m, v, at.MINUS_B, at.GRADIENT_AT_ZERO, 0)
    _guess(w, warm)
    seeking, settled = s[at.STATUS] == real(RUNNING), ONE < ZERO
    for _ in range(ROUNDS):
        if interrupted(stop) or not any_lane(seeking):
            break
        seeking = seeking & factorise(w)
        changes = _exchange(w, seeking)
        s[at.NIT] += changes
        seeking = seeking & (s[at.NIT] <= s[at.MAXITER])
        settled, seeking = settled | (seeking & (changes == ZERO)), seeking & (changes != ZERO)
    if any_lane(settled):
        proved = _refine(w, settled)
        s[at.STATUS] = where(proved & is_minimum(w) & _is_decisive(w), real(OPTIMAL), s[at.STATUS])


def _find_gradient(w: at.Workspace) -> None:
    n, v, G = w.n, w.vectors, w.products
    copy(v, at.GRADIENT_AT_ZERO, at.GRADIENT, n)
    accumulate(G, 0, n, n, v, at.X, 0, at.GRADIENT)


def _guess(w: at.Workspace, warm: bool) -> None:
    """A warm start knows its passive set. A cold one takes every variable that could go downhill."""
    n, v, s = w.n, w.vectors, w.scalars
    copy(v, at.START, at.X, n)
    _find_gradient(w)
    count = ZERO
    for j in range(n):
        passive = is_interior(v, j) if warm else descent(v, j) > ZERO
        v[at.PASSIVE, j] = one_if(passive & (v[at.SIZE, j] > ZERO))
        count += v[at.PASSIVE, j]
    s[at.NIT] = ZERO if warm else count


def _exchange(w: at.Workspace, seeking: Mask) -> Real:
    """Solve, release the held variables that can gain, and hold those that left the box. Counts both."""
    n, v, s = w.n, w.vectors, w.scalars
    find_step(w)
    for j in range(n):
        v[at.X, j] += where(seeking, v[at.STEP, j], ZERO)
    _find_gradient(w)
    rounding, changes = s[at.NOISE] * terms_of(w), ZERO
    for j in range(n):
        passive, inside = v[at.PASSIVE, j] != ZERO, clipped(v, j, v[at.X, j])
        leaving = seeking & (inside != v[at.X, j])
        entering = seeking & no(passive) & (descent(v, j) > rounding * v[at.SIZE, j])
        v[at.PASSIVE, j] = one_if((passive & no(leaving)) | entering)
        v[at.X, j] = inside
        changes += one_if(leaving | entering)
    if any_lane(changes != ZERO):
        _find_gradient(w)
    return changes


def _refine(w: at.Workspace, settled: Mask) -> Mask:
    """Correct X by the original data, and leave it evaluated. Returns where the corrections died away."""
    n, v, s = w.n, w.vectors, w.scalars
    pending = settled
    for done in range(REFINEMENTS + 1):
        evaluate(w)
        find_step(w)
        longest = ZERO
        for j in range(n):
            longest = larger(longest, abs(v[at.STEP, j]) * v[at.SIZE, j])
        enough = s[at.EPS] * real(LAST_STEP_IN_EPS if done else FIRST_STEP_IN_EPS)
        pending = pending & no(longest <= enough * s[at.TERMS])
        if done == REFINEMENTS or not any_lane(pending):
            break
        for j in range(n):
            v[at.X, j] = clipped(v, j, v[at.X, j] + where(pending, v[at.STEP, j], ZERO))
    return settled & no(pending)


def _is_decisive(w: at.Workspace) -> Mask:
    """Whether the fit is exact, or every held variable clearly loses by moving.

    A slope within rounding of zero may hide a gain, if the column nearly depends on the passive ones.
    """
    n, v, s = w.n, w.vectors, w.scalars
    rounding, clear = s[at.NOISE] * s[at.TERMS], ZERO < ONE
    for j in range(n):
        clear = clear & ((v[at.PASSIVE, j] != ZERO) | (descent(v, j) <= -rounding * v[at.SIZE, j]))
    return clear | (s[at.NORM] <= real(NOISE_GROWTH) * rounding)
