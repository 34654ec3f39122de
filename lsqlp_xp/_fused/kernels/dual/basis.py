"""The inverse of the basis: solve with it, exchange a column, and build it for a wanted basis."""

from typing import Any

from ...._data.tolerances import RELUCTANCE
from ..core import layout as at
from ..core import matrix
from ..core.dense import copy, fill, multiply_sparse
from ..core.lanes import any_lane, index, interrupted, no, one_if, real, reciprocal_if, sqrt, where
from ..core.values import ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on


def solve(w: Workspace) -> None:
    """COLUMN gets the inverse times RIGHT_SIDE."""
    multiply_sparse(w.factor, w.m, w.vectors, on.RIGHT_SIDE, on.COLUMN)


def solve_for_column(w: Workspace, constraint: Real, wanted: Mask) -> None:
    """Zeros stand for what is only rounding, which keeps a sparse inverse sparse."""
    v = w.vectors
    matrix.load_column(w, constraint, wanted, on.RIGHT_SIDE)
    solve(w)
    noise = w.scalars[at.EPS] * v[on.SIZE, index(where(wanted, constraint, ZERO))]
    for i in range(w.m):
        entry = v[on.COLUMN, i]
        v[on.COLUMN, i] = where(entry * entry > noise * noise * v[on.LENGTH2, i], entry, ZERO)


def fetch_row(w: Workspace, slot: Real) -> Real:
    """Into PIVOT_ROW, likewise. Returns its length."""
    v, place = w.vectors, index(slot)
    length = sqrt(v[on.LENGTH2, place])
    noise = w.scalars[at.EPS] * length
    for j in range(w.m):
        entry = w.factor[place, j]
        v[on.PIVOT_ROW, j] = where(abs(entry) > noise, entry, ZERO)
    return length


def exchange(w: Workspace, slot: Real, entering: Real, pivoting: Mask) -> None:
    """After `fetch_row` and `solve_for_column`."""
    n, m, v, J = w.n, w.m, w.vectors, w.factor
    scale, slot = reciprocal_if(pivoting, v[on.COLUMN, index(slot)]), where(pivoting, slot, real(n + m))
    waiting = -1
    for i in range(m):
        own = slot == real(i)
        if any_lane(own):
            for j in range(m):
                J[i, j] = where(own, ZERO, J[i, j])
        weight = v[on.RIGHT_SIDE, i] = where(own, -scale, where(pivoting, scale * v[on.COLUMN, i], ZERO))
        if any_lane(weight != ZERO):
            if waiting >= 0:
                _eliminate(w, waiting, i)
            waiting = i if waiting < 0 else -1
    if waiting >= 0:
        _eliminate(w, waiting, waiting)
    v[on.BASIC, index(where(pivoting, v[at.MEMBER, index(slot)], slot))] = ZERO
    v[on.BASIC, index(where(pivoting, entering, slot))] = ONE
    v[at.MEMBER, index(slot)] = entering


def _eliminate(w: Workspace, a: int, b: int) -> None:
    """By the weights in RIGHT_SIDE. Two rows at once, since one sum of squares waits for each addition."""
    v, J = w.vectors, w.factor
    on_a, on_b, length2_a, length2_b = v[on.RIGHT_SIDE, a], v[on.RIGHT_SIDE, b], ZERO, ZERO
    for j in range(w.m):
        row_a, row_b = J[a, j] - on_a * v[on.PIVOT_ROW, j], J[b, j] - on_b * v[on.PIVOT_ROW, j]
        J[a, j], J[b, j] = row_a, row_b
        length2_a, length2_b = length2_a + row_a * row_a, length2_b + row_b * row_b
    v[on.LENGTH2, a], v[on.LENGTH2, b] = length2_a, length2_b


def reset(w: Workspace) -> None:
    """The basis of the rows themselves."""
    n, m, v, J = w.n, w.m, w.vectors, w.factor
    for i in range(m):
        for j in range(m):
            J[i, j] = ZERO
        J[i, i], v[at.MEMBER, i], v[on.LENGTH2, i] = -ONE, real(n + i), ONE
    fill(v, on.BASIC, 0, n, ZERO)
    fill(v, on.BASIC, n, n + m, ONE)


def build(w: Workspace, stop: Any) -> None:
    """Bring in the variables whose WANTED is 2, and then those with 1 while a row with 0 is still basic."""
    n, m, v = w.n, w.m, w.vectors
    reset(w)
    count, vacancies, position = ZERO, ZERO, ZERO
    for priority in range(2, 0, -1):
        for j in range(n):
            wanted = v[at.WANTED, j] == real(priority)
            if any_lane(wanted):
                v[on.OWNER, index(count)] = real(j)
                count += one_if(wanted)
    for k in range(n, n + m):
        vacancies += one_if(v[at.WANTED, k] == ZERO)
    rows = real(m)
    while not interrupted(stop):
        variable = where(position < count, v[on.OWNER, index(position)], ZERO)
        urgent = v[at.WANTED, index(variable)] > ONE
        seeking = (position < count) & (where(urgent, rows, vacancies) > ZERO)
        if not any_lane(seeking):
            return
        filled, pivoting = _bring_in(w, variable, seeking, urgent)
        vacancies, rows, position = vacancies - one_if(filled), rows - one_if(pivoting), position + ONE


def _bring_in(w: Workspace, variable: Real, seeking: Mask, urgent: Mask) -> tuple[Mask, Mask]:
    """In place of the row with the best pivot. Returns where that was unwanted, and where there was one."""
    n, v = w.n, w.vectors
    solve_for_column(w, variable, seeking)
    least = w.scalars[at.PIVOT] * v[on.SIZE, index(variable)]
    slot, best = ZERO, ZERO
    for i in range(w.m):
        pivot = v[on.COLUMN, i] * v[on.COLUMN, i]
        is_row = (v[at.MEMBER, i] >= real(n)) & (pivot > least * least * v[on.LENGTH2, i])
        weight = where(v[at.WANTED, n + i] == ZERO, ONE, one_if(urgent) * real(RELUCTANCE))
        score = where(is_row, pivot * weight, ZERO)
        slot, best = where(score > best, real(i), slot), where(score > best, score, best)
    pivoting = seeking & (best > ZERO)
    fetch_row(w, slot)
    exchange(w, slot, variable, pivoting)
    return pivoting & no(v[at.WANTED, index(slot + real(n))] != ZERO), pivoting


def copy_basis(w: Workspace, remembering: bool) -> None:
    """To its place behind the present one, or back."""
    m, v, J = w.m, w.vectors, w.factor
    source, target = (0, m) if remembering else (m, 0)
    for i in range(m):
        for j in range(m):
            J[target + i, j] = J[source + i, j]
    for place in range(3):
        own = on.BASIC if place == 0 else at.MEMBER if place == 1 else on.LENGTH2
        kept = on.VECTORS + place
        copy(v, own if remembering else kept, kept if remembering else own, m + (w.n if place == 0 else 0))
