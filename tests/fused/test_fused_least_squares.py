"""The kernel of `nnls` and `bvls`, against the array engine and SciPy."""

import cProfile
import pstats

import numpy as np
import pytest
import scipy.optimize
from fits import KINDS, boxes, norms, problems, scipy_norms
from numpy.testing import assert_allclose, assert_array_equal

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._data.tolerances import tolerances_for
from lsqlp_xp._fused.kernels.box import certify, layout
from lsqlp_xp._fused.kernels.box import entry as kernel
from lsqlp_xp._fused.run import cpu
from lsqlp_xp._fused.run.describe import box as host

pytest.importorskip("numba")

SHAPES = [(20, 8), (50, 20), (30, 60), (9, 9), (7, 18), (1, 5), (5, 4)]


def fused(A, b, lower=0, upper=np.inf, **arguments):
    """The kernel's own answers."""
    result = lx.bvls(A, b, lower, upper, engine="fused", **arguments)
    assert result.engine == "fused"
    assert not np.any(result.counts["rescued"])
    return result


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_nnls_matches_scipy_in_batches_and_alone(kind, shape):
    A, b = problems(kind, *shape, batch=43)
    result, expected = fused(A, b), scipy_norms(A, b)
    assert result.success.all()
    assert (result.x >= 0).all()
    assert_allclose(result.fun, expected, atol=1e-8, rtol=0)
    assert_allclose(norms(A, result.x, b), expected, atol=1e-8, rtol=0)
    assert_array_equal(lx.nnls(A, b, engine="fused")[0], result.x)
    assert_allclose([fused(*one).fun for one in zip(A, b, strict=True)], expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_bvls_matches_the_array_engine(kind, shape):
    A, b = problems(kind, *shape)
    lower, upper = boxes(20, shape[1])
    lower[::3, 0] = upper[::3, 0] = 0.25
    ours, theirs = fused(A, b, lower, upper), lx.bvls(A, b, lower, upper, engine="array")
    assert ours.success.all()
    assert ((ours.x >= lower) & (ours.x <= upper)).all()
    # A bound times a huge column blurs any residual.
    blur = 1e-8 + 1e-14 * norms(abs(A), abs(theirs.x), b)
    assert (abs(ours.fun - theirs.fun) <= blur).all()
    assert (abs(norms(A, ours.x, b) - theirs.fun) <= blur).all()
    if kind == "plain":
        assert_allclose(ours.bound_duals, theirs.bound_duals, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_random_problems_need_no_rescue(shape):
    rng = np.random.default_rng(0)
    for draw in (rng.random, rng.standard_normal):
        A, b = draw((500, *shape)), draw((500, shape[0]))
        assert fused(A, b).success.all()
        assert fused(A, b, -0.1, 0.1).success.all()


@pytest.mark.parametrize("noise", [0, 1e-7])
@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6, 1e-8])
def test_nearly_equal_columns_with_a_small_residual(gap, noise):
    rng = np.random.default_rng(0)
    A = rng.random((64, 20, 8))
    A[..., 1] = A[..., 0] + gap * rng.normal(size=(64, 20))
    b = (A @ np.maximum(rng.normal(size=(64, 8, 1)), 0))[..., 0] + noise * rng.normal(size=(64, 20))
    assert_allclose(norms(A, fused(A, b).x, b), scipy_norms(A, b), atol=1e-11, rtol=0)


def test_results_have_the_array_engines_fields():
    lower, upper = [[0, 2.0], [1, 0], [-1e30, 0], [np.inf, 0]], [[9, 2.0], [0, 9], [1e30, 9], [np.inf, 1]]
    for A in (np.eye(2), np.array([[1.0, 2]])):
        given = A, [-4.0, 5][: len(A)], lower, upper
        ours, theirs = fused(*given), lx.bvls(*given, engine="array")
        for name in ("status", "x", "fun", "bound_duals", "row_duals", "ray", "farkas"):
            assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-14, strict=True)


