"""The LP kernel's loop over a chunk."""

from typing import Any

from ..core.frame import LANES, flags_from, problems_from
from ..core.workspace import configured_workspace, inputs_at, outputs_at
from .kernel import solve_lanes


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    w = configured_workspace(arrays, sizes, settings)
    inputs, outputs = inputs_at(arrays, 4), outputs_at(arrays, 14)
    for first in range(0, sizes[0], LANES):
        solve_lanes(w, inputs, outputs, problems_from(first, sizes[0]), flags_from(sizes, first), stop)
