"""Models like those of benchmarks/cvxpy_models.py, with attributes and parameters in unusual places."""

import cvxpy as cp
import numpy as np


def attributes(n=3):
    pattern = ([0, 2, 1], [1, 0, 2])
    S, D = cp.Parameter((n, n), symmetric=True), cp.Parameter((n, n), diag=True)
    Z, scale = cp.Parameter((n, n), sparsity=pattern), cp.Parameter(bounds=[0.5, 2])
    X = cp.Variable((n, n), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - S - D - Z)), [cp.trace(X) == scale, X[0] >= -0.3])

    def sample(rng, batch):
        noise, mask = rng.normal(size=(3, batch, n, n)), np.zeros((n, n))
        mask[pattern] = 1
        return [noise[0] + noise[0].mT, noise[1] * np.eye(n), noise[2] * mask, rng.uniform(0.6, 1.9, batch)]

    return problem, [S, D, Z, scale], X, sample


def _nearest(X):
    target = cp.Parameter(X.shape)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target)), [X <= 0.7])
    return problem, [target], X, lambda rng, batch: [rng.normal(size=(batch, *X.shape))]


def diagonal_variable():
    return _nearest(cp.Variable((3, 3), diag=True))


def sparse_variable():
    return _nearest(cp.Variable((2, 3), sparsity=([1, 0, 1], [0, 1, 2])))


def three_axes():
    return _nearest(cp.Variable((2, 3, 4), nonneg=True))


def parameters_as_bounds():
    low, high, target = cp.Parameter((2, 3)), cp.Parameter(), cp.Parameter((2, 3))
    X = cp.Variable((2, 3), bounds=[low, high])

    def sample(rng, batch):
        return [-rng.random((batch, 2, 3)), rng.random(batch), rng.normal(size=(batch, 2, 3))]

    return cp.Problem(cp.Minimize(cp.sum_squares(X - target) + high)), [low, high, target], X, sample


def covariance(n=5):
    w, risk, returns = (
        cp.Variable(n, nonneg=True),
        cp.Parameter((n, n), PSD=True, name="covariance"),
        cp.Parameter(n),
    )

    def sample(rng, batch):
        factors = rng.normal(size=(batch, n, 2 * n))
        return [factors @ factors.mT / n, rng.normal(size=(batch, n))]

    return (
        cp.Problem(cp.Maximize(returns @ w - cp.quad_form(w, risk)), [cp.sum(w) == 1]),
        [risk, returns],
        w,
        sample,
    )


def matrix_product():
    X, left, right = cp.Variable((3, 2)), cp.Parameter((5, 3)), cp.Parameter((5, 2))
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(left @ X - right) + cp.norm1(X) / 4), [cp.sum(X, axis=0) == 1]
    )
    return problem, [left, right], X, lambda rng, batch: [rng.normal(size=(batch, 5, k)) for k in (3, 2)]


MODELS = [
    attributes,
    diagonal_variable,
    sparse_variable,
    three_axes,
    parameters_as_bounds,
    covariance,
    matrix_product,
]