@pytest.mark.parametrize("shape", [(20, 8), (7, 18)])
def test_an_answer_depends_on_neither_neighbours_nor_threads_nor_sharing(shape):
    A, b = (np.concatenate(parts) for parts in zip(*(problems(k, *shape, 300) for k in KINDS), strict=True))
    order = np.random.default_rng(0).permutation(len(b))
    assert_array_equal(fused(A[order], b[order], threads=2).x, fused(A, b, threads=1).x[order])
    for one in (A[0], A[-1]):
        assert_array_equal(fused(one, b, threads=2).x, fused(np.tile(one, (len(b), 1, 1)), b).x)


def test_batch_axes_broadcast_and_strides_are_followed():
    A, b = problems("plain", 9, 9, batch=6)
    A, b = A.mT[:3, None, ::-1, ::2], b[::-1]
    x, rnorm = lx.nnls(A, b, engine="fused")
    assert (x.shape, rnorm.shape) == ((3, 6, 5), (3, 6))
    assert_allclose(x, lx.nnls(A, b, engine="array")[0], atol=1e-12)
    assert lx.nnls(A[0, 0], b[:0], engine="fused")[0].shape == (0, 5)


@pytest.mark.parametrize("shape", [(400, 60), (100, 200)])
def test_large_problems_run_one_at_a_time(shape):
    A, b = problems("plain", *shape, batch=3)
    assert shape[0] * shape[1] > tuning.BOX_ENTRIES_IN_LANES
    assert_allclose(fused(A, b).fun, scipy_norms(A, b), atol=1e-10)


@pytest.mark.parametrize("shape", [(20, 8), (7, 18)])
@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_extreme_magnitudes(size, shape):
    A, b = problems("plain", *shape)
    assert_allclose(fused(size * A, size * b).fun / size, scipy_norms(A, b), atol=1e-12)


def test_float32_stays_float32():
    A, b = (part.astype(np.float32) for part in problems("repeated and zero", 12, 6))
    result = fused(A, b)
    assert result.x.dtype == result.fun.dtype == result.bound_duals.dtype == np.float32
    assert_allclose(result.fun, scipy_norms(A, b), rtol=1e-6)


@pytest.mark.parametrize("shape", [(20, 8), (7, 18)])
def test_a_warm_start_saves_iterations_and_a_poor_one_is_safe(shape):
    A, b = problems("plain", *shape)
    x, rnorm = lx.nnls(A, b, engine="fused")
    assert_allclose(lx.nnls(A, b, x0=1.01 * x, maxiter=1, engine="fused")[0], x, atol=1e-11)
    for x0 in (np.arange(-2.0, shape[1] - 2), np.full(shape[1], 1e3)):
        assert_allclose(lx.nnls(A, b, x0=x0, engine="fused")[1], rnorm, atol=1e-9)


@pytest.mark.parametrize("shape", [(20, 8), (7, 18)])
@pytest.mark.parametrize("size", [1e5, 1e6, 1e12, 1e300])
@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_far_start_costs_no_accuracy(engine, size, shape):
    for kind in KINDS[:3]:
        A, b = problems(kind, *shape)
        x, rnorm = lx.nnls(A, b, x0=np.full(shape[1], size), engine=engine)
        assert_allclose([rnorm, norms(A, x, b)], 2 * [scipy_norms(A, b)], atol=1e-8, rtol=0)


def test_limits():
    result = fused(np.eye(3), [[1, 2, 3], [1, -2, 3]], 0, 9, options={"maxiter": 2})
    assert_array_equal([result.status, result.nit], [[lx.Status.LIMIT, lx.Status.OPTIMAL], [2, 2]])
    assert np.isnan(result.bound_duals[0]).all()
    for shape in [(20, 8), (7, 18)]:
        result = fused(*problems("plain", *shape), 1, 2, options={"time_limit": 0})
        assert_array_equal(result.status, lx.Status.LIMIT)
        assert_array_equal(result.x, 1)


