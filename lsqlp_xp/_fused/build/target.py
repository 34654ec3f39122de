"""The CPU that kernels are compiled for. Numba's variables for choosing one apply here too."""

import os
from functools import cache
from typing import Any, NamedTuple

# The one function that a kernel's object file exports.
ENTRY_NAME = "lsqlp_entry"


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    lanes: int  # one AVX-512 or AVX2 register of doubles, or two of NEON's or SSE's

    def machine(self) -> Any:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(self.triple)
        relocation = "static" if target.name.startswith("x86") else "default"
        return target.create_target_machine(
            self.cpu, self.features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
        )


@cache
def host_target() -> Target:
    import llvmlite.binding as llvm

    cpu, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and cpu is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    lanes = 8 if "+avx512f" in (features or "").split(",") else 4
    return Target(llvm.get_process_triple(), cpu or llvm.get_host_cpu_name(), features or "", lanes)
