"""The quick pass's workspace. A slot is a row of the factor; constraints are the bounds and then the rows."""

from typing import NamedTuple

from ..core.values import Batch, Table

LINEAR, QUADRATIC, SQUARES = range(3)
# Places in `sizes`, after the chunk's length, n, m and the flags.
FORM, TERMS, MOST_STEPS = 4, 5, 6

(
    SCALE,  # by constraint: its value times this is its scaled value
    TO_LOWER,  # its scaled bound less its value; infinite while it is in the working set
    TO_UPPER,
    WIDTH,  # from its lower bound to its upper one
    RATE,  # the direction, and then the rows' rates along it
    VIOLATION,  # 1 above its upper bound, and -1 below its lower one
    COST,  # by variable
    GRADIENT,
    NORMAL,  # of the entering constraint
    PROJECTION,  # of that normal on the free slots
    OWN_ROW,  # of the slot that changes
    MEMBER,  # by slot: its constraint
    SIDE,  # 1 at the lower bound, -1 at the upper one, and 0 if the slot is free
    SIGN,  # that the multiplier must have; 0 for an equality
    MULTIPLIER,  # in a QP
    PRODUCT,  # its row times the gradient
    MEMBER_SCALE,  # 0 if the slot is free
    LENGTH2,
    COORDINATE,  # its row times the normal
    ON_PROJECTION,  # how much of these two its row loses
    ON_OWN_ROW,
    VECTORS,
) = range(22)

# In float64 and the caller's units.
LOWER, UPPER, LINEAR_TERM, X, DUAL, TARGET, RESIDUAL, CURVED, WIDE_VECTORS = range(9)


class Workspace(NamedTuple):
    n: int
    m: int
    form: int
    terms: int  # the rows of P or E
    vectors: Table
    normals: Table  # scaled to unit length
    factor: Table
    hessian: Table  # scaled to a unit diagonal
    wide: Table  # this and the next two are in float64
    members: Table  # the working set's normals, as the caller has them
    objective: Table  # P's symmetric part, for a minimisation; or E


class Inputs(NamedTuple):
    """Named as the fields of a request, which has P, or E and f, or neither."""

    c: Batch
    A: Batch
    lower: Batch
    upper: Batch
    row_lower: Batch
    row_upper: Batch
    offset: Batch
    E: Batch
    f: Batch


class Outputs(NamedTuple):
    status: Batch
    fun: Batch
    nit: Batch
    x: Batch
    bound_duals: Batch
    row_duals: Batch
    counts: Batch  # an LP's steps in phase 1, or a QP's drops


def table_shapes(n: int, m: int, terms: int) -> tuple[tuple[int, int], ...]:
    """In entries of four bytes. An odd length keeps the rows from sharing their places in the cache."""
    row, longest = n | 1, max(n + m, terms) | 1
    singles = (VECTORS, longest), (n + m, row), (n, row), (n if terms else 0, row)
    return (*singles, (WIDE_VECTORS, 2 * longest), (n, 2 * row), (terms, 2 * row))
