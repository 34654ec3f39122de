"""What the check reads and works on. It takes nothing from a solver's layout."""

from typing import Any, NamedTuple

from ..core.values import Batch, Table

# The forms of the objective: c'x, x'Px/2 + c'x, |E x - f|, the same for `nnls`, which reports no
# multipliers, and |x|.
LINEAR, QUADRATIC, SQUARES, BARE_SQUARES, DISTANCE = range(5)

# `sizes` holds the chunk's length, n, m, a word for flags, the form, the rows of E, and the positions of A's
# and of P's pattern, or 0 for a dense matrix. A pattern lists where each row's columns start.
FORM, TERMS, ROW_PATTERN, P_PATTERN = range(4, 8)
IS_SYMMETRIC = 1

_OF_TOLERANCES = ("exact", "loose", "absolute", "margin", "underflow", "noise", "fine")
_OF_STRICTNESS = ("product", "gap", "gradient_share", "excused_share", "residue", "most")
SETTINGS = (*_OF_TOLERANCES, "sense", "ridge", *_OF_STRICTNESS)
EXACT, LOOSE, ABSOLUTE, MARGIN, UNDERFLOW, NOISE, FINE, SENSE, RIDGE = range(9)
PRODUCT, GAP, GRADIENT_SHARE, EXCUSED_SHARE, RESIDUE, MOST = range(9, len(SETTINGS))

(
    # By variable.
    POINT,  # x, or the ray
    COST,
    ROW,  # the entries of the row that was kept last
    SUM,  # of the rows times their weights
    SUM_TERMS,  # and of those products' magnitudes
    CURVED,  # the gradient less c
    CURVED_ERROR,  # by how much that may be off
    ROOT,  # of the Hessian's diagonal entry; for squares, the largest entry of E's column
    SIZE,  # this and the next: see `vanishing.py`
    DUAL_FLOOR,
    # By row of E.
    TARGET,
    VECTORS,
) = range(12)


class Workspace(NamedTuple):
    n: int
    m: int
    form: int
    vectors: Table
    sizes: Any
    settings: Any


class Data(NamedTuple):
    """Named as the fields of a request."""

    c: Batch
    offset: Batch
    A: Batch  # if sparse, one row with all its nonzeros
    row_lower: Batch
    row_upper: Batch
    lower: Batch
    upper: Batch
    E: Batch  # or P, which may be sparse too
    f: Batch
    norms: Batch  # see `Strictness`


class Claims(NamedTuple):
    """Named as the fields of an answer."""

    fun: Batch
    x: Batch
    bound_duals: Batch
    row_duals: Batch
    ray: Batch
    farkas: Batch
    status: Batch
    convexified: Batch
