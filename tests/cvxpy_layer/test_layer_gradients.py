"""`Layer` in PyTorch and JAX."""

import numpy as np
import pytest
from test_layer import EVERY_MODEL, built, cp, interval, models, odd_models

import lsqlp_xp as lx

torch = pytest.importorskip("torch", reason="the test-arrays extra is not installed")
jax = pytest.importorskip("jax", reason="the test-arrays extra is not installed")

FEW_MODELS = [models.control, models.lasso, models.safety, odd_models.attributes]


def loss(result, xp):
    return xp.sin(result.variables[0] + 1).sum() + result.value.sum()


def tensors(values, dtype=torch.float64):
    return [torch.tensor(one, dtype=dtype, requires_grad=True) for one in values]


@pytest.mark.parametrize("batch", [3, 300])
@pytest.mark.parametrize("model", EVERY_MODEL)
def test_gradients_equal_finite_differences(model, batch):
    layer, values = built(model, batch)
    given, others = tensors(values), model()[3](np.random.default_rng(1), batch)
    loss(layer.solve(*given), torch).backward()
    # Towards other values, so that every attribute still holds.
    for k, (value, other) in enumerate(zip(values, others, strict=True)):
        step = 1e-7 * (other - value)
        ahead, behind = (
            loss(layer.solve(*values[:k], value + s, *values[k + 1 :]), np) for s in (step, -step)
        )
        assert np.sum(given[k].grad.numpy() * step) == pytest.approx(
            (ahead - behind) / 2, rel=1e-4, abs=1e-12 * batch
        )


@pytest.mark.parametrize("model", FEW_MODELS)
def test_torchs_transformations(model):
    layer, values = built(model)

    def total(*given):
        return layer(*given)[0].sin().sum()

    given = tensors(values, torch.float32)
    expected = torch.autograd.grad(total(*given), given)
    torch.compiler.reset()
    fresh = built(model)[0]
    compiled = torch.compile(lambda *given: fresh(*given)[0].sin().sum(), fullgraph=True, backend="aot_eager")
    mapped = torch.func.vmap(torch.func.grad(total, tuple(range(len(given)))))(*given)
    for found in (torch.autograd.grad(compiled(*given), given), mapped):
        torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("model", FEW_MODELS)
def test_jaxs_transformations(model):
    layer, values = built(model)
    given = tensors(values)
    expected = torch.autograd.grad(layer(*given)[0].sin().sum(), given)
    slopes = jax.grad(lambda *given: jax.numpy.sin(layer(*given)[0]).sum(), range(len(values)))
    for transformed in (slopes, jax.jit(slopes), jax.jit(jax.vmap(slopes))):
        for found, wanted in zip(transformed(*map(jax.numpy.asarray, values)), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-3)


def test_a_shared_parameter_gets_the_sum_and_one_problem_works():
    layer, (wanted, G, h) = built(models.safety)
    (shared,) = tensors([G[0]])
    layer(torch.tensor(wanted), shared, h)[0].sum().backward()
    alone = [torch.autograd.grad(layer(wanted[k], shared, h[k])[0].sum(), shared)[0] for k in range(4)]
    torch.testing.assert_close(shared.grad, sum(alone))


def test_an_unsolved_problem_has_nan_and_no_gradient():
    layer, _ = interval()
    low, slope = tensors([[0.0, 2.0], [2.0, 1.0]])
    layer.solve(low, slope).variables[0].nansum().backward()
    assert slope.grad.tolist() == [-0.25, 0]
    assert layer.solve(low[1], slope[1]).variables[0].isnan()
    found = jax.jit(lambda low, slope: layer(low, slope)[0])(np.float32([0, 2]), np.float32([2, 1]))
    np.testing.assert_array_equal(found, [0.5, np.nan])


