"""Check `linprog`'s arguments under their own names, in every form that SciPy takes."""

import math
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._arrays import inputs
from ..._arrays.compressed import Compressed
from ..._arrays.devices import device_context, from_host, is_lazy, on_gpu, without_repeats
from ..._arrays.ops import Array, full, namespace
from ..._arrays.sparse_inputs import is_sparse
from ..._arrays.tracing import is_traced, is_tracked, library_of
from ..._data.arguments import converted
from ..._data.fields import BOUNDS, Arrays, core_ndim
from ..._data.options import COMMON, RESIDUE, Leeway, checked_options, positive
from ..._data.tolerances import bits_of
from ..._kinds.kind import BRANCHING
from ..._methods.lp import method_named
from ..rows import as_vectors, shape_block

_BLOCKS = (("A_ub", "b_ub"), ("A_eq", "b_eq"))
_SCIPY_METHODS = {"highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point"}
_FEASIBILITY = "primal_feasibility_tolerance"
# These steer SciPy's own solvers, and have nothing to act on here. Only method "auto" has a presolve.
_SCIPY_OPTIONS = {
    *("presolve", "autoscale", "rr", "rr_method", "_sparse_presolve"),
    *("dual_feasibility_tolerance", "ipm_optimality_tolerance"),
    *("simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes"),
    *("bland", "maxupdate", "mast", "pivot"),
    *("alpha0", "beta", "sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip", "permc_spec"),
}


def shaped_arrays(given: dict[str, Any], bounds: Any, before_dense: Callable[[], None]) -> Arrays:
    """The `given` arrays with `lower` and `upper` added. `before_dense` may refuse large matrices."""
    if "c" not in given:
        raise TypeError("c must be an array of costs, not None")
    if isinstance(bounds, list | tuple | None) and ("torch" in sys.modules or "jax" in sys.modules):
        # NumPy would cut off a bound's derivative, and PyTorch's compiler cannot follow NumPy at all.
        followed = [leaf for leaf in _leaves(bounds) if library_of(leaf) and is_tracked(leaf)]
        followed += [one for one in given.values() if library_of(one) == "torch" and is_traced(one)]
        bounds = _stacked(bounds or (), followed[0]) if followed else bounds
    is_array = hasattr(bounds, "dtype") and getattr(bounds.dtype, "kind", "") != "O"
    every = given | {"bounds": bounds} if is_array else given
    if not any(is_sparse(given.get(name)) for name, _ in _BLOCKS):
        before_dense()
    arrays = converted(every, ("A_ub", "A_eq"))
    if any(type(one) is Compressed and one.shape[-1] not in arrays["c"].shape for one in arrays.values()):
        # The call fails in any case, and a matrix's size is reported before its shape.
        before_dense()
    table = arrays.pop("bounds") if is_array else _spelled_out(bounds)
    for name in ("c", "b_ub", "b_eq"):
        # These types have no other way to hold a vector.
        if name in given and arrays[name].shape[:-1] == (1,) and _is_always_2d(given[name]):
            arrays[name] = arrays[name][0, ...]
    c = arrays["c"] = _costs(arrays, table)
    for matrix, vector in _BLOCKS:
        if matrix in arrays or vector in arrays:
            shape_block(arrays, matrix, vector, c.shape[-1], "c")
    arrays["lower"], arrays["upper"] = _lower_and_upper(table, c)
    if table.ndim > 2:
        # Once they are split, an error could no longer name the bounds.
        shapes = {name: array.shape[: array.ndim - core_ndim(name)] for name, array in arrays.items()}
        inputs.batch_shape_of({"bounds" if name in BOUNDS else name: shape for name, shape in shapes.items()})
    return arrays


def _is_always_2d(value: Any) -> bool:
    return isinstance(value, np.matrix) or hasattr(value, "toarray")


def _costs(arrays: Mapping[str, Array], bounds: Array) -> Array:
    c = arrays["c"]
    if c.ndim != 1:
        matrices = [arrays[name] for name, _ in _BLOCKS if name in arrays and arrays[name].ndim >= 2]
        widths = [matrix.shape[-1] for matrix in matrices if matrix.shape[-1]]
        if bounds.ndim > 2:
            widths.append(bounds.shape[-2])
        c = as_vectors(c, widths[0] if widths else c.shape[0] if c.ndim == 2 else 1)
    if c.shape[-1] == 0:
        raise ValueError(f"c must have at least one entry, but has shape {tuple(c.shape)}")
    return c


def _leaves(bounds: Any) -> list[Any]:
    return [leaf for one in bounds for leaf in _leaves(one)] if isinstance(bounds, list | tuple) else [bounds]


