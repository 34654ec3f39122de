"""Derivatives of ill-conditioned and float32 problems, against exact formulas."""

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp._data.request import Keywords
from lsqlp_xp._data.tolerances import DEFAULT_CONVEXITY
from lsqlp_xp._kinds.derivative import CONVEXIFIED, DIFFERENTIABLE, pullback
from lsqlp_xp._kinds.lp import LP
from lsqlp_xp._numerics.convexity import convexity_of, shifted
from lsqlp_xp._pipeline.tracing.call import Call

pytest.importorskip("numba", reason="the fast extra is not installed")
pytestmark = pytest.mark.parametrize("engine", ["array", "fused"])
DTYPES = pytest.mark.parametrize("dtype", [np.float32, np.float64])
INF = np.inf


def gradient(engine, name, seed, x, maximize=False, **given):
    """Of seed . x by one field, for a planted answer that is rounded as the solve would round it."""
    dtype, (count, n), m = seed.dtype, x.shape, np.shape(given.setdefault("A", np.zeros((0, x.shape[1]))))[-2]
    answer = {"x": x, "fun": np.ones(count), "row_duals": np.zeros((count, m)), "bound_duals": 0 * x}
    answer = {one: given.pop(one, answer[one]).astype(dtype) for one in DIFFERENTIABLE}
    answer |= {"status": np.zeros(count, int), CONVEXIFIED: given.pop("convexified", np.zeros(count, int))}
    bounds = {"row_lower": [-INF] * m, "row_upper": [INF] * m, "lower": [-INF] * n, "upper": [INF] * n}
    fields = {one: np.asarray(array, dtype) for one, array in (bounds | given).items()}
    respond = Call(None, LP, Keywords("auto", engine, 1, False, True, maximize), ()).respond
    return pullback(fields, answer, {"x": seed}, [name], maximize, respond)[name]


def assert_near(found, expected, tolerance):
    errors = np.abs(found - expected).max(axis=-1) / np.abs(expected).max(axis=-1)
    assert errors.max() < tolerance


def solved(matrix, vectors):
    return np.linalg.solve(matrix.astype(float), vectors[..., None].astype(float))[..., 0]


def conditioned(r, count, p, n, condition):
    left, right = (np.linalg.qr(r.normal(size=(count, rows, n)))[0] for rows in (p, n))
    return left * np.geomspace(1, 1 / condition, n) @ right


@pytest.fixture(params=["torch", "jax"])
def jacobian(request):
    """Of a function of one float32 vector."""
    library = pytest.importorskip(request.param, reason="the test-arrays extra is not installed")
    if request.param == "jax":
        return lambda function, at: np.asarray(library.jacrev(function)(library.numpy.asarray(at)))
    return lambda function, at: library.autograd.functional.jacobian(function, library.tensor(at)).numpy()


@pytest.mark.parametrize(("gap", "slack"), [(0.005, True), (6e-5, True), (0, False), (-6e-5, False)])
def test_a_row_with_a_small_slack_is_not_active(engine, jacobian, gap, slack):
    P, A = np.eye(2, dtype=np.float32), np.float32([[-1, 1]])
    found = jacobian(lambda q: lx.qp(P, q, A, 0, engine=engine).x, -np.float32([1000, 1000 + gap]))
    np.testing.assert_allclose(found, -P if slack else np.full((2, 2), -0.5), atol=1e-6)


def test_a_damped_arm_keeps_its_curvature(engine, jacobian):
    J = np.float32([[-3, 3, 0], [-3, 3, -1]])
    P = J.T @ J + np.float32(1e-5) * np.eye(3, dtype=np.float32)
    found = jacobian(lambda q: lx.qp(P, q, engine=engine).x, -J.T @ np.float32([1, 2]))
    assert_near(found, -np.linalg.inv(P.astype(float)), 1e-5)


