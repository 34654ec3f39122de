"""Whether a request's shared matrices are worth preparing, and the prepared models that a `Solver` keeps."""

from typing import Any

import numpy as np

from .._arrays.chunks import Field, chunk_of
from .._arrays.devices import computing_on
from .._arrays.inputs import widest_float
from .._arrays.ops import Array, device_of, namespace
from .._data.fields import fields_of
from .._data.request import Request
from .._data.tolerances import NO_BOUND
from .gram import Gram, gram_of

# The equalities are those of the first so many problems. A problem with others is solved again as given.
_SAMPLE = 64
# Preparing takes about this long, and this long for each of its multiplications.
_FIXED_SECONDS, _SECONDS_EACH = 2.5e-4, 1e-10
# The table of responses may hold this many numbers. Beyond, one with few variables would not pay anyway.
_MOST_RESPONSES = 1 << 22
_MOST_KEPT = 4


class Kept:
    """The models of one pair of matrices that never change, by their equalities. A pickle leaves them out."""

    def __init__(self) -> None:
        self.models: dict[Any, Gram | None] = {}

    def __reduce__(self) -> Any:
        return Kept, ()


def gram_for(request: Request, seconds_each: float) -> Gram | None:
    """None if it cannot serve, or would not pay where a problem takes about `seconds_each` without it."""
    n, m, arrays, kept = request.n, request.m, request.arrays, request.kept
    name, xp = "P" if "P" in arrays else "E", namespace(request.like)
    if name not in arrays or n == 0 or request.total == 0 or (n + m) ** 2 > _MOST_RESPONSES:
        return None
    work = 20 * n**3 + (n + m) ** 2 * (n + 20) + arrays[name].shape[-2] * n * n
    if kept is None and request.total * seconds_each < 2 * (_FIXED_SECONDS + _SECONDS_EACH * work):
        return None
    fields = fields_of(arrays)
    if not (fields["A"].is_shared and fields[name].is_shared) or widest_float(request.like) != xp.float64:
        return None

    def first(field: Field, count: int = _SAMPLE) -> Array:
        return chunk_of(field, request.batch_shape, range(min(count, request.total)))

    with computing_on(request.like):
        is_equality = xp.all(first(fields["row_lower"]) == first(fields["row_upper"]), axis=0)
        has_bounds = bool(
            xp.any(first(fields["lower"]) > -NO_BOUND) | xp.any(first(fields["upper"]) < NO_BOUND)
        )
        key = kept and (xp, str(device_of(request.like)), has_bounds, *map(int, xp.nonzero(is_equality)[0]))
        if kept is not None and (known := kept.models.get(key, False)) is not False:
            return known
        objective, A = (xp.astype(first(fields[one], 1)[0, ...], xp.float64) for one in (name, "A"))
        if name == "P":
            objective = (-0.5 if request.maximize else 0.5) * (objective + objective.mT)
        try:
            gram = gram_of(objective, name == "E", A, is_equality, has_bounds)
        except np.linalg.LinAlgError:
            gram = None
    if kept is not None:
        kept.models = dict([*kept.models.items(), (key, gram)][-_MOST_KEPT:])
    return gram
