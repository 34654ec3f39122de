"""A solve and its adjoint as functions of arrays alone, which is how PyTorch and JAX need them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import devices
from ..._arrays.chunks import map_chunks
from ..._arrays.compressed import VALUES, Patterns, dense, dense_chunk, mapped, packed, unpacked
from ..._arrays.inputs import widest_float
from ..._arrays.ops import Array, namespace
from ..._backends import engines, gpu_engine, placement
from ..._backends.highs import choice
from ..._backends.outcome import Outcome, blocks_of, part_of, scatter
from ..._data.fields import STARTS, Arrays, batch_shape_of, core_ndim, fields_of
from ..._data.integrality import Codes
from ..._data.model import as_matrices
from ..._data.request import Keywords, Request
from ..._data.tolerances import bits_of
from ..._fused.build.native import compiler_installed
from ..._fused.run import cpu
from ..._fused.run.call import KernelCall
from ..._fused.run.describe import adjoint as host
from ..._kinds.derivative import Solver, pullback, summed_to
from ..._kinds.kind import Kind, bare
from ..._numerics import adjoint, lockstep, sparse_adjoint
from ..._numerics.convexity import convexity_limit, convexity_of, shifted
from ..samples import sample_answer
from ..signatures import signature_of
from . import reduced_adjoint


class Layout(NamedTuple):
    """What is known of an answer before any value is."""

    outputs: tuple[tuple[str, tuple[int, ...], bool], ...]  # name, one problem's shape, whether integer
    engine: str


class Call(NamedTuple):
    """All but the arrays, which are the kind's own fields. It is hashable if the options are valid."""

    run: Callable[..., tuple[Arrays, str]]  # the route
    kind: Kind
    keywords: Keywords
    options: tuple[tuple[str, Any], ...]
    patterns: Patterns = ()  # of the sparse matrices, whose values are among the arrays

    @property
    def maximize(self) -> bool:
        return self.keywords.maximize

    @property
    def _max_memory(self) -> float | None:
        return dict(self.options).get("max_memory")

    def solve(self, fields: Arrays, callback: Any = None) -> tuple[Arrays, str]:
        """Bad values give a status here, and never an error."""
        if "x0" in fields:
            # Under vmap the starts alone may have the mapped axis.
            name, batch = "A" if "A" in fields else "A" + VALUES, batch_shape_of(fields)
            if batch != batch_shape_of({name: one for name, one in fields.items() if name not in STARTS}):
                A = fields[name]
                fields = fields | {name: namespace(A).broadcast_to(A, (*batch, *core_shape(name, A)))}
        kind, options = bare(type(self.kind)), dict(self.options) or None
        keywords = self.keywords._replace(check_finite=False)
        return self.run(kind, unpacked(fields, self.patterns), keywords, options, None, None, None, callback)

    def in_a_program(self, layout: Layout) -> "Call":
        """A compiled program is run often enough to wait for the kernels."""
        return self._replace(keywords=self.keywords._replace(is_repeated=layout.engine == "fused"))

    def layout(
        self, shapes: Sequence[tuple[str, tuple[int, ...]]], bits: int, has_gpu: bool = False
    ) -> Layout:
        """From one problem's shapes. A problem of zeros, given no time, names the outputs."""
        kind, zeros = (
            bare(type(self.kind)),
            unpacked({name: np.zeros((1, *shape), f"f{bits // 8}") for name, shape in shapes}, self.patterns),
        )
        request = signature_of(kind, zeros, self.keywords, dict(self.options)).request._replace(arrays=zeros)

        def tried(fields: Arrays, codes: Codes) -> Arrays:
            trial = Keywords(request.method, "array", 1, False, False, self.maximize, integrality=codes)
            return self.run(kind, fields, trial, dict(self.options) | {"time_limit": 0}, None)[0]

        sample = sample_answer(tried, zeros, request.integrality)
        outputs = tuple((name, one.shape[1:], one.dtype.kind == "i") for name, one in sample.items())
        if request.engine == "fused" and not has_gpu:
            # This raises if no kernel can serve.
            engines.choose(kind, request)
        if choice.is_chosen(kind, request, has_values=False):
            return Layout(outputs, "highs")
        if request.engine != "auto":
            return Layout(outputs, request.engine)
        has_kernel = request.method == "auto" and (has_gpu or compiler_installed())
        ones = request._replace(arrays={name: mapped(np.ones_like, one) for name, one in zeros.items()})
        return Layout(
            outputs, "fused" if has_kernel and isinstance(kind.kernel(ones, False), KernelCall) else "array"
        )

    def pullback(
        self, fields: Arrays, answer: Arrays, cotangents: Arrays, wanted: Sequence[str], solve: Solver
    ) -> Arrays:
        """The rule's, with each sparse matrix as its values, also for `solve`."""
        names = [name.removesuffix(VALUES) for name in wanted]
        found = pullback(
            unpacked(fields, self.patterns),
            answer,
            cotangents,
            names,
            self.maximize,
            lambda system, loads: solve(packed(system)[0], loads),
        )
        return dict(zip(wanted, found.values(), strict=True))

    def respond(self, system: Arrays, loads: Sequence[Array]) -> list[Array]:
        """The adjoint system's responses: from a kernel where one can serve, or else from its definition."""
        system = unpacked(system, self.patterns) | dict(zip(adjoint.LOADS, loads, strict=True))
        if type(system["x"]) is not np.ndarray:
            system = {name: dense(one, self._max_memory) for name, one in system.items()}
        x, batch = system["x"], batch_shape_of(system)
        system, (m, n) = {"x": x} | system, system["A"].shape[-2:]
        if (convexified := system.pop("convexified", None)) is not None:
            system["P"] = self._as_solved(system["P"], convexified)
        engine, threads = self.keywords.engine.replace("highs", "auto"), self.keywords.threads
        request = Request(
            system,
            batch,
            n,
            m,
            "auto",
            {"max_memory": self._max_memory},
            0,
            self.maximize,
            engine,
            threads,
            False,
            False,
        )
        request = request._replace(is_repeated=self.keywords.is_repeated)
        if placement.may_use_kernels(request):
            return [*placement.in_cupy(partial(self._on_gpu, convexified), request).answer.values()]
        return self._responses(request, convexified)

    def _on_gpu(self, convexified: Array | None, request: Request) -> Outcome:
        def solve(part: Request) -> Outcome:
            return Outcome(dict(zip(adjoint.RESPONSES, self._responses(part, convexified), strict=True)), "")

        is_moved = placement.suits_the_host(request, self._described(request))
        return placement.on_host(solve, request) if is_moved else solve(request)

    def _responses(self, request: Request, convexified: Array | None) -> list[Array]:
        x, batch = request.like, request.batch_shape
        # A shifted P has another dtype, and is nearly singular.
        is_plain = type(x) is np.ndarray and (convexified is None or not convexified.any())
        is_plain = (
            is_plain and self.keywords.method == "auto" and dict(self.options).get("presolve") is not False
        )
        call = self._described(request)
        if not is_plain or (reduced := reduced_adjoint.responses(request, call.seconds_each)) is None:
            return self._of_whole_system(request, call)
        found, left = reduced
        for block in blocks_of(request, left):
            part = part_of(request, block)
            whole = self._of_whole_system(part, self._described(part))
            scatter(dict(zip(adjoint.RESPONSES, whole, strict=True)), found, block)
        return [one.reshape(batch + one.shape[1:]) for one in found.values()]

    def _described(self, request: Request) -> KernelCall:
        # A kernel always computes in float64.
        limits = adjoint.limits_for(request.arrays, bits_of(request.like), 64)
        return host.describe(request.arrays, request.total, self.maximize, limits)

    def _of_whole_system(self, request: Request, call: KernelCall) -> list[Array]:
        x, engine, batch = request.like, request.engine, request.batch_shape
        if sparse_adjoint.applies(request.arrays, request.n, request.m):
            return _in_chunks(request, sparse_adjoint.solve, 40 * (request.n + request.m))
        if placement.may_use_kernels(request):
            if (there := gpu_engine.solve(None, request, call)) is None:
                return _by_definition(request, call)
            return [there.answer[name] for name in adjoint.RESPONSES]
        if engine == "array" or type(x) is not np.ndarray or not compiler_installed():
            return _by_definition(request, call)
        kernel = engines.cpu_kernel(call)
        if (function := engines.cpu_function(request, call)) is None:
            with engines.doing_without(call):
                return _by_definition(request, call)
        found = cpu.run(call, function, kernel.lanes, request)
        return [found[name].reshape(batch + found[name].shape[1:]) for name in adjoint.RESPONSES]

    def _as_solved(self, P: Array, convexified: Array) -> Array:
        """P with the shift that the solve gave it, in a precision that holds the sum."""
        if not bool(namespace(convexified).any(convexified != 0)):
            return P
        P = dense(P, self._max_memory)
        xp, n, bits = namespace(P), P.shape[-1], bits_of(P)
        sense, option = -1.0 if self.maximize else 1.0, dict(self.options).get("convexity")

        def with_shift(_: tuple[()], P: Array) -> Array:
            found = convexity_of(sense / 2 * (P + P.mT), convexity_limit(option, bits))
            return shifted(P, sense * found.shift)

        distinct = devices.without_repeats(P, P.ndim - 2)
        wanted = xp.reshape(summed_to(convexified, distinct[..., 0, 0]) > 0, (-1,))
        with devices.computing_on(P):
            flat = xp.reshape(xp.astype(distinct, widest_float(P)), (-1, n, n))
            found = xp.reshape(lockstep.revise(wanted, with_shift, (), flat), distinct.shape)
        return xp.broadcast_to(found, P.shape)


