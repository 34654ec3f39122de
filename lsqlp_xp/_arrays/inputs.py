"""Turn what users pass into checked floating-point arrays of one namespace, device and dtype."""

import math
import sys
from collections.abc import Collection, Mapping
from typing import Any

import array_api_compat
import numpy as np

from . import pytrees
from .compressed import Compressed, dense, holding, stored
from .dask import as_lazy, dask_array
from .devices import device_context, from_host, is_lazy, snapshot, without_repeats
from .ops import Array, device_of, namespace
from .sparse_inputs import compressed, is_sparse
from .tracing import detached, in_torchs_compiler, is_traced, library_of

# Elements searched at a time for a bad value, which bounds the memory that the search takes.
_SEARCH_BLOCK = 1 << 22
# Up to this size one BLAS call is the quickest test for bad values, and it starts no threads.
_QUICK_TEST_SIZE = 4096
_PLAIN = (np.ndarray, float, int, list, tuple, np.generic, type(None))
_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def as_arrays(named: Mapping[str, Any], weak: Collection[str] = ()) -> dict[str, Array]:
    """Convert the arguments of one call, copying only what must change.

    Lists and integers mean float64, except in the `weak` arguments (bounds), which follow the others.
    A `Compressed` matrix stays one, and its values are converted.
    """
    if Compressed in map(type, named.values()):
        given = {name: stored(value) for name, value in named.items()}
        return {
            name: named[name] if array is given[name] else holding(named[name], array)
            for name, array in as_arrays(given, weak).items()
        }
    foreign = {
        name: _checked_foreign(name, value)
        for name, value in named.items()
        if not isinstance(value, _PLAIN) and is_foreign(value)
    }
    single = _all_single(named, weak)
    if not foreign:
        return _all_on_host(named, _FLOAT32 if single else _FLOAT64)
    if any(map(is_lazy, foreign.values())):
        return _all_lazy(named, foreign, _FLOAT32 if single else _FLOAT64)
    owner = _owner(foreign)
    xp = namespace(owner)
    dtype = xp.float32 if single else widest_float(owner)
    rest = {name: value for name, value in named.items() if name not in foreign}
    with device_context(owner):
        if library_of(owner) == "torch":
            # PyTorch's compiler cannot follow a conversion through NumPy.
            known = (int, float, list, tuple, np.ndarray) if is_traced(owner) else (int, float)
            for name in [name for name, value in rest.items() if type(value) in known]:
                foreign[name] = sys.modules["torch"].tensor(rest.pop(name), dtype=dtype, device=owner.device)
        for name, host in _all_on_host(rest, _FLOAT32 if dtype == xp.float32 else _FLOAT64).items():
            # JAX takes its arrays to be immutable, but may share their memory, and read it much later.
            foreign[name] = from_host(snapshot(host) if library_of(owner) == "jax" else host, owner)
        return {name: xp.astype(foreign[name], dtype, copy=False) for name in named}


def as_array_like(name: str, value: Any, like: Array) -> Array:
    """One more argument, in the namespace and dtype of `like` and on its device."""
    if type(value) is type(like) is np.ndarray and value.dtype is like.dtype:
        return value
    if not is_foreign(value) and isinstance(like, np.ndarray):
        return _all_on_host({name: value}, like.dtype)[name]
    if isinstance(like, np.ndarray) or (is_lazy(value) and not is_lazy(like)):
        raise TypeError(f"the problem and {name} come from different array libraries; convert one")
    xp = namespace(like)
    with device_context(like):
        sample = like if is_lazy(like) else xp.zeros((), dtype=like.dtype, device=device_of(like))
        array = as_arrays({"the problem": sample, name: value}, weak=(name,))[name]
        return xp.astype(array, like.dtype, copy=False)


def widest_float(array: Array) -> Any:
    """float64, or float32 on a device without it."""
    xp = namespace(array)
    if xp is np:
        return _FLOAT64
    available = xp.__array_namespace_info__().dtypes(device=device_of(array), kind="real floating")
    return xp.float64 if "float64" in available else xp.float32


def is_foreign(value: Any) -> bool:
    """An array of a library other than NumPy."""
    if isinstance(value, _PLAIN):
        return False
    if library_of(value) == "torch":
        from . import torch_setup  # noqa: F401
    return array_api_compat.is_array_api_obj(value)


