"""QPs one step from a benchmark stay on their prepared model: each is optimal, proved, and solved once."""

import numpy as np
import pytest
import stress_quadratic
from numpy.testing import assert_allclose

import lsqlp_xp as lx
from lsqlp_xp._fused.run import cpu

inf = np.inf


def solved_once(problem, engine, most_again=0):
    """A `Solver` prepares its model however small the batch is."""
    result = lx.Solver(problem, engine=engine).solve()
    assert result.success.all() and result.counts["rescued"].sum() <= most_again
    assert lx.verify(problem, result)
    return result


def problem_of(dtype=np.float64, **fields):
    return lx.Problem(**{name: np.asarray(one, dtype) for name, one in fields.items()})


def machine(count, price, noise=1.0, decades=0, points=200, terms=10, dtype=np.float64):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(points, terms))
    labels = np.sign(X[:, 0] + noise * rng.normal(size=points))
    X = np.c_[X * np.logspace(0, decades, terms), np.ones(points)]
    return problem_of(
        dtype,
        c=np.c_[np.zeros((count, terms + 1)), price * rng.uniform(0.5, 2, (count, points))],
        A=np.c_[X * labels[:, None], np.eye(points)],
        row_lower=1,
        lower=np.r_[np.full(terms + 1, -inf), np.zeros(points)],
        P=np.diag(np.r_[np.ones(terms), np.zeros(points + 1)]),
    )


def unstable_plant(dtype, steps=15, unit=1.0):
    rng = np.random.RandomState(2)
    F, G = np.eye(4) + 0.4 * rng.randn(4, 4), rng.randn(4, 2)
    b = unit * np.c_[5 * rng.randn(40, 4) @ F.T, np.zeros((40, 4 * steps - 4))]
    A = np.c_[np.eye(4 * steps) - np.kron(np.eye(steps, k=-1), F), -np.kron(np.eye(steps), G)]
    top = np.repeat([inf, unit], [4 * steps, 2 * steps])
    fields = dict(c=np.zeros(top.size), A=A, row_lower=b, row_upper=b, lower=-top, upper=top)
    return problem_of(dtype, **fields, P=2 * np.eye(top.size))


@pytest.fixture
def fused():
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    return "fused"


@pytest.fixture
def kernels(monkeypatch):
    """Those that ran. `counts["rescued"]` need not mark what the general kernel solves again."""
    names, run = [], cpu.run
    monkeypatch.setattr(cpu, "run", lambda call, *rest: names.append(call.kernel) or run(call, *rest))
    return names


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("price", [0.01, 1, 100, 1e5])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_support_vector_machine_at_any_price(fused, noise, price, dtype):
    assert solved_once(machine(32, price, noise, dtype=dtype), fused).nit.mean() < 500


@pytest.mark.parametrize("price", [0.01, 100])
def test_a_support_vector_machine_with_unscaled_features(fused, price):
    solved_once(machine(32, price, decades=3), fused)


def test_both_engines_refine_a_machine_to_one_answer(fused):
    problem = machine(24, 100)
    kernel, definition = (solved_once(problem, engine) for engine in (fused, "array"))
    assert_allclose(kernel.x, definition.x, atol=1e-9)
    assert_allclose(kernel.fun[:2], lx.solve(problem[:2], options={"presolve": False}).fun, rtol=1e-10)


@pytest.mark.parametrize(
    ("dtype", "steps", "unit"), [(np.float32, 15, 1), (np.float32, 18, 1), (float, 18, 1), (float, 15, 1e3)]
)
def test_an_unstable_plant(fused, kernels, dtype, steps, unit):
    solved_once(unstable_plant(dtype, steps, unit), fused)
    assert {*kernels} == {"gram"}


def test_a_regulator_is_refined_in_its_first_pass(fused, kernels):
    solved_once(stress_quadratic.KINDS["qp_regulators"](24, 7)[0], fused)
    assert kernels == ["gram"]


def test_residue_that_holds_a_float32_qp_back_is_still_removed(engine):
    c = np.tile([0, -1], (9, 1))
    result = solved_once(
        problem_of(np.float32, c=c, A=[[1, 1e-6]], row_upper=0, lower=[0, -inf], upper=[1, 2], P=np.eye(2)),
        engine,
    )
    assert_allclose(result.x, -c, atol=1e-5)
    assert result.counts["residue"].all()


@pytest.mark.parametrize("noise", [1e-3, 1e-6, 1e-10, 0])
def test_a_close_fit_that_is_too_large_to_solve_as_given(noise):
    sparse, rng, points = pytest.importorskip("scipy.sparse"), np.random.default_rng(0), 10000
    X, truth = rng.normal(size=(points, 3)), rng.random((4, 3))
    y = truth @ X.T + noise * rng.normal(size=(4, points))
    A, P = sparse.hstack([X, -sparse.eye(points)]), sparse.diags(np.repeat([0.0, 2], [3, points]))
    result = lx.solve(lx.Problem(np.zeros(points + 3), A, y, y, np.repeat([0, -inf], [3, points]), P=P))
    best, squares, *_ = np.linalg.lstsq(X, y.T)
    assert result.success.all() and not result.counts["rescued"].any()
    assert_allclose(result.x[:, :3], best.T, rtol=1e-12)
    assert_allclose(np.sqrt(result.fun), np.sqrt(squares), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("gain", "origin"), [(1e-3, 0), (1, 0), (1e3, 0), (1, 1e3)])
def test_a_portfolio_with_a_leverage_row_and_a_cost_of_turnover(fused, gain, origin):
    """Columns: weights, turnover and gross weights."""
    rng, n, count = np.random.default_rng(0), 30, 200
    A = np.kron([[1, -1, 0], [-1, -1, 0], [1, 0, -1], [-1, 0, -1]], np.eye(n))
    A, factors, P = (
        np.r_[A, [np.repeat([0, 0, 1], n)]],
        rng.normal(size=(n, n // 2)),
        np.zeros((3 * n, 3 * n)),
    )
    P[:n, :n] = factors @ factors.T + np.diag((rng.random(n) * np.repeat([0.1, 10], n // 2)) ** 2)
    held, shift = rng.uniform(-0.1, 0.1, (count, n)), origin * rng.uniform(-1, 1, 3 * n)
    c = gain * np.c_[5 * rng.normal(size=(count, n)), np.tile(np.repeat([0.1, 0], n), (count, 1))]
    high = np.c_[held, -held, np.zeros((count, 2 * n)), np.full(count, 0.05 * n)]
    top = np.repeat([0.1, inf, inf], n)
    problem = lx.Problem(c - P @ shift, A, -inf, high + A @ shift, shift - top, shift + top, P=P)
    solved_once(problem, fused, most_again=1)
