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
from .._arrays.compressed import Places, dense, dense_if_better
from .._arrays.devices import from_host, is_lazy, on_gpu
from .._arrays.inputs import broadcast_shape
from .._arrays.ops import Array, namespace, needed, sign
from .._arrays.resident import resident
from .._arrays.tracing import in_torchs_compiler, is_traced, library_of
from .._data.tolerances import bits_of
from .._presolve.form import ranks
from ._internals import Affine

# Up to so many terms are added one at a time, which needs no array of them all.
_SHORT_SUM = 4
# A smaller matrix takes about as much memory as its problem's answer, and is quicker to fill in one step.
_LEAST_SPARSE = 1024


class FieldMap:
    # Older pickles have neither.
    _places: Places | None = None  # of a sparse matrix, whose values are then the field's entries
    _tables: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # of sources and weights, for the longer sums

    def __init__(self, affine: Affine, sizes: Sequence[int]) -> None:
        """`sizes` are the parameters'."""
        shape, places, sources, weights = affine
        self.shape, varies, ends = shape, sources >= 0, np.cumsum(sizes, dtype=int)
        self._fixed = places[~varies], weights[~varies]
        owners = np.searchsorted(ends, sources[varies], side="right")
        self.parameters: list[int] = np.unique(owners).tolist()
        if not self.parameters:
            return
        size, (pattern, slots) = math.prod(shape), np.unique(places, return_inverse=True)
        if len(shape) == 2 and size >= _LEAST_SPARSE and pattern.size <= tuning.MOST_DENSITY * size:
            self._places = Places(*np.divmod(pattern, shape[1]), shape)
            size, places = pattern.size, slots
        # Only those parameters are joined.
        used = np.isin(np.arange(len(sizes)), self.parameters) * np.asarray(sizes)
        whole = np.bincount(places[~varies], weights[~varies], size).astype(float)
        sources, weights = sources[varies] + (np.cumsum(used) - ends)[owners], weights[varies]
        touched, rows, counts = np.unique(places[varies], return_inverse=True, return_counts=True)
        self._sources: np.ndarray | None = None
        if counts.max() > 1 and used.sum() * touched.size <= tuning.GATHERING_ONE * rows.size:
            self._weights = np.zeros((used.sum(), touched.size))
            np.add.at(self._weights, (sources, rows), weights)
        else:
            # Sums of like lengths are padded to one, so that a long one costs only its own terms.
            classes = np.ceil(np.log2(np.maximum(counts / _SHORT_SUM, 1)))
            tables = [_table(rows, sources, weights, classes == one) for one in np.unique(classes)]
            touched, is_short = touched[np.argsort(classes, kind="stable")], classes.min() == 0
            self._sources, self._weights = (
                tables.pop(0) if is_short else (np.zeros((0, 0), int), np.zeros((0, 0)))
            )
            self._tables = tables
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
        xp = namespace(given)
        entries = (
            _product(given, beside(self._weights, given))
            if self._sources is None
            else self._sums(given, self._sources)
        )
        entries = entries + beside(self._constants, given)
        if self._others.shape[0]:
            entries = _joined([entries, beside(self._others, given)])
        if self._others.shape[0] or self._tables:
            entries = gathered(entries, self._layout)
        if self._places is None:
            return xp.reshape(entries, (*entries.shape[:-1], *self.shape))
        matrix = self._places.holding(entries)
        return dense(matrix) if in_torchs_compiler() else dense_if_better(matrix)

    def _sums(self, given: Array, short: np.ndarray) -> Array:
        sums: list[Array] = []
        xp = namespace(given)
        weights, sources = beside(self._weights, given), beside(short, given, is_index=True)
        for depth in range(short.shape[0]):
            terms = xp.take(given, sources[depth, :], axis=given.ndim - 1)
            # An entry with fewer terms has weights of zero, which would make NaN of an infinite limit.
            terms = (xp.where(weights[depth, :] != 0, terms, 0.0) if depth else terms) * weights[depth, :]
            sums = [sums[0] + terms if depth else terms]
        for places, factors in self._tables:
            weights = beside(factors, given)
            sums.append(xp.sum(xp.where(weights != 0, gathered(given, places), 0.0) * weights, axis=-2))
        return _joined(sums)


def _table(
    rows: np.ndarray, sources: np.ndarray, weights: np.ndarray, is_chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms' sources and weights, with a column for each of the chosen sums."""
    own = is_chosen[rows]
    places = ranks(rows[own]), (np.cumsum(is_chosen) - 1)[rows[own]]
    shape = places[0].max() + 1, int(is_chosen.sum())
    table = np.zeros(shape, int), np.zeros(shape)
    table[0][places], table[1][places] = sources[own], weights[own]
    return table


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
