"""One small `nnls` problem at a time, for loops of unbatched calls. `lp/single.py` explains the desks."""

import threading

import numpy as np

from ..._chunks import Field
from ..._fit_call import BoxRequest
from ..._status import OPTIMAL
from .. import cpu
from ..native import compiler_installed
from . import host

# Beyond this a solve dwarfs the time that a desk saves, and should be open to Ctrl-C.
_MOST_SECONDS = 2e-4
_MOST_DESKS = 16
_local = threading.local()


class Desk:
    def __init__(self, n: int, m: int, maxiter: int) -> None:
        self._A, self._b = np.zeros((m, n)), np.zeros(m)
        fields = {"A": Field(self._A, 2), "b": Field(self._b, 1)}
        request = BoxRequest("nnls", fields, (), "auto", maxiter)
        job, arrays = host.job_for(request, host.kernel_for_size(n, m, 1).wait(), 1)
        self._launch = cpu.prepared(job)
        self._status, self._fun, self._x = arrays["status"], arrays["fun"], arrays["x"][0]

    def solve(self, A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float] | None:
        """None unless the answer passed its check, which data that are not finite never do."""
        self._A[...], self._b[...] = A, b
        self._launch()
        return (self._x.copy(), self._fun.item()) if self._status.item() == OPTIMAL else None


def desk_for(n: int, m: int, maxiter: int) -> Desk | None:
    """This thread's desk, or None if the problem is not small or its kernel is not ready."""
    desks: dict[tuple[int, int, int], Desk] = vars(_local).setdefault("desks", {})
    if (desk := desks.get((n, m, maxiter))) is not None:
        return desk
    if n * m == 0 or host.seconds_each(n, m) > _MOST_SECONDS or not compiler_installed():
        return None
    if host.kernel_for_size(n, m, 1).if_ready() is None:
        return None
    if len(desks) >= _MOST_DESKS:
        del desks[next(iter(desks))]
    desk = desks[n, m, maxiter] = Desk(n, m, maxiter)
    return desk
