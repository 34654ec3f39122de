"""The one loop of the primal, dual and QP kernels: run a round, report the lanes that end, and restart."""

from collections.abc import Callable
from typing import Any

from ...._data.status import LIMIT, NUMERICAL, RUNNING
from . import layout as at
from .lanes import any_lane, interrupted, no, only, real, where
from .values import ZERO, Index, Mask
from .workspace import Inputs, Outputs, Workspace


def round_driver(
    budget: Callable[[int], int],
    run_round: Callable[..., tuple[Mask, Mask]],
    report: Callable[..., None],
    restart: Callable[..., None],
) -> Callable[..., None]:
    """The loop for one method. Each of its parts gets `own`, which is the method's to choose.

    `run_round` iterates and checks. It returns the lanes whose claim is settled, and those that another round
    may help. A lane that ends unsettled reports NUMERICAL, for the array engine.
    """

    def solve_in_rounds(
        w: Workspace, own: Any, inputs: Inputs, outputs: Outputs, problems: Index, flags: int, stop: Any
    ) -> None:
        s = w.scalars
        for done in range(budget(w.n)):
            unreported = s[at.STATUS] != real(at.REPORTED)
            settled, hopeful = run_round(w, own, inputs, problems, flags, done, stop)
            status, halted = s[at.STATUS], real(1 if interrupted(stop) else 0) > ZERO
            limited = (status == real(LIMIT)) | halted
            pending = unreported & hopeful & no(limited) & (real(done + 1) < real(budget(w.n)))
            s[at.STATUS] = where(settled, status, where(limited, real(LIMIT), real(NUMERICAL)))
            if any_lane(unreported & no(pending)):
                report(w, own, outputs, only(problems, unreported & no(pending)), inputs.offset[problems])
            if not any_lane(pending):
                return
            s[at.STATUS] = where(pending, real(RUNNING), real(at.REPORTED))
            restart(w, own, done + 1, stop)

    return solve_in_rounds
