"""`Layer` on NumPy's, array-api-strict's and Dask's arrays, against Clarabel."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import lsqlp_xp as lx

cp = pytest.importorskip("cvxpy", reason="the cvxpy extra is not installed")
models = pytest.importorskip("cvxpy_models")
odd_models = pytest.importorskip("odd_cvxpy_models")

EVERY_MODEL = models.MODELS + models.MORE_MODELS + odd_models.MODELS
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def built(model, batch=4, **how):
    problem, parameters, variable, sample = model()
    return lx.cvxpy.Layer(problem, parameters, [variable], **how), sample(np.random.default_rng(0), batch)


@pytest.mark.filterwarnings("ignore:.*spars:RuntimeWarning", "ignore:.*DPP")
@pytest.mark.parametrize("batch", [2, 200])
@pytest.mark.parametrize("model", EVERY_MODEL)
def test_answers_equal_clarabels(model, batch):
    problem, parameters, variable, sample = model()
    values = sample(np.random.default_rng(0), batch)
    result = lx.cvxpy.Layer(problem, parameters, [variable]).solve(*values)
    assert result.success.all() and result.variables[0].shape == (batch, *variable.shape)
    for k in (0, -1):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value[k]
        assert result.value[k] == pytest.approx(problem.solve(**TIGHT), rel=1e-7, abs=1e-8)
        expected = variable.value.toarray() if scipy.sparse.issparse(variable.value) else variable.value
        np.testing.assert_allclose(result.variables[0][k], expected, atol=3e-5)
        # The battery's multipliers are not unique.
        for constraint in problem.constraints if model is not models.battery else ():
            np.testing.assert_allclose(result.dual(constraint)[k], constraint.dual_value, atol=3e-5)


def test_batch_axes_broadcast_and_the_rest_stays_shared(monkeypatch):
    layer, (wanted, G, h) = built(models.safety, 6)
    seen, solve = {}, lx.Solver.solve
    monkeypatch.setattr(
        lx.Solver, "solve", lambda self, **fields: seen.update(fields) or solve(self, **fields)
    )
    (u,) = layer(wanted[:, None], G[0], h[:3])
    assert u.shape == (6, 3, 7) and seen["A"].ndim == 2 and "P" not in seen
    np.testing.assert_allclose(u[4, 2], layer(wanted[4], G[0], h[2])[0], atol=1e-12)
    assert layer(wanted[:0], G[0], h[0])[0].shape == (0, 7)
    one = layer.solve(wanted[0].tolist(), scipy.sparse.csr_array(G[0]), h[0])
    assert one.success is True and one.status == lx.Status.OPTIMAL and isinstance(one.value, float)


@pytest.mark.parametrize("model", [models.lasso, models.safety, odd_models.attributes])
def test_other_libraries_and_float32(model, backend):
    layer, values = built(model)
    (expected,) = layer(*values)
    (found,) = layer(*map(backend.array, values))
    np.testing.assert_allclose(backend.numpy(found), expected, atol=1e-9)
    found = backend.numpy(layer(*(backend.array(one.astype(np.float32)) for one in values))[0])
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("model", [models.lasso, models.safety, odd_models.attributes])
def test_dask(model):
    da = pytest.importorskip("dask.array")
    layer, values = built(model, 10)
    result = layer.solve(da.from_array(values[0], chunks=4), *values[1:])
    assert isinstance(result.variables[0], da.Array) and result.success.compute().all()
    np.testing.assert_allclose(result.variables[0].compute(), layer(*values)[0], atol=1e-9)


def interval():
    x, low, slope = cp.Variable(name="x"), cp.Parameter(name="low"), cp.Parameter(name="slope")
    rules = [x >= low, slope * x <= 1]
    return lx.cvxpy.Layer(
        cp.Problem(cp.Maximize(x + low), rules), [low, slope], [x, rules[1].dual_variables[0]]
    ), rules


def test_problems_without_an_optimum():
    layer, rules = interval()
    result = layer.solve([0, 2, 0], [2, 1, 0])
    assert result.status.tolist() == [0, 2, 3]
    for found in (*result.variables, result.value, result.dual(rules[1])):
        np.testing.assert_array_equal(found, [0.5, np.nan, np.nan])
    with pytest.raises(cp.SolverError, match=r"INFEASIBLE \(batch index 1\)"):
        layer([0, 2, 0], [2, 1, 0])
    with pytest.raises(cp.SolverError, match="UNBOUNDED"):
        layer(0, 0)
    assert np.isnan([layer.solve(0, 0).value, *layer.solve(0, 0).variables]).all()
    with pytest.raises(ValueError, match="one of the problem's own"):
        result.dual(cp.Variable() >= 0)


def test_bad_values_name_their_parameter():
    layer, (y, weight) = built(models.lasso)
    for values, message in [
        ((y[:, 1:], weight), r"parameter y must have shape \(60,\)"),
        ((y, weight * [1, 1, -1, 1]), r"parameter weight must be 0 or more \(batch index 2\)"),
        ((y * np.nan, weight), "parameter y must be a number"),
        ((y, weight[:3]), "parameter weight.*parameter y"),
    ]:
        with pytest.raises(ValueError, match=message):
            layer(*values)
    with pytest.raises(TypeError, match=r"takes 2 values, for \(y, weight\), not 1"):
        layer(y)
    layer, values = built(odd_models.attributes)
    for place, rule in enumerate(["symmetric", "zero outside", "zero outside", "within its bounds"]):
        spoilt = [
            one + 5 * (k == place) * np.random.default_rng(0).random(one.shape)
            for k, one in enumerate(values)
        ]
        with pytest.raises(ValueError, match=rule):
            layer(*spoilt)
    layer, (covariance, returns) = built(odd_models.covariance)
    with pytest.raises(ValueError, match="parameter covariance must be positive semidefinite"):
        layer(-covariance, returns)


def test_models_that_are_refused():
    x, a, b = cp.Variable(2, name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
    plain = cp.Problem(cp.Minimize(cp.sum_squares(x - a)))
    for problem, parameters, variables, message in [
        (cp.Problem(cp.Minimize(cp.norm2(x - a))), [a], [x], "needs cones"),
        (cp.Problem(cp.Minimize(a * x[0]), [cp.sum_squares(x) <= 1]), [a], [x], "needs cones"),
        (cp.Problem(cp.Minimize(cp.exp(x[0]) + a)), [a], [x], "needs cones"),
        (cp.Problem(cp.Minimize(a * b * x[0]), [x >= 0]), [a, b], [x], "DPP"),
        (cp.Problem(cp.Maximize(cp.abs(x[0]) + a)), [a], [x], "DCP"),
        (plain, [], [x], "parameters lacks a"),
        (plain, [a, b], [x], "parameters has b, which"),
        (plain, [a, a], [x], "a twice"),
        (plain, [a], [cp.Variable(name="z")], "variables has z"),
    ]:
        with pytest.raises(ValueError, match=message):
            lx.cvxpy.Layer(problem, parameters, variables)
    with pytest.raises(TypeError, match="variables must be a list"):
        lx.cvxpy.Layer(plain, [a], x)


def test_the_problem_is_left_alone_and_the_layer_pickles():
    problem, parameters, b, sample = models.lasso()
    layer = lx.cvxpy.Layer(problem, parameters=parameters, variables=[b], solver="DIFFCP", solver_args={})
    values = sample(np.random.default_rng(0), 3)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(layer))(*values), layer(*values, solver_args={}))
    assert b.value is None and parameters[0].value is None and problem.status is None


def test_no_parameters_and_no_constraints():
    x = cp.Variable(2)
    (found,) = lx.cvxpy.Layer(cp.Problem(cp.Minimize(cp.sum_squares(x) - x[0])), [], [x])()
    np.testing.assert_allclose(found, [0.5, 0])
