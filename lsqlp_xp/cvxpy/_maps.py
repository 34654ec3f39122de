"""From the parameters' values to a problem's fields, and from its answer to the variables, on the Array API.

They only gather and multiply, so PyTorch and JAX differentiate them by themselves.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .. import _tuning as tuning
from .._arrays.devices import from_host, is_lazy, on_gpu
from .._arrays.inputs import broadcast_shape
from .._arrays.ops import Array, namespace, needed, sign
from .._arrays.resident import resident
from .._arrays.tracing import is_traced, library_of
from .._data.tolerances import bits_of
from .._presolve.form import ranks
from ._internals import Affine


class FieldMap:
    def __init__(self, affine: Affine, sizes: Sequence[int]) -> None:
        """`sizes` are the parameters'."""
        shape, places, sources, weights = affine
        self.shape, varies, ends = shape, sources >= 0, np.cumsum(sizes, dtype=int)
        self._fixed = places[~varies], weights[~varies]
        owners = np.searchsorted(ends, sources[varies], side="right")
        self.parameters: list[int] = np.unique(owners).tolist()
        if not self.parameters:
            return
        # Only those parameters are joined.
        used = np.isin(np.arange(len(sizes)), self.parameters) * np.asarray(sizes)
        sources, weights = sources[varies] + (np.cumsum(used) - ends)[owners], weights[varies]
        touched, rows = np.unique(places[varies], return_inverse=True)
        depths = ranks(rows)
        self._sources: np.ndarray | None = None
        if depths.any() and used.sum() <= tuning.GATHERING_ONE * (depths.max() + 1):
            self._weights = scipy.sparse.coo_array(
                (weights, (sources, rows)), (used.sum(), touched.size)
            ).toarray()
        else:
            self._sources, self._weights = (
                np.zeros((depths.max() + 1, touched.size), one) for one in (int, float)
            )
            self._sources[depths, rows], self._weights[depths, rows] = sources, weights
        whole = np.ravel(self._dense())
        self._constants, others = whole[touched], np.ones(whole.size, bool)
        others[touched] = False
        self._others, numbers = np.unique(whole[others], return_inverse=True)
        self._layout = np.empty(whole.size, int)
        self._layout[touched], self._layout[others] = np.arange(touched.size), touched.size + numbers

    def constant(self, dtype: Any) -> Any:
        """The field where every parameter is zero. A matrix is sparse."""
        if len(self.shape) < 2 or 0 in self.shape:
            return self._dense().astype(dtype)
        places, weights = self._fixed
        return scipy.sparse.csr_array((weights.astype(dtype), np.divmod(places, self.shape[1])), self.shape)

    def _dense(self) -> np.ndarray:
        return np.bincount(*self._fixed, minlength=math.prod(self.shape)).astype(float).reshape(self.shape)

    def __call__(self, values: Sequence[Array]) -> Array:
        """From all the parameters, each flattened to (..., size). It has the batch axes of those it needs."""
        given = _joined([values[k] for k in self.parameters])
        xp, weights = namespace(given), beside(self._weights, given)
        if self._sources is None:
            entries = _product(given, weights) + beside(self._constants, given)
        else:
            entries, sources = beside(self._constants, given), beside(self._sources, given, is_index=True)
            for depth in range(self._sources.shape[0]):
                terms = xp.take(given, sources[depth, :], axis=given.ndim - 1)
                # An entry with fewer terms has weights of zero, which would make NaN of an infinite limit.
                terms = xp.where(weights[depth, :] != 0, terms, 0.0) if depth else terms
                entries = entries + terms * weights[depth, :]
        if self._others.shape[0]:
            entries = gathered(_joined([entries, beside(self._others, given)]), self._layout)
        return xp.reshape(entries, (*entries.shape[:-1], *self.shape))


def _product(given: Array, weights: Array) -> Array:
    """`given @ weights`, in which an infinite limit times zero is zero."""
    xp = namespace(given)
    if not needed(is_infinite := xp.isinf(given)):
        return given @ weights
    signs, pattern = xp.where(is_infinite, sign(given), 0.0), sign(weights)
    net, count = signs @ pattern, abs(signs) @ abs(pattern)
    infinite = xp.where(abs(net) == count, net, math.nan) * xp.where(count == 0, count, math.inf)
    return xp.where(is_infinite, 0.0, given) @ weights + infinite


def beside(constants: np.ndarray, like: Array, is_index: bool = False) -> Array:
    """The host's array in `like`'s library and, unless it holds indices, of its dtype."""
    if not is_traced(like) and on_gpu(like) and type(constants) is np.ndarray:
        return resident(constants, like, None if is_index else f"f{bits_of(like) // 8}")
    if library_of(like) == "torch":
        # PyTorch's compiler follows this, but not a look at NumPy's flags.
        return sys.modules["torch"].as_tensor(
            constants, dtype=None if is_index else like.dtype, device=like.device
        )
    if is_index:
        return constants if is_lazy(like) or library_of(like) else from_host(constants, like)
    constants = constants.astype(f"f{namespace(like).finfo(like.dtype).bits // 8}", copy=False)
    return (
        namespace(like).asarray(constants)
        if is_lazy(like) or library_of(like)
        else from_host(constants, like)
    )


def gathered(vectors: Array, places: np.ndarray) -> Array:
    """(..., k) gives (..., *places.shape)."""
    xp, index = namespace(vectors), beside(places, vectors, is_index=True)
    found = xp.take(vectors, namespace(index).reshape(index, (-1,)), axis=vectors.ndim - 1)
    return xp.reshape(found, (*vectors.shape[:-1], *places.shape))


def _joined(parts: Sequence[Array]) -> Array:
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0])
    batch: tuple[int, ...] = ()
    for part in parts:
        batch = broadcast_shape(batch, tuple(part.shape[:-1]))
    whole = xp.concat([xp.broadcast_to(part, (*batch, part.shape[-1])) for part in parts], axis=-1)
    return whole.rechunk({whole.ndim - 1: -1}) if is_lazy(whole) else whole
