"""QPs on a prepared model, for the array engine: propose, check, and solve the rest as given."""

import math

from .._arrays.ops import Array, full, namespace, sign
from .._data.fields import Arrays
from .._data.request import Request
from .._data.status import OPTIMAL
from .._methods.qp.gram import Values, propose
from .._numerics import lockstep
from .._prepare.gram import Gram
from .chunk import constraints_of, narrowed, widened
from .kind import ChunkSolver
from .last_check import checked_status

# The general method's counts that this one has no use for.
IDLE_COUNTS = ("proof", "polish", "residue", "convexified")


def solver(request: Request, gram: Gram, as_given: ChunkSolver) -> ChunkSolver:
    def again(chunk: Arrays, failed: Arrays) -> Arrays:
        return as_given(chunk, range(failed["status"].shape[0]))

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        answer = proposed(request, gram, chunk, len(span))
        answer["status"] = checked_status(request, chunk, answer, gram.norms[: gram.n])
        return lockstep.revise(
            answer["status"] != OPTIMAL, again, chunk, narrowed(answer, request.like.dtype)
        )

    return solve_chunk


def proposed(request: Request, gram: Gram, chunk: Arrays, count: int) -> Arrays:
    """The unchecked answer, in float64."""
    xp, n, sense = namespace(gram.A), gram.n, -1.0 if request.maximize else 1.0
    given = {
        name: chunk[name]
        for name in ("A", "offset", "lower", "upper", "row_lower", "row_upper")
        if name in chunk
    }
    model, wanted = constraints_of(chunk["A"], count, n, **given), None

    def by_place(array: Array) -> Array:
        return xp.concat([array[:, :n], xp.take(array[:, n:], gram.rows, axis=1)], axis=1)

    if "row_duals0" in chunk:
        duals = xp.concat([widened(chunk[name], count) for name in ("bound_duals0", "row_duals0")], axis=1)
        wanted = sign(sense * by_place(duals))[:, : gram.last]
    linear = sense * widened(chunk["f" if gram.is_squares else "c"], count)
    values = Values(linear, by_place(model.lower), by_place(model.upper))
    found = propose(gram, values, wanted, request.maxiter, request.deadline)
    duals = sense * found.duals + 0.0
    return {
        "status": found.status,
        "x": found.x,
        "fun": model.offset + sense * found.value,
        "row_duals": xp.take(duals[:, n:], xp.argsort(gram.rows), axis=1),
        "bound_duals": duals[:, :n],
        "ray": full(duals, (count, n), math.nan),
        "farkas": full(duals, (count, request.m), math.nan),
        "nit": found.nit,
        "counts.drops": found.drops,
        "counts.rounds": xp.ones_like(found.nit),
        **{f"counts.{name}": xp.zeros_like(found.nit) for name in IDLE_COUNTS},
    }
