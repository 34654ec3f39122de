"""`Solver`: each call is `solve` of the problem with those fields replaced."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import jobs
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from routes import through_a_stage

import lsqlp_xp as lx
from lsqlp_xp._pipeline import route
from lsqlp_xp._prepare import choice as model

MODELS = ["control", "plant", "singular", "tall", "wide"]


@pytest.fixture
def staged(engine):
    """On the fused engine, the test must come to use a stage."""
    with through_a_stage() if engine == "fused" else nullcontext():
        yield


def batch(name, count=12):
    rng = np.random.default_rng(0)
    given = {
        "control": lambda: jobs.control(rng, count, 5),
        "plant": lambda: jobs.plant(rng, count, steps=4),
        "singular": lambda: jobs.lasso(rng, count, 6, 3),
        "tall": lambda: jobs.support(rng, count, 4, 30),
        "wide": lambda: jobs.sweep(rng, count, 20, 8),
    }[name]()
    problem = lx.Problem(**{"c" if key == "q" else key: one for key, one in given.items()})
    varying = [key for key in ("c", "row_lower", "row_upper") if getattr(problem, key).ndim > 1]
    return problem, [{key: np.array(getattr(one, key)) for key in varying} for one in problem]


def assert_same(result, expected, limit=1e-8):
    assert type(result) is type(expected) and vars(result).keys() == vars(expected).keys()
    assert result.counts.keys() == expected.counts.keys() and result.method == expected.method
    assert_array_equal(result.status, expected.status)
    for name in ("status", "nit", "fun", "x", "row_duals", "bound_duals", "ray", "farkas"):
        ours, theirs = getattr(result, name), getattr(expected, name)
        assert type(ours) is type(theirs) and np.shape(ours) == np.shape(theirs), name
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype, name
    assert_allclose(result.fun, expected.fun, limit, limit)


@pytest.mark.parametrize("name", MODELS)
def test_a_loop_and_a_batch(name, engine, staged):
    problem, calls = batch(name)
    solver = lx.Solver(problem[0], engine=engine)
    results = [solver.solve(**call) for call in calls]
    for one, result in zip(problem, results, strict=True):
        assert_same(result, lx.solve(one, engine=engine))
        assert lx.verify(one, result)
    for _ in range(3):
        whole = solver.solve(**{key: getattr(problem, key) for key in calls[0]})
        assert_same(whole, lx.solve(problem, engine=engine))
    assert_same(solver.solve(), results[0])


@pytest.mark.parametrize("name", ["control", "tall", "wide"])
def test_starts(name, engine, staged):
    problem, calls = batch(name)
    solver, steps = lx.Solver(problem[0], engine=engine), lx.solve(problem, engine=engine).nit
    call, other = calls[steps.argmax()], calls[steps.argmin()]
    for _ in range(3):
        cold = solver.solve(**call, warm_start=False)
        assert cold.nit > 0 and solver.solve(**call).nit == 0
        solver.solve(**{key: getattr(problem, key) for key in call})
        assert solver.solve(**call).nit == 0
        solver.solve(**other)
        assert solver.solve(**call, warm_start=cold).nit == 0
    with pytest.raises(TypeError, match="warm_start must be True, False or an earlier Result"):
        solver.solve(**call, warm_start=cold.x)
    with pytest.raises(ValueError, match=r"warm_start\.x must have shape"):
        solver.solve(**call, warm_start=lx.solve(lx.Problem(np.ones(problem.n + 1), lower=0)))


@pytest.mark.parametrize("name", MODELS)
def test_a_loop_leaves_the_route_and_prepares_once(monkeypatch, name):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    (problem, calls), routed, prepared = batch(name), [], []
    lx.solve(problem[0], engine="fused")
    run, gram_of = route.run, model.gram_of
    monkeypatch.setattr(route, "run", lambda *given: routed.append(1) or run(*given))
    monkeypatch.setattr(model, "gram_of", lambda *given: prepared.append(1) or gram_of(*given))
    solver = lx.Solver(problem[0], engine="fused")
    assert all(solver.solve(**call).success for call in calls)
    assert len(routed) == 2 and len(prepared) == (problem.P is not None)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", MODELS)
def test_random_calls(name, dtype, engine, staged):
    """Any field may change, in any form, and a bad value gives the error that a plain call gives."""
    (problem, calls), rng = batch(name), np.random.default_rng(1)
    names = ("c", "A", "row_lower", "row_upper", "lower", "upper") + ("P",) * (problem.P is not None)
    base = problem[0].replace(**{key: getattr(problem[0], key).astype(dtype) for key in names})
    solver, n = lx.Solver(base, engine=engine), base.n

    def spoilt(array, value):
        return np.where(
            np.arange(array.size).reshape(array.shape) == rng.integers(array.size), dtype(value), array
        )

    changes = [
        lambda call: {},
        lambda call: {"upper": float(rng.uniform(0.3, 20))},
        lambda call: {"offset": dtype(rng.normal())[...]},
        lambda call: {"c": base.c.astype(np.float64) * rng.uniform(1, 1.1)},
        lambda call: {"c": (base.c * rng.uniform(1, 2, (3, 1))).astype(dtype)},
        lambda call: {"c": np.ones(n, int)},
        lambda call: {"c": spoilt(base.c, rng.choice([np.nan, np.inf, 1]))},
        lambda call: {
            "row_upper": spoilt(call.get("row_upper", base.row_upper), rng.choice([np.nan, np.inf, -99]))
        },
        lambda call: {"row_lower": np.where(np.arange(base.m) == 1, base.row_upper, base.row_lower)},
        lambda call: {"A": base.A * dtype(rng.choice([1, 2, 0.5]))},
        lambda call: {"P": np.eye(n, dtype=dtype) * dtype(rng.choice([1, 3, -1]))},
        lambda call: {"A": np.ones((1, n), dtype), "row_lower": 0.0, "row_upper": 1.0},
    ]
    for _ in range(30 if engine == "array" else 150):
        call = {key: one.astype(dtype) for key, one in calls[rng.integers(len(calls))].items()}
        call |= changes[rng.integers(len(changes))](call)
        try:
            expected = lx.solve(base.replace(**call), engine=engine)
        except ValueError as error:
            with pytest.raises(ValueError) as caught:
                solver.solve(**call)
            assert str(caught.value) == str(error)
        else:
            result = solver.solve(**call, warm_start=bool(rng.random() < 0.8))
            assert_same(result, expected, 1e-8 if dtype == np.float64 else 1e-4)
            result.x[...] = result.row_duals[...] = rng.choice([np.nan, 7.0])


def test_the_solver_keeps_its_own_copy_and_results_stay(engine):
    c, A, P, upper, options = np.array([-2.0, -1]), np.ones((1, 2)), np.eye(2), np.ones(1), {"maxiter": 50}
    solver = lx.Solver(lx.Problem(c, A, row_upper=upper, P=P), options=options, engine=engine)
    c[:], A[:], P[:], upper[:], options["maxiter"] = 5, 7, 0, -3, 0
    results = [solver.solve(offset=float(offset)) for offset in range(5)]
    assert_allclose([one.fun for one in results], np.arange(5) - 1.5)
    assert not any(np.shares_memory(one.x, results[-1].x) for one in results[:-1])


@pytest.mark.parametrize("name", ["control", "wide"])
def test_pickles_copies_and_threads(name, engine):
    problem, calls = batch(name, 40 if engine == "fused" else 8)
    solver, expected = lx.Solver(problem[0], engine=engine), lx.solve(problem).fun
    solver.solve(**calls[0])
    for one in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver), solver):
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda call, one=one: one.solve(**call).fun, 3 * calls))
        assert_allclose(found, np.tile(expected, 3), atol=1e-9)


def test_errors_come_early():
    problem = lx.Problem([1.0], lower=0)
    with pytest.raises(TypeError, match="problem must be a Problem"):
        lx.Solver([1.0])
    with pytest.raises(ValueError, match="method must be one of"):
        lx.Solver(problem, "simplex")
    with pytest.raises(ValueError, match="options has 'speed'"):
        lx.Solver(problem, options={"speed": 1})
    with pytest.raises(TypeError, match="a Problem has no field 'q'"):
        lx.Solver(problem).solve(q=np.ones(1))


@pytest.mark.parametrize("method", ["dax", "krogh", "pdnnls", "regularized", "vr", "little-epsilon"])
def test_a_named_method_runs(method):
    problem, calls = batch("tall", 3)
    solver = lx.Solver(problem[0], method)
    for one, call in zip(problem, calls, strict=True):
        assert_same(solver.solve(**call), lx.solve(one, method))


def test_sparse_matrices_names_and_maximising(engine):
    n = 400
    A, P = scipy.sparse.eye_array(n, format="csr"), -scipy.sparse.eye_array(n, format="csr")
    for curved in ({}, {"P": P}) if engine == "fused" else ({"P": P},):
        problem = lx.Problem(
            np.ones(n), A, row_upper=9, maximize=True, column_names=[f"v{j}" for j in range(n)], **curved
        )
        solver = lx.Solver(problem, engine=engine)
        for price in (2.0, 3.0, 4.0):
            result = solver.solve(c=np.full(n, price))
            assert_allclose(result.x, price if curved else 9)
    pytest.importorskip("pandas")
    assert "v7" in result.to_frame()


def test_other_array_libraries(backend):
    problem, calls = batch("tall", 3)
    solver = lx.Solver(backend.problem(problem[0]))
    found = [solver.solve(c=backend.array(call["c"])).fun for call in calls]
    assert_allclose(found, lx.solve(problem).fun)


def test_dask_arrays():
    da, (problem, _) = pytest.importorskip("dask.array"), batch("control")
    lazy = {key: da.from_array(getattr(problem, key), (5, -1)) for key in ("c", "row_lower", "row_upper")}
    assert_allclose(lx.Solver(problem[0]).solve(**lazy).compute().fun, lx.solve(problem).fun)


@pytest.mark.parametrize("how", ["eager", "compile", "vmap"])
def test_torch_gradients(how):
    torch, (problem, _) = pytest.importorskip("torch"), batch("control", 4)
    P = torch.tensor(problem.P, requires_grad=True)
    base = problem[0].replace(P=P)
    solver, c = lx.Solver(base), torch.tensor(problem.c, requires_grad=True)

    def ours(c):
        return solver.solve(c=c).x.square().sum()

    wrapped = {"eager": ours, "compile": torch.compile(ours, backend="aot_eager", fullgraph=True)}
    for one in (part.detach().requires_grad_() for part in (c[0], c[1], c, c[2])):
        loss = torch.vmap(ours)(one.reshape(-1, problem.n)).sum() if how == "vmap" else wrapped[how](one)
        expected = torch.autograd.grad(lx.solve(base.replace(c=one)).x.square().sum(), (one, P))
        for pair in zip(torch.autograd.grad(loss, (one, P)), expected, strict=True):
            assert_allclose(*pair, atol=1e-9)


def test_jax_transformations():
    jax, (problem, _) = pytest.importorskip("jax"), batch("control", 4)
    solver, c = lx.Solver(problem[0]), jax.numpy.asarray(problem.c)

    def ours(c):
        return (solver.solve(c=c).x ** 2).sum()

    expected = jax.grad(lambda c: (lx.solve(problem[0].replace(c=c)).x ** 2).sum())(c)
    assert np.isfinite(ours(c[0])) and np.isfinite(solver.solve(c=problem.c[1]).fun)
    for gradient in (jax.grad(ours), jax.jit(jax.vmap(jax.grad(ours)))):
        assert_allclose(gradient(c), expected, atol=1e-4)
    assert_allclose(
        jax.jit(lambda c: lx.Solver(problem[0].replace(c=c)).solve().x)(c[0]), solver.solve().x, atol=1e-4
    )
    assert_allclose(ours(c[0]), (solver.solve().x ** 2).sum(), rtol=1e-4)
