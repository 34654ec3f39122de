"""Sparse matrices among a QP's arguments: kept sparse, or refused before they are made dense if too large."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays.compressed import fills_memory, stand_ins
from .._backends.room import require_fit
from .._data.arguments import converted, sparse_matrices
from .._data.fields import Arrays
from .._data.request import Keywords
from .._kinds.kind import Kind
from .._pipeline.signatures import signature_of


def converted_qp(
    kind: Kind,
    given: dict[str, Any],
    rows: tuple[str, ...],
    keywords: Keywords,
    options: Mapping[str, Any] | None,
) -> tuple[Arrays, Arrays]:
    """The arrays, with stand-ins for the matrices that stay sparse; and those."""
    if sparse := sparse_matrices(given, ("P", *rows)):
        return converted(given | stand_ins(sparse)), dict(sparse)
    require_room_if_sparse(kind, given["P"], {name: given.get(name) for name in rows}, keywords, options)
    return converted(given), {}


def require_room_if_sparse(
    kind: Kind, objective: Any, rows: Mapping[str, Any], keywords: Keywords, options: Mapping[str, Any] | None
) -> None:
    """The matrices are as the caller gave them, or None. `kind` finds its sizes under `rows`' first name."""
    for matrix in (objective, *rows.values()):
        if matrix is not None and type(matrix) is not np.ndarray and fills_memory(matrix):
            m = sum(map(_row_count, rows.values()))
            stand_in = {next(iter(rows)): np.broadcast_to(np.nan, (m, matrix.shape[-1]))}
            require_fit(kind, signature_of(kind, stand_in, keywords, options).request)
            return


def _row_count(matrix: Any) -> int:
    """Zero for what is no matrix, which the checks of shapes deal with later."""
    if isinstance(matrix, list | tuple):
        return len(matrix) if matrix and isinstance(matrix[0], list | tuple) else 0
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    return shape[-2] if len(shape) >= 2 else 0
