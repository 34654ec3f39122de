"""A large sparse matrix of float64, kept as its nonzeros for as long as only a CPU's LP kernel reads it."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .ops import Array

# A sparse product costs several times as much for each entry as a dense one.
MOST_DENSITY = 0.2
# Filling a smaller matrix takes far less time than solving with it.
_LEAST_ENTRIES = 1 << 17


@dataclass(frozen=True, eq=False)
class Compressed:
    """The entries are finite, each place has one at most, and they are in order of their rows."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]
    ndim = 2
    dtype = np.dtype(np.float64)

    @cached_property
    def dense(self) -> np.ndarray:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        matrix.setflags(write=False)
        return matrix

    def times(self, x: np.ndarray) -> np.ndarray:
        """Only `linprog` asks for this, and its matrices came from SciPy."""
        matrix = sys.modules["scipy.sparse"].coo_array((self.values, (self.rows, self.columns)), self.shape)
        return (matrix @ x.reshape(-1, self.shape[1]).T).T.reshape(*x.shape[:-1], self.shape[0])


def dense(array: Array) -> Array:
    return array.dense if type(array) is Compressed else array


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Compressed:
    places = np.asarray(rows, np.int64) * shape[1] + np.asarray(columns, np.int64)
    order, values = np.argsort(places, kind="stable"), np.asarray(values, np.float64)
    order = order[values[order] != 0]
    rows, columns = np.divmod(places[order], shape[1])
    return Compressed(rows, columns, values[order], shape)


def stacked(first: Compressed, second: Compressed) -> Compressed:
    return Compressed(
        np.concatenate([first.rows, second.rows + first.shape[0]]),
        np.concatenate([first.columns, second.columns]),
        np.concatenate([first.values, second.values]),
        (first.shape[0] + second.shape[0], first.shape[1]),
    )


def kept_sparse(given: Mapping[str, Any], names: Sequence[str]) -> dict[str, Compressed]:
    """The matrices among `given` that have these `names`, if together they are worth keeping sparse."""
    matrices = {name: given[name] for name in names if name in given}
    if not any(map(_is_sparse, matrices.values())):
        return {}
    shapes: list[Any] = [getattr(matrix, "shape", ()) for matrix in matrices.values()]
    if any(len(shape) != 2 or 0 in shape for shape in shapes) or not all(map(_is_plain, given.values())):
        return {}
    entries = sum(m * n for m, n in shapes)
    if entries < _LEAST_ENTRIES:
        return {}
    found = {name: _compressed(matrix) for name, matrix in matrices.items()}
    values = np.concatenate([matrix.values for matrix in found.values()])
    return found if values.size <= MOST_DENSITY * entries and np.isfinite(values).all() else {}


def stand_ins(matrices: Mapping[str, Compressed]) -> dict[str, np.ndarray]:
    """Arrays without memory, for the checks of shapes."""
    return {name: np.broadcast_to(np.nan, matrix.shape) for name, matrix in matrices.items()}


def fills_memory(value: Any) -> bool:
    """Whether it is a sparse matrix, SciPy's or PyTorch's, that takes a while to make dense."""
    torch = sys.modules.get("torch")
    is_sparse = value.layout != torch.strided if torch and torch.is_tensor(value) else _is_sparse(value)
    return is_sparse and math.prod(value.shape[-2:]) >= _LEAST_ENTRIES


def _is_sparse(value: Any) -> bool:
    return type(value) is Compressed or (hasattr(value, "tocoo") and type(value).__module__[:6] == "scipy.")


def _is_plain(value: Any) -> bool:
    """Whether it leaves the call on NumPy's float64."""
    if type(value) is np.ndarray or _is_sparse(value):
        return value.dtype == np.float64 or value.dtype.kind in "iub"
    return isinstance(value, float | int | list | tuple | None)


def _compressed(matrix: Any) -> Compressed:
    if type(matrix) is Compressed:
        return matrix
    if type(matrix) is np.ndarray:
        rows, columns = np.nonzero(matrix)
        return from_entries(rows, columns, matrix[rows, columns], (len(matrix), matrix.shape[-1]))
    # Summing the duplicates works in place, so it gets a copy.
    summed = matrix.tocsr(copy=True)
    summed.sum_duplicates()
    entries = summed.tocoo()
    return from_entries(entries.row, entries.col, entries.data, matrix.shape)
