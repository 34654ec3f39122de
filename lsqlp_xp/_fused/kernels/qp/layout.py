"""The places that this kernel adds to those of `core/layout.py`, whose loading and checks it shares."""

from typing import NamedTuple

from ...._data import tolerances
from ...._data.tolerances import DRIFT_IN_ROUNDOFFS
from ..core import layout as at
from ..core.values import Batch, Table

# A kernel's arithmetic is always float64's.
FLAT, ROUNDED, RIDGE_SHARE, MOST_CONDITION = (
    by_bits[64]
    for by_bits in (tolerances.FLAT, tolerances.ROUNDED, tolerances.RIDGE, tolerances.MOST_CONDITION)
)
DRIFT = DRIFT_IN_ROUNDOFFS * 2.0**-53

# The forms of the objective: x'Px/2 + c'x, |E x - f|^2/2 and |x|^2/2.
QUADRATIC, SQUARES, DISTANCE = range(3)


class Objective(NamedTuple):
    """Its tables are in the user's units, so that a batch can share them whatever its rows."""

    form: int
    terms: int  # the rows of E
    matrix: Table  # P, or the columns of E or of P's root
    inverse_root: Table  # the factor of no constraints
    scratch: Table  # for the orthogonalisation of E
    source: Batch  # P or E
    targets: Batch  # f


(
    # By variable, in the user's units.
    OWN_DIAGONAL,  # of the Hessian
    OWN_ROOT,  # of that
    OWN_SHIFT,  # what was added to that diagonal to make P convex
    OWN_RIDGE,  # what regularisation adds to that diagonal; negative where the variable has no curvature
    # By variable, scaled.
    STRETCH,  # the scaled Hessian is the user's with its rows and columns times this
    ROOT,
    RIDGE,
    LINEAR,  # c
    COST_TERMS,  # the size of the gradient's terms
    CURVED,  # the Hessian times some vector
    BEFORE,  # x before its last correction
    CONJUGATE,  # the descent's last direction
    OPERAND,
    # By place in a queue.
    QUEUE,  # the constraints that a fresh factor is to take in
    # By row of E.
    TARGET,
    RESIDUAL,
    VECTORS,
) = range(at.VECTORS, at.VECTORS + 17)

(
    CONVEXITY,  # this and the next are settings, which follow those of `core/layout.py`
    DIAGONAL_FLOOR,
    COUPLED,  # 1 if the Hessian is not diagonal
    RANK,  # the rows of P's root, where that serves for P; otherwise 0
    REGULARISED,
    CONVEX,
    CONVEXIFIED,
    TARGET_NORM,
    ENTERING,  # the constraint on its way into the working set, or -1
    ENTERING_SIDE,
    ENTERING_PRICE,
    HAS_RAY,  # 1 once a ray is known, and only a feasible point is sought
    TWICE_VALUE,  # of the quadratic with P's shift, at the last check
    SCALARS,
) = range(at.SCALARS, at.SCALARS + 14)


# All but the last take the places of the LP's.
COUNTS = ("drops", "rounds", "proof", "polish", *at.COUNTS[4:], "convexified")
DROP_COUNT, ROUND_COUNT, PROOF_COUNT, POLISH_COUNT = range(at.PHASE1_COUNT, at.PHASE1_COUNT + 4)


def table_shapes(
    n: int, m: int, form: int, terms: int, matrix: tuple[int, int]
) -> tuple[tuple[int, int], ...]:
    """The workspace's, and then the objective's."""
    vectors, square = (VECTORS, (n + max(m, terms) + 1) | 1), (n, n | 1)
    own = ((n, terms | 1), square, (n, (terms + n) | 1)) if form == SQUARES else (square, square, (1, 1))
    return vectors, (1, SCALARS), square, matrix, *own
