"""HiGHS's search: under engine="highs", and after our own has used its budget."""

import itertools

import numpy as np
import pytest
from routes import passing

import lsqlp_xp as lx
from lsqlp_xp import _tuning
from lsqlp_xp._backends.highs import choice, integers

pytestmark = pytest.mark.usefixtures("highs")


def knapsacks(batch, n=10, dtype=np.float64):
    rng = np.random.default_rng(0)
    values, weights = rng.uniform(1, 10, (batch, n)).astype(dtype), rng.uniform(3, 8, (2, n)).astype(dtype)
    points = np.array(list(itertools.product((0, 1), repeat=n)))
    best = (values @ points[(points @ weights.T <= 20).all(axis=1)].T).max(axis=1)
    return lx.Problem(
        values, weights, row_upper=20, lower=0, upper=1, offset=3, maximize=True, integrality=1
    ), best + 3


def needs_cuts(n=60):
    """Fixed charges with a weak big M, on which plain branching doubles with each of them."""
    rng, eye = np.random.default_rng(0), np.eye(n)
    c, demand = np.r_[np.zeros(n), rng.uniform(1, 2, n), rng.uniform(3, 4, n)], rng.uniform(0.4, 0.9, n)
    A = np.block([[eye, -100 * eye, 0 * eye], [eye, 0 * eye, eye]])
    lower, upper = np.r_[np.full(n, -np.inf), demand], np.r_[np.zeros(n), np.full(n, np.inf)]
    problem = lx.Problem(c, A, lower, upper, 0, 1, integrality=np.repeat([0, 1, 0], n))
    return problem, np.minimum(c[n : 2 * n], c[2 * n :] * demand).sum()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_it_agrees_with_enumeration(backend, dtype):
    problem, best = knapsacks(6, dtype=dtype)
    with passing(integers, "searched"):
        result = lx.solve(backend.problem(problem).replace(integrality=1), engine="highs")
    assert result.engine == "highs" and set(backend.numpy(result.x).ravel()) == {0, 1}
    assert not backend.numpy(result.status).any()
    for found in (result.fun, result.bound):
        np.testing.assert_allclose(backend.numpy(found), best, rtol=2e-6)


def test_auto_hands_over_only_after_the_budget():
    assert lx.solve(knapsacks(20)[0]).engine != "highs"
    problem, best = needs_cuts()
    with passing(integers, "searched"):
        result = lx.solve(problem)
    assert (result.engine, result.status) == ("highs", 0) and result.fun == pytest.approx(best)
    assert result.counts["nodes"] > 100 and lx.verify(problem, result)
    limited = lx.solve(problem, options={"node_limit": 50})
    assert limited.engine != "highs" and limited.status == 1


def test_without_the_extra_a_long_search_mentions_it(monkeypatch, capsys):
    monkeypatch.setattr(choice, "is_installed", lambda: False)
    monkeypatch.setattr(_tuning, "OWN_SEARCH_SECONDS", 1e-3)
    choice._mention_once.cache_clear()
    assert lx.solve(needs_cuts()[0], options={"node_limit": 200}).status == 1
    assert "lsqlp-xp[highs]" in capsys.readouterr().err


def test_the_other_verdicts():
    even = lx.solve(lx.Problem([1, 1], [[2, 4]], 1, 1, integrality=1, lower=-99, upper=99), engine="highs")
    endless = lx.solve(lx.Problem([-1, 0], [[2, -3]], 1, 1, lower=0, integrality=1), engine="highs")
    assert (even.status, endless.status) == (2, 3) and even.engine == endless.engine == "highs"


@pytest.mark.parametrize("most", [9, 9e9, np.inf])
def test_semi_continuous_variables_of_any_size(most):
    least = min(most, 9e9) / 2
    problem = lx.Problem(
        [1, 3], [[1, 1]], 0.4 * least, lower=[least, 0], upper=[most, np.inf], integrality=[2, 0]
    )
    assert lx.solve(problem, engine="highs").x.tolist() == [least, 0]


def test_a_bound_that_a_checked_point_refutes_is_ignored(monkeypatch):
    searched, (problem, best) = integers.searched, knapsacks(6)
    monkeypatch.setattr(
        integers, "searched", lambda *given: (found := searched(*given)) | {"bound": found["bound"] + 50}
    )
    with passing(integers, "searched"):
        result = lx.solve(problem, engine="highs", options={"node_limit": 3})
    assert (result.status == 1).any() and (result.bound >= best - 1e-9).all()


def test_under_a_time_limit_a_hard_problem_leaves_the_others_their_turn():
    rng = np.random.default_rng(0)
    A = rng.integers(0, 100, (5, 40))
    b = np.stack([A.sum(axis=1) // 2, A.sum(axis=1) - 1, A.sum(axis=1) - 2])
    problem = lx.Problem(np.zeros(40), A, b, b, 0, 1, integrality=1)
    result = lx.solve(problem, engine="highs", threads=1, options={"time_limit": 3})
    assert result.status.tolist() == [1, 2, 2]
