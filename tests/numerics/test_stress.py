"""A quick sample of the stress problems, and what must not change an answer."""

from itertools import count, islice

import numpy as np
import pytest
import stress_quadratic
from conftest import strict_backend
from planted import exact_factors
from rational import solve_exactly
from stress import FLOAT32_KINDS, KINDS, in_float32, in_units, judge

import lsqlp_xp as lx

PROPERTY_KINDS = ["ordinary", "degenerate", "dependent_equalities", "scaled_degenerate", "one_tiny_cost"]


def assert_right(status, fun, truth):
    wrong, undecided = judge(status, fun, *truth)
    assert not wrong.any(), f"wrong at {np.flatnonzero(wrong)}"
    assert not undecided.any(), f"undecided at {np.flatnonzero(undecided)}"


def assert_solves(problem, truth, engine):
    result = lx.solve(problem, engine=engine)
    assert_right(result.status, result.fun, truth)
    assert result.fun.dtype == problem.c.dtype
    assert lx.verify(problem, result)


def with_rows(problem, rows, factors=1.0):
    """The chosen rows times nonzero factors (B, len(rows))."""
    factors = np.broadcast_to(factors, (len(problem), len(rows)))
    bounds = problem.row_lower[:, rows] * factors, problem.row_upper[:, rows] * factors
    return lx.Problem(
        problem.c,
        problem.A[:, rows] * factors[:, :, None],
        np.minimum(*bounds),
        np.maximum(*bounds),
        problem.lower,
        problem.upper,
        problem.offset,
        problem.maximize,
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if not kind.endswith("_to_rounding")])
def test_the_truth_agrees_with_exact_arithmetic(kind):
    samples = (KINDS[kind](6, seed) for seed in count())
    for problem, *truth in islice((s for s in samples if 2 <= s[0].n <= 6 and s[0].m <= 14), 2):
        assert_right(*map(np.array, zip(*map(solve_exactly, problem), strict=True)), truth)


def test_the_judge_tells_wrong_from_undecided():
    status, fun = np.array([0, 0, 3, 4, 2]), np.array([1e-9, 1.0000001e-9, -np.inf, 1e-9, np.inf])
    wrong, undecided = judge(status, fun, np.array([0, 0, 0, 0, 2]), np.array([1e-9] * 4 + [np.inf]))
    assert wrong.tolist() == [False, True, True, False, False]
    assert undecided.tolist() == [False, False, False, True, False]


@pytest.mark.parametrize("kind", KINDS)
def test_a_sample(kind, engine):
    for seed in range(3):
        problem, *truth = KINDS[kind](24, seed)
        assert_solves(problem, truth, engine)


@pytest.mark.parametrize(
    "kind, batch, seed, index",
    [
        ("one_huge_rhs", 1000, 7014, 688),
        ("vanishing_coefficients", 500, 9000, 362),
        ("big_m", 250, 1000039, 60),
        ("far_from_origin", 250, 400019, 12),
        ("residue_in_rows_to_rounding", 250, 5000005, 169),
        ("qp_margin_dual_unscaled", 250, 5200139, 170),
    ],
    ids=[
        "widened rows whose terms cancel",
        "a cost that underflows when scaled",
        "large bounds that contradict each other by little",
        "large rows that blur the objective",
        "a column of residue with an ordinary cost",
        "a slope along a flat variable that is zero",
    ],
)
def test_a_rare_problem(kind, batch, seed, index, engine):
    problem, *truth = (KINDS | stress_quadratic.KINDS)[kind](batch, seed)
    assert_solves(problem[[index]], [one[[index]] for one in truth], engine)


@pytest.mark.parametrize(
    "kind, seed, index",
    [
        ("small_columns", 5100000, 235),
        ("small_columns", 5100130, 102),
        ("small_rows_beside_residue_to_rounding", 5100056, 88),
    ],
    ids=["a small column alone in its row", "a row of small columns", "a remote point beside residue"],
)
def test_a_rare_problem_in_float32(kind, seed, index, engine):
    problem, *truth = KINDS[kind](250, seed)
    assert_solves(in_float32(problem[[index]]), [one[[index]] for one in truth], engine)


@pytest.mark.parametrize(
    "kind, seed, index, dtype",
    [
        ("chebyshev_centre", 9200002, 79, "float64"),
        ("leaking_rays", 9200003, 107, "float32"),
        ("repeated_rows_to_rounding", 9200004, 71, "float32"),
    ],
    ids=[
        "a ray whose gain its rows cannot see",
        "a miss in which the bound drowns",
        "rounded copies of a balance",
    ],
)
def test_a_rare_problem_in_other_units(kind, seed, index, dtype, engine):
    problem, *truth = KINDS[kind](250, seed)
    problem = in_units(problem, seed)[[index]]
    problem = in_float32(problem) if dtype == "float32" else problem
    assert_solves(problem, [one[[index]] for one in truth], engine)


@pytest.mark.parametrize("kind", FLOAT32_KINDS)
def test_a_sample_in_float32(kind, engine):
    problem, *truth = KINDS[kind](24, 3)
    assert_solves(in_float32(problem), truth, engine)


@pytest.mark.parametrize("kind", FLOAT32_KINDS)
def test_a_sample_on_a_device_without_float64(kind):
    backend = strict_backend("no_float64")
    problem, *truth = next(s for s in (KINDS[kind](16, seed) for seed in count()) if 3 <= s[0].n <= 8)
    result = lx.solve(backend.problem(in_float32(problem)))
    wrong, undecided = judge(backend.numpy(result.status), backend.numpy(result.fun), *truth)
    # These hang on a millionth of their rows, which float32 arithmetic cannot follow to the end.
    is_slight = kind in ("leaking_rays", "slight_slopes", "distant_points")
    assert not wrong.any() and not (undecided.all() if is_slight else undecided.any())


@pytest.mark.parametrize("change", ["permute", "rescale", "duplicate"])
@pytest.mark.parametrize("kind", PROPERTY_KINDS)
def test_changing_the_rows_changes_nothing(kind, change, engine):
    problem, *truth = KINDS[kind](24, 4)
    rng, rows, factors = np.random.default_rng(0), np.arange(problem.m), 1.0
    if change == "rescale":
        shape = problem.row_lower.shape
        factors = exact_factors(rng, shape, -3, 3) * rng.choice([-1, 1], shape)
    else:
        rows = rng.permutation(np.repeat(rows, rng.integers(1, 4, problem.m) if change == "duplicate" else 1))
    assert_solves(with_rows(problem, rows, factors), truth, engine)


@pytest.mark.parametrize("kind", PROPERTY_KINDS)
def test_a_problems_place_in_its_batch_changes_nothing(kind, engine):
    problem = KINDS[kind](37, 5)[0]
    order = np.random.default_rng(0).permutation(37)[:21]
    whole, moved = lx.solve(problem, engine=engine), lx.solve(problem[order], engine=engine)
    alone = lx.solve(problem[order[0]], engine=engine)
    assert_right(moved.status, moved.fun, (whole.status[order], whole.fun[order]))
    assert (alone.status, alone.fun) == (moved.status[0], pytest.approx(moved.fun[0], rel=1e-8))
    for x, expected in ((moved.x, whole.x[order]), (alone.x, moved.x[0])):
        np.testing.assert_allclose(x, expected, rtol=1e-7, atol=1e-9)


def test_an_optimum_far_out_on_a_level_face_gives_way_to_a_near_one(engine):
    problem, *truth = KINDS["nearly_parallel_rows"](250, 7000034)
    assert_solves(problem[33:34], [one[33:34] for one in truth], engine)
