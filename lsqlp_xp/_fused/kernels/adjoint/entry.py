"""The whole solve, for one problem in each lane."""

from typing import Any

from ...._data.status import OPTIMAL
from ..core.dense import accumulate, copy, fill, multiply
from ..core.frame import LANES, REPEAT, flags_from, problems_from, reals_at, table_at
from ..core.lanes import any_lane, index, larger, real, where
from ..core.values import ZERO, Batch, Index, Mask, Real, Table
from . import layout as at
from .hessian import solve_free, subtract_product
from .layout import Inputs, Outputs, Workspace
from .load import find_active, load_matrices
from .steps import eliminate_rows, reduce_load, substitute


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """`arrays` describes the tables, the inputs and the outputs, in the order of their fields."""
    count, n, m, flags, p = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
    v, s, A, hessian = table_at(arrays, 0), table_at(arrays, 1), table_at(arrays, 2), table_at(arrays, 3)
    rest, rows = table_at(arrays, 4), table_at(arrays, 5)
    multiples, passed = table_at(arrays, 6), table_at(arrays, 7)
    w = Workspace(n, m, p, flags, v, s, A, hessian, rest, rows, multiples, passed)
    inputs = Inputs(
        reals_at(arrays, 8),
        reals_at(arrays, 9),
        reals_at(arrays, 10),
        reals_at(arrays, 11),
        reals_at(arrays, 12),
        reals_at(arrays, 13),
        reals_at(arrays, 14),
        reals_at(arrays, 15),
        reals_at(arrays, 16),
        reals_at(arrays, 17),
        reals_at(arrays, 18),
        reals_at(arrays, 19),
        reals_at(arrays, 20),
        reals_at(arrays, 21),
        reals_at(arrays, 22),
        reals_at(arrays, 23),
        reals_at(arrays, 24),
        reals_at(arrays, 25),
        reals_at(arrays, 26),
    )
    outputs = Outputs(
        reals_at(arrays, 27),
        reals_at(arrays, 28),
        reals_at(arrays, 29),
        reals_at(arrays, 30),
        reals_at(arrays, 31),
        reals_at(arrays, 32),
    )
    for place in range(at.SETTING_COUNT):
        s[place] = real(settings[place])
    for first in range(0, count, LANES):
        _solve_lanes(w, inputs, outputs, problems_from(first, count), flags_from(sizes, first) & REPEAT != 0)


def _solve_lanes(w: Workspace, inputs: Inputs, outputs: Outputs, problems: Index, repeat: bool) -> None:
    n, m, v = w.n, w.m, w.vectors
    solved = inputs.status[problems] == real(OPTIMAL)
    load_matrices(w, inputs, problems, repeat)
    for j in range(n):
        v[at.X, j] = inputs.x[problems, j]
    doubtful = find_active(w, inputs, problems, solved, w.scalars[at.ROUNDED_TIGHT])
    if w.flags & at.ROUNDED_X and any_lane(doubtful):
        _find_active_at_unrounded_x(w, inputs, problems, solved, doubtful)
    for j in range(n):
        v[at.LOAD, j], v[at.U, j] = inputs.on_x[problems, j], ZERO
    terms = w.p if w.flags & at.HAS_E else 0
    for i in range(terms):
        v[at.TARGET, i] = inputs.on_f[problems, i]
    steps, _ = _find_u(
        w, inputs.on_row_lower, inputs.on_row_upper, inputs.on_lower, inputs.on_upper, problems
    )
    subtract_product(w)
    for i in range(terms):
        outputs.of_f[problems, i] = where(solved, v[at.COLUMN, i], ZERO)
    copy(v, at.LEFT, at.LOAD, n)
    _find_multipliers(w, steps)
    fill(v, at.PRODUCT, 0, n, ZERO)
    accumulate(w.A, 0, m, n, v, at.V, 0, at.PRODUCT)
    for j in range(n):
        outputs.of_x[problems, j] = where(solved, v[at.U, j], ZERO)
        v[at.LOAD, j] = v[at.LOAD, j] - v[at.PRODUCT, j]
    _report(v, at.ROW_SIDE, at.V, m, outputs.of_row_lower, outputs.of_row_upper, problems, solved)
    _report(v, at.SIDE, at.LOAD, n, outputs.of_lower, outputs.of_upper, problems, solved)


