"""Batches as public projects write them, in the form of jobs.py.

All data are made up, except the models of E. coli by Orth, Palsson and others, which `LSQLP_DATA` must hold.
"""

import os
from functools import partial
from pathlib import Path

import jobs
import numpy as np
import scipy.sparse

INF = np.inf
DATA = Path(os.environ.get("LSQLP_DATA", Path(__file__).parents[2] / "shared" / "data"))


def battery(rng, batch, steps=96):
    """A day of arbitrage, with some negative prices. Columns: energy, charge and discharge."""
    hours, power, capacity, eff = 24 / steps, 50.0, 210.0, 0.94
    t = np.arange(steps) * hours
    shape = (
        35
        + 25 * np.exp(-((t - 19) ** 2) / 6)
        - rng.uniform(0, 70, (batch, 1)) * np.exp(-((t - 12) ** 2) / 16)
    )
    price = (shape + 4 * rng.normal(size=(batch, steps))) / 1000
    eye = np.eye(steps)
    change = np.eye(steps, steps + 1, 1) - np.eye(steps, steps + 1)
    cyclic = np.zeros(3 * steps + 1)
    cyclic[0], cyclic[steps] = -1, 1
    A = np.vstack([np.c_[change, -eff * hours * eye, hours / eff * eye], cyclic])
    c = np.c_[np.zeros((batch, steps + 1)), -hours * price, hours * price]
    low = high = np.zeros(steps + 1)
    upper = np.r_[np.full(steps + 1, capacity), np.full(2 * steps, power)]
    return dict(c=-c, A=A, row_lower=low, row_upper=high, lower=0, upper=upper)


def predicted_paths(rng, batch, side=30, features=5):
    """Shortest paths across a grid, as in decision-focused learning: a noisy quartic gives the costs."""
    given = jobs.path(rng, batch, side)
    depends = rng.random((features, given["A"].shape[1])) < 0.5
    score = 3 + rng.normal(0, features**-0.5, (batch, features)) @ depends
    return given | dict(c=(1 + score**4) / 150 * rng.uniform(0.5, 1.5, score.shape))


def facet_tests(rng, batch, dimension=6):
    """Which of `batch` half-spaces are redundant: push along each normal, with that row loosened."""
    A = rng.normal(size=(batch, dimension))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    return dict(c=-A, A=A, row_upper=rng.uniform(1, 2, batch) + 0.1 * np.eye(batch))


def car_tracking(rng, batch, steps=20):
    """Path tracking for a kinematic car, linearised along each problem's own arc.

    Columns: all states, then all inputs.
    """
    dt, base, ns = 0.2, 2.5, 4 * (steps + 1)
    speed, turn = rng.uniform(1, 8, (batch, 1)), rng.uniform(-0.3, 0.3, (batch, 1))
    yaw = rng.uniform(-3, 3, (batch, 1)) + turn * dt * np.arange(steps + 1)
    cos, sin = np.cos(yaw), np.sin(yaw)
    path = np.stack(
        [dt * speed * (cos.cumsum(1) - cos), dt * speed * (sin.cumsum(1) - sin), speed + 0 * yaw, yaw], -1
    )
    A, b = np.zeros((batch, ns + steps - 1, ns + 2 * steps)), np.zeros((batch, ns))
    A[:, :ns, :ns], b[:, :4], v = (
        np.eye(ns),
        path[:, 0] + rng.normal(size=(batch, 4)) * [0.7, 0.7, 0.3, 0.2],
        speed[:, 0],
    )
    for k in range(steps):
        r, s, u = 4 * k + 4, 4 * k, ns + 2 * k
        A[:, r : r + 4, s : s + 4] = -np.eye(4)
        A[:, r, s + 2], A[:, r + 1, s + 2] = -dt * cos[:, k], -dt * sin[:, k]
        A[:, r, s + 3], A[:, r + 1, s + 3] = dt * v * sin[:, k], -dt * v * cos[:, k]
        A[:, r + 2, u], A[:, r + 3, u + 1] = -dt, -dt * v / base
        b[:, r : r + 2] = A[:, r : r + 2, s + 3] * yaw[:, k, None]
    step = np.diff(np.eye(steps), axis=0)
    A[:, ns:, ns + 1 :: 2] = step
    weight = np.r_[np.zeros(4), np.tile([1, 1, 0.5, 0.5], steps)]
    P = np.diag(np.r_[weight, np.full(2 * steps, 0.01)])
    P[ns:, ns:] += np.kron(step.T @ step, np.diag([0.01, 1]))
    c, rate = (
        np.c_[-weight * path.reshape(batch, ns), np.zeros((batch, 2 * steps))],
        np.full((batch, steps - 1), 0.105),
    )
    upper = np.r_[np.tile([INF, INF, 15, INF], steps + 1), np.tile([1, 0.785], steps)]
    lower = np.r_[np.tile([-INF, -INF, -5.5, -INF], steps + 1), np.tile([-1, -0.785], steps)]
    return dict(q=c, P=P, A=A, row_lower=np.c_[b, -rate], row_upper=np.c_[b, rate], lower=lower, upper=upper)


