"""A layer's answer, in the terms of its model."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays.devices import device_context, is_lazy
from .._arrays.ops import Array, namespace
from .._arrays.tracing import is_traced
from .._data.result import Result
from .._data.status import INVALID, OPTIMAL
from ._maps import beside, gathered


class Reading(NamedTuple):
    """Where the model's values are in a `Result`."""

    # For each variable: its places; a mask, if some entries are always zero; and whether it is a multiplier.
    outputs: list[tuple[np.ndarray, np.ndarray | None, bool]]
    rows: dict[int, np.ndarray]  # by each constraint's id
    maximizes: bool
    # As in `Compiled`. The layers of earlier releases have none, and no first axis on their rows.
    duals: np.ndarray | None = None
    dual_factors: np.ndarray | None = None
    # With integers, 1 for each other column.
    continuous: np.ndarray | None = None


class LayerResult:
    """What `Layer.solve` returns. Where a problem has no optimum, its variables, value and duals are NaN.

    Attributes
    ----------
    variables : tuple of arrays
        Those that the layer was built for, each with the batch axes before its own.
    status : array
        A `Status` for each problem.
    success : array
        Whether that is optimal.
    value : array
        The objective, as ``problem.value``.
    """

    def __init__(self, reading: Reading, result: Result, is_bad: Array | None) -> None:
        xp, self._reading, self._result = namespace(result.x), reading, result
        self.status = result.status if is_bad is None else xp.where(is_bad, int(INVALID), result.status)
        self.success = self.status == OPTIMAL
        self._is_opaque = is_lazy(result.x) or is_traced(result.x)
        is_scalar = isinstance(self.success, bool)
        self._all_solved = self.success if is_scalar else not self._is_opaque and bool(xp.all(self.success))
        self.value = self._if_solved(-result.fun if reading.maximizes else result.fun)
        self.variables = tuple(self._read(*output) for output in reading.outputs)

    def dual(self, constraint: Any) -> Array:
        """The multipliers of one of the problem's constraints, as its ``dual_value``."""
        if getattr(constraint, "id", None) not in self._reading.rows:
            raise ValueError(f"constraint must be one of the problem's own, not {constraint}")
        return self._read(self._reading.rows[constraint.id], None, True)

    def _read(self, places: np.ndarray, mask: np.ndarray | None, is_dual: bool) -> Array:
        with device_context(self._result.x):
            found = 0.0 - self._multipliers(places) if is_dual else gathered(self._result.x, places)
            return self._if_solved(found if mask is None else found * beside(mask, found))

    def _multipliers(self, rows: np.ndarray) -> Array:
        (*_, places, factors, continuous), result, xp = self._reading, self._result, namespace(self._result.x)
        if places is None or factors is None:
            return gathered(result.row_duals, rows)
        # An integer's multiplier is that of holding it, so it belongs to none of the model's constraints.
        duals = result.bound_duals
        duals = duals if continuous is None else duals * beside(continuous, duals)
        found = gathered(xp.concat([duals, result.row_duals], axis=-1), places[rows])
        # A variable's multiplier belongs to the row that gave the bound on its side.
        of_bounds, own = found * beside(factors[rows], found), beside(1.0 * (factors[rows] == 0), found)
        return xp.sum(found * own + xp.where(of_bounds < 0, of_bounds, 0.0), axis=found.ndim - rows.ndim)

    def _if_solved(self, values: Array) -> Array:
        if self._all_solved:
            return values
        if isinstance(values, float):
            return math.nan
        xp = namespace(values)
        solved = xp.zeros_like(values, dtype=xp.bool) if isinstance(self.success, bool) else self.success
        return xp.where(
            xp.reshape(solved, (*solved.shape, *[1] * (values.ndim - solved.ndim))), values, math.nan
        )

    def __repr__(self) -> str:
        return f"LayerResult(status={self.status!r}, value={self.value!r})"
