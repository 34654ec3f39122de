"""Convex quadratic programs: the constraints of `Problem`, with "P" and "c", or "E" and "f", or neither."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from .._arrays.chunks import Field
from .._arrays.inputs import widest_float
from .._arrays.ops import Array, dot, full, integers, largest, matvec, namespace, norm, select, tally
from .._data.fields import BOUNDS, Arrays
from .._data.model import Answer, Model, Settings, bounds_cross
from .._data.options import COMMON, CONVEXITY, PRESOLVE, RESIDUE, REUSE, Option
from .._data.request import Request
from .._data.status import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import Tolerances, bits_of, tolerances_for
from .._fused.run.call import KernelCall
from .._fused.run.describe import gram as gram_host
from .._fused.run.describe import qp as host
from .._fused.run.describe import quick as quick_host
from .._methods.box.fit import normaliser
from .._methods.lp import weighted
from .._methods.lp.vr import OPTIONS as VR_OPTIONS
from .._methods.qp import auto, ldp, vr
from .._numerics import lockstep
from .._numerics.convexity import convexity_limit
from .._numerics.equilibration import equilibrated
from .._numerics.hessian import Hessian, factored
from .._numerics.qp_certificate import error_excess, level_excess
from .._numerics.quadratic import Quadratic, scaled, value_at
from .._numerics.reuse import first_of, leader_start
from .._numerics.scaling import in_units_of, scale
from .._numerics.triangular import triangular
from .._prepare.choice import model_for
from .._prepare.gram import Gram, refining
from .._prepare.skyline import Skyline
from . import gram, quick
from .chunk import (
    constraints_of,
    narrowed,
    start_of,
    tolerances_of,
    widened,
    with_objective,
    without_variables,
)
from .kind import BRANCHING, ChunkSolver, Kind, once_if, require_method
from .lp_check import residue_flags
from .watcher import Watcher

_VR_OPTIONS = {name: VR_OPTIONS[name] for name in ("epsilon", "polish")}


class QuadraticProgram(Kind):
    name = "quadratic program"
    methods = ("auto", "vr")
    has_presolve = True

    def options(self, method: str) -> Mapping[str, Option]:
        require_method(method, self.methods, " for a quadratic objective")
        own = (_VR_OPTIONS if "vr" in self.methods else {}) | (CONVEXITY if self.name == QP.name else {})
        own |= PRESOLVE | BRANCHING if self.has_presolve and method == "auto" else {}
        return COMMON | RESIDUE | REUSE | own

    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        return arrays["A"].shape[-1], arrays["A"].shape[-2]

    def elements(self, request: Request) -> int:
        n, m = request.n, request.m
        if isinstance(request.prepared, Skyline):
            return self.chunk_elements(request) if request.engine == "array" else request.prepared.elements
        if request.method == "nnls":
            return 3 * (n + 1) ** 2 + 5 * m * n + 30 * (m + n)
        return auto.elements(n, m) if request.method == "auto" else weighted.elements(n, m, n + 1) + 4 * n * n

    def chunk_elements(self, request: Request) -> int:
        if isinstance(request.prepared, Skyline):
            return 5 * (request.n + request.m) ** 2
        terms = request.arrays["E"].shape[-2] if "E" in request.arrays else 0
        return self.elements(request) + terms * (6 if _shares_hessian(request) else 4 * request.n)

    def kernel(self, request: Request, on_gpu: bool) -> KernelCall | str:
        if request.n == 0:
            return "the problem has no variables"
        if request.prepared is not None:
            return gram_host.describe(request, request.prepared, gram.IDLE_COUNTS, on_gpu)
        if quick.is_asked_for(request):
            return quick_host.describe(request, quick.counts_of(request))
        return host.describe(request, on_gpu)

    def prepared(self, request: Request, uses: float) -> Gram | Skyline | None:
        # A callback watches the general method's iterates, and only that method starts from a point.
        is_from_point = "x0" in request.arrays and "row_duals0" not in request.arrays
        if request.method != "auto" or request.callback is not None or is_from_point:
            return None
        return model_for(request, uses)

    def solver(self, request: Request) -> ChunkSolver:
        as_given, model = self._general_solver(request), request.prepared
        if model is not None:
            return gram.solver(request, refining(model) or model, as_given)
        return quick.solver(request, as_given) if quick.is_asked_for(request) else as_given

    def _general_solver(self, request: Request) -> ChunkSolver:
        bits, arithmetic = (
            bits_of(request.like),
            namespace(request.like).finfo(widest_float(request.like)).bits,
        )
        tolerances = tolerances_for(bits, bits, request.options["tol"], arithmetic)
        tolerances = tolerances if request.method == "auto" else tolerances_of(request)
        settings = Settings(tolerances, request.maxiter, request.deadline, request.options)
        limit = convexity_limit(request.options.get("convexity"), bits)
        factor = once_if(
            _shares_hessian(request), lambda given: factored(given[0], given[1], given[2], limit)
        )
        reduce = once_if(_shares_hessian(request), triangular)

        def solve_chunk(chunk: Arrays, span: range) -> Arrays:
            original, P, E, f = _parts(request, chunk, len(span))
            if request.n == 0:
                return _reported(request, original, original, without_variables(original), original.offset)
            xp, hessian = namespace(original.c), factor((P, E, full(original.c, (1, request.n), 1.0)))
            is_scaled = request.method == "auto" and request.options["scale"]
            model, quadratic = scaled(scale(original) if is_scaled else original, hessian, f)
            objective = partial(_objective, model, quadratic)
            watch = Watcher(request, model, span, objective) if request.callback else None
            if request.method == "auto":
                answer = _by_auto(settings._replace(watch=watch), chunk, model, quadratic, hessian.convex)
                given, undecided = (original, hessian, f, model), (answer.status == NUMERICAL) & is_scaled
                answer = lockstep.revise(undecided, partial(_equilibrated_try, settings), given, answer)
            else:
                if request.method == "nnls":
                    own, answer = original, ldp.solve(original, tolerances, request.maxiter)
                elif P is None:
                    own, answer = vr.solve_squares(original, E, f, reduce(E), settings)
                else:
                    own, answer = vr.solve_quadratic(original, hessian.P, settings)
                answer = _certified(model, quadratic, in_units_of(model, own, answer), tolerances)
            convexified = tally(0 * answer.nit, xp.any(hessian.shift > 0, axis=1))
            answer = answer._replace(
                status=xp.where(hessian.convex, answer.status, INVALID),
                x=select(hessian.convex, answer.x, math.nan),
                counts=answer.counts | {"convexified": convexified},
            )
            if watch is not None:
                watch.finish(answer)
            return _reported(request, original, model, answer, objective(answer.x))

        return solve_chunk


QP = QuadraticProgram()


def method_for(method: str, options: Any) -> str:
    """VR's own options select it."""
    asks_for_vr = isinstance(options, Mapping) and any(options.get(name) is not None for name in _VR_OPTIONS)
    return "vr" if method == "auto" and asks_for_vr else method


