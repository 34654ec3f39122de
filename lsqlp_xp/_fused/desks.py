"""Desks, for loops of unbatched calls.

Describing arrays to a kernel takes several times as long as one small solve. So each thread keeps a desk for
each recent size: arrays that are described once, and that a caller copies its problem into.
"""

import threading
from collections.abc import Hashable
from typing import Any

from .native import compiler_installed

# Beyond this a solve dwarfs the time that a desk saves, and should be open to Ctrl-C.
_MOST_SECONDS = 2e-4
_MOST_DESKS = 16
_local = threading.local()


def desk_for(kind: Any, n: int, m: int, variant: Hashable) -> Any:
    """This thread's `kind(n, m, variant)`, or None if the problem is not small or its kernel is not ready.

    `kind` also has `seconds_each(n, m)` and `kernel_for(n, m)`.
    """
    desks, key = vars(_local).setdefault("desks", {}), (kind, n, m, variant)
    if (desk := desks.get(key)) is not None:
        return desk
    if kind.seconds_each(n, m) > _MOST_SECONDS or not compiler_installed():
        return None
    if kind.kernel_for(n, m).if_ready() is None:
        return None
    if len(desks) >= _MOST_DESKS:
        del desks[next(iter(desks))]
    desk = desks[key] = kind(n, m, variant)
    return desk
