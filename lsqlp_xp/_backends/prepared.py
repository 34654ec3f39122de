"""Give a QP the prepared model on which a back end then solves it."""

import numpy as np

from .. import _tuning as tuning
from .._arrays.devices import on_gpu
from .._data.request import Request
from .._fused.build.native import compiler_installed
from .._kinds.kind import Kind
from .._prepare.gram import Gram, refining
from .._prepare.skyline import Skyline
from .engines import as_dense, is_compiled


def model_of(kind: Kind, request: Request, uses: float) -> Gram | Skyline | None:
    """One that the engine can use, and that pays for so many problems."""
    if not _wants_kernel(request):
        return kind.prepared(request._replace(engine="array"), uses)
    return kind.prepared(request, uses) if type(request.like) is np.ndarray or request.samples else None


def with_model(kind: Kind, request: Request) -> Request:
    """The request keeps the model that it has. It gets none where the general kernel is the quicker."""
    if (model := request.prepared or model_of(kind, request, request.total)) is None:
        return request
    # In a larger batch, only what fails without refinement gets it.
    model = refining(model) or model if request.total <= tuning.FEW_PROBLEMS else model
    prepared, general = request._replace(prepared=model), request._replace(prepared=None)
    if request.engine == "auto" and not _wants_kernel(request) and isinstance(model, Skyline):
        # The array engine needs more memory for a skyline than a kernel does.
        return prepared._replace(engine="array")
    may_wait = request.samples or request.is_repeated or request.has_penalties or isinstance(model, Skyline)
    if may_wait or request.engine != "auto" or not _wants_kernel(request):
        return prepared
    # The general kernel is faster than the array engine, whatever that is given.
    is_early = not is_compiled(kind, prepared, start=False) and is_compiled(
        kind, as_dense(general), start=False
    )
    return general if is_early and not is_compiled(kind, prepared) else prepared


def with_refinement(kind: Kind, request: Request) -> Request | None:
    """None unless the model may gain by it."""
    model = request.prepared or model_of(kind, request, request.total)
    return None if model is None or (model := refining(model)) is None else request._replace(prepared=model)


def _wants_kernel(request: Request) -> bool:
    return request.engine != "array" and (on_gpu(request.like) or compiler_installed())
