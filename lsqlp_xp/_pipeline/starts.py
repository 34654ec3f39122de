"""`x0` and `warm_start` as fields of a request."""

from typing import Any

import numpy as np

from .._arrays import inputs
from .._arrays.compressed import stored
from .._arrays.tracing import placed
from .._data.fields import STARTS, Arrays, require_start
from .._data.result import Result


def start_arrays(given: Arrays, x0: Any, warm_start: Result | None, device: str | None) -> Arrays:
    like = stored(next(iter(given.values())))
    if warm_start is None:
        x0 = inputs.as_array_like("x0", placed(x0, device) if inputs.is_foreign(x0) else x0, like)
        if x0.ndim:
            require_start(x0)
        return {"x0": x0}
    if x0 is not None:
        raise ValueError("give x0 or warm_start, not both")
    if not isinstance(warm_start, Result):
        raise TypeError(f"warm_start must be an earlier Result, not {type(warm_start).__name__}")
    if warm_start.x is None:
        return {}
    starts = {name: getattr(warm_start, part) for name, part in STARTS.items()}
    if type(warm_start.x) is type(like) is np.ndarray and warm_start.x.dtype == like.dtype:
        return starts
    return {
        name: inputs.as_array_like(f"warm_start.{STARTS[name]}", placed(array, device), like)
        for name, array in starts.items()
    }


def require_start_shapes(given: Arrays, batch_shape: tuple[int, ...], n: int, m: int) -> None:
    """A start has one vector for each problem, or fewer."""
    for field in filter(given.__contains__, STARTS):
        name = f"warm_start.{STARTS[field]}" if "row_duals0" in given else field
        shape, length = tuple(given[field].shape), m if field == "row_duals0" else n
        if shape[-1:] != (length,):
            raise ValueError(f"{name} must have shape (..., {length}), not {shape}")
        if inputs.batch_shape_of({"the problem": batch_shape, name: shape[:-1]}) != batch_shape:
            raise ValueError(f"{name} has batch shape {shape[:-1]}, but the problem has {batch_shape}")
