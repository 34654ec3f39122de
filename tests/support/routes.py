"""For the test of a route to assert that it ran. Each route has a fallback that gives the same answer."""

from contextlib import contextmanager
from unittest.mock import patch

from sides import on_side
from written import always_reducing

from lsqlp_xp._backends import engines, regions
from lsqlp_xp._fused.run.stage import Stage
from lsqlp_xp._solve import reduced as run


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


@contextmanager
def through_reductions():
    with always_reducing(), passing(run, "_by_reductions"):
        yield


@contextmanager
def through_side(side):
    def is_on_it(result, *_):
        return (result.answer["counts.dual_side"] == (side == "dual")).any()

    with on_side(side), passing(engines, "solve", is_on_it):
        yield


def through_model(model_type):
    return passing(engines, "solve", lambda _, kind, request, *rest: isinstance(request.prepared, model_type))


def through_regions():
    return passing(regions, "solve")


def through_a_stage():
    return passing(Stage, "record")