def hydro_stage(rng, batch, cuts=100, plants=95):
    """One backward step of SDDP: four reservoirs, `batch` inflows, and cuts on the future cost.

    Columns: end storage, spill, turbined water, four tiers of shortage per region, thermal plants, transfers,
    and the future cost.
    """
    size, load, eye = np.array([2e5, 2e4, 5e4, 1.3e4]), np.array([4.6e4, 1.2e4, 1.1e4, 6.5e3]), np.eye(4)
    region = rng.choice(4, plants, p=[0.45, 0.2, 0.3, 0.05]) == np.arange(4)[:, None]
    links = np.array([eye[j] - eye[i] for i in range(4) for j in range(4) if i != j]).T
    supply = np.c_[np.zeros((4, 8)), eye, np.kron(eye, np.ones(4)), region, links, np.zeros(4)]
    water, planes = np.zeros_like(supply), np.zeros((cuts, supply.shape[1]))
    water[:, :12] = np.tile(eye, 3)
    visited, decay = rng.random((cuts, 4)) * size, rng.uniform(1.2e-5, 1.8e-5, 4)
    parts = 1e7 * np.exp(-visited @ decay)[:, None] + 2e5 * np.exp(-3 * visited / size)
    slope = 4e7 * np.exp(-visited @ decay)[:, None] * decay + 6e5 * np.exp(-3 * visited / size) / size
    planes[:, :4], planes[:, -1] = slope, 1
    floor = np.tile(parts.sum(1) + (slope * visited).sum(1), (batch, 1))
    fixed = np.c_[0.3 * size + load * rng.lognormal(-0.3, 0.5, (batch, 4)), np.tile(load, (batch, 1))]
    c = np.r_[
        np.zeros(4),
        np.full(4, 1e-3),
        np.zeros(4),
        np.tile([1100, 2500, 5200, 5800], 4),
        rng.uniform(20, 950, plants),
        np.full(12, 1e-3),
        0.99,
    ]
    tiers = np.outer(load, [0.05, 0.05, 0.1, 0.8]).ravel()
    upper = np.r_[
        size, np.full(4, INF), load, tiers, rng.uniform(10, 500, plants), rng.uniform(500, 7000, 12), INF
    ]
    return dict(
        c=c,
        A=np.r_[water, supply, planes],
        row_lower=np.c_[fixed, floor],
        row_upper=np.c_[fixed, floor + INF],
        lower=0,
        upper=upper,
    )


