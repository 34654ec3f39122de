"""A solve as a PyTorch function with a backward pass and a `vmap` rule."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._arrays.compressed import VALUES, unpacked
from ..._arrays.devices import snapshot
from ..._arrays.torch_internals import forward_levels, is_legacy_batched
from ..._arrays.tracing import is_tracked
from ..._data.fields import STARTS, Arrays, core_ndim
from ..._kinds.derivative import DIFFERENTIABLE, SOLUTION, summed_to, system_gradient
from ..._numerics.adjoint import LOADS
from .call import Call, on_host

Seeds = dict[int, Tensor]  # cotangents, by the place of their output


def from_host(arrays: Arrays, like: Tensor | None = None) -> Arrays:
    return {name: torch.from_numpy(np.asarray(array)) for name, array in arrays.items()}


def kept(tensor: Tensor) -> Tensor:
    """For the backward pass. A constant may share memory with NumPy, whose changes PyTorch cannot see."""
    if tensor.requires_grad or not tensor.is_cpu:
        return tensor
    return tensor.clone() if is_tracked(tensor) else snapshot(tensor)


class Task:
    """A call and the names of its tensors. An eager solve fills in the outputs' names and the engine."""

    def __init__(self, call: Call, inputs: Sequence[str], callback: Any = None) -> None:
        self.call, self.inputs, self.callback = call, tuple(inputs), callback
        self.outputs: tuple[str, ...] = ()
        self.engine = ""
        self.key: str | None = None  # for the operators of torch_compile.py

    def solve(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        fields = {name: one.detach() for name, one in zip(self.inputs, tensors, strict=True)}
        # A callback gets tensors.
        views = on_host(fields) if self.callback is None else None
        answer, self.engine = self.call.solve(views or fields, self.callback)
        self.outputs = self.outputs or tuple(name for name, one in answer.items() if hasattr(one, "shape"))
        arrays = {name: answer[name] for name in self.outputs}
        return list((from_host(arrays) if views else arrays).values())

    def respond(self, names: Sequence[str], tensors: Sequence[Tensor]) -> list[Tensor]:
        arrays = {name: one.detach() for name, one in zip(names, tensors, strict=True)}
        system = on_host(arrays) or arrays
        responses = self.call.respond(system, [system[name] for name in LOADS])
        return responses if system is arrays else list(map(torch.from_numpy, responses))


def solve(call: Call, fields: Arrays, callback: Any) -> tuple[Arrays, str]:
    if torch.compiler.is_compiling():
        from .torch_compile import solve_in_graph

        return solve_in_graph(call, fields)
    task = Task(call, list(fields), callback)
    tensors = Solve.applied(task, task.inputs, fields.values())
    return dict(zip(task.outputs, tensors, strict=True)), task.engine


def _mapped(names: Sequence[str], dims: Sequence[int | None], tensors: Sequence[Tensor]) -> list[Tensor]:
    """The tensors with the axis that `vmap` maps over as one more batch axis, in front of all the others."""
    parts = list(zip(names, dims, tensors, strict=True))
    rank = max(one.ndim - core_ndim(name) - (dim is not None) for name, dim, one in parts)
    return [
        one if dim is None else one.movedim(dim, 0)[:, *[None] * (rank + core_ndim(name) + 1 - one.ndim)]
        for name, dim, one in parts
    ]


class _Function(torch.autograd.Function):
    """Its arguments are a task, names and tensors. A subclass's `backward` serves forward mode too."""

    @classmethod
    def applied(cls, task: Task, names: tuple[str, ...], tensors: Iterable[Tensor]) -> tuple[Tensor, ...]:
        if (forward_levels() or 0) > 1:
            # PyTorch would take the outer derivative of a custom `jvp` to be zero.
            raise NotImplementedError(
                "forward mode cannot be nested through a solve; make one of them jacrev"
            )
        return cls.apply(task, names, *tensors)

    @staticmethod
    def setup_context(context: Any, inputs: Sequence[Any], outputs: Sequence[Tensor]) -> None:
        context.task, context.names, *tensors = inputs
        context.save_for_backward(*tensors, *outputs)
        context.save_for_forward(*tensors, *outputs)
        context.set_materialize_grads(False)

    @classmethod
    def vmap(
        cls, info: Any, dims: Sequence[Any], task: Task, names: tuple[str, ...], *tensors: Tensor
    ) -> Any:
        return cls.apply(task, names, *_mapped(names, dims[2:], tensors)), 0

    @classmethod
    def backward(cls, context: Any, *seeds: Tensor | None) -> tuple[Tensor | None, ...]:
        needed = zip(context.names, context.needs_input_grad[2:], strict=True)
        given = {place: seed for place, seed in enumerate(seeds) if seed is not None}
        if any(map(is_legacy_batched, given.values())):
            raise NotImplementedError(
                "is_grads_batched and vectorize cannot pass a solve; use torch.func.jacrev"
            )
        wanted = [name for name, need in needed if need]
        found = (
            cls.gradients(context.task, *_split(context.names, context.saved_tensors), given, wanted)
            if given
            else {}
        )
        return None, None, *map(found.get, context.names)

    @classmethod
    def jvp(cls, context: Any, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        """The gradients are linear in the seeds, so their own backward pass is the transpose."""
        if forward_levels() is None:
            # Nested forward mode would go unnoticed, and be wrong.
            raise NotImplementedError(f"forward mode cannot pass a solve in PyTorch {torch.__version__}")
        # A copy has no tangent here. With one, the solve inside would ask for its own `jvp`, without end.
        inputs, outputs = _split(context.names, [one.clone() for one in context.saved_tensors])
        moving = {name: one for name, one in zip(inputs, tangents[2:], strict=True) if one is not None}
        seeds = {place: torch.zeros_like(outputs[place]) for place in cls.differentiable(context.task)}
        found, transposed = torch.func.vjp(
            lambda seeds: cls.gradients(context.task, inputs, outputs, seeds, list(moving)), seeds
        )[:2]
        return tuple(map(transposed({name: moving[name] for name in found})[0].get, range(len(outputs))))

    @staticmethod
    def differentiable(task: Task) -> Iterable[int]:
        """The places of the outputs that have derivatives."""
        raise NotImplementedError

    @staticmethod
    def gradients(
        task: Task, inputs: Arrays, outputs: Sequence[Tensor], seeds: Seeds, wanted: list[str]
    ) -> Arrays:
        raise NotImplementedError


def _split(names: Sequence[str], saved: Sequence[Tensor]) -> tuple[Arrays, Sequence[Tensor]]:
    """The inputs and the outputs."""
    return dict(zip(names, saved, strict=False)), saved[len(names) :]


class Solve(_Function):
    @staticmethod
    def forward(task: Task, names: tuple[str, ...], *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(task.solve(tensors) if task.key is None else torch.ops.lsqlp_xp.solve(task.key, tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Sequence[Any], outputs: Sequence[Tensor]) -> None:
        _Function.setup_context(context, inputs, outputs)
        named = zip(context.task.outputs, outputs, strict=True)
        context.mark_non_differentiable(*[one for name, one in named if name not in DIFFERENTIABLE])

    @staticmethod
    def differentiable(task: Task) -> Iterable[int]:
        return [place for place, name in enumerate(task.outputs) if name in DIFFERENTIABLE]

    @staticmethod
    def gradients(
        task: Task, inputs: Arrays, outputs: Sequence[Tensor], seeds: Seeds, wanted: list[str]
    ) -> Arrays:
        answer = {name: one for name, one in zip(task.outputs, outputs, strict=True) if name in SOLUTION}
        cotangents = {
            task.outputs[place]: seeds[place] for place in Solve.differentiable(task) if place in seeds
        }
        wanted, pullback = [name for name in wanted if name not in STARTS], task.call.pullback

        def respond(system: Arrays, loads: Sequence[Tensor]) -> Sequence[Tensor]:
            return _Respond.applied(task, (*system, *LOADS), (*system.values(), *loads))

        parts = [inputs, answer, cotangents]
        # Where nothing follows this pass, it too can cross to NumPy once.
        if task.key is None and not any(is_tracked(one) for part in parts for one in part.values()):
            views: list[Any] = list(map(on_host, parts))
            if None not in views:
                with np.errstate(all="ignore"):
                    return from_host(pullback(views[0], views[1], views[2], wanted, task.call.respond))
        return pullback(inputs, answer, cotangents, wanted, respond)


class _Respond(_Function):
    """The solve with the adjoint system. Its own derivatives are a solution's second and higher ones."""

    @staticmethod
    def forward(task: Task, names: tuple[str, ...], *tensors: Tensor) -> tuple[Tensor, ...]:
        if task.key is not None:
            return tuple(torch.ops.lsqlp_xp.respond(task.key, " ".join(names), tensors))
        return tuple(task.respond(names, tensors))

    @staticmethod
    def differentiable(task: Task) -> Iterable[int]:
        return range(len(LOADS))

    @staticmethod
    def gradients(
        task: Task, inputs: Arrays, outputs: Sequence[Tensor], seeds: Seeds, wanted: list[str]
    ) -> Arrays:
        loads = {name: seeds.get(place, 0 * outputs[place].detach()) for place, name in enumerate(LOADS)}
        responses = _Respond.applied(task, tuple(inputs), (inputs | loads).values())
        found = {name: summed_to(one, inputs[name]) for name, one in zip(LOADS, responses, strict=True)}
        system = unpacked(inputs, task.call.patterns)
        for name in wanted:
            if core_ndim(matrix := name.removesuffix(VALUES)) == 2:
                found[name] = system_gradient(system, matrix, responses, outputs)
        return {name: found[name] for name in wanted if name in found}
