"""Method "auto" for QPs, on both engines."""

import dataclasses
import itertools
import json
from pathlib import Path

import jobs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stress import in_float32, judge
from stress_quadratic import FLOAT32_KINDS, KINDS

import lsqlp_xp as lx
from lsqlp_xp._data.model import Answer
from lsqlp_xp._data.tolerances import tolerances_for
from lsqlp_xp._kinds.chunk import constraints_of
from lsqlp_xp._numerics import qp_certificate
from lsqlp_xp._numerics.hessian import factored
from lsqlp_xp._numerics.quadratic import scaled

HARD = json.loads((Path(__file__).parents[1] / "numerics" / "hard.json").read_text())


@pytest.fixture(params=["array", "fused"])
def engine(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def times(matrix, vector):
    return (matrix @ vector[..., None])[..., 0]


@pytest.mark.parametrize("name", jobs.QP)
def test_the_engines_agree_with_vr_and_take_the_same_path(name, rng):
    given = jobs.QP[name][0](rng, 19)
    fused, array = (lx.qp(**given, engine=engine) for engine in ("fused", "array"))
    vr = lx.qp(
        **{key: one[:3] if np.shape(one)[:1] == (19,) else one for key, one in given.items()}, method="vr"
    )
    assert (fused.method, vr.method) == ("auto", "vr") and fused.counts.keys() == vr.counts.keys()
    assert_allclose(fused.x, array.x, atol=1e-10)
    assert_allclose(fused.x[:3], vr.x, atol=1e-7)
    assert np.mean(fused.nit == array.nit) > 0.8 and not fused.counts["rescued"].any()
    assert lx.verify(lx.Problem(given.pop("q"), **given), fused)


@pytest.mark.parametrize("kind", KINDS)
def test_planted_problems(kind, engine):
    for seed in range(2):
        problem, *truth = KINDS[kind](20, seed)
        problem = in_float32(problem) if seed and kind in FLOAT32_KINDS else problem
        result = lx.solve(problem, engine=engine)
        assert not np.any(judge(result.status, result.fun, *truth)) and lx.verify(problem, result)


def test_real_control_problems(data_dir, engine):
    paths = sorted((data_dir / "control").glob("*.npz"))
    assert len(paths) == 6
    for path in paths:
        data = np.load(path)
        result = lx.qp(data["P"], data["q"], data["A"], row_upper=data["row_upper"], engine=engine)
        assert_allclose(result.fun, data["fun"], rtol=1e-8, atol=1e-12, err_msg=path.name)
        assert not result.counts["rescued"].any()


@pytest.mark.parametrize("case", [case for case in HARD if case["call"] == "qp"], ids=lambda case: case["id"])
def test_hard_cases(case, engine):
    assert lx.qp(**case["args"], engine=engine).fun == pytest.approx(case["fun"], rel=1e-12)


@pytest.mark.parametrize("size", [1e-14, 1e-40])
def test_a_nearly_linear_objective_has_the_lps_optimum(size, engine, rng):
    linear = lx.Problem(rng.normal(size=(30, 6)), rng.random((30, 5, 6)), row_upper=1, lower=0)
    result = lx.solve(linear.replace(P=size * np.eye(6)), engine=engine)
    assert_allclose(result.fun, lx.solve(linear).fun, atol=1e-10)


def test_singular_and_nearly_singular_are_told_apart(engine, rng):
    Q, q = np.linalg.qr(rng.normal(size=(30, 5, 5)))[0], rng.normal(size=(30, 5))
    for least, status in ((1e-14, 0), (0, 3)):
        result = lx.qp(Q * [1, 0.1, 1e-3, 1e-5, least] @ Q.mT, q, engine=engine)
        assert (result.status == status).all() and not result.counts["rescued"].any()
    assert_allclose(abs(times(Q.mT, result.ray)[:, :4]), 0, atol=1e-9 * abs(result.ray).max())


def test_a_point_far_along_a_ray_is_no_optimum():
    problem = lx.Problem([-1e-3, 0], P=[[1, -1], [-1, 1]])
    claim = lx.solve(problem.replace(c=[0, 0]))
    claim.x, claim.fun = np.full(2, 2.0**50), -1e-3 * 2.0**50
    assert lx.solve(problem).status == lx.Status.UNBOUNDED and not lx.verify(problem, claim)


def test_an_inequality_that_repeats_an_equality_to_eight_digits(engine, rng):
    row, b = rng.normal(size=(40, 1, 5)), rng.normal(size=(40, 1))
    A, near = (
        np.hstack([row, row * (1 + 1e-8 * rng.normal(size=row.shape))]),
        b * (1 + 1e-8 * rng.normal(size=b.shape)),
    )
    problem = lx.Problem(rng.normal(size=(40, 5)), A, np.c_[b, b - np.inf], np.c_[b, near], P=np.eye(5))
    assert lx.verify(problem, lx.solve(problem, engine=engine))


def test_least_distance_with_columns_from_1e_minus_8_to_1e8(engine, rng):
    E, f = rng.normal(size=(100, 12, 6)) * 10 ** rng.uniform(-8, 8, (100, 1, 6)), rng.normal(size=(100, 12))
    result, older = lx.ldp(E, f, engine=engine), lx.ldp(E, f, method="nnls")
    decided = older.status != lx.Status.NUMERICAL
    assert set(result.status) == {0, 2}
    assert_allclose(result.fun[decided], older.fun[decided], rtol=1e-7)


@pytest.mark.parametrize("decades", [4, 8, 11])
def test_lsq_does_not_square_the_condition_number(decades, engine, rng):
    U, V = (np.linalg.qr(rng.normal(size=(20, rows, 8)))[0] for rows in (30, 8))
    E, x = U * np.logspace(0, -decades, 8) @ V, np.c_[np.ones(20), rng.uniform(-0.9, 0.9, (20, 7))]
    total = x.sum(axis=1, keepdims=True)
    result = lx.lsq(E, times(E, x), np.ones((1, 8)), total, total, -1, 1, engine=engine)
    assert_allclose(result.x, x, atol=1e-15 * 10.0**decades, rtol=0)


def test_warm_starts_and_reuse_save_most_steps(engine, rng):
    given = jobs.dense(rng, 1)
    given["q"] = given["q"] + 1e-3 * rng.normal(size=(80, 20))
    cold = lx.qp(**given, engine=engine)
    for how in ({"options": {"reuse": True}}, {"warm_start": cold[0]}, {"warm_start": cold}):
        result = lx.qp(**given, engine=engine, threads=1, **how)
        assert_allclose(result.x, cold.x, atol=1e-10)
        assert result.nit.mean() < 0.2 * cold.nit.mean()


@pytest.mark.parametrize("kind", ["qp_definite", "qp_low_rank"])
def test_reuse_and_a_stale_start_are_safe(kind, engine):
    problem = KINDS[kind](64, 1)[0]
    problem = problem.replace(A=problem.A[0], P=problem.P[0])
    cold = lx.solve(problem, engine=engine)
    for how in ({"options": {"reuse": True}}, {"warm_start": cold[::-1]}):
        assert_allclose(lx.solve(problem, engine=engine, **how).fun, cold.fun, rtol=1e-9)


def test_limits_and_the_options_that_select_vr(engine, rng):
    given = jobs.dense(rng, 9)
    for options in ({"maxiter": 2}, {"time_limit": 0}):
        assert (lx.qp(**given, options=options, engine=engine).status == lx.Status.LIMIT).all()
    assert lx.qp(np.eye(1), [1], options={"epsilon": 1e-4}).method == "vr"
    assert lx.solve(lx.Problem([1], P=[[1]]), options={"polish": False}).status == lx.Status.APPROXIMATE
    with pytest.raises(ValueError, match="'vr' for a quadratic objective"):
        lx.solve(lx.Problem([1], P=[[1]]), "dax")


def test_a_loop_of_single_calls_notices_each_change_of_a_matrix():
    rng = np.random.default_rng(0)
    P, A = np.eye(6), rng.normal(size=(9, 6))
    for call in range(24):
        if call % 3 == 0:
            P[call % 6, call % 6] += 1
        if call % 4 == 0:
            A[:] = rng.normal(size=A.shape)
        q = 5 * rng.normal(size=6)
        for problem in (
            lx.Problem(q, A, -1, 1, P=P),
            lx.Problem(q, A, -1, 1),
            lx.Problem(q, A[:2], -1, 1, -1, 1),
        ):
            assert_allclose(
                lx.solve(problem, engine="fused").x, lx.solve(problem, engine="array").x, atol=1e-9
            )


@pytest.mark.parametrize("engine", ["array", "fused"])
@pytest.mark.parametrize(("kind", "seed"), [("qp_linear_variables", 310012), ("qp_no_curvature", 310022)])
def test_rounding_does_not_carry_x_far_along_a_level_direction(kind, seed, engine):
    problem, *truth = KINDS[kind](250, seed)
    result = lx.solve(problem, engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth))


