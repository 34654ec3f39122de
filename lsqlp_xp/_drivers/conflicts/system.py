"""A chunk's constraints, of which a mask keeps some. Each vector lists the variables, and then the rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ... import _tuning as tuning
from ..._arrays.compressed import Compressed, mapped
from ..._arrays.ops import Array, full, namespace
from ..._backends.room import fits
from ..._data.fields import Arrays
from ..._data.integrality import Codes
from ..._data.request import Request
from ..._data.tolerances import bits_of, tolerances_for
from ..._kinds.qp import QP
from ..._prepare.sparse import as_field

# Takes `Problem`'s fields, with the options and the integrality of the request. Gives a checked answer.
Solve = Callable[[Request], Arrays]


class Common:
    """What the whole batch has in common. `lockstep` does not look inside."""

    def __init__(self, solve: Solve, request: Request) -> None:
        self.solve, self.request = solve, request
        is_kept_sparse = (
            type(request.arrays["A"]) is Compressed and request.m * request.n > tuning.MOST_DENSE_ENTRIES
        )
        # Then no step may make dense matrices for it.
        self.is_large = is_kept_sparse or not fits(QP, request)


class System(NamedTuple):
    common: Common
    A: Array  # (B or 1, m, n), dense or `Compressed`
    lower: Array  # (B, n + m)
    upper: Array
    codes: Codes = None

    @property
    def n(self) -> int:
        return self.A.shape[2]

    def solved(self, lower: Array, upper: Array, **more: Array) -> Arrays:
        """With these bounds, in their precision, and without costs."""
        xp, n = namespace(lower), self.n
        A = mapped(lambda values: xp.astype(values, lower.dtype, copy=False), as_field(self.A))
        arrays = {"c": full(lower, (n,), 0.0), "A": A, "offset": full(lower, (), 0.0), **more}
        arrays |= dict(lower=lower[:, :n], upper=upper[:, :n], row_lower=lower[:, n:], row_upper=upper[:, n:])
        return self.common.solve(
            self.common.request._replace(arrays=arrays, integrality=self.codes, maximize=False)
        )

    def with_node_limit(self, nodes: float) -> "System":
        common, options = self.common, {**self.common.request.options, "node_limit": nodes}
        return self._replace(common=Common(common.solve, common.request._replace(options=options)))

    def bounds_with(self, kept: Array) -> tuple[Array, Array]:
        xp = namespace(kept)
        return xp.where(kept, self.lower, -math.inf), xp.where(kept, self.upper, math.inf)

    def solved_with(self, kept: Array, **more: Array) -> Arrays:
        return self.solved(*self.bounds_with(kept), **more)

    def crossing(self) -> Array:
        """By how much each lower bound exceeds its upper one, or 0; but -1 if that may be only rounding."""
        xp, bits, excess = namespace(self.lower), bits_of(self.lower), self.lower - self.upper
        is_void = (self.lower == math.inf) | (self.upper == -math.inf)
        is_tiny = excess <= tolerances_for(bits, bits, None).exact * (1 + abs(self.lower))
        return xp.where(is_void, math.inf, xp.where(excess > 0, xp.where(is_tiny, -1.0, excess), 0.0))
