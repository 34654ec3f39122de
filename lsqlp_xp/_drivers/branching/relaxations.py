"""Solve a chunk's problems on their nodes' boxes, as ordinary batches with the usual checks."""

import math
from collections.abc import Callable

from ..._arrays.compressed import Compressed
from ..._arrays.ops import Array, dot, namespace, select
from ..._backends.outcome import named
from ..._data.fields import STARTS, Arrays
from ..._data.request import Request
from ..._data.status import INFEASIBLE, OPTIMAL
from ..._kinds.chunk import widened
from ..._numerics import lockstep

# A continuous request's answer and engine.
Solve = Callable[[Request], tuple[Arrays, str]]


class Relaxations:
    def __init__(self, solve: Solve, request: Request, chunk: Arrays) -> None:
        """The `chunk` has one batch axis, and lacks the request's unbatched sparse matrices."""
        self._solve, self._request, self.engine = solve, request, request.engine
        self._fields = {name: one for name, one in chunk.items() if name not in (*STARTS, "lower", "upper")}
        if "offset" in chunk:
            # It would only blur the differences between nodes.
            self._fields["offset"] = namespace(chunk["offset"]).zeros_like(chunk["offset"][:1])
        self._sparse = {
            name: one for name, one in request.arrays.items() if type(one) is Compressed and one.ndim == 2
        }
        self.sense = -1.0 if request.maximize else 1.0

    def solved(
        self, owner: Array, low: Array, high: Array, has_no_cost: Array, is_urgent: bool = False
    ) -> Arrays:
        """A problem that `has_no_cost` is only searched for a point. What `is_urgent` has no deadline."""
        xp, part = namespace(owner), self.request_for(owner, low, high)
        if "c" in part.arrays and bool(xp.any(has_no_cost)):
            part.arrays["c"] = select(
                xp.take(has_no_cost, owner), 0.0, xp.broadcast_to(part.arrays["c"], low.shape)
            )
        answer, engine = self._solve(part._replace(deadline=None) if is_urgent else part)
        self.engine = named(engine, self.engine)
        return answer

    def request_for(self, owner: Array, low: Array, high: Array) -> Request:
        arrays = {"lower": low, "upper": high}
        for name, field in self._fields.items():
            arrays[name] = field[0, ...] if field.shape[0] == 1 else lockstep.take(field, owner)
        return self._request._replace(arrays=arrays | self._sparse, batch_shape=owner.shape)

    def values(self, answer: Arrays) -> Array:
        """What is minimised, and what the multipliers belong to: for squares, half the squared norm.

        It is infinity if the box has no point, and minus infinity if nothing is known.
        """
        xp, status, fun = namespace(answer["x"]), answer["status"], widened(answer["fun"])
        value = fun * fun / 2 if "E" in self._fields else self.sense * fun
        return xp.where(
            status == OPTIMAL, value, xp.where(status == INFEASIBLE, math.inf, xp.full_like(fun, -math.inf))
        )

    def objective(self, values: Array) -> Array:
        """The reverse, without the offset."""
        xp = namespace(values)
        return xp.sqrt(2 * xp.where(values > 0, values, 0.0)) if "E" in self._fields else self.sense * values

    def terms(self, owner: Array, x: Array) -> Array:
        """About the size of those in `values`, which their rounding follows."""
        xp = namespace(x)
        vector = widened(self._fields["f" if "E" in self._fields else "c"])
        vector = vector if vector.shape[0] == 1 else xp.take(vector, owner, axis=0)
        if "E" in self._fields:
            return xp.broadcast_to(xp.finfo(x.dtype).eps * dot(vector, vector), owner.shape)
        return dot(abs(vector), abs(widened(x)))
