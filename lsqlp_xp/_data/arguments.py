"""Convert and shape a call's array arguments, and warn of valid ones that are probably not what was meant."""

import math
import sys
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import inputs
from .._arrays.compressed import Compressed, dense, dense_tensor, stored
from .._arrays.devices import device_context
from .._arrays.ops import Array, full, namespace
from .._arrays.sparse_inputs import compressed, is_sparse, with_compressed
from .._arrays.tracing import in_torchs_compiler, is_traced
from .fields import BOUNDS, Arrays, core_ndim
from .labels import Labels, disagreements, labels_of

# Lists and integers in these follow the precision of the other arguments.
_WEAK = frozenset((*BOUNDS, "offset", "bounds"))
_FLOAT64 = np.dtype(np.float64)


class Labelled(dict[str, Array]):
    """Converted arrays, of which some came with labels."""

    def __init__(self, arrays: Arrays, labels: Labels) -> None:
        super().__init__(arrays)
        self.labels = labels


def labels_in(arrays: Arrays) -> Labels:
    return arrays.labels if type(arrays) is Labelled else ()


def converted(given: dict[str, Any], kept: Collection[str] = (), options: Any = None) -> Arrays:
    """The arguments as arrays of one library, device and dtype. In a bound, None means no bound.

    Large sparse matrices become `Compressed` under the `kept` names. Others are made dense within the
    `max_memory` of the call's `options`.
    """
    given = for_torchs_compiler(given) if in_torchs_compiler() else given
    if (arrays := _without_conversion(given)) is not None:
        return arrays
    given = with_compressed(given, kept)
    for name in given.keys() & {"A", "E"} - {*kept}:
        if is_sparse(given[name]):
            limit: Any = options.get("max_memory") if isinstance(options, Mapping) else None
            limit = float(limit) if isinstance(limit, Real) and float(limit) > 0 else None
            given = given | {name: dense(compressed(name, given[name]), limit)}
    labels = labels_of(given)
    spelled = {name: _without_none(given[name], BOUNDS[name]) for name in given.keys() & BOUNDS.keys()}
    arrays = inputs.as_arrays(given | spelled, _WEAK)
    return Labelled(arrays, checked_labels(labels)) if labels else arrays


def for_torchs_compiler(given: dict[str, Any]) -> dict[str, Any]:
    """Beside tensors that it follows, the host's arrays become tensors too."""
    torch = sys.modules["torch"]
    if not any(map(torch.is_tensor, given.values())):
        return given
    inputs.require_recent_compiler()

    def tensor(one: Any) -> Any:
        if type(one) is not Compressed:
            return torch.from_numpy(one) if type(one) is np.ndarray else one
        return dense_tensor(one)

    return {name: tensor(one) for name, one in given.items()}


def was_widened(given: Any, array: Array) -> bool:
    """Whether an argument came in float32 or less, and has been converted to float64."""
    if isinstance(given, list | tuple) and is_sparse(given):
        return any(was_widened(one, array) for one in given)
    if given is not array and in_torchs_compiler():
        given = for_torchs_compiler({"given": given, "array": array})["given"]
    return given is not array and 0 < inputs.float_bits(given) <= 32 < inputs.float_bits(array)


def require_vectors(name: str, array: Array, length: int, meaning: str) -> None:
    if array.ndim == 0 or array.shape[-1] != length:
        raise ValueError(
            f"{name} must have shape (..., {length}), one entry for each {meaning}, not {tuple(array.shape)}"
        )


def require_square(P: Array, n: int | None = None) -> None:
    if P.ndim < 2 or P.shape[-1] != P.shape[-2] or n not in (None, P.shape[-1]):
        raise ValueError(f"P must have shape (..., {n or 'n'}, {n or 'n'}), not {tuple(P.shape)}")


def shape_bounds(arrays: Arrays, names: tuple[str, str], length: int, meaning: str) -> None:
    """Give two bounds a last axis of `length`, in place."""
    for name in names:
        shape = arrays[name].shape
        if not shape or shape[-1] != length:
            if shape == (length, 1):
                _check_column(name, length, arrays)
            arrays[name] = inputs.as_vectors(name, arrays[name], length, meaning)


