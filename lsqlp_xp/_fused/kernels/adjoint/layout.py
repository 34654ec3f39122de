"""Names for the kernel's arrays, and for the places in a problem's workspace."""

from typing import NamedTuple

from ...._numerics.adjoint import Limits
from ..core.values import Batch, Table


class Inputs(NamedTuple):
    A: Batch
    P: Batch
    E: Batch
    c: Batch
    f: Batch
    row_lower: Batch
    row_upper: Batch
    lower: Batch
    upper: Batch
    status: Batch
    x: Batch
    row_duals: Batch
    bound_duals: Batch
    on_x: Batch
    on_row_lower: Batch
    on_row_upper: Batch
    on_lower: Batch
    on_upper: Batch
    on_f: Batch


class Outputs(NamedTuple):
    of_x: Batch
    of_row_lower: Batch
    of_row_upper: Batch
    of_lower: Batch
    of_upper: Batch
    of_f: Batch


class Workspace(NamedTuple):
    n: int
    m: int
    p: int  # the rows of P or E, or 0
    flags: int
    vectors: Table
    scalars: Table
    A: Table
    hessian: Table  # P's symmetric part, or E's columns as rows
    rest: Table  # the same as the eliminations leave it; of P only the lower triangle, and then its factor
    rows: Table  # by step: its row, with 1 at its variable. The constraints' steps come first, then E's.
    multiples: Table  # by constraint's step: how much of each earlier step's row it lost
    passed: Table  # by constraint's step: the terms that its row passes on; then the doubts, with ROUNDED_A


# Bits of `flags`.
HAS_P, HAS_E, SAME_A, SAME_HESSIAN, ROUNDED_X, ROUNDED_A = (1 << bit for bit in range(6))

(
    # By variable.
    X,
    SIDE,  # 1 at the lower bound, -1 at the upper, 0 between or once it is eliminated
    WEIGHT,  # as a pivot; 0 if it cannot be one
    FREE,  # 1 while it is between its bounds and not eliminated
    DIAGONAL,  # the magnitudes of the Hessian's
    CURVATURE_TERMS,  # the largest term of each entry of the diagonal, after the rows' eliminations
    REACH,  # a bound on the length of its direction, in which each variable counts by the root of those terms
    PER_CURVATURE,  # the reciprocal of the pivot in P's factor, or 0
    ROW,
    ROW_TERMS,
    ROW_DOUBT,  # the terms by which the data's rounding may have made an entry
    U,
    MOVE,
    LOAD,
    LEFT,  # what the steps leave of LOAD
    # By row.
    ROW_SIDE,
    PRIORITY,  # 0 unless it is active and waits for its step
    TRACE,  # the share of its doubt below which an entry is no pivot
    VALUE,
    V,
    # By row of E.
    TARGET,
    # By step.
    VARIABLE,
    CONSTRAINT,
    PER_PIVOT,
    SHARE,
    # Scratch.
    COLUMN,
    PRODUCT,
    VECTORS,
) = range(28)

SETTINGS = (*Limits._fields, "sense", "resting_weight")
TIGHT, ROUNDED_TIGHT, RESTING, PIVOT, ROUNDED_PIVOT, FLAT, EPS, SENSE, RESTING_WEIGHT = range(len(SETTINGS))
SETTING_COUNT = len(SETTINGS)


def table_shapes(n: int, m: int, p: int, flags: int) -> tuple[tuple[int, int], ...]:
    # An odd pitch spreads a column over the cache's sets.
    rank, hessian = min(m, n), (n if p else 0, p | 1)
    steps = rank + (min(n, p) if flags & HAS_E else 0)
    vectors = VECTORS, max(n, m, p, steps) | 1
    by_step = (steps, n | 1), (rank, rank | 1), (rank * (2 if flags & ROUNDED_A else 1), n | 1)
    return vectors, (1, SETTING_COUNT), (m, n | 1), hessian, hessian, *by_step
