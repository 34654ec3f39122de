import json
import tracemalloc
from importlib.resources import files

import numpy as np
import pytest
from conftest import FIELDS
from reference import assert_agrees, highs
from released_seeds import DIGESTS, digest_of
from scipy.optimize import linear_sum_assignment

import lsqlp_xp as lx
from lsqlp_xp import families
from lsqlp_xp.families import _blocks, _random
from lsqlp_xp.families._blocks import Recipe, varying_fields

SEEDED = [families.dax_random, families.dax_degenerate, families.assignment]


@pytest.mark.parametrize("threads", [1, 3])
def test_released_seeds_keep_their_problems(monkeypatch, threads):
    monkeypatch.setattr(_blocks, "usable_cpus", lambda: threads)
    monkeypatch.setattr(_blocks, "_LEAST_BLOCKS_IN_THREAD", 1)
    for (name, sizes, seed), digest in DIGESTS.items():
        assert digest_of(getattr(families, name)(*sizes, seed=seed)) == digest, (name, sizes)


def test_the_sum_for_a_gpu_rounds_as_numpys_does():
    terms = np.random.default_rng(0).normal(size=(50, 3, 700))
    for n in (*range(1, 34), 127, 128, 129, 143, 144, 257, 699):
        np.testing.assert_array_equal(_random._sum_as_numpy_does(terms[..., :n]), terms[..., :n].sum(axis=2))


@pytest.mark.parametrize("family", SEEDED)
def test_a_batch_is_the_start_of_every_larger_one(family):
    small, large, other = family(1500, seed=3), family(3000, seed=3), family(1500, seed=4)
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(small, name), getattr(large[:1500], name))
    assert len(np.unique(np.concatenate([large.c[:, 0], other.c[:, 0]]))) == 4500


@pytest.mark.parametrize("family", SEEDED)
def test_an_empty_batch(family):
    assert family(0, seed=0).batch_shape == (0,)


@pytest.mark.parametrize("span", [range(1), range(5, 5), range(100, 700), range(131, 262)])
def test_any_range_can_be_made_alone(span):
    recipe = Recipe(1000, {"c": (1000,)}, lambda xp, uniform, fields: np.copyto(fields["c"], uniform), {})
    whole = varying_fields(recipe, 7, range(700))["c"]
    np.testing.assert_array_equal(varying_fields(recipe, 7, span)["c"], whole[span.start : span.stop])


def test_generation_holds_little_beside_the_problems():
    tracemalloc.start()
    problem = families.dax_random(20_000, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * problem.A.nbytes + 5e6


def test_dax_random_follows_the_paper():
    problem = families.dax_random(500, seed=0)
    at_ones = problem.A.sum(axis=2)
    np.testing.assert_allclose(problem.row_lower[:, :5], at_ones[:, :5], atol=1e-14)
    np.testing.assert_array_equal(problem.row_upper[:, :5], problem.row_lower[:, :5])
    assert np.all(at_ones[:, 5:] >= problem.row_lower[:, 5:]) and np.all(problem.row_upper[:, 5:] == np.inf)
    assert np.all(problem.lower == -10) and np.all(problem.upper == 10)
    for values in (problem.c, problem.A, problem.row_lower[:, 5:]):
        assert -1 <= values.min() < -0.99 and 0.99 < values.max() <= 1


def test_dax_degenerate_adds_redundant_sums():
    plain = families.dax_random(20, inequalities=6, seed=1)
    degenerate = families.dax_degenerate(20, inequalities=6, seed=1)
    assert degenerate.m == 5 + 6 + 15
    np.testing.assert_array_equal(degenerate.A[:, 11], plain.A[:, 5] + plain.A[:, 6])
    assert_agrees(*highs(degenerate), highs(plain))


def test_assignment_has_the_optimum_of_the_matching():
    problem = families.assignment(5, 6, seed=0)
    assert problem.A.shape == (11, 36) and np.linalg.matrix_rank(problem.A) == 11
    best = [costs[linear_sum_assignment(costs)].sum() for costs in problem.c.reshape(5, 6, 6)]
    np.testing.assert_allclose(highs(problem)[1], best)


def test_hilbert_and_klee_minty_have_their_known_optima():
    hilbert = families.hilbert(4)
    assert hilbert.A[1, 2] == 1 / 5
    assert highs(hilbert)[1] == pytest.approx(hilbert.c.sum())
    assert highs(families.klee_minty(7))[1] == pytest.approx(5**7)


def test_cycling_has_the_recorded_answers_alone_and_padded():
    examples = json.loads(files(families).joinpath("cycling.json").read_text())
    assert [example["name"] for example in examples] == list(families.CYCLING_ORIGINS)
    funs = np.array([-np.inf if example["fun"] is None else example["fun"] for example in examples])
    expected = np.where(funs == -np.inf, 3, 0), funs
    assert_agrees(*highs(families.cycling()), expected)
    assert_agrees(
        *np.transpose([highs(families.cycling(name)) for name in families.CYCLING_ORIGINS]), expected
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: families.dax_random(-1, seed=0), "batch must be a whole number"),
        (lambda: families.dax_random(1, n=0, seed=0), "n must be a whole number, 1 or more"),
        (lambda: families.dax_degenerate(1, inequalities=1.5, seed=0), "inequalities must"),
        (lambda: families.assignment(1, seed=None), "seed must"),
        (lambda: families.klee_minty(29), "at most 28"),
        (lambda: families.cycling("bale"), "one of hoffman, beale"),
        (lambda: lx.families.hilbert(device="tpu"), "device"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_row_that_only_rounding_turns_round_is_decided_as_released():
    uniform = np.random.default_rng(0).random((500, 3, 21))
    sums = (uniform[:, 2, :20] - 0.5).sum(axis=1)
    uniform[:, 2, 20] = sums + 0.5 + np.spacing(sums) * np.resize([-1, 0, 1], 500)
    turned = sums < uniform[:, 2, 20] - 0.5
    expected = (2 * uniform[:, 2, :20] - 1) * np.where(turned, -1, 1)[:, None]
    recipe = _random._dax_recipe(20, 1, 1, degenerate=False)
    fields = {name: np.empty((500, *shape)) for name, shape in recipe.shapes.items()}
    recipe.fill(np, uniform.reshape(500, -1), fields)
    assert 0 < turned.mean() < 1
    np.testing.assert_array_equal(fields["A"][:, 1], expected)
