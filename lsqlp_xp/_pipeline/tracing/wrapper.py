"""The route's first step for PyTorch's and JAX's arrays."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..._arrays.compressed import has_sparse, mapped, packed, unpacked
from ..._arrays.devices import device_context
from ..._arrays.inputs import as_arrays
from ..._arrays.limits import deadline_after
from ..._arrays.ops import full, namespace
from ..._arrays.tracing import detached, in_torchs_compiler, is_traced, is_tracked, library_of
from ..._data.arguments import for_torchs_compiler
from ..._data.fields import STARTS, Arrays, bad_entries, batch_shape_of
from ..._data.integrality import held_bounds
from ..._data.options import plain
from ..._data.request import Keywords
from ..._data.status import OPTIMAL
from ..._fused.build.native import compiler_installed
from ..._kinds.derivative import DIFFERENTIABLE
from ..._kinds.kind import Kind
from .. import invalid
from ..signatures import signature_of
from ..starts import require_start_shapes
from .call import Call, on_host


def run(
    route: Callable[..., tuple[Arrays, str]],
    kind: Kind,
    given: Arrays,
    keywords: Keywords,
    options: Mapping[str, Any] | None,
    callback: Any,
) -> tuple[Arrays, str] | None:
    """The answer and its engine, or None if the route should go on with the arrays as they are."""
    if has_sparse(given) and in_torchs_compiler():
        given = for_torchs_compiler(given)
    given, patterns = packed(given)
    libraries = [library_of(array) for array in given.values()]
    # PyTorch's compiler follows an import statement, but not `import_module`.
    binding: Any
    if "torch" in libraries:
        from . import torch_binding as binding
    elif "jax" in libraries:
        from . import jax_binding as binding
    else:
        return None
    if None in libraries:
        # A transformation of a pytree may have replaced only some of its arrays.
        given = as_arrays(given)
    like, is_tracing = next(iter(given.values())), any(map(is_traced, given.values()))
    if not (is_tracing or any(map(is_tracked, given.values()))):
        wants_kernel = keywords.method == "auto" and keywords.engine != "array" and compiler_installed()
        if (wants_kernel or patterns) and callback is None and (views := on_host(given)) is not None:
            answer, engine = route(kind, unpacked(views, patterns), keywords, options, None)
            arrays = {name: one for name, one in answer.items() if hasattr(one, "shape")}
            return answer | binding.from_host(arrays, like), engine
        # Under jit, the array engine's operations would be traced even on constants.
        if not (is_tracing := is_traced(full(like, (), 0.0))):
            return None
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    if "torch" in libraries:
        given = {name: binding.kept(array) for name, array in given.items()}
    settings = tuple((name, plain(value)) for name, value in (options or {}).items())
    call = Call(route, kind, Keywords(*map(plain, keywords)), settings)
    return (_traced if is_tracing else _recorded)(binding, call, unpacked(given, patterns), callback)


def _traced(binding: Any, call: Call, given: Arrays, callback: Any) -> tuple[Arrays, str]:
    if callback is not None:
        raise ValueError("callback does not work under jit, compile, vmap or a functional gradient")
    batch_shape = batch_shape_of({name: array for name, array in given.items() if name not in STARTS})
    require_start_shapes(given, batch_shape, *call.kind.sizes(given))
    answer, engine = _solved(binding, call, call.kind.standard(given), None)
    return _finished(call.kind, given, answer), engine


def _recorded(binding: Any, call: Call, given: Arrays, callback: Any) -> tuple[Arrays, str]:
    """The values can be read, so the call raises what it would without gradients."""
    kind, request = call.kind, signature_of(call.kind, given, call.keywords, dict(call.options)).request
    deadline = deadline_after(request.options["time_limit"])
    answer, engine = _solved(binding, call, kind.standard(given), callback)
    if bool((answer["status"] == OPTIMAL).all()):
        return kind.finished(given, answer), engine
    request = request._replace(arrays=given, deadline=deadline)
    invalid.require_or_test(request)
    invalid.require_convex(request, answer["status"])
    kind.require_solved(request, answer["status"])
    return _finished(kind, given, answer), engine


def _solved(binding: Any, call: Call, fields: Arrays, callback: Any) -> tuple[Arrays, str]:
    """With integrality, the search has no derivative. A second solve, with its integers held, has."""
    fields, patterns = packed(fields)
    call = call._replace(patterns=patterns)
    if (codes := call.keywords.integrality) is None:
        return binding.solve(call, fields, callback)
    found, engine = binding.solve(call, {name: detached(one) for name, one in fields.items()}, callback)
    xp, found = namespace(found["x"]), {name: detached(one) for name, one in found.items()}
    with device_context(found["x"]):
        x = xp.where(xp.isfinite(found["x"]), found["x"], 0.0)
        lower, upper = held_bounds(codes, x, fields["lower"], fields["upper"])
        held = {name: one for name, one in fields.items() if name not in STARTS} | {
            "lower": lower,
            "upper": upper,
        }
        answer, _ = binding.solve(
            call._replace(keywords=call.keywords._replace(integrality=None)), held, None
        )
        solved = (found["status"] == OPTIMAL) & (answer["status"] == OPTIMAL)
        for name in DIFFERENTIABLE:
            found[name] = xp.where(solved if name == "fun" else solved[..., None], answer[name], found[name])
    return found, engine


def _finished(kind: Kind, given: Arrays, answer: Arrays) -> Arrays:
    """The call's own fields. An unsolved problem's are constants, since even 0 times its NaN is NaN."""
    if type(kind).finished is Kind.finished:
        return answer
    xp, solved, dtype = namespace(answer["x"]), answer["status"] == OPTIMAL, answer["x"].dtype

    def where_solved(chosen: Any, other: Any) -> Any:
        if chosen.dtype != dtype:
            return chosen
        return xp.where(
            xp.reshape(solved, (*solved.shape, *[1] * (chosen.ndim - solved.ndim))), chosen, other
        )

    def cleared(name: str, array: Any) -> Any:
        return xp.where(bad_entries(name, array), 0.0, array)

    with device_context(solved):
        constant = kind.finished(
            *[{name: mapped(detached, one) for name, one in part.items()} for part in (given, answer)]
        )
        clean = kind.finished(
            {name: mapped(partial(cleared, name), one) for name, one in given.items()},
            {name: where_solved(one, 0.0) for name, one in answer.items()},
        )
    return {
        name: where_solved(clean[name], one) if one.dtype == dtype else one for name, one in constant.items()
    }
