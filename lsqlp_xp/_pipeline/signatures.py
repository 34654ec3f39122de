"""What depends only on a call's shapes and keywords is checked and worked out once, and kept."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed, has_sparse
from .._arrays.limits import require_engine_name, require_threads
from .._backends.engines import cpu_call, cpu_kernel, cpu_kernels, steps_of
from .._backends.highs import choice
from .._backends.room import require_fit_unless_reducible
from .._data.fields import STARTS, Arrays, batch_shape_of
from .._data.options import checked_options, plain
from .._data.request import Keywords, Request
from .._data.route import Engine, Trail
from .._data.tolerances import bits_of
from .._fused.run.call import KernelCall
from .._fused.run.stage import Stage
from .._kinds.kind import Kind
from .._kinds.lp_check import RESIDUE_FLAG
from .starts import require_start_shapes

_MOST_SIGNATURES = 32


class NamedStage(Stage):
    engine: Engine


class Signature:
    def __init__(self, request: Request) -> None:
        self.request = request  # without its arrays
        self.stage: NamedStage | None = None
        # A kernel's flags for rounding residue hold only for the default size.
        self.trusts_flags = request.options.get("residue") is None
        self._calls = 0

    def set_stage(self, kind: Kind, given: Arrays) -> None:
        """After a call that a kernel served. The second such call is taken as a sign of a loop."""
        self._calls += 1
        if self._calls == 2 and all(type(array) is np.ndarray for array in given.values()):
            ones = stand_ins(given)
            self.stage = None if ones is None else stage_for(kind, self.request, {}, kind.standard(ones))


def stand_ins(given: Arrays) -> Arrays | None:
    """Later calls share only the shapes, so a kernel must not see zeros or strides. None if too large."""
    if sum(array.size for array in given.values()) > tuning.STAGE_ELEMENTS:
        return None
    return {name: np.ones(array.shape, array.dtype) for name, array in given.items()}


def stage_for(
    kind: Kind, request: Request, fixed: Arrays, varying: Arrays, seconds: float = tuning.STAGE_SECONDS
) -> NamedStage | None:
    limit, arrays = request.options["time_limit"], fixed | varying
    if request.total == 0 or (limit is not None and limit < tuning.STAGE_TIME_LIMIT):
        return None
    call = cpu_call(kind, request._replace(arrays=arrays))
    if (
        isinstance(call, KernelCall)
        and not (call.grouped_axes or call.reuses)
        and call.check is not None
        and varying.keys().isdisjoint({*call.constants, *call.check.constants})
        and call.seconds_each * request.total <= seconds
        and (functions := cpu_kernels(call).if_ready()) is not None
    ):
        stage = NamedStage(
            call, functions, cpu_kernel(call).lanes, arrays, request.batch_shape, ("status", RESIDUE_FLAG)
        )
        stage.engine = Trail(steps_of(kind, request._replace(arrays=arrays))).on("fused")
        return stage
    return None


class _Kept(threading.local):
    def __init__(self) -> None:
        self.signatures: dict[Any, Signature] = {}


_kept = _Kept()


def signature_of(
    kind: Kind, given: Arrays, keywords: Keywords, options: Mapping[str, Any] | None
) -> Signature:
    known = _kept.signatures
    key: tuple[Any, ...] = (kind, keywords)
    for name, array in given.items():
        key += (name, array.shape, type(array))
    try:
        if options is not None:
            key += tuple([(name, value, type(value)) for name, value in options.items()])
        key += (array.dtype,)
        return known[key]
    except KeyError:
        signature = known[key] = Signature(_checked_request(kind, given, keywords, options))
    except (TypeError, AttributeError):
        return Signature(_checked_request(kind, given, keywords, options))
    if len(known) > _MOST_SIGNATURES:
        del known[next(iter(known))]
    return signature


def _checked_request(
    kind: Kind, given: Arrays, keywords: Keywords, options: Mapping[str, Any] | None
) -> Request:
    keywords = Keywords(*map(plain, keywords))
    method, check_finite = keywords.method, keywords.check_finite
    require_engine_name(keywords.engine)
    require_threads(keywords.threads)
    if not isinstance(check_finite, bool):
        raise TypeError(f"check_finite must be True or False, not {check_finite!r}")
    known = kind.options(method)
    if keywords.integrality is not None and method != "auto":
        raise ValueError(
            f"method {method!r} takes only continuous variables; integrality needs method 'auto'"
        )
    checked = checked_options(options, known, f"method {method!r}")
    n, m = kind.sizes(given)
    batch_shape = batch_shape_of({name: array for name, array in given.items() if name not in STARTS})
    require_start_shapes(given, batch_shape, n, m)
    maxiter = (
        kind.default_maxiter(n, m) if checked["maxiter"] is None else min(int(checked["maxiter"]), 2**31 - 1)
    )
    named = keywords._replace(progress=bool(keywords.progress))._asdict()
    if has_sparse(given):
        # With a sparse matrix, another library's arrays are solved as NumPy's, and may then be reduced.
        given = {
            name: one
            if type(one) is Compressed
            else np.broadcast_to(np.zeros((), f"f{bits_of(one) // 8}"), one.shape)
            for name, one in given.items()
        }
    request = Request(given, batch_shape, n, m, options=checked, maxiter=maxiter, **named)
    choice.require_if_named(kind, request)
    require_fit_unless_reducible(kind, request)
    return request._replace(arrays={})
