"""Bind a kernel's plain functions to one compiler and one vocabulary."""

from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any


def bind(
    kernel: Callable[..., Any],
    compile_function: Callable[[FunctionType], Any],
    replacements: Mapping[str, Any],
) -> Any:
    """Compile a copy of `kernel` and of all that it calls, with the named globals replaced.

    The source modules stay untouched, so several bindings can live in one process.
    """
    bound: dict[FunctionType, Any] = {}

    def copy_of(function: Any) -> Any:
        if function not in bound:
            scope = rebound(function.__globals__, function.__code__.co_names)
            bound[function] = compile_function(FunctionType(function.__code__, scope, function.__name__))
        return bound[function]

    def rebound(original: Mapping[str, Any], names: tuple[str, ...], follow: bool = True) -> dict[str, Any]:
        scope = dict(original)
        for name in filter(scope.__contains__, names):
            value = scope[name]
            if name in replacements:
                scope[name] = replacements[name]
            elif isinstance(value, FunctionType):
                scope[name] = copy_of(value)
            elif follow and isinstance(value, ModuleType) and value.__name__.startswith(__package__):
                scope[name] = ModuleType(value.__name__)
                vars(scope[name]).update(rebound(vars(value), names, follow=False))
        return scope

    return copy_of(kernel)
