"""Make `fork` wait until no other thread is in a step that the child could neither finish nor repeat.

The child has only the thread that forked. A lock that another one held stays held, and a module that it was
importing stays half made.
"""

import _imp

# It and `logging` take locks of their own before a fork, which an import may need. The handler that was
# registered last runs first, so ours waits before they lock. The import cannot be put off: a fork that was
# already waiting for it would then release those locks without having taken them.
import concurrent.futures.thread  # noqa: F401
import os
import sys
import threading
import time
from types import FrameType

# Held around short steps that take locks in LLVM or in a file, or that open a pipe to a new process.
NO_FORK = threading.RLock()

_PACKAGE = __name__.partition(".")[0]
# Far beyond any import. One that takes longer is waiting for the thread that forks.
_PATIENCE_SECONDS = 30.0
_POLL_SECONDS = 0.001


def _imports_for_us(frame: FrameType | None) -> bool:
    """Read from a thread's stack, which also shows what NumPy and the others import when first called."""
    is_importing = False
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.partition(".")[0] == _PACKAGE and (is_importing or frame.f_code.co_name == "<module>"):
            return True
        is_importing |= module == "importlib._bootstrap"
        frame = frame.f_back
    return False


def _hold() -> None:
    deadline, own = time.monotonic() + _PATIENCE_SECONDS, threading.get_ident()
    while True:
        NO_FORK.acquire()
        # No import can begin while this is held.
        _imp.acquire_lock()
        others = (frame for thread, frame in sys._current_frames().items() if thread != own)
        if time.monotonic() > deadline or not any(map(_imports_for_us, others)):
            return
        _release()
        time.sleep(_POLL_SECONDS)


def _release() -> None:
    _imp.release_lock()
    NO_FORK.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_release)
