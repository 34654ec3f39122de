"""A batch of LPs, shared among threads that each keep one model."""

import math
from collections.abc import Callable

import numpy as np

from ... import _tuning as tuning
from ..._arrays.chunks import map_chunks
from ..._arrays.compressed import from_array
from ..._arrays.progress import progress_bar
from ..._arrays.threads import usable_cpus
from ..._data.fields import Arrays, dense_fields
from ..._data.model import Answer, Model, bounds_cross, model_of, result_arrays
from ..._data.request import Request
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ..._fused.kernels.core.layout import COUNTS
from ..._kinds.chunk import narrowed
from ..._kinds.kind import Kind
from ..._kinds.lp import flags_of, tolerances_of
from ..._kinds.lp_check import RESIDUE_FLAG
from ..._methods.lp.dax.vertex import with_whole_numbers
from ..._numerics import lockstep
from ..._numerics.lp_certificate import certified
from ..._prepare.sparse import as_field
from ..check import check_claims
from ..outcome import Outcome, part_of, scatter
from .doubts import without_doubtful
from .scaling import one_of
from .simplex import Simplex, Start
from .workers import work

# Every answer to an LP has these, and for Dask and tracing all that the default method gives.
_COUNTS = ("polish", "dual_side", "residue", "rescued", *COUNTS)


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
    """On NumPy's arrays. `Units` says what the `magnification` does."""
    if not request.n * request.m * request.total:
        return None
    request.note("HiGHS")
    solvers = [models.taken() for _ in range(threads_for(request))]
    for solver in solvers:
        solver.begin(request, magnification if request.options["scale"] else None)

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        arrays = request.arrays | {name: as_field(one) for name, one in chunk.items()}
        part = request._replace(arrays=arrays, batch_shape=(len(span),), progress=False)
        model = sparse_model(request, request.arrays | chunk, len(span))
        claims = _claims(solvers, model, _starts(chunk, model), request.deadline, advance)
        return narrowed(_checked(part, model, claims), request.like.dtype)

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


def sparse_model(request: Request, chunk: Arrays, count: int) -> Model:
    return model_of(chunk | {"A": from_array(chunk["A"])}, count, request.maximize, np.float64)


def _starts(chunk: Arrays, model: Model) -> Start | None:
    if "x0" not in chunk:
        return None
    x, duals = np.broadcast_to(chunk["x0"], model.c.shape), np.zeros(model.lower.shape)
    if "row_duals0" in chunk:
        duals[:, : model.n], duals[:, model.n :] = chunk["bound_duals0"], chunk["row_duals0"]
    return Start(x, np.nan_to_num(duals))


def _claims(
    solvers: list[Simplex],
    model: Model,
    starts: Start | None,
    deadline: float | None,
    advance: Callable[[int], None],
) -> Answer:
    x, duals, ray = np.full(model.c.shape, math.nan), np.zeros(model.lower.shape), np.zeros(model.c.shape)
    # A `Problem`'s arrays may have been spoilt since their check, and HiGHS must not see that.
    is_sound = np.isfinite(model.c).all(axis=1) & np.isfinite(model.A.values).all(axis=1)
    is_sound &= ~(np.isnan(model.lower) | np.isnan(model.upper)).any(axis=1)
    status = np.where(is_sound, np.where(bounds_cross(model), INFEASIBLE, LIMIT), NUMERICAL)
    nit, counts = 0 * status, dict.fromkeys(_COUNTS, 0 * status)

    def solve_one(thread: int, k: int) -> None:
        start = None if starts is None else Start(starts.x[k], starts.duals[k])
        status[k], nit[k], x[k], duals[k], ray[k] = solvers[thread].solve(
            one_of(model.A, k), model.c[k], (model.lower[k], model.upper[k]), start, deadline
        )

    # Neighbours are often alike, and fixed shares make the answers repeatable.
    shares = np.array_split(np.flatnonzero(status == LIMIT), min(len(solvers), status.size))
    work(solve_one, solvers, [share.tolist() for share in shares], deadline, advance)
    return Answer(status, x, duals, ray, nit, counts)


def _checked(request: Request, model: Model, claims: Answer) -> Arrays:
    """The strict check is quick, and settles most optima. The others get a solver's own, and the last one."""
    if request.options["vertex"]:
        claims = claims._replace(x=with_whole_numbers(claims.x))
    claims = without_doubtful(model, claims, tolerances_of(request, 64))
    answer = _fields(model, claims)
    check_claims(request, answer, "fused", is_strict=True)
    if (others := np.flatnonzero((claims.status != LIMIT) & (answer["status"] != OPTIMAL))).size:
        model, claims = lockstep.take((model, claims), others)
        found = _fields(model, certified(model, claims, tolerances_of(request, 64)))
        # As for our own solvers, it is the answer in the caller's precision that must pass.
        rounded = narrowed(found, request.like.dtype)
        found = {name: one.astype(found[name].dtype) for name, one in rounded.items()}
        check_claims(part_of(request, others), found, "fused", is_strict=False)
        scatter(found | {RESIDUE_FLAG: flags_of(request, model, found)}, answer, others)
    return answer


def _fields(model: Model, claims: Answer) -> Arrays:
    return {name: np.array(one, order="C") for name, one in result_arrays(model, claims).items()}
