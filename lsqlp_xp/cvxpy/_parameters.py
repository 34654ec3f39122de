"""What a parameter's values must be: their shape, and what its attributes promise."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays.ops import Array, largest, namespace
from .._data.tolerances import DEFAULT_CONVEXITY, bits_of
from ._internals import cp, dense
from ._maps import beside, gathered

_SIGNS = {"nonneg": "0 or more", "pos": "more than 0", "nonpos": "0 or less", "neg": "less than 0"}


class Parameter:
    """It holds none of CVXPY's objects."""

    def __init__(self, parameter: Any) -> None:
        self.name, self.shape, self.size = parameter.name(), tuple(parameter.shape), int(parameter.size)
        attributes, numbers = parameter.attributes, np.arange(self.size).reshape(self.shape)
        self._signs = [name for name in _SIGNS if attributes[name]]
        self._definite = 1 if attributes["PSD"] else -1 if attributes["NSD"] else 0
        self._mirror = numbers.mT.ravel() if self._definite or attributes["symmetric"] else None
        self._is_whole, self._bounds = (
            bool(attributes["integer"] is True or attributes["boolean"] is True),
            [],
        )
        bounds: Any = (0, 1) if attributes["boolean"] is True else attributes["bounds"]
        for bound, none in zip(bounds or (), (-math.inf, math.inf), strict=False):
            bound = none if bound is None or isinstance(bound, cp.Expression) else bound
            self._bounds.append(np.broadcast_to(dense(bound), self.shape).astype(float).ravel())
        is_used = np.full(self.shape, not attributes["diag"] and parameter.sparse_idx is None)
        if not is_used.all():
            is_used[np.diag_indices(self.shape[0]) if attributes["diag"] else parameter.sparse_idx] = True
            for bound in self._bounds:
                bound[~is_used.ravel()] = 0
        self._zeros = None if is_used.all() else numbers[~is_used]

    def flattened(self, value: Array) -> Array:
        """(..., size)."""
        axes = value.ndim - len(self.shape)
        if axes < 0 or tuple(value.shape[axes:]) != self.shape:
            raise ValueError(
                f"parameter {self.name} must have shape {self.shape}, after any batch axes, "
                f"not {tuple(value.shape)}"
            )
        return namespace(value).reshape(value, (*value.shape[:axes], self.size))

    def faults(self, flat: Array, thorough: bool = False) -> Iterator[tuple[str, Array]]:
        """Each rule, and the entries that break it. Definiteness is dear, so it must be asked for."""
        xp = namespace(flat)
        yield "a number, not NaN", xp.isnan(flat)
        for name in self._signs:
            signed = flat if name in ("nonneg", "pos") else -flat
            yield _SIGNS[name], signed < 0 if name.startswith("non") else signed <= 0
        if self._bounds:
            yield (
                "within its bounds",
                (flat < beside(self._bounds[0], flat)) | (flat > beside(self._bounds[1], flat)),
            )
        if self._is_whole:
            yield "a whole number", flat != xp.round(flat)
        if self._zeros is not None:
            yield "zero outside its pattern", gathered(flat, self._zeros) != 0
        if self._mirror is not None:
            finite, mirrored = xp.where(xp.isinf(flat), 0.0, flat), gathered(flat, self._mirror)
            rounding = DEFAULT_CONVEXITY[bits_of(flat)] * largest(finite)[..., None]
            yield "symmetric", (flat != mirrored) & (abs(finite - mirrored) > rounding)
        if thorough and self._definite:
            matrices = self._definite * xp.reshape(flat, (*flat.shape[:-1], *self.shape))
            curvatures = xp.reshape(xp.linalg.eigvalsh(matrices), (*flat.shape[:-1], -1))
            yield (
                f"{'positive' if self._definite > 0 else 'negative'} semidefinite",
                curvatures < -rounding / self.size,
            )
