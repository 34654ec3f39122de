"""Turn a kernel's functions into one LLVM module with Numba's type inference and lowering.

`njit` would run a score of passes that kernels do not need, and would link, optimise and emit machine code
for each helper anew in every caller. That takes twice as long.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = PassManager("kernel")
        for step in _PASSES:
            manager.add_pass(step, step.__name__)
        manager.finalize()
        return [manager]


def declare(function: Any, signature_for: Callable[[tuple[Any, ...]], Any]) -> None:
    """Tell Numba the signature of `function` for given argument types; None means that it has none."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            return signature_for(tuple(map(types.unliteral, given)))

    infer_global(function, types.Function(Template))


class Program:
    """Functions that call each other. Each is lowered once for each set of argument types."""

    def __init__(self) -> None:
        self._lowered: dict[tuple[FunctionType, tuple[Any, ...]], Any] = {}

    def add(self, function: FunctionType) -> FunctionType:
        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            callee = self._lower(function, signature.args).fndesc
            return context.call_internal_no_propagate(builder, callee, signature, values)[1]

        declare(function, lambda arguments: self._lower(function, arguments).signature)
        lower_builtin(function, types.VarArg(types.Any))(call)
        return function

    def module(self, entry: FunctionType, arguments: tuple[Any, ...], name: str) -> Any:
        """The unoptimised module, which exports only `entry`, as `name`."""
        symbol = self._lower(entry, arguments).fndesc.llvm_func_name
        module, *others = (
            llvm.parse_assembly(part.library.get_llvm_str()) for part in self._lowered.values()
        )
        for other in others:
            module.link_in(other)
        # Numba compiles builtins such as `min` into libraries of their own.
        builtins = [library for part in self._lowered.values() for library in part.library._linking_libraries]
        for library in dict.fromkeys(builtins):
            module.link_in(library._get_module_for_linking(), preserve=True)
        module.get_function(symbol).name = name
        for value in (*module.functions, *module.global_variables):
            if value.name != name and not value.is_declaration:
                value.linkage = "internal"
        return module

    def _lower(self, function: FunctionType, arguments: tuple[Any, ...]) -> Any:
        if (function, arguments) not in self._lowered:
            flags: Any = compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.error_model, flags.nrt = "numpy", False
            contexts = cpu_target.typing_context, cpu_target.target_context
            self._lowered[function, arguments] = compiler.compile_extra(
                *contexts, function, arguments, None, flags, {}, pipeline_class=_Pipeline
            )
        return self._lowered[function, arguments]
