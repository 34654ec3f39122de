"""What the kernel reads and works on."""

from typing import Any, NamedTuple

from ..core.values import Batch, Real, Table

# `sizes` holds the chunk's length, n, m, the flags and these, and then the rows in the order of their places.
# For a skyline, ENTRIES and the next two say where lists begin. The first has the number of each row's first
# entry, and then the entries' columns. The others have the offset of each row of a factor, which ends with
# its diagonal.
FIRST, LAST, PLACES, TERMS, SLOTS, LIMIT, REFINEMENTS, ENTRIES, OF_HESSIAN, OF_EQUALITIES, ROWS = range(4, 15)
# A packed matrix comes as the one row of its entries.
HAS_SIDES, IS_SQUARES, HAS_PENALTIES, IS_SKYLINE, A_IS_PACKED, P_IS_PACKED = (1 << bit for bit in range(6))
SHARES_MATRICES = 1 << 6

# The rows of the table `weights`.
NORM, PER_NORM, SIZE = range(3)

(
    # By place.
    LOWER,
    UPPER,
    VALUE,  # or an equality's multiplier. The steps keep only the places with bounds up to date.
    OPEN,  # 1 over the norm, or 0 if the constraint has a slot
    LOAD,  # what `responses` is applied to
    DUAL,  # as of the last time that all of VALUE was up to date
    WANTED,  # the sides of a warm start
    QUEUE,  # the places that have one
    FLIP,  # as in the definition; LOWER and UPPER follow it
    BASE,  # the multiplier that has been capped
    OWN_LOWER,  # the bounds without a flip
    OWN_UPPER,
    LOWER_PENALTY,
    UPPER_PENALTY,
    RESPONSE,  # to one load
    SOLVED,  # what a skyline's factors work on
    # By variable, or by row of E.
    LINEAR,  # c or f
    RESIDUAL,
    UNREFINED,  # x before a correction
    # By slot.
    MEMBER,
    SIDE,
    TARGET,  # the bound on that side
    ROOM,  # how far its multiplier may grow
    ENTERING,  # 1 or 0
    PRICE,
    MOVE,  # the part of its last changes that VALUE has yet to follow
    MEMBER_NORM,
    PRODUCT,  # the Gram matrix's entry for the member and the entering constraint
    SHORTFALL,
    CHANGE,  # of the multipliers
    VECTORS,
) = range(31)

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
    sense: Real


class Model(NamedTuple):
    """The lanes share a `Gram`'s. For a skyline each has its own."""

    responses: Table  # or the factor of the equalities' Gram matrix
    weights: Table
    A: Table  # or one row of its entries
    objective: Table  # or two rows: P's skyline, and its factor
    gram: Batch  # `responses` again, for loads in which each lane has its own row


class Inputs(NamedTuple):
    linear: Batch
    offset: Batch
    lower: Batch
    upper: Batch
    row_lower: Batch
    row_upper: Batch
    bound_duals0: Batch
    row_duals0: Batch
    lower_penalty: Batch
    upper_penalty: Batch
    A: Batch
    P: Batch
    ridge: Batch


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
