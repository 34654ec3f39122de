"""A batch of LPs, shared among threads that each keep one model."""

import math
from collections.abc import Callable

import numpy as np

from ... import _tuning as tuning
from ..._arrays.chunks import map_chunks
from ..._arrays.compressed import Compressed
from ..._arrays.progress import progress_bar
from ..._arrays.threads import usable_cpus
from ..._data.fields import Arrays, dense_fields
from ..._data.model import Answer, Model, bounds_cross, model_of, result_arrays
from ..._data.request import Request
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ..._data.tolerances import lp_tolerances, bits_of
from ..._kinds.chunk import narrowed, widened
from ..._kinds.kind import Kind
from ..._kinds.lp_check import RESIDUE_FLAG, residue_flags
from ..._methods.lp.dax.vertex import with_whole_numbers
from ..._numerics.lp_certificate import certified
from ..._numerics import lockstep
from ..._prepare.sparse import Operator, Sparse, as_field, pattern_of, sparse_of
from ..check import check_claims
from ..outcome import Outcome, part_of, scatter
from .scaling import one_of
from .simplex import Simplex, Start
from .workers import work


class Models:
    """Those that no thread is using. A plan keeps them, and so does a `Solver`."""

    def __init__(self) -> None:
        self.idle: list[Simplex] = []

    def taken(self) -> Simplex:
        try:
            return self.idle.pop()
        except IndexError:
            return Simplex()


def solve(models: Models, magnification: float | None, kind: Kind, request: Request) -> Outcome | None:
    """On NumPy's arrays. HiGHS's tolerances are finer by the `magnification`."""
    if not request.n * request.m * request.total:
        return None
    sparse = {name: one for name, one in request.arrays.items() if type(one) is Compressed}
    solvers = [models.taken() for _ in range(threads_for(request))]
    for solver in solvers:
        solver.begin(request, magnification if request.options["scale"] else None)

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        chunk = chunk | sparse
        A = sparse_of(chunk["A"], pattern_of(chunk["A"]))
        model = model_of(chunk | {"A": chunk["c"]}, len(span), request.maximize, np.float64)
        claims = _claims(solvers, request, chunk, A, model, advance)
        return narrowed(
            _checked(
                request,
                chunk,
                model._replace(A=Operator(A) if type(chunk["A"]) is Compressed else widened(chunk["A"])),
                claims,
            ),
            request.like.dtype,
        )

    fields = dense_fields(request.arrays)
    each = 16 * (request.n + request.m) + sum(one.size_of_one for one in fields.values() if not one.is_shared)
    size = len(solvers) * max(1, tuning.HOST_CHUNK_BYTES // (8 * each))
    with progress_bar(request.total, request.progress) as advance:
        answer = map_chunks(solve_chunk, fields, request.batch_shape, each, size=size)
    # After an error or Ctrl-C they are dropped.
    models.idle += reversed(solvers)
    return Outcome(answer, "highs", np.flatnonzero(answer["status"] == NUMERICAL))


def threads_for(request: Request) -> int:
    return min(request.threads or usable_cpus(), request.total)


def _claims(
    solvers: list[Simplex],
    request: Request,
    chunk: Arrays,
    A: Sparse,
    model: Model,
    advance: Callable[[int], None],
) -> Answer:
    (count, n), zeros = model.c.shape, np.zeros(len(model.c), np.int64)
    x, duals, ray = np.full((count, n), math.nan), np.zeros(model.lower.shape), np.zeros((count, n))
    status, nit = np.where(bounds_cross(model), INFEASIBLE, LIMIT), zeros.copy()
    starts = _starts(chunk, model)

    def solve_one(thread: int, k: int) -> None:
        start = None if starts is None else Start(starts.x[k], starts.duals[k])
        status[k], nit[k], x[k], duals[k], ray[k] = solvers[thread].solve(
            one_of(A, k), model.c[k], (model.lower[k], model.upper[k]), start, request.deadline
        )

    # Neighbours are often alike, and a fixed share makes the answers repeatable.
    shares = np.array_split(np.flatnonzero(status == LIMIT), min(len(solvers), count))
    work(solve_one, solvers, [share.tolist() for share in shares], request.deadline, advance)
    counts = {name: zeros.copy() for name in ("polish", "dual_side", "residue", "rescued")}
    return Answer(status, x, duals, ray, nit, counts)


def _starts(chunk: Arrays, model: Model) -> Start | None:
    if "x0" not in chunk:
        return None
    x, duals = np.broadcast_to(chunk["x0"], model.c.shape), np.zeros(model.lower.shape)
    if "row_duals0" in chunk:
        duals[:, : x.shape[1]], duals[:, x.shape[1] :] = chunk["bound_duals0"], chunk["row_duals0"]
    return Start(x, np.nan_to_num(duals * model.cost_unit[:, None]))


def _checked(request: Request, chunk: Arrays, model: Model, claims: Answer) -> Arrays:
    """The strict check is quick, and settles most optima. The others get a solver's own, and the last one."""
    if request.options["vertex"]:
        claims = claims._replace(x=with_whole_numbers(claims.x))
    answer = {name: np.ascontiguousarray(one) for name, one in result_arrays(model, claims).items()}
    part = _part(request, chunk, answer)
    check_claims(part, answer, "fused", True)
    others = np.flatnonzero((claims.status != LIMIT) & (answer["status"] != OPTIMAL))
    if others.size:
        model, claims = lockstep.take((model, claims), others)
        if not isinstance(model.A, np.ndarray):
            model = model._replace(A=model.A.matrix.dense())  # TEMP
        tolerances = lp_tolerances(
            bits_of(request.like), 64, request.options["tol"], level="level" in request.options
        )
        found = result_arrays(model, certified(model, claims, tolerances))
        found = {name: np.ascontiguousarray(one) for name, one in found.items()}
        check_claims(part_of(part, others), found, "fused", False)
        found[RESIDUE_FLAG] = residue_flags(request, model, found)
        import os

        if os.environ.get("DBG"):
            print("  own", claims.status[:8], found["status"][:8], found[RESIDUE_FLAG][:8], others.size)
        scatter(found, answer, others)
    return answer


def _part(request: Request, chunk: Arrays, answer: Arrays) -> Request:
    arrays = {name: one if type(one) is Compressed else as_field(one) for name, one in chunk.items()}
    return request._replace(arrays=arrays, batch_shape=answer["status"].shape, progress=False)
