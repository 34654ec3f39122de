"""The array engine."""

from .._arrays.chunks import map_chunks
from .._arrays.limits import expired
from .._arrays.ops import Array, full, namespace, needed
from .._data.fields import Arrays, fields_of
from .._data.request import Request
from .._data.status import LIMIT, NUMERICAL
from .._data.unsolved import marked
from .._kinds.kind import ChunkSolver, Kind
from .._pipeline import invalid


def solve(kind: Kind, request: Request) -> Arrays:
    solver, first = kind.solver(request), dict[str, Array]()

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        if first and expired(request.deadline):
            return marked(first, full(first["status"], (len(span),), True, xp.bool), LIMIT)
        answer = _unless_spoilt(solver, chunk, span)
        if request.deadline is not None:
            first.update({name: array[:1, ...] for name, array in answer.items()})
        return answer

    xp = namespace(request.like)
    answer = map_chunks(
        solve_chunk,
        fields_of(request.arrays),
        request.batch_shape,
        kind.chunk_elements(request),
        request.progress,
        1 if request.callback else request.threads,
    )
    return answer | {"counts.rescued": xp.zeros_like(answer["nit"])} if "nit" in answer else answer


def _unless_spoilt(solver: ChunkSolver, chunk: Arrays, span: range) -> Arrays:
    """A `Problem`'s arrays may have changed since their check. A method would iterate on NaN to its limit."""
    cleared, bad = invalid.screened(chunk)
    return marked(solver(cleared, span), bad, NUMERICAL) if needed(bad) else solver(chunk, span)
