"""`LSQLP`, through CVXPY's own tests of solvers and beyond."""

import inspect
import subprocess
import sys

import numpy as np
import pytest

import lsqlp_xp as lx

cp = pytest.importorskip("cvxpy", reason="the cvxpy extra is not installed")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")
qp_tests = pytest.importorskip("cvxpy.tests.test_qp_solvers")

STANDARD = [
    getattr(group, name)
    for group in (helpers.StandardTestLPs, helpers.StandardTestQPs, helpers.StandardTestInfeasibleProblems)
    for name in vars(group)
    # The seventh LP is for one solver in multiple precision, and imports it.
    if name.startswith(("test_lp", "test_qp", "test_mi_lp")) and name != "test_lp_7"
]
QP_CASES = [
    name
    for name, case in vars(qp_tests.QPTestBase).items()
    if inspect.isfunction(case) and case.__code__.co_varnames[:2] == ("self", "solver")
    # These two have cones, and CVXPY itself leaves them out.
    if name not in ("norm_2", "mat_norm_2")
]


@pytest.mark.parametrize("case", STANDARD, ids=lambda case: case.__name__)
def test_cvxpys_standard_problems(case):
    case(solver=lx.cvxpy.LSQLP())


@pytest.mark.parametrize("name", QP_CASES)
def test_cvxpys_quadratic_programs(name):
    suite = qp_tests.TestQp()
    suite.setUp()
    getattr(suite, name)(lx.cvxpy.LSQLP())


def test_those_suites_were_found():
    assert len(STANDARD) >= 19 and len(QP_CASES) >= 20


def fit():
    rng, x, target = np.random.default_rng(0), cp.Variable(12, nonneg=True), cp.Parameter(30)
    target.value = rng.normal(size=30)
    return cp.Problem(
        cp.Minimize(cp.sum_squares(rng.normal(size=(30, 12)) @ x - target) + 3), [x <= 0.1]
    ), target


def test_warm_starts_statistics_and_the_cache():
    problem, target = fit()
    first = problem.solve(solver=lx.cvxpy.LSQLP())
    cold, compiled = problem.solver_stats, problem._cache.param_prog
    assert (
        cold.solver_name == "LSQLP"
        and cold.num_iters > 3
        and cold.solve_time > 0
        and cold.extra_stats.success
    )
    assert first == pytest.approx(fit()[0].solve(solver="CLARABEL"), rel=1e-7)
    target.value = target.value * 1.001
    problem.solve(solver=lx.cvxpy.LSQLP())
    assert problem.solver_stats.num_iters == 0 and problem._cache.param_prog is compiled
    problem.solve(solver=lx.cvxpy.LSQLP(), warm_start=False)
    assert problem.solver_stats.num_iters == cold.num_iters


@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"max_iter": 1}, {"time_limit": 0}])
def test_limits(limit):
    problem = fit()[0]
    for solve in (
        lambda: problem.solve(solver=lx.cvxpy.LSQLP(), **limit),
        lambda: problem.solve(solver=lx.cvxpy.LSQLP(**limit)),
    ):
        with pytest.warns(UserWarning, match="inaccurate"):
            solve()
        assert problem.status == cp.USER_LIMIT
    problem.solve(solver=lx.cvxpy.LSQLP())
    assert problem.status == cp.OPTIMAL


def test_our_keywords_and_a_wrong_one():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [cp.sum(x) >= 1])
    assert problem.solve(solver=lx.cvxpy.LSQLP(method="krogh"), engine="array") == pytest.approx(1)
    assert problem.solver_stats.extra_stats.method == "krogh"
    with pytest.raises(ValueError, match="'eps_abs'"):
        problem.solve(solver=lx.cvxpy.LSQLP(), eps_abs=1e-3)


def test_certificates():
    x = cp.Variable(2)
    rules = [x[0] + x[1] <= 1, x[0] == 2, x[1] >= 0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rules)
    assert problem.solve(solver=lx.cvxpy.LSQLP()) == np.inf and x.value is None
    np.testing.assert_allclose([one.dual_value / rules[0].dual_value for one in rules], [1, -1, 1])
    problem = cp.Problem(cp.Maximize(x[0]), [x[1] >= 0])
    assert problem.solve(solver=lx.cvxpy.LSQLP()) == np.inf and problem.status == cp.UNBOUNDED
    assert problem.solver_stats.extra_stats.ray.max() > 0


@pytest.mark.parametrize("sense", [1, -1])
def test_a_signed_variable_keeps_its_bounds(sense):
    """One bound is a parameter, and that makes CVXPY lose the other variable's constant one too."""
    floor, sign = cp.Parameter(3), {"nonneg" if sense > 0 else "nonpos": True}
    x, y = (cp.Variable(3, **sign, bounds=[one, None][::sense]) for one in (floor, 2.0 * sense))
    problem = cp.Problem(cp.Minimize(sense * cp.sum(x + y)))
    for value in ([0.2, -1, 3], [-5, 1, 0]):
        floor.value = sense * np.array(value)
        problem.solve(solver=lx.cvxpy.LSQLP())
        np.testing.assert_allclose(sense * np.r_[x.value, y.value], [*np.maximum(value, 0), 2, 2, 2])


def test_a_constraint_listed_twice_gets_its_whole_multiplier():
    x = cp.Variable(2)
    cap, level = x[0] <= 0, x[1:] == 3
    cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [cap, level, cap, level]).solve(solver=lx.cvxpy.LSQLP())
    np.testing.assert_allclose(np.r_[cap.dual_value, level.dual_value], [2, -4])


def test_cones_are_refused():
    for x in (cp.Variable(2), cp.Variable(2, integer=True)):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(cp.norm2(x - 0.5))).solve(solver=lx.cvxpy.LSQLP())


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("sys.modules['cvxpy'] = None", "pip install 'lsqlp-xp[cvxpy]'"),
        (
            "sys.modules['cvxpy'] = types.SimpleNamespace(__version__='1.10.0', __spec__=None)",
            "but 1.10.0 is installed",
        ),
        (
            "sys.modules['cvxpy'] = types.SimpleNamespace(__version__='1.9.2', __spec__=None)",
            "but 1.9.2 is installed: pip install 'cvxpy>=1.9.3,<1.10'",
        ),
    ],
)
def test_without_a_known_cvxpy(setup, message):
    script = f"import sys, types; {setup}; from lsqlp_xp import *; print('imported'); import lsqlp_xp.cvxpy"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "imported\n" and "ImportError" in run.stderr and message in run.stderr
