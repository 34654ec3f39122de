"""The QR updates, against scipy.linalg."""

import numpy as np
import pytest
import scipy.linalg

import lsqlp_xp as lx

SHAPES = [
    (7, 4, "full"),
    (7, 4, "economic"),
    (5, 4, "economic"),
    (4, 4, "full"),
    (3, 6, "full"),
    (3, 3, "full"),
]
BATCH = 3


def factored(m, n, mode):
    rng = np.random.default_rng([m, n])
    return rng, *np.linalg.qr(rng.normal(size=(BATCH, m, n)), "complete" if mode == "full" else "reduced")


def assert_factors(Q, R, A, tolerance=1e-13):
    np.testing.assert_allclose(Q @ R, A, atol=tolerance * abs(A).max(initial=0))
    np.testing.assert_allclose(Q.mT @ Q - np.eye(Q.shape[-1]), 0, atol=tolerance)
    assert not np.tril(R, -1).any()


def assert_like_scipy(backend, ours, theirs):
    """Factors are unique only up to signs."""
    Q, R = map(backend.numpy, ours)
    expected_Q, expected_R = map(np.stack, zip(*theirs, strict=True))
    assert (Q.shape, R.shape) == (expected_Q.shape, expected_R.shape)
    assert_factors(Q, R, expected_Q @ expected_R)
    np.testing.assert_allclose(abs(R), abs(expected_R), atol=1e-11)


@pytest.mark.parametrize("block", [(), (2,)])
@pytest.mark.parametrize(("m", "n", "mode"), SHAPES)
def test_update(backend, m, n, mode, block):
    rng, Q, R = factored(m, n, mode)
    u, v = rng.normal(size=(BATCH, m, *block)), rng.normal(size=(BATCH, n, *block))
    ours = lx.linalg.qr_update(*map(backend.array, (Q, R, u, v)))
    assert_like_scipy(backend, ours, map(scipy.linalg.qr_update, Q, R, u, v))


@pytest.mark.parametrize("which", ["row", "col"])
@pytest.mark.parametrize("block", [(), (2,)])
@pytest.mark.parametrize(("m", "n", "mode"), SHAPES)
def test_insert_with_an_index_for_each_problem(backend, m, n, mode, block, which):
    rng, Q, R = factored(m, n, mode)
    u = rng.normal(size=(BATCH, *block, n) if which == "row" else (BATCH, m, *block))
    k = [0, 2, m if which == "row" else n]
    ours = lx.linalg.qr_insert(*map(backend.array, (Q, R, u, k)), which)
    assert_like_scipy(backend, ours, map(scipy.linalg.qr_insert, Q, R, u, k, [which] * BATCH))


@pytest.mark.parametrize("which", ["row", "col"])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(("m", "n", "mode"), SHAPES)
def test_delete_with_an_index_for_each_problem(backend, m, n, mode, p, which):
    _, Q, R = factored(m, n, mode)
    k = [0, 1, -p]
    ours = lx.linalg.qr_delete(backend.array(Q), backend.array(R), k, p, which)
    assert_like_scipy(backend, ours, map(scipy.linalg.qr_delete, Q, R, k, [p] * BATCH, [which] * BATCH))


@pytest.mark.parametrize(("m", "n", "mode"), SHAPES[:4])
def test_least_squares(backend, m, n, mode):
    rng, Q, R = factored(m, n, mode)
    b = rng.normal(size=(BATCH, m))
    x, residual = map(backend.numpy, lx.linalg.qr_lstsq(*map(backend.array, (Q, R, b))))
    expected = np.array([scipy.linalg.lstsq(A, rhs)[0] for A, rhs in zip(Q @ R, b, strict=True)])
    np.testing.assert_allclose(x, expected, atol=1e-11)
    np.testing.assert_allclose(residual, b - (Q @ R @ x[..., None])[..., 0], atol=1e-12)


