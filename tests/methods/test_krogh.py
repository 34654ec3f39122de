"""Krogh's method."""

import numpy as np
import pytest
from degenerate_start import cone
from reference import assert_agrees, highs, small_integer_problems

import lsqlp_xp as lx
from lsqlp_xp._methods.lp import krogh as method
from lsqlp_xp._methods.lp.krogh import iteration


@pytest.fixture(autouse=True)
def no_help(monkeypatch):
    """Fail if a problem reaches `polish` unproved, even one that it would finish in no steps."""
    polish = method.polish

    def guarded(model, settings, answer, sides):
        proved = method.holds(model, answer, settings.tolerances) | (answer.status == 1)
        assert bool(method.namespace(proved).all(proved)), "the method did not finish by itself"
        return polish(model, settings, answer, sides)

    monkeypatch.setattr(method, "polish", guarded)


def krogh(problem, **options):
    return lx.solve(problem, "krogh", options=options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: lx.families.dax_random(500, seed=1),
        lambda: lx.families.dax_degenerate(500, inequalities=6, seed=2),
        lambda: lx.families.cycling(),
        lambda: lx.families.assignment(20, 6, seed=3),
        lambda: lx.families.klee_minty(12),
        lambda: cone(50, 12, 40),
        lambda: small_integer_problems(700, 6, 5, seed=4),
        lambda: small_integer_problems(300, 5, 10, seed=5),
    ],
)
def test_agrees_with_highs_without_polish(make):
    problem = make()
    result = krogh(problem)
    assert_agrees(result.status, result.fun, highs(problem))
    assert lx.verify(problem, result)
    assert not np.any(result.counts["polish"])


@pytest.mark.parametrize("name", lx.families.CYCLING_ORIGINS)
def test_cycling_problems_alone_and_unscaled(name):
    problem = lx.families.cycling(name)
    result = krogh(problem, scale=False)
    assert_agrees(result.status, result.fun, highs(problem))


@pytest.mark.parametrize("vertex", [False, True])
def test_every_backend(backend, vertex):
    problem = small_integer_problems(60, 4, 4, seed=6)
    result = krogh(backend.problem(problem), vertex=vertex)
    assert_agrees(backend.numpy(result.status), backend.numpy(result.fun), highs(problem))


def test_refined_passes_solve_a_problem_from_the_start(backend, monkeypatch):
    iterate = method._iterate
    monkeypatch.setattr(
        method,
        "_iterate",
        lambda data, state, settings, refined: iterate(data, state, settings, True) if refined else state,
    )
    problem = small_integer_problems(60, 4, 4, seed=7)
    result = krogh(backend.problem(problem))
    assert_agrees(backend.numpy(result.status), backend.numpy(result.fun), highs(problem))
    assert backend.numpy(result.counts["rebuilds"]).any()


def test_rows_and_columns_of_very_different_sizes():
    base, rng = small_integer_problems(300, 6, 6, seed=8), np.random.default_rng(8)
    rows, columns = 10 ** rng.uniform(-5, 5, (2, 300, 6))
    A = base.A * rows[:, :, None] * columns[:, None, :]
    bounds = base.row_lower * rows, base.row_upper * rows, base.lower / columns, base.upper / columns
    result = krogh(lx.Problem(base.c * columns, A, *bounds))
    assert_agrees(result.status, result.fun, highs(base))


def test_a_cost_too_small_for_the_quick_passes():
    result = krogh(lx.Problem([1, -1e-14], [[1, 1]], row_upper=5, lower=0), scale=False)
    np.testing.assert_array_equal(result.x, [0, 5])


def test_a_batch_does_not_change_an_answer():
    problem = lx.families.dax_random(12, 8, 2, 10, seed=9)
    together, alone = krogh(problem), [krogh(one) for one in problem]
    np.testing.assert_allclose(together.x, [one.x for one in alone], atol=1e-10)
    np.testing.assert_array_equal(together.nit, [one.nit for one in alone])


def test_fixed_variables_and_empty_rows_and_columns_take_no_iteration():
    A = [[1, 0, 0], [0, 0, 0]]
    result = krogh(lx.Problem([1, 2, -3], A, row_upper=9, lower=[4, -5, 0], upper=[4, 5, 6]))
    np.testing.assert_array_equal(result.x, [4, -5, 6])
    assert (result.nit, result.counts["removed"]) == (0, 5)
    assert krogh(lx.Problem([1, 1], [[0, 0]], row_lower=1)).status == lx.Status.INFEASIBLE


