"""Get one build of a kernel, for a CPU or a GPU: from memory, from the cache, or from the compiler.

The compiler runs in a process of its own. So it can work in the background without holding the GIL, it leaves
the user's Numba settings alone, and a process that finds the code in the cache never imports it.
"""

import contextlib
import functools
import gc
import os
import subprocess
import sys
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

from ..._arrays.forks import NO_FORK
from ..._arrays.limits import expired
from . import cache, sources

_POLL_SECONDS = 0.02
# Tells the compiler which process asked for it.
_CALLER = "LSQLP_COMPILING_FOR"


class CompileError(RuntimeError):
    """The kernel could not be compiled or loaded."""


class Recipe(NamedTuple):
    label: str  # the start of its name in the cache
    words: str  # what messages call it
    seconds: float  # roughly, to compile it
    modules: tuple[str, ...]  # its entry and its compiler
    facts: object  # all else that the machine code depends on
    command: tuple[str, ...]  # a module that calls `compile_here`, and its arguments


class _Job(NamedTuple):
    process: "subprocess.Popen[bytes]"
    output: IO[bytes]
    errors: IO[bytes]
    started: float


class Compilation(ABC):
    """Safe to use from several threads. Its lock, `NO_FORK`, is not held to wait for the compiler."""

    seconds_waited = 0.0  # by this process, for all kernels

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.failure: CompileError | None = None
        self.code = b""  # once it is ready
        self._ready: Any = None
        self._forget_compiler()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_compiler)

    @abstractmethod
    def _compile(self) -> bytes:
        """The machine code. Only the compiler's process calls this."""

    @abstractmethod
    def _link(self, code: bytes) -> Any:
        """The code in the form that callers use."""

    @functools.cached_property
    def cache_name(self) -> str:
        """Raises OSError in an install without sources, which can neither compile nor identify a kernel."""
        return f"{self.recipe.label}-{sources.digest(self.recipe.modules, self.recipe.facts)}"

    def if_ready(self) -> Any:
        """The kernel, or None if that would take waiting."""
        if self._ready is None and (not self._looked or self._job is not None):
            with NO_FORK:
                self._collect()
        return self._ready

    def prepare(self, background: bool = True) -> None:
        """Start the compiler, unless there is no need or it has failed."""
        with NO_FORK:
            if self._ready is None and self._job is None and self.failure is None:
                # Another process may have compiled it since the last look.
                self._ready = self._cached()
                if self._ready is None and self.failure is None:
                    self._start(background)

    def wait(self, deadline: float | None = None) -> Any:
        """The kernel, or None at the deadline, which the compiler outlives. Raises CompileError."""
        self.prepare(background=False)
        while self.if_ready() is None:
            if self.failure is not None:
                raise CompileError(*self.failure.args)
            if expired(deadline):
                break
            started = time.monotonic()
            time.sleep(_POLL_SECONDS)
            Compilation.seconds_waited += time.monotonic() - started
        return self._ready

    def seconds_left(self) -> float:
        """A guess. A compiler that is late is taken to need as long again as it is late."""
        job = self._job
        return abs(self.recipe.seconds - (time.monotonic() - job.started if job else 0.0))

    def compile_here(self, name: str, kernels: Iterable[str]) -> None:
        """The compiler's process: write the sealed code of the entry `name` to standard output."""
        # The process is short-lived, and collecting would only slow the compiler down.
        gc.disable()
        if os.name == "posix" and _CALLER in os.environ and _storage_fault():
            threading.Thread(target=_end_with, args=(int(os.environ[_CALLER]),), daemon=True).start()
        with cache.turn_to_compile(name), contextlib.redirect_stdout(sys.stderr):
            if (code := cache.load(name)) is None:
                code = self._compile()
                if self.cache_name != name:
                    sys.exit("lsqlp-xp's files have changed since this program started; restart it")
                cache.remove_unused(kernels)
                # Stored here, so that the work is kept even if the process that asked has ended.
                with contextlib.suppress(OSError):
                    cache.store(name, code)
        sys.stdout.buffer.write(cache.sealed(name, code))

    def _forget_compiler(self) -> None:
        self._job: _Job | None = None
        self._looked = False

    def _cached(self) -> Any:
        try:
            # In Python 3.11 a cached property takes a lock.
            with NO_FORK:
                code = cache.load(self.cache_name)
        except OSError:
            return None
        return None if code is None else self._adopt(code)

    def _adopt(self, code: bytes) -> Any:
        self.code = code
        try:
            return self._link(code)
        # As where the system forbids executable memory.
        except (OSError, RuntimeError) as error:
            self._fail(str(error), "loaded")
            return None

    def _start(self, background: bool) -> None:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path),
            # The CPU's compiler optimises once, at the end.
            "NUMBA_OPT": "0",
            "NUMBA_DISABLE_JIT": "0",
            _CALLER: str(os.getpid()),
        }
        try:
            with contextlib.ExitStack() as files:
                command = [_interpreter(), "-P", "-m", *self.recipe.command, self.cache_name]
                output, errors = (files.enter_context(tempfile.TemporaryFile()) for _ in range(2))
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    env=environment,
                    start_new_session=True,
                )
                files.pop_all()
        except OSError as error:
            self._fail(str(error))
            return
        self._job = _Job(process, output, errors, time.monotonic())
        where, fault = " in the background" if background else "", _storage_fault()
        kept = f"It cannot be cached: {fault}" if fault else f"It will be cached in {cache.folder()}"
        say(f"compiling {self.recipe.words}{where}, which takes about {self.recipe.seconds:.0f} s. {kept}")

    def _collect(self) -> None:
        if self._ready is None and not self._looked:
            self._ready = self._cached()
        self._looked = True
        if self._job is None or self._job.process.poll() is None:
            return
        process, output, errors, _ = self._job
        try:
            with output, errors:
                output.seek(0)
                errors.seek(0)
                code = cache.unsealed(self.cache_name, output.read())
                last_lines = errors.read().decode(errors="replace").strip()[-2000:]
            # Whatever else prints to the compiler's standard output breaks the seal, but not the cache's.
            self._ready = self._ready or (self._adopt(code) if code else self._cached())
        except BaseException:
            self._fail("loading its code was interrupted")
            raise
        finally:
            self._job = None
        if self._ready is None and self.failure is None:
            self._fail(last_lines or f"the compiler ended with code {process.returncode}")

    def _fail(self, cause: str, step: str = "compiled") -> None:
        self.failure = CompileError(f"{self.recipe.words} could not be {step}: {cause}")


