"""`x0` and `warm_start` as fields of a request."""

from typing import Any

import numpy as np

from .._arrays import inputs
from .._arrays.compressed import stored
from .._arrays.devices import device_context
from .._arrays.ops import Array, full, namespace
from .._arrays.tracing import detached, placed
from .._data.fields import STARTS, Arrays, require_start
from .._data.result import Result
from .._kinds.kind import Kind
from .._kinds.lp import LP
from .._numerics.bounds import clip


def start_arrays(
    given: Arrays,
    x0: Any,
    warm_start: Result | None,
    device: str | None,
    kind: Kind = LP,
    maximize: bool = False,
) -> Arrays:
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
    if not (type(warm_start.x) is type(like) is np.ndarray and warm_start.x.dtype == like.dtype):
        starts = {
            name: inputs.as_array_like(f"warm_start.{STARTS[name]}", placed(array, device), like)
            for name, array in starts.items()
        }
    n, m = kind.sizes(given)
    x, duals = starts["x0"], starts["row_duals0"]
    if x.ndim and x.shape[-1] < n:
        with device_context(like):
            starts |= _with_new_columns(starts, given, n, maximize)
    if duals.ndim and duals.shape[-1] < m:
        with device_context(like):
            starts["row_duals0"] = _with_new_rows(duals, given, m, getattr(warm_start, "slack", None))
    return starts


def _with_new_rows(duals: Array, given: Arrays, m: int, slack: Array | None) -> Array:
    """They are inactive. `linprog` and `solve_qp` put the equalities last, and each block may have grown."""
    old, targets = duals.shape[-1], given.get("b_eq", given.get("b"))
    equalities = 0 if targets is None else targets.shape[-1]
    split = max(old - equalities, 0)
    if slack is not None and split <= slack.shape[-1] <= m - equalities:
        split = slack.shape[-1]
    parts = [duals[..., :split], full(duals, (*duals.shape[:-1], m - equalities - split), 0.0)]
    if equalities:
        parts += [duals[..., split:], full(duals, (*duals.shape[:-1], equalities - old + split), 0.0)]
    return namespace(duals).concat(parts, axis=-1)


def _with_new_columns(starts: Arrays, given: Arrays, n: int, maximize: bool) -> Arrays:
    """Each is as near zero as its bounds allow, and in the active set if that is on one of them."""
    x, xp = starts["x0"], namespace(starts["x0"])
    new = duals = full(x, (n - x.shape[-1],), 0.0)
    shape = tuple(x.shape[:-1])
    if (lower := given.get("lower", given.get("lb"))) is not None:
        lower, upper = (
            detached(one)[..., x.shape[-1] :] for one in (lower, given.get("upper", given.get("ub")))
        )
        shape = inputs.batch_shape_of(
            {"lower": lower.shape[:-1], "upper": upper.shape[:-1], "warm_start.x": x.shape[:-1]}
        )
        new, side = clip(new, lower, upper), duals + (-1.0 if maximize else 1.0)
        duals = xp.where(new == lower, side, xp.where(new == upper, -side, duals))
    return {
        name: xp.concat(
            [xp.broadcast_to(one, (*shape, one.shape[-1])) for one in (starts[name], end)], axis=-1
        )
        for name, end in (("x0", new), ("bound_duals0", duals))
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
