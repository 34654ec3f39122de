"""Whether a request's shared matrices are worth preparing, and the prepared models that a `Solver` keeps."""

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import Field, chunk_of
from .._arrays.compressed import Compressed, dense
from .._arrays.devices import computing_on, without_repeats
from .._arrays.exchange import fetched
from .._arrays.inputs import widest_float
from .._arrays.ops import Array, device_of, namespace
from .._data.fields import PENALTIES, Arrays, core_ndim
from .._data.request import Request
from .._data.tolerances import NO_BOUND, PROXIMAL_RIDGE
from .gram import Gram, Places, curvatures_of, gram_of, places_of
from .skyline import Skyline, skyline_of
from .sparse import on_host, pattern_of, somewhere, sparse_of

_MOST_KEPT = 4


class Kept:
    """What is known of one pair of matrices that never change. A pickle leaves it out."""

    def __init__(self) -> None:
        self.models: dict[Any, Gram | Skyline | None] = {}
        self.presolves: dict[Any, Any] = {}
        self._reduced: tuple[list[np.ndarray], Kept] | None = None

    def of_reduced(self, arrays: Arrays) -> "Kept | None":
        """For a reduced QP with small shared matrices. They depend on the values, so they are compared."""
        matrices = [arrays[name] for name in ("A", "P", "E") if name in arrays]
        if len(matrices) < 2 or not all(type(one) is np.ndarray and one.ndim == 2 for one in matrices):
            return None
        known = self._reduced
        if known is None or not all(map(np.array_equal, known[0], matrices)):
            known = self._reduced = [one.copy() for one in matrices], Kept()
        return known[1]

    def __reduce__(self) -> Any:
        return Kept, ()


def model_for(request: Request) -> Gram | Skyline | None:
    """None if none can serve, or would pay."""
    n, m, arrays, kept = request.n, request.m, request.arrays, request.kept
    if arrays.keys().isdisjoint(("P", "E")) or n == 0 or request.total == 0:
        return None
    must = kept is not None or PENALTIES[0] in arrays
    seconds = request.total * tuning.qp_seconds(n, m, arrays["E"].shape[-2] if "E" in arrays else 0)
    if not must and seconds < 2 * tuning.PREPARING_SECONDS:
        return None
    low = first(request, "lower")
    if widest_float(low) != (xp := namespace(low)).float64:
        return None
    with computing_on(low):
        high, row_low, row_high = (first(request, name) for name in ("upper", "row_lower", "row_upper"))
        is_equality = xp.all(row_low == row_high, axis=0)
        for name in arrays.keys() & {*PENALTIES}:
            is_equality = is_equality & xp.all(xp.isinf(first(request, name)), axis=0)
        has_bounds = bool(xp.any(low > -NO_BOUND) | xp.any(high < NO_BOUND))
        places = places_of(n, is_equality, has_bounds)
        key = kept and (
            xp,
            str(device_of(low)),
            has_bounds,
            PENALTIES[0] in arrays,
            *map(int, xp.nonzero(is_equality)[0]),
        )
        if kept is not None and (known := kept.models.get(key, False)) is not False:
            return known
        name = "P" if "P" in arrays else "E"
        pays = must or seconds >= 2 * tuning.preparing_seconds(n, m, arrays[name].shape[-2])
        is_large = (n + m) ** 2 > tuning.MOST_RESPONSES or type(arrays["A"]) is Compressed
        model: Gram | Skyline | None = _skyline(request, places) if is_large else None
        if (
            model is None
            and pays
            and (n + m) ** 2 <= tuning.MOST_RESPONSES
            and all(is_shared(arrays[one]) for one in (name, "A"))
        ):
            model = _gram(request, name, places)
        elif not is_large:
            model = _skyline(request, places)
    if kept is not None:
        kept.models = dict([*kept.models.items(), (key, model)][-_MOST_KEPT:])
    return model


def first(request: Request, name: str, count: int = tuning.SAMPLE) -> Array:
    """A field's first problems, on one batch axis; on the host if the request is `sampled`.

    A `Compressed` matrix stays as it is.
    """
    array = request.arrays[name]
    if type(array) is Compressed:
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
    return type(matrix) is Compressed or Field(matrix, 2).is_shared


def _gram(request: Request, name: str, places: Places) -> Gram | None:
    xp, matrices = namespace(places.rows), (dense(first(request, one, 1)) for one in (name, "A"))
    objective, A = (xp.astype(xp.reshape(one, one.shape[-2:]), xp.float64) for one in matrices)
    if name == "P":
        objective = (-0.5 if request.maximize else 0.5) * (objective + objective.mT)
    try:
        return gram_of(objective, name == "E", A, places, PENALTIES[0] in request.arrays)
    except np.linalg.LinAlgError:
        return None


def _skyline(request: Request, places: Places) -> Skyline | None:
    """Without penalties it pays only for large sparse problems. No check would notice a P that is not convex
    outside its pattern, so that pattern is the whole batch's."""
    n, arrays, has_penalties = request.n, request.arrays, PENALTIES[0] in request.arrays
    if "P" not in arrays or type(places.rows) is not np.ndarray:
        return None
    if not has_penalties and (
        request.engine == "array"
        or n < tuning.SKYLINE_VARIABLES
        or request.total * n**3 < tuning.SKYLINE_WORK
    ):
        return None
    P, A = (pattern_of(first(request, name, tuning.PATTERN_SAMPLE)) for name in "PA")
    if not has_penalties and skyline_of(P, A, places).work + 50 * A.rows.size > tuning.SKYLINE_SHARE * n**3:
        return None
    if type(arrays["P"]) is Compressed:
        diagonals = sparse_of(arrays["P"], P).diagonal()
    else:
        every = without_repeats(arrays["P"], arrays["P"].ndim - 2)
        P = pattern_of((every != 0).any(axis=tuple(range(every.ndim - 2)))[None])
        diagonals = every.diagonal(axis1=-2, axis2=-1).reshape(-1, n)
    is_flat, is_coupling = somewhere(diagonals == 0), P.rows != P.columns
    # The ridge would hide that such a P is indefinite. And without equalities, it has little to hold on to.
    if (is_flat[P.rows] | is_flat[P.columns])[is_coupling].any():
        return None
    if not has_penalties and is_flat.sum() > n + request.m - places.last + 1:
        return None
    if not is_flat.any():
        return skyline_of(P, A, places)
    curvatures = curvatures_of(
        abs(on_host(diagonals[:1])).astype(np.float64), sparse_of(first(request, "A", 1), A)
    )
    return skyline_of(P, A, places)._replace(ridge=PROXIMAL_RIDGE * curvatures[0] * is_flat)
