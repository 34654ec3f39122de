"""The QP kernel's loop over a chunk."""

from typing import Any

from ..core.frame import LANES, flags_from, matrix_at, problems_from, reals_at, table_at
from ..core.lanes import real
from ..core.layout import SETTING_COUNT
from ..core.workspace import configured_workspace, inputs_at, outputs_at
from .kernel import solve_lanes
from .layout import CONVEXITY, COUPLED, Objective


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    w = configured_workspace(arrays, sizes, settings)
    scalars = table_at(arrays, 1)
    for place in range(COUPLED - CONVEXITY):
        scalars[CONVEXITY + place] = real(settings[SETTING_COUNT + place])
    inputs, outputs = inputs_at(arrays, 7), outputs_at(arrays, 19)
    objective = Objective(
        form=sizes[4],
        terms=sizes[5],
        matrix=matrix_at(arrays, 4),
        inverse_root=matrix_at(arrays, 5),
        scratch=table_at(arrays, 6),
        source=reals_at(arrays, 17),
        targets=reals_at(arrays, 18),
    )
    for first in range(0, sizes[0], LANES):
        problems = problems_from(first, sizes[0])
        solve_lanes(w, objective, inputs, outputs, problems, flags_from(sizes, first), stop)