def _arm(rng, batch, joints):
    """Position Jacobians of a snake-like arm at a third, two thirds and all of its length."""
    axes = rng.normal(size=(batch, joints, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    at = np.cumsum(0.1 * rng.normal(size=(batch, joints + 1, 3)), 1)
    ends = joints // 3, 2 * joints // 3, joints
    return [
        np.cross(axes, at[:, end, None] - at[:, :-1]).swapaxes(1, 2) * (np.arange(joints) < end)
        for end in ends
    ]


def inverse_kinematics(rng, batch, joints=43):
    """A step of weighted differential IK. Its limits come as rows of +I and -I, as libraries pass them."""
    J = 200 * np.concatenate(_arm(rng, batch, joints), 1)
    miss, eye = 200 * rng.normal(0, 0.02, (batch, 9)), np.eye(joints)
    room = np.c_[rng.uniform(0, 1, (batch, 2 * joints)), np.full((batch, 2 * joints), 0.015)]
    return dict(
        q=-np.einsum("bij,bi->bj", J, miss),
        P=J.swapaxes(1, 2) @ J + 1.1 * eye,
        A=np.r_[eye, -eye, eye, -eye],
        row_upper=room,
    )


def regulator(rng, batch, steps=50, states=4, inputs=2):
    """Predictive control that steers to zero, so that the late states vanish."""
    F, G, k = rng.normal(size=(states, states)), rng.normal(size=(states, inputs)), states * steps
    F /= np.abs(np.linalg.eigvals(F)).max()
    b = np.c_[rng.normal(size=(batch, states)) @ F.T, np.zeros((batch, k - states))]
    limit = np.repeat([50.0, 1], [k, inputs * steps])
    return dict(
        P=np.diag(np.where(limit > 1, 1, 0.1)),
        q=0 * limit,
        row_lower=b,
        row_upper=b,
        lower=-limit,
        upper=limit,
        A=np.c_[np.eye(k) - np.kron(np.eye(steps, k=-1), F), -np.kron(np.eye(steps), G)],
    )


def hard_margins(rng, batch, points=200, terms=10, price=100):
    """A support vector machine with a high price on its slacks."""
    X = np.c_[rng.normal(size=(points, terms)), np.ones(points)]
    y = np.sign(X[:, 0] + rng.normal(size=points))
    return dict(
        P=np.diag(np.r_[np.ones(terms), np.zeros(points + 1)]),
        A=np.c_[X * y[:, None], np.eye(points)],
        row_lower=1.0,
        q=np.c_[np.zeros((batch, terms + 1)), price * rng.uniform(0.5, 2, (batch, points))],
        lower=np.r_[np.full(terms + 1, -INF), np.zeros(points)],
    )


def metabolism(name):
    """The greatest growth of E. coli."""
    d = np.load(DATA / "metabolism" / f"{name}.npz")
    A = scipy.sparse.coo_array((d["value"], (d["row"], d["column"]))).toarray()
    return dict(c=-d["growth"], A=A, row_lower=0.0, row_upper=0.0, lower=d["lower"], upper=d["upper"])


def knock_outs(rng, batch, name="core"):
    """Growth with one reaction switched off."""
    p = metabolism(name)
    off = np.arange(len(p["c"])) == rng.integers(len(p["c"]), size=(batch, 1))
    return p | dict(lower=np.where(off, 0, p["lower"]), upper=np.where(off, 0, p["upper"]))


def uptakes(rng, batch, name="core"):
    """Growth as the supply of glucose varies."""
    p = metabolism(name)
    return p | dict(lower=np.where(p["lower"] == -10, -rng.uniform(2, 20, (batch, 1)), p["lower"]))


def flux_ranges(rng, batch, name="core"):
    """Each reaction's least and greatest flux at nine tenths of the best growth."""
    p = metabolism(name)
    k, c = np.arange(batch), np.zeros((batch, len(p["c"])))
    c[k, k // 2 % c.shape[1]] = (-1.0) ** k
    return p | dict(c=c, lower=np.where(p["c"] < 0, 0.78, p["lower"]))


CLIENTS = dict(
    regulator=(regulator, 512),
    car=(car_tracking, 512),
    hard_margins=(hard_margins, 128),
    kinematics=(inverse_kinematics, 1024),
    hydro=(hydro_stage, 1024),
    facets=(facet_tests, 512),
    battery=(battery, 512),
    knock_outs=(knock_outs, 1024),
    uptakes=(uptakes, 2048),
    flux_ranges=(flux_ranges, 190),
)
LARGE = dict(
    battery288=(partial(battery, steps=288), 64),
    battery672=(partial(battery, steps=672), 16),
    path30=(predicted_paths, 32),
    genome_knock_outs=(partial(knock_outs, name="iJO1366"), 64),
    genome_ranges=(partial(flux_ranges, name="iJO1366"), 64),
)
