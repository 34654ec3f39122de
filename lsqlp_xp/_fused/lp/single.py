"""One small problem at a time, for loops of unbatched calls.

Describing the arrays to the kernel takes several times as long as such a solve. So each thread keeps a desk
for each recent size: arrays that are described once, and that a caller copies its problem into.
"""

import threading

import numpy as np

from ..._problem import CORE_NDIM, trusted_problem
from ..._request import make_request
from ..._result import Result, build_result
from ..._status import NUMERICAL
from .. import cpu
from ..native import compiler_installed
from . import host

# Beyond this a solve dwarfs the time that a desk saves, and should be open to Ctrl-C.
_MOST_SECONDS = 2e-4
_MOST_DESKS = 16
_local = threading.local()


class Desk:
    """Fill `fields`, named as `Problem`'s, then call `solve`."""

    def __init__(self, n: int, m: int, maximize: bool) -> None:
        shapes = {"A": (m, n), "row_lower": (m,), "row_upper": (m,), "offset": ()}
        self.fields = {name: np.zeros(shapes.get(name, (n,))) for name in CORE_NDIM}
        request = make_request(
            trusted_problem(self.fields, maximize), "auto", None, None, None, None, 1, False
        )
        kernel = host.kernel_for_size(n, m)
        job, arrays = host.job_for(request, kernel.wait(), kernel.lanes)
        self._launch = cpu.prepared(job)
        self._arrays = {name: array[0, ...] for name, array in arrays.items()}
        self._vectors = [name for name, array in self._arrays.items() if array.ndim]

    def solve(self) -> Result | None:
        """With the default options; None if the problem needs the array engine's remedies."""
        self._launch()
        result = build_result(self._arrays, "auto", "fused")
        own = vars(result)
        for name in self._vectors:
            own[name] = own[name].copy()
        return None if result.status == NUMERICAL else result


def desk_for(n: int, m: int, maximize: bool = False) -> Desk | None:
    """This thread's desk, or None if the problem is not small or its kernel is not ready."""
    desks: dict[tuple[int, int, bool], Desk] = vars(_local).setdefault("desks", {})
    if (desk := desks.get((n, m, maximize))) is not None:
        return desk
    if n == 0 or host.seconds_each(n, m) > _MOST_SECONDS or not compiler_installed():
        return None
    if host.kernel_for_size(n, m).if_ready() is None:
        return None
    if len(desks) >= _MOST_DESKS:
        del desks[next(iter(desks))]
    desk = desks[n, m, maximize] = Desk(n, m, maximize)
    return desk
