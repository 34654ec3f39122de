"""Plans that choose a route, and checks that it ran. Each route has a fallback with the same answer."""

import math
from contextlib import contextmanager, nullcontext
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from lsqlp_xp._backends import array_engine, engines, prepared, regions, reuse
from lsqlp_xp._backends.outcome import Outcome
from lsqlp_xp._backends.room import may_reduce
from lsqlp_xp._data.request import Request
from lsqlp_xp._data.status import NUMERICAL
from lsqlp_xp._fused.run.stage import Stage
from lsqlp_xp._pipeline import signatures
from lsqlp_xp._presolve import REDUCTIONS
from lsqlp_xp._presolve.null_space import null_space
from lsqlp_xp._setup import plan, search
from lsqlp_xp._setup.plan import Attempt, Plan, plan_with, set_up


class Ran(NamedTuple):
    attempt: Attempt
    request: Request  # as the back end got it
    outcome: Outcome


@contextmanager
def following(planner=set_up):
    """Every call takes the plan that `planner(kind, request)` builds, and no stage. Yields what has run."""
    ran = []

    def recorded(attempt):
        def backend(kind, request):
            if (outcome := attempt.backend(kind, request)) is not None:
                ran.append(Ran(attempt, request, outcome))
            return outcome

        return attempt._replace(backend=backend)

    with (
        patch.object(plan, "set_up", lambda *given: Plan(tuple(map(recorded, planner(*given).attempts)))),
        patch.object(signatures._kept, "signatures", {}),
        patch.object(signatures.Signature, "set_stage", lambda *_: None),
    ):
        yield ran


def every_reduction(request, reductions=REDUCTIONS):
    """However small the problem is."""
    if not may_reduce(request):
        return None
    form = search.sample_of(request)
    return search.presolve_by(
        request, form, list(search.steps_from(request, form, (*reductions, null_space)))
    )


def reducing(kind, request):
    return plan_with(kind, request, every_reduction(request))


def preparing(kind, request):
    return plan_with(kind, request._replace(prepared=prepared.model_of(kind, request, math.inf)), None)


def only_prepared(kind, request):
    return Plan(preparing(kind, request).attempts[:1])


def unprepared(kind, request):
    return Plan((Attempt(reuse.solve), *plan.plain_plan(kind, request).attempts[1:]))


def always_reducing():
    return following(reducing)


def on_side(side):
    """Every LP begins on the "primal" or "dual" side, whatever its sizes. None leaves the choice alone."""

    def first(kind, request):
        outcome = reuse.solve(kind, request)
        is_on_host = type(status := outcome.answer["status"]) is np.ndarray
        return outcome._replace(pending=np.flatnonzero(status == NUMERICAL)) if is_on_host else outcome

    others = (
        Attempt(one, options={"side": "primal"}) for one in (engines.solve, array_engine.solve_leftovers)
    )
    chosen = Plan((Attempt(first, options={"side": side}), *others))
    return nullcontext() if side is None else following(lambda *_: chosen)


@contextmanager
def _through(route, is_wanted):
    with route as ran:
        yield ran
    assert any(map(is_wanted, ran)), "the route did not run"


def through_reductions():
    return _through(always_reducing(), lambda one: one.attempt.presolve is not None)


def through_side(side):
    return _through(
        on_side(side), lambda one: (one.outcome.answer["counts.dual_side"] == (side == "dual")).any()
    )


def through_model(model_type, planner=preparing):
    return _through(following(planner), lambda one: isinstance(one.request.prepared, model_type))


@contextmanager
def passing(owner, name, is_wanted=lambda result, *arguments: result is not None):
    """Some call of `owner.name` must be as wanted."""
    function, verdicts = getattr(owner, name), []

    def watched(*arguments, **keywords):
        result = function(*arguments, **keywords)
        verdicts.append(is_wanted(result, *arguments))
        return result

    with patch.object(owner, name, watched):
        yield
    assert any(verdicts), f"the route through {name} did not run"


def through_regions():
    return passing(regions, "solve")


def through_a_stage():
    return passing(Stage, "record")
