"""Hard batches that share their matrices, so that they take the prepared paths. The truth is by construction.

The QPs are planted as in `stress_quadratic.py`, round one P and one A. The LPs are sweeps of a few values,
solved with `reuse`: after a change of variables, each has one interval for each variable.
"""

from functools import partial

import numpy as np
import stress
import stress_quadratic as quadratic
from planted import INFEASIBLE, OPTIMAL, UNBOUNDED, Case, _multipliers, _slacks, combine, integers, times

import lsqlp_xp as lx

_NO_EQUALITIES, _ALL_TIGHT = (0.25, 0.25, 0, 0.4, 0.1), (0.5, 0.45, 0, 0.05, 0)


def _planted(root, rng, batch, n, reshape=None, shares=_NO_EQUALITIES, equalities=0.15, octaves=0, shift=0.0):
    """The last row opposes the first, and in some problems contradicts it."""
    m = rng.integers(1, 2 * n + 2)
    A, F = integers(rng, (1, m, n), 4, rng.choice([0.25, 0.6, 1.0])), root(rng, 1, n)[0]
    A = (reshape(rng, A) if reshape else A)[0]
    A, x = np.r_[A, A[:1]], integers(rng, (batch, n), 4, 0.7) + shift * (np.arange(n) == 0)
    below, above = _slacks(rng, (batch, n + m + 1), shares)
    # A few problems have equalities of their own.
    equal = np.r_[np.zeros(n), rng.random(m + 1) < equalities] != (rng.random(below.shape) < 0.002)
    below[equal], above[equal] = 0, 0
    duals = _multipliers(rng, below, above, rng.choice([0.3, 0.7, 1.0], (batch, 1)))
    is_empty = (rng.random(batch) < 0.1) & (below[:, n] == 0)
    below[is_empty, -1], above[is_empty, -1] = np.inf, -1
    values, pull, energy = times(A, x), combine(duals, A), np.sum((x @ F.T) ** 2, axis=1)
    size = 1 + np.sum(abs(pull * x), axis=1) + np.sum(abs(duals * values), axis=1) + energy
    rows, columns = (2.0 ** rng.integers(-octaves, octaves + 1, count) for count in (m + 1, n))
    units, status = np.r_[1 / columns, rows], np.where(is_empty, INFEASIBLE, OPTIMAL)
    c, A, fun = (
        (pull - x @ F.T @ F) * columns,
        A * rows[:, None] * columns,
        np.sum(pull * x, axis=1) - energy / 2,
    )
    case = Case(c, A, (values - below) * units, (values + above) * units, status, fun, size)
    return case, (F * columns).T @ (F * columns)


def _sweep(rng, batch, n, costs=True, bounds=True, steps=1, grid=64, octaves=0):
    """u = T x. The u have several lower bounds each, and most have an upper one."""
    n, k = min(n, 12), rng.integers(1, 4)
    T = np.eye(n)
    for _ in range(steps):
        T = T @ (np.eye(n) + np.triu(integers(rng, (n, n), 2, 0.3), 1))[rng.permutation(n)]
    point = np.c_[rng.integers(-grid, grid + 1, (batch, k)) / grid, np.ones(batch)]

    def affine(count, varies):
        return (
            point
            @ np.r_[integers(rng, (k, count), 3, varies * min(1, 1.5 / n)), integers(rng, (1, count), 3)]
        )

    floors, cost = affine(3 * n, bounds).reshape(batch, 3, n), affine(n, costs)
    low = floors.max(axis=1)
    high = np.where(rng.random(n) < 0.9, np.median(low, axis=0).round() + 2 + affine(n, bounds) / 2, np.inf)
    u = np.where(cost < 0, high, low)
    status = np.where(
        (low > high).any(axis=1), INFEASIBLE, np.where(np.isinf(u).any(axis=1), UNBOUNDED, OPTIMAL)
    )
    u, rows = np.where(np.isinf(u), 0, u), 2.0 ** rng.integers(-octaves, octaves + 1, 4 * n)
    none = np.full((batch, n), np.inf)
    lower, upper = np.c_[floors.reshape(batch, -1), -none] * rows, np.c_[none, none, none, high] * rows
    terms, A = cost * u, np.tile(T, (4, 1)) * rows[:, None]
    return Case(
        cost @ T, A, np.c_[-none, lower], np.c_[none, upper], status, terms.sum(1), 1 + abs(terms).sum(1)
    )


_definite = partial(_planted, quadratic._definite)
_QUADRATIC = {
    "shared_definite": _definite,
    "shared_diagonal": partial(_planted, quadratic._diagonal),
    "shared_degenerate": partial(_definite, shares=_ALL_TIGHT),
    "shared_parallel_rows": partial(_definite, reshape=stress._parallel, shares=_ALL_TIGHT),
    "shared_dependent_equalities": partial(_definite, reshape=stress._dependent, equalities=0.7),
    "shared_definite_on_equalities": partial(_planted, quadratic._low_rank, equalities=0.6),
}
_QUADRATIC_IN_FLOAT64 = {
    "shared_nearly_parallel_rows": partial(_definite, reshape=stress._nearly_parallel),
    "shared_nearly_parallel_equalities": partial(_definite, reshape=stress._nearly_parallel, equalities=0.4),
    "shared_big_m": partial(_definite, reshape=stress._big_m),
    "shared_ill_conditioned": partial(_planted, quadratic._ill_conditioned),
    "shared_nearly_linear": partial(_planted, quadratic._nearly_linear),
    "shared_graded": partial(_planted, quadratic._graded),
    "shared_scaled": partial(_definite, octaves=13),
    "shared_far_from_origin": partial(_definite, shift=2.0**30),
}
_LINEAR = {
    "sweep_of_bounds": partial(_sweep, costs=False),
    "sweep_of_costs": partial(_sweep, bounds=False),
    "sweep_of_both": _sweep,
    "sweep_with_ties": partial(_sweep, grid=4),
}
_LINEAR_IN_FLOAT64 = {
    "sweep_ill_conditioned": partial(_sweep, steps=5),
    "sweep_scaled": partial(_sweep, octaves=13),
}
KINDS = {name: quadratic._public(name, kind) for name, kind in (_QUADRATIC | _QUADRATIC_IN_FLOAT64).items()}
KINDS |= {name: stress._public(name, kind) for name, kind in (_LINEAR | _LINEAR_IN_FLOAT64).items()}
FLOAT32_KINDS = (*_QUADRATIC, *_LINEAR)


def solve(problem, method="auto", engine="auto"):
    """By the path that the kind is for. A `Solver` prepares a QP however small its batch is."""
    return lx.Solver(problem, method, options={"reuse": problem.P is None}, engine=engine).solve()