def _checked_foreign(name: str, array: Array) -> Array:
    pytrees.register()
    if array_api_compat.is_torch_array(array):
        if array.layout != sys.modules["torch"].strided:
            array = dense(compressed(name, array)) if is_sparse(array) else array.to_dense()
    elif is_lazy(array):
        # This refuses a Dask that cannot serve.
        dask_array()
        if math.isnan(array.size):
            raise ValueError(f"{name} has chunks of unknown size; call {name}.compute_chunk_sizes() first")
    if not namespace(array).isdtype(array.dtype, ("real floating", "integral", "bool")):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def _all_on_host(named: Mapping[str, Any], dtype: np.dtype) -> dict[str, Array]:
    converted = {}
    for name, value in named.items():
        if type(value) is float and dtype is _FLOAT64:
            value = np.array(value)
        elif type(value) is not np.ndarray or value.dtype is not dtype:
            value = on_host(name, value)
            if dtype is _FLOAT64:
                value = value.astype(dtype, copy=False)
            else:
                # A bound beyond float32's range rightly becomes infinite.
                with np.errstate(over="ignore"):
                    value = value.astype(dtype, copy=False)
        converted[name] = value
    return converted


def _all_lazy(named: Mapping[str, Any], foreign: Mapping[str, Array], dtype: np.dtype) -> dict[str, Array]:
    """Dask arrays throughout. Their chunks may be NumPy's or CuPy's, and each task reconciles them."""
    arrays = _all_on_host({name: value for name, value in named.items() if name not in foreign}, dtype)
    for name, value in foreign.items():
        if not (is_lazy(value) or array_api_compat.is_cupy_array(value)):
            raise TypeError(f"{name} comes from a library that does not mix with Dask arrays; convert it")
        arrays[name] = value.astype(dtype, copy=False)
    return {name: arrays[name] if is_lazy(arrays[name]) else as_lazy(arrays[name]) for name in named}


def _owner(foreign: Mapping[str, Array]) -> Array:
    """The first array that is not NumPy's: it decides the namespace and the device."""
    (first_name, first), *others = foreign.items()
    for name, value in others:
        if namespace(value) is not namespace(first):
            raise TypeError(f"{first_name} and {name} come from different array libraries; convert one")
        # A JAX tracer has no device.
        if device_of(value) != device_of(first) and None not in (device_of(value), device_of(first)):
            raise ValueError(
                f"{first_name} is on device {device_of(first)} but {name} is on {device_of(value)}; "
                "move them to one device"
            )
    return first


def _all_single(named: Mapping[str, Any], weak: Collection[str]) -> bool:
    found = False
    for name, value in named.items():
        bits = float_bits(value)
        if bits > 32 or (bits == 0 and name not in weak):
            return False
        found |= bits > 0
    return found


def float_bits(value: Any) -> int:
    """The width of an array's floats; 0 for integers, lists and scalars."""
    if type(value) is np.ndarray:
        return 8 * value.itemsize if value.dtype.kind == "f" else 0
    if isinstance(value, (float, int, list, tuple)):
        return 0
    if is_foreign(value):
        xp = namespace(value)
        return xp.finfo(value.dtype).bits if xp.isdtype(value.dtype, "real floating") else 0
    dtypes = [value.dtype] if hasattr(value, "dtype") else list(getattr(value, "dtypes", ()))
    dtypes = [getattr(dtype, "subtype", dtype) for dtype in dtypes]
    if dtypes and all(getattr(dtype, "kind", "") == "f" for dtype in dtypes):
        return 8 * max(dtype.itemsize for dtype in dtypes)
    return 0


def on_host(name: str, value: Any) -> np.ndarray:
    if type(value) is not np.ndarray:
        if is_sparse(value):
            value = dense(compressed(name, value))
        elif hasattr(value, "toarray"):
            value = value.toarray()
        elif hasattr(value, "matvec"):
            raise TypeError(f"{name} must be a matrix with entries, not a LinearOperator")
        refuse_masked(name, value)
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if value.dtype.kind in "fiub":
        return value
    if value.dtype.kind != "O":
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
    try:
        return value.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None


def refuse_masked(name: str, value: Any) -> None:
    if "numpy.ma" in sys.modules and _is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")


