"""Large sparse matrices, kept as their nonzeros. Only `dense` makes arrays of them, within `max_memory`."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .. import _tuning as tuning
from .devices import device_context, from_host, host_view, is_lazy, move, without_repeats
from .limits import DEFAULT_MAX_MEMORY
from .ops import Array, Arrays, full, largest, namespace
from .tracing import library_of

# After a matrix's name, it names the vector of its values.
VALUES = ".values"


@dataclass(frozen=True, eq=False)
class Compressed:
    """One matrix, or a batch with one pattern. A place has one entry at most, and they are in C's order.

    `matvec`, `vecmat`, `times`, `abs` and an index into the batch axes take it as they take an array.
    """

    rows: np.ndarray
    columns: np.ndarray
    # (..., entries), in the call's library. Some may be zero. NumPy's are float64, whatever `bits` says.
    values: Array
    shape: tuple[int, ...]  # (..., m, n)
    bits: int = 64  # of the dense matrix

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"f{self.bits // 8}")

    @property
    def dense(self) -> Array:
        return dense(self)

    @property
    def mT(self) -> "Compressed":
        order, (*batch, m, n) = np.argsort(self.columns, kind="stable"), self.shape
        values = taken_along(self.values, order)
        return Compressed(self.columns[order], self.rows[order], values, (*batch, n, m), self.bits)

    def with_values(self, values: Array) -> "Compressed":
        """They bring their own batch axes and precision."""
        return Places(self.rows, self.columns, self.shape[-2:]).holding(values)

    def times(self, x: Array, transposed: bool = False) -> Array:
        """The product with x (..., n), in x's dtype. The batch axes broadcast."""
        into, along = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        length, width = self.shape[-2:][:: -1 if transposed else 1]
        if type(x) is np.ndarray and math.prod(self.shape[:-2]) == 1 and "scipy.sparse" in sys.modules:
            # This needs no term for each entry and problem at once.
            matrix = sys.modules["scipy.sparse"].coo_array(
                (self.values.ravel(), (into, along)), (length, width)
            )
            batch = np.broadcast_shapes(x.shape[:-1], self.shape[:-2])
            found = (matrix @ x.reshape(math.prod(batch), width).T).T.reshape(*batch, length)
        else:
            found = summed_into(self.values * taken_along(x, along), into, length)
        return namespace(x).astype(found, x.dtype, copy=False)

    def __abs__(self) -> "Compressed":
        return Compressed(self.rows, self.columns, abs(self.values), self.shape, self.bits)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> "Compressed":
        """Along the batch axes only."""
        values = self.values[key]
        return Compressed(self.rows, self.columns, values, (*values.shape[:-1], *self.shape[-2:]), self.bits)

    def __array__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a sparse matrix becomes an array only through `dense`, which checks max_memory")

    def __reduce__(self) -> Any:
        """Without the dense matrix that it may keep."""
        return Compressed, (self.rows, self.columns, self.values, self.shape, self.bits)


class Places:
    """A matrix's pattern, as a constant of a traced program: equal patterns share what is compiled."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> None:
        self.rows, self.columns, self.shape = rows, columns, shape

    def holding(self, values: Array) -> Compressed:
        bits = 8 * values.dtype.itemsize if hasattr(values.dtype, "itemsize") else _bits_of(values)
        values = _as_dtype(values, np.float64)
        return Compressed(self.rows, self.columns, values, (*values.shape[:-1], *self.shape), bits)

    def __hash__(self) -> int:
        return hash((self.shape, self.rows.size))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Places) or self.shape != other.shape:
            return False
        return np.array_equal(self.rows, other.rows) and np.array_equal(self.columns, other.columns)


Patterns = tuple[tuple[str, Places], ...]


def dense(array: Array, max_memory: float | None = None) -> Array:
    """Any other array stays as it is. The limit is for one matrix; a batch may also take the default's."""
    if type(array) is not Compressed:
        return array
    (*batch, m, n), limit = array.shape, max_memory or DEFAULT_MAX_MEMORY
    values = without_repeats(array.values, len(batch)) if type(array.values) is np.ndarray else array.values
    each = m * n * array.bits // 8
    whole = each if is_lazy(values) else each * math.prod(values.shape[:-1])
    if each > limit or whole > max(limit, DEFAULT_MAX_MEMORY):
        raise ValueError(
            f"a sparse matrix of shape {array.shape} is too large to be made dense: that needs "
            f"{whole / 1e9:.3g} GB, and the limit is {limit / 1e9:.3g} GB. A solve's limit is raised with "
            "options={'max_memory': bytes}"
        )
    if type(values) is not np.ndarray:
        return namespace(values).reshape(scattered(values, _flat_places(array, n), m * n), array.shape)
    # Kept by hand, since in Python 3.11 `cached_property` holds a lock that a fork would inherit.
    if "_dense" not in vars(array):
        flat = scattered(_as_dtype(values, array.dtype), _flat_places(array, n), m * n)
        matrix = np.broadcast_to(flat.reshape(*values.shape[:-1], m, n), array.shape)
        return matrix if batch else vars(array).setdefault("_dense", matrix)
    return vars(array)["_dense"]


