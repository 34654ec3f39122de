"""What the kernel reads and works on."""

from typing import Any, NamedTuple

from ..core.lanes import Batch, Table

# `sizes` holds the chunk's length, n, m, the flags and these, and then the `Gram`'s rows.
FIRST, LAST, PLACES, TERMS, SLOTS, LIMIT, ROWS = range(4, 11)
HAS_SIDES, IS_SQUARES, NEEDS_REFINING = 1, 2, 4

# The rows of the shared table `weights`.
NORM, PER_NORM, SIZE = range(3)

(
    # By place.
    LOWER,
    UPPER,
    START,  # the values without multipliers, and the equalities' multipliers
    VALUE,  # the same with them
    OPEN,  # 1 over the norm, or 0 if the constraint has a slot
    LOAD,  # what `responses` is applied to
    DUAL,
    WANTED,  # the sides of a warm start
    QUEUE,  # the places that have one
    # By variable, or by row of E.
    LINEAR,  # c or f
    RESIDUAL,
    # By slot.
    MEMBER,
    SIDE,
    TARGET,  # the bound on that side
    ENTERING,  # 1 or 0
    PRICE,
    PRODUCT,  # the Gram matrix's entry for the member and the entering constraint
    SHORTFALL,
    CHANGE,  # of the multipliers
    VECTORS,
) = range(20)

COUNTS = ("drops", "rounds")


class Workspace(NamedTuple):
    n: int
    first: int
    last: int
    places: int
    vectors: Table
    inverse: Table
    member_rows: Table  # each slot's row of the Gram matrix
    sizes: Any


class Model(NamedTuple):
    """The lanes share these."""

    responses: Table
    weights: Table
    A: Table
    objective: Table


class Inputs(NamedTuple):
    linear: Batch
    offset: Batch
    lower: Batch
    upper: Batch
    row_lower: Batch
    row_upper: Batch
    bound_duals0: Batch
    row_duals0: Batch


class Outputs(NamedTuple):
    """Named as the fields of a result."""

    status: Batch
    fun: Batch
    nit: Batch
    x: Batch
    bound_duals: Batch
    row_duals: Batch
    counts: Batch


def table_shapes(last: int, longest: int, slots: int) -> tuple[tuple[int, int], ...]:
    """Vectors have a spare last entry for the stores of idle lanes."""
    return (VECTORS, (max(longest, slots) + 1) | 1), (slots, slots | 1), (slots, last | 1)
