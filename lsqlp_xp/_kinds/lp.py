"""Linear programs: the fields of `Problem`."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from .._arrays.chunks import Field
from .._arrays.inputs import widest_float
from .._arrays.ops import Array, largest, namespace, needed, select
from .._data.fields import Arrays
from .._data.model import Answer, Model, Settings, Start, bounds_cross, model_of, objective, result_arrays
from .._data.options import COMMON, RESIDUE, Option
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL
from .._data.tolerances import BLURRING_IN_FLOAT32, Tolerances, bits_of, lp_tolerances
from .._fused.run.call import KernelCall
from .._fused.run.describe import lp as host
from .._fused.run.describe import quick as quick_host
from .._methods.lp import Method, dual, method_named, sides
from .._numerics import lockstep
from .._numerics.duality_gap import is_blurred
from .._numerics.equilibration import equilibrated
from .._numerics.lp_certificate import certified, ill_conditioned
from .._numerics.residue import bound_scale, hangs_on_last_bits, misses_a_bound
from .._numerics.scaling import scale
from . import lp_check, quick
from .chunk import answer_of, narrowed, start_of, without_variables
from .kind import BRANCHING, ChunkSolver, Kind
from .watcher import Watcher


class LinearProgram(Kind):
    name = "linear program"

    def options(self, method: str) -> Mapping[str, Option]:
        return {
            **COMMON,
            **RESIDUE,
            **method_named(method).OPTIONS,
            **(BRANCHING if method == "auto" else {}),
        }

    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        return arrays["A"].shape[-1], arrays["A"].shape[-2]

    def elements(self, request: Request) -> int:
        if request.method == "auto":
            return sides.elements(request.n, request.m, request.options["side"])
        return method_named(request.method).elements(request.n, request.m)

    def chunk_elements(self, request: Request) -> int:
        n, m = request.n, request.m
        is_dual = request.method == "auto" and sides.side_of(n, m, request.options) == "dual"
        if is_dual and type(request.like) is np.ndarray and Field(request.arrays["A"], 2).is_shared:
            return dual.elements_in_a_pass(n, m)
        return self.elements(request)

    def solver(self, request: Request) -> ChunkSolver:
        careful = partial(_solve_chunk, request)
        return quick.solver(request, careful) if quick.is_asked_for(request) else careful

    def kernel(self, request: Request, on_gpu: bool) -> KernelCall | str:
        if request.n == 0:
            return "the problem has no variables"
        if quick.is_asked_for(request):
            return quick_host.describe(request, quick.counts_of(request))
        call = host.describe(request, on_gpu, sides.side_of(request.n, request.m, request.options) == "dual")
        tolerances = tolerances_of(request, 64)
        return call._replace(settings=(*tolerances, *call.settings[len(tolerances) :]))

    def other_side(self, request: Request) -> Mapping[str, str] | None:
        n, m, options = request.n, request.m, request.options
        if (
            request.method == "auto"
            and sides.side_of(n, m, options) == "dual"
            and sides.may_hand_over(n, m, options)
        ):
            return {"side": "primal"}
        return None


LP = LinearProgram()


def tolerances_of(request: Request, arithmetic_bits: int, exact_rows: bool = False) -> Tolerances:
    """The pipeline, and no user, may set the option "level"."""
    tol, level = request.options["tol"], "level" in request.options
    return lp_tolerances(bits_of(request.like), arithmetic_bits, tol, exact_rows=exact_rows, level=level)


def _solve_chunk(request: Request, chunk: Arrays, span: range) -> Arrays:
    # float32 data are solved in float64 where the device has it: the same answer, for less trouble.
    original = model_of(chunk, len(span), request.maximize, widest_float(chunk["c"]))
    model = scale(original) if request.options["scale"] else original
    watch = Watcher(request, model, span, partial(objective, model)) if request.callback else None
    tolerances, exact_rows = (tolerances_of(request, bits_of(model.c), exact) for exact in (False, True))
    settings = Settings(tolerances, request.maxiter, request.deadline, request.options, watch)
    method = method_named(request.method)
    arrays = result_arrays(model, _checked_answer(method, model, settings, start_of(chunk, model)))

    def second_try(rescale: Callable[[Model], Model], given: Model, first: Arrays) -> Arrays:
        model, fine = rescale(given), settings._replace(tolerances=exact_rows, watch=None)
        arrays = result_arrays(model, _checked_answer(method, model, fine, None))
        return lockstep.choose(
            arrays["status"] == NUMERICAL, first, arrays | {"nit": arrays["nit"] + first["nit"]}
        )

    # Scaling decides the path and what counts as small, so with another the same method may get through.
    for rescale in (lambda given: given, equilibrated) if request.options["scale"] else ():
        arrays = lockstep.revise(
            arrays["status"] == NUMERICAL, partial(second_try, rescale), original, arrays
        )
    if exact_rows != tolerances:
        # Among huge terms, rows that really differ may have passed for rounded copies.
        claim = answer_of(original, arrays)
        is_missed = (claim.status == OPTIMAL) & misses_a_bound(original, claim.x)
        arrays = lockstep.revise(is_missed, partial(second_try, scale), original, arrays)
    if bits_of(model.c) == 32:
        arrays = _unless_by_last_bits(original, arrays, tolerances)
    return narrowed(arrays | {lp_check.RESIDUE_FLAG: flags_of(request, original, arrays)}, chunk["c"].dtype)


def flags_of(request: Request, model: Model, arrays: Arrays) -> Array:
    """Which answers rounding residue, or the last bits of float32 data, may have decided."""
    flags = lp_check.residue_flags(request, model, arrays)
    if bits_of(model.c) == bits_of(request.like):
        return flags
    return namespace(flags).where(hangs_on_last_bits(model, answer_of(model, arrays)), 1, flags)


def _unless_by_last_bits(model: Model, arrays: Arrays, tolerances: Tolerances) -> Arrays:
    """float32 arithmetic cannot vouch for an answer that the last bits may have made."""
    answer = answer_of(model, arrays)
    remote = tolerances.exact * largest(answer.x) > bound_scale(model)
    unproved = remote & ill_conditioned(model, answer, tolerances)[0]
    blurred = (answer.status == OPTIMAL) & is_blurred(model, answer.x, answer.duals, BLURRING_IN_FLOAT32)
    undecided = result_arrays(model, answer._replace(status=0 * answer.status + NUMERICAL, nit=arrays["nit"]))
    return lockstep.choose(unproved | blurred, arrays | undecided, arrays)


def _checked_answer(method: Method, model: Model, settings: Settings, start: Start | None) -> Answer:
    xp = namespace(model.c)
    if model.n == 0:
        answer = without_variables(model)
        return answer._replace(counts=answer.counts | {"dual_side": answer.nit})
    crossed = bounds_cross(model)
    solvable = model
    if needed(crossed):
        # Methods never see crossed bounds: these problems go through as empty ones.
        solvable = model._replace(
            **{name: select(crossed, 0.0, getattr(model, name)) for name in ("c", "lower", "upper")}
        )
    answer = method.solve(solvable, settings, start)
    answer = answer._replace(
        status=xp.where(crossed, INFEASIBLE, answer.status),
        duals=select(crossed, 0.0, answer.duals),
        counts={"polish": 0 * answer.nit, "dual_side": 0 * answer.nit, **answer.counts},
    )
    return certified(model, answer, settings.tolerances)
