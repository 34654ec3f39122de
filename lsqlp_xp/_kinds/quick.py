"""The quick pass for LPs and QPs. On the array engine: propose, check, and solve the rest with care."""

import math

from .. import _tuning as tuning
from .._arrays.ops import dot, full, matvec, namespace, norm
from .._data.fields import BOUNDS, Arrays
from .._data.request import Request
from .._data.status import OPTIMAL
from .._methods.quick import propose
from .._methods.quick.scaled import Objective
from .._numerics import lockstep
from .chunk import constraints_of, narrowed, widened, with_objective
from .kind import ChunkSolver
from .last_check import checked_status

# The careful methods' counts, with the values that they have when nothing is amiss. The pass keeps the first.
_LP_COUNTS = dict.fromkeys(
    ("phase1", "polish", "dual_side", "bounded_solves", "minor", "rebuilds", "residue"), 0
)
_QP_COUNTS = {"drops": 0, "rounds": 1, "proof": 0, "polish": 0, "residue": 0, "convexified": 0}


def is_asked_for(request: Request) -> bool:
    """A plan, and no user, may set the option "quick". A start, given or a neighbour's, is quicker still."""
    return (
        bool(request.options.get("quick"))
        and request.options["reuse"] is not True
        and "x0" not in request.arrays
    )


def counts_of(request: Request) -> dict[str, int]:
    return _LP_COUNTS if request.hessian is None else _QP_COUNTS


def solver(request: Request, careful: ChunkSolver) -> ChunkSolver:
    skipped_from = math.inf

    def again(chunk: Arrays, failed: Arrays) -> Arrays:
        return careful(chunk, range(failed["status"].shape[0]))

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        nonlocal skipped_from
        if span.start >= skipped_from:
            return careful(chunk, span)
        answer = proposed(request, chunk, len(span))
        answer["status"] = checked_status(request, chunk, answer, full(answer["x"], (request.n,), 0.0))
        has_failed = answer["status"] != OPTIMAL
        if span.start == 0 and tuning.gives_up(
            int(namespace(has_failed).count_nonzero(has_failed)), len(span)
        ):
            # Other threads have begun the rest of the first chunk.
            skipped_from = tuning.MOST_ARRAY_THREADS * len(span)
        return lockstep.revise(has_failed, again, chunk, narrowed(answer, request.like.dtype))

    return solve_chunk


def proposed(request: Request, chunk: Arrays, count: int) -> Arrays:
    """The unchecked answer, in float64."""
    given = {name: chunk[name] for name in ("c", "A", "offset", *BOUNDS) if name in chunk}
    model, sense = constraints_of(chunk["A"], count, request.n, **given), -1.0 if request.maximize else 1.0
    model, objective = model._replace(c=sense * model.c, cost_unit=sense * model.cost_unit), Objective()
    if "P" in chunk:
        objective = Objective(P=(half := sense / 2 * widened(chunk["P"])) + half.mT)
    elif "E" in chunk:
        objective = Objective(E=widened(chunk["E"]), f=widened(chunk["f"], count))
    found, tallied = propose(model, objective, request.deadline)
    if objective.E is not None:
        fun = norm(matvec(objective.E, found.x) - objective.f)
    else:
        fun = model.offset + sense * dot(model.c + objective.gradient(model.c, found.x), found.x) / 2
    first, *others = counts = counts_of(request)
    tallies = {first: tallied} | {name: 0 * tallied + counts[name] for name in others}
    return with_objective(model, found._replace(counts=tallies), fun)
