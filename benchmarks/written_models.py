"""Models as people write them, beside those of benchmarks/jobs.py. Each gives the keywords of a `Problem`."""

import numpy as np
import scipy.sparse

INF = np.inf


def _each(rng, batch, own, *shape):
    return rng.normal(size=(batch,) * own + shape)


def _blocks(rows):
    """`np.block`, where only some blocks have a batch axis."""
    batch = np.broadcast_shapes(*(block.shape[:-2] for row in rows for block in row))
    return np.block([[np.broadcast_to(block, batch + block.shape[-2:]) for block in row] for row in rows])


def _bounds(*parts):
    return np.concatenate([np.full(count, float(value)) for count, value in parts])


def l1_fit(rng, batch, points=60, terms=4, own=True):
    X, eye = _each(rng, batch, own, points, terms), np.eye(points)
    y = X.sum(-1) + rng.standard_t(3, (batch, points))
    return dict(
        c=_bounds((terms, 0), (points, 1)), A=_blocks([[X, -eye], [-X, -eye]]), row_upper=np.c_[y, -y]
    )


def tail_risk(rng, batch, days=200, assets=10):
    R = 0.01 * rng.normal(size=(days, assets)) + 0.002 * rng.random(assets)
    A = np.block([[R, np.ones((days, 1)), np.eye(days)], [np.ones(assets), np.zeros(days + 1)]])
    c = np.c_[-rng.random((batch, 1)) * R.mean(0), np.ones(batch), np.full((batch, days), 20 / days)]
    return dict(
        c=c,
        A=A,
        row_lower=_bounds((days, 0), (1, 1)),
        row_upper=_bounds((days, INF), (1, 1)),
        lower=_bounds((assets, 0), (1, -INF), (days, 0)),
    )


def maxima(rng, batch, pairs=50, terms=5):
    """A sum of the larger of two affine functions each, in a box."""
    first, second = rng.normal(size=(2, pairs, terms))
    A, box = np.block([[first, -np.eye(pairs)], [second, -np.eye(pairs)]]), _bounds((terms, 3), (pairs, INF))
    c = _bounds((terms, 0), (pairs, 1))
    return dict(c=c, A=A, row_upper=rng.normal(size=(batch, 2 * pairs)), lower=-box, upper=box)


def margins(rng, batch, points=80, terms=6, own=True):
    """A support vector machine, whose intercept has no curvature."""
    X = _each(rng, batch, own, points, terms)
    signs = np.sign(X.sum(-1, keepdims=True) + rng.normal(size=(points, 1)))
    return dict(
        P=np.diag(_bounds((terms, 1), (points + 1, 0))),
        c=rng.uniform(0.2, 2, (batch, 1)) * _bounds((terms + 1, 0), (points, 1)),
        A=_blocks([[signs * X, signs, np.eye(points)]]),
        row_lower=1.0,
        lower=_bounds((terms + 1, -INF), (points, 0)),
    )


def lasso(rng, batch, points=40, terms=12, own=True):
    X, eye, zeros = _each(rng, batch, own, points, terms), np.eye(terms), np.zeros((terms, points))
    y = X[..., :3].sum(-1) + 0.5 * rng.normal(size=(batch, points))
    return dict(
        P=np.diag(_bounds((2 * terms, 0), (points, 1))),
        c=_bounds((terms, 0), (terms, 4), (points, 0)),
        A=_blocks([[X, zeros.T, -np.eye(points)], [eye, -eye, zeros], [-eye, -eye, zeros]]),
        row_lower=np.c_[y, np.full((batch, 2 * terms), -INF)],
        row_upper=np.c_[y, np.zeros((batch, 2 * terms))],
    )


