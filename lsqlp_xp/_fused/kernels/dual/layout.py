"""The places that this kernel adds to those of `core/layout.py`, whose loading and checks it shares."""

from ..core import layout as at

(
    # By constraint.
    WORK_LOWER,  # the bounds of the present phase
    WORK_UPPER,
    RISE,  # how far it is from its upper bound; 0 if it is basic
    FALL,  # and from its lower bound
    BASIC,  # 1 or 0
    SIZE,  # of its column
    START,  # where it rests if its multiplier is zero
    PRICED,  # the cost that the multipliers balance
    SHIFT,
    # By row.
    RIGHT_SIDE,
    PIVOT_ROW,
    # By slot.
    BASIC_VALUE,
    BASIC_LOWER,
    BASIC_UPPER,
    LENGTH2,  # of the inverse's row
    COLUMN,  # the inverse times RIGHT_SIDE
    # By breakpoint of the line search, or by place in a queue.
    OWNER,
    RATIO,
    LOSS,  # of slope
    SPREAD,  # the column's size over its rate: the smaller, the better the pivot
    VECTORS,
) = range(at.VECTORS, at.VECTORS + 21)

(
    DUAL_REACH,  # sets the size of rounding errors in DUAL
    LEAVING,  # the constraint that could not be mended, if the problem is infeasible
    LEAVING_SIDE,
    SCALARS,
) = range(at.SCALARS, at.SCALARS + 4)

# A status of the kernel's own: the lane waits while the others run phase 1.
WAITING = -4


def table_shapes(n: int, m: int, remembering: bool) -> tuple[tuple[int, int], ...]:
    """Of the vectors, the scalars and the inverse. A remembered basis follows the present one."""
    return (VECTORS + 3 * remembering, (n + m + 1) | 1), (1, SCALARS), ((1 + remembering) * m + 1, m | 1)
