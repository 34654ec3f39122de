"""Whether a problem's working memory is within the limit, and whether it may yet become so."""

import math

import numpy as np

from .._arrays.compressed import Compressed
from .._arrays.limits import has_room, require_room
from .._data.request import Request
from .._kinds.kind import Kind
from .highs import choice


def fits(kind: Kind, request: Request) -> bool:
    return has_room(kind.elements(request), request.options["max_memory"])


def require_fit(kind: Kind, request: Request) -> None:
    require_room(request.n, request.m, kind.elements(request), request.options["max_memory"])


def may_reduce(request: Request) -> bool:
    """By the call's keywords and library. A size of residue is meant for the caller's own entries."""
    options, residue = request.options, request.options.get("residue")
    return (
        bool(options.get("presolve"))
        and request.callback is None
        and (type(request.like) is np.ndarray or bool(request.samples))
        and getattr(residue, "residue", residue) is None
        and request.n * request.m * request.total > 0
    )


def require_fit_unless_reducible(kind: Kind, request: Request) -> None:
    """A search for reductions reads every entry of a dense matrix, so those must fit."""
    limit = request.options["max_memory"]
    if choice.is_allowed(kind, request) and choice.takes(request.n, request.m, 0, limit):
        return
    dense = [math.prod(one.shape[-2:]) for one in request.arrays.values() if type(one) is not Compressed]
    if not (fits(kind, request) or (may_reduce(request) and has_room(max(dense), limit))):
        require_fit(kind, request)
