"""The one loop: each attempt of a plan takes the problems that the earlier ones have left pending."""

from functools import partial

import numpy as np

from .._arrays.limits import expired
from .._backends.outcome import NONE, Outcome, continued, flattened, shaped
from .._data.request import Request
from .._data.status import LIMIT
from .._data.unsolved import mark
from .._kinds.kind import Kind
from .._setup.plan import Plan
from . import reduced


def run(plan: Plan, kind: Kind, request: Request, outcome: Outcome | None = None) -> Outcome | None:
    """None if no attempt can serve. The engine is the first one's, or that of the `outcome` so far."""
    was_reduced, trail, again = False, request.trail, NONE
    for attempt in plan.attempts:
        is_reduced = attempt.presolve is not None
        solve = partial(reduced.solve, attempt, kind) if is_reduced else partial(attempt.solve, kind)
        if outcome is None:
            outcome, was_reduced = solve(request), is_reduced
            if trail is not None and outcome is not None and is_reduced:
                trail.steps.insert(0, "reduced")
            continue
        if outcome.rejected.size and not is_reduced:
            outcome = outcome._replace(pending=np.union1d(outcome.pending, outcome.rejected), rejected=NONE)
        if outcome.pending.size and not expired(request.deadline):
            last = outcome
            outcome = continued(last, solve, request, was_reduced and not is_reduced, attempt.is_warm)
            again = again if outcome is last else np.union1d(again, last.pending)
    if trail is not None:
        trail.again += again.size
    if (
        outcome is None
        or not (outcome.pending.size or outcome.rejected.size)
        or not expired(request.deadline)
    ):
        return outcome
    answer = flattened(outcome.answer, request)
    mark(answer, np.union1d(outcome.pending, outcome.rejected), LIMIT)
    return Outcome(shaped(answer, request), outcome.engine)
