"""The machine code that a GPU would be given."""

import itertools
import re
import subprocess
from importlib import metadata

import cupy
import pytest
from build_kernel import KERNELS, variant_of

from lsqlp_xp._fused.build.compilation import CompileError
from lsqlp_xp._fused.build.cuda import binaries, team

# Code that the linker does not optimise as a whole takes over 1,000, for the registers saved at calls.
MOST_STACK_BYTES = 1000


def symbol_and_stack(label, code, folder):
    tool = next(file for file in metadata.files("nvidia-cuda-cuobjdump") if file.stem == "cuobjdump").locate()
    (cubin := folder / "kernel.cubin").write_bytes(code)
    usage = subprocess.check_output([tool, "--dump-resource-usage", cubin], text=True)
    ((symbol, registers, stack),) = re.findall(r"Function (\w+):\s+REG:(\d+) STACK:(\d+)", usage)
    print(f"\n{label}: {registers} registers, {stack} bytes of stack, {len(code):,} bytes", end=" ")
    return symbol, int(stack)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_binary_is_one_function_with_a_small_stack(built, tmp_path, kernel):
    symbol, stack = symbol_and_stack(kernel, built[kernel].cubin, tmp_path)
    assert symbol == built[kernel].symbol and stack <= MOST_STACK_BYTES


def largest(n, is_quadratic):
    return team.Shape(n, max(m for m in range(1000) if team.team_size(n, m, is_quadratic)), is_quadratic)


@pytest.mark.parametrize(
    ("capability", "shape"),
    [
        *itertools.product(
            (75, 80, 86, 89, 90, 100, 120), (team.Shape(3, 12, False), team.Shape(4, 9, True, True, False))
        ),
        (75, largest(24, False)),
        (90, largest(20, True)),
        (120, largest(4, False)),
        (80, team.Shape(4, 9, True, True, False, True)),
        (90, largest(16, True)._replace(is_squares=True)),
    ],
    ids=str,
)
def test_the_quick_pass_keeps_its_tableau_in_registers(tmp_path, capability, shape):
    for name, source in team.sources(shape).items():
        code, _ = cupy.cuda.compiler._compile_using_nvrtc_no_warning(source, ("-ftz=true",), str(capability))
        # CuPy drops the file's last byte, a zero.
        assert symbol_and_stack(f"{name}, sm_{capability}", code + b"\0", tmp_path) == (name, 0)
        assert code[49] == capability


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