class Together(NamedTuple):
    """Builds that are of use only all at once. Their compilers run side by side."""

    parts: tuple[Compilation, ...]

    @property
    def failure(self) -> CompileError | None:
        return next((part.failure for part in self.parts if part.failure), None)

    def if_ready(self) -> Any:
        ready = [part.if_ready() for part in self.parts]
        return None if None in ready else ready

    def prepare(self, background: bool = True) -> None:
        for part in self.parts:
            part.prepare(background)

    def wait(self, deadline: float | None = None) -> Any:
        self.prepare(background=False)
        for part in self.parts:
            part.wait(deadline)
        return self.if_ready()

    def seconds_left(self) -> float:
        return max((part.seconds_left() for part in self.parts if part.if_ready() is None), default=0.0)


def say(line: str) -> None:
    """On standard error, which a service may have closed."""
    if sys.stderr is not None:
        with NO_FORK, contextlib.suppress(OSError, ValueError):
            print(f"lsqlp-xp: {line}", file=sys.stderr, flush=True)


def _interpreter() -> str:
    """In a frozen application, or one that embeds Python, `sys.executable` is the application itself."""
    is_frozen = getattr(sys, "frozen", False) or "__compiled__" in globals()
    if is_frozen or "python" not in os.path.basename(sys.executable or "").lower():
        raise OSError("a frozen or embedding application has no Python interpreter to run the compiler")
    return sys.executable


def _storage_fault() -> OSError | None:
    try:
        cache.writable_folder()
    except OSError as error:
        return error
    return None


def _end_with(caller: int) -> None:
    """Code that cannot be stored is of use only to the process that asked for it."""
    with contextlib.suppress(OSError):
        while True:
            os.kill(caller, 0)  # only asks whether it exists
            time.sleep(0.2)
    os._exit(1)
