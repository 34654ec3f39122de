"""Which reductions pay, by a sample of the batch and a guess at the kernels' times."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays.compressed import Compressed
from ..._data.fields import dense_fields
from ..._data.request import Request
from ..._data.tolerances import NO_BOUND
from ..._fused.run.describe import gram, lp, qp
from ..._methods.lp.sides import side_of
from ..._prepare.gram import LEAST_EQUALITIES
from ..._prepare.model import first, is_shared
from ..._prepare.reductions import REDUCTIONS
from ..._prepare.reductions.dual import needs_the_dual
from ..._prepare.reductions.fields import form_of
from ..._prepare.reductions.form import Form, Reduction, Step
from ..._prepare.reductions.null_space import null_space
from ..._prepare.sparse import Sparse
from ..room import may_reduce

_SAMPLE = 16
# A search for reductions takes about this long for each step, and a step about this long for each number.
_STEP_SECONDS, _NUMBER_SECONDS = 3e-4, 4e-9
# Shorter calls are solved as given. So are all but long batches, unless a glance promises a gain.
_LEAST_SECONDS, _SEARCH_SECONDS = 2e-3, 0.2
# The times are guesses, so a smaller gain may be none. They are the worst for the large sparse models that
# come alone or in a few.
_LEAST_GAIN, _LEAST_GAIN_OF_A_FEW = 1.3, 3.0
# With `reuse` a problem may take so little time that only a far smaller one is worth the passes over it.
_REUSE_GAIN = 4.0
# The search ends after so many steps without such a gain.
_PATIENCE = 8
# Fewer problems do not pay for the basis of a null space.
_LEAST_FOR_A_BASIS = 32


class Plan(NamedTuple):
    reductions: tuple[Reduction, ...]
    shared: dict[str, Sparse]  # the matrices that are the whole batch's
    elements: int  # about how many numbers one problem adds to a chunk
    of_whole_batch: tuple[Form, list[Step]] | None  # if the sample was that


def plan_of(request: Request, reductions: tuple[Reduction, ...] = REDUCTIONS) -> Plan | None:
    if not may_reduce(request):
        return None
    seconds = request.total * _seconds_by_size(request, request.n, request.m)
    if seconds < _LEAST_SECONDS:
        return None
    if request.kept is None:
        return _searched(request, reductions, seconds)
    # A `Solver` searches once for each kind of call. Its plan is tried on each chunk, so a stale one is safe.
    key = (
        request.total.bit_length(),
        *(name for name, one in dense_fields(request.arrays).items() if not one.is_shared),
    )
    if (plan := request.kept.plans.get(key, False)) is False:
        plan = _searched(request, reductions, seconds)
        request.kept.plans[key] = plan and plan._replace(of_whole_batch=None)
    return plan


def _searched(request: Request, reductions: tuple[Reduction, ...], seconds: float) -> Plan | None:
    gain = _LEAST_GAIN if request.total > lp.FEW_PROBLEMS else _LEAST_GAIN_OF_A_FEW
    if request.options["reuse"] and is_shared(request.arrays["A"]):
        gain *= _REUSE_GAIN
    is_long = seconds >= _SEARCH_SECONDS and request.total > lp.FEW_PROBLEMS
    if not is_long and gain * (request.total * _seconds_at_a_glance(request) + 4 * _STEP_SECONDS) > seconds:
        return None
    sample = {name: first(request, name, _SAMPLE) for name in request.arrays}
    form = given = form_of(sample, request.maximize)
    reductions = (*reductions, null_space) if request.total >= _LEAST_FOR_A_BASIS else reductions
    taken, best, least = list[tuple[Reduction, Step]](), None, _seconds(request, form) / gain
    spent, idle = 0.0, 0
    while idle < _PATIENCE and (step := next(((one, s) for one in reductions if (s := one(form))), None)):
        spent += _STEP_SECONDS / request.total + _NUMBER_SECONDS * _own_numbers(form)
        taken, form = [*taken, step], step[1].form
        if needs_the_dual(form) and request.options["side"] == "primal":
            break
        seconds = spent + _seconds(request, form)
        idle = 0 if seconds * _LEAST_GAIN < least else idle + 1
        if seconds < least:
            best, least = taken, seconds
        if spent > least:
            break
    if best is None:
        return None
    names = [name for name in request.arrays.keys() & {"A", "P", "E"} if is_shared(request.arrays[name])]
    steps = [step for _, step in best]
    return Plan(
        reductions=tuple(one for one, _ in best),
        shared={name: getattr(given, name) for name in names},
        elements=4 * (given.n + given.m) + sum(map(_own_numbers, (given, *(step.form for step in steps)))),
        of_whole_batch=(given, steps) if request.total <= _SAMPLE else None,
    )


def _seconds_by_size(request: Request, n: int, m: int) -> float:
    """For each problem, if it had this size."""
    arrays = request.arrays
    if (objective := arrays.get("P", arrays.get("E"))) is None:
        return lp.seconds_each(n, m, m * n // 4, side_of(n, m, request.options) == "dual")
    is_prepared = is_shared(objective) and is_shared(arrays["A"])
    return _prepared_seconds(request, n, m, 0) if is_prepared else qp.seconds_for(n, m, 0)


def _seconds(request: Request, form: Form) -> float:
    """For each problem."""
    n, m, objective = form.n, form.m, form.P or form.E
    if needs_the_dual(form):
        return lp.seconds_each(m + n, n, form.A.rows.size, True)
    if objective is None:
        return lp.seconds_each(n, m, form.A.rows.size, side_of(n, m, request.options) == "dual")
    terms = 0 if form.E is None else form.E.shape[0]
    has_prices, has_equalities = not form.hard().all(), form.equalities().sum() >= LEAST_EQUALITIES * n
    general = qp.seconds_for(n, m, terms)
    if not (has_prices or has_equalities or form.curved().all()):
        return general
    if max(objective.values.shape[0], form.A.values.shape[0]) == 1:
        return _prepared_seconds(request, n, m, terms)
    is_banded = form.P is not None and has_equalities and form.A.rows.size + objective.rows.size < n * n / 8
    return general / 8 if is_banded else general


def _prepared_seconds(request: Request, n: int, m: int, terms: int) -> float:
    general = qp.seconds_for(n, m, terms)
    return min(general, 3 * gram.seconds_for(n, m, terms or n) + 10 * general / request.total)


def _own_numbers(form: Form) -> int:
    """How many of them a problem does not share."""
    arrays = [getattr(one, "values", one) for one in form if one is not None]
    return sum(math.prod(one.shape[1:]) for one in arrays if one.shape[0] > 1)


def _seconds_at_a_glance(request: Request) -> float:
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
    has_basis = request.total >= _LEAST_FOR_A_BASIS and is_shared(request.arrays["A"])
    if has_basis and 3 * equalities >= 2 * (n - slacks) and (is_linear or not is_prepared):
        return 0.0
    few, fewer_rows = max(left - slacks, 1), max(rows - pairs, 0)
    if not is_linear:
        return _seconds_by_size(request, few, fewer_rows)
    by_dual = lp.seconds_each(few + fewer_rows, few, few * fewer_rows // 4, True) if slacks else math.inf
    return min(_seconds_by_size(request, left, rows), by_dual)
