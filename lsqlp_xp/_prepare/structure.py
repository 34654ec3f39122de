"""What a batch shares, and which of its rows are equalities, as its first problems show it."""

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import Field, chunk_of
from .._arrays.compressed import Compressed
from .._arrays.devices import computing_on
from .._arrays.exchange import fetched
from .._arrays.ops import Array, device_of, namespace
from .._data.fields import PENALTIES, STARTS, core_ndim
from .._data.request import Request
from .._data.tolerances import NO_BOUND
from .sparse import on_host


class Structure(NamedTuple):
    """All that a prepared model depends on, besides the matrices' values."""

    n: int
    m: int
    fields: frozenset[str]  # without the start
    library: tuple[Any, str, Any]  # with the device and the dtype
    equalities: tuple[int, ...] = ()  # of a QP, like the next
    has_bounds: bool = False  # on any variable


def structure_of(request: Request) -> Structure:
    like, arrays = request.like, request.arrays
    library = namespace(like), str(device_of(like)), like.dtype
    structure = Structure(request.n, request.m, frozenset(arrays.keys() - {*STARTS}), library)
    if request.hessian is None or not request.total:
        return structure
    low, high, row_low, row_high = (
        first(request, one) for one in ("lower", "upper", "row_lower", "row_upper")
    )
    with computing_on(low):
        xp = namespace(low)
        is_equality = xp.all(row_low == row_high, axis=0)
        for name in PENALTIES if request.has_penalties else ():
            is_equality = is_equality & xp.all(xp.isinf(first(request, name)), axis=0)
        has_bounds = bool(xp.any(low > -NO_BOUND) | xp.any(high < NO_BOUND))
    return structure._replace(
        equalities=tuple(np.flatnonzero(on_host(is_equality)).tolist()), has_bounds=has_bounds
    )


def shares_matrices(request: Request) -> bool:
    return all(is_shared(request.arrays[name]) for name in request.arrays.keys() & {"A", "P", "E"})


def first(request: Request, name: str, count: int = tuning.SAMPLE) -> Array:
    """A field's first problems, on one batch axis; on the host if the request is `sampled`.

    A `Compressed` matrix without batch axes stays as it is.
    """
    array = request.arrays[name]
    if type(array) is Compressed and array.ndim == 2:
        return array
    if request.samples:
        return sampled(request).samples[name][1][:count]
    return _first(request, name, count)


def sampled(request: Request) -> Request:
    """For CuPy's arrays. What is chosen from a few problems is then worked out on the host, for one wait."""
    known = {name: pair for name, pair in request.samples.items() if request.arrays.get(name) is pair[0]}
    if not (missing := request.arrays.keys() - known.keys()):
        return request
    counts = {name: tuning.MATRIX_SAMPLE if core_ndim(name) == 2 else tuning.SAMPLE for name in missing}
    found = fetched({name: _first(request, name, count) for name, count in counts.items()})
    return request._replace(samples=known | {name: (request.arrays[name], found[name]) for name in found})


def resampled(request: Request) -> Request:
    """After some of a `sampled` request's arrays were replaced. Any other request stays as it is."""
    return sampled(request) if request.samples else request


def _first(request: Request, name: str, count: int) -> Array:
    field = Field(request.arrays[name], core_ndim(name))
    return chunk_of(field, request.batch_shape, range(min(count, request.total)))


def is_shared(matrix: Array) -> bool:
    return Field(matrix, 2).is_shared
