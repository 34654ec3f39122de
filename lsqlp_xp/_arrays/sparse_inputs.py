"""The sparse matrices that users pass: SciPy's, alone, in lists or with batch axes, and PyTorch's."""

import math
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .compressed import Compressed, Places, dense, scattered


def is_sparse(value: Any) -> bool:
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], list | tuple):
            return is_sparse(value[0]) or any(map(_is_scipys, value))
        return bool(value) and not isinstance(value[0], int | float) and any(map(_is_scipys, value))
    if type(value) is np.ndarray:
        return False
    torch = sys.modules.get("torch")
    if torch and torch.is_tensor(value):
        return value.layout != torch.strided and value.ndim > 1 and not value.dense_dim()
    return type(value) is Compressed or (_is_scipys(value) and value.ndim > 1)


def with_compressed(given: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The sparse matrices with these `names` as `Compressed` if that pays for all together, or dense."""
    found = {name: compressed(name, given[name]) for name in names if is_sparse(given.get(name))}
    if not found:
        return given
    each, whole = (sum(math.prod(one.shape[first:]) for one in found.values()) for first in (-2, 0))
    is_large = each >= tuning.LEAST_ENTRIES_TO_COMPRESS or whole > tuning.MOST_DENSE_ENTRIES
    pays = (
        is_large and sum(math.prod(one.values.shape) for one in found.values()) <= tuning.MOST_DENSITY * whole
    )
    return given | {
        name: one if pays and 0 not in one.shape else dense(one, math.inf) for name, one in found.items()
    }


def compressed(name: str, value: Any) -> Compressed:
    """For a value that `is_sparse`. It stays as it is."""
    if type(value) is Compressed:
        return value
    data: Any
    if isinstance(value, list | tuple) or _is_scipys(value):
        flat, data, shape = _entries(name, value)
    else:
        if value.is_complex():
            raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
        entries, shape = value.to_sparse_coo().coalesce(), tuple(value.shape)
        flat, data = np.ravel_multi_index(tuple(entries.indices().cpu().numpy()), shape), entries.values()
    *batch, m, n = shape
    problems, places = np.divmod(flat, max(m * n, 1))
    union, slots = np.unique(places, return_inverse=True)
    slots, length = problems * union.size + slots, math.prod(batch) * union.size
    if type(data) is np.ndarray:
        # Entries at one place add up.
        values = np.bincount(slots, data, length).reshape(math.prod(batch), union.size)
        values = np.sign(values) if data.dtype == bool else values
        is_used = values.any(axis=0)
        union, values = union[is_used], values.compress(is_used, axis=1)
        values = values.astype(np.float32 if data.dtype == np.float32 else np.float64, copy=False)
    else:
        values = scattered(data if data.is_floating_point() else data.double(), slots, length)
        values = values if values.element_size() >= 4 else values.float()
    return Places(*np.divmod(union, max(n, 1)), (m, n)).holding(values.reshape((*batch, union.size)))


def _is_scipys(value: Any) -> bool:
    return hasattr(value, "tocoo") and type(value).__module__[:6] == "scipy."


def _entries(name: str, value: Any) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """The flat positions of those that may not be zero, their values, and the whole shape."""
    if isinstance(value, list | tuple) and is_sparse(value):
        flats, data, shapes = zip(
            *(_entries(f"{name}[{k}]", one) for k, one in enumerate(value)), strict=True
        )
        for k, shape in enumerate(shapes):
            if shape != shapes[0]:
                raise ValueError(f"{name}[{k}] has shape {shape}, but {name}[0] has shape {shapes[0]}")
        flat = np.concatenate([one + k * math.prod(shapes[0]) for k, one in enumerate(flats)])
        # As for whole arguments, integers mean float64.
        is_single = all(one.dtype == np.float32 for one in data)
        return (
            flat,
            np.concatenate(data, dtype=np.float32 if is_single else np.float64),
            (len(value), *shapes[0]),
        )
    matrix: Any = value.tocoo() if _is_scipys(value) else np.asarray(value)
    if matrix.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {matrix.dtype}")
    if type(matrix) is np.ndarray:
        return np.flatnonzero(matrix), matrix[matrix != 0], matrix.shape
    flat = np.zeros(matrix.data.size, np.int64)
    for index, length in zip(
        getattr(matrix, "coords", None) or (matrix.row, matrix.col), matrix.shape, strict=True
    ):
        flat = flat * length + index
    return flat, matrix.data.astype(np.float64) if matrix.dtype.itemsize > 8 else matrix.data, matrix.shape
