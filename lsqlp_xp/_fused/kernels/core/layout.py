"""Names for the places in a problem's workspace.

Vectors by constraint have the n bounds first and then the m rows, so the first n entries of VALUE are x, and
those of RATE are the search direction.
"""

from typing import TypeAlias

from ...._data.tolerances import Tolerances

# What the plain passes can skip: the slots before the first, and the rows outside the other two.
Live: TypeAlias = tuple[int, int, int]

(
    # For `factor.py`.
    USED,  # by slot: 1 if its row belongs to a vector, 0 if it is a free, orthonormal row
    PRICE,  # by slot: its row times GRADIENT
    LENGTH2,  # by slot: its row's squared length, where a kernel has needed it
    GRADIENT,  # the vector being fitted
    NORMAL,  # the vector to add
    LEAVING,  # the row of the slot to drop, at unit length
    COORDINATE,  # by slot: its row times NORMAL
    WEIGHT,  # by slot: scratch
    NEW_ROW,
    REFLECTOR,
    # By constraint.
    LOWER,
    UPPER,
    UNIT,  # a scaled value times this is in the user's units
    PER_UNIT,  # its reciprocal
    VALUE,
    RATE,
    ROOM,  # the distance to the bound ahead, or infinity if this constraint cannot block
    SIDE,  # 1 or -1 for a member of the working set at its lower or upper bound, else 0
    WANTED,  # the sides that the next factorisation tries for
    VIOLATED,  # 1 below the lower bound, -1 above the upper
    DUAL,
    RAY,
    SLACK_ERROR,  # in refined passes, the rounding in VALUE
    RATE_ERROR,  # and in RATE
    TERMS,  # sums of magnitudes
    SUM,
    # By variable.
    COST,
    EVEN_SHARE,  # while scaling: 1 over the share that a column would have if all entries were equal
    UNREFINED,  # x before a refinement that only some lanes want
    # By slot.
    MEMBER,  # its constraint
    SIGN,  # that its multiplier should have; 0 for equalities and free slots
    Y,  # section 5's multiplier times SIGN; negative marks a slot that must go first
    VECTORS,
) = range(33)

# The first scalars are the same for the whole call.
SETTINGS = (*Tolerances._fields, "maxiter", "sense", "factor_limit", "patience", "first_ratio", "later_ratio")
_place = SETTINGS.index
EXACT, LOOSE, ABSOLUTE, MARGIN = map(_place, ("exact", "loose", "absolute", "margin"))
GAP, ROUNDING, UNDERFLOW = map(_place, ("gap", "rounding", "underflow"))
FINE, FINE_GAP, MOST_DUAL, MOST_TRACE = map(_place, ("fine", "fine_gap", "most_dual", "most_trace"))
EPS, NOISE, FLOOR, TIE, SLOPE = map(_place, ("eps", "noise", "floor", "tie", "slope"))
PIVOT, DEPENDENT, DRIFT, PREFERENCE = map(_place, ("pivot", "dependent", "drift", "preference"))
MAXITER, SENSE, FACTOR_LIMIT = map(_place, ("maxiter", "sense", "factor_limit"))
PATIENCE, FIRST_RATIO, LATER_RATIO = map(_place, ("patience", "first_ratio", "later_ratio"))
SETTING_COUNT = len(SETTINGS)

COUNTS = ("phase1", "bounded_solves", "minor", "rebuilds", "residue")
(
    PHASE1_COUNT,  # this and the next four are COUNTS
    BOUNDED_COUNT,
    MINOR_COUNT,
    REBUILD_COUNT,
    SUSPECT,  # 1 if rounding residue may have decided the answer; see `suspects.py`
    NIT,
    STATUS,
    COST_UNIT,  # the user's objective is the offset plus this times the scaled one
    CROSSED,  # by how much two bounds cross, in the user's units; 0 if none do
    REACH,  # sets the size of rounding errors in VALUE: the largest |x| so far, or the last refined step
    STALLS,  # steps of length zero since the last real one
    RELAPSES,  # times that refinement has shown a feasible point to be infeasible
    BOUNDED,  # 1 within a solve of (2.4)
    PHASE1,  # 1 while a constraint is violated
    GRADIENT_SIZE,
    LEAST_PIVOT2,  # the smallest squared pivot of the present factorisation
    OBJECTIVE_TERMS,  # the sum of their magnitudes at the last check
    ROW_TERMS,  # and of the rows' terms, times their multipliers
    SHARP,  # 1 if smaller multipliers could not have made that check much better
    COLD_STEPS,  # what the last cold start took; see `reuse.py`
    COLD_TURNS,  # how many more packs start cold
    REFINED_ROUNDS,  # on the primal side, the number of the present refined round; 0 in a plain one
    LAST_TERMS,  # OBJECTIVE_TERMS in the round before
    RELAXATION,  # the share of their allowance by which the rows are relaxed in this round
    SCALARS,
) = range(SETTING_COUNT, SETTING_COUNT + 25)
COUNT_COUNT = len(COUNTS)

# A status of the kernel's own: the lane's result has been written.
REPORTED = -3


def table_shapes(n: int, m: int, remembering: bool = False) -> tuple[tuple[int, int], ...]:
    """The shapes of v, s, J and A. Vectors have a spare last entry for the stores of idle lanes."""
    copies = 2 if remembering else 1
    # An odd pitch spreads a column over the cache's sets.
    return (copies * VECTORS, (n + m + 1) | 1), (1, copies * SCALARS), (copies * n, n | 1), (m, n | 1)
