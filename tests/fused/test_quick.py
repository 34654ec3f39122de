"""The quick pass: its kernel against its definition, what it leaves, and when a plan takes it."""

import jobs
import numpy as np
import pytest
import stress
import stress_quadratic
from conftest import strict_backend
from numpy.testing import assert_allclose, assert_array_equal
from routes import following, passing

import lsqlp_xp as lx
from lsqlp_xp._data.problem import stored_arrays
from lsqlp_xp._fused.run import cpu
from lsqlp_xp._kinds import lp, quick
from lsqlp_xp._setup.plan import plain_plan, quick_plan

pytest.importorskip("numba", reason="the fused engine needs Numba")


def fit(rng, count):
    rows = dict(
        A=rng.normal(size=(count, 5, 6)), row_lower=[0, -1, -1, -1, -np.inf], row_upper=[0, 1, 1, 1, 0.1]
    )
    return dict(E=rng.normal(size=(count, 14, 6)), f=rng.normal(size=(count, 14)), lower=-0.2, **rows)


JOBS = {name: getattr(jobs, name) for name in ("centre", "support", "game", "safety", "dense", "portfolio")}
JOBS |= {"fit": fit, "dax": lambda rng, count: stored_arrays(lx.families.dax_random(count, 8, 2, 16, seed=0))}


def solved(name, planner, count=53, dtype=np.float64, **how):
    given = {key: np.asarray(one, dtype) for key, one in JOBS[name](np.random.default_rng(0), count).items()}
    call = (
        lx.lsq
        if "E" in given
        else lx.qp
        if "q" in given
        else lambda **arrays: lx.solve(lx.Problem(**given), **how)
    )
    with following(planner) as ran:
        return call(**given, **how), ran


@pytest.fixture
def careful(monkeypatch):
    """How many problems the array engine's quick pass has left."""
    left, solver = [], quick.solver

    def counting(request, solve):
        return solver(request, lambda chunk, span: left.append(len(span)) or solve(chunk, span))

    monkeypatch.setattr(quick, "solver", counting)
    return left


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", JOBS)
def test_kernel_and_definition_give_the_careful_answer(name, dtype, careful):
    expected, limit = solved(name, plain_plan, dtype=dtype)[0], 1e-10 if dtype == np.float64 else 1e-5
    with passing(cpu, "run", lambda _, call, *rest: call.kernel == "quick"):
        kernel, ran = solved(name, quick_plan, dtype=dtype, engine="fused")
    with passing(quick, "proposed"):
        definition = solved(name, quick_plan, dtype=dtype, engine="array")[0]
    assert len(ran) == 1 and not careful
    for result in (kernel, definition):
        assert (
            result.success.all()
            and result.x.dtype == dtype
            and result.counts.keys() == expected.counts.keys()
        )
        for field in ("x", "fun", "row_duals", "bound_duals"):
            assert_allclose(getattr(result, field), getattr(expected, field), limit, limit)
        assert np.isnan(result.ray).all() and np.isnan(result.farkas).all()
    # In float32, a near tie may fall either way.
    for field, counts in (("nit", kernel.nit), *kernel.counts.items()):
        assert np.mean(counts == definition.counts.get(field, definition.nit)) > 0.95, field


@pytest.mark.parametrize("quadratic", [False, True])
def test_the_definition_keeps_to_the_array_api(quadratic, careful):
    backend, problem = strict_backend("device1"), lx.families.dax_random(9, 5, 1, 8, seed=1)
    problem = problem.replace(c=-problem.c, P=-np.eye(5) if quadratic else None, maximize=True)
    moved = lx.Problem(
        **{name: backend.array(one) for name, one in stored_arrays(problem).items()}, maximize=True
    )
    with following(quick_plan), passing(quick, "proposed"):
        result = lx.solve(moved, engine="array")
    assert_allclose(backend.numpy(result.x), lx.solve(problem).x, atol=1e-10)
    assert not careful


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("module", [stress, stress_quadratic])
def test_no_hard_problem_gets_a_wrong_answer(module, dtype):
    for kind in module.KINDS if dtype == "float64" else module.FLOAT32_KINDS:
        problem, *truth = module.KINDS[kind](24, 11)
        problem = problem if dtype == "float64" else stress.in_float32(problem)
        with following(quick_plan):
            result = lx.solve(problem, engine="fused")
        assert not np.any(stress.judge(result.status, result.fun, *truth)) and lx.verify(problem, result), (
            kind
        )


