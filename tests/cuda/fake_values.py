"""Give values to the results of CuPy's own kernels, which the fake runtime counts but cannot run.

CuPy carries out each call, with its own checks, dtypes and launches. NumPy then repeats it in that memory.
As in CuPy, arithmetic flushes float32's subnormal numbers to zero, and a factorisation fails silently.
"""

import contextlib
import functools
import inspect
from types import SimpleNamespace

from fake_runtime import gpu, note, repeating, wait  # isort: skip

import array_api_compat.cupy as compat
import array_api_strict
import cupy
import numpy as np
from cupy_backends.cuda import libs

# Beside all of the Array API's.
_FUNCTIONS = "add arange asarray ascontiguousarray concatenate multiply ones where zeros"
_OPERATORS = "add sub mul truediv floordiv mod pow and or xor matmul"
_METHODS = "__lt__ __le__ __gt__ __ge__ __eq__ __ne__ __neg__ __abs__ __invert__ __getitem__ __setitem__"
_METHODS += " all any astype copy max min reshape sum"
# These only move numbers, unless they change the dtype.
_MOVES = {
    "asarray",
    "ascontiguousarray",
    "astype",
    "concat",
    "concatenate",
    "copy",
    "reshape",
    "stack",
    "take",
}
_MOVES |= {"where", "__getitem__", "__setitem__"}


def host(value):
    """CuPy arrays as NumPy views of the same memory."""
    if type(value) in (list, tuple):
        return type(value)(map(host, value))
    if not isinstance(value, cupy.ndarray):
        return value
    if not value.size:
        return np.empty(value.shape, value.dtype)
    layout = {"shape": value.shape, "typestr": value.dtype.str, "strides": value.strides, "version": 3}
    return np.asarray(
        SimpleNamespace(__array_interface__=layout | {"data": (value.data.ptr, False)}, base=value)
    )


def _flushed(value):
    """CuPy compiles every kernel with -ftz=true."""
    if getattr(value, "dtype", None) != np.float32:
        return value
    is_subnormal = (value != 0) & (abs(value) < np.finfo(np.float32).tiny)
    return np.where(is_subnormal, value * 0, value) if is_subnormal.any() else value


def _floats_in(values):
    return {
        one.dtype for one in values if isinstance(one, np.ndarray | cupy.ndarray) and one.dtype.kind == "f"
    }


def _repeated(real, twin):
    def call(*arguments, **keywords):
        if getattr(repeating, "call", False):
            return real(*arguments, **keywords)
        repeating.call, before = True, len(gpu.launches)
        try:
            result = real(*arguments, **keywords)
        finally:
            repeating.call = False
        if len(gpu.launches) > before:
            keywords = {
                name: host(one) for name, one in keywords.items() if name not in ("device", "blocking")
            }
            with np.errstate(all="ignore"):
                given, name = host(arguments), twin.__name__
                is_move = name in _MOVES and (result is None or len(_floats_in([result, *given])) < 2)
                values = (
                    twin(*given, **keywords) if is_move else _flushed(twin(*map(_flushed, given), **keywords))
                )
            if result is not None:
                assert (result.shape, result.dtype) == (values.shape, values.dtype), real
                host(result)[...] = values
        return result

    return call


def _on_host(function):
    """For a call whose course depends on values. It counts as one launch and one wait."""

    def call(*arrays, **keywords):
        assert all(one.device.id == gpu.device for one in arrays)
        stream = cupy.cuda.get_current_stream().ptr
        note(function.__name__, stream)
        wait(stream)
        found = function(*host(arrays), **keywords)
        return tuple(map(cupy.asarray, found)) if isinstance(found, tuple) else cupy.asarray(found)

    return call


def _unchecked(function):
    """cuSOLVER reports a failure in a status that CuPy ignores, and leaves what it will in the result."""

    @functools.wraps(function)
    def call(matrix, *rest, **keywords):
        with contextlib.suppress(np.linalg.LinAlgError):
            if np.isfinite(matrix).all():
                return function(matrix, *rest, **keywords)
        if matrix.ndim > 2:
            parts = [call(*own, **keywords) for own in zip(matrix, *rest, strict=True)]
            return (
                tuple(map(np.stack, zip(*parts, strict=True)))
                if isinstance(parts[0], tuple)
                else np.stack(parts)
            )
        return function(np.eye(*matrix.shape, dtype=matrix.dtype), *rest, **keywords)

    return call


def _fetching(get):
    """For a strided array, `get` launches a copy of its own before the one to the host."""

    def call(array, *rest, **keywords):
        if array.flags.c_contiguous:
            return get(array, *rest, **keywords)
        repeating.call, repeating.fetched = True, host(array).tobytes()
        try:
            return get(array, *rest, **keywords)
        finally:
            repeating.call, repeating.fetched = False, None

    return call


class _Cublas:
    """Its constants are 0, its products are launches, and the rest only returns a handle."""

    def __getattr__(self, name):
        if name.startswith("CUBLAS_"):
            return 0
        return (
            (lambda *_: note(name, cupy.cuda.get_current_stream().ptr))
            if "gemm" in name or "dot" in name
            else lambda *_: 1
        )


def _install():
    standard = [
        name for name in array_api_strict.__all__ if inspect.isfunction(getattr(array_api_strict, name))
    ]
    for module, names in ((cupy, _FUNCTIONS.split()), (compat, standard)):
        for name in {*names} & {*dir(module)} & {*dir(np)}:
            setattr(module, name, _repeated(getattr(module, name), getattr(np, name)))
    operators = [f"__{side}{name}__" for name in _OPERATORS.split() for side in ("", "r", "i")]
    for name in filter(dir(cupy.ndarray).__contains__, operators + _METHODS.split()):
        setattr(cupy.ndarray, name, _repeated(getattr(cupy.ndarray, name), getattr(np.ndarray, name)))
    cupy.ndarray.get = _fetching(cupy.ndarray.get)
    compat.nonzero = _on_host(np.nonzero)
    for name in ("qr", "svd", "solve", "cholesky", "eigh", "eigvalsh"):
        setattr(compat.linalg, name, _on_host(_unchecked(getattr(np.linalg, name))))
    # These libraries come compiled, and call CUDA themselves. CuPy's reductions can do without CUB.
    libs.cublas = _Cublas()
    cupy.cuda.thrust.argsort = lambda *_: note("argsort", cupy.cuda.get_current_stream().ptr)
    cupy._core.set_routine_accelerators([])


_install()