def dense_tensor(matrix: Compressed) -> Array:
    """For PyTorch's compiler, which follows NumPy's arrays only as tensors."""
    torch = sys.modules["torch"]
    values = torch.as_tensor(matrix.values).to(torch.float32 if matrix.bits == 32 else torch.float64)
    return dense(Compressed(matrix.rows, matrix.columns, values, matrix.shape, matrix.bits))


def dense_chunk(chunk: Arrays, max_memory: float | None) -> Arrays:
    """Each matrix with its batch axis."""
    return chunk | {
        name: dense(one, max_memory)[(None,) * (3 - one.ndim)]
        for name, one in chunk.items()
        if type(one) is Compressed
    }


def is_worth_compressing(entries: int, shape: Sequence[int]) -> bool:
    """For so many entries in each matrix. Small ones are quicker dense, until their batch takes memory."""
    size = math.prod(shape[-2:])
    is_large = size >= tuning.LEAST_ENTRIES_TO_COMPRESS or math.prod(shape) > tuning.MOST_DENSE_ENTRIES
    return is_large and entries <= tuning.MOST_DENSITY * size


def dense_if_better(array: Array) -> Array:
    """What is small, or mostly entries, takes little more memory as an array."""
    is_kept = type(array) is not Compressed or is_worth_compressing(array.rows.size, array.shape)
    return array if is_kept else dense(array, math.inf)


def has_sparse(arrays: Mapping[str, Array]) -> bool:
    return Compressed in map(type, arrays.values())


def stored(array: Array) -> Array:
    """An array itself, or a sparse matrix's values in its own precision."""
    return _as_dtype(array.values, array.dtype) if type(array) is Compressed else array


def holding(array: Array, values: Array) -> Array:
    """The reverse of `stored`, for other values."""
    return array.with_values(values) if type(array) is Compressed else values


def mapped(function: Callable[[Array], Array], array: Array) -> Array:
    """For a function that keeps zeros. If it returns its argument, this returns the array."""
    found = function(values := stored(array))
    return array if found is values else holding(array, found)


def at_entries(matrix: Array, vectors: Array, axis: int) -> Array:
    """(B, m) for axis 0, or (B, n), so that it broadcasts with `stored(matrix)`."""
    if type(matrix) is Compressed:
        return vectors[:, matrix.columns if axis else matrix.rows]
    return vectors[:, None, :] if axis else vectors[:, :, None]


def largest_in_rows(matrix: Array) -> Array:
    """`largest`, for (B, m, n)."""
    if type(matrix) is not Compressed:
        return largest(matrix)
    found, starts = np.zeros(matrix.shape[:2]), np.flatnonzero(np.diff(matrix.rows, prepend=-1))
    found[:, matrix.rows[starts]] = np.maximum.reduceat(abs(matrix.values), starts, axis=1)
    return found


def packed(arrays: Mapping[str, Array]) -> tuple[Arrays, Patterns]:
    """Only arrays, as PyTorch, JAX and Dask need them: a sparse matrix is there as its values."""
    patterns = tuple(
        (name, Places(one.rows, one.columns, one.shape[-2:]))
        for name, one in arrays.items()
        if type(one) is Compressed
    )
    return {name + VALUES * (type(one) is Compressed): stored(one) for name, one in arrays.items()}, patterns


def unpacked(arrays: Mapping[str, Array], patterns: Patterns) -> Arrays:
    known = {name + VALUES: places for name, places in patterns}
    return {
        name.removesuffix(VALUES): known[name].holding(one) if name in known else one
        for name, one in arrays.items()
    }


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Compressed:
    places = np.asarray(rows, np.int64) * shape[1] + np.asarray(columns, np.int64)
    order, values = np.argsort(places, kind="stable"), np.asarray(values, np.float64)
    order = order[values[order] != 0]
    rows, columns = np.divmod(places[order], shape[1])
    return Compressed(rows, columns, values[order], shape)


