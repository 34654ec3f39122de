"""Get a kernel's machine code for a GPU: from the cache on disk, or from the compiler."""

import contextlib
import hashlib
import os
import subprocess
import sys
from functools import cache as remembered
from pathlib import Path
from typing import NamedTuple

from .. import cache

COMPILER = "numba-cuda-mlir"
_PACKAGE = Path(__file__).parents[2]


class KernelError(RuntimeError):
    """The CUDA kernel could not be compiled or launched."""


class Variant(NamedTuple):
    kernel: str  # its package in `_fused`
    dtype: str  # "float32" or "float64"
    capability: int  # 80 for sm_80


class Binary(NamedTuple):
    symbol: str
    cubin: bytes

    def packed(self) -> bytes:
        return cache.sealed(self.symbol.encode() + b"\0" + self.cubin)


def compiler_version() -> str | None:
    return _version_of(COMPILER)


@remembered
def _version_of(distribution: str) -> str | None:
    # Slow to import, and only a GPU needs it.
    from importlib import metadata

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def cached(variant: Variant) -> Binary | None:
    try:
        return _unpacked(_path(variant).read_bytes())
    except OSError:
        return None


def store(variant: Variant, binary: Binary) -> None:
    """A reader that meets a half-written file finds its seal broken, and waits for its turn to compile."""
    with contextlib.suppress(OSError):
        cache.folder().mkdir(parents=True, exist_ok=True)
        _path(variant).write_bytes(binary.packed())


def compiled(variant: Variant) -> Binary:
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"lsqlp-xp: compiling its CUDA kernel, once, into {cache.folder()} ...", file=sys.stderr)
    command = [sys.executable, "-P", "-m", f"{__package__}.compiler", *map(str, variant)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    try:
        process = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=environment)
    except OSError as error:
        raise KernelError(f"the CUDA kernel's compiler could not be started: {error}") from error
    if (binary := _unpacked(process.stdout) or cached(variant)) is None:
        cause = process.stderr.decode(errors="replace").strip()[-2000:] or f"exit code {process.returncode}"
        raise KernelError(f"the CUDA kernel could not be compiled: {cause}")
    return binary


def _unpacked(content: bytes) -> Binary | None:
    symbol, _, cubin = (cache.unsealed(content) or b"").partition(b"\0")
    return Binary(symbol.decode(), cubin) if cubin else None


def _path(variant: Variant) -> Path:
    kernel, dtype, capability = variant
    return cache.folder() / f"{kernel}-{dtype}-sm_{capability}-{_key(kernel)}.bin"


@remembered
def _key(kernel: str) -> str:
    # Code from one major version of CUDA does not load under an older one's driver.
    digest = hashlib.sha256(repr((compiler_version(), _version_of("cuda-bindings"))).encode())
    patterns = (*cache._SOURCES, "_fused/cuda/*.py", f"_fused/{kernel}/*.py")
    for source in sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern)):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]
