"""CVXPY models. Each gives the problem, its parameters, a variable, and a sampler of their values."""

import cvxpy as cp
import numpy as np
import scipy.linalg


def _springs():
    """Three masses in a row, pushed at both ends, over 0.3 s."""
    stiffness, pushes = np.eye(3, k=1) + np.eye(3, k=-1) - 2 * np.eye(3), np.eye(3)[:, ::2]
    flow = np.block(
        [[np.zeros((3, 3)), np.eye(3), 0 * pushes], [stiffness, np.zeros((3, 3)), pushes], [np.zeros((2, 8))]]
    )
    step = scipy.linalg.expm(0.3 * flow)
    return step[:6, :6], step[:6, 6:]


def control(steps=15):
    (F, G), start = _springs(), cp.Parameter(6, name="start")
    x, u = cp.Variable((6, steps + 1)), cp.Variable((2, steps))
    rules = [
        x[:, 0] == start,
        x[:, 1:] == F @ x[:, :-1] + G @ u,
        cp.abs(u) <= 0.5,
        x[:, 1:] <= 4,
        x[:, 1:] >= -4,
    ]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x[:, 1:]) + 0.1 * cp.sum_squares(u)), rules)
    return problem, [start], u, lambda rng, batch: [rng.uniform(-1, 1, (batch, 6))]


def portfolio(n=30):
    fixed = np.random.default_rng(1)
    factors = 0.1 * fixed.normal(size=(n, 5))
    risk = factors @ factors.T + np.diag(fixed.uniform(0.01, 0.05, n))
    w, returns, held = cp.Variable(n), cp.Parameter(n), cp.Parameter(n)
    objective = cp.Maximize(returns @ w - 2 * cp.quad_form(w, risk) - 0.01 * cp.norm1(w - held))

    def sample(rng, batch):
        return [rng.normal(0.05, 0.03, (batch, n)), rng.dirichlet(np.full(n, 10.0), batch)]

    return cp.Problem(objective, [cp.sum(w) == 1, w >= 0, w <= 0.2]), [returns, held], w, sample


def lasso(m=60, n=20):
    X, b = np.random.default_rng(2).normal(size=(m, n)), cp.Variable(n)
    y, weight = cp.Parameter(m, name="y"), cp.Parameter(nonneg=True, name="weight")

    def sample(rng, batch):
        truth = rng.normal(size=(batch, n)) * (rng.random((batch, n)) < 0.3)
        return [truth @ X.T + 0.5 * rng.normal(size=(batch, m)), rng.uniform(2, 10, batch)]

    return (
        cp.Problem(cp.Minimize(cp.sum_squares(X @ b - y) / 2 + weight * cp.norm1(b))),
        [y, weight],
        b,
        sample,
    )


def safety(n=7, m=20):
    u, parameters = cp.Variable(n), [cp.Parameter(shape) for shape in (n, (m, n), m)]
    wanted, G, h = parameters

    def sample(rng, batch):
        return [rng.normal(size=(batch, n)), rng.normal(size=(batch, m, n)), rng.uniform(0.2, 2, (batch, m))]

    return (
        cp.Problem(cp.Minimize(cp.sum_squares(u - wanted)), [G @ u <= h, u >= -1, u <= 1]),
        parameters,
        u,
        sample,
    )


def battery(hours=24):
    buy, sell = (cp.Variable(hours, nonneg=True) for _ in range(2))
    charge, price, start = cp.Variable(hours + 1), cp.Parameter(hours), cp.Parameter()
    rules = [charge[0] == start, cp.diff(charge) == 0.95 * buy - sell / 0.95, charge[-1] >= start]
    rules += [charge >= 0, charge <= 4, buy <= 1, sell <= 1]

    def sample(rng, batch):
        day = 1 + 0.5 * np.sin(2 * np.pi * np.arange(hours) / hours)
        return [day + 0.2 * rng.normal(size=(batch, hours)), rng.uniform(0.5, 3.5, batch)]

    return (
        cp.Problem(cp.Minimize(price @ (buy - sell) + 0.01 * cp.sum(buy + sell)), rules),
        [price, start],
        buy,
        sample,
    )


def huber(m=50, n=5):
    X, b, y = np.random.default_rng(3).normal(size=(m, n)), cp.Variable(n), cp.Parameter(m)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(X @ b - y))))
    return problem, [y], b, lambda rng, batch: [X.sum(1) + rng.standard_t(2, (batch, m))]


def total_variation(n=40):
    x, y, weight = cp.Variable(n), cp.Parameter(n), cp.Parameter(nonneg=True)

    def sample(rng, batch):
        levels = np.repeat(rng.normal(size=(batch, 4)), n // 4, axis=1)
        return [levels + 0.2 * rng.normal(size=(batch, n)), rng.uniform(0.2, 1, batch)]

    return cp.Problem(cp.Minimize(cp.sum_squares(x - y) + weight * cp.tv(x))), [y, weight], x, sample


def newsvendor(n=12, days=8):
    """Maxima of two, and one of many."""
    stock, demand, budget = cp.Variable(n, nonneg=True), cp.Parameter((days, n)), cp.Parameter(nonneg=True)
    losses = [cp.sum(cp.maximum(stock - one, 3 * (one - stock))) for one in demand]
    cost = sum(losses) / days + 0.1 * cp.sum_squares(stock) + cp.max(stock)
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(stock) <= budget])
    return (
        problem,
        [demand, budget],
        stock,
        lambda rng, batch: [rng.gamma(4, 0.5, (batch, days, n)), rng.uniform(15, 30, batch)],
    )


def risk_aversion(n=20):
    factors = 0.1 * np.random.default_rng(4).normal(size=(n, n))
    w, returns, aversion = cp.Variable(n, nonneg=True), cp.Parameter(n), cp.Parameter(nonneg=True)
    problem = cp.Problem(
        cp.Maximize(returns @ w - aversion * cp.quad_form(w, factors @ factors.T + 0.01 * np.eye(n))),
        [cp.sum(w) == 1],
    )
    return (
        problem,
        [returns, aversion],
        w,
        lambda rng, batch: [rng.normal(0.05, 0.03, (batch, n)), rng.uniform(0.5, 5, batch)],
    )


def risk_factor(n=12):
    """The risk's root is a parameter."""
    w, returns, root = cp.Variable(n), cp.Parameter(n), cp.Parameter((n, n))
    problem = cp.Problem(
        cp.Maximize(returns @ w - cp.sum_squares(root @ w)), [cp.sum(w) == 1, cp.norm1(w) <= 1.5]
    )

    def sample(rng, batch):
        return [rng.normal(0.05, 0.03, (batch, n)), 0.2 * np.eye(n) + 0.03 * rng.normal(size=(batch, n, n))]

    return problem, [returns, root], w, sample


MODELS = [control, portfolio, lasso, safety, battery]
MORE_MODELS = [huber, total_variation, newsvendor, risk_aversion, risk_factor]
