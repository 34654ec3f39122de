"""A result's summary says which route answered, and how many problems were solved again."""

import pickle

import client_jobs
import jobs
import numpy as np
import pytest
from routes import following, passing, through_a_stage, through_reductions, through_regions

import lsqlp_xp as lx
from lsqlp_xp._backends import array_engine, reuse
from lsqlp_xp._data.status import NUMERICAL
from lsqlp_xp._kinds import quick
from lsqlp_xp._setup.plan import Attempt, Plan

pytest.importorskip("numba", reason="the fused engine needs Numba")


def shown(result):
    return dict(line.strip().split("  ", 1) for line in str(result).splitlines()[1:])


def job(make, count):
    given = make(np.random.default_rng(0), count)
    return lx.Problem(**{"c" if name == "q" else name: array for name, array in given.items()})


@pytest.mark.parametrize(
    ("problem", "watch", "route"),
    [
        (
            job(jobs.centre, 4096),
            lambda: passing(quick, "is_asked_for", lambda asked, _: asked),
            "quick pass",
        ),
        (job(jobs.sweep, 1024), through_regions, "reuse of active sets"),
        (job(jobs.quantile, 8), through_reductions, "reduced"),
        (job(jobs.control, 512), following, "prepared model"),
        (job(jobs.hull, 2), following, "dual side"),
        (job(jobs.centre, 2), following, "primal side"),
        (job(jobs.dense, 2), following, "as given"),
        (lx.Problem([[-1], [-2]], upper=1.5, integrality=1), following, "branch and bound"),
    ],
)
def test_the_route_is_named(problem, watch, route):
    with watch():
        result = lx.solve(problem, engine="fused")
    for one in (result, result[:2], pickle.loads(pickle.dumps(result))):
        assert shown(one)["route"].startswith(route) and shown(one)["method"] == "auto, on the fused engine"
    assert type(result.engine) is str


def test_highs_is_named(highs):
    assert shown(lx.solve(job(jobs.hull, 2), engine="highs"))["route"] == "HiGHS"


def test_a_loop_keeps_its_route():
    problem = job(jobs.hull, 4)
    solver = lx.Solver(problem[0], engine="fused")
    with through_a_stage():
        results = [solver.solve(row_lower=one.row_lower, row_upper=one.row_upper) for one in problem]
    assert {shown(one)["route"] for one in results} == {"dual side"}


def test_problems_that_the_first_attempt_leaves_are_counted():
    def leaving_three(kind, request):
        outcome = reuse.solve(kind, request)
        outcome.answer["status"][:3] = NUMERICAL
        return outcome._replace(pending=np.arange(3))

    problem = job(jobs.centre, 8)
    assert shown(lx.solve(problem, engine="fused"))["solved again"] == "none"
    with following(lambda *_: Plan((Attempt(leaving_three), Attempt(array_engine.solve_leftovers)))):
        result = lx.solve(problem, engine="fused")
    assert result.success.all() and shown(result)["solved again"] == "3 problems in another way"


def test_problems_that_residue_decided_are_counted():
    problem = lx.Problem([1, 1], [[1, 0]], row_upper=[[0.3 - 0.1 - 0.2], [1]], lower=[0, 1])
    assert shown(lx.solve(problem))["solved again"] == "1 problem without rounding residue"


def test_a_batch_of_sparse_matrices_is_not_solved_again():
    """Each pack of a chunk has its own factor."""
    result = lx.solve(job(client_jobs.car_tracking, 512), engine="fused", threads=1)
    assert (shown(result)["route"], shown(result)["solved again"]) == ("reduced, prepared model", "none")