def total_variation(rng, batch, length=40):
    D, eye = np.diff(np.eye(length), axis=0), np.eye(length - 1)
    y = np.repeat(rng.normal(size=(batch, 4)), length // 4, axis=1) + 0.2 * rng.normal(size=(batch, length))
    c = np.c_[-y, np.full((batch, length - 1), 0.5)]
    return dict(
        P=np.diag(_bounds((length, 1), (length - 1, 0))),
        c=c,
        A=np.block([[D, -eye], [-D, -eye]]),
        row_upper=0.0,
    )


def huber(rng, batch, points=50, terms=5):
    """X b - y = u + v, with a square on u and an absolute value on v."""
    X, eye = rng.normal(size=(points, terms)), np.eye(points)
    y = X.sum(1) + rng.standard_t(2, (batch, points))
    return dict(
        P=np.diag(_bounds((terms, 0), (points, 1), (2 * points, 0))),
        c=_bounds((terms + points, 0), (2 * points, 1)),
        A=np.c_[X, -eye, -eye, eye],
        row_lower=y,
        row_upper=y,
        lower=_bounds((terms + points, -INF), (2 * points, 0)),
    )


def squared_slacks(rng, batch, n=7, m=60, own=True):
    return dict(
        P=np.diag(_bounds((n, 1), (m, 100))),
        c=np.c_[rng.normal(size=(batch, n)), np.zeros((batch, m))],
        A=_blocks([[_each(rng, batch, own, m, n), -np.eye(m)]]),
        row_upper=rng.uniform(-0.2, 2, (batch, m)),
        lower=_bounds((n, -INF), (m, 0)),
    )


def _dynamics(rng, batch, steps, states, inputs, growth, own=False):
    """The equalities on (states, inputs), sparse unless each problem has its `own`; and their right side."""
    F = growth * np.eye(states) + 0.05 * _each(rng, batch, own, states, states)
    G, count = 0.3 * _each(rng, batch, own, states, inputs), (steps + 1) * states
    b = np.c_[rng.uniform(-0.3, 0.3, (batch, states)), np.zeros((batch, count - states))]
    if own:
        left = np.eye(count) - np.kron(np.eye(steps + 1, k=-1), F)
        return np.concatenate([left, -np.kron(np.eye(steps + 1, steps, k=-1), G)], -1), b
    eye, kron = scipy.sparse.eye_array, scipy.sparse.kron
    blocks = [eye(count) - kron(eye(steps + 1, k=-1), F), -kron(eye(steps + 1, steps, k=-1), G)]
    return scipy.sparse.hstack(blocks, format="csr"), b


def long_horizon(rng, batch, steps=100, states=4, inputs=2, growth=1.2):
    """Sparse, and unstable."""
    A, b = _dynamics(rng, batch, steps, states, inputs, growth)
    limit = _bounds((A.shape[0], 50), (steps * inputs, 5))
    P = scipy.sparse.diags_array(_bounds((A.shape[0], 1), (steps * inputs, 0.1)))
    return dict(P=P, c=0 * limit, A=A, row_lower=b, row_upper=b, lower=-limit, upper=limit)


def soft_control(rng, batch, steps=10, states=4, inputs=2, own=False):
    """Soft limits on the states, and the inputs' bounds as rows."""
    A, b = _dynamics(rng, batch, steps, states, inputs, 1.0, own)
    A, (k, n) = A if own else A.toarray(), A.shape[-2:]
    X, U, eye = np.eye(k, n), np.eye(n - k, n, k), np.eye(k)
    zeros = np.zeros((n - k, k))
    limits = np.tile(_bounds((2 * k, 0.2), (2 * (n - k), 0.5)), (batch, 1))
    return dict(
        P=np.diag(_bounds((k, 1), (n - k, 0.1), (k, 0))),
        c=_bounds((n, 0), (k, 10)),
        A=_blocks([[A, 0 * eye], [X, -eye], [-X, -eye], [U, zeros], [-U, zeros]]),
        row_lower=np.c_[b, limits - INF],
        row_upper=np.c_[b, limits],
        lower=_bounds((n, -INF), (k, 0)),
    )


def fuel(rng, batch, steps=12, states=4, inputs=1):
    """Control as an LP: the absolute values of the inputs and of the states."""
    A, b = _dynamics(rng, batch, steps, states, inputs, 1.0)
    (k, n), eye = A.shape, np.eye(A.shape[1])
    limit = _bounds((k, INF), (n - k, 1), (n, INF))
    return dict(
        c=_bounds((n, 0), (k, 1), (n - k, 0.3)),
        A=np.block([[A.toarray(), np.zeros((k, n))], [eye, -eye], [-eye, -eye]]),
        row_lower=np.c_[b, np.full((batch, 2 * n), -INF)],
        row_upper=np.c_[b, np.zeros((batch, 2 * n))],
        lower=-limit,
        upper=limit,
    )


def quantile_regressor(rng, points, terms=5, quantile=0.7, alpha=0.01):
    """The arguments that scikit-learn gives `linprog`."""
    X = np.c_[np.ones(points), rng.normal(size=(points, terms))]
    penalty, eye = np.r_[0, np.full(terms, alpha * points)], scipy.sparse.eye_array(points)
    c = np.r_[penalty, penalty, _bounds((points, quantile), (points, 1 - quantile))]
    A = scipy.sparse.hstack([scipy.sparse.csc_array(np.c_[X, -X]), eye, -eye], format="csc")
    return dict(c=c, A_eq=A, b_eq=X.sum(1) + rng.standard_t(3, points))


MODELS = {
    "l1_fit": l1_fit,
    "tail_risk": tail_risk,
    "maxima": maxima,
    "fuel": fuel,
    "margins": margins,
    "shared_margins": lambda rng, batch: margins(rng, batch, own=False),
    "own_lasso": lasso,
    "wide_lasso": lambda rng, batch: lasso(rng, batch, 20, 30, own=False),
    "total_variation": total_variation,
    "huber": huber,
    "squared_slacks": squared_slacks,
    "shared_squared_slacks": lambda rng, batch: squared_slacks(rng, batch, own=False),
    "soft_control": soft_control,
    "own_soft_control": lambda rng, batch: soft_control(rng, batch, own=True),
    "long_horizon": long_horizon,
}
