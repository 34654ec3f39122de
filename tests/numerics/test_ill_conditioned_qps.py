"""QPs whose P is ill-conditioned, singular, in float32 or indefinite by rounding, on both engines."""

import dataclasses
import json
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from conftest import strict_backend
from numpy.testing import assert_allclose

import lsqlp_xp as lx

CASES = {case["id"]: case for case in json.loads((Path(__file__).parent / "hard_quadratic.json").read_text())}
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(params=["array", "fused"])
def engine(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def arguments(case, convert=np.asarray):
    return {name: convert(np.array(value, case.get("dtype", float))) for name, value in case["args"].items()}


def exact_minimum(P, q):
    """Of x'Px/2 + q'x by elimination in rational arithmetic; None unless P is definite."""
    table = exact(np.block([[P, q[:, None]], [q, 0]]).astype(float))
    for k in range(len(q)):
        if table[k, k] <= 0:
            return None
        table = table - np.outer(table[:, k], table[k] / table[k, k])
    return float(table[-1, -1] / 2)


@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name, engine):
    case = CASES[name]
    result = getattr(lx, case["call"])(**arguments(case), engine=engine)
    assert result.status == case["status"] and not result.counts["rescued"]
    assert result.fun == pytest.approx(case["fun"], rel=1e-6 if "dtype" in case else 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_vr_is_right_or_undecided(name):
    case = CASES[name]
    result = getattr(lx, case["call"])(**arguments(case), method="vr")
    assert result.status == lx.Status.NUMERICAL or result.fun == pytest.approx(case["fun"], rel=1e-6)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "dtype" in case])
def test_a_device_with_only_float32_is_right_or_undecided(name):
    case = CASES[name]
    result = getattr(lx, case["call"])(**arguments(case, strict_backend("no_float64").array))
    assert result.status == lx.Status.NUMERICAL or result.fun == pytest.approx(case["fun"], rel=2e-3)


@pytest.mark.parametrize("name", ["margin-dual-large-features", "margin-dual-float32"])
def test_verify_refuses_a_point_that_stops_short_along_a_flat_direction(name):
    given = arguments(CASES[name])
    problem = lx.Problem(given.pop("q"), **given)
    best = lx.solve(problem)
    short = dataclasses.replace(
        best, x=best.x / 2, fun=best.fun / 2, bound_duals=0 * best.x, row_duals=0 * best.row_duals
    )
    assert lx.verify(problem, best) and lx.verify(problem, short).gap > 100
    assert not lx.verify(problem, dataclasses.replace(best, fun=0.9 * best.fun))


def test_verify_refuses_a_ray_of_a_definite_p():
    given = arguments(CASES["definite-float32-called-unbounded"])
    singular = lx.Problem(given["q"], P=np.round(given["P"], -1))
    claim = lx.solve(singular)
    assert claim.status == lx.Status.UNBOUNDED and lx.verify(singular, claim)
    assert not lx.verify(singular.replace(P=given["P"]), claim)


@pytest.mark.parametrize(("dtype", "degree", "rtol"), [(np.float32, 5, 1e-6), (np.float64, 9, 1e-8)])
def test_normal_equations_have_their_exact_minimum(dtype, degree, rtol, engine, rng):
    V = rng.random((24, 40, 1)) ** np.arange(degree + 1)
    P, q = (V.mT @ V).astype(dtype), -(V.mT @ rng.normal(size=(24, 40, 1)))[..., 0].astype(dtype)
    P = np.triu(P) + np.triu(P, 1).mT
    truth = np.array([exact_minimum(*pair) for pair in zip(P, q, strict=True)], float)
    problem, definite = lx.Problem(q, P=P), ~np.isnan(truth)
    result = lx.solve(problem, engine=engine)
    assert definite.sum() > 18 and (result.counts["convexified"] == ~definite).all()
    assert_allclose(result.fun[definite], truth[definite], rtol=rtol)
    assert lx.verify(problem, result)


@pytest.mark.parametrize("decades", [3, 5, 7])
def test_float32_fits_reach_the_least_residual(decades, engine, rng):
    U, V = (np.linalg.qr(rng.normal(size=(20, rows, 8)))[0] for rows in (30, 8))
    E, f = (
        np.float32(U * np.logspace(0, -decades, 8) @ V),
        np.float32(U.sum(2) + 1e-2 * rng.normal(size=(20, 30))),
    )
    least = [np.sqrt(np.linalg.lstsq(*map(np.float64, pair))[1][0]) for pair in zip(E, f, strict=True)]
    assert_allclose(lx.lsq(E, f, engine=engine).fun, least, rtol=1e-6)


def covariances(rng, count=24, n=20):
    returns = rng.normal(size=(count, 6, n))
    return returns.mT @ returns / 6