def from_array(array: Array) -> Compressed:
    """Only NumPy's zeros are left out. Another library's may be traced, or need a derivative."""
    if type(array) is Compressed:
        return array
    *batch, m, n = array.shape
    if type(array) is not np.ndarray:
        places = Places(*np.divmod(np.arange(m * n), max(n, 1)), (m, n))
        return places.holding(namespace(array).reshape(array, (*batch, m * n)))
    array = without_repeats(array, len(batch))
    used = array != 0
    used = used if used.size == m * n else used.any(axis=tuple(range(len(batch))))
    rows, columns = np.divmod(np.flatnonzero(used), max(n, 1))
    values = np.ascontiguousarray(array[..., rows, columns])
    return Places(rows, columns, (m, n)).holding(np.broadcast_to(values, (*batch, rows.size)))


def stacked(*blocks: Array) -> Compressed:
    """One below the other. Some may be arrays."""
    parts = [from_array(block) for block in blocks]
    xp, starts = namespace(parts[0].values), np.cumsum([0, *(one.shape[-2] for one in parts)])
    batch = np.broadcast_shapes(*(one.shape[:-2] for one in parts))
    values = xp.concat([xp.broadcast_to(stored(one), (*batch, one.rows.size)) for one in parts], axis=-1)
    rows = np.concatenate([one.rows + start for one, start in zip(parts, starts, strict=False)])
    shape = int(starts[-1]), parts[0].shape[-1]
    return Places(rows, np.concatenate([one.columns for one in parts]), shape).holding(values)


def batch_of(matrices: Sequence[Compressed], shape: tuple[int, ...]) -> Compressed:
    """On a new first axis, and the union of their patterns. Each is padded with zeros to `shape`."""
    xp, n = namespace(matrices[0].values), shape[-1]
    own = [_flat_places(one, n) for one in matrices]
    union = np.unique(np.concatenate(own))
    values = [
        scattered(stored(one), np.searchsorted(union, places), union.size)
        for one, places in zip(matrices, own, strict=True)
    ]
    whole = xp.stack([xp.broadcast_to(one, (*shape[:-2], union.size)) for one in values])
    return Places(*np.divmod(union, max(n, 1)), shape[-2:]).holding(whole)


def scattered(values: Array, places: np.ndarray, length: int) -> Array:
    """(..., length): the values at these rising places, among zeros."""
    if places.shape[0] == length:
        return values
    if type(values) is np.ndarray:
        found = np.zeros((*values.shape[:-1], length), values.dtype)
        found[..., places] = values
        return found
    if library_of(values):
        return summed_into(values, places, length)
    sources, xp = np.zeros(length, np.int64), namespace(values)
    sources[places] = 1 + np.arange(places.size)
    with device_context(values):
        return taken_along(xp.concat([full(values, (*values.shape[:-1], 1), 0.0), values], axis=-1), sources)


def taken_along(vectors: Array, places: np.ndarray) -> Array:
    """Along the last axis."""
    return namespace(vectors).take(vectors, _index(places, vectors), axis=vectors.ndim - 1)


def summed_into(terms: Array, places: np.ndarray, length: int) -> Array:
    """The standard has no such operation, so libraries other than PyTorch and JAX leave it to the host."""
    shape = (*terms.shape[:-1], length)
    if library_of(terms) == "torch":
        return terms.new_zeros(shape).index_add(-1, _index(places, terms), terms)
    if library_of(terms) == "jax":
        return namespace(terms).zeros(shape, dtype=terms.dtype).at[..., places].add(terms)
    if type(terms) is not np.ndarray:
        host = np.asarray(host_view(move(terms, "cpu")))
        return from_host(summed_into(host, places, length).astype(host.dtype), terms)
    offsets = length * np.arange(math.prod(shape[:-1]))[:, None]
    return (
        np.bincount((offsets + places).ravel(), terms.ravel(), math.prod(shape))
        .astype(float, copy=False)
        .reshape(shape)
    )


def _index(places: np.ndarray, like: Array) -> Array:
    if library_of(like) == "torch":
        # PyTorch's compiler follows this, but not a look at NumPy's flags.
        return sys.modules["torch"].as_tensor(places, device=like.device)
    return places if is_lazy(like) or library_of(like) else from_host(places, like)


def _flat_places(matrix: Compressed, n: int) -> np.ndarray:
    return matrix.rows * n + matrix.columns


def _bits_of(values: Array) -> int:
    return namespace(values).finfo(values.dtype).bits


def _as_dtype(values: Array, dtype: Any) -> Array:
    """Only NumPy's values are held in another. What a broadcast repeats is copied once."""
    if type(values) is not np.ndarray or values.dtype == dtype:
        return values
    compact = without_repeats(values, values.ndim - 1).astype(dtype)
    return compact if compact.shape == values.shape else np.broadcast_to(compact, values.shape)
