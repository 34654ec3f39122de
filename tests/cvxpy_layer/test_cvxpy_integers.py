"""Boolean and integer variables, in a layer and in `LSQLP`."""

import copy
import itertools
import pickle

import numpy as np
import pytest

import lsqlp_xp as lx

cp = pytest.importorskip("cvxpy", reason="the cvxpy extra is not installed")
from lsqlp_xp.cvxpy import _checks  # noqa: E402

WEIGHTS = np.array([3.0, 5, 2, 4])


def knapsack(p):
    x = cp.Variable(4, boolean=True)
    return cp.Maximize(p @ x), [WEIGHTS @ x <= 7.5]


def fixed_charges(p):
    on, flow = cp.Variable(4, boolean=True), cp.Variable(4, nonneg=True)
    return cp.Minimize(p @ flow + WEIGHTS @ on), [flow <= 3 * on, cp.sum(flow) == 5, on[0] >= on[1]]


def rows_as_bounds(p):
    x = cp.Variable(4, integer=True)
    return cp.Minimize(cp.norm1(x - 2 * p)), [2 * x <= 3, x >= p - 2.5]


def some_entries(p):
    X = cp.Variable((2, 3), boolean=[(0, 1), (1, 0)], integer=[(1,), (2,)])
    S = cp.Variable((2, 2), symmetric=True, integer=True)
    return cp.Minimize(cp.sum(cp.abs(X - 3 * cp.vstack([p[:3], p[1:]]))) + cp.sum(cp.abs(S - 2 * p[3]))), []


def logic(p):
    x, y = (cp.Variable(4, boolean=True) for _ in "xy")
    return cp.Maximize(p @ x + cp.sum(cp.logic.Xor(x, y) - y / 2)), [cp.sum(cp.logic.And(x, y)) >= 1]


@pytest.mark.parametrize("build", [knapsack, fixed_charges, rows_as_bounds, some_entries, logic])
def test_linear_models_against_highs(build):
    problem = cp.Problem(*build(p := cp.Parameter(4)))
    values = np.random.default_rng(0).uniform(-1.9, 1.9, (8, 4))
    result = copy.deepcopy(lx.cvxpy.Layer(problem, [p], problem.variables())).solve(values)
    theirs = [cp.Problem(*build(cp.Constant(one))).solve(solver="HIGHS", mip_rel_gap=0) for one in values]
    assert result.value == pytest.approx(theirs, abs=1e-6)
    for p.value, expected in zip(values, theirs, strict=True):
        assert problem.solve(solver=lx.cvxpy.LSQLP()) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("is_parameter", [True, False])
def test_a_booleans_bounds_count_where_they_are_tighter(is_parameter):
    p, limits = cp.Parameter(4, value=[7, 0.5, 1, 0]), [np.array([-1, 0, 0.5, -3]), np.array([3, 0.5, 1, 1])]
    bound = p if is_parameter else p.value
    x, z = cp.Variable(4, boolean=True, bounds=[-5, bound]), cp.Variable(4, boolean=True, bounds=limits)
    y = cp.Variable(4, bounds=[bound, 9])
    problem = cp.Problem(cp.Minimize(cp.sum(y - x + p) + np.array([-1, -1, 1, 1]) @ z))
    problem.solve(solver=lx.cvxpy.LSQLP())
    for found in ((x.value, z.value, y.value), lx.cvxpy.Layer(problem, [p], [x, z, y])(p.value)):
        np.testing.assert_allclose(found, [[1, 0, 1, 0], [1, 0, 1, 0], p.value])


