"""The array engine."""

from functools import partial

from .. import _tuning as tuning
from .._arrays.chunks import map_chunks
from .._arrays.compressed import dense, dense_chunk
from .._arrays.devices import on_gpu
from .._arrays.limits import expired
from .._arrays.ops import Array, full, namespace, needed
from .._data.fields import Arrays, fields_of, screened
from .._data.request import Request
from .._data.status import LIMIT, NUMERICAL
from .._data.unsolved import marked
from .._kinds.kind import ChunkSolver, Kind
from . import placement
from .outcome import RESCUED, Outcome


def solve(kind: Kind, request: Request) -> Outcome:
    solver, first = kind.solver(request), dict[str, Array]()

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        if first and expired(request.deadline):
            return marked(first, full(first["status"], (len(span),), True, xp.bool), LIMIT)
        answer = _unless_spoilt(solver, dense_chunk(chunk, limit), span)
        if request.deadline is not None:
            first.update({name: array[:1, ...] for name, array in answer.items()})
        return answer

    xp, limit = namespace(request.like), request.options["max_memory"]
    answer = map_chunks(
        solve_chunk,
        fields_of(
            {name: dense(one, limit) if one.ndim == 2 else one for name, one in request.arrays.items()}
        ),
        request.batch_shape,
        kind.chunk_elements(request),
        request.progress,
        1 if request.callback else request.threads,
    )
    return Outcome(answer | {RESCUED: xp.zeros_like(answer["nit"])} if "nit" in answer else answer, "array")


def solve_leftovers(kind: Kind, request: Request) -> Outcome:
    """On a GPU this engine takes thousands of launches, however few the problems are."""
    is_few = on_gpu(request.like) and request.total < tuning.LEAST_ON_GPU
    return placement.on_host(partial(solve, kind), request) if is_few else solve(kind, request)


def _unless_spoilt(solver: ChunkSolver, chunk: Arrays, span: range) -> Arrays:
    """A `Problem`'s arrays may have changed since their check. A method would iterate on NaN to its limit."""
    cleared, bad = screened(chunk)
    return marked(solver(cleared, span), bad, NUMERICAL) if needed(bad) else solver(chunk, span)
