"""For derivatives, where each constraint is an equality in some problems and absent in the others.

A slack, or the t of an absolute value, is then either fixed or takes up a row, which gives that row's
multiplier. With e for the rest of its rows, they are `e + a t = s` and perhaps `ratio * e + b t = r`.
"""

import math

import numpy as np

from .._arrays.ops import Array, masked, namespace
from .._prepare.sparse import everywhere, replaced, shared_if_constant, spread, taken
from .form import Form, Solution, Step, entry_pairs, ranks, with_rows, with_variables
from .parallel import multiples


def pinned_slacks(form: Form) -> Step | None:
    A = form.A
    entries = np.flatnonzero(((A.counts(1) == 1) & ~form.curved())[A.columns])
    entries = entries[everywhere(taken(A.values, entries) != 0)]
    entries = entries[ranks(A.rows[entries]) == 0][: form.n - 1]
    return _pinned(form, entries, None) if entries.size else None


def pinned_pairs(form: Form) -> Step | None:
    A, is_short = form.A, (form.A.counts(1) == 2) & ~form.curved()
    entries = entry_pairs(A, is_short)
    is_alone = np.bincount(A.rows[entries].ravel(), minlength=form.m)[A.rows[entries]] == 1
    if not (entries := entries[:, is_alone.all(axis=0)]).size:
        return None
    is_multiple, ratios = multiples(A.part(columns=~is_short), *A.rows[entries[::-1]])
    return (
        _pinned(form, entries[0, is_multiple], (entries[1, is_multiple], ratios))
        if is_multiple.any()
        else None
    )


def _pinned(form: Form, entries: np.ndarray, second: tuple[np.ndarray, Array] | None) -> Step:
    xp, A = namespace(form.c), form.A
    rows, variables, a = A.rows[entries], A.columns[entries], shared_if_constant(taken(A.values, entries))
    kept, kept_rows = np.ones(form.n, bool), np.ones(form.m, bool)
    (is_fixed, t), (holds, s) = _held(form.lower, variables), _held(form.row_lower, rows)
    costs, kept[variables] = taken(form.c, variables), False
    takes_first = holds & ~is_fixed
    stays, target, known = holds & is_fixed, s - a * t, masked(costs / a, takes_first)
    if second is not None:
        others, ratio, b = A.rows[second[0]], second[1], shared_if_constant(taken(A.values, second[0]))
        (holds_too, r), kept_rows[others] = _held(form.row_lower, others), False
        both, takes_second, gap = takes_first & holds_too, holds_too & ~holds & ~is_fixed, b - ratio * a
        target = xp.where(both, (b * s - a * r) / gap, xp.where(holds, target, (r - b * t) / ratio))
        known = masked(known, ~both) + masked(ratio * costs / b, takes_second)
        stays = stays | both | (holds_too & is_fixed)
    low, high = (
        replaced(bound, rows, xp.where(stays, target, absent))
        for bound, absent in ((form.row_lower, -math.inf), (form.row_upper, math.inf))
    )
    new = with_variables(with_rows(form._replace(row_lower=low, row_upper=high), kept_rows), kept)
    is_first = np.isin(np.flatnonzero(kept_rows), rows)
    normals, order = new.A.part(rows=is_first), np.argsort(np.argsort(rows))
    new = new._replace(c=new.c - normals.transposed().times(taken(known, np.argsort(rows))))

    def restore(found: Solution) -> Solution:
        e, y = taken(normals.times(found.x), order), spread(found.y, kept_rows, form.m)
        total, value = taken(y, rows) + known, xp.where(takes_first, (s - e) / a, t)
        balanced = a * total
        if second is not None:
            value = xp.where(takes_second, (r - ratio * e) / b, value)
            y2 = xp.where(both, (costs - balanced) / gap, masked(total / ratio, ~holds))
            total = masked(total - ratio * y2, holds)
            y, balanced = replaced(y, others, y2), a * total + b * y2
        x = replaced(spread(found.x, kept, form.n), variables, value)
        z = replaced(spread(found.z, kept, form.n), variables, masked(costs - balanced, is_fixed))
        return Solution(found.status, x, z, replaced(y, rows, total), None)

    return Step(new, restore)


def _held(lower: Array, places: np.ndarray) -> tuple[Array, Array]:
    """Where they are equalities, and their values there."""
    xp, values = namespace(lower), taken(lower, places)
    return values > -math.inf, xp.where(values > -math.inf, values, 0.0)
