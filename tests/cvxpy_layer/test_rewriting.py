"""Models that CVXPY alone would rewrite wrongly, or not at all."""

import re

import numpy as np
import pytest

import lsqlp_xp as lx

cp = pytest.importorskip("cvxpy", reason="the cvxpy extra is not installed")
random_models = pytest.importorskip("random_cvxpy_models")
INF = np.inf


def layer_of(objective, rows, parameters, variable):
    return lx.cvxpy.Layer(cp.Problem(objective, rows), parameters, [variable])


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_models_equal_clarabels(first):
    assert sum(map(random_models.compare_with_clarabel, range(first, first + 10))) >= 15


@pytest.mark.parametrize("sense", [1, -1])
def test_a_signed_variable_keeps_its_bounds(sense):
    least, sign = cp.Parameter(3), {"nonneg" if sense > 0 else "nonpos": True}
    x, y = (cp.Variable(3, **sign, bounds=[one, None][::sense]) for one in (least, 2.0 * sense))
    layer = lx.cvxpy.Layer(cp.Problem(cp.Minimize(sense * cp.sum(x + y))), [least], [x, y])
    found = layer(sense * np.array([0.2, -1, -INF]))
    np.testing.assert_allclose(sense * np.array(found), [[0.2, 0, 0], [2, 2, 2]])


def test_parameters_in_the_bounds_and_in_the_costs():
    top, price = cp.Parameter(2), cp.Parameter(2)
    x = cp.Variable(2, bounds=[0, top])
    np.testing.assert_allclose(
        layer_of(cp.Maximize(price @ x), [], [top, price], x)([3, 4], [1, -1])[0], [3, 0]
    )


@pytest.mark.parametrize("at_first", [None, np.ones(2)])
@pytest.mark.parametrize(
    "function",
    [
        lambda p: p**2,
        lambda p: cp.power(p, 1) + cp.power(p, 0),
        lambda p: cp.square(2 * p - 1),
        lambda p: cp.square(cp.abs(p) + 1),
        lambda p: cp.square(cp.minimum(p, -1)),
        lambda p: cp.sum_squares(p) + cp.matrix_frac(p, np.diag([1.0, 2])),
        lambda p: cp.huber(p) + cp.max(p),
    ],
)
def test_the_value_follows_a_function_of_a_parameter(function, at_first):
    x, p, values = cp.Variable(), cp.Parameter(2, value=at_first), np.array([[1, 1], [3, -2.0], [0, -0.5]])
    result = layer_of(cp.Maximize(-x - cp.sum(function(p))), [x >= 1], [p], x).solve(values)
    np.testing.assert_allclose(result.value, [-1 - function(cp.Constant(one)).value.sum() for one in values])


def test_a_constraint_listed_twice_gets_its_whole_multiplier():
    x, wanted = cp.Variable(), cp.Parameter()
    limit = x <= 1
    result = layer_of(cp.Minimize((x - wanted) ** 2), [limit, x >= -9, limit], [wanted], x).solve([4, 0])
    np.testing.assert_allclose(result.dual(limit), [6, 0])


def test_the_values_of_an_earlier_solve_do_not_matter():
    x, wanted = cp.Variable(2, nonneg=True, bounds=[0, 1]), cp.Parameter(2)
    x.value = np.array([1 + 1e-8, 0])
    layer = layer_of(cp.Minimize(cp.sum_squares(x - wanted) + cp.norm1(x)), [], [wanted], x)
    np.testing.assert_allclose(layer([3, 1])[0], [1, 0.5])


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("root", [[[1.0, 1], [0, 2]], [[1.0, 2]]])
def test_a_tracking_cost_over_a_horizon(root, sense):
    root, x, path = np.array(root), cp.Variable((4, 2)), cp.Parameter((4, 2))
    Q, errors = root.T @ root, list(x - path)
    forms = [cp.quad_form(one, Q) for one in errors[:3]] + [errors[3] @ Q @ errors[3]]
    values, rows = np.random.default_rng(0).normal(size=(5, 4, 2)), [cp.abs(cp.diff(x)) <= 0.2]
    found, expected = (
        layer_of((cp.Minimize if sense > 0 else cp.Maximize)(sense * cost), rows, [path], x).solve(values)
        for cost in (sum(forms) + cp.sum_squares(x), cp.sum_squares((x - path) @ root.T) + cp.sum_squares(x))
    )
    np.testing.assert_allclose(found.variables, expected.variables, atol=1e-9)
    np.testing.assert_allclose(found.value, expected.value)