def test_what_the_kernel_cannot_prove_is_redone_and_counted(monkeypatch):
    A, b = problems("plain", 20, 8)
    expected, run = fused(A[0], b.reshape(4, 5, 20)), cpu.run

    def spoil(*given):
        answer = run(*given)
        answer["status"][7], answer["x"][7] = lx.Status.NUMERICAL, np.nan
        return answer

    monkeypatch.setattr(cpu, "run", spoil)
    result = lx.bvls(A[0], b.reshape(4, 5, 20), 0, engine="fused")
    assert_array_equal(np.argwhere(result.counts["rescued"]), [[1, 2]])
    assert result.success.all()
    assert_allclose(result.x, expected.x, atol=1e-12)


def test_the_check_refuses_points_that_are_not_the_minimum():
    v, s, *matrices = map(np.zeros, layout.table_shapes(2, 2))
    w = layout.Workspace(2, 2, v, s[0], *matrices)
    w.scalars[: layout.SETTING_COUNT] = host.settings_of(tolerances_for(64, 64), 9)
    kernel.load_matrix(w, np.eye(2)[None], 0)
    kernel.load_bounds(w, np.zeros((1, 2)), np.full((1, 2), np.inf), 0)
    kernel.load_target(w, np.array([[1.0, -1]]), 0)
    for x, passes in {(1, 0): True, (1 + 1e-7, 0): False, (0, 0): False, (1, -1): False}.items():
        v[layout.X, :2] = x
        certify.evaluate(w)
        assert certify.is_minimum(w) == passes


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"A": np.eye(2), "b": [1, 2], "method": "dax"}, "method 'auto' only"),
        ({"A": np.ones((2, 0)), "b": [1, 2]}, "no rows or no columns"),
        ({"A": np.ones((999, 9)), "b": np.ones(999), "options": {"max_memory": 1e5}}, "max_memory"),
    ],
)
def test_the_fused_engine_says_what_it_cannot_serve(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        lx.bvls(**arguments, engine="fused")
    assert lx.bvls(**arguments).engine == "array"


@pytest.mark.parametrize("shape", [(20, 8), (7, 18)])
def test_a_loop_of_single_calls_is_lean_and_still_refuses_bad_data(shape):
    A, b = problems("plain", *shape)
    for engine in ("fused", "auto", "auto"):
        lx.nnls(A[0], b[0], engine=engine)
    for bad in (np.nan, np.inf):
        with pytest.raises(ValueError, match="A must be finite"):
            lx.nnls(np.where(A[0] == A[0, 2, 3], bad, A[0]), b[0])
        with pytest.raises(ValueError, match="b must be finite"):
            lx.nnls(A[0], np.where(b[0] == b[0, 2], bad, b[0]))
    with cProfile.Profile() as profile:
        answers = [lx.nnls(*one) for one in zip(A, b, strict=True)]
    assert pstats.Stats(profile).total_calls < 20 * len(b)
    for (x, rnorm), one in zip(answers, zip(A, b, strict=True), strict=True):
        theirs = scipy.optimize.nnls(*one)
        assert type(rnorm) is float
        assert_allclose([*x, rnorm], [*theirs[0], theirs[1]], atol=1e-10)


def test_cpu_tensors_run_on_the_kernel():
    torch = pytest.importorskip("torch")
    A, b = problems("plain", 20, 8)
    result = lx.bvls(torch.asarray(A), torch.asarray(b), 0, engine="fused")
    assert isinstance(result.x, torch.Tensor)
    assert_array_equal(result.x, fused(A, b).x)


@pytest.mark.parametrize("warm", [False, True])
def test_block_pivoting_takes_the_path_of_its_array_definition(warm):
    A, b = problems("plain", 20, 8, batch=200)
    start = {"warm_start": lx.bvls(A, b[::-1], -0.1, 0.3)} if warm else {}
    ours, defined = fused(A, b, -0.1, 0.3, **start), lx.bvls(A, b, -0.1, 0.3, engine="array", **start)
    one_at_a_time = lx.bvls(A, b, -0.1, 0.3, method="lawson-hanson", **start)
    assert_allclose(ours.x, defined.x, atol=1e-13)
    assert np.mean(ours.nit == defined.nit) > 0.95 > np.mean(ours.nit == one_at_a_time.nit)
