"""A solve as one JAX operation. It calls the route on NumPy's or CuPy's views of XLA's buffers."""

import functools
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._arrays import devices, exchange
from ..._arrays.compressed import unpacked
from ..._arrays.gpus import gpu_for
from ..._arrays.ops import Array, namespace
from ..._data.fields import STARTS, Arrays, batch_shape_of, core_ndim
from ..._fused.build.cuda.binaries import Variant, can_be_had
from ..._fused.run.cuda.driver import current_device
from ..._kinds.derivative import DIFFERENTIABLE, system_product
from .. import signatures
from .call import Call, core_shape

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:
    buffer_callback = None  # type: ignore[assignment, unused-ignore]


def from_host(arrays: Arrays, like: Array) -> Arrays:
    return {name: devices.from_host(array, like) for name, array in arrays.items()}


def solve(call: Call, fields: Arrays, callback: None) -> tuple[Arrays, str]:
    shapes = tuple((name, core_shape(name, array)) for name, array in fields.items())
    bits = 8 * next(iter(fields.values())).dtype.itemsize
    try:
        hash(call)
    except TypeError:
        # The check names the argument.
        call.layout(shapes, bits)
        raise
    operation, names, engine = _operation(call, shapes, bits)
    return dict(zip(names, operation(*fields.values()), strict=True)), engine


@functools.lru_cache(maxsize=256)
def _operation(call: Call, shapes: tuple[Any, ...], bits: int) -> tuple[Callable[..., Any], list[str], str]:
    """Kept, so that XLA compiles it once even where the caller uses no `jit`."""
    layout = call.layout(shapes, bits, _has_cuda_kernels())
    call = call.in_a_program(layout)
    inputs, outputs = [name for name, _ in shapes], [name for name, _, _ in layout.outputs]

    def on_views(fields: Arrays) -> list[Any]:
        answer, _ = call.solve(fields)
        return [answer[name] for name in outputs]

    @jax.custom_jvp
    def operation(*arrays: Array) -> list[Array]:
        fields = dict(zip(inputs, arrays, strict=True))
        kinds = [
            (shape, jnp.result_type(int) if whole else arrays[0].dtype) for _, shape, whole in layout.outputs
        ]
        return _crossing(on_views, fields, kinds)

    def rule(arrays: Sequence[Array], tangents: Sequence[Any]) -> tuple[list[Array], list[Any]]:
        answer = dict(zip(outputs, operation(*arrays), strict=True))
        moving = {
            name: tangent
            for name, tangent in zip(inputs, tangents, strict=True)
            if name not in STARTS and not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
        }
        moved = _pushforward(call, dict(zip(inputs, arrays, strict=True)), answer, moving) if moving else {}
        return list(answer.values()), [
            moved[name] if name in moved else _still(answer[name]) for name in outputs
        ]

    operation.defjvp(rule, symbolic_zeros=True)
    return jax.jit(operation), outputs, layout.engine


def _still(array: Array) -> Any:
    return jnp.zeros_like(array) if array.dtype.kind == "f" else np.zeros(array.shape, jax.dtypes.float0)


def _pushforward(call: Call, fields: Arrays, answer: Arrays, tangents: Arrays) -> Arrays:
    """The transpose of the rule. For a gradient JAX transposes it back."""

    def gradients(cotangents: Arrays) -> Arrays:
        return call.pullback(fields, answer, cotangents, list(tangents), functools.partial(_respond, call))

    primals = {name: answer[name] for name in DIFFERENTIABLE if name in answer}
    with jax.default_matmul_precision("highest"):
        return jax.linear_transpose(gradients, primals)(tangents)[0]


def _respond(call: Call, system: Arrays, loads: Sequence[Array]) -> Sequence[Array]:
    """As one vector, since JAX cannot transpose a solve of several if some are constant."""
    constant, ends = jax.lax.stop_gradient(system), np.cumsum([load.shape[-1] for load in loads])[:-1]

    def product(responses: Array) -> Array:
        return jnp.concat(
            system_product(unpacked(system, call.patterns), jnp.split(responses, ends, axis=-1)), axis=-1
        )

    def on_views(arrays: Arrays) -> list[Array]:
        joined = arrays.pop("loads")
        loads = [joined[..., start:stop] for start, stop in pairwise([0, *ends.tolist(), None])]
        return [namespace(joined).concat(call.respond(arrays, loads), axis=-1)]

    def solve_system(_: Any, loads: Array) -> Array:
        return _crossing(on_views, constant | {"loads": loads}, [(loads.shape[-1:], loads.dtype)])[0]

    responses = jax.lax.custom_linear_solve(product, jnp.concat(loads, axis=-1), solve_system, symmetric=True)
    return jnp.split(responses, ends, axis=-1)


def _crossing(function: Callable[[Arrays], list[Any]], arrays: Arrays, kinds: Sequence[Any]) -> list[Array]:
    """`function` of NumPy's or CuPy's arrays, whose outputs have these shapes for one problem, and dtypes.

    `vmap` puts an axis in front of every argument, of length 1 if it is not mapped: one more batch axis.
    """
    batch, names = batch_shape_of(arrays), list(arrays)
    results = [jax.ShapeDtypeStruct((*batch, *shape), dtype) for shape, dtype in kinds]
    aligned = [jax.lax.broadcast_to_rank(one, len(batch) + core_ndim(name)) for name, one in arrays.items()]
    idle_signatures: list[dict[Any, signatures.Signature]] = []

    def compute(view: Callable[[Any], Array], buffers: Sequence[Any]) -> list[Any]:
        # XLA's threads lose their Python state after each call, and with it the signatures that they keep.
        own, signatures._kept.signatures = signatures._kept.signatures, _taken(idle_signatures)
        try:
            return function(dict(zip(names, map(view, buffers), strict=True)))
        finally:
            idle_signatures.append(signatures._kept.signatures)
            signatures._kept.signatures = own

    def fill(view: Callable[[Any], Array], targets: Sequence[Any], buffers: Sequence[Any]) -> None:
        for target, array in zip(targets, compute(view, buffers), strict=True):
            if array.size:
                view(target)[...] = array

    def in_place(context: Any, targets: Sequence[Any], *buffers: Any) -> None:
        device_type, index = buffers[0].__dlpack_device__()
        if device_type != exchange.DLPACK_CUDA:
            return fill(np.asarray, targets, buffers)
        with exchange.cupy_on_stream(index, context.stream):
            return fill(exchange.lent, targets, buffers)

    def through_copies(*buffers: Any) -> list[Any]:
        return [
            np.asarray(one, dtype)
            for one, (_, dtype) in zip(compute(np.asarray, buffers), kinds, strict=True)
        ]

    if buffer_callback is not None and (jax.default_backend() == "cpu" or _has_cuda_kernels()):
        return buffer_callback(in_place, results, vmap_method="expand_dims")(*aligned)
    return jax.pure_callback(through_copies, results, *aligned, vmap_method="expand_dims")


def _has_cuda_kernels() -> bool:
    """Without them, the CPU's kernels should be quicker than the array engine on a GPU, copies and all."""
    if jax.default_backend() != "gpu" or not gpu_for(np.empty(0), 0).usable:
        return False
    return can_be_had([Variant("check", current_device()[1])])


def _taken(idle: list[dict[Any, signatures.Signature]]) -> dict[Any, signatures.Signature]:
    try:
        return idle.pop()
    except IndexError:
        return {}
