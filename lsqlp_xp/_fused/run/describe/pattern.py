"""Where a batch's matrices have nonzeros, in the lists that `matrix.py` reads."""

import numpy as np

from .... import _tuning as tuning
from ...._arrays.compressed import Compressed
from ...._arrays.devices import without_repeats
from ...._arrays.ops import Array
from ...._data.request import Request
from ...._prepare.sparse import on_host
from ...._prepare.structure import first


def pattern_of(A: Array | Compressed, request: Request) -> np.ndarray:
    """The number of nonzeros, and their lists; or only -1, if the matrices are best kept dense.

    The lists are: where each row starts, and each entry's column; then, column by column, where each starts,
    each entry's row, and its place in the first order.
    """
    (m, n), dense = A.shape[-2:], np.array([-1])
    if isinstance(A, Compressed):
        return listed(A.rows, A.columns, m, n)
    is_on_host = type(A) is np.ndarray
    if m * n * request.total < tuning.LEAST_ENTRIES_FOR_A_PATTERN or not (is_on_host or request.samples):
        return dense
    A, used = without_repeats(A, A.ndim - 2), first(request, "A", 1)[0] != 0
    step = max(1, tuning.PATTERN_BLOCK_ENTRIES * len(A) // A.size) if is_on_host else len(A)
    for start in range(0, len(A) if A.size > m * n else 0, step):
        if np.count_nonzero(used) > tuning.MOST_DENSITY * m * n:
            break
        used |= on_host((A[start : start + step] != 0).any(axis=tuple(range(A.ndim - 2))))
    places = np.flatnonzero(used)
    return dense if len(places) > tuning.MOST_DENSITY * m * n else listed(*np.divmod(places, n), m, n)


def listed(rows: np.ndarray, columns: np.ndarray, m: int, n: int) -> np.ndarray:
    """`pattern_of`'s answer, for entries in order of their rows."""
    order = np.argsort(columns, kind="stable")
    row_starts, column_starts = (
        np.searchsorted(rows, np.arange(m + 1)),
        np.searchsorted(columns[order], np.arange(n + 1)),
    )
    return np.concatenate(
        [[len(rows)], row_starts, columns, column_starts, rows[order], order], dtype=np.int64
    )
