"""What `torch.compile` needs: two operators with known shapes, and a function that it does not look into."""

import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._arrays.inputs import require_recent_compiler
from ..._data.fields import Arrays, batch_shape_of
from ..._data.request import Keywords
from ..._numerics.adjoint import LOADS
from .call import Call, Layout, core_shape
from .torch_binding import Solve, Task

# An operator takes no objects, so it gets a key. That spells the call out, since compiled graphs are cached.
_tasks: dict[str, tuple[Task, Layout]] = {}
# Both operators wait for the device, which a CUDA graph cannot hold.
_TAGS = (torch.Tag.cudagraph_unsafe,)


def solve_in_graph(call: Call, fields: Arrays) -> tuple[Arrays, str]:
    require_recent_compiler()
    # The batch axes may stay symbolic, but one problem's sizes become constants.
    shapes = tuple((name, tuple(map(operator.index, core_shape(name, one)))) for name, one in fields.items())
    like = fields["A"]
    key, names, engine = _described(
        call.run,
        call.kind,
        (*call.keywords,),
        call.options,
        shapes,
        8 * like.element_size(),
        like.device.type,
    )
    return dict(zip(names, _solve_by_key(key, *fields.values()), strict=True)), engine


@torch.compiler.assume_constant_result
def _described(
    route: Any, kind: Any, keywords: Any, options: Any, shapes: Any, bits: int, device: str
) -> tuple[str, tuple[str, ...], str]:
    call = Call(route, kind, Keywords(*keywords), options)
    layout = call.layout(shapes, bits, has_gpu=device == "cuda")
    task = Task(call.in_a_program(layout), [name for name, _ in shapes])
    task.key = repr((type(kind).__name__, keywords, options, shapes, device, layout))
    task.outputs = tuple(name for name, _, _ in layout.outputs)
    _tasks[task.key] = task, layout
    return task.key, task.outputs, layout.engine if device == "cpu" else call.keywords.engine


@torch.compiler.allow_in_graph
def _solve_by_key(key: str, *tensors: Tensor) -> tuple[Tensor, ...]:
    task, _ = _tasks[key]
    return Solve.applied(task, task.inputs, tensors)


def _fresh(tensors: Sequence[Tensor]) -> list[Tensor]:
    """An operator's outputs must be contiguous and aligned, and share no memory."""
    return [one.clone(memory_format=torch.contiguous_format) for one in tensors]


@torch.library.custom_op("lsqlp_xp::solve", mutates_args=(), tags=_TAGS)
def _solve(key: str, tensors: list[Tensor]) -> list[Tensor]:
    return _fresh(_tasks[key][0].solve(tensors))


@_solve.register_fake
def _empty_answer(key: str, tensors: list[Tensor]) -> list[Tensor]:
    task, layout = _tasks[key]
    batch = batch_shape_of(dict(zip(task.inputs, tensors, strict=True)))
    return [
        tensors[0].new_empty((*batch, *shape), dtype=torch.int64 if is_integer else None)
        for _, shape, is_integer in layout.outputs
    ]


@torch.library.custom_op("lsqlp_xp::respond", mutates_args=(), tags=_TAGS)
def _respond(key: str, names: str, tensors: list[Tensor]) -> list[Tensor]:
    return _fresh(_tasks[key][0].respond(names.split(), tensors))


@_respond.register_fake
def _empty_responses(key: str, names: str, tensors: list[Tensor]) -> list[Tensor]:
    batch = batch_shape_of(dict(zip(names.split(), tensors, strict=True)))
    return [load.new_empty((*batch, load.shape[-1])) for load in tensors[-len(LOADS) :]]