def test_a_point_so_far_out_that_rounding_swamps_the_objective_is_no_optimum():
    problem = lx.Problem([1, -1], [[1, -1]], row_lower=1, P=np.zeros((2, 2)))
    result = lx.solve(problem)
    assert lx.verify(problem, result).passed
    assert not lx.verify(problem, dataclasses.replace(result, x=np.array([1e18, 1e18]), fun=0.0)).passed


def test_a_control_loop_of_warm_starts_follows_the_cold_answers(rng):
    given, share = jobs.control(rng, 6), np.linspace(0, 1, 25)[:, None]
    moving = {
        name: np.concatenate([(1 - share) * a + share * b for a, b in itertools.pairwise(given[name])])
        for name in ("q", "row_lower", "row_upper")
    }
    moving["q"][40] *= 1e12
    moving["row_lower"][70] += 50
    cold, result, steps = lx.qp(**given | moving, engine="array"), None, []
    for step, expected in enumerate(cold):
        now = {name: array[step] for name, array in moving.items()}
        result = lx.qp(**given | now, warm_start=result, engine="fused")
        assert result.status == expected.status and not result.counts["rescued"]
        assert_allclose(result.x, expected.x, atol=1e-8)
        steps.append(result.nit)
    assert np.median(steps) == 0


def test_huge_multipliers_do_not_carry_the_rows_rounding_into_the_objective(engine):
    problem, *truth = KINDS["qp_nearly_parallel_rows"](250, 500011)
    result = lx.solve(problem, engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth))


