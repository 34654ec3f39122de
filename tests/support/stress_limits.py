"""Computed data at the edge of feasibility, and controllers that steer to zero.

The numbers here are not whole, so they round. The truth is that of the data before the rounding.
"""

import numpy as np
from planted import INFEASIBLE, OPTIMAL, powers_of_ten, rescale
from stress_models import case_of


def _times(A, x):
    return (A @ x[:, :, None])[:, :, 0]


def _entries(rng, shape):
    """Of either sign, and up to a hundred times apart."""
    return rng.choice([-1, 1], shape) * powers_of_ten(rng, shape, -2, 0.3)


def narrow_contradictions(rng, batch, n):
    """Rows that meet at a point, or miss each other by 0.1 to 30% of their terms, in units of 1e-6 to 1e6."""
    m, x = rng.integers(1, n + 3), rng.uniform(-1, 1, (batch, n))
    A, weights = _entries(rng, (batch, m, n)), rng.uniform(0.2, 1, (batch, 1, m))
    # The cost holds the point against the first rows, and the last one opposes them all.
    c, A = -(weights @ A)[:, 0], np.concatenate([A, -weights @ A], axis=1)
    b, is_empty = _times(A, x), rng.random(batch) < 0.5
    terms = (weights @ abs(A[:, :m]) @ (1 + abs(x[:, :, None])))[:, 0, 0]
    b[:, -1] += np.where(is_empty, -1, 1) * powers_of_ten(rng, batch, -3, -0.5) * terms
    status, size = np.where(is_empty, INFEASIBLE, OPTIMAL), terms
    case = case_of(c, A, (-2, 2), (-np.inf, b), np.sum(c * x, axis=1), size, status)
    return rescale(case, *(powers_of_ten(rng, (batch, count), -6, 6) for count in (m + 1, n)))


def _at_the_only_point(rng, x, A, bounds, row_bounds):
    c = rng.normal(size=x.shape)
    case = case_of(c, A, bounds, row_bounds, np.sum(c * x, axis=1), 1 + np.sum(abs(x), axis=1))
    return case._replace(x=x, ray=0 * x)


def full_capacity(rng, batch, n):
    """A demand that takes every variable to its limit."""
    A, most = rng.uniform(0.2, 2, (batch, 1, n)) * rng.choice([-1, 1, 1], n), rng.uniform(1, 100, (batch, n))
    x = most * np.sign(A[:, 0])
    return _at_the_only_point(rng, x, A, (-most, most), (_times(A, x),) * 2)


def top_of_frontier(rng, batch, n):
    """Weights that sum to 1, with the greatest return that their caps allow."""
    returns = 0.02 + 0.1 * (np.argsort(rng.random((batch, n))) + rng.uniform(0, 0.5, (batch, n))) / n
    cap = rng.uniform(1 / n, 1, (batch, 1)) if n > 1 else np.ones((batch, 1))
    x = np.clip(1 - cap * np.argsort(np.argsort(-returns)), 0, cap)
    A, b = (
        np.stack([np.ones((batch, n)), returns], axis=1),
        np.c_[np.ones(batch), np.sum(returns * x, axis=1)],
    )
    return _at_the_only_point(rng, x, A, (0, cap), (b, b))


def pinned_priorities(rng, batch, n):
    """Earlier tasks are held at their best values, which need some variables at their limits."""
    held = rng.integers(1, n + 1)
    x = np.c_[rng.choice([-1.0, 1.0], (batch, held)), rng.uniform(-0.9, 0.9, (batch, n - held))]
    # The first row can be met only at those limits, and the others then fix the rest.
    A = np.zeros((batch, n - held + 1, n))
    A[:, 0, :held] = x[:, :held] * rng.uniform(0.2, 1, (batch, held))
    A[:, 1:] = np.c_[0.2 * rng.normal(size=(batch, n - held, held)), np.tile(np.eye(n - held), (batch, 1, 1))]
    A = np.linalg.qr(rng.normal(size=(batch, n - held + 1, n - held + 1)))[0] @ A
    most = rng.uniform(0.5, 2, (batch, n))
    A, x = A / most[:, None], x * most
    return _at_the_only_point(rng, x, A, (-most, most), (_times(A, x),) * 2)


def regulators(rng, batch, n, steps=None):
    """The case and the P of one plant from many starts. Riccati's recursion gives the optimum.

    Some states have no weight, and one may die away by itself. The bounds on the input are not reached.
    """
    order, steps = 1 + n % 3, steps or 20 + n
    plant = np.diag(np.r_[np.ones(order), rng.choice([0.01, 0.3])]) + rng.choice([0.5, 1]) * np.eye(
        order + 1, k=1
    )
    push, effort = np.eye(order + 1)[:, [order - 1]], rng.choice([0.01, 0.1])
    weights, togo = np.r_[1, rng.random(order) < 0.5], 0
    for _ in range(steps):
        ahead = np.diag(weights) + togo
        gain = push.T @ ahead @ plant / (effort + push.T @ ahead @ push)
        togo = plant.T @ ahead @ (plant - push @ gain)
    states, start = steps * (order + 1), rng.normal(size=(batch, order + 1))
    A = np.c_[np.eye(states) - np.kron(np.eye(steps, k=-1), plant), -np.kron(np.eye(steps), push)]
    b, most = np.c_[start @ plant.T, np.zeros((batch, states - order - 1))], 1e3
    most, fun = np.r_[np.full(states, np.inf), np.full(steps, most)], np.sum(start @ togo * start, axis=1) / 2
    case = case_of(np.zeros(len(most)), A, (-most, most), (b, b), fun, fun + 1e-3 * np.sum(start**2, axis=1))
    return case, np.diag(np.r_[np.tile(weights, steps), np.full(steps, effort)])