def _is_masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {float, int, type(None)} and any(map(_is_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.getmaskarray(value).any())


def require_rank(name: str, array: Array, core: str) -> None:
    """`core` names the trailing axes, as in "m, n"."""
    if array.ndim < core.count(",") + 1:
        raise ValueError(f"{name} must have shape (..., {core}), not {tuple(array.shape)}")


def as_vectors(name: str, array: Array, length: int, meaning: str) -> Array:
    """`array` with a last axis of `length`; a scalar or a last axis of 1 is repeated without a copy."""
    if array.ndim and array.shape[-1] == length:
        return array
    if array.ndim and array.shape[-1] != 1:
        raise ValueError(
            f"{name} must be a scalar or have shape (..., {length}), one entry for each {meaning}, "
            f"not {tuple(array.shape)}"
        )
    if type(array) is np.ndarray and array.ndim == 0:
        # The same view as below, for a fraction of the time.
        vector = np.ndarray((length,), array.dtype, array, 0, (0,))
        vector.setflags(write=False)
        return vector
    return namespace(array).broadcast_to(array, (*array.shape[:-1], length))


def batch_shape_of(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Broadcast the arguments' batch shapes."""
    batch: tuple[int, ...] = ()
    sources: list[str] = []
    for name, shape in shapes.items():
        if not shape:
            continue
        joint = broadcast_shape(batch, tuple(shape)) if batch and batch != shape else tuple(shape)
        if joint is None:
            raise ValueError(
                f"{name} has batch shape {tuple(shape)}, which does not broadcast with the batch shape "
                f"{batch} of {' and '.join(sources)}"
            )
        batch = joint
        sources.append(name)
    return batch


def broadcast_shape(first: tuple[int, ...], second: tuple[int, ...]) -> Any:
    """Or None if they do not broadcast. Unlike NumPy's function, this keeps a compiler's lengths symbolic."""
    first, second = (1,) * (len(second) - len(first)) + first, (1,) * (len(first) - len(second)) + second
    joint = tuple([other if one == 1 else one for one, other in zip(first, second, strict=True)])
    return joint if all(other in (1, one) for one, other in zip(joint, second, strict=True)) else None


def require_numbers(
    name: str, array: Array, core_ndim: int, below: bool = False, above: bool = False
) -> None:
    """Refuse NaN, naming the first bad entry; and -inf unless `below`, and inf unless `above`."""
    matrix = array if type(array) is Compressed else None
    array = array if matrix is None else matrix.values
    if type(array) is np.ndarray and array.size <= _QUICK_TEST_SIZE:
        squares = np.vdot(array, array)
        if squares < math.inf or (below and above and squares == squares):
            return
    if is_lazy(array) or is_traced(array):
        return
    xp, array = namespace(array), without_repeats(detached(array), array.ndim)
    if 0 in array.shape:
        return
    # One pass settles nearly every NumPy input. A sum that overflows merely goes on to the exact test.
    if xp is np and not above and math.isfinite(np.einsum(array, range(array.ndim), ())):
        return
    with device_context(array):
        # Reductions carry a NaN through, and need no temporary as large as the input.
        if is_traced(top := xp.max(array)):
            # Under jit even an operation on constants is traced.
            return
        top = float(top)
        if (top < math.inf or (above and top == math.inf)) and (below or float(xp.min(array)) > -math.inf):
            return
        index = _first_bad(array, below, above)
        value = float(array[index])
    if matrix is not None:
        index = (*index[:-1], int(matrix.rows[index[-1]]), int(matrix.columns[index[-1]]))
    batch = index[: len(index) - core_ndim]
    entry = f"{name}[{', '.join(map(str, index))}]" if index else name
    problem = f" (batch index {batch[0] if len(batch) == 1 else batch})" if batch else ""
    rule = "must not contain NaN" if below else "must be finite or +inf" if above else "must be finite"
    raise ValueError(f"{name} {rule}, but {entry} is {'NaN' if math.isnan(value) else value}{problem}")


def bad_numbers(array: Array, below: bool, above: bool) -> Array:
    """Where `require_numbers` would object."""
    xp = namespace(array)
    return xp.isnan(array) | ((array == -math.inf) & (not below)) | ((array == math.inf) & (not above))


def _first_bad(array: Array, below: bool, above: bool) -> tuple[int, ...]:
    xp = namespace(array)
    if array.ndim == 0:
        return ()
    rows = max(1, _SEARCH_BLOCK // math.prod(array.shape[1:]))
    for start in range(0, array.shape[0], rows):
        block = array[start : min(start + rows, array.shape[0]), ...]
        bad = bad_numbers(block, below, above)
        if bool(xp.any(bad)):
            index = np.unravel_index(int(xp.argmax(xp.astype(bad, xp.int8))), tuple(block.shape))
            return (start + int(index[0]), *map(int, index[1:]))
    raise AssertionError("a reduction found a bad value that the search did not")


def require_recent_compiler() -> None:
    """Before the first thing on which an older `torch.compile` would crash."""
    if in_torchs_compiler():
        from .torch_version import require_version

        require_version()
