"""The loop over a plan's attempts, the time limit in it, and what is chosen and kept for a batch."""

import jobs
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from routes import following, reducing, through_a_stage, through_reductions, through_regions

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._backends import array_engine
from lsqlp_xp._backends.outcome import Outcome
from lsqlp_xp._data.problem import stored_arrays
from lsqlp_xp._data.request import Keywords
from lsqlp_xp._kinds.lp import LP
from lsqlp_xp._pipeline import route
from lsqlp_xp._pipeline.signatures import signature_of
from lsqlp_xp._prepare import choice as model
from lsqlp_xp._setup.plan import Attempt, Plan, set_up
from lsqlp_xp._solve import reduced
from lsqlp_xp._solve.run import run

needs_numba = pytest.mark.parametrize("engine", ["fused"], indirect=True)


def request_of(problem, **changes):
    arrays, keywords = stored_arrays(problem), Keywords("auto", "array", 1, False, True)
    return signature_of(LP, arrays, keywords, None).request._replace(arrays=arrays, **changes)


def problem_of(given):
    return lx.Problem(**{"c" if name == "q" else name: array for name, array in given.items()})


NUMBERED = lx.Problem([1.0], lower=np.arange(12.0).reshape(3, 4, 1))


def only(wanted, seen):
    """An attempt that proves the problems whose number is `wanted`."""

    def solve(kind, request):
        numbers, answer = request.arrays["lower"].ravel(), array_engine.solve(kind, request).answer
        seen.append(numbers.tolist())
        pending = np.flatnonzero(~wanted(numbers))
        answer["status"].reshape(-1)[pending] = lx.Status.NUMERICAL
        return Outcome(answer, f"engine {len(seen)}", pending)

    return Attempt(solve)


def test_each_attempt_takes_what_the_earlier_ones_left():
    seen, declining = [], Attempt(lambda kind, request: None)
    wanted = (lambda k: k % 2 == 0, lambda k: k < 0, lambda k: k < 8, lambda k: k != 11)
    first, *others = (only(one, seen) for one in wanted)
    outcome = run(Plan((declining, first, declining, *others)), LP, request_of(NUMBERED))
    assert seen[1:] == [[1, 3, 5, 7, 9, 11]] * 2 + [[9, 11]]
    assert (outcome.engine, outcome.pending.tolist()) == ("engine 1", [11])
    assert_array_equal(outcome.answer["fun"].ravel()[:11], np.arange(11))
    assert outcome.answer["status"].tolist() == [[0] * 4, [0] * 4, [0, 0, 0, 4]]
    assert run(Plan((declining,)), LP, request_of(NUMBERED)) is None


def test_no_attempt_begins_after_the_deadline():
    seen, request = [], request_of(NUMBERED)
    first = only(lambda k: k < 5, seen)
    late = Attempt(lambda kind, part: first.solve(kind, part._replace(deadline=None)))
    outcome = run(Plan((late, first)), LP, request._replace(deadline=0.0))
    assert len(seen) == 1 and outcome.answer["status"].ravel().tolist() == [0] * 5 + [1] * 7
    assert_array_equal(outcome.answer["fun"].ravel(), [*range(5), *[np.nan] * 7])


def test_as_given_comes_last():
    reducible = problem_of(jobs.quantile(np.random.default_rng(0), 512))
    for problem, is_first_reduced in ((NUMBERED, False), (reducible, True)):
        are_reduced = [one.presolve is not None for one in set_up(LP, request_of(problem)).attempts]
        assert are_reduced == sorted(are_reduced, reverse=True)
        assert (are_reduced[0], are_reduced[-1]) == (is_first_reduced, False)


