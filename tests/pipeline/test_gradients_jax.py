"""`jit`, `vmap`, `scan` and derivatives in JAX."""

import numpy as np
import pytest
from differentiable import cases

import lsqlp_xp as lx
from lsqlp_xp._fused.run import cpu, stage
from lsqlp_xp._pipeline.tracing.call import Call

jax = pytest.importorskip("jax", reason="the test-arrays extra is not installed")
check_grads, jnp = pytest.importorskip("jax.test_util").check_grads, jax.numpy
CASES = cases()


@pytest.fixture(autouse=True)
def with_x64():
    # Compiling is nearly all of these tests' time.
    jax.config.update("jax_disable_most_optimizations", True)
    with jax.enable_x64(True):
        yield


def sample(count=5):
    r = np.random.default_rng(0)
    return 2 * r.normal(size=(count, 3)), r.normal(size=(2, 3))


def projected(q, A, **keywords):
    return lx.qp(np.eye(3, dtype=q.dtype), q, A, row_upper=[0.5, 0.25], lower=-1, **keywords)


def loss(q, A):
    return jnp.sin(projected(q, A).x).sum()


def cheapest(c, **keywords):
    return lx.solve(lx.Problem(c, [[1, 1, 1]], 1, 1, lower=0), **keywords)


@pytest.mark.parametrize("name", CASES)
def test_forward_and_reverse_derivatives(name):
    function, arguments = CASES[name]
    compiled = jax.jit(function)
    for found, expected in zip(compiled(*arguments), function(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9, equal_nan=False)
    check_grads(compiled, arguments, order=1, eps=1e-6)


@pytest.mark.parametrize("name", ["qp", "lsq"])
def test_second_derivatives(name):
    function, arguments = CASES[name]
    gradient = jax.grad(lambda *all: sum(jnp.sin(one).sum() for one in function(*all)), (0, 1, 2))
    check_grads(jax.jit(gradient), arguments, order=1, eps=1e-6)


def test_forward_over_forward_is_the_hessian():
    q, A = sample(2)
    found = jax.jit(jax.jacfwd(jax.jacfwd(loss, 1), 1))(q, A)
    assert abs(found).max() > 0.1
    np.testing.assert_allclose(found, jax.jit(jax.hessian(loss, 1))(q, A), atol=1e-9)


def test_without_x64():
    q, A = sample()
    expected = jax.grad(loss, (0, 1))(q, A)
    with jax.enable_x64(False):
        found = jax.jit(jax.grad(loss, (0, 1)))(q.astype(np.float32), A.astype(np.float32))
        result = jax.jit(jax.vmap(cheapest))(q)
    assert (found[1].dtype, result.x.dtype, result.status.dtype) == (np.float32, np.float32, np.int32)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4)


def test_vmap_is_one_solve_that_keeps_an_argument_shared(monkeypatch):
    (q, A), shapes, solve = sample(600), [], Call.solve
    monkeypatch.setattr(Call, "solve", lambda *given: shapes.append(given[1]["A"].shape) or solve(*given))

    def mapped(A):
        return jax.vmap(jax.vmap(loss, (0, None)), (0, None))(q.reshape(20, 30, 3), A).sum()

    gradient = jax.jit(jax.grad(mapped))
    found = np.asarray(gradient(A))
    assert shapes == [(1, 1, 2, 3)]
    assert "20x30x2x3x" not in gradient.lower(A).as_text()
    np.testing.assert_allclose(found, jax.grad(loss, 1)(q, A))


def test_a_scan_runs_the_kernel_from_a_stage(monkeypatch):
    pytest.importorskip("numba", reason="the fast extra is not installed")
    costs, staged, solve = np.random.default_rng(0).normal(size=(10, 4, 3)), [], stage.Stage.solve
    monkeypatch.setattr(stage.Stage, "solve", lambda *given: staged.append(1) or solve(*given))

    def step(last, c):
        result = cheapest(c, warm_start=last)
        return result, result.fun

    last, fun = jax.jit(lambda costs: jax.lax.scan(step, cheapest(costs[0]), costs))(costs)
    np.testing.assert_allclose(fun, costs.min(axis=-1))
    assert last.engine == "fused" and len(staged) >= 8


def test_derivatives_through_a_scan():
    def rollout(q, A):
        return jax.lax.scan(lambda state, push: (projected(push - state, A).x, None), 0 * q[0], q)[0]

    check_grads(jax.jit(rollout), sample(3), order=1, eps=1e-6)


def test_what_the_kernel_leaves_undecided_is_redone(monkeypatch):
    pytest.importorskip("numba", reason="the fast extra is not installed")
    run = cpu.run
    monkeypatch.setattr(cpu, "run", lambda *given: (found := run(*given)) | {"status": found["status"] + 4})
    result = jax.block_until_ready(jax.jit(cheapest)(sample(7)[0]))
    assert result.success.all() and result.counts["rescued"].all()