def on_host(arrays: Arrays) -> Arrays | None:
    """NumPy's views of them all, or None if they are on another device."""
    views = {name: devices.host_view(array) for name, array in arrays.items()}
    return None if any(view is None for view in views.values()) else views


def core_shape(name: str, array: Array) -> tuple[int, ...]:
    return tuple(array.shape[array.ndim - core_ndim(name) :])


def _by_definition(request: Request, call: KernelCall) -> list[Array]:
    def solve(chunk: Arrays, maximize: bool, limits: adjoint.Limits) -> Arrays:
        return adjoint.solve(dense_chunk(chunk, request.options["max_memory"]), maximize, limits)

    return _in_chunks(request, solve, 3 * call.workspace_elements)


def _in_chunks(
    request: Request, solve: Callable[[Arrays, bool, adjoint.Limits], Arrays], elements: int
) -> list[Array]:
    x, xp = request.like, namespace(request.like)
    wide = widest_float(x)
    limits = adjoint.limits_for(request.arrays, bits_of(x), xp.finfo(wide).bits)

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        for name, array in chunk.items():
            if core_ndim(name) == 2:
                chunk[name] = as_matrices(array, wide)
            else:
                array = array if name == "status" else xp.astype(array, wide, copy=False)
                chunk[name] = xp.broadcast_to(array, (len(span), *array.shape[1:]))
        found = solve(chunk, request.maximize, limits)
        return {name: xp.astype(one, x.dtype, copy=False) for name, one in found.items()}

    fields = fields_of(request.arrays)
    return list(map_chunks(solve_chunk, fields, request.batch_shape, elements).values())