def _find_active_at_unrounded_x(
    w: Workspace, inputs: Inputs, problems: Index, solved: Mask, doubtful: Mask
) -> None:
    n, v, blur = w.n, w.vectors, w.scalars[at.ROUNDED_TIGHT]
    find_active(w, inputs, problems, solved, -blur)
    copy(v, at.X, at.U, n)
    if w.flags & at.HAS_P:
        for j in range(n):
            v[at.LOAD, j] = -inputs.c[problems, j]
    else:
        fill(v, at.LOAD, 0, n, ZERO)
        for i in range(w.p):
            v[at.TARGET, i] = inputs.f[problems, i]
    _, unique = _find_u(w, inputs.row_lower, inputs.row_upper, inputs.lower, inputs.upper, problems)
    size = ZERO
    for j in range(n):
        size = larger(size, abs(v[at.X, j]))
    found = doubtful & unique
    for j in range(n):
        found = found & (abs(v[at.U, j] - v[at.X, j]) <= blur * size)
    for j in range(n):
        v[at.X, j] = where(found, v[at.U, j], v[at.X, j])
    find_active(w, inputs, problems, solved, where(found, w.scalars[at.TIGHT], blur))


def _find_u(
    w: Workspace, row_lower: Batch, row_upper: Batch, lower: Batch, upper: Batch, problems: Index
) -> tuple[int, Mask]:
    """From U, for LOAD, TARGET and these. Returns the rows' steps; and, with curvature, if U is unique."""
    n, m, v = w.n, w.m, w.vectors
    steps, unique = eliminate_rows(w), ZERO != ZERO
    for j in range(n):
        side = v[at.SIDE, j]
        v[at.U, j] = where(side == ZERO, v[at.U, j], _on_side(side, lower, upper, problems, j))
    for i in range(m):
        v[at.V, i] = _on_side(v[at.ROW_SIDE, i], row_lower, row_upper, problems, i)
    _meet_rows(w, steps)
    if w.p:
        subtract_product(w)
        reduce_load(w, 0, steps)
        unique = solve_free(w, steps)
        fill(v, at.SHARE, 0, steps, ZERO)
        _move(w, steps)
    return steps, unique


def _on_side(side: Real, lower: Batch, upper: Batch, problems: Index, i: int) -> Real:
    at_lower = where(side > ZERO, lower[problems, i], ZERO) if any_lane(side > ZERO) else ZERO
    return where(side < ZERO, upper[problems, i], at_lower) if any_lane(side < ZERO) else at_lower


def _meet_rows(w: Workspace, steps: int) -> None:
    """Move the steps' variables, so that U gives the active rows their values in V."""
    n, m, v, multiples = w.n, w.m, w.vectors, w.multiples
    loaded = ZERO != ZERO
    for j in range(n):
        loaded, v[at.MOVE, j] = loaded | (v[at.U, j] != ZERO), ZERO
    for i in range(m):
        loaded = loaded | (v[at.V, i] != ZERO)
    # A loss that uses no duals loads no constraint.
    if any_lane(loaded):
        multiply(w.A, 0, m, n, v, at.U, at.VALUE, 0)
        for step in range(steps):
            i = index(v[at.CONSTRAINT, step])
            missing = v[at.V, i] - v[at.VALUE, i]
            for earlier in range(step):
                missing -= multiples[step, earlier] * v[at.SHARE, earlier]
            v[at.SHARE, step] = missing * v[at.PER_PIVOT, step]
        _move(w, steps)


def _move(w: Workspace, steps: int) -> None:
    v = w.vectors
    substitute(w, 0, steps)
    for j in range(w.n):
        v[at.U, j] = v[at.U, j] + v[at.MOVE, j]


def _find_multipliers(w: Workspace, steps: int) -> None:
    v, multiples = w.vectors, w.multiples
    reduce_load(w, 0, steps)
    fill(v, at.V, 0, w.m, ZERO)
    for step in range(steps - 1, -1, -1):
        multiplier, i = v[at.SHARE, step] * v[at.PER_PIVOT, step], index(v[at.CONSTRAINT, step])
        v[at.V, i] = v[at.V, i] + multiplier
        for earlier in range(step):
            v[at.SHARE, earlier] = v[at.SHARE, earlier] - multiplier * multiples[step, earlier]


def _report(
    v: Table, sides: int, values: int, count: int, lower: Batch, upper: Batch, problems: Index, solved: Mask
) -> None:
    for i in range(count):
        lower[problems, i] = where(solved & (v[sides, i] > ZERO), v[values, i], ZERO)
        upper[problems, i] = where(solved & (v[sides, i] < ZERO), v[values, i], ZERO)
