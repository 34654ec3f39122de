"""A free variable changes places with the value of one of its rows.

An equality's value is known, so the variable that it defines goes. An inequality's value becomes a variable
with bounds, which turns the t of t >= e1, t >= e2 into a slack of the second row.
"""

import numpy as np

from .._arrays.ops import Array, full, namespace
from .._prepare.sparse import (
    everywhere,
    in_order,
    joined,
    replaced,
    shared_if_constant,
    spread,
    taken,
)
from .absolute import pressed_twice
from .form import Form, Solution, Step, moved_to, ranks, through, unbalanced, with_rows

# Of the equalities. Fewer are the end of a chain, such as dynamics, along which substitution is unstable.
_LEAST_SHARE = 0.25


def defined_variables(form: Form) -> Step | None:
    """Those that stand in one equality only, so that no pivot is divided by another."""
    A, curved = form.A, form.curved()
    if not (free := form.free()).any():
        return None
    in_equality = (is_equality := form.equalities())[A.rows]
    is_defined = free & (np.bincount(A.columns, in_equality, form.n) == 1)
    entries = np.flatnonzero(in_equality & is_defined[A.columns])
    entries = entries[everywhere(taken(A.values, entries) != 0)]
    entries = entries[np.lexsort((A.counts(1)[A.columns[entries]], curved[A.columns[entries]]))]
    entries = entries[ranks(A.rows[entries]) == 0][: form.n - 1]
    # Curvature spreads to all that the row holds. That suits residuals, which outnumber what they depend on.
    is_curved = curved[A.columns[entries]]
    touched = np.unique(A.columns[np.isin(A.rows, A.rows[entries[is_curved]])]).size
    entries = entries if touched <= 2 * is_curved.sum() else entries[~is_curved]
    if not entries.size or entries.size < _LEAST_SHARE * is_equality.sum():
        return None
    return _exchanged(form, np.sort(entries), are_equalities=True)


def maxima(form: Form) -> Step | None:
    if (pairs := pressed_twice(form)) is None:
        return None
    variables, _, _, entries = pairs
    entries = entries[0, form.free()[variables]]
    return _exchanged(form, np.sort(entries), are_equalities=False) if entries.size else None


def _exchanged(form: Form, entries: np.ndarray, are_equalities: bool) -> Step:
    """The pivots are these entries of A. None lies in another's row or column."""
    A, n, xp = form.A, form.n, namespace(form.c)
    rows, variables, pivots = (
        A.rows[entries],
        A.columns[entries],
        shared_if_constant(taken(A.values, entries)),
    )
    stays, kept_rows, pivot_of = np.ones(n, bool), np.ones(form.m, bool), np.zeros(form.m, int)
    stays[variables], kept_rows[rows], pivot_of[rows] = False, False, np.arange(rows.size)
    # x = origin + T @ w, where w has the variables that stay and then any new ones.
    others = np.flatnonzero(~kept_rows[A.rows] & stays[A.columns])
    owners, count, number = pivot_of[A.rows[others]], int(stays.sum()), np.cumsum(stays) - 1
    new_ones = np.arange(0 if are_equalities else rows.size)
    T = in_order(
        np.r_[np.flatnonzero(stays), variables[owners], variables[new_ones]],
        np.r_[np.arange(count), number[A.columns[others]], count + new_ones],
        (n, count + new_ones.size),
        joined(
            full(pivots, (1, count), 1.0),
            -taken(A.values, others) / taken(pivots, owners),
            1.0 / taken(pivots, new_ones),
        ),
    )
    origin = spread(
        taken(form.row_lower, rows) / pivots if are_equalities else 0 * pivots[:1, :], variables, n
    )

    def own(by_variable: Array, by_row: Array) -> Array:
        return joined(taken(by_variable, stays), shared_if_constant(taken(by_row, rows[new_ones])))

    new = through(moved_to(with_rows(form, kept_rows), origin), T)
    new = new._replace(lower=own(form.lower, form.row_lower), upper=own(form.upper, form.row_upper))
    if form.x0 is not None:
        new = new._replace(
            x0=own(form.x0, A.times(form.x0)), bound_duals0=own(form.bound_duals0, form.row_duals0)
        )

    def restore(found: Solution) -> Solution:
        y, ray = spread(found.y, kept_rows, form.m), None if found.ray is None else T.times(found.ray)
        old = Solution(found.status, origin + T.times(found.x), spread(found.z[:, :count], stays, n), y, ray)
        if not are_equalities:
            return old._replace(y=replaced(y, rows, found.z[:, count:]))
        left = taken(unbalanced(form, old, ~stays), np.cumsum(~stays)[variables] - 1)
        return old._replace(y=replaced(y, rows, xp.broadcast_to(left / pivots, (y.shape[0], rows.size))))

    return Step(new, restore, bool(form.curved()[variables].any()))
