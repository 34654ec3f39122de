"""Which calls HiGHS may take, and which it would take faster."""

import functools
import importlib.util

from ... import _tuning as tuning
from ..._arrays.compressed import Compressed
from ..._arrays.extras import require
from ..._arrays.limits import has_room
from ..._arrays.ops import namespace
from ..._data.request import Request
from ..._fused.build.compilation import say
from ..._kinds.kind import Kind
from ..._kinds.lp import LinearProgram
from ..._methods.lp import sides
from ..._prepare.structure import first


@functools.cache
def is_installed() -> bool:
    return importlib.util.find_spec("highspy") is not None


def mention(seconds_saved: float) -> None:
    if seconds_saved >= tuning.PATIENCE_SECONDS:
        _mention_once()


@functools.cache
def _mention_once() -> None:
    say("the 'highs' extra solves models like this faster: pip install 'lsqlp-xp[highs]'")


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
    n, m, is_dual = request.n, request.m, sides.on_dual_side(request.n, request.m)
    if not has_room(sides.elements(n, m), request.options["max_memory"]):
        return float("inf")
    if tuning.lp_seconds(n, m, m * n, is_dual) < _handicapped(request, 0):
        return 0.0
    entries = entries_of(request) if has_values or type(request.arrays["A"]) is Compressed else m * n
    return tuning.lp_seconds(n, m, entries, is_dual) - _handicapped(request, entries)


def seconds_to_beat(request: Request) -> float:
    return _handicapped(request, entries_of(request))


def _handicapped(request: Request, entries: int) -> float:
    count = max(request.total / max(request.share, 1e-9), 1.0)
    gain = tuning.LEAST_GAIN_OF_HIGHS * (tuning.REUSE_GAIN if request.options["reuse"] is True else 1)
    return gain * tuning.highs_seconds(request.n, request.m, entries, count)


def entries_of(request: Request) -> int:
    A = first(request, "A", 1)
    return A.rows.size if type(A) is Compressed else int(namespace(A).count_nonzero(A))