@pytest.mark.parametrize("fault", ["solver", "postsolve"])
def test_only_a_solvers_failure_goes_to_another_solver_of_the_reduced_problem(fault):
    def faulty(kind, request):
        outcome = array_engine.solve(kind, request)
        outcome.answer["row_duals"][:3] += 1
        outcome.answer["status"][:3] = lx.Status.NUMERICAL * (fault == "solver")
        return outcome._replace(pending=np.flatnonzero(outcome.answer["status"]))

    def planner(kind, request):
        first, *others = reducing(kind, request).attempts
        return Plan((first._replace(backend=faulty), *others))

    with following(planner) as ran:
        result = lx.solve(median_fits(10, 30), engine="array")
    last = ran[-1]
    assert (last.request.total, last.attempt.presolve is None) == (3, fault != "solver")
    assert all(one.attempt.backend is faulty for one in ran[:-1])
    assert result.success.all() and result.counts["rescued"].sum() == 3 * (fault != "solver")


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second whenever a chunk has been reduced."""
    seconds, reduce = [0.0], reduced._solved

    def counted(*given):
        found = reduce(*given)
        seconds[0] += 1
        return found

    monkeypatch.setattr(reduced, "_solved", counted)
    monkeypatch.setattr("lsqlp_xp._arrays.limits.time", type("Clock", (), {"monotonic": lambda: seconds[0]}))
    monkeypatch.setattr(tuning, "HOST_CHUNK_PROBLEMS", 16)
    return seconds


def median_fits(count, points):
    rng, eye = np.random.default_rng(0), scipy.sparse.eye(points)
    X = np.c_[np.ones(points), rng.normal(size=(points, 2))]
    y, c = X.sum(axis=1) + rng.normal(size=(count, points)), np.r_[np.zeros(3), np.ones(2 * points)]
    return lx.Problem(c, scipy.sparse.hstack([X, eye, -eye]), y, y, np.where(c > 0, 0, -np.inf))


@pytest.mark.parametrize("memory", [None, 1e6])
def test_a_limit_keeps_what_is_solved_and_starts_nothing_again(ticking, engine, memory):
    problem = median_fits(80, 400)
    result = lx.solve(problem, engine=engine, options={"time_limit": 1.5, "max_memory": memory})
    assert result.status.tolist() == [0] * 32 + [1] * 48 and ticking == [2]
    assert lx.verify(problem[:32], result[:32]) and np.isnan(result.x[32:]).all()


def test_failed_chunks_of_a_model_that_is_too_large_lose_no_other(ticking, monkeypatch, engine):
    solution_of = reduced.solution_of

    def spoilt(form, answer):
        found = solution_of(form, answer)
        return found._replace(y=found.y + (ticking[0] < 2))

    monkeypatch.setattr(reduced, "solution_of", spoilt)
    result = lx.solve(median_fits(64, 400), engine=engine, options={"max_memory": 1e6})
    assert result.status.tolist() == [4] * 32 + [0] * 32


def test_after_the_deadline_only_the_first_chunk_is_read(engine):
    result = lx.solve(
        lx.families.dax_random(30_000, 8, 2, 16, seed=0), engine=engine, options={"time_limit": 0}
    )
    assert (result.status == lx.Status.LIMIT).all() and np.isnan(result.x[-10_000:]).all()


def sweep(count):
    return problem_of(jobs.sweep(np.random.default_rng(0), count))


def test_a_sweep_reuses_by_default(engine):
    problem = sweep(1024)
    with through_regions():
        result = lx.solve(problem, engine=engine)
    cold = lx.solve(problem[:64], engine=engine, options={"reuse": False})
    assert result.nit.mean() < 0.2 * cold.nit.mean() and lx.verify(problem, result)


@needs_numba
def test_neighbours_are_reused_where_regions_cannot_be(engine):
    problem = sweep(256)
    steps = [lx.solve(problem, engine=engine, options={"reuse": one}).nit.mean() for one in ("auto", False)]
    assert steps[0] < 0.3 * steps[1]


@needs_numba
def test_unrelated_problems_are_solved_as_without_reuse(engine):
    problem = problem_of(jobs.transport(np.random.default_rng(0), 512))
    result, cold = (lx.solve(problem, engine=engine, options={"reuse": one}) for one in ("auto", False))
    assert_array_equal(result.nit, cold.nit)
    assert_array_equal(result.x, cold.x)


@needs_numba
@pytest.mark.parametrize("reuse", ["auto", True])
@pytest.mark.parametrize("count", [16, 400])
def test_the_same_call_takes_the_same_steps(engine, count, reuse):
    problem = problem_of(jobs.sweep(np.random.default_rng(0), count, *([12, 8] if count == 16 else [])))
    first, *others = (lx.solve(problem, engine=engine, threads=2, options={"reuse": reuse}) for _ in range(5))
    for other in others:
        assert_array_equal(other.nit, first.nit)


def test_a_bad_value_for_reuse_is_refused():
    with pytest.raises(ValueError, match=r"options\['reuse'\] must be 'auto', True or False, not 'yes'"):
        lx.solve(NUMBERED, options={"reuse": "yes"})


def test_a_solver_prepares_its_reduced_model_once(monkeypatch, engine):
    problem, prepared, gram_of = problem_of(jobs.lasso(np.random.default_rng(0), 64)), [], model.gram_of
    monkeypatch.setattr(model, "gram_of", lambda *given: prepared.append(len(given[0])) or gram_of(*given))
    with through_reductions():
        solver = lx.Solver(problem, engine=engine)
        results = [solver.solve(c=factor * problem.c) for factor in (1, 2, 3)]
    assert prepared.count(20) == 1 and lx.verify(problem.replace(c=3 * problem.c), results[-1])


@pytest.mark.parametrize("field", ["c", "A", "P"])
def test_a_solver_keeps_its_plan_for_new_values(field, engine):
    problem, plans = problem_of(jobs.lasso(np.random.default_rng(0), 64)), []
    with following(lambda *given: plans.append(reducing(*given)) or plans[-1]) as ran:
        solver = lx.Solver(problem, engine=engine)
        changes = [{field: factor * getattr(problem, field)} for factor in (1.0, 2.0, 3.0)]
        results = [solver.solve(**one) for one in changes]
    assert len(plans) == 1 and len(ran) == 3 and all(one.attempt.presolve for one in ran)
    assert all(
        lx.verify(problem.replace(**one), result) for one, result in zip(changes, results, strict=True)
    )


def test_a_kept_model_does_not_serve_another_reduced_problem(engine):
    """A fixed variable leaves the reduced problem, so its matrices change with the bounds."""
    problem = problem_of(jobs.lasso(np.random.default_rng(0), 64))
    with following(reducing) as ran:
        solver, (first, second) = lx.Solver(problem, engine=engine), np.eye(problem.n, dtype=bool)[:2]
        for fixed in (first, second):
            bounds = {name: np.where(fixed, 0.5, getattr(problem, name)[0]) for name in ("lower", "upper")}
            assert lx.verify(problem.replace(**bounds), solver.solve(**bounds))
    assert len(ran) == 2 and ran[0].request.prepared is not ran[1].request.prepared


@needs_numba
def test_a_loop_with_new_dynamics_stays_on_a_stage(monkeypatch, engine):
    problem, routed, whole = (
        problem_of(jobs.plant(np.random.default_rng(0), 12, steps=20, own=True)),
        [],
        route.run,
    )
    A = problem.A.copy()
    # An entry that is zero at first must still find its way into the pattern.
    A[:5, 4, 0] = 0
    problem = problem.replace(A=A)
    expected, solver = lx.solve(problem, engine="array").fun, lx.Solver(problem[0], engine=engine)
    monkeypatch.setattr(route, "run", lambda *given: routed.append(1) or whole(*given))
    with through_a_stage():
        found = [
            solver.solve(
                A=np.array(one.A), row_lower=np.array(one.row_lower), row_upper=np.array(one.row_upper)
            ).fun
            for one in problem
        ]
    assert_allclose(found, expected, rtol=1e-9)
    assert len(routed) == 3