def test_least_squares_gives_the_kkt_step_of_section_6_1_3():
    rng, Q, R = factored(7, 4, "economic")
    A, a = Q[0] @ R[0], rng.normal(size=7)
    fit, projected = lx.linalg.qr_lstsq(Q[0], R[0], a)
    beta = 1 / (a @ projected)
    np.testing.assert_allclose(a * beta + A @ (-beta * fit), beta * projected, atol=1e-13)
    np.testing.assert_allclose(A.T @ projected, 0, atol=1e-13)


@pytest.mark.parametrize("mode", ["complete", "reduced"])
@pytest.mark.parametrize("size", [1.0, 1e-200, 1e200])
def test_dependent_and_zero_vectors_keep_q_orthonormal(mode, size):
    A = size * np.array([[1.0, 0], [0, 2], [0, 0], [0, 1]])
    Q, R = np.linalg.qr(A, mode)
    for column in (A @ [1, 3], np.zeros(4), size * np.arange(4.0)):
        assert_factors(*lx.linalg.qr_insert(Q, R, column, 1, "col"), np.insert(A, 1, column, axis=1))
    assert_factors(*lx.linalg.qr_update(Q, R, -A[:, 1], [0, 1]), A * [1, 0])
    for row in range(4):
        assert_factors(*lx.linalg.qr_delete(Q, R, row), np.delete(A, row, axis=0))


@pytest.mark.parametrize("mode", ["complete", "reduced"])
def test_factors_grow_from_no_columns_and_shrink_back(mode):
    A = np.random.default_rng(0).normal(size=(4, 3))
    Q, R = lx.linalg.qr_insert(*np.linalg.qr(A[:, :0], mode), A, 0, "col")
    assert_factors(Q, R, A)
    assert_factors(*lx.linalg.qr_delete(Q, R, 0, 3, "col"), A[:, :0])
    assert_factors(*lx.linalg.qr_delete(Q, R, 0, 4), A[:0])


def test_batch_axes_broadcast_in_float32_and_inputs_stay_as_they_were():
    rng, Q, R = factored(5, 3, "economic")
    given = [
        array.astype(np.float32) for array in (Q[None], R, rng.normal(size=(2, 1, 5)), rng.normal(size=3))
    ]
    copies = [array.copy() for array in given]
    new_Q, new_R = lx.linalg.qr_update(*given)
    assert (new_Q.shape, new_Q.dtype, new_R.dtype) == ((2, BATCH, 5, 3), np.float32, np.float32)
    assert_factors(new_Q, new_R, Q @ R + given[2][..., None] * given[3], tolerance=1e-5)
    assert all(map(np.array_equal, given, copies))


EYE = np.eye(3)


@pytest.mark.parametrize(
    ("call", "arguments", "error", "message"),
    [
        ("qr_update", (EYE, EYE[:2], EYE[0], EYE[0]), ValueError, "Q and R must have shapes"),
        ("qr_update", (EYE, EYE, [1, 2], EYE[0]), ValueError, r"u must have shape \(\.\.\., 3\)"),
        ("qr_update", (EYE, EYE, EYE, EYE[0]), ValueError, "equally many"),
        ("qr_update", (EYE, EYE, EYE[0], [0, np.nan, 0]), ValueError, r"v\[1\] is NaN"),
        ("qr_insert", (EYE, EYE, EYE[0], 4), ValueError, "k must lie between 0 and 3"),
        ("qr_insert", (EYE, EYE, EYE[0], 1.5), TypeError, "k must be an integer"),
        ("qr_insert", (EYE, EYE, EYE[0], 1, "column"), ValueError, "which must be"),
        ("qr_delete", (EYE, EYE, 2, 2), ValueError, "k must lie between 0 and 1"),
        ("qr_delete", (EYE, EYE, 0, 0), ValueError, "p must be"),
        ("qr_delete", ([EYE] * 2, EYE, [0, 1, 2]), ValueError, "k has batch shape"),
        ("qr_lstsq", (EYE, 0 * EYE, EYE[0]), np.linalg.LinAlgError, "zero on its diagonal"),
        ("qr_lstsq", (EYE, np.eye(3, 4), EYE[0]), ValueError, "m >= n"),
    ],
)
def test_bad_arguments(call, arguments, error, message):
    with pytest.raises(error, match=message):
        getattr(lx.linalg, call)(*arguments)
