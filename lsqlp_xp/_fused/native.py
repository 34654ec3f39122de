"""Get a kernel as a function that Python can call: from memory, from the cache, or from the compiler."""

import ctypes
import functools
import importlib.util
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from typing import IO, Any

from . import cache
from .target import host_target

ENTRY_NAME = "lsqlp_entry"
# Numba's convention: places for the result and for an exception come first. ctypes releases the GIL.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 6)


class CompileError(RuntimeError):
    """The kernel could not be compiled."""


@functools.cache
def compiler_installed() -> bool:
    try:
        return all(importlib.util.find_spec(name) is not None for name in ("numba", "llvmlite"))
    except (ImportError, ValueError):
        return False


class Kernel:
    """One kernel at one width. Safe to use from several threads."""

    def __init__(self, name: str, lanes: int) -> None:
        self.name, self.lanes = name, lanes
        self._function: Callable[..., Any] | None = None
        self._failure: str | None = None
        self._looked = False
        self._forget_compiler()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_compiler)

    def if_ready(self) -> Callable[..., Any] | None:
        """The function, if that takes no waiting."""
        if self._function is None and self._lock.acquire(blocking=False):
            try:
                self._collect()
            finally:
                self._lock.release()
        return self._function

    def prepare(self) -> None:
        """Start compiling in the background."""
        if self._lock.acquire(blocking=False):
            try:
                self._looked = self._job is not None
                self._collect()
                self._start()
            finally:
                self._lock.release()

    def wait(self) -> Callable[..., Any]:
        with self._lock:
            self._looked = False
            self._collect()
            self._start()
            if self._job is not None:
                if sys.stderr is not None and sys.stderr.isatty():
                    print(f"lsqlp-xp: compiling its kernel, once, into {cache.folder()} ...", file=sys.stderr)
                self._job[0].wait()
                self._collect()
            if self._function is None:
                raise CompileError(f"the fused kernel could not be compiled: {self._failure}")
            return self._function

    def _forget_compiler(self) -> None:
        self._lock = threading.Lock()
        self._job: tuple[subprocess.Popen[bytes], IO[bytes], IO[bytes]] | None = None
        self._looked = False

    def _start(self) -> None:
        if self._function is not None or self._job is not None or self._failure is not None:
            return
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path),
            # The compiler optimises once, at the end.
            "NUMBA_OPT": "0",
            "NUMBA_DISABLE_JIT": "0",
        }
        command = [sys.executable, "-P", "-m", f"{__package__}.compiler", self.name, str(self.lanes)]
        try:
            output, errors = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                env=environment,
                start_new_session=True,
            )
        except OSError as error:
            self._failure = str(error)
        else:
            self._job = (process, output, errors)

    def _collect(self) -> None:
        code = None
        if self._function is None and not self._looked:
            self._looked, code = True, cache.load(self.name, self.lanes)
        if self._job is not None and self._job[0].poll() is not None:
            process, output, errors = self._job
            self._job = None
            with output, errors:
                output.seek(0)
                errors.seek(0)
                code = code or cache.unsealed(output.read())
                last_lines = errors.read().decode(errors="replace").strip()[-2000:]
            if code is None:
                self._failure = last_lines or f"the compiler ended with code {process.returncode}"
        if code is not None and self._function is None:
            self._link(code)

    def _link(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        # The engine owns the machine code, so it must live as long as the function.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_target().machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        unused = (ctypes.c_void_p * 2)()
        self._function = functools.partial(
            _PROTOTYPE(self._engine.get_function_address(ENTRY_NAME)), unused, unused
        )


_kernels: dict[tuple[str, int], Kernel] = {}


def kernel_for(name: str, lanes: int) -> Kernel:
    return _kernels.get((name, lanes)) or _kernels.setdefault((name, lanes), Kernel(name, lanes))