def gaussian_kernels(rng, count=24, n=40):
    points = np.float32(rng.normal(size=(count, n, 2)) + 5)
    squares = np.sum(points**2, axis=2)
    return np.exp(-(squares[:, None] + squares[..., None] - 2 * points @ points.mT) / 8)


ROUNDED = {
    "printed": lambda rng: (np.round(covariances(rng), 8), float),
    "float32_beside_float64": lambda rng: (np.float32(covariances(rng)), float),
    "kernel": lambda rng: (gaussian_kernels(rng), np.float32),
    "kernel_beside_float64": lambda rng: (
        gaussian_kernels(rng) * np.float32(1 + 1e-5 * rng.normal(size=(40, 40))),
        float,
    ),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_a_p_that_is_indefinite_by_rounding_gives_the_nearest_convex_answer(name, engine, rng):
    P, dtype = ROUNDED[name](rng)
    n = P.shape[-1]
    q, rules = (0.1 * rng.normal(size=(24, n))).astype(dtype), (np.ones((1, n), dtype), 1, 1, 0)
    values, vectors = np.linalg.eigh(np.float64(P) / 2 + np.float64(P.mT) / 2)
    nearest = lx.qp(vectors * np.maximum(values, 0)[:, None] @ vectors.mT, np.float64(q), *rules)
    problem = lx.Problem(q, *rules, P=P)
    assert (values[:, 0] < 0).all() and not nearest.counts["convexified"].any()
    for result in (lx.qp(P, q, *rules, engine=engine), lx.solve(problem[:], engine=engine)):
        assert result.counts["convexified"].all() and not result.counts["rescued"].any()
        assert_allclose(result.fun, nearest.fun, atol=-values.min())
        assert lx.verify(problem, result)


def test_rounding_in_p_makes_no_ray_and_hides_none(engine, rng):
    P = covariances(rng)
    within, beyond = (P @ rng.normal(size=(24, 20, 1)))[..., 0], rng.normal(size=(24, 20))
    for rounded in (P, np.round(P, 8), np.float32(P)):
        assert_allclose(lx.qp(rounded, within, engine=engine).fun, lx.qp(P, within).fun, rtol=1e-5)
        problem = lx.Problem(beyond, P=rounded)
        result = lx.solve(problem, engine=engine)
        assert (result.status == lx.Status.UNBOUNDED).all() and lx.verify(problem, result)


@pytest.mark.parametrize("method", ["auto", "vr"])
def test_a_refusal_gives_the_shortfall_and_the_option_that_accepts_it(method):
    given = dict(P=[np.eye(2), [[1, 1.003], [1.003, 1]]], q=[1, 1], lower=-1, upper=1, method=method)
    with pytest.raises(ValueError, match=r"batch index 1.*3\.0e-03.*'convexity': ") as refusal:
        lx.qp(**given)
    enough = float(re.search(r"'convexity': ([^}]+)", str(refusal.value))[1])
    result = lx.qp(**given, options={"convexity": enough})
    assert result.success.all() and result.counts["convexified"].tolist() == [0, 1]


def test_convexity_zero_accepts_only_what_float64_rounds(engine, rng):
    P, rules = covariances(rng), dict(lower=0, upper=1, options={"convexity": 0}, engine=engine)
    assert lx.qp(P, -np.ones(20), **rules).success.all()
    assert (
        lx.qp(np.round(P, 8), -np.ones(20), **rules, check_finite=False).status == lx.Status.INVALID
    ).all()


def test_a_diagonal_entry_that_should_be_zero_may_be_negative(engine):
    result = lx.qp([[2, 0], [0, -1e-17]], [-2, -1], upper=3, engine=engine)
    assert_allclose(result.x, [1, 3])
    assert result.counts["convexified"] == 1


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("name", ["QRECIPE", "QBORE3D", "QGROW7", "QFORPLAN"])
def test_degenerate_qps_of_low_rank(name, as_rows, data_dir):
    data = scipy.io.loadmat(data_dir / "qp_singular" / f"{name}.mat")
    truth = json.loads((data_dir / "qp_singular" / "expected.json").read_text())[name]
    A, lower, upper, n = data["A"].toarray(), data["l"].ravel(), data["u"].ravel(), truth["variables"]
    rules = (A, lower, upper) if as_rows else (A[:-n], lower[:-n], upper[:-n], lower[-n:], upper[-n:])
    result = lx.qp(data["P"], data["q"].ravel(), *rules, engine="fused")
    assert result.fun + data["r"].item() == pytest.approx(truth["fun"], rel=1e-8)
    # `nit` adds up the solve with the residue and the one without.
    assert not result.counts["rescued"] and result.nit < 10 * n * (1 + result.counts["residue"])
