"""A large sparse matrix, kept as its nonzeros until a solver needs it dense, which none may."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .ops import Array


@dataclass(frozen=True, eq=False)
class Compressed:
    """The entries are finite, each place has one at most, and they are in order of their rows."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]
    bits: int = 64  # of the dense matrix
    ndim = 2

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"f{self.bits // 8}")

    @property
    def dense(self) -> np.ndarray:
        """Kept by hand, since in Python 3.11 `cached_property` holds a lock that a fork would inherit."""
        if "dense" not in vars(self):
            matrix = np.zeros(self.shape, self.dtype)
            matrix[self.rows, self.columns] = self.values
            matrix.setflags(write=False)
            vars(self).setdefault("dense", matrix)
        return vars(self)["dense"]

    def times(self, x: np.ndarray) -> np.ndarray:
        """Only `linprog` asks for this, and its matrices came from SciPy."""
        matrix = sys.modules["scipy.sparse"].coo_array((self.values, (self.rows, self.columns)), self.shape)
        products = (matrix @ x.reshape(-1, self.shape[1]).T).T.astype(x.dtype, copy=False)
        return products.reshape(*x.shape[:-1], self.shape[0])


def is_worth_compressing(entries: int, shape: tuple[int, int]) -> bool:
    return math.prod(
        shape
    ) >= tuning.LEAST_ENTRIES_TO_COMPRESS and 0 < entries <= tuning.MOST_DENSITY * math.prod(shape)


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
        first.bits,
    )


def kept_sparse(given: Mapping[str, Any], names: Sequence[str], dtype: np.dtype) -> dict[str, Compressed]:
    """The matrices among `given` that have these `names`, if together they are worth keeping sparse."""
    matrices = {name: given[name] for name in names if name in given}
    shapes: list[Any] = [getattr(matrix, "shape", ()) for matrix in matrices.values()]
    if any(len(shape) != 2 or 0 in shape for shape in shapes) or not all(map(_is_real, matrices.values())):
        return {}
    entries = sum(m * n for m, n in shapes)
    if entries < tuning.LEAST_ENTRIES_TO_COMPRESS:
        return {}
    found = {name: _compressed(matrix) for name, matrix in matrices.items()}
    values = np.concatenate([matrix.values for matrix in found.values()])
    found = {
        name: one if one.dtype == dtype else replace(one, bits=8 * dtype.itemsize)
        for name, one in found.items()
    }
    return found if values.size <= tuning.MOST_DENSITY * entries and np.isfinite(values).all() else {}


def stand_ins(matrices: Mapping[str, Compressed]) -> dict[str, np.ndarray]:
    """Arrays without memory, for the checks of shapes."""
    return {
        name: np.broadcast_to(matrix.dtype.type(np.nan), matrix.shape) for name, matrix in matrices.items()
    }


def fills_memory(value: Any) -> bool:
    """Whether it is a sparse matrix, SciPy's or PyTorch's, that takes a while to make dense."""
    torch = sys.modules.get("torch")
    sparse = value.layout != torch.strided if torch and torch.is_tensor(value) else is_sparse(value)
    return sparse and math.prod(value.shape[-2:]) >= tuning.LEAST_ENTRIES_TO_COMPRESS


def is_sparse(value: Any) -> bool:
    return type(value) is Compressed or (hasattr(value, "tocoo") and type(value).__module__[:6] == "scipy.")


def _is_real(matrix: Any) -> bool:
    return (type(matrix) is np.ndarray or is_sparse(matrix)) and matrix.dtype.kind in "fiub"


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
