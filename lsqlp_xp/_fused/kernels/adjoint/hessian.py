"""Solve with the Hessian on the variables that the active constraints leave free: from LEFT to MOVE."""

from ..core.dense import accumulate, fill, multiply
from ..core.lanes import any_lane, index, larger, no, one_if, real, reciprocal_if, sqrt, where
from ..core.values import ONE, ZERO, Mask, Real
from . import layout as at
from .steps import reduce_load, substitute, take_best


def subtract_product(w: at.Workspace) -> None:
    """LEFT = LOAD - H U. With E, COLUMN is E U - TARGET, and its product with E stands for H U."""
    n, p, v = w.n, w.p, w.vectors
    fill(v, at.PRODUCT, 0, n, ZERO)
    if w.flags & at.HAS_P:
        accumulate(w.hessian, 0, n, n, v, at.U, 0, at.PRODUCT)
    elif w.flags & at.HAS_E:
        for i in range(p):
            v[at.COLUMN, i] = -v[at.TARGET, i]
        accumulate(w.hessian, 0, n, p, v, at.U, 0, at.COLUMN)
        multiply(w.hessian, 0, n, p, v, at.COLUMN, at.PRODUCT, 0)
    for j in range(n):
        v[at.LEFT, j] = v[at.LOAD, j] - v[at.PRODUCT, j]


def solve_free(w: at.Workspace, steps: int) -> Mask:
    """Returns whether the objective is curved along every free variable."""
    n, v, rows = w.n, w.vectors, w.rows
    flat = ZERO
    for j in range(n):
        v[at.CURVATURE_TERMS, j] = v[at.DIAGONAL, j]
        flat += v[at.FREE, j]
    for step in range(steps):
        own = v[at.CURVATURE_TERMS, index(v[at.VARIABLE, step])]
        for j in range(n):
            v[at.CURVATURE_TERMS, j] = larger(v[at.CURVATURE_TERMS, j], own * rows[step, j] * rows[step, j])
    for j in range(n):
        v[at.REACH, j] = sqrt(v[at.CURVATURE_TERMS, j])
    for step in range(steps):
        _extend_reach(w, step)
    if w.flags & at.HAS_P:
        _eliminate_from_p(w, steps)
        _factor_p(w, steps)
        _solve_with_factor(w)
        for j in range(n):
            flat -= one_if(v[at.PER_CURVATURE, j] != ZERO)
    else:
        _eliminate_from_e(w, steps)
        last = _orthogonalise(w, steps)
        reduce_load(w, steps, last)
        for step in range(steps, last):
            v[at.SHARE, step] = v[at.SHARE, step] * v[at.PER_PIVOT, step]
            flat -= one_if(v[at.PER_PIVOT, step] != ZERO)
        fill(v, at.MOVE, 0, n, ZERO)
        substitute(w, steps, last)
    return flat == ZERO


def _extend_reach(w: at.Workspace, step: int) -> None:
    v = w.vectors
    own = v[at.REACH, index(v[at.VARIABLE, step])]
    for j in range(w.n):
        v[at.REACH, j] = v[at.REACH, j] + own * abs(w.rows[step, j])


def _is_curved(
    w: at.Workspace, variable: Real, curvature: Real, steps: int, factored: int, asked: Mask
) -> Mask:
    """Along the direction in which the `steps`' variables, and P's first `factored`, follow this one."""
    n, v, flat, k = w.n, w.vectors, w.scalars[at.FLAT], index(variable)
    # The direction is worked out only where two bounds on its length do not decide.
    curved = asked & (curvature > flat * v[at.REACH, k] * v[at.REACH, k])
    undecided = asked & no(curved) & (curvature > flat * v[at.CURVATURE_TERMS, k])
    if any_lane(undecided):
        fill(v, at.MOVE, 0, n, ZERO)
        fill(v, at.SHARE, 0, steps, ZERO)
        v[at.MOVE, k] = ONE
        _substitute_in_factor(w, factored)
        substitute(w, 0, steps)
        terms = ZERO
        for j in range(n):
            terms += v[at.CURVATURE_TERMS, j] * v[at.MOVE, j] * v[at.MOVE, j]
        curved = curved | (undecided & (curvature > flat * terms))
    return curved


def _eliminate_from_p(w: at.Workspace, steps: int) -> None:
    n, v, rows, hessian, rest = w.n, w.vectors, w.rows, w.hessian, w.rest
    for i in range(n):
        for j in range(i + 1):
            rest[i, j] = hessian[i, j]
    for step in range(steps):
        variable = v[at.VARIABLE, step]
        k = index(variable)
        for j in range(n):
            v[at.COLUMN, j] = where(real(j) <= variable, rest[k, j], rest[j, k])
        half = real(0.5) * v[at.COLUMN, k]
        for j in range(n):
            v[at.COLUMN, j] = v[at.COLUMN, j] - half * rows[step, j]
        for i in range(n):
            on_row, on_column = v[at.COLUMN, i], rows[step, i]
            for j in range(i + 1):
                rest[i, j] = rest[i, j] - on_row * rows[step, j] - on_column * v[at.COLUMN, j]