def test_dependent_equalities_are_ignored_or_end_the_solve_at_once():
    b = [[1, 2, 3], [1, 2, 4]]
    result = krogh(lx.Problem([1, 1, 1], [[1, 1, 0], [0, 1, 1], [1, 2, 1]], b, b, lower=0))
    assert result.status.tolist() == [0, 2]
    assert result.counts["redundant"].tolist() == [1, 0]
    assert result.nit[1] == 0


def test_close_components_move_together_and_go_on_past_their_bounds():
    seen = []
    problem = lx.Problem([-1, -0.8, -0.1], [[1, 1, 1]], row_upper=9, lower=0, upper=1)
    result = lx.solve(problem, "krogh", callback=lambda iterate: seen.append(iterate.x))
    np.testing.assert_allclose(seen[0], [1, 0.8, 0])
    assert (result.nit, result.counts["bound_stops"], result.counts["transformations"]) == (2, 3, 0)


def test_one_move_of_phase_1_mends_several_rows():
    result = krogh(lx.Problem([1], [[1], [1], [1]], row_lower=[1, 3, 2]))
    assert (result.fun, result.nit, result.counts["phase1"]) == (3, 1, 1)


def test_the_penalty_avoids_a_pivot_that_fails_the_kkt_test(monkeypatch):
    """The row ends the first move. A pivot on its larger entry makes the second move leave it again."""
    problem = lx.Problem([-1, -0.5], [[1, -1.5]], row_upper=1, lower=-20, upper=20)
    monkeypatch.setattr(iteration, "CLOSE", 0.1)

    def second_point():
        seen = []
        lx.solve(problem, "krogh", options={"scale": False}, callback=lambda iterate: seen.append(iterate.x))
        return seen[1]

    assert second_point() @ [1, -1.5] == pytest.approx(1)
    monkeypatch.setattr(iteration, "PIVOT_PENALTY", 1.0)
    assert second_point() @ [1, -1.5] != pytest.approx(1)


def test_stalling_factors_save_iterations(monkeypatch):
    problem = cone(40, 20, 60)
    with_factors = krogh(problem).nit.mean()
    monkeypatch.setattr(iteration, "STALLING_FACTOR", 1.0)
    assert with_factors < 0.9 * krogh(problem).nit.mean()


def active_rank(problem, x):
    normals = np.vstack([np.eye(problem.n), problem.A])
    bounds = np.stack([np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]])
    active = (abs(normals @ x - bounds) < 1e-9).any(axis=0)
    return [
        np.linalg.matrix_rank(normals * rows[:, None]) for rows in (active, np.isfinite(bounds).any(axis=0))
    ]


def test_vertex_leaves_no_freedom_but_along_lines():
    base = small_integer_problems(300, 6, 3, seed=10)
    problem = lx.Problem(
        base.c * (np.arange(6) < 2), base.A, base.row_lower, base.row_upper, base.lower, base.upper
    )
    plain, result = krogh(problem), krogh(problem, vertex=True)
    assert_agrees(result.status, result.fun, (plain.status, plain.fun))
    optimal = np.flatnonzero(result.success)
    ranks = np.array([active_rank(problem[i], result.x[i]) for i in optimal])
    np.testing.assert_array_equal(ranks[:, 0], ranks[:, 1])
    assert (ranks[:, 1] < 6).any()
    assert any(np.less(*active_rank(problem[i], plain.x[i])) for i in optimal)


def test_vertex_minimises_the_first_variable_that_is_free():
    problem = lx.Problem([-1, -1], [[1, 1]], row_upper=2, lower=0)
    np.testing.assert_allclose(krogh(problem).x, [1, 1])
    np.testing.assert_allclose(krogh(problem, vertex=True).x, [0, 2])


def test_starts_and_limits():
    problem = lx.families.dax_random(20, 10, 2, 12, seed=11)
    cold = krogh(problem)
    assert not lx.solve(problem, "krogh", warm_start=cold).nit.any()
    np.testing.assert_allclose(lx.solve(problem, "krogh", x0=np.full(10, 50.0)).fun, cold.fun)
    limited = krogh(problem, maxiter=2)
    assert (limited.status == 1).all() and (limited.nit == 2).all()
    assert (krogh(problem, time_limit=0).status == 1).all()
