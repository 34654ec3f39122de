"""The machine code that a GPU would be given."""

import re
import subprocess
from importlib import metadata

import pytest
from build_kernel import KERNELS, variant_of

from lsqlp_xp._fused.build.compilation import CompileError
from lsqlp_xp._fused.build.cuda import binaries

# Code that the linker does not optimise as a whole takes over 1,000, for the registers saved at calls.
MOST_STACK_BYTES = 1000


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_binary_is_one_function_with_a_small_stack(built, tmp_path, kernel):
    tool = next(file for file in metadata.files("nvidia-cuda-cuobjdump") if file.stem == "cuobjdump").locate()
    (cubin := tmp_path / "kernel.cubin").write_bytes(built[kernel].cubin)
    usage = subprocess.check_output([tool, "--dump-resource-usage", cubin], text=True)
    ((symbol, registers, stack),) = re.findall(r"Function (\w+):\s+REG:(\d+) STACK:(\d+)", usage)
    print(
        f"\n{kernel}: {registers} registers, {stack} bytes of stack, {cubin.stat().st_size:,} bytes", end=" "
    )
    assert symbol == built[kernel].symbol and int(stack) <= MOST_STACK_BYTES


def test_a_first_call_compiles_and_caches_and_survives_a_damaged_file(tmp_path, monkeypatch):
    """For a GPU that is newer than the one that the compiler is told of."""
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(tmp_path))
    variant = variant_of("box", 120)
    kernel = binaries.CudaKernel(variant)
    (tmp_path / f"{kernel.cache_name}.bin").write_bytes(b"damaged")
    assert binaries.cached(variant) is None
    binary = kernel.wait()
    assert binary.cubin.startswith(b"\x7fELF") and binary.symbol.encode() in binary.cubin
    assert binary.cubin[49] == 120  # the architecture, in the ELF header's flags
    assert binaries.cached(variant) == binary


def test_a_failed_compilation_gives_its_cause(tmp_path, monkeypatch):
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(tmp_path))
    with pytest.raises(CompileError, match=r"(?s)could not be compiled.*'eighty'"):
        binaries.CudaKernel(variant_of("box", "eighty")).wait()
