"""Products that skip zeros on NumPy. Elsewhere finding the zeros would be a wait, so these are dense."""

import numpy as np

from .. import _tuning as tuning
from .ops import Array, dot, namespace, one_hot, pick, vecmat


def sparse_vecmat(vector: Array, matrix: Array) -> Array:
    """`vecmat`, for a vector that may be mostly zeros."""
    if not _is_worth_a_search(matrix) or len(matrix) < len(vector):
        return vecmat(vector, matrix)
    absent = vector == 0
    most = int(np.bincount(np.flatnonzero(~absent) // vector.shape[1], minlength=1).max())
    if 2 * tuning.FETCHING * most > vector.shape[1]:
        return vecmat(vector, matrix)
    places = np.arange(len(vector))[:, None], np.argsort(absent, axis=1, kind="stable")[:, :most]
    return vecmat(vector[places], matrix[places])


def eliminated(
    matrix: Array, lengths2: Array, cleared: Array, weights: Array, row: Array
) -> tuple[Array, Array]:
    """`matrix` (B, m, k) less the outer products of `weights` and `row`; and its rows' squared lengths.

    The row at `cleared` (B,), unless that is -1, is set to zero first. Its weight must not be zero. This
    works in place where the library allows it.
    """
    xp, lines = namespace(matrix), matrix.shape[0] * matrix.shape[1]
    if _is_worth_a_search(matrix):
        by_rows, by_columns = np.count_nonzero(weights != 0), 2 * np.count_nonzero(row != 0)
        if tuning.FETCHING * min(by_rows, by_columns) <= lines:
            changing = np.flatnonzero(cleared >= 0)
            matrix[changing, cleared[changing]] = 0.0
            if by_columns < by_rows:
                _subtract_from_rows(matrix.mT, row, weights)
                return matrix, dot(matrix, matrix)
            places, rows = _subtract_from_rows(matrix, weights, row)
            lengths2 = lengths2.copy()
            lengths2[places] = dot(rows, rows)
            return matrix, lengths2
    here = xp.astype(one_hot(cleared, matrix.shape[1]), row.dtype)
    own = pick(matrix, xp.where(cleared < 0, 0, cleared))
    matrix -= xp.stack([here, weights], axis=2) @ xp.stack([own, row], axis=1)
    return matrix, dot(matrix, matrix)


def _is_worth_a_search(matrix: Array) -> bool:
    return (
        type(matrix) is np.ndarray and matrix.shape[1] * matrix.shape[2] >= tuning.LEAST_ENTRIES_TO_SKIP_ZEROS
    )


def _subtract_from_rows(matrix: Array, weights: Array, row: Array) -> tuple[tuple[Array, Array], Array]:
    """Returns the places of the rows that changed, and those rows."""
    places = np.divmod(np.flatnonzero(weights != 0), weights.shape[1])
    change = row[places[0]]
    change *= weights[places][:, None]
    rows = matrix[places]
    rows -= change
    matrix[places] = rows
    return places, rows