def test_a_quadratic_model_whose_columns_are_renumbered_against_enumeration():
    y, x, p = cp.Variable(3), cp.Variable(4, integer=True), cp.Parameter(4)
    cost = cp.sum_squares(y[1:]) + cp.sum_squares(2 * x[1:]) + cp.square(x[0]) - p @ x + cp.abs(y[0] - 0.5)
    problem = cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 2.5, cp.sum(x) == 1])
    values = np.random.default_rng(0).normal(size=(20, 4)) * 8
    grid = np.array([one for one in itertools.product(range(-2, 3), repeat=4) if sum(one) == 1])
    best = grid[np.argmin(grid**2 @ [1, 4, 4, 4] - values @ grid.T, axis=1)]
    found, rest = lx.cvxpy.Layer(problem, [p], [x, y])(values)
    assert (found == best).all() and rest == pytest.approx(np.tile([0.5, 0, 0], (20, 1)))
    p.value = values[0]
    problem.solve(solver=lx.cvxpy.LSQLP())
    assert (x.value == best[0]).all() and problem.constraints[1].dual_value is None


def test_multipliers_are_those_with_the_integers_held():
    x, y, p = cp.Variable(integer=True), cp.Variable(), cp.Parameter()
    rows = [x <= 2.5, x >= -9, y <= 1.5]
    result = lx.cvxpy.Layer(cp.Problem(cp.Maximize(p * (x + y)), rows), [p], [x]).solve(3.0)
    assert [result.dual(one) for one in rows] == pytest.approx([0, 0, 3])


def test_the_gradient_of_a_knapsacks_value_is_its_choice():
    torch = pytest.importorskip("torch")
    problem = cp.Problem(*knapsack(p := cp.Parameter(4)))
    values = torch.tensor([[4.0, 5, 1, 4], [1, 9, 2, 1]], requires_grad=True)
    lx.cvxpy.Layer(problem, [p], []).solve(values).value.sum().backward()
    np.testing.assert_allclose(values.grad, [[1, 0, 0, 1], [0, 1, 1, 0]], atol=1e-6)


def test_the_guard_finds_lost_integrality(monkeypatch):
    compiled, problem = _checks.compiled, cp.Problem(*knapsack(p := cp.Parameter(4)))
    monkeypatch.setattr(
        _checks, "compiled", lambda *given: compiled(*given)._replace(is_whole=np.zeros(4, bool))
    )
    with pytest.raises(RuntimeError, match="is not boolean there"):
        lx.cvxpy.Layer(problem, [p], [])([4, 5, 1, 4])


def test_a_layer_from_before_integers_is_unpickled():
    x, p = cp.Variable(), cp.Parameter()
    layer = lx.cvxpy.Layer(cp.Problem(cp.Maximize(2 * x), [cap := x <= p]), [p], [x])
    del layer._guard._discrete
    # Pickle makes a named tuple from its entries, which were one fewer.
    layer._reading = type(layer._reading)(*layer._reading[:-1])
    result = pickle.loads(pickle.dumps(layer)).solve(1.5)
    assert (result.value, result.dual(cap)) == (3, 2)


def test_infeasible_models_and_limits():
    x, weights = cp.Variable(15, boolean=True), np.arange(10.0, 40, 2)
    assert cp.Problem(cp.Minimize(0), [x[0] + x[1] == 0.5]).solve(solver=lx.cvxpy.LSQLP()) == np.inf
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(0), [weights @ x == 101]).solve(solver=lx.cvxpy.LSQLP(), node_limit=1)
    problem = cp.Problem(cp.Maximize((weights + 0.01 * weights**2) @ x), [weights @ x <= 101])
    best = problem.solve(solver=lx.cvxpy.LSQLP())
    with pytest.warns(UserWarning, match="inaccurate"):
        assert problem.solve(solver=lx.cvxpy.LSQLP(), node_limit=1) == best
    assert problem.status == cp.USER_LIMIT


@pytest.mark.filterwarnings("ignore::FutureWarning")  # CVXPY's, about its own call of flatten
def test_only_the_solver_takes_a_finite_set():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(x - 2)), [cp.FiniteSet(x, [0.5, 2.7, 4])])
    assert problem.solve(solver=lx.cvxpy.LSQLP()) == pytest.approx(0.49)
    with pytest.raises(ValueError, match="FiniteSet"):
        lx.cvxpy.Layer(problem, [], [x])
