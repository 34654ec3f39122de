"""t >= e and t >= -e become one row with two penalties: absolute values, pinball losses and soft ranges.

With its sign chosen so that its cost is not negative, t is the largest of `b1 + e`, `b2 - s e` and its own
lower bound, for some s > 0. So it is level for e in one range, and rises at either end.
"""

import math

import numpy as np

from .._arrays.ops import Array, masked, namespace
from .._data.status import OPTIMAL
from .._prepare.sparse import cleaned, everywhere, replaced, shared_if_constant, spread, taken
from .form import Form, Solution, Step, constant, entry_pairs, for_rays, with_rows, with_variables
from .parallel import multiples
from .slacks import on_kinks, shortfall, with_penalty


def absolute_values(form: Form) -> Step | None:
    if (pairs := pressed_twice(form)) is None:
        return None
    xp, (variables, signs, rows, entries), kept = namespace(form.c), pairs, np.ones(form.n, bool)
    kept[variables] = False
    is_paired = np.isin(np.arange(form.m), rows)
    is_multiple, ratios = multiples(form.A.part(is_paired, kept), *(np.cumsum(is_paired) - 1)[rows[::-1]])
    # In units of t, with its sign: each row says that t + (the rest) / entry is at least its bound.
    signed = constant(form.c, signs)
    first, second = (taken(taken(form.A.values, one) * signed, is_multiple) for one in entries)
    slopes = -ratios * first / second
    is_opposite = everywhere(slopes > 0)
    chosen = np.flatnonzero(is_multiple)[is_opposite]
    if not chosen.size:
        return None
    variables, rows, signed = variables[chosen], rows[:, chosen], taken(signed, chosen)
    first, second, slopes = (shared_if_constant(taken(one, is_opposite)) for one in (first, second, slopes))
    b1, b2 = (
        xp.where(entry > 0, taken(form.row_lower, own), taken(form.row_upper, own)) / entry
        for own, entry in zip(rows, (first, second), strict=True)
    )
    costs = signed * taken(form.c, variables)
    least = xp.where(signed > 0, taken(form.lower, variables), -taken(form.upper, variables))
    crossing = (slopes * b1 + b2) / (slopes + 1)
    floor = xp.maximum(crossing, least)
    high = floor - b1
    low = xp.where(least > crossing, (b2 - floor) / slopes, high)
    # The first row stays, with the value -first * e.
    kept[:], kept_rows = True, np.ones(form.m, bool)
    kept[variables], kept_rows[rows[1]] = False, False
    new, is_upright = with_variables(with_rows(form, kept_rows), kept), first < 0
    places, is_first = np.cumsum(kept_rows)[rows[0]] - 1, np.isin(np.flatnonzero(kept_rows), rows[0])
    for side, is_same in (("lower", is_upright), ("upper", ~is_upright)):
        bound, penalty = xp.where(is_same, low, high), xp.where(is_same, slopes, 1.0) * costs
        new = with_penalty(new, side, places, -first * bound + 0.0, penalty / abs(first))
    if form.row_duals0 is not None:
        y1, y2 = first * taken(form.row_duals0, rows[0]), second * taken(form.row_duals0, rows[1])
        new = new._replace(row_duals0=replaced(new.row_duals0, places, (y1 - slopes * y2) / first))

    def rise(x: Array, low: Array, high: Array) -> Array:
        e = taken(new.A.part(rows=is_first).times(x), np.cumsum(is_first)[places] - 1) / -first
        return slopes * shortfall(1.0, low, e) - shortfall(-1.0, high, e)

    def restore(found: Solution) -> Solution:
        found, y = on_kinks(new, found), spread(found.y, kept_rows, form.m)
        duals, paid = -first * taken(y, rows[0]), found.if_feasible(costs)
        y1, y2 = masked(-duals, duals < 0), masked(duals, duals > 0) / slopes
        # The rest of t's cost is borne by its own bound, or by both rows where they cross.
        rest = cleaned(paid - y1 - y2, paid)
        shared = masked(rest, ~(least > crossing)) / (slopes + 1)
        y = replaced(replaced(y, rows[0], (y1 + slopes * shared) / first), rows[1], (y2 + shared) / second)
        t = floor + masked(rise(found.x, low, high), (rest == 0) | (found.status != OPTIMAL)[:, None])
        x, z, ray = (
            one if one is None else spread(one, kept, form.n) for one in (found.x, found.z, found.ray)
        )
        if ray is not None:
            ray = replaced(ray, variables, signed * rise(found.ray, for_rays(low), for_rays(high)))
        z = replaced(z, variables, signed * masked(rest, least > crossing))
        return Solution(found.status, replaced(x, variables, signed * t), z, y, ray)

    return Step(new, restore)


def pressed_twice(form: Form) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
    """The variables without curvature that two inequalities press against their cost, unhindered.

    It gives their numbers (k,), the signs of that pressure, and the rows and the entries, each (2, k). No row
    has two such variables.
    """
    A = form.A
    if not (allowed := (A.counts(1) == 2) & ~form.curved()).any():
        return None
    entries = entry_pairs(A, allowed)
    only_lower = everywhere(abs(form.row_lower) < math.inf) & everywhere(form.row_upper == math.inf)
    only_upper = everywhere(abs(form.row_upper) < math.inf) & everywhere(form.row_lower == -math.inf)
    values, variables, rows = taken(A.values, entries.ravel()), A.columns[entries[0]], A.rows[entries]
    signs = (1.0 * everywhere(values > 0) - everywhere(values < 0)).reshape(2, -1)
    signs *= ((1.0 * only_lower - only_upper) * form.hard())[rows]
    up = (everywhere(form.c >= 0) & everywhere(form.upper == math.inf))[variables]
    down = (everywhere(form.c <= 0) & everywhere(form.lower == -math.inf))[variables]
    chosen = ((signs > 0).all(axis=0) & up) | ((signs < 0).all(axis=0) & down)
    chosen &= (np.bincount(rows[:, chosen].ravel(), minlength=form.m)[rows] == 1).all(axis=0)
    if not 0 < chosen.sum() < form.n:
        return None
    return variables[chosen], signs[0, chosen], rows[:, chosen], entries[:, chosen]
