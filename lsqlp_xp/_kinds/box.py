"""Box fits, min |A x - b| with bounds on x: the fields "A", "b", "lower" and "upper"."""

import math
from collections.abc import Mapping

import numpy as np

from .._arrays.chunks import Field
from .._arrays.inputs import widest_float
from .._arrays.limits import has_room
from .._arrays.ops import full, namespace, select
from .._data.fields import Arrays
from .._data.model import Answer, Model, bounds_cross
from .._data.options import COMMON, Option
from .._data.request import Request
from .._data.status import INFEASIBLE
from .._data.tolerances import tolerances_for
from .._fused.run.call import KernelCall
from .._fused.run.describe import box as host
from .._methods.box import fit
from .chunk import constraints_of, narrowed, widened, with_objective
from .kind import ChunkSolver, Kind, once_if, require_method


class BoxFit(Kind):
    """Without bounds, x is not negative, and the answer has only the status, x and the norm."""

    name = "least-squares problem"
    methods: tuple[str, ...] = ("auto", "lawson-hanson", "ls1", "dax", "ldp")

    def options(self, method: str) -> Mapping[str, Option]:
        require_method(method, self.methods)
        return COMMON

    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        return arrays["A"].shape[-1], arrays["A"].shape[-2]

    def default_maxiter(self, n: int, m: int) -> int:
        return 100 + 30 * (n + min(m, 10 * n))

    def elements(self, request: Request) -> int:
        return fit.factor_elements(request.method, request.m, request.n)

    def chunk_elements(self, request: Request) -> int:
        return self.elements(request) + (0 if _shares_matrix(request) else 5 * request.m * request.n)

    def solver(self, request: Request) -> ChunkSolver:
        # There is no infeasibility for the data's rounding to excuse, so the check follows the arithmetic.
        bits = namespace(request.like).finfo(widest_float(request.like)).bits
        limits = fit.Limits(request.maxiter, request.deadline)
        tolerances = tolerances_for(bits, bits, request.options["tol"])
        prepare = once_if(_shares_matrix(request), lambda A: fit.prepare(request.method, widened(A)))

        def solve_chunk(chunk: Arrays, span: range) -> Arrays:
            xp, b, box = namespace(chunk["b"]), widened(chunk["b"], len(span)), _box_of(chunk, len(span))
            crossed = bounds_cross(box)
            lower, upper = select(crossed, 0.0, box.lower), select(crossed, 0.0, box.upper)
            x0 = widened(chunk["x0"]) if "x0" in chunk else None
            found = fit.solve(prepare(chunk["A"]), b, lower, upper, x0, tolerances, limits)
            held = xp.where(found.gradient > 0, found.x == lower, found.x == upper)
            status, duals = xp.where(crossed, INFEASIBLE, found.status), xp.where(held, found.gradient, 0.0)
            answer = Answer(status, found.x, duals, found.x, found.nit, {"polish": found.polish})
            arrays = narrowed(with_objective(box, answer, found.norm), chunk["b"].dtype)
            return arrays if "lower" in chunk else {name: arrays[name] for name in ("status", "x", "fun")}

        return solve_chunk

    def kernel(self, request: Request, on_gpu: bool) -> KernelCall | str:
        n, bounded = request.n, "lower" in request.arrays
        if request.m * n == 0:
            return "A has no rows or no columns"
        tolerances = tolerances_for(64, 64, request.options["tol"])
        call = host.describe(request, tolerances, in_full=bounded)
        if not has_room(call.workspace_elements, request.options["max_memory"]):
            return "its two copies of A need more than options['max_memory']"
        return (
            call
            if bounded
            else call._replace(constants={"lower": np.zeros(n), "upper": np.full(n, math.inf)})
        )


def _shares_matrix(request: Request) -> bool:
    return Field(request.arrays["A"], 2).is_shared


def _box_of(chunk: Arrays, count: int) -> Model:
    b, n = chunk["b"], chunk["A"].shape[2]
    bounds = {name: chunk[name] for name in ("lower", "upper") if name in chunk}
    return constraints_of(b, count, n, **(bounds or {"lower": full(b, (1, n), 0.0)}))