def for_float32_p(options: Any) -> Any:
    """The options, with the default `convexity` of a P that came as float32 beside float64 data."""
    if options is not None and (not isinstance(options, Mapping) or options.get("convexity") is not None):
        return options
    return {**(options or {}), "convexity": convexity_limit(None, 32)}


def _shares_hessian(request: Request) -> bool:
    return all(Field(request.arrays[name], 2).is_shared for name in ("P", "E") if name in request.arrays)


def _parts(
    request: Request, chunk: Arrays, count: int
) -> tuple[Model, Array | None, Array | None, Array | None]:
    """The unscaled model of a minimisation, and its P, E and f."""
    given = {name: chunk[name] for name in ("c", "A", "offset", *BOUNDS) if name in chunk}
    model, sense = constraints_of(chunk["A"], count, request.n, **given), -1.0 if request.maximize else 1.0
    half = sense / 2 * widened(chunk["P"]) if "P" in chunk else None
    E, f = (widened(chunk["E"]), widened(chunk["f"], count)) if "E" in chunk else (None, None)
    model = model._replace(c=sense * model.c, cost_unit=sense * model.cost_unit)
    return model, None if half is None else half + half.mT, E, f


def _by_auto(settings: Settings, chunk: Arrays, model: Model, quadratic: Quadratic, convex: Array) -> Answer:
    xp = namespace(model.c)
    status = xp.where(
        convex, xp.where(bounds_cross(model), INFEASIBLE, integers(model.c, NUMERICAL)), INVALID
    )
    start = start_of(chunk, model)
    if start is not None and "row_duals0" not in chunk:
        sides = auto.sides_at(model, start.x, settings.tolerances)
        start = start._replace(sides=select(xp.all(xp.isfinite(chunk["x0"]), axis=1), sides, 0.0))
    if start is None and settings.options["reuse"] is True:
        first_quadratic, first_status = first_of((quadratic, status), status)
        unwatched = settings._replace(watch=None)
        start = leader_start(
            model, lambda leader: auto.solve(leader, first_quadratic, unwatched, None, first_status)
        )
    return auto.solve(model, quadratic, settings, start, status)


def _equilibrated_try(
    settings: Settings, given: tuple[Model, Hessian, Array | None, Model], first: Answer
) -> Answer:
    """The first scaling reads only A, which a batch may share. It can leave variables far apart in size."""
    original, hessian, f, model = given
    own, quadratic = scaled(equilibrated(original, hessian.roots), hessian, f)
    second = in_units_of(model, own, auto.solve(own, quadratic, settings, None, first.status))
    return lockstep.choose(second.status == NUMERICAL, first, second._replace(nit=first.nit + second.nit))


def _certified(model: Model, quadratic: Quadratic, answer: Answer, tolerances: Tolerances) -> Answer:
    """The papers' methods check the Kuhn-Tucker conditions, but not what ill-conditioning hides in them."""
    xp, status = namespace(answer.x), answer.status
    blurred = (status == OPTIMAL) & ~(error_excess(model, quadratic, answer.x, answer.duals, tolerances) <= 1)
    curved = (status == UNBOUNDED) & ~(level_excess(quadratic, answer.ray, tolerances) <= 1)
    return answer._replace(status=xp.where(blurred | curved, NUMERICAL, status))


def _objective(model: Model, quadratic: Quadratic, x: Array) -> Array:
    """For squares, the norm."""
    xp, point = namespace(x), quadratic.stretch * x
    if quadratic.P is not None:
        return model.offset + model.cost_unit * (dot(model.c, x) + value_at(quadratic, x))
    residual = point if quadratic.E is None else matvec(quadratic.E, point) - quadratic.f
    shrink = normaliser(largest(residual))
    return norm(residual * shrink[:, None]) / shrink * xp.sqrt(model.cost_unit)


def _reported(request: Request, original: Model, model: Model, answer: Answer, fun: Array) -> Arrays:
    arrays = with_objective(model, answer, fun)
    return narrowed(arrays | {"counts.residue": residue_flags(request, original, arrays)}, request.like.dtype)
