"""The tree's workspace. Constraints are the bounds and then the rows, scaled exactly, by powers of two."""

from typing import Any, NamedTuple

from ..core.values import Table

# Places in `settings`.
SENSE, GAP, FEASIBILITY, MOST_NODES, NEARLY_WHOLE, LEAST_PSEUDO_COST = range(6)
# In `sizes`, after the chunk's length, n, m and the flags: the trail's room; and how many variables are
# discrete, then their numbers, then whether each is whole, and then whether it is semi-continuous.
ROOM, DISCRETE_COUNT, DISCRETE = 4, 5, 6

(
    SCALE,  # by constraint
    LOWER,
    UPPER,
    VALUE,
    IS_HIGH,  # where it last rested, if it is not basic
    WEIGHT,  # in a proof
    COST,  # by variable; and after those a constant
    REDUCED_COST,  # of the last proof
    TERMS,
    BEST,
    IS_WHOLE,
    GAP_FROM,  # the open interval that a semi-continuous one skips
    GAP_TO,
    DOWN_GAIN,  # the pseudo-costs' sums, and their counts
    UP_GAIN,
    DOWN_SEEN,
    UP_SEEN,
    NONBASIC,  # by the tableau's column: its constraint
    RESTING,  # that one's value
    WAY,  # in which it may move: 1, -1 or 0
    BASIC,  # by the tableau's row: its constraint
    BASIC_VALUE,  # and after those the objective
    # In a QP the last five go by constraint, and WAY is an active one's side.
    UNCONSTRAINED,  # its value at the minimum without constraints; and after those the objective there
    OWN_RESPONSE,  # to its own multiplier, with none active
    VECTORS,
) = range(25)

# The trail has one entry for each change of a variable's bounds. A branch also has its other child's.
VARIABLE, OLD_LOWER, OLD_UPPER, OTHER_SIDE, POINT, PARENT_BOUND, TRAIL_FIELDS = range(7)


class Workspace(NamedTuple):
    n: int
    m: int
    is_quadratic: bool
    vectors: Table
    matrix: Table  # A, which the proofs read
    tableau: Table  # the basic values, and then the objective, in terms of the others
    trail: Table
    root: Table  # of a QP's Hessian, inverted
    sizes: Any
    settings: Any


def table_shapes(n: int, m: int, room: int, is_quadratic: bool) -> tuple[tuple[int, int], ...]:
    # Whole registers, so that the rows are aligned alike.
    row, longer = (-(-length // 8) * 8 for length in (n, n + m + 1))
    tableau = (n + m, longer) if is_quadratic else (m + 1, row)
    return (VECTORS, longer), (m, row), tableau, (TRAIL_FIELDS, room), (n * is_quadratic, row)