def test_bad_values_give_a_status_and_no_gradient():
    q, A = sample(3)
    q[1, 0] = np.nan
    assert jax.jit(projected)(q, A).status.tolist() == [0, 6, 0]
    assert jax.jit(lambda P: lx.qp(P, q[0]).status)(-np.eye(3)) == lx.Status.INVALID
    np.testing.assert_allclose(jax.grad(loss, 1)(q, A), jax.grad(loss, 1)(q[::2], A))
    assert not jax.grad(loss)(q, A)[1].any()
    # What would raise, or be None, is NaN.
    assert np.isnan(jax.jit(lambda b: lx.nnls(np.eye(2), b, options={"time_limit": 0})[0])(np.ones(2))).all()
    assert np.isnan(jax.jit(lambda h: lx.solve_qp([[1]], [1], [[1]], h, lb=0))(-np.ones(1))).all()


def test_mistakes_are_found_while_tracing():
    c = np.ones(3)
    for keywords, message in [
        ({"options": {"tol": [1]}}, "tol"),
        ({"method": "newton"}, "method must be"),
        ({"callback": print}, "callback does not work"),
        ({"x0": np.ones(2)}, "x0 must have shape"),
        ({"method": "dax", "engine": "fused"}, "cannot serve"),
    ]:
        with pytest.raises(ValueError, match=message):
            jax.eval_shape(lambda c, keywords=keywords: cheapest(c, **keywords), c)


def test_problems_and_results_are_pytrees():
    q, A = sample()
    problem = lx.Problem(q, A, row_upper=0.5, P=np.eye(3))
    result = jax.jit(lx.solve)(problem)
    assert result.message == "5 problems: 5 optimal." and lx.verify(jax.device_put(problem), result)
    by_field = jax.grad(lambda problem: lx.solve(problem).fun.sum())(problem)
    np.testing.assert_allclose(by_field.c, result.x)
    np.testing.assert_allclose(by_field.row_upper, result.row_duals.sum(axis=0))
    axes = jax.tree.map(lambda array: 0 if array is problem.c else None, problem)
    np.testing.assert_allclose(jax.vmap(lx.solve, (axes,))(problem).x, result.x)
    fit = jax.jit(lambda b: lx.lsq_linear(A.T, b, (0, 1)))(q)
    np.testing.assert_allclose(fit.unbounded_sol[0], lx.lsq_linear(A.T, q, (0, 1)).unbounded_sol[0])
    assert jax.jit(lambda c: lx.linprog(c, bounds=(-1, 1)))(q[0])["lower"].marginals.shape == (3,)


def test_constants_starts_and_displays_under_tracing():
    c, shown = jnp.array([3.0, 1, 2]), []

    def from_start(x0):
        problem = lx.Problem(c, jnp.ones((1, 3)), 1, 1, lower=0)
        result = lx.solve(problem, x0=x0)
        shown.append(repr(problem) + repr(result))
        return result.fun

    assert jax.jit(jax.vmap(from_start))(np.eye(3)).tolist() == pytest.approx([1, 1, 1])
    assert "being traced" in shown[0]
    A = jnp.eye(3)
    assert jax.jit(lambda: lx.nnls(A, c, method="fnnls")[0])().tolist() == pytest.approx([3, 1, 2])
    assert jax.grad(lambda low: lx.linprog(c, bounds=(low, None), device="auto").fun)(1.0) == pytest.approx(6)


def test_the_crossing_that_accelerators_use(monkeypatch):
    q, A = sample(11)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    gradient = jax.jit(jax.vmap(jax.grad(loss), (0, None)))
    jax.clear_caches()
    assert "pure_callback" in str(gradient.trace(q, A).jaxpr)
    found = gradient(q, A)
    monkeypatch.undo()
    jax.clear_caches()
    np.testing.assert_allclose(found, jax.grad(loss)(q, A), atol=1e-12)


def test_a_numpy_argument_may_change_between_the_passes():
    # JAX shares the memory of an array that is aligned like this.
    block = np.zeros(17)
    start = -block.ctypes.data % 64 // 8
    P = block[start : start + 4].reshape(2, 2)
    P[...] = np.diag([1.0, 2.0])
    _, backward = jax.vjp(lambda q: lx.qp(P, q).x.sum(), jnp.ones(2))
    P *= 10
    np.testing.assert_allclose(backward(1.0)[0], [-1, -0.5])


def test_a_knapsacks_value_under_jit_and_vmap():
    values, weights = np.random.default_rng(0).uniform(1, 9, (5, 8)), np.arange(2.0, 10)[None]

    def solve(c):
        return lx.solve(
            lx.Problem(c, weights, row_upper=17.0, lower=0, upper=1, maximize=True, integrality=1)
        )

    slopes = jax.jit(jax.vmap(jax.grad(lambda c: solve(c).fun)))(jax.numpy.asarray(values))
    np.testing.assert_array_equal(slopes, solve(values).x)