@pytest.mark.parametrize("n", [2, 60])
def test_an_infinite_limit_beside_other_parameters(n, backend):
    """The larger model's fields are gathered, and the smaller one's are a product."""
    x, held, limit = cp.Variable(n), cp.Parameter(n), cp.Parameter(n)
    rows = [x + held <= limit, x[1] >= -limit[0], x[1] <= 5 + limit[1]]
    layer = layer_of(cp.Minimize(cp.sum_squares(x - 1)), rows, [held, limit], x)
    limits = np.array([np.resize(one, n) for one in ([INF, 1.0], [2.0, INF], [INF, INF])])
    (found,) = layer(backend.array(np.full(n, 2.0)), backend.array(limits))
    np.testing.assert_allclose(backend.numpy(found), np.minimum(1, limits - 2), atol=1e-12)


def test_an_infinite_limit_in_a_parameter_that_has_other_uses():
    x, p, top = cp.Variable((2, 2)), cp.Parameter(3), cp.Parameter((2, 2), symmetric=True)
    layer = layer_of(cp.Maximize((p[1] + p[2]) * cp.sum(x)), [x <= p[0], x <= top, x <= 7], [p, top], x)
    np.testing.assert_allclose(layer([INF, 1, 1], [[1, INF], [INF, 2]])[0], [[1, 7], [7, 2]])


def test_infinite_values_that_cancel_are_named():
    x, held, limit = cp.Variable(), cp.Parameter(name="held"), cp.Parameter(name="limit")
    with pytest.raises(ValueError, match="Infinite values are in parameter held, parameter limit"):
        layer_of(cp.Maximize(x), [x + held <= limit], [held, limit], x)(INF, INF)


@pytest.mark.parametrize("solver", [None, "DIFFCP", "MOREAU", "CUCLARABEL", "MPAX"])
def test_cvxpylayers_solver_may_come_fourth(solver):
    x, p = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x), [x >= p])
    assert lx.cvxpy.Layer(problem, [p], [x], solver)(2.0) == (2,)
    with pytest.raises(ValueError, match="method"):
        lx.cvxpy.Layer(problem, [p], [x], "DIFCP")


def refusals():
    x, a, b = cp.Variable(2, name="x"), cp.Parameter(name="a"), cp.Parameter(name="b", nonneg=True)
    fine = cp.sum_squares(x - a) + b * cp.norm1(x) + cp.quad_form(x - a, np.eye(2)) + a**2
    for rule, cause in [
        ("DPP", a * b),
        ("DPP", a**2 * x[0]),
        ("DPP", x[0] / b),
        ("DPP", b * cp.abs(x[0] - a)),
        ("DPP", cp.huber(x[0], b**2)),
        ("DCP", x[0] * x[1]),
        ("DCP", cp.sqrt(cp.abs(x[0]))),
        ("cones", cp.norm2(x - a)),
        ("cones", cp.exp(a)),
        ("cones", a**4),
        ("cones", cp.quad_over_lin(x, x[0])),
        ("complex", cp.Variable(name="phase", complex=True)),
    ]:
        yield rule, cause, fine + (cp.real(cause) if rule == "complex" else cause), [x >= 0]
    for rule, row in [("DCP", cp.abs(x) >= 1), ("DPP", x <= cp.abs(a)), ("cones", cp.SOC(x[0], x))]:
        yield rule, row, fine, [x >= 0, row]
    for cause in (cp.sum_squares(x), a**2, cp.quad_form(x - a, np.eye(2))):
        yield "cones", cause, fine, [cause <= x[0]]
    yield "cones", (cause := x[0] ** 2), fine + cp.maximum(cause, 1), []
    yield "cones", (cause := cp.Variable((2, 2), name="S", PSD=True)), fine + cp.trace(cause), []
    for rule, cause in (("DPP", a * b), ("cones", a**2)):
        yield rule, cause, fine + cp.Variable(bounds=[cause, None]), []


@pytest.mark.parametrize(("rule", "cause", "cost", "rows"), refusals(), ids=lambda _: "")
def test_a_refusal_shows_its_cause(rule, cause, cost, rows):
    problem = cp.Problem(cp.Minimize(cost), rows)
    text = re.escape(str(cause))
    pattern = text if rule == "complex" else f"(?s){rule}.*cause is (the constraint )?`{text}`"
    with pytest.raises(ValueError, match=pattern):
        lx.cvxpy.Layer(problem, problem.parameters(), [])
