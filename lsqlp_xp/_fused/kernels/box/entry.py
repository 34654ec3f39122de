"""The whole solve, for one problem in each lane: load, scale, iterate, check and report."""

from typing import Any, NamedTuple

from ...._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, RUNNING
from ..core.frame import LANES, REPEAT, flags_from, integers_at, problems_from, reals_at, table_at
from ..core.lanes import any_lane, no, real, reciprocal_power_of_two, where
from ..core.values import INFINITY, NAN, ZERO, Batch, Index
from . import layout as at
from .certify import descent, evaluate, is_minimum
from .cholesky import form_products
from .lawson_hanson import solve_by_lawson_hanson
from .layout import Workspace
from .load import load_bounds, load_matrix, load_point, load_target
from .pivoting import solve_by_pivoting


class Inputs(NamedTuple):
    A: Batch
    b: Batch
    lower: Batch
    upper: Batch
    x0: Batch


class Outputs(NamedTuple):
    status: Batch
    fun: Batch
    x: Batch
    nit: Batch
    bound_duals: Batch


# Bits of `flags`. Without FULL_REPORT, "nit" and "bound_duals" are not written.
HAS_POINT, SAME_MATRIX, FULL_REPORT = (1 << bit for bit in range(3))


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """`arrays` describes the tables, the inputs and the outputs, in the order of their fields."""
    count, vectors, scalars, columns = sizes[0], table_at(arrays, 0), table_at(arrays, 1), table_at(arrays, 2)
    products, rotated, triangle = table_at(arrays, 3), table_at(arrays, 4), table_at(arrays, 5)
    w = Workspace(sizes[1], sizes[2], vectors, scalars, columns, products, rotated, triangle)
    A, b, lower, upper = reals_at(arrays, 6), reals_at(arrays, 7), reals_at(arrays, 8), reals_at(arrays, 9)
    inputs = Inputs(A, b, lower, upper, x0=reals_at(arrays, 10))
    outputs = Outputs(
        status=integers_at(arrays, 11),
        fun=reals_at(arrays, 12),
        x=reals_at(arrays, 13),
        nit=integers_at(arrays, 14),
        bound_duals=reals_at(arrays, 15),
    )
    for place in range(at.SETTING_COUNT):
        scalars[place] = real(settings[place])
    for first in range(0, count, LANES):
        solve_lanes(w, inputs, outputs, problems_from(first, count), flags_from(sizes, first), stop)


def solve_lanes(
    w: at.Workspace, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
) -> None:
    """A lane whose answer fails the check reports NUMERICAL, and the array engine takes it on."""
    n, m, s = w.n, w.m, w.scalars
    warm = flags & HAS_POINT != 0
    if not (flags & REPEAT and flags & SAME_MATRIX):
        load_matrix(w, inputs.A, problems)
        if m >= n:
            form_products(w, stop)
    load_bounds(w, inputs.lower, inputs.upper, problems)
    load_target(w, inputs.b, problems)
    if warm:
        load_point(w, inputs.x0, problems)
    s[at.NIT] = ZERO
    if m >= n:
        solve_by_pivoting(w, warm, stop)
    if any_lane(s[at.STATUS] == real(RUNNING)):
        _solve_the_rest(w, warm, stop)
    _report(w, outputs, problems, flags & FULL_REPORT != 0)


def _solve_the_rest(w: at.Workspace, warm: bool, stop: Any) -> None:
    s = w.scalars
    running = s[at.STATUS] == real(RUNNING)
    solve_by_lawson_hanson(w, warm, stop)
    evaluate(w)
    ended = running & (s[at.STATUS] == real(OPTIMAL))
    s[at.STATUS] = where(ended & no(is_minimum(w)), real(NUMERICAL), s[at.STATUS])
    # Where a huge x blurs A x - b, the rotated residual still has its digits. SciPy reports that one too.
    agrees = abs(s[at.NORM] - s[at.UNFITTED_NORM]) <= s[at.NOISE] * s[at.TERMS]
    s[at.NORM] = where(ended & agrees, s[at.UNFITTED_NORM], s[at.NORM])


def _report(w: at.Workspace, outputs: Outputs, problems: Index, in_full: bool) -> None:
    """In the user's units, as `_kinds/box.py` gives them."""
    n, v, s = w.n, w.vectors, w.scalars
    code, b_unit = s[at.STATUS], reciprocal_power_of_two(s[at.B_FACTOR])
    optimal, infeasible = code == real(OPTIMAL), code == real(INFEASIBLE)
    # What b's own rounding can explain is an exact fit.
    norm = where(s[at.NORM] <= real(2) * s[at.EPS] * s[at.B_NORM], ZERO, s[at.NORM])
    outputs.status[problems] = code
    outputs.fun[problems] = where(infeasible, INFINITY, norm * b_unit)
    for j in range(n):
        outputs.x[problems, j] = where(infeasible, NAN, v[at.X, j] * (v[at.COLUMN_FACTOR, j] * b_unit) + ZERO)
    if in_full:
        outputs.nit[problems] = where(infeasible, ZERO, s[at.NIT])
        for j in range(n):
            dual = where(descent(v, j) < ZERO, v[at.GRADIENT, j] * v[at.COLUMN_UNIT, j] * b_unit, ZERO)
            outputs.bound_duals[problems, j] = where(optimal, dual, NAN)