def _factor_p(w: at.Workspace, steps: int) -> None:
    """L D L' in place, with a zero column for each variable that is not free, or is flat."""
    n, v, s, rest = w.n, w.vectors, w.scalars, w.rest
    for j in range(n):
        per_pivot = ZERO
        if any_lane(v[at.FREE, j] != ZERO):
            for k in range(j):
                v[at.COLUMN, k] = rest[j, k] * v[at.ROW, k]
            multiply(rest, j, n, j, v, at.COLUMN, at.PRODUCT, 0)
            pivot, reach = rest[j, j] - v[at.PRODUCT, j], v[at.REACH, j]
            curved = _is_curved(w, real(j), s[at.SENSE] * pivot, steps, j, v[at.FREE, j] != ZERO)
            per_pivot = reciprocal_if(curved, pivot)
            v[at.ROW, j] = pivot
            for i in range(j + 1, n):
                entry = rest[i, j] = per_pivot * (rest[i, j] - v[at.PRODUCT, i])
                v[at.REACH, i] = v[at.REACH, i] + reach * abs(entry)
        else:
            v[at.ROW, j] = ZERO
            for i in range(j + 1, n):
                rest[i, j] = ZERO
        v[at.PER_CURVATURE, j] = per_pivot


def _solve_with_factor(w: at.Workspace) -> None:
    n, v, rest = w.n, w.vectors, w.rest
    for i in range(n):
        left = v[at.LEFT, i]
        for j in range(i):
            left -= rest[i, j] * v[at.LEFT, j]
        v[at.LEFT, i], v[at.MOVE, i] = left, left * v[at.PER_CURVATURE, i]
    _substitute_in_factor(w, n - 1)


def _substitute_in_factor(w: at.Workspace, last: int) -> None:
    v, rest = w.vectors, w.rest
    for i in range(last, 0, -1):
        move = v[at.MOVE, i]
        for j in range(i):
            v[at.MOVE, j] = v[at.MOVE, j] - move * rest[i, j]


def _eliminate_from_e(w: at.Workspace, steps: int) -> None:
    n, p, v, rows, hessian, rest = w.n, w.p, w.vectors, w.rows, w.hessian, w.rest
    for j in range(n):
        for i in range(p):
            rest[j, i] = hessian[j, i]
    for step in range(steps):
        k = index(v[at.VARIABLE, step])
        for i in range(p):
            v[at.COLUMN, i] = rest[k, i]
        for j in range(n):
            share = rows[step, j]
            for i in range(p):
                rest[j, i] = rest[j, i] - share * v[at.COLUMN, i]


def _orthogonalise(w: at.Workspace, first: int) -> int:
    """Gram and Schmidt's steps on E's free columns, from step `first` on. Returns where they end."""
    n, p, v, rows, rest = w.n, w.p, w.vectors, w.rows, w.rest
    flat = w.scalars[at.FLAT]
    fill(v, at.COLUMN, 0, p, ZERO)
    per_pivot, last = ZERO, first + min(n, p)
    # Each pass takes the last step's column out of the others, and finds which of them are left.
    for step in range(first, last + 1):
        for j in range(n):
            if any_lane(v[at.FREE, j] != ZERO):
                product = squared = ZERO
                for i in range(p):
                    product += rest[j, i] * v[at.COLUMN, i]
                share = where(v[at.FREE, j] != ZERO, product * per_pivot, ZERO)
                for i in range(p):
                    entry = rest[j, i] = rest[j, i] - share * v[at.COLUMN, i]
                    squared += entry * entry
                v[at.FREE, j] = v[at.FREE, j] * one_if(squared > flat * v[at.CURVATURE_TERMS, j])
                v[at.PRODUCT, j] = squared
                if step > first:
                    rows[step - 1, j] = rows[step - 1, j] + share
        if step == last:
            break
        if step > first:
            _extend_reach(w, step - 1)
        variable, found = _next_curved(w, step)
        if not any_lane(found):
            return step
        k = index(variable)
        per_pivot = reciprocal_if(found, v[at.PRODUCT, k])
        v[at.VARIABLE, step], v[at.PER_PIVOT, step] = variable, per_pivot
        fill(rows, step, 0, n, ZERO)
        rows[step, k] = one_if(found)
        for i in range(p):
            v[at.COLUMN, i] = rest[k, i]
    return last


def _next_curved(w: at.Workspace, steps: int) -> tuple[Real, Mask]:
    """Take the first curved free variable, and the flat ones before it. PRODUCT has the curvatures."""
    v, found = w.vectors, ZERO != ZERO
    variable, seeking = take_best(v, at.FREE, w.n, ZERO < ONE)
    while any_lane(seeking):
        found = found | _is_curved(w, variable, v[at.PRODUCT, index(variable)], steps, 0, seeking)
        seeking = seeking & no(found)
        if any_lane(seeking):
            other, seeking = take_best(v, at.FREE, w.n, seeking)
            variable = where(seeking, other, variable)
    return variable, found
