"""A batch of matrices with one pattern. The pattern lives on the host, and the values on the Array API."""

import math
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed, dense, is_worth_compressing
from .._arrays.devices import from_host, host_view, move
from .._arrays.ops import Array, full, masked, matvec, namespace
from .._data.tolerances import ROUNDED
from .._numerics.accurate import sparse_residual


class Pattern(NamedTuple):
    """The entries, in order of their rows and then of their columns."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]


class Sparse(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]
    values: Array  # (B or 1, entries), in float64

    def part(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> "Sparse":
        """The rows and the columns under these masks."""
        rows = np.ones(self.shape[0], bool) if rows is None else rows
        columns = np.ones(self.shape[1], bool) if columns is None else columns
        kept, shape = (
            np.flatnonzero(rows[self.rows] & columns[self.columns]),
            (int(rows.sum()), int(columns.sum())),
        )
        numbers = (np.cumsum(rows) - 1)[self.rows[kept]], (np.cumsum(columns) - 1)[self.columns[kept]]
        return Sparse(*numbers, shape, shared_if_constant(taken(self.values, kept)))

    def transposed(self) -> "Sparse":
        order = np.argsort(self.columns, kind="stable")
        return Sparse(self.columns[order], self.rows[order], self.shape[::-1], taken(self.values, order))

    def counts(self, axis: int) -> np.ndarray:
        """The entries in each row, for axis 0, or in each column."""
        return np.bincount(self.columns if axis else self.rows, minlength=self.shape[axis])

    def starts(self) -> np.ndarray:
        """The number of each row's first entry, and then the number of entries."""
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    def compressed(self) -> Compressed:
        return Compressed(self.rows, self.columns, self.values, (self.values.shape[0], *self.shape))

    def dense(self) -> Array:
        """What is not sparse takes little more memory this way, so it has no limit."""
        is_sparse = self.rows.size <= tuning.MOST_DENSITY * math.prod(self.shape)
        return dense(self.compressed(), None if is_sparse else math.inf)

    def field(self) -> Array | Compressed:
        """As a request holds it."""
        matrix = self.compressed()
        if type(self.values) is np.ndarray and is_worth_compressing(self.rows.size, matrix.shape):
            return as_field(matrix)
        return as_field(self.dense())

    def times(self, x: Array) -> Array:
        """(B or 1, n) gives (B or 1, m)."""
        size, is_shared = math.prod(self.shape), self.values.shape[0] == 1 < x.shape[0]
        is_quick = is_shared and size <= min(tuning.GATHERING * self.rows.size, tuning.MOST_DENSE_ENTRIES)
        if not self.rows.size:
            return full(x, (max(x.shape[0], self.values.shape[0]), self.shape[0]), 0.0)
        if is_quick or size == self.rows.size or type(x) is not np.ndarray:
            matrix = self.dense()
            if is_shared:
                return (matrix[0, ...] @ x.mT).mT
            return matvec(
                matrix, namespace(x).broadcast_to(x, (max(x.shape[0], matrix.shape[0]), x.shape[1]))
            )
        rows, sums = _summed(self.rows, self.values * taken(x, self.columns))
        return spread(sums, rows, self.shape[0])

    def residual(self, constant: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`constant - self.times(x)`, right to its own last digits however much cancels. For NumPy only."""
        is_finite = np.isfinite(constant)
        return np.where(
            is_finite, sparse_residual(np.where(is_finite, constant, 0.0), self.compressed(), x), constant
        )

    def magnitudes(self) -> "Sparse":
        return self._replace(values=abs(self.values))

    def symmetric_part(self, sense: float = 1.0) -> "Sparse":
        n, mirrored = self.shape[0], self.transposed()
        own, other = self.rows * n + self.columns, mirrored.rows * n + mirrored.columns
        places = own if np.array_equal(own, other) else np.union1d(own, other)
        first, second = (
            sense / 2 * spread(one.values, np.searchsorted(places, keys), places.size)
            for one, keys in ((self, own), (mirrored, other))
        )
        return Sparse(*np.divmod(places, n), self.shape, shared_if_constant(first + second))

    def diagonal(self) -> Array:
        is_diagonal = self.rows == self.columns
        return spread(taken(self.values, is_diagonal), self.rows[is_diagonal], self.shape[0])

    def product(self, right: "Sparse") -> "Sparse":
        shape, starts = (self.shape[0], right.shape[1]), right.starts()
        lengths = np.diff(starts)[self.columns]
        if (
            type(self.values) is np.ndarray
            and tuning.GATHERING * lengths.sum() < math.prod(shape) * self.shape[1]
        ):
            own, others = np.repeat(np.arange(lengths.size), lengths), runs(starts[self.columns], lengths)
            places = self.rows[own] * shape[1] + right.columns[others]
            order = np.argsort(places, kind="stable")
            terms = taken(self.values, own[order]) * taken(right.values, others[order])
            places, sums = _summed(places[order], terms)
            return Sparse(*np.divmod(places, shape[1]), shape, sums)
        left_ones, right_ones = (one._replace(values=np.ones((1, one.rows.size))) for one in (self, right))
        return sparse_of(self.dense() @ right.dense(), pattern_of(left_ones.dense() @ right_ones.dense()))


def _summed(keys: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each of the sorted keys once, and the sum of its terms."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[starts], terms if starts.size == keys.size else np.add.reduceat(terms, starts, axis=1)


def runs(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """So many consecutive numbers from each first one."""
    return np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)


def in_order(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], values: Array) -> Sparse:
    order = np.lexsort((columns, rows))
    return Sparse(rows[order], columns[order], shape, taken(values, order))


def cleaned(sums: Array, terms: Array) -> Array:
    """With zeros where the terms cancel but for rounding."""
    return masked(sums, abs(sums) > ROUNDED[64] * terms)


def pattern_of(matrices: Array | Compressed) -> Pattern:
    """Where any of the (B, m, n) matrices has an entry."""
    if isinstance(matrices, Compressed):
        return Pattern(matrices.rows, matrices.columns, (matrices.shape[-2], matrices.shape[-1]))
    used = somewhere(matrices != 0)
    return Pattern(*np.divmod(np.flatnonzero(used), max(used.shape[1], 1)), (used.shape[0], used.shape[1]))


def sparse_of(matrices: Array | Compressed, pattern: Pattern) -> Sparse:
    if isinstance(matrices, Compressed):
        return Sparse(*pattern, np.atleast_2d(matrices.values))
    xp = namespace(matrices)
    flat = xp.reshape(matrices, (matrices.shape[0], math.prod(pattern.shape)))
    values = taken(flat, pattern.rows * pattern.shape[1] + pattern.columns)
    return Sparse(*pattern, xp.astype(values, xp.float64, copy=False))


def on_host(array: Array) -> np.ndarray:
    return array if type(array) is np.ndarray else np.asarray(host_view(move(array, "cpu")))


def everywhere(mask: Array) -> np.ndarray:
    """Which entries hold in every problem."""
    return on_host(namespace(mask).all(mask, axis=0))


def somewhere(mask: Array) -> np.ndarray:
    return on_host(namespace(mask).any(mask, axis=0))


def taken(vectors: Array, places: np.ndarray) -> Array:
    """Some entries of each problem's vector, by their numbers or by a mask."""
    places = np.flatnonzero(places) if places.dtype == bool else places
    if places.size and places[-1] - places[0] == places.size - 1 and not _breaks(places).size:
        return vectors[:, int(places[0]) : int(places[-1]) + 1]
    if type(vectors) is not np.ndarray:
        return namespace(vectors).take(vectors, from_host(places, vectors), axis=1)
    if _lies_by_entry(vectors):
        return vectors.T[places].T
    # `take` would first copy a whole array that is not contiguous.
    return (
        vectors.take(places, axis=1)
        if vectors.flags.c_contiguous
        else np.ascontiguousarray(vectors[:, places])
    )


def replaced(vectors: Array, places: np.ndarray, entries: Array) -> Array:
    """With other `entries` at those places. Neither argument is changed."""
    places = np.flatnonzero(places) if places.dtype == bool else places
    count, length = vectors.shape
    if places.size == length and not _breaks(places).size and entries.shape[0] >= count:
        return entries
    if type(vectors) is np.ndarray and _lies_by_entry(vectors if count > 1 else entries):
        copy = np.empty((length, max(count, len(entries))))
        copy[...], copy[places] = vectors.T, entries.T
        return copy.T
    sources = np.arange(length)
    sources[places] = length + np.arange(places.size)
    return taken(joined(vectors, entries), sources)


def by_entry(vectors: Array) -> Array:
    """With each entry's problems side by side, where NumPy gathers and replaces entries by whole blocks."""
    return np.asfortranarray(vectors) if type(vectors) is np.ndarray else vectors


def _lies_by_entry(vectors: np.ndarray) -> bool:
    return len(vectors) > 1 and vectors.strides[0] == vectors.itemsize


def _breaks(places: np.ndarray) -> np.ndarray:
    """Where a new run of consecutive numbers begins."""
    return np.flatnonzero(places[1:] != places[:-1] + 1) + 1


def spread(entries: Array, places: np.ndarray, length: int) -> Array:
    """Among zeros."""
    return replaced(full(entries, (1, length), 0.0), places, entries)


def as_field(array: Array) -> Array:
    """Without its batch axis, if the batch shares it."""
    return array[0, ...] if array.shape[0] == 1 else array


def shared_if_constant(vectors: Array) -> Array:
    xp, first = namespace(vectors), vectors[:1, :]
    is_constant = bool(xp.all(vectors[-1:, :] == first)) and bool(xp.all(vectors == first))
    return first if is_constant else vectors


def joined(*parts: Array) -> Array:
    """Side by side. The result is shared only if they all are."""
    xp, count = namespace(parts[0]), max(part.shape[0] for part in parts)
    if xp is np and any(map(_lies_by_entry, parts)):
        whole = np.empty((sum(part.shape[1] for part in parts), count))
        return np.concatenate(
            [np.broadcast_to(part.T, (part.shape[1], count)) for part in parts], out=whole
        ).T
    return xp.concat([xp.broadcast_to(part, (count, part.shape[1])) for part in parts], axis=1)
