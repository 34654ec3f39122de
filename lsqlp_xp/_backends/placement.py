"""Where other libraries' arrays are solved: on their GPU as CuPy's, or on the host as NumPy's.

The limits are estimates. No GPU was timed.
"""

from collections.abc import Callable

import numpy as np
from array_api_compat import is_cupy_array

from .. import _tuning as tuning
from .._arrays.compressed import packed, unpacked
from .._arrays.devices import from_host, host_view, on_gpu
from .._arrays.exchange import cupy_beside, fetched, lent, taken_back, why_not_lent
from .._arrays.ops import Array
from .._data.request import Request
from .._fused.build.native import compiler_installed
from .._fused.run.call import KernelCall
from .._kinds.kind import Kind
from .._prepare.sparse import on_host as host_copy
from .._prepare.structure import sampled
from .highs import choice
from .outcome import Outcome

Solve = Callable[[Request], Outcome]


def where_it_suits(solve: Solve, kind: Kind, request: Request) -> Outcome:
    """A call that a kernel or HiGHS could serve gets NumPy's or CuPy's arrays. Any other keeps its own."""

    def on_gpu_or_host(lent: Request) -> Outcome:
        return on_host(solve, lent) if suits_the_host(lent) else solve(sampled(lent))

    if type(request.like) is np.ndarray or not _wants_kernels(request):
        return solve(request)
    if choice.is_chosen(kind, request):
        return on_host(solve, request)
    if may_use_kernels(request):
        return in_cupy(on_gpu_or_host, request)
    is_viewed = compiler_installed() and host_view(request.like) is not None
    return on_host(solve, request) if is_viewed else solve(request)


def may_use_kernels(request: Request) -> bool:
    """Whether the arrays are on a CUDA GPU, and the call is one that a kernel could serve."""
    return _wants_kernels(request) and on_gpu(request.like) and not why_not_lent(request.like)


def _wants_kernels(request: Request) -> bool:
    return request.engine != "array" and request.method == "auto" and request.callback is None


def suits_the_host(request: Request, call: KernelCall | None = None) -> bool:
    """Without a `call`, by the number of problems alone."""
    is_large = call is not None and (
        call.seconds_each > tuning.MOST_SECONDS_EACH_ON_GPU or call.own_elements > tuning.MOST_ELEMENTS_ON_GPU
    )
    return request.engine == "auto" and (request.total < tuning.LEAST_ON_GPU or is_large)


def in_cupy(solve: Solve, request: Request) -> Outcome:
    """The answer comes back in the request's library."""
    with cupy_beside(request.like):
        found = solve(request._replace(arrays={name: lent(one) for name, one in request.arrays.items()}))
        return _moved(found, lambda array: taken_back(array, request.like))


def on_host(solve: Solve, request: Request) -> Outcome:
    """For any library's arrays. The answer comes back as theirs."""
    if type(request.like) is np.ndarray:
        return solve(request)
    given, patterns = packed(request.arrays)
    arrays = (
        fetched(given)
        if is_cupy_array(request.like)
        else {name: host_copy(one) for name, one in given.items()}
    )
    found = solve(request._replace(arrays=unpacked(arrays, patterns), samples={}))
    return _moved(found, lambda one: from_host(one, request.like))


def _moved(found: Outcome, move: Callable[[Array], Array]) -> Outcome:
    moved = {name: move(one) for name, one in found.answer.items() if hasattr(one, "shape")}
    return found._replace(answer=found.answer | moved)
