"""Bad values: an error by default, and with check_finite=False a status for each problem that has one."""

import math

from .._arrays.chunks import Field, chunk_of
from .._arrays.compressed import dense
from .._arrays.ops import Array
from .._data.fields import require_values
from .._data.request import Request
from .._data.status import INVALID, first_with
from .._data.tolerances import bits_of
from .._kinds.chunk import widened
from .._numerics.convexity import convexity_limit, convexity_of


def require_or_test(request: Request) -> bool:
    """Whether all the values are good."""
    try:
        require_values(request.arrays)
    except ValueError:
        if request.check_finite:
            raise
        return False
    return True


def require_convex(request: Request, status: Array) -> None:
    """A solver finds this out as it factors P."""
    if not (request.check_finite and "P" in request.arrays and (found := first_with(status == INVALID))):
        return
    # A `Problem`'s P may have been spoilt since its check.
    require_values({"P": request.arrays["P"]})
    P, (position, where) = request.arrays["P"], found
    own = chunk_of(Field(P, 2), request.batch_shape, range(position, position + 1))
    own = dense(own, request.options["max_memory"])
    half = (-0.5 if request.maximize else 0.5) * widened(own)
    limit = convexity_limit(request.options["convexity"], bits_of(own))
    shortfall = float(convexity_of(half + half.mT, limit).shortfall[0])
    message = (
        f"P must be {'negative' if request.maximize else 'positive'} semidefinite, but is not: "
        f"the problem is not convex{where if P.ndim > 2 else ''}"
    )
    if math.isfinite(shortfall):
        message += f". Its curvature falls short by {shortfall:.1e} of its diagonal"
    if (enough := float(f"{2 * shortfall:.0e}")) < 1:
        message += f"; if that is only rounding, pass options={{'convexity': {enough:g}}}"
    raise ValueError(message)
