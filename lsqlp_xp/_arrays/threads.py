"""Share a chunk of NumPy arrays among threads. NumPy releases the GIL within each large operation."""

import os
import threading
from collections.abc import Callable

import numpy as np

from .. import _tuning as tuning
from .devices import computing_on

Arrays = dict[str, np.ndarray]


def usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[Arrays, range], Arrays], threads: int, chunk: Arrays, span: range
) -> Arrays:
    """`function(chunk, span)`, computed in parts. After Ctrl-C the other parts run out unheeded."""
    parts = min(threads, len(span) // tuning.LEAST_IN_A_THREAD)
    if parts < 2:
        return function(chunk, span)
    outputs: list[Arrays] = [{}] * parts
    errors: list[Exception] = []

    def work(part: int) -> None:
        rows = slice(part * len(span) // parts, (part + 1) * len(span) // parts)
        own = {name: array if len(array) == 1 else array[rows] for name, array in chunk.items()}
        try:
            with computing_on(next(iter(own.values()))):
                outputs[part] = function(own, span[rows])
        except Exception as error:
            errors.append(error)

    others = [threading.Thread(target=work, args=(part,), daemon=True) for part in range(1, parts)]
    for thread in others:
        thread.start()
    work(0)
    for thread in others:
        thread.join()
    if errors:
        raise errors[0]
    return {name: np.concatenate([output[name] for output in outputs]) for name in outputs[0]}
