"""Which reductions pay, by a sample of the batch."""

from typing import NamedTuple

from .. import _tuning as tuning
from .._arrays.devices import move
from .._arrays.ops import device_of
from .._backends.room import may_reduce
from .._data.fields import dense_fields
from .._data.request import Request
from .._prepare.model import first, is_shared
from .._prepare.sparse import Sparse
from .._presolve import REDUCTIONS
from .._presolve.dual import needs_the_dual
from .._presolve.fields import form_of
from .._presolve.form import Form, Reduction, Step
from .._presolve.null_space import null_space
from .estimates import own_numbers, seconds_at_a_glance, seconds_by_size, seconds_of

_SAMPLE = tuning.MATRIX_SAMPLE


class Presolve(NamedTuple):
    reductions: tuple[Reduction, ...]
    shared: dict[str, Sparse]  # the matrices that are the whole batch's
    elements: int  # about how many numbers one problem adds to a chunk
    of_whole_batch: tuple[Form, list[Step]] | None  # if the sample was that


def presolve_of(request: Request, reductions: tuple[Reduction, ...] = REDUCTIONS) -> Presolve | None:
    if not may_reduce(request):
        return None
    seconds = request.total * seconds_by_size(request, request.n, request.m)
    if seconds < (
        tuning.LEAST_SECONDS_TO_PRESOLVE_ON_GPU if request.samples else tuning.LEAST_SECONDS_TO_PRESOLVE
    ):
        return None
    if request.kept is None:
        return _searched(request, reductions, seconds)
    # A `Solver` searches once for each kind of call. Each chunk tests what it has found.
    key = (
        request.total.bit_length(),
        str(device_of(request.like)),
        *(name for name, one in dense_fields(request.arrays).items() if not one.is_shared),
    )
    if (found := request.kept.presolves.get(key, False)) is False:
        found = _searched(request, reductions, seconds)
        request.kept.presolves[key] = found and found._replace(of_whole_batch=None)
    return found


def _searched(request: Request, reductions: tuple[Reduction, ...], seconds: float) -> Presolve | None:
    gain = tuning.LEAST_GAIN if request.total > tuning.FEW_PROBLEMS else tuning.LEAST_GAIN_OF_A_FEW
    if request.options["reuse"] is True and is_shared(request.arrays["A"]):
        gain *= tuning.REUSE_GAIN
    is_long = seconds >= tuning.SEARCH_SECONDS and request.total > tuning.FEW_PROBLEMS
    if (
        not is_long
        and gain * (request.total * seconds_at_a_glance(request) + 4 * tuning.STEP_SECONDS) > seconds
    ):
        return None
    sample = {name: first(request, name, _SAMPLE) for name in request.arrays}
    form = given = form_of(sample, request.maximize)
    reductions = (*reductions, null_space) if request.total >= tuning.LEAST_FOR_A_BASIS else reductions
    taken, best, least = list[tuple[Reduction, Step]](), None, seconds_of(request, form) / gain
    # Taking the caller's arrays apart, and putting the answer together, count as three steps.
    spent, idle = 3 * tuning.NUMBER_SECONDS * (own_numbers(given) + given.n + given.m), 0
    while idle < tuning.SEARCH_PATIENCE and (
        step := next(((one, s) for one in reductions if (s := one(form))), None)
    ):
        spent += tuning.STEP_SECONDS / request.total + tuning.NUMBER_SECONDS * own_numbers(form)
        taken, form = [*taken, step], step[1].form
        if needs_the_dual(form) and request.options["side"] == "primal":
            break
        seconds = spent + seconds_of(request, form)
        idle = 0 if seconds * tuning.LEAST_GAIN < least else idle + 1
        if seconds < least:
            best, least = taken, seconds
        if spent > least:
            break
    if best is None:
        return None
    names = [name for name in request.arrays.keys() & {"A", "P", "E"} if is_shared(request.arrays[name])]
    steps = [step for _, step in best]
    return Presolve(
        reductions=tuple(one for one, _ in best),
        shared={name: _beside(getattr(given, name), request) for name in names},
        elements=4 * (given.n + given.m) + sum(map(own_numbers, (given, *(step.form for step in steps)))),
        of_whole_batch=(given, steps) if request.total <= _SAMPLE and not request.samples else None,
    )


def _beside(matrix: Sparse, request: Request) -> Sparse:
    return matrix._replace(values=move(matrix.values, "cuda")) if request.samples else matrix
