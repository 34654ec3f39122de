"""Eliminate one variable for each active row, and solve with the steps of an elimination."""

from ...._data.tolerances import DOUBTED, INHERITED
from ..core.dense import fill
from ..core.lanes import any_lane, index, larger, no, real, reciprocal_if, where
from ..core.values import ONE, ZERO, Mask, Real, Table
from . import layout as at


def take_best(v: Table, scores: int, count: int, seeking: Mask) -> tuple[Real, Mask]:
    """The first place of the largest score, which becomes 0; and whether that was positive."""
    place = best = ZERO
    for i in range(count):
        better = v[scores, i] > best
        place, best = where(better, real(i), place), where(better, v[scores, i], best)
    found = seeking & (best > ZERO)
    v[scores, index(place)] = where(found, ZERO, best)
    return place, found


def eliminate_rows(w: at.Workspace) -> int:
    """Returns the number of steps. A lane that has run out of them gets zeros."""
    n, m, v, rows = w.n, w.m, w.vectors, w.rows
    for step in range(min(m, n)):
        fill(rows, step, 0, n, ZERO)
        fill(w.passed, step, 0, n, ZERO)
        if w.flags & at.ROUNDED_A:
            fill(w.passed, min(m, n) + step, 0, n, ZERO)
        fill(w.multiples, step, 0, step, ZERO)
        v[at.VARIABLE, step] = v[at.CONSTRAINT, step] = v[at.PER_PIVOT, step] = ZERO
        constraint, seeking = take_best(v, at.PRIORITY, m, ZERO < ONE)
        while any_lane(seeking):
            _reduce_row(w, constraint, step)
            seeking = seeking & no(_keep_row(w, constraint, step, seeking))
            if any_lane(seeking):
                constraint, seeking = take_best(v, at.PRIORITY, m, seeking)
        if not any_lane(v[at.PER_PIVOT, step] != ZERO):
            return step
    return min(m, n)


def _reduce_row(w: at.Workspace, constraint: Real, steps: int) -> None:
    """ROW is the constraint's without the earlier steps' variables, and SHARE what it lost of each step."""
    n, v, A, rows, i = w.n, w.vectors, w.A, w.rows, index(constraint)
    least, passed = w.scalars[at.PIVOT], w.passed
    for j in range(n):
        entry = v[at.ROW, j] = A[i, j]
        v[at.ROW_TERMS, j] = v[at.ROW_DOUBT, j] = abs(entry)
    for step in range(steps):
        variable = index(v[at.VARIABLE, step])
        share = v[at.ROW, variable]
        share = v[at.SHARE, step] = where(abs(share) > least * v[at.ROW_TERMS, variable], share, ZERO)
        if any_lane(share != ZERO):
            for j in range(n):
                v[at.ROW, j] = v[at.ROW, j] - share * rows[step, j]
                v[at.ROW_TERMS, j] = larger(v[at.ROW_TERMS, j], abs(share) * passed[step, j])
            if w.flags & at.ROUNDED_A:
                size, place = _in_doubt(w, share, v[at.ROW_DOUBT, variable]), min(w.m, n) + step
                for j in range(n):
                    v[at.ROW_DOUBT, j] = larger(v[at.ROW_DOUBT, j], abs(share) * passed[place, j])
                    v[at.ROW_DOUBT, j] = larger(v[at.ROW_DOUBT, j], size * abs(rows[step, j]))


def _in_doubt(w: at.Workspace, entry: Real, doubt: Real) -> Real:
    size, trace = abs(entry), w.scalars[at.ROUNDED_PIVOT]
    enough = size / (real(DOUBTED) * trace)
    return where(size <= trace * doubt, where(enough < doubt, enough, doubt), size)


def _keep_row(w: at.Workspace, constraint: Real, step: int, seeking: Mask) -> Mask:
    """Make ROW the step of the lanes in which it has a pivot."""
    n, v, rows, multiples = w.n, w.vectors, w.rows, w.multiples
    trace, passed = v[at.TRACE, index(constraint)], w.passed
    variable = best = pivot = ZERO
    for j in range(n):
        entry = v[at.ROW, j]
        is_clear = (abs(entry) > w.scalars[at.PIVOT] * v[at.ROW_TERMS, j]) & (v[at.WEIGHT, j] > ZERO)
        entry = v[at.ROW, j] = where(is_clear, entry, ZERO)
        score = where(abs(entry) > trace * v[at.ROW_DOUBT, j], abs(entry) * v[at.WEIGHT, j], ZERO)
        better = score > best
        variable, pivot = where(better, real(j), variable), where(better, entry, pivot)
        best = where(better, score, best)
    found = seeking & (best > ZERO)
    per_pivot = reciprocal_if(found, pivot)
    inherited = real(INHERITED) * abs(per_pivot)
    for j in range(n):
        entry = per_pivot * v[at.ROW, j]
        rows[step, j] = where(found, entry, rows[step, j])
        passed[step, j] = where(found, larger(abs(entry), inherited * v[at.ROW_TERMS, j]), passed[step, j])
        gone = found & (variable == real(j))
        v[at.WEIGHT, j], v[at.FREE, j] = where(gone, ZERO, v[at.WEIGHT, j]), where(gone, ZERO, v[at.FREE, j])
        v[at.SIDE, j] = where(gone, ZERO, v[at.SIDE, j])
    if w.flags & at.ROUNDED_A:
        place = min(w.m, n) + step
        for j in range(n):
            own = abs(per_pivot) * v[at.ROW_DOUBT, j]
            size = larger(_in_doubt(w, rows[step, j], own), real(INHERITED) * own)
            passed[place, j] = where(found, size, passed[place, j])
    for earlier in range(step):
        multiples[step, earlier] = where(found, v[at.SHARE, earlier], multiples[step, earlier])
    v[at.VARIABLE, step] = where(found, variable, v[at.VARIABLE, step])
    v[at.CONSTRAINT, step] = where(found, constraint, v[at.CONSTRAINT, step])
    v[at.PER_PIVOT, step] = where(found, per_pivot, v[at.PER_PIVOT, step])
    return found


def reduce_load(w: at.Workspace, first: int, last: int) -> None:
    """Take each step's SHARE out of LEFT."""
    n, v, rows = w.n, w.vectors, w.rows
    for step in range(first, last):
        share = v[at.SHARE, step] = v[at.LEFT, index(v[at.VARIABLE, step])]
        for j in range(n):
            v[at.LEFT, j] = v[at.LEFT, j] - share * rows[step, j]


def substitute(w: at.Workspace, first: int, last: int) -> None:
    """Fill in the steps' variables, so that each row times MOVE is its SHARE."""
    n, v, rows = w.n, w.vectors, w.rows
    for step in range(last - 1, first - 1, -1):
        missing, variable = v[at.SHARE, step], index(v[at.VARIABLE, step])
        for j in range(n):
            missing -= rows[step, j] * v[at.MOVE, j]
        v[at.MOVE, variable] = where(v[at.PER_PIVOT, step] != ZERO, missing, v[at.MOVE, variable])
