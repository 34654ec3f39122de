"""Problems with integer or semi-continuous variables: branch and bound around the continuous solve."""

from ... import _tuning as tuning
from ..._arrays.chunks import map_chunks
from ..._arrays.limits import DEFAULT_MAX_MEMORY
from ..._backends.highs import choice
from ..._backends.outcome import named
from ..._data.fields import Arrays, dense_fields
from ..._data.request import Request
from ..._kinds.kind import Kind
from ..._prepare.structure import shares_matrices
from ..._solve.workspace import Workspace
from .relaxations import Relaxations, Solve
from .search import Search

# A node's arrays are held about this many times over while the open ones are sorted.
_COPIES = 4


def solve(solve_continuous: Solve, kind: Kind, request: Request) -> tuple[Arrays, str]:
    if request.callback is not None:
        raise ValueError("callback does not work with integrality, since a search has no single iterate")
    # Reductions would be made anew for each wave, and know nothing of whole numbers.
    options, engine = {**request.options, "presolve": False, "reuse": False}, request.engine
    is_shared, fields = shares_matrices(request), dense_fields(request.arrays)
    relaxed = request._replace(
        options=options,
        integrality=None,
        progress=False,
        workspace=Workspace(),
        is_kept=is_shared,
    )
    own = sum(one.size_of_one for one in fields.values() if not one.is_shared)
    memory = min(request.options["max_memory"] or DEFAULT_MAX_MEMORY, DEFAULT_MAX_MEMORY)
    room = max(int(memory) // (8 * _COPIES * (2 * request.n + 8)), 8)

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        nonlocal engine
        relaxations = Relaxations(solve_continuous, relaxed, chunk)
        answer = Search(relaxations, kind, request, chunk, len(span), room).answer()
        engine = named(relaxations.engine, engine)
        return answer

    # Each problem of a chunk must have room to dive.
    size = max(1, min(tuning.WAVE, room // (4 * request.n + 8), tuning.MOST_COPIED // (own + 1)))
    if request.progress and choice.is_chosen(kind, request):
        size = min(size, tuning.HIGHS_SEARCHES_IN_A_CHUNK)
    answer = map_chunks(solve_chunk, fields, request.batch_shape, 0, request.progress, size=size)
    return answer, engine
