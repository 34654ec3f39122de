"""Small problems with discrete variables, and their answers by enumeration in exact whole numbers.

Each has a few discrete variables and one continuous one, whose best value for each choice has a closed form.
The data are small integers, so that changing the units by powers of two keeps every status and optimum.
"""

from itertools import product

import numpy as np

import lsqlp_xp as lx

INF, REACH = np.inf, 3
# So that no optimum is zero, which has no relative error.
OFFSET = 0.3017578125


def _truth(fields, codes, curvature):
    """The status and the optimum. Every discrete variable lies within REACH of zero."""
    c, A, low, high = (fields[name] for name in ("c", "A", "row_lower", "row_upper"))
    choices = np.array([*product(range(-REACH, REACH + 1), repeat=len(codes) - 1)], float)
    is_inside = (fields["lower"][:, None, :-1] <= choices) & (choices <= fields["upper"][:, None, :-1])
    is_allowed = (is_inside | ((codes[:-1] == 3) & (choices == 0))).all(axis=2)
    values, entry = choices @ A[:, :, :-1].mT, A[:, None, :, -1]
    with np.errstate(all="ignore"):
        first, second = (low[:, None] - values) / entry, (high[:, None] - values) / entry
    is_allowed &= ((entry != 0) | ((low[:, None] <= values) & (values <= high[:, None]))).all(axis=2)
    floor = np.where(entry > 0, first, np.where(entry < 0, second, -INF)).max(axis=2, initial=-INF)
    ceiling = np.where(entry > 0, second, np.where(entry < 0, first, INF)).min(axis=2, initial=INF)
    slope, fixed = c[:, -1:] + np.zeros_like(floor), c[:, :-1] @ choices.T
    if curvature is not None:
        slope = slope + curvature[:, -1, :-1] @ choices.T
        fixed = fixed + np.einsum("ki,bij,kj->bk", choices, curvature[:, :-1, :-1], choices) / 2
    bend = 0 * slope if curvature is None else curvature[:, -1, -1:] + 0 * slope
    ranges = [(fields["lower"][:, -1:], fields["upper"][:, -1:])] + [(0.0, 0.0)] * int(codes[-1] == 2)
    best = np.full(len(c), INF)
    for start, end in ranges:
        start, end = np.maximum(floor, start), np.minimum(ceiling, end)
        with np.errstate(all="ignore"):
            t = np.clip(np.where(bend > 0, -slope / bend, np.where(slope == 0, 0, -slope * INF)), start, end)
            own = np.where(np.isinf(t), -INF, fixed + slope * t + bend * t * t / 2)
        best = np.minimum(best, np.where(is_allowed & (start <= end), own, INF).min(axis=1))
    return np.where(best == INF, 2, np.where(best == -INF, 3, 0)), best + OFFSET


def _make(batch, seed, big=1, costs=9, semi=False, quadratic=False, as_rows=False):
    rng = np.random.default_rng(seed)
    k, m = rng.integers(2, 5), rng.integers(1, 5)
    codes = np.r_[rng.choice([1, 3] if semi else [1], k), 2 * semi]
    A = rng.integers(-5, 6, (batch, m, k + 1)) * (rng.random((batch, m, k + 1)) < 0.8) * 1.0
    lower = np.c_[rng.integers(-REACH, 2, (batch, k)), rng.choice([-INF, -4, 0, 2], batch)]
    upper = np.c_[
        np.minimum(lower[:, :k] + rng.integers(0, 6, (batch, k)), REACH), rng.choice([-1, 5, INF, INF], batch)
    ]
    centre = rng.integers(-6, 7, (batch, m)) * 1.0
    low, high = (centre + side * rng.choice([0, 1, 4, INF, INF], (batch, m)) for side in (-1, 1))
    if big > 1:
        # The continuous variable is at most `big` times a binary one.
        A[:, 0], low[:, 0], high[:, 0], lower[:, 0], upper[:, 0] = 0, -INF, 0, 0, 1
        A[:, 0, 0], A[:, 0, -1] = -big, 1
    c = rng.integers(-costs, costs + 1, (batch, k + 1)) * 1.0
    fields, P = dict(c=c, A=A, row_lower=low, row_upper=high, lower=lower, upper=upper), None
    if quadratic:
        root = rng.integers(-2, 3, (batch, rng.integers(1, k + 3), k + 1)) * 1.0
        P = root.mT @ root
    truth = _truth(fields, codes, P)
    if as_rows:
        fields |= {
            "A": np.concatenate([A, np.tile(np.eye(k + 1), (batch, 1, 1))], 1),
            "lower": -INF,
            "upper": INF,
        }
        fields |= {"row_lower": np.c_[low, lower], "row_upper": np.c_[high, upper]}
    return lx.Problem(**fields, offset=OFFSET, P=P, integrality=codes), *truth


KINDS = {
    f"{prefix}_{name}": lambda batch, seed, how=how, quadratic=prefix == "miqp": _make(
        batch, seed, quadratic=quadratic, **how
    )
    for prefix in ("milp", "miqp")
    for name, how in {
        "ordinary": {},
        "ties": {"costs": 1},
        "big_m": {"big": 2**20},
        "semi": {"semi": True},
        "free": {"as_rows": True},
    }.items()
}
FLOAT32_KINDS = list(KINDS)


def in_units(problem, seed):
    """The rows and the continuous variable change their units by up to 1,024 times."""
    rng = np.random.default_rng(seed)
    rows, columns = 2.0 ** rng.integers(-10, 11, problem.m), np.ones(problem.n)
    columns[-1] = 2.0 ** rng.integers(-10, 11)
    return problem.replace(
        c=problem.c * columns,
        A=problem.A * rows[:, None] * columns,
        P=None if problem.P is None else problem.P * columns[:, None] * columns,
        **{name: getattr(problem, name) * rows for name in ("row_lower", "row_upper")},
        **{name: getattr(problem, name) / columns for name in ("lower", "upper")},
    )
