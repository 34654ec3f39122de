"""The adjoint kernel's loop over a chunk."""

from typing import Any

from ..core.frame import LANES, REPEAT, flags_from, problems_from, reals_at, table_at
from ..core.lanes import real
from .kernel import solve_lanes
from .layout import SETTING_COUNT, Inputs, Outputs, Workspace


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """`arrays` describes the tables, the inputs and the outputs, in the order of their fields."""
    count, s = sizes[0], table_at(arrays, 1)
    w = Workspace(
        sizes[1],
        sizes[2],
        sizes[4],
        sizes[3],
        table_at(arrays, 0),
        s,
        table_at(arrays, 2),
        table_at(arrays, 3),
        table_at(arrays, 4),
        table_at(arrays, 5),
        table_at(arrays, 6),
        table_at(arrays, 7),
    )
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
    for place in range(SETTING_COUNT):
        s[place] = real(settings[place])
    for first in range(0, count, LANES):
        solve_lanes(w, inputs, outputs, problems_from(first, count), flags_from(sizes, first) & REPEAT != 0)
