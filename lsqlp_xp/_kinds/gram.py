"""QPs on a prepared model, for the array engine: propose, check, and solve the rest as given."""

import math
from typing import Any

import numpy as np

from .._arrays.devices import from_host
from .._arrays.ops import Array, full, namespace
from .._data.fields import PENALTIES, Arrays
from .._data.request import Request
from .._data.status import NUMERICAL, OPTIMAL
from .._methods.qp.gram import Values, propose
from .._numerics import lockstep
from .._prepare.gram import Gram
from .._prepare.skyline import Skyline, gram_of_each
from .chunk import constraints_of, narrowed, widened
from .kind import ChunkSolver
from .last_check import checked_status

# The general method's counts that this one has no use for.
IDLE_COUNTS = ("proof", "polish", "residue", "convexified")


def solver(request: Request, model: Gram | Skyline, as_given: ChunkSolver) -> ChunkSolver:
    model = _beside(model, request.like)

    def again(chunk: Arrays, failed: Arrays) -> Arrays:
        return as_given(chunk, range(failed["status"].shape[0]))

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        answer = proposed(request, model, chunk, len(span))
        if PENALTIES[0] in chunk:
            return answer
        norms = model.variable_norms if isinstance(model, Gram) else full(answer["x"], (request.n,), 0.0)
        answer["status"] = checked_status(request, chunk, answer, norms)
        return lockstep.revise(
            answer["status"] != OPTIMAL, again, chunk, narrowed(answer, request.like.dtype)
        )

    return solve_chunk


def proposed(request: Request, prepared: Gram | Skyline, chunk: Arrays, count: int) -> Arrays:
    """The unchecked answer, in float64."""
    xp, n, sense, rows = (
        namespace(chunk["A"]),
        request.n,
        -1.0 if request.maximize else 1.0,
        prepared.places.rows,
    )
    names = ("A", "offset", "lower", "upper", "row_lower", "row_upper")
    model = constraints_of(chunk["A"], count, n, **{name: chunk[name] for name in names if name in chunk})
    if isinstance(prepared, Skyline):
        half = sense / 2 * widened(chunk["P"])
        gram, is_definite = gram_of_each(prepared, half + half.mT, model.A)
    else:
        gram, is_definite = prepared, model.offset == model.offset

    def by_place(array: Array) -> Array:
        return xp.concat([array[:, :n], xp.take(array[:, n:], rows, axis=1)], axis=1)

    start, hard = None, full(model.c, model.lower.shape, math.inf)
    if "row_duals0" in chunk:
        start = sense * by_place(
            xp.concat([widened(chunk[name], count) for name in ("bound_duals0", "row_duals0")], axis=1)
        )
    penalties = [
        by_place(xp.concat([hard[:, :n], widened(chunk[name], count)], axis=1)) if name in chunk else hard
        for name in PENALTIES
    ]
    linear = sense * widened(chunk["f" if gram.is_squares else "c"], count)
    values = Values(linear, by_place(model.lower), by_place(model.upper), *penalties)
    found = propose(gram, values, start, request.maxiter, request.deadline)
    duals = sense * found.duals + 0.0
    return {
        "status": xp.where(is_definite, found.status, NUMERICAL),
        "x": found.x,
        "fun": model.offset + sense * found.value,
        "row_duals": xp.take(duals[:, n:], xp.argsort(rows), axis=1),
        "bound_duals": duals[:, :n],
        "ray": full(duals, (count, n), math.nan),
        "farkas": full(duals, (count, request.m), math.nan),
        "nit": found.nit,
        "counts.drops": found.drops,
        "counts.rounds": xp.ones_like(found.nit),
        **{f"counts.{name}": xp.zeros_like(found.nit) for name in IDLE_COUNTS},
    }


def _beside(model: Gram | Skyline, like: Array) -> Gram | Skyline:
    """A model for a GPU's kernel is made on the host."""
    if type(model.places.rows) is not np.ndarray or type(like) is np.ndarray:
        return model
    tables = {name: one for name, one in model._asdict().items() if type(one) is np.ndarray}
    moved: dict[str, Any] = {name: from_host(one, like) for name, one in tables.items()}
    return model._replace(places=model.places._replace(rows=from_host(model.places.rows, like)), **moved)
