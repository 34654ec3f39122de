"""The box kernel's loop over a chunk."""

from typing import Any

from ..core.frame import LANES, flags_from, integers_at, problems_from, reals_at, table_at
from .kernel import Inputs, Outputs, configure, solve_lanes
from .layout import Workspace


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
    configure(w, settings)
    for first in range(0, count, LANES):
        solve_lanes(w, inputs, outputs, problems_from(first, count), flags_from(sizes, first), stop)
