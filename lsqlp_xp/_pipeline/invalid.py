"""Bad values: an error by default, and with check_finite=False a status for each problem that has one."""

import math

from .._arrays.chunks import Field
from .._arrays.inputs import is_plainly_finite
from .._arrays.ops import Array, namespace, select
from .._data.fields import MAY_BE_INFINITE, STARTS, Arrays, bad_entries, require_values
from .._data.request import Request
from .._data.status import INVALID, first_with


def require_or_test(request: Request) -> bool:
    """Whether all the values are good."""
    try:
        require_values(request.arrays)
    except ValueError:
        if request.check_finite:
            raise
        return False
    return True


def has_finite_coefficients(given: Arrays) -> bool:
    """For NumPy arrays. An optimum vouches for its bounds, but not for an offset, or for ldp's f."""
    for name, array in given.items():
        if name not in MAY_BE_INFINITE and not is_plainly_finite(array):
            return False
    return True


def require_convex(request: Request, status: Array) -> None:
    """A solver finds this out as it factors P."""
    if request.check_finite and "P" in request.arrays and (found := first_with(status == INVALID)):
        side = "negative" if request.maximize else "positive"
        where = found[1] if request.arrays["P"].ndim > 2 else ""
        raise ValueError(f"P must be {side} semidefinite, but is not: the problem is not convex{where}")


def size_of_one(field: Field) -> int:
    return math.prod(field.array.shape[field.array.ndim - field.core_ndim :])


def screened(chunk: Arrays) -> tuple[Arrays, Array]:
    """The chunk with zeros for its bad values, and which problems had one."""
    xp, cleared, bad = namespace(next(iter(chunk.values()))), {}, False
    for name in chunk.keys() - {*STARTS}:
        entries = bad_entries(name, chunk[name])
        cleared[name] = xp.where(entries, 0.0, chunk[name])
        bad = xp.any(entries, axis=tuple(range(1, entries.ndim))) | bad
    return chunk | cleared, bad


def marked(answer: Arrays, bad: Array) -> Arrays:
    xp = namespace(bad)
    blanks = {name: math.nan if array.dtype == answer["x"].dtype else 0 for name, array in answer.items()}
    blanks["status"] = INVALID
    bad = xp.broadcast_to(bad, answer["status"].shape)
    return {name: select(bad, blanks[name], array) for name, array in answer.items()}
