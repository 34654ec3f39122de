"""Which calls HiGHS may take, and which it would take faster."""

import functools
import importlib.util
import math

import numpy as np

from ... import _tuning as tuning
from ..._arrays.compressed import Compressed, from_array, is_worth_compressing
from ..._arrays.extras import require
from ..._arrays.limits import has_room
from ..._arrays.ops import namespace
from ..._data.request import Request
from ..._fused.build.compilation import say
from ..._kinds.kind import Kind
from ..._kinds.lp import LinearProgram
from ..._methods.lp import sides
from ..._prepare.structure import first, is_shared


@functools.cache
def is_installed() -> bool:
    return importlib.util.find_spec("highspy") is not None


def mention(seconds_saved: float) -> None:
    if seconds_saved >= tuning.PATIENCE_SECONDS:
        _mention_once()


@functools.cache
def _mention_once() -> None:
    say("the 'highs' extra solves models like this faster: pip install 'lsqlp-xp[highs]'")


def takes(n: int, m: int, entries: int, max_memory: float | None) -> bool:
    """Whether it is installed, and has room for an LP of this size."""
    return has_room(tuning.highs_elements(n, m, entries), max_memory) and is_installed()


def why_not(kind: Kind, request: Request) -> str | None:
    if not isinstance(kind, LinearProgram):
        return "it takes linear objectives only"
    if request.method != "auto":
        return f"it goes with method 'auto' only, not {request.method!r}"
    if request.callback is not None:
        return "it takes no callback"
    return None if request.options["side"] == "auto" else "options['side'] is for our own methods"


def require_if_named(kind: Kind, request: Request) -> None:
    if request.engine == "highs":
        if reason := why_not(kind, request):
            raise ValueError(f"engine='highs' cannot serve this call: {reason}. Use engine='auto'")
        require("highspy", "highs", "engine='highs'")


def is_allowed(kind: Kind, request: Request) -> bool:
    """A repeated call has named its engine before it ran."""
    is_open = request.engine == "highs" or (request.engine == "auto" and not request.is_repeated)
    return is_open and why_not(kind, request) is None


def is_chosen(kind: Kind, request: Request, has_values: bool = True) -> bool:
    """For the problem as given. Reductions may yet beat it."""
    return is_allowed(kind, request) and (
        request.engine == "highs" or (seconds_saved(request, has_values) > 0 and is_installed())
    )


def seconds_saved(request: Request, has_values: bool = True) -> float:
    """For each problem, beyond the margin by which our own kernels are preferred."""
    if not _is_large(request):
        return 0.0
    if not has_room(sides.elements(request.n, request.m), request.options["max_memory"]):
        return math.inf
    is_known = has_values or type(request.arrays["A"]) is Compressed
    entries = entries_of(request) if is_known else request.m * request.n
    return own_seconds(request, entries) - _handicapped(request, entries)


def own_seconds(request: Request, entries: int) -> float:
    return tuning.lp_seconds(request.n, request.m, entries, sides.on_dual_side(request.n, request.m))


def with_sparse_rows(kind: Kind, request: Request) -> Request:
    """A large shared array that HiGHS may get is read once here, and not by each step after this."""
    A = request.arrays["A"]
    if type(A) is not np.ndarray or not (is_allowed(kind, request) and _is_large(request) and is_shared(A)):
        return request
    kept = request.workspace.kept_rows if request.is_kept else []
    if not kept:
        rows = from_array(A[(0,) * (A.ndim - 2)])
        kept.append(rows if is_worth_compressing(rows.rows.size, rows.shape) else None)
    if kept[0] is None or not is_chosen(
        kind, sparse := request._replace(arrays=request.arrays | {"A": kept[0]})
    ):
        return request
    return sparse


def _is_large(request: Request) -> bool:
    """By the sizes alone."""
    n, m, limit = request.n, request.m, request.options["max_memory"]
    is_slow = own_seconds(request, m * n) > _handicapped(request, 0)
    return request.total > 0 and (is_slow or not has_room(sides.elements(n, m), limit))


def seconds_to_beat(request: Request) -> float:
    return _handicapped(request, entries_of(request))


def _handicapped(request: Request, entries: int) -> float:
    count = max(request.total / max(request.share, 1e-9), 1.0)
    gain = tuning.LEAST_GAIN_OF_HIGHS * (tuning.REUSE_GAIN if request.options["reuse"] is True else 1)
    return gain * tuning.highs_seconds(request.n, request.m, entries, count)


def entries_of(request: Request) -> int:
    if type(A := request.arrays["A"]) is Compressed:
        return A.rows.size
    return int(namespace(A := first(request, "A", 1)).count_nonzero(A))
