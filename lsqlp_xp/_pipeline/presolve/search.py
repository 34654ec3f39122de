"""Which reductions pay, by a sample of the batch."""

from typing import NamedTuple

from ..._arrays.devices import move
from ..._arrays.ops import device_of
from ..._data.fields import dense_fields
from ..._data.request import Request
from ..._fused.run.describe import lp
from ..._prepare.model import MOST_SAMPLED_MATRICES, first, is_shared
from ..._prepare.reductions import REDUCTIONS
from ..._prepare.reductions.dual import needs_the_dual
from ..._prepare.reductions.fields import form_of
from ..._prepare.reductions.form import Form, Reduction, Step
from ..._prepare.reductions.null_space import null_space
from ..._prepare.sparse import Sparse
from ..room import may_reduce
from .estimates import LEAST_FOR_A_BASIS, own_numbers, seconds_at_a_glance, seconds_by_size, seconds_of

_SAMPLE = MOST_SAMPLED_MATRICES
# A search for reductions takes about this long for each step, and a step about this long for each number.
_STEP_SECONDS, _NUMBER_SECONDS = 3e-4, 4e-9
# Shorter calls are solved as given. So are all but long batches, unless a glance promises a gain.
_LEAST_SECONDS, _SEARCH_SECONDS = 2e-3, 0.2
# There each step of a reduction takes some hundred launches and waits.
_LEAST_SECONDS_ON_GPU = 5e-2
# The times are guesses, so a smaller gain may be none. They are the worst for the large sparse models that
# come alone or in a few.
_LEAST_GAIN, _LEAST_GAIN_OF_A_FEW = 1.3, 3.0
# With `reuse` a problem may take so little time that only a far smaller one is worth the passes over it.
_REUSE_GAIN = 4.0
# The search ends after so many steps without such a gain.
_PATIENCE = 8


class Presolve(NamedTuple):
    reductions: tuple[Reduction, ...]
    shared: dict[str, Sparse]  # the matrices that are the whole batch's
    elements: int  # about how many numbers one problem adds to a chunk
    of_whole_batch: tuple[Form, list[Step]] | None  # if the sample was that


def presolve_of(request: Request, reductions: tuple[Reduction, ...] = REDUCTIONS) -> Presolve | None:
    if not may_reduce(request):
        return None
    seconds = request.total * seconds_by_size(request, request.n, request.m)
    if seconds < (_LEAST_SECONDS_ON_GPU if request.samples else _LEAST_SECONDS):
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
    gain = _LEAST_GAIN if request.total > lp.FEW_PROBLEMS else _LEAST_GAIN_OF_A_FEW
    if request.options["reuse"] is True and is_shared(request.arrays["A"]):
        gain *= _REUSE_GAIN
    is_long = seconds >= _SEARCH_SECONDS and request.total > lp.FEW_PROBLEMS
    if not is_long and gain * (request.total * seconds_at_a_glance(request) + 4 * _STEP_SECONDS) > seconds:
        return None
    sample = {name: first(request, name, _SAMPLE) for name in request.arrays}
    form = given = form_of(sample, request.maximize)
    reductions = (*reductions, null_space) if request.total >= LEAST_FOR_A_BASIS else reductions
    taken, best, least = list[tuple[Reduction, Step]](), None, seconds_of(request, form) / gain
    # Taking the caller's arrays apart, and putting the answer together, count as three steps.
    spent, idle = 3 * _NUMBER_SECONDS * (own_numbers(given) + given.n + given.m), 0
    while idle < _PATIENCE and (step := next(((one, s) for one in reductions if (s := one(form))), None)):
        spent += _STEP_SECONDS / request.total + _NUMBER_SECONDS * own_numbers(form)
        taken, form = [*taken, step], step[1].form
        if needs_the_dual(form) and request.options["side"] == "primal":
            break
        seconds = spent + seconds_of(request, form)
        idle = 0 if seconds * _LEAST_GAIN < least else idle + 1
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