def test_a_wrong_sign_gives_nan_while_tracing():
    layer, (y, weight) = built(models.lasso, 2)
    with pytest.raises(ValueError, match="parameter weight"):
        layer(*tensors([y, -weight]))
    result = jax.jit(lambda weight: ((one := layer.solve(y, weight)).status, one.value))(weight * [1, -1])
    assert result[0].tolist() == [0, 6] and np.isnan(result[1]).tolist() == [False, True]


def slopes_in_both(function, *values):
    """By each library, mapped over the batch. The function takes a layer's values and gives a number."""
    places = tuple(range(len(values)))
    yield torch.func.vmap(torch.func.grad(function, places))(*tensors(values))
    given = tensors(values)
    yield torch.autograd.grad(sum(map(function, *given)), given)
    yield jax.jit(jax.vmap(jax.grad(function, places)))(*map(jax.numpy.asarray, values))


def assert_slopes(function, values, expected):
    for slopes in slopes_in_both(function, *values):
        for found, wanted in zip(slopes, expected, strict=True):
            np.testing.assert_allclose(found.tolist(), wanted, atol=1e-5)


def test_the_value_of_a_square_and_a_tracking_cost():
    x, p, Q = cp.Variable(2), cp.Parameter(2, value=[1, 1]), np.array([[2.0, 1], [1, 2]])
    cost = cp.quad_form(x - p, Q) + cp.sum(p**2)
    layer = lx.cvxpy.Layer(cp.Problem(cp.Maximize(-cost), [x[0] <= 0]), [p], [x])
    values = np.array([[2.0, 0], [-1, 3]])
    # With the limit active, the tracking cost is 1.5 times the square of p[0].
    assert_slopes(lambda p: layer.solve(p).value, [values], [-2 * values - [[6, 0], [0, 0]]])
    assert_slopes(lambda p: layer(p)[0][1], [values], [[[0.5, 1], [0, 1]]])


@pytest.mark.parametrize("n", [2, 60])
def test_an_infinite_limit_has_no_gradient(n):
    x, held, limit = cp.Variable(n), cp.Parameter(n), cp.Parameter(n)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x + held <= limit, x[1] >= -limit[0]])
    layer, limits = lx.cvxpy.Layer(problem, [held, limit], [x]), np.resize([np.inf, 1], (2, n))
    is_active = 1.0 * (limits == 1)
    assert_slopes(
        lambda *given: layer(*given)[0].sum(), [np.full((2, n), 2.0), limits], [-is_active, is_active]
    )


@pytest.mark.parametrize("engine", ["array", "fused"])
@pytest.mark.parametrize(("seed", "count", "hard"), [(0, 500, [133, 422, 468]), (11, 2000, [294])])
def test_float32_gradients_of_a_rebalancing(engine, seed, count, hard):
    """Assets that the leverage limit holds at zero make many tight rows that depend on each other."""
    n, rng = 30, np.random.default_rng(seed)
    factors, own = rng.normal(size=(n, 15)), rng.random(n) * np.repeat([0.1, 10], 15)
    w, returns, held = cp.Variable(n), cp.Parameter(n), cp.Parameter(n)
    risk = cp.sum_squares(factors.T @ w) / 2 + cp.sum_squares(cp.multiply(own, w)) / 2
    cost, limits = risk + cp.norm1(w - held) / 10 - returns @ w, [cp.abs(w) <= 0.1, cp.norm1(w) <= 1.5]
    layer = lx.cvxpy.Layer(cp.Problem(cp.Minimize(cost), limits), [returns, held], [w], engine=engine)
    values = [
        np.float32(one[hard]) for one in (5 * rng.normal(size=(count, n)), rng.uniform(-0.1, 0.1, (count, n)))
    ]
    weights, slopes = torch.tensor(rng.normal(size=n)), []
    for dtype in (torch.float32, torch.float64):
        given = tensors(values, dtype)
        slopes.append(torch.cat(torch.autograd.grad((layer(*given)[0] * weights).sum(), given)).numpy())
    np.testing.assert_allclose(*slopes, atol=1e-5)
