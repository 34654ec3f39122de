"""Whether PyTorch or JAX is following what is done to an array. Neither is imported here."""

import sys

import numpy as np

from .devices import move
from .ops import Array
from .torch_internals import is_transformed


def library_of(array: Array) -> str | None:
    """The name of the one that `array` belongs to."""
    if sys.modules.get("torch") and isinstance(array, sys.modules["torch"].Tensor):
        return "torch"
    return "jax" if sys.modules.get("jax") and isinstance(array, sys.modules["jax"].Array) else None


def is_traced(array: Array) -> bool:
    """Whether `array` only stands for values, which cannot be read or branched on."""
    if type(array) is np.ndarray or (library := library_of(array)) is None:
        return False
    module = sys.modules[library]
    if library == "jax":
        return isinstance(array, module.core.Tracer)
    return module.compiler.is_compiling() or is_transformed(array)


def is_tracked(array: Array) -> bool:
    """Whether `array` is traced or needs a derivative, so that each of its entries has its own identity."""
    if type(array) is np.ndarray:
        return False
    if library_of(array) != "torch":
        return is_traced(array)
    torch = sys.modules["torch"]
    return (
        is_traced(array)
        or (array.requires_grad and torch.is_grad_enabled())
        or torch.autograd.forward_ad.unpack_dual(array).tangent is not None
    )


def placed(array: Array, device: str | None) -> Array:
    """`move`, except that JAX itself decides where a traced array is, unless the device is named in full."""
    if device in ("auto", "cuda") and library_of(array) == "jax" and is_traced(array):
        return array if device == "auto" else move(array, "cuda:0")
    return move(array, device)


def detached(array: Array) -> Array:
    """`array`'s values, through which no derivative flows."""
    library = library_of(array)
    if library == "jax":
        return sys.modules["jax"].lax.stop_gradient(array)
    return array.detach() if library == "torch" else array


def in_torchs_compiler() -> bool:
    """It follows NumPy's arrays too, but cannot read their dtypes, strides or flags."""
    return (
        "torch" in sys.modules
        and sys.modules["torch"] is not None
        and sys.modules["torch"].compiler.is_dynamo_compiling()
    )
