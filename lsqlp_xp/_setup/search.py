"""Which reductions pay, by a sample of the batch."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .. import _tuning as tuning
from .._arrays.devices import move
from .._backends.room import may_reduce
from .._data.request import Request
from .._prepare.sparse import Sparse
from .._prepare.structure import first, is_shared
from .._presolve import REDUCTIONS
from .._presolve.dual import needs_the_dual
from .._presolve.fields import fields_from, form_of
from .._presolve.form import Form, Reduction, Step
from .._presolve.null_space import null_space
from .estimates import own_numbers, seconds_at_a_glance, seconds_by_size, seconds_of


class Presolve(NamedTuple):
    reductions: tuple[Reduction, ...]  # in the order in which they apply; postsolve undoes the last first
    shared: dict[str, Sparse]  # the matrices that are the whole batch's
    elements: int  # about how many numbers one problem adds to a chunk
    sample: Form  # reduced
    of_whole_batch: tuple[int, Form, list[Step]] | None  # its size, form and steps, if the sample was that


def presolve_of(
    request: Request, reductions: tuple[Reduction, ...] = REDUCTIONS, to_beat: float = math.inf
) -> Presolve | None:
    """There is no search unless a glance promises less than `to_beat` seconds for each problem."""
    if not may_reduce(request) or not _is_worth_a_search(request):
        return None
    if to_beat < math.inf and seconds_at_a_glance(request) > to_beat:
        return None
    total, given = request.total, sample_of(request)
    reductions = (*reductions, null_space) if total >= tuning.LEAST_FOR_A_BASIS else reductions
    taken, best, least = list[tuple[Reduction, Step]](), 0, seconds_of(request, given) / _least_gain(request)
    # Taking the caller's arrays apart, and putting the answer together, count as three steps.
    form, spent, idle = given, 3 * tuning.NUMBER_SECONDS * (own_numbers(given) + given.n + given.m), 0
    for reduction, step in steps_from(request, given, reductions):
        spent += tuning.STEP_SECONDS / total + tuning.NUMBER_SECONDS * own_numbers(form)
        taken, form = [*taken, (reduction, step)], step.form
        seconds = spent + seconds_of(request, form)
        idle = 0 if seconds * tuning.LEAST_GAIN < least else idle + 1
        if seconds < least:
            best, least = len(taken), seconds
        if spent > least or idle == tuning.SEARCH_PATIENCE:
            break
    return presolve_by(request, given, taken[:best])


def sample_of(request: Request) -> Form:
    sample = {name: first(request, name, tuning.MATRIX_SAMPLE) for name in request.arrays}
    return form_of(sample, request.maximize)


def steps_from(
    request: Request, form: Form, reductions: Sequence[Reduction]
) -> Iterator[tuple[Reduction, Step]]:
    """The first reduction that applies is taken, and then the search begins again."""
    while taken := next(((one, step) for one in reductions if (step := one(form))), None):
        if needs_the_dual(form := taken[1].form) and request.options["side"] == "primal":
            return
        yield taken


def presolve_by(request: Request, given: Form, taken: Sequence[tuple[Reduction, Step]]) -> Presolve | None:
    if not taken:
        return None
    # A `Solver`'s plan also serves its later calls, with other values.
    is_once, steps = request.workspace is None, [step for _, step in taken]
    names = [name for name in request.arrays.keys() & {"A", "P", "E"} if is_shared(request.arrays[name])]
    is_whole = is_once and request.total <= tuning.MATRIX_SAMPLE and not request.samples
    return Presolve(
        reductions=tuple(one for one, _ in taken),
        shared={name: _beside(getattr(given, name), request) for name in names if is_once or request.is_kept},
        elements=4 * (given.n + given.m) + sum(map(own_numbers, (given, *(step.form for step in steps)))),
        sample=steps[-1].form,
        of_whole_batch=(request.total, given, steps) if is_whole else None,
    )


def reduced_request(request: Request, form: Form, is_dual: bool) -> Request:
    """For the problems of a reduced form, which may be the dual of an LP with penalties."""
    arrays = fields_from(form, "row_duals0" in request.arrays)
    if "row_duals0" not in arrays and not form.hard().all():
        # The only method for penalties has no use for a point.
        arrays.pop("x0", None)
    # Only the dual side ends at a basis, whose multipliers are a vertex.
    options = {**request.options, "residue": None, **({"side": "dual", "vertex": False} if is_dual else {})}
    return request._replace(
        arrays=arrays, n=form.n, m=form.m, options=options, maximize=False, prepared=None, is_kept=False
    )


def _is_worth_a_search(request: Request) -> bool:
    seconds = request.total * seconds_by_size(request, request.n, request.m)
    if seconds < (
        tuning.LEAST_SECONDS_TO_PRESOLVE_ON_GPU if request.samples else tuning.LEAST_SECONDS_TO_PRESOLVE
    ):
        return False
    if seconds >= tuning.SEARCH_SECONDS and request.total > tuning.FEW_PROBLEMS:
        return True
    hoped = request.total * seconds_at_a_glance(request) + 4 * tuning.STEP_SECONDS
    return _least_gain(request) * hoped <= seconds


def _least_gain(request: Request) -> float:
    """With `reuse` a problem may take so little time that only a far smaller one is worth the passes."""
    gain = tuning.LEAST_GAIN if request.total > tuning.FEW_PROBLEMS else tuning.LEAST_GAIN_OF_A_FEW
    reuses = request.options["reuse"] is True and is_shared(request.arrays["A"])
    return gain * tuning.REUSE_GAIN if reuses else gain


def _beside(matrix: Sparse, request: Request) -> Sparse:
    return matrix._replace(values=move(matrix.values, "cuda")) if request.samples else matrix
