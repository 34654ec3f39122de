"""Run HiGHS in threads of our own, while the caller's stays free for Ctrl-C and the progress bar.

HiGHS has one scheduler for each thread that calls it, and refuses to change that scheduler's size. So the
caller's thread must keep its own, whatever size the caller's program gives it.
"""

import queue
import threading
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..._arrays.limits import expired
from .instance import Instance

# Windows delivers Ctrl-C only between waits.
_POLL_SECONDS = 0.1


def work(
    solve: Callable[[int, int], None],
    instances: Sequence[Instance],
    shares: Sequence[Iterable[int]],
    deadline: float | None,
    advance: Callable[[int], None],
) -> None:
    """Each thread calls `solve` with its own number and that of each problem in its share."""
    ended: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    done, shown, is_stopped = [0] * len(shares), 0, False

    def run(number: int) -> None:
        try:
            with np.errstate(all="ignore"):
                for problem in shares[number]:
                    if is_stopped or expired(deadline):
                        break
                    solve(number, problem)
                    done[number] += 1
        except BaseException as error:
            ended.put(error)
        else:
            ended.put(None)

    threads = [threading.Thread(target=run, args=(number,)) for number in range(len(shares))]
    try:
        for thread in threads:
            thread.start()
        running = len(threads)
        while running:
            try:
                if (error := ended.get(timeout=_POLL_SECONDS)) is not None:
                    raise error
                running -= 1
            except queue.Empty:
                pass
            advance((now := sum(done)) - shown)
            shown = now
    except BaseException:
        is_stopped = True
        for instance in instances:
            instance.interrupt()
        raise
    finally:
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
