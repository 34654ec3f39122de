"""On a CPU, a kernel searches each tree first. It leaves the driver a point to check, and a bound."""

import numpy as np

from ..._arrays.limits import has_room
from ..._backends import engines
from ..._data.fields import Arrays
from ..._data.request import Request
from ..._data.tolerances import ROUNDED
from ..._fused.run import cpu
from ..._fused.run.describe import tree


def searched(request: Request, gap: float, most_nodes: float) -> Arrays | None:
    """The kernel's outputs, in float64 on one batch axis; or None if it cannot serve."""
    if request.engine == "array" or type(request.like) is not np.ndarray:
        return None
    if request.hessian == "E":
        return _searched_as_a_qp(request, most_nodes)
    call = tree.describe(request, gap, most_nodes)
    if not has_room(call.workspace_elements, request.options["max_memory"]):
        return None
    functions = engines.cpu_function(request, call)
    return None if functions is None else cpu.run(call, functions, 1, request, np.float64)


def _searched_as_a_qp(request: Request, most_nodes: float) -> Arrays | None:
    """Cross products lose a close fit's digits. The bound gives those up, and the driver then goes on."""
    arrays = dict(request.arrays)
    E, f = arrays.pop("E"), arrays.pop("f")
    # A batch of wide matrices would outgrow its chunk.
    if type(E) is not np.ndarray or (E.ndim > 2 and E.shape[-2] < request.n):
        return None
    E, f = E.astype(np.float64), f.astype(np.float64)
    constant = np.sum(f * f, axis=-1) / 2
    arrays |= {"P": E.mT @ E, "c": -(f[..., None, :] @ E)[..., 0, :], "fun": arrays["fun"] - constant}
    # The gap is a share of the residual, which the kernel does not know.
    found = searched(request._replace(arrays=arrays), 0.0, most_nodes)
    return found and found | {"bound": found["bound"] + (1 - ROUNDED[64]) * constant}
