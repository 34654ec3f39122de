"""A sparse matrix that a least-squares call needs dense is refused first, if its problem is too large."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.sparse_inputs import is_sparse
from .._backends.room import require_fit
from .._data.request import Keywords
from .._kinds.kind import Kind
from .._pipeline.signatures import signature_of


def require_room_if_sparse(
    kind: Kind, objective: Any, rows: Mapping[str, Any], keywords: Keywords, options: Mapping[str, Any] | None
) -> None:
    """The matrices are as the caller gave them, or None. `kind` finds its sizes under `rows`' first name."""
    matrix = next(iter(rows.values())) if objective is None else objective
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    if is_sparse(matrix) and math.prod(shape[-2:]) >= tuning.LEAST_ENTRIES_TO_COMPRESS:
        stand_in = {
            next(iter(rows)): np.broadcast_to(np.nan, (sum(map(_row_count, rows.values())), shape[-1]))
        }
        require_fit(kind, signature_of(kind, stand_in, keywords, options).request)


def _row_count(matrix: Any) -> int:
    """Zero for what is no matrix, which the checks of shapes deal with later."""
    if isinstance(matrix, list | tuple):
        return len(matrix) if matrix and isinstance(matrix[0], list | tuple) else 0
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    return shape[-2] if len(shape) >= 2 else 0
