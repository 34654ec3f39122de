"""Which prepared model serves a QP, if any pays: a Gram matrix or a skyline."""

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed, dense
from .._arrays.devices import computing_on, from_host, without_repeats
from .._arrays.inputs import widest_float
from .._arrays.ops import namespace
from .._data.request import Request
from .._data.tolerances import PROXIMAL_RIDGE
from .gram import Gram, Places, curvatures_of, gram_of, places_of
from .skyline import Skyline, skyline_of
from .sparse import on_host, pattern_of, somewhere, sparse_of
from .structure import first, shares_matrices, structure_of


def model_for(request: Request, uses: float) -> Gram | Skyline | None:
    """None if none can serve, or would pay when so many problems use it. Penalties have no other method."""
    n, m, name = request.n, request.m, request.hessian
    if name is None or n == 0 or request.total == 0:
        return None
    terms = request.arrays[name].shape[-2]
    seconds = np.inf if request.has_penalties else uses * tuning.qp_seconds(n, m, terms * (name == "E"))
    if seconds < 2 * tuning.PREPARING_SECONDS:
        return None
    like = first(request, "lower", 1)
    if widest_float(like) != namespace(like).float64:
        return None
    structure, is_equality = structure_of(request), np.zeros(m, bool)
    is_equality[list(structure.equalities)] = True
    has_room = (n + m) ** 2 <= tuning.MOST_RESPONSES
    wants_gram = (
        has_room and seconds >= 2 * tuning.preparing_seconds(n, m, terms) and shares_matrices(request)
    )
    with computing_on(like):
        places = places_of(n, from_host(is_equality, like), structure.has_bounds)
        if not wants_gram:
            return _skyline(request, places, uses)
        is_sparse = type(request.arrays["A"]) is Compressed
        return (_skyline(request, places, uses) if is_sparse else None) or _gram(request, name, places)


def _gram(request: Request, name: str, places: Places) -> Gram | None:
    limit = request.options["max_memory"]
    xp, matrices = namespace(places.rows), (dense(first(request, one, 1), limit) for one in (name, "A"))
    objective, A = (xp.astype(xp.reshape(one, one.shape[-2:]), xp.float64) for one in matrices)
    if name == "P":
        objective = (-0.5 if request.maximize else 0.5) * (objective + objective.mT)
    try:
        return gram_of(objective, name == "E", A, places, request.has_penalties)
    except np.linalg.LinAlgError:
        return None


def _skyline(request: Request, places: Places, uses: float) -> Skyline | None:
    """Without penalties it pays only for large sparse problems. No check would notice a P that is not convex
    outside its pattern, so that pattern is the whole batch's."""
    n, arrays, has_penalties = request.n, request.arrays, request.has_penalties
    if "P" not in arrays or type(places.rows) is not np.ndarray:
        return None
    if not has_penalties and (
        request.engine == "array" or n < tuning.SKYLINE_VARIABLES or uses * n**3 < tuning.SKYLINE_WORK
    ):
        return None
    P, A = (pattern_of(first(request, name, tuning.PATTERN_SAMPLE)) for name in "PA")
    if not has_penalties and skyline_of(P, A, places).work + 50 * A.rows.size > tuning.SKYLINE_SHARE * n**3:
        return None
    if type(arrays["P"]) is Compressed:
        diagonals = sparse_of(first(request, "P", request.total), P).diagonal()
    else:
        every = without_repeats(arrays["P"], arrays["P"].ndim - 2)
        P = pattern_of((every != 0).any(axis=tuple(range(every.ndim - 2)))[None])
        diagonals = every.diagonal(axis1=-2, axis2=-1).reshape(-1, n)
    is_flat, is_coupling = somewhere(diagonals == 0), P.rows != P.columns
    # The ridge would hide that such a P is indefinite.
    if (is_flat[P.rows] | is_flat[P.columns])[is_coupling].any():
        return None
    # With more flat variables than equalities, the ridge alone would decide some directions.
    if not has_penalties and is_flat.sum() > n + request.m - places.last + 1:
        return None
    if not is_flat.any():
        return skyline_of(P, A, places)
    curvatures = curvatures_of(
        abs(on_host(diagonals[:1])).astype(np.float64), sparse_of(first(request, "A", 1), A)
    )
    return skyline_of(P, A, places)._replace(ridge=PROXIMAL_RIDGE * curvatures[0] * is_flat)