def with_infeasible(where, count=4096):
    problem = lx.families.dax_random(count, 8, 0, 16, seed=0)
    lower = np.array(problem.row_lower)
    lower[where, 0] = 1e3
    return problem.replace(row_lower=lower, row_upper=np.inf)


def test_what_it_leaves_starts_from_its_active_set():
    with following() as ran:
        result = lx.solve(problem := with_infeasible(slice(None, None, 8)), engine="fused")
    assert [(one.request.total, "row_duals0" in one.request.arrays) for one in ran] == [
        (4096, False),
        (512, True),
    ]
    assert np.bincount(result.status).tolist() == [3584, 0, 512] and lx.verify(problem, result)
    assert not result.counts["rescued"].any()


def test_if_most_of_the_first_problems_fail_the_rest_skip_it(monkeypatch):
    spans, solve = [], cpu._Worker.solve
    monkeypatch.setattr(
        cpu._Worker, "solve", lambda own, span: spans.append((own._job.call.kernel, span)) or solve(own, span)
    )
    result = lx.solve(with_infeasible(slice(20)), engine="fused", threads=1)
    assert [len(span) for kernel, span in spans if kernel == "quick"] == [32]
    assert np.bincount(result.status).tolist() == [4076, 0, 20]


def test_the_array_engine_skips_it_too(monkeypatch):
    monkeypatch.setattr(lp.LinearProgram, "chunk_elements", lambda *_: 1 << 17)
    proposed, counts = quick.proposed, []
    monkeypatch.setattr(quick, "proposed", lambda *given: counts.append(given[2]) or proposed(*given))
    with following(quick_plan):
        result = lx.solve(with_infeasible(slice(30), 400), engine="array")
    assert counts == [40] * 3 and np.bincount(result.status).tolist() == [370, 0, 30]


def test_a_wrong_proposal_only_costs_time(monkeypatch, engine):
    problem, proposed, run = lx.families.dax_random(40, 8, 2, 16, seed=0), quick.proposed, cpu.run
    expected = lx.solve(problem)
    monkeypatch.setattr(
        quick, "proposed", lambda *given: (found := proposed(*given)) | {"x": found["x"] * (1 + 1e-9)}
    )

    def with_other_sense(call, *rest):
        return run(call._replace(settings=(-1.0,), trial=0) if call.kernel == "quick" else call, *rest)

    monkeypatch.setattr(cpu, "run", with_other_sense)
    with following(quick_plan):
        assert_allclose(lx.solve(problem, engine=engine).x, expected.x, atol=1e-11)


def test_an_indefinite_p_is_still_refused(engine):
    P = np.tile(np.eye(4), (64, 1, 1))
    P[40, 0, 1] = P[40, 1, 0] = 1.001
    with following(quick_plan), pytest.raises(ValueError, match="not convex"):
        lx.qp(P, np.ones(4), lower=0, engine=engine)


def test_an_answer_does_not_depend_on_its_neighbours_or_the_threads():
    problem = lx.families.dax_random(3001, 8, 2, 16, seed=0)
    one, other = (
        lx.solve(problem, engine="fused", threads=1),
        lx.solve(problem[5:], engine="fused", threads=2),
    )
    assert_array_equal(one.x[5:], other.x)


@pytest.mark.parametrize(
    ("how", "is_quick"),
    [
        ({}, True),
        ({"method": "dax", "engine": "array"}, False),
        ({"options": {"maxiter": 500}}, False),
        ({"options": {"side": "dual"}}, False),
        ({"options": {"scale": False}}, False),
        ({"x0": np.zeros(8)}, False),
    ],
)
def test_which_calls_take_it(how, is_quick):
    with following() as ran:
        assert lx.solve(
            lx.families.dax_random(1024, 8, 2, 16, seed=0), **{"engine": "fused"} | how
        ).success.all()
    assert quick.is_asked_for(ran[0].request) == is_quick
