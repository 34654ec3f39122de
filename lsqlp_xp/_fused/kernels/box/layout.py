"""Names for the places in a problem's workspace."""

from typing import NamedTuple

from ..core.values import Table


class Workspace(NamedTuple):
    n: int
    m: int
    vectors: Table
    scalars: Table
    columns: Table  # row j is the scaled matrix's column j
    products: Table  # of the columns with each other
    rotated: Table  # row j is column j in the basis of Lawson and Hanson's method, and row n the residual
    triangle: Table  # of the running method


(
    # By variable.
    COLUMN_FACTOR,  # the power of two that scaled its column
    COLUMN_UNIT,  # its reciprocal
    SIZE,  # the scaled column's norm
    LOWER,
    UPPER,
    START,
    X,
    GRADIENT,
    GRADIENT_AT_ZERO,
    PASSIVE,  # 1 if it is solved for, 0 if it is held
    PER_PIVOT,  # the reciprocal of Cholesky's diagonal; 0 if it is held
    STEP,  # by slot in Lawson and Hanson's method
    # By row.
    MINUS_B,
    RESIDUAL,  # A x - b
    UNFITTED,  # the rotated residual, with zeros in the passive columns' rows
    REFLECTOR,
    # By slot, which is a passive column's place in the triangle. The first four move with the column.
    MEMBER,
    SLOT_X,
    SLOT_LOWER,
    SLOT_UPPER,
    COSINE,
    SINE,
    VECTORS,
) = range(23)

# The first scalars are the same for the whole call.
SETTINGS = ("exact", "loose", "eps", "noise", "dependent", "maxiter", "factor_limit", "farthest_start")
EXACT, LOOSE, EPS, NOISE, DEPENDENT, MAXITER, FACTOR_LIMIT, FARTHEST_START = range(len(SETTINGS))
SETTING_COUNT = len(SETTINGS)
(
    STATUS,
    NIT,
    B_FACTOR,  # the power of two that scaled b
    B_NORM,
    NORM,  # of RESIDUAL
    TERMS,  # the size of the terms that RESIDUAL was summed from
    UNFITTED_NORM,
    SLOTS,  # how many are in use
    BLOCKED,  # the slot that stopped the last step, or -1
    SCALARS,
) = range(SETTING_COUNT, SETTING_COUNT + 10)


def table_shapes(n: int, m: int) -> tuple[tuple[int, int], ...]:
    """The shapes of the tables. Vectors and the triangle have a spare last entry for idle lanes."""
    rank = min(n, m)
    # An odd pitch spreads a column over the cache's sets.
    vectors, products = (VECTORS, (max(n, m) + 1) | 1), (n if m >= n else 1, n | 1)
    return vectors, (1, SCALARS), (n, m | 1), products, (n + 1, m | 1), (rank + 1, rank | 1)
