"""On a CPU, a kernel searches each tree first. It leaves the driver a point to check, and a bound."""

import numpy as np

from ..._arrays.limits import has_room
from ..._backends import engines
from ..._data.fields import Arrays
from ..._data.integrality import INTEGER
from ..._data.request import Request
from ..._fused.run import cpu
from ..._fused.run.describe import tree


def searched(request: Request, gap: float, most_nodes: float) -> Arrays | None:
    """The kernel's outputs, in float64 on one batch axis; or None if it cannot serve."""
    is_plain = request.hessian != "E" and max(request.integrality or ()) == INTEGER
    if not is_plain or request.engine == "array" or type(request.like) is not np.ndarray:
        return None
    call = tree.describe(request, gap, most_nodes)
    if not has_room(call.workspace_elements, request.options["max_memory"]):
        return None
    functions = engines.cpu_function(request, call)
    return None if functions is None else cpu.run(call, functions, 1, request, np.float64)