def shape_constraints(arrays: Arrays, given: Mapping[str, Any], owner: str, meaning: str) -> None:
    """Complete and shape A and the four bounds, in place. The last axis of `owner` is the variables'."""
    like, n = stored(arrays[owner]), arrays[owner].shape[-1]
    if "A" not in arrays or arrays["A"].shape == (0,):
        for name in ("row_lower", "row_upper"):
            if _has_finite(given[name] if type(given[name]) is float else arrays[name]):
                raise ValueError(f"{name} is given but A has no rows for it to bound")
        with device_context(like):
            arrays["A"] = full(like, (0, n), 0.0)
    shape = tuple(arrays["A"].shape)
    if len(shape) < 2 or shape[-1] != n:
        raise ValueError(
            f"A must have shape (..., m, {n}), not {shape}: A must have {n} columns, one for each {meaning}"
        )
    if shape[-2] and is_absent(given["row_lower"]) and is_absent(given["row_upper"]):
        warn("A has no effect, since neither row_lower nor row_upper is given; A @ x <= h is row_upper=h")
    shape_bounds(arrays, ("row_lower", "row_upper"), shape[-2], "row of A")
    shape_bounds(arrays, ("lower", "upper"), n, meaning)


def is_absent(bound: Any) -> bool:
    """Whether a bound was left at its default."""
    return bound is None or (type(bound) is float and math.isinf(bound))


def _without_conversion(given: Mapping[str, Any]) -> Arrays | None:
    """The commonest arguments, float64 arrays and numbers, are worth a short cut."""
    arrays = {}
    for name, value in given.items():
        if type(value) is np.ndarray and value.dtype is _FLOAT64:
            arrays[name] = value
        elif type(value) is float or (type(value) is int and name in _WEAK):
            arrays[name] = np.array(value, _FLOAT64)
        else:
            return None
    return arrays


def _without_none(bound: Any, absent: float) -> Any:
    if isinstance(bound, list | tuple):
        nested = (list, tuple, type(None))
        return [_without_none(item, absent) if isinstance(item, nested) else item for item in bound]
    if isinstance(bound, np.ndarray) and bound.dtype == object:
        return _without_none(bound.tolist(), absent)
    return absent if bound is None else bound


def _has_finite(bounds: Any) -> bool:
    if isinstance(bounds, float):
        return math.isfinite(bounds)
    if 0 in bounds.shape:
        return False
    with device_context(bounds):
        found = namespace(bounds).any(namespace(bounds).isfinite(bounds))
    return not is_traced(found) and bool(found)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """At the line that called the package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lsqlp_xp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def checked_labels(new: Labels, known: Labels = ()) -> Labels:
    for message in disagreements(new, known):
        warn(message)
    return new


def _check_column(name: str, length: int, arrays: Mapping[str, Array]) -> None:
    """For a bound of shape (length, 1), unless the other arguments make such a batch anyway."""
    for other, array in arrays.items():
        batch = tuple(array.shape[: array.ndim - core_ndim(other)])
        if batch[-1:] == (length,) and not (other in BOUNDS and array.shape[-1] == 1):
            return
    warn(
        f"{name} has shape ({length}, 1), so it makes a batch of {length} problems, each with one number for "
        f"all its entries. If you meant one vector, pass {name}.ravel()"
    )


def check_pair(lower: Any, arrays: Mapping[str, Array]) -> None:
    """For `bvls` with no `upper`, where `lsq_linear` would take `lower` as the pair of bounds."""
    if not isinstance(lower, tuple | list) or len(lower) != 2:
        return
    is_batch = arrays["A"].ndim > 2 or arrays["b"].ndim > 1
    if isinstance(lower, tuple) or (arrays["lower"].ndim > 1 and not is_batch):
        meaning = "a batch of two lower bounds" if arrays["lower"].ndim > 1 else "two variables' lower bounds"
        warn(
            f"lower is a pair and upper is not given, so it is read as {meaning}. If you meant (lb, ub), "
            "pass bvls(A, b, lb, ub) or use lsq_linear; otherwise pass lower as an array"
        )
