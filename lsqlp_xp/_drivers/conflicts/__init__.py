"""An irreducible infeasible set of each problem's bounds and rows."""

from ... import _tuning as tuning
from ..._arrays.chunks import map_chunks
from ..._arrays.ops import Array, by_problem, full, integers, namespace, select
from ..._data.fields import Arrays, fields_of
from ..._data.request import Request
from ..._data.status import INFEASIBLE, NUMERICAL
from ..._data.tolerances import NO_BOUND
from ..._methods.lp.sides import on_dual_side
from ..branching.domains import domains_of
from .deletion import irreducible_part
from .system import Common, Solve, System

# About so many vectors, and copies of its own matrix, are held for each problem at once.
_VECTORS, _MATRICES = 30, 3


def found(solve: Solve, request: Request) -> Arrays:
    """The fields of a `Conflict`."""
    n, m = request.n, request.m
    arrays = {name: request.arrays[name] for name in ("A", "lower", "upper", "row_lower", "row_upper")}
    if request.integrality is None:
        # With the objective, so that even a close call has the verdict that `solve` gave.
        first = solve(request)
        arrays |= {"status": first["status"], "farkas": first["farkas"]}
    common, fields = Common(solve, request), fields_of(arrays)

    def in_chunk(chunk: Arrays, span: range) -> Arrays:
        xp = namespace(chunk["lower"])

        def each(name: str) -> Array:
            return xp.broadcast_to(chunk[name], (len(span), *chunk[name].shape[1:]))

        lower, upper = (
            by_problem(xp.concat([each(side), each(f"row_{side}")], axis=1)) for side in ("lower", "upper")
        )
        system = System(common, chunk["A"], lower, upper)
        present = ~((lower <= -NO_BOUND) & (upper >= NO_BOUND))
        if request.integrality is None:
            answer = irreducible_part(system, present, each("status"), each("farkas"))
        else:
            answer = _with_integers(system, present, request.integrality)
        members = answer.pop("members")
        return answer | {"bounds": members[:, :n], "rows": members[:, n:]}

    # A projection, or a change of variables, gives each problem a matrix of its own.
    shares = fields["A"].is_shared and on_dual_side(n, m) and not request.integrality
    own = (_VECTORS + _MATRICES * n * (not shares)) * (n + m)
    size = max(1, min(tuning.WAVE, tuning.MOST_COPIED // (own + 1)))
    return map_chunks(in_chunk, fields, request.batch_shape, 0, size=size)


def _with_integers(system: System, present: Array, codes: tuple[int, ...]) -> Arrays:
    """The relaxation's conflict, if it has one, is only a start: integers may need fewer of its members."""
    xp, n = namespace(present), system.n
    domains = domains_of(codes, system.lower[:, :n], system.upper[:, :n])
    rows = system.lower[:, n:], system.upper[:, n:]
    lower, upper = (xp.concat(pair, axis=1) for pair in zip((domains.low, domains.high), rows, strict=True))
    unknown, no_proof = integers(present, NUMERICAL), full(lower, rows[0].shape, 0.0)
    relaxed = irreducible_part(system._replace(lower=lower, upper=upper), present, unknown, no_proof)
    is_infeasible = relaxed["status"] == INFEASIBLE
    kept = select(is_infeasible, relaxed["members"], present)
    status = xp.where(is_infeasible, INFEASIBLE, unknown)
    return irreducible_part(system._replace(codes=codes), kept, status, no_proof)