def _stacked(bounds: Any, like: Array) -> Array:
    """Nested sequences as an array of `like`'s library, which so sees how it was made."""
    if not isinstance(bounds, list | tuple):
        return inputs.as_array_like("bounds", math.nan if bounds is None else bounds, like)
    return namespace(like).stack([_stacked(one, like) for one in bounds]) if bounds else full(like, (0,), 0.0)


def _spelled_out(bounds: Any) -> np.ndarray:
    """Nested sequences as an array, with NaN for None."""
    inputs.refuse_masked("bounds", bounds)
    try:
        return np.array(() if bounds is None else bounds, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"bounds must be (min, max) pairs of numbers or None: {error}") from None


def _lower_and_upper(table: Array, c: Array) -> tuple[Array, Array]:
    n, shape = c.shape[-1], tuple(table.shape)
    if len(shape) <= 2 and 0 in shape:
        table = np.array([0, math.inf])
    elif shape == (2, 1):
        table = table[:, 0]
    elif shape[-2:] not in ((2,), (1, 2), (n, 2)):
        raise ValueError(
            f"bounds must be one (min, max) pair or have shape (..., {n}, 2), one pair for each entry of c, "
            f"not {shape}"
        )
    if type(table) is np.ndarray and table.ndim <= 2 and not is_tracked(c) and on_gpu(c):
        # A search for NaN there would be a wait.
        lower, upper = _lower_and_upper(table, np.empty(n, f"f{bits_of(c) // 8}"))
        with device_context(c):
            return from_host(lower, c), from_host(upper, c)
    if type(table) is not type(c) or table.dtype != c.dtype:
        with np.errstate(over="ignore"):
            table = inputs.as_array_like("bounds", table, c)
    if table.ndim <= 2 and isinstance(table, np.ndarray):
        lower, upper = np.empty(n, c.dtype), np.empty(n, c.dtype)
        # Unlike maximum and minimum, these drop a NaN.
        return np.fmax(table[..., 0], -math.inf, out=lower), np.fmin(table[..., 1], math.inf, out=upper)
    with device_context(c):
        return _side(table[..., 0], -math.inf, n), _side(table[..., 1], math.inf, n)


def _side(bounds: Array, absent: float, n: int) -> Array:
    xp, is_opaque = namespace(bounds), is_lazy(bounds) or is_tracked(bounds)
    distinct = bounds if is_opaque else without_repeats(bounds, bounds.ndim - 1)
    # A search first, where it is possible, spares a copy of a large batch.
    if is_opaque or (0 not in bounds.shape and bool(xp.any(xp.isnan(distinct)))):
        bounds = xp.broadcast_to(xp.where(xp.isnan(distinct), absent, distinct), bounds.shape)
    return inputs.as_vectors("bounds", bounds, n, "entry of c")


def translate(method: str, options: Mapping[str, Any] | None) -> tuple[str, dict[str, Any] | None, bool]:
    """Our method, its options, and whether to display the outcome."""
    if isinstance(method, str):
        method = method.lower()
    from_scipy = isinstance(method, str) and method in _SCIPY_METHODS
    if from_scipy:
        method = "auto"
    if options is None:
        return method, None, False
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    known = {*COMMON, *RESIDUE, *method_named(method).OPTIONS, *(BRANCHING if method == "auto" else ())}
    if unknown := [name for name in options if name not in known | _SCIPY_OPTIONS | {"disp", _FEASIBILITY}]:
        message = f"Unrecognized options, which are ignored: {', '.join(map(repr, unknown))}"
        warnings.warn(message, _warning_class(), stacklevel=3)
    if from_scipy:
        # There it is a pivoting or stopping threshold, not the accuracy of a check.
        known.remove("tol")
    if options.get("maxiter") == math.inf:
        known.remove("maxiter")
    ours = {name: options[name] for name in options if name in known}
    if "node_limit" in known and options.get("mip_max_nodes") is not None:
        ours["node_limit"] = options["mip_max_nodes"]
    if ours.get("presolve") is not None:
        ours["presolve"] = bool(ours["presolve"])
    if options.get(_FEASIBILITY) not in (None, 0):
        given = {name: options.get(name) for name in ("residue", _FEASIBILITY)}
        given = checked_options(given, RESIDUE | {_FEASIBILITY: positive(None)}, "linprog")
        ours["residue"] = Leeway(given["residue"], float(options[_FEASIBILITY]))
    return method, ours, bool(options.get("disp"))


def _warning_class() -> type[Warning]:
    """SciPy's own where the caller has loaded it, so that the caller's filters still apply."""
    return getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