@pytest.mark.parametrize("objective", ["P", "E"])
@pytest.mark.parametrize("kind", ["row", "bound"])
def test_rounding_x_does_not_close_a_slack(engine, objective, kind):
    """Each limit is the float32 next to the free optimum's value, on its feasible side."""
    r, count, n = np.random.default_rng(0), 200, 4
    E, f = np.float32(conditioned(r, count, n, n, 10)), np.float32(r.normal(size=(count, n)))
    P, seed = E.mT @ E, np.float32(r.normal(size=(count, n)))
    x = solved(P, f) if objective == "P" else solved(E, f)
    A = np.float32(r.normal(size=(3, n))) if kind == "row" else np.eye(n)
    limit = np.float32(x @ A.T)
    limit = np.where(limit - x @ A.T > 1e-10 * abs(x) @ abs(A.T), limit, np.nextafter(limit, np.float32(INF)))
    given = {"A": A, "row_upper": limit} if kind == "row" else {"upper": limit}
    if objective == "P":
        assert_near(gradient(engine, "c", seed, x, P=P, c=-f, **given), -solved(P, seed), 1e-5)
    else:
        assert_near(gradient(engine, "f", seed, x, E=E, f=f, **given), solved(E.mT, seed), 1e-5)


@DTYPES
@pytest.mark.parametrize("curvature", [3.0, 0.0])
@pytest.mark.parametrize("multiplier", [0.0, 1e-60])
def test_a_tight_row_stays_active_without_a_multiplier(engine, dtype, curvature, multiplier):
    """x = b / 3 is rounded up or down. The second multiplier underflows in float32."""
    b = np.arange(1.0, 30.0)[:, None]
    given = dict(P=[[curvature]], c=-b * curvature / 3, A=[[3]], row_lower=b, row_duals=multiplier + 0 * b)
    np.testing.assert_allclose(gradient(engine, "row_lower", np.ones(b.shape, dtype), b / 3, **given), 1 / 3)


@pytest.mark.parametrize(("dtype", "condition"), [(np.float32, 1e7), (np.float64, 1e12)])
def test_an_ill_conditioned_p(engine, dtype, condition):
    r = np.random.default_rng(1)
    F, seed = conditioned(r, 100, 6, 6, condition**0.5), r.normal(size=(100, 6)).astype(dtype)
    P = ((F.mT @ F + (F.mT @ F).mT) / 2).astype(dtype)
    assert_near(gradient(engine, "c", seed, np.zeros((100, 6)), P=P, c=0 * seed), -solved(P, seed), 1e-3)


@pytest.mark.parametrize(("dtype", "condition"), [(np.float32, 1e7), (np.float64, 1e12)])
def test_an_ill_conditioned_fit(engine, dtype, condition):
    r = np.random.default_rng(2)
    E, seed = conditioned(r, 100, 9, 5, condition).astype(dtype), r.normal(size=(100, 5)).astype(dtype)
    found = gradient(engine, "f", seed, np.zeros((100, 5)), E=E, f=np.zeros((100, 9)))
    assert_near(found, (seed[:, None] @ np.linalg.pinv(E.astype(float)))[:, 0], 1e-3)


@DTYPES
def test_a_long_smoothing_filter(engine, dtype):
    """The entries of its factor are near 2, though no direction grows like their powers."""
    n, r = 80, np.random.default_rng(3)
    D, seed = np.diff(np.eye(n), 2, axis=0), r.normal(size=(3, n)).astype(dtype)
    P = (np.eye(n) + 1e5 * D.T @ D).astype(dtype)
    assert_near(gradient(engine, "c", seed, np.zeros((3, n)), P=P, c=0 * seed), -solved(P, seed), 1e-6)


@pytest.mark.parametrize("objective", ["P", "E"])
@pytest.mark.parametrize(("n", "rank", "m"), [(4, 2, 0), (10, 4, 3), (30, 20, 5)])
def test_rounding_in_a_singular_hessian_is_no_curvature(engine, objective, n, rank, m):
    """A pivot that is only rounding would give 1e14 and more."""
    r, count = np.random.default_rng(4), 200
    F, A = r.normal(size=(count, rank, n)), r.normal(size=(count, m, n))
    E = r.normal(size=(count, n, rank)) @ F
    given = {"P": F.mT @ F, "c": 0 * F[:, 0]} if objective == "P" else {"E": E, "f": 0 * F[:, 0]}
    given |= {"A": A, "row_lower": np.zeros(m), "row_upper": np.zeros(m)}
    found = gradient(
        engine, "c" if objective == "P" else "f", r.normal(size=(count, n)), 0 * F[:, 0], **given
    )
    assert np.abs(found).max() < 1e11


