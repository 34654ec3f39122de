"""Which reductions pay, by a sample of the batch and a guess at the kernels' times."""

from typing import NamedTuple

import numpy as np

from ..._arrays.compressed import Compressed
from ..._data.fields import STARTS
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
from ..room import may_reduce

SAMPLE = 16
# A search for reductions takes about this long for each step, and a step about this long for each number.
_STEP_SECONDS, _NUMBER_SECONDS = 3e-4, 4e-9
# Shorter calls are solved as given. Up to the second time, a search needs a sign that it will find something.
_LEAST_SECONDS, _SEARCH_SECONDS = 2e-3, 0.1
# That sign is this share of the rows, or of the variables.
_LEAST_SHARE = 0.1
# The times are guesses, so a smaller gain may be none.
_LEAST_GAIN = 1.3
# The search ends after so many steps without such a gain.
_PATIENCE = 8
# Fewer problems do not pay for the basis of a null space.
_LEAST_FOR_A_BASIS = 32


class Plan(NamedTuple):
    reductions: tuple[Reduction, ...]
    form: Form  # the sample's
    steps: list[Step]  # likewise


def plan_of(request: Request) -> Plan | None:
    if not may_reduce(request):
        return None
    seconds = request.total * _seconds_as_given(request)
    if seconds < _LEAST_SECONDS or (seconds < _SEARCH_SECONDS and not _has_signs(request)):
        return None
    sample = {name: first(request, name, SAMPLE) for name in request.arrays}
    form = given = form_of(sample, request.maximize)
    reductions = (*REDUCTIONS, null_space) if request.total >= _LEAST_FOR_A_BASIS else REDUCTIONS
    taken, best, least = list[tuple[Reduction, Step]](), None, _seconds(request, form) / _LEAST_GAIN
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
    return best and Plan(tuple(one for one, _ in best), given, [step for _, step in best])


def _seconds_as_given(request: Request) -> float:
    n, m, arrays = request.n, request.m, request.arrays
    if (objective := arrays.get("P", arrays.get("E"))) is not None:
        is_prepared = is_shared(objective) and is_shared(arrays["A"]) and request.total > 1
        return _prepared_seconds(request, n, m, 0) if is_prepared else qp.seconds_each(request)
    return lp.seconds_each(n, m, m * n // 4, side_of(n, m, request.options) == "dual")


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
    return sum(one.shape[1] for one in arrays if one.shape[0] > 1)


def _has_signs(request: Request) -> bool:
    """A glance at the first problem, which takes a tenth as long as a search."""
    one = {name: first(request, name, 1) for name in request.arrays if name not in STARTS}
    A, n, m = one["A"], request.n, request.m
    if type(A) is Compressed:
        return True
    used, low, high = A[0] != 0, one["lower"][0], one["upper"][0]
    by_row, by_column = np.count_nonzero(used, axis=1), np.count_nonzero(used, axis=0)
    if np.count_nonzero(by_row <= 1) > _LEAST_SHARE * m:
        return True
    bounds = (low > -NO_BOUND).astype(int) + (high < NO_BOUND)
    in_equalities = np.count_nonzero(used[one["row_lower"][0] == one["row_upper"][0]], axis=0)
    is_flat = np.diagonal(one["P"][0]) == 0 if type(one.get("P")) is np.ndarray else True
    # With few rows, every column is short.
    is_slack = is_flat & (bounds < 2) & (by_column + in_equalities <= 2) & (by_column < m)
    is_defined = (bounds == 0) & (in_equalities == 1)
    if np.count_nonzero(is_slack | is_defined | (low == high)) > _LEAST_SHARE * n:
        return True
    has_basis = request.total >= _LEAST_FOR_A_BASIS and is_shared(request.arrays["A"]) and "P" not in one
    return has_basis and 3 * np.count_nonzero(one["row_lower"] == one["row_upper"]) >= 2 * n
