"""Refuse a problem that is too large before its sparse matrices are made dense."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays.compressed import fills_memory
from .._data.request import Keywords
from .._kinds.kind import Kind
from .plans import plan_for


def require_room_if_sparse(
    kind: Kind, objective: Any, rows: Mapping[str, Any], keywords: Keywords, options: Mapping[str, Any] | None
) -> None:
    """The matrices are as the caller gave them, or None. `kind` finds its sizes under `rows`' first name."""
    for matrix in (objective, *rows.values()):
        if matrix is not None and type(matrix) is not np.ndarray and fills_memory(matrix):
            m = sum(map(_row_count, rows.values()))
            stand_in = np.broadcast_to(np.nan, (m, matrix.shape[-1]))
            plan_for(kind, {next(iter(rows)): stand_in}, keywords, options)
            return


def _row_count(matrix: Any) -> int:
    """Zero for what is no matrix, which the checks of shapes deal with later."""
    if isinstance(matrix, list | tuple):
        return len(matrix) if matrix and isinstance(matrix[0], list | tuple) else 0
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    return shape[-2] if len(shape) >= 2 else 0
