"""Guesses at the kernels' times, before and after reductions."""

import math

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed
from .._data.request import Request
from .._data.tolerances import NO_BOUND
from .._methods.lp.sides import side_of
from .._prepare.structure import first, is_shared
from .._presolve.dual import needs_the_dual
from .._presolve.form import Form


def seconds_by_size(request: Request, n: int, m: int) -> float:
    """For each problem, if it had this size."""
    arrays = request.arrays
    if (objective := arrays.get("P", arrays.get("E"))) is None:
        return tuning.lp_seconds(n, m, m * n // 4, side_of(n, m, request.options) == "dual")
    is_prepared = is_shared(objective) and is_shared(arrays["A"])
    return _prepared_seconds(request, n, m, 0) if is_prepared else tuning.qp_seconds(n, m, 0)


def seconds_of(request: Request, form: Form) -> float:
    """For each problem."""
    n, m, objective = form.n, form.m, form.P or form.E
    if needs_the_dual(form):
        return tuning.lp_seconds(m + n, n, form.A.rows.size, True)
    if objective is None:
        return tuning.lp_seconds(n, m, form.A.rows.size, side_of(n, m, request.options) == "dual")
    terms = 0 if form.E is None else form.E.shape[0]
    has_penalties, has_equalities = (
        not form.hard().all(),
        form.equalities().sum() >= tuning.LEAST_EQUALITIES * n,
    )
    # The general kernel multiplies only the entries of sparse rows. Flat variables outweigh that saving.
    general = tuning.qp_seconds(
        n, min(m, (form.A.rows.size + 4 * m) // n) if form.curved().all() else m, terms
    )
    if not (has_penalties or has_equalities or form.curved().all()):
        return general
    if max(objective.values.shape[0], form.A.values.shape[0]) == 1:
        return _prepared_seconds(request, n, m, terms)
    is_banded = form.P is not None and has_equalities and form.A.rows.size + objective.rows.size < n * n / 8
    return general / 8 if is_banded else general


def _prepared_seconds(request: Request, n: int, m: int, terms: int) -> float:
    general = tuning.qp_seconds(n, m, terms)
    return min(general, 3 * tuning.gram_seconds(n, m, terms or n) + 10 * general / request.total)


def own_numbers(form: Form) -> int:
    """How many of them a problem does not share."""
    arrays = [getattr(one, "values", one) for one in form if one is not None]
    return sum(math.prod(one.shape[1:]) for one in arrays if one.shape[0] > 1)


def seconds_at_a_glance(request: Request) -> float:
    """For each problem, by the first one's short rows and columns. It takes a tenth as long as a search."""
    n, m, names = request.n, request.m, ("lower", "upper", "row_lower", "row_upper")
    low, high, row_low, row_high = (first(request, name, 1)[0] for name in names)
    A, is_equality = first(request, "A", 1), row_low == row_high
    if type(A) is Compressed:
        by_row, by_column = np.bincount(A.rows, minlength=m), np.bincount(A.columns, minlength=n)
        in_equalities = np.bincount(A.columns, is_equality[A.rows], n)
    else:
        used = (A[0] != 0).astype(np.float32)
        by_row, by_column, in_equalities = (
            used.sum(axis=1),
            used.sum(axis=0),
            is_equality.astype(np.float32) @ used,
        )
    bounds, is_flat = (low > -NO_BOUND).astype(int) + (high < NO_BOUND), np.True_
    if "P" in request.arrays:
        P = first(request, "P", 1)
        is_flat = np.bincount(P.rows, minlength=n) == 0 if type(P) is Compressed else np.diagonal(P[0]) == 0
    # With few rows, every column is short.
    is_slack = is_flat & (bounds < 2) & (by_column + in_equalities <= 2) & (by_column < m)
    is_defined = (bounds == 0) & (in_equalities == 1) & ~is_slack
    masks = (
        is_slack,
        is_slack & (by_column == 2),
        is_defined,
        (low == high) & ~is_slack,
        by_row <= 1,
        is_equality,
    )
    slacks, pairs, defined, fixed, short, equalities = (int(np.count_nonzero(mask)) for mask in masks)
    defined, is_linear = min(defined, equalities), request.arrays.keys().isdisjoint(("P", "E"))
    left, rows = max(n - fixed - defined, 1), max(m - short - defined, 0)
    is_prepared = all(is_shared(request.arrays[name]) for name in request.arrays.keys() & {"P", "E"})
    has_basis = request.total >= tuning.LEAST_FOR_A_BASIS and is_shared(request.arrays["A"])
    has_basis = has_basis and n - slacks <= tuning.MOST_VARIABLES_FOR_A_BASIS
    if has_basis and 3 * equalities >= 2 * (n - slacks) and (is_linear or not is_prepared):
        return 0.0
    few, fewer_rows = max(left - slacks, 1), max(rows - pairs, 0)
    if not is_linear:
        return seconds_by_size(request, few, fewer_rows)
    by_dual = tuning.lp_seconds(few + fewer_rows, few, few * fewer_rows // 4, True) if slacks else math.inf
    return min(seconds_by_size(request, left, rows), by_dual)
