"""Four tasks of a humanoid with 43 joints, in order of priority, beside DAQP's `break_points`."""

import itertools
from functools import partial

import daqp
import numpy as np
from real_work import OVER_OWN, OWN, _gains, _with_means
from timing import Clocked, race, table

import lsqlp_xp as lx

BATCH, FEW, JOINTS = 10_000, 500, 43
# The first six move the floating base. Then come the legs, the waist, and the arms with their fingers.
_LEGS, _WAIST, _ARMS = (range(6, 12), range(12, 18)), range(18, 21), (range(21, 28), range(32, 39))
# The size of the hands' step, in metres. A joint may move by 0.015 radians.
STEPS = {"hands within reach": 0.002, "some at their limits": 0.01, "hands out of reach": 0.05}


def humanoid(rng, batch, step):
    """The tasks as pairs (E, f): the feet, the centre of mass, the hands and a posture. Then the limits."""
    axes = rng.normal(size=(batch, JOINTS, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    axes[:, :6] = np.r_[np.eye(3), np.eye(3)]
    places, slides = rng.normal(0, 0.2, (batch, JOINTS, 3)), np.arange(JOINTS)[:, None] < 3

    def jacobian(*chains):
        """Of a frame's position and orientation."""
        moves = np.isin(np.arange(JOINTS), np.r_[0:6, *chains])
        linear = np.where(slides, axes, np.cross(axes, rng.normal(0, 0.3, (batch, 1, 3)) - places))
        return np.concatenate([linear, axes * ~slides], 2).mT * moves

    feet = np.concatenate([jacobian(leg) for leg in _LEGS], 1)
    centre = jacobian(range(JOINTS))[:, :3] * np.r_[np.ones(6), rng.uniform(0.01, 0.3, JOINTS - 6)]
    hands = np.concatenate([jacobian(_WAIST, arm)[:, :3] for arm in _ARMS], 1)
    tasks = [
        (feet, rng.normal(0, 2e-4, (batch, 12))),
        (centre, rng.normal(0, 1e-3, (batch, 3))),
        (hands, rng.normal(0, step, (batch, 6))),
        (np.eye(JOINTS), rng.normal(0, 0.02, (batch, JOINTS))),
    ]
    lower, upper = np.minimum(rng.uniform(0, 0.3, (2, batch, JOINTS)), 0.015)
    lower[:, :6] = upper[:, :6] = np.inf
    return tasks, -lower, upper


def _constraints(lower, upper, as_rows):
    """Libraries for kinematics pass the limits on position and on speed as rows of I and -I."""
    if not as_rows:
        return {"lower": lower, "upper": upper}
    eye, room = np.eye(JOINTS)[6:], np.c_[upper[:, 6:], -lower[:, 6:]]
    return {"A": np.r_[eye, -eye, eye, -eye], "row_upper": np.c_[room + 1, room]}


def _missed(E, f, x):
    return np.linalg.norm((E[: len(x)] @ x[..., None])[..., 0] - f[: len(x)], axis=1)


def _ours(tasks, limits, undecided):
    last = lx.lexicographic(lx.Problem(np.zeros(JOINTS), **limits), *tasks, engine="fused", threads=1)[-1]
    undecided.append(np.count_nonzero(last.status))
    return _missed(*tasks[0], last.x)


def _daqp(tasks, limits):
    blocks = [limits.get("A", np.zeros((0, JOINTS))), *(E for E, _ in tasks)]
    rows = np.concatenate([np.broadcast_to(E, (BATCH, *E.shape[-2:]))[:FEW] for E in blocks], 1)
    upper = limits.get("upper", limits.get("row_upper"))
    bounds = limits.get("lower", np.full_like(upper, -np.inf)), upper
    low, high = (np.concatenate([one, *(f for _, f in tasks)], 1).clip(-1e30, 1e30) for one in bounds)
    points = np.cumsum([upper.shape[1], *(f.shape[1] for _, f in tasks)], dtype=np.intc)

    def solve(k):
        sense = np.zeros(points[-1], np.intc)
        return daqp.solve(None, None, rows[k], high[k], low[k], sense, break_points=points)

    def loop():
        x, _, _, reports = zip(*map(solve, range(FEW)), strict=True)
        return Clocked(_missed(*tasks[0], np.array(x)), reports)

    return loop


def kinematics():
    """The two must agree on the feet. DAQP's levels are regularised, so its later ones may differ."""
    rows = []
    for (name, step), form in itertools.product(STEPS.items(), ("bounds", "rows")):
        tasks, lower, upper = humanoid(np.random.default_rng(0), BATCH, step)
        limits, undecided = _constraints(lower, upper, form == "rows"), []
        rivals = {"fused": partial(_ours, tasks, limits, undecided), "DAQP": _daqp(tasks, limits)}
        times = race(rivals, 3, slack=1e-4)
        rows.append([name, form, str(max(undecided)), *times.values(), times.own, *_gains(times)])
    return table(["job", "limits as", "undecided", "fused", "DAQP", OWN, "gain", OVER_OWN], _with_means(rows))