@pytest.mark.parametrize("angle", [1e-3, 1e-5, 1e-6])
def test_nearly_parallel_rows_with_multipliers_are_independent(engine, angle):
    r, count = np.random.default_rng(5), 100
    A, seed = r.normal(size=(count, 4, 4)), np.float32(r.normal(size=(count, 4)))
    A[:, 1] = A[:, 0] + angle * A[:, 1]
    A, zeros = np.float32(A), np.zeros((count, 4))
    found = gradient(engine, "row_lower", seed, zeros, c=zeros, A=A, row_lower=zeros, row_duals=zeros + 1)
    assert_near(found, solved(A.mT, seed), 1e-4)


def test_a_rounded_combination_of_equalities_adds_nothing(engine):
    r, count, n = np.random.default_rng(6), 200, 6
    A = r.normal(size=(count, 3, n)) * (r.random((count, 3, n)) < 0.6) + np.eye(3, n)
    A[:, 1] = A[:, 2] + r.normal(size=(count, 1)) * A[:, 0]
    zeros, seed = np.zeros((count, n)), np.float32(r.normal(size=(count, n)))
    given = dict(P=np.eye(n), c=zeros, A=A, row_lower=np.zeros(3), row_upper=np.zeros(3))
    found = gradient(engine, "c", seed, zeros, **given, row_duals=np.tile([1.0, 1.0, 0.0], (count, 1)))
    assert_near(found, (np.linalg.pinv(A[:, :2]) @ A[:, :2] @ seed[..., None])[..., 0] - seed, 1e-4)


@pytest.mark.parametrize("multipliers", [0, 2, 6])
def test_rounding_in_many_combinations_adds_nothing(engine, multipliers):
    """Six sparse rows are mixed and rounded. Three of the originals come after them."""
    r, count, n = np.random.default_rng(8), 300, 12
    rows = r.normal(size=(count, 6, n)) * (r.random((count, 6, n)) < 0.3) + np.eye(6, n)
    mixing = np.eye(6) + np.tril(r.normal(size=(count, 6, 6)) * (r.random((count, 6, 6)) < 0.15), -1)
    zeros, seed = np.zeros((count, n)), np.float32(r.normal(size=(count, n)))
    given = dict(A=np.hstack([mixing @ rows, rows[:, 3:]]), row_lower=np.zeros(9), row_upper=np.zeros(9))
    duals = np.tile(np.arange(9) < multipliers, (count, 1))
    found = gradient(engine, "c", seed, zeros, P=np.eye(n), c=zeros, **given, row_duals=duals)
    assert_near(found, (np.linalg.pinv(rows) @ rows @ seed[..., None])[..., 0] - seed, 1e-3)


@DTYPES
@pytest.mark.parametrize("sense", [1, -1])
def test_a_slightly_indefinite_p_has_the_solves_shift(engine, dtype, sense):
    r, count, n = np.random.default_rng(7), 20, 5
    F, seed = r.normal(size=(count, 3, n)), r.normal(size=(count, n)).astype(dtype)
    flags, bits = np.arange(count) % 2, np.finfo(dtype).bits
    P = (np.round(F.mT @ F, 8) + np.where(flags, -1e-7, 1)[:, None, None] * np.eye(n)).astype(dtype)
    shift = convexity_of(P.astype(float), DEFAULT_CONVEXITY[bits]).shift * flags[:, None]
    assert shift.any(axis=1).sum() > 5
    found = gradient(engine, "c", seed, 0 * seed, sense < 0, P=sense * P, c=0 * seed, convexified=flags)
    assert_near(found, -sense * solved(shifted(P.astype(float), shift), seed), 1e-5)
