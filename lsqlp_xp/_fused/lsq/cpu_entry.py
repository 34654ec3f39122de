"""The least-squares kernel's loop over a chunk on one CPU thread."""

from typing import Any

from ..frame import LANES, integers_at, problems_from, reals_at, table_at
from ..lanes import ONE, any_lane
from .kernel import REPEAT, configure, solve_lanes
from .layout import SERVED


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """`arrays` describes the six tables, then `kernel.INPUTS`, then `kernel.OUTPUTS`."""
    count, n, m, flags = sizes[0], sizes[1], sizes[2], sizes[3]
    matrices = (table_at(arrays, 2), table_at(arrays, 3), table_at(arrays, 4), table_at(arrays, 5))
    s = table_at(arrays, 1)
    w = (n, m, table_at(arrays, 0), s, *matrices)
    bounds = (reals_at(arrays, 8), reals_at(arrays, 9))
    inputs = (reals_at(arrays, 6), reals_at(arrays, 7), *bounds, reals_at(arrays, 10))
    fit = (integers_at(arrays, 11), reals_at(arrays, 12), reals_at(arrays, 13))
    outputs = (*fit, integers_at(arrays, 14), reals_at(arrays, 15))
    configure(w, settings)
    for first in range(0, count, LANES):
        repeat = REPEAT if any_lane(s[SERVED] == ONE) else 0
        solve_lanes(w, inputs, outputs, problems_from(first, count), flags | repeat, stop)
        s[SERVED] = ONE