def test_a_fit_so_far_out_that_rounding_swamps_its_targets_is_no_optimum():
    E, f, ones = np.array([[[1.0, -1.0]]]), np.array([[0.5]]), np.ones((1, 2))
    with np.errstate(all="ignore"):
        model, quadratic = scaled(constraints_of(E, 1, 2), factored(None, E, ones, 0.0), f)
    for x, passes in [([[1.5, 1.0]], True), (1e18 * ones, False)]:
        claim = Answer(np.array([0]), np.array(x), 0 * ones, ones, np.array([0]), {})
        assert qp_certificate.excesses(model, quadratic, claim, tolerances_for(64, 64))["passed"] == passes


def test_a_start_near_the_optimum_saves_most_steps(engine, rng):
    given = jobs.dense(rng, 40)
    cold = lx.qp(**given, engine=engine)
    start = cold.x.copy()
    start[0] = np.nan
    result = lx.qp(**given, x0=start, engine=engine)
    assert_allclose(result.x, cold.x, atol=1e-10)
    assert result.nit[0] == cold.nit[0] and not result.nit[1:].any()
    assert_allclose(lx.qp(**given, x0=1e6 * rng.normal(size=20), engine=engine).x, cold.x, atol=1e-10)


@pytest.mark.parametrize("kind", ["qp_definite", "qp_low_rank", "qp_margin_dual"])
def test_a_callback_sees_the_iterations_and_ends_at_the_answer(kind):
    problem = KINDS[kind](12, 2)[0]
    quiet, seen = lx.solve(problem, engine="array"), []
    assert_allclose(lx.solve(problem, callback=seen.append).fun, quiet.fun)
    assert len(seen) > 2 and (seen[-1].phase == 2)[quiet.success].all()
    assert_allclose(seen[-1].fun[quiet.success], quiet.fun[quiet.success])


def test_a_callback_of_one_problem_gets_each_iteration(rng):
    given, seen = {name: array[0] for name, array in jobs.dense(rng, 1).items()}, []
    result = lx.qp(**given, callback=seen.append)
    assert [step.nit for step in seen] == list(range(1, result.nit + 1))
    assert (seen[0].phase, seen[-1].phase, seen[-1].fun) == (1, 2, pytest.approx(result.fun))
    for method in ("auto", "vr"):
        lx.qp(np.eye(2), [1, 2], method=method, callback=seen.append)
        assert_allclose(seen.pop().x, [-1, -2])
