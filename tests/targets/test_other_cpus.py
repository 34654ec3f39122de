"""Every kernel compiles for CPUs that the test machine need not have. `make test-targets` runs this."""

import subprocess
import sys

import pytest

from lsqlp_xp._fused.build.native import LANE_KERNELS

# The triple, the CPU, its features and its lanes; and what shows in code that uses its vectors.
TARGETS = {
    "AVX-512": (("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f", 8), "%zmm"),
    "ARM": (("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon", 4), ".2d"),
}
# In a process of its own, as the vocabulary is bound once.
COMPILE = """
import gc, os, sys
os.environ["NUMBA_OPT"] = "0"
gc.disable()
import llvmlite.binding as llvm
from lsqlp_xp._fused.build import compiler, target

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
other = target.Target(*{target})
compiler.host_target = lambda: other
module, machine = compiler.kernel_module({kernel!r}, other.lanes), other.machine()
module.triple, module.data_layout = other.triple, str(machine.target_data)
compiler.optimise(module, machine)
print(machine.emit_assembly(module))
"""


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("kernel", LANE_KERNELS)
def test_a_kernel_compiles_to_vector_code(kernel, name):
    target, mark = TARGETS[name]
    code = subprocess.check_output(
        [sys.executable, "-c", COMPILE.format(target=target, kernel=kernel)], text=True
    )
    mark = ".4s" if (kernel, name) == ("quick", "ARM") else mark  # it computes in float32
    assert "lsqlp_entry:" in code and code.count(mark) > 100
