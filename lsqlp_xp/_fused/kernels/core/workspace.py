"""What a kernel for linear constraints works on, reads and writes."""

from typing import Any, NamedTuple

from . import layout as at
from .frame import integers_at, matrix_at, reals_at, table_at
from .lanes import real, where
from .values import ZERO, Batch, Real, Table

# A call's `sizes` are the chunk's length, n, m, the flags, the form and the terms of a quadratic objective,
# and `pattern.pattern_of`, whose lists start here.
PATTERN = 7


class Workspace(NamedTuple):
    n: int
    m: int
    vectors: Table  # `layout` names its rows
    scalars: Table  # and its entries
    factor: Table
    matrix: Table  # scaled; only `matrix.py` knows how it is stored
    nonzeros: int  # -1 if the matrix is dense
    words: Any  # the call's `sizes`


class Inputs(NamedTuple):
    """Named as the fields of a request."""

    c: Batch
    A: Batch
    lower: Batch
    upper: Batch
    row_lower: Batch
    row_upper: Batch
    offset: Batch
    x0: Batch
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
    ray: Batch
    farkas: Batch
    counts: Batch


def bound_at(v: Table, k: int, side: Real) -> Real:
    return where(side > ZERO, v[at.LOWER, k], where(side < ZERO, v[at.UPPER, k], ZERO))


def configured_workspace(arrays: Any, sizes: Any, settings: Any) -> Workspace:
    """`arrays` describes the tables, the inputs and the outputs, each in the order of their fields."""
    scalars = table_at(arrays, 1)
    for place in range(at.SETTING_COUNT):
        scalars[place] = real(settings[place])
    vectors, factor, matrix = table_at(arrays, 0), table_at(arrays, 2), matrix_at(arrays, 3)
    return Workspace(sizes[1], sizes[2], vectors, scalars, factor, matrix, sizes[PATTERN - 1], sizes)


def inputs_at(arrays: Any, first: int) -> Inputs:
    return Inputs(
        c=reals_at(arrays, first),
        A=reals_at(arrays, first + 1),
        lower=reals_at(arrays, first + 2),
        upper=reals_at(arrays, first + 3),
        row_lower=reals_at(arrays, first + 4),
        row_upper=reals_at(arrays, first + 5),
        offset=reals_at(arrays, first + 6),
        x0=reals_at(arrays, first + 7),
        bound_duals0=reals_at(arrays, first + 8),
        row_duals0=reals_at(arrays, first + 9),
    )


def outputs_at(arrays: Any, first: int) -> Outputs:
    return Outputs(
        status=integers_at(arrays, first),
        fun=reals_at(arrays, first + 1),
        nit=integers_at(arrays, first + 2),
        x=reals_at(arrays, first + 3),
        bound_duals=reals_at(arrays, first + 4),
        row_duals=reals_at(arrays, first + 5),
        ray=reals_at(arrays, first + 6),
        farkas=reals_at(arrays, first + 7),
        counts=integers_at(arrays, first + 8),
    )
