"""How time and memory grow with a sparse model's size, beside what could make its matrix dense."""

import time
import tracemalloc

import cvxpy as cp
import numpy as np
import scipy.sparse
from gradients import installed
from timing import table

import lsqlp_xp as lx


def _median_fit(points, convert, **keywords):
    rng, eye = np.random.default_rng(0), scipy.sparse.eye_array(points)
    X = np.c_[np.ones(points), rng.normal(size=(points, 2))]
    y, A = convert(X.sum(axis=1) + rng.laplace(size=(4, points))), scipy.sparse.hstack([X, eye, -eye])
    c, lower = np.repeat([0.0, 1.0], [3, 2 * points]), np.repeat([-np.inf, 0], [3, 2 * points])
    return lambda: lx.solve(lx.Problem(c, A, y, y, lower, **keywords), threads=1).status


def a_nan(points):
    def spoilt(y):
        y[0, 0] = np.nan
        return y

    solve = _median_fit(points, spoilt, check_finite=False)
    return lambda: solve()[1:]


def tensors(points):
    import torch

    return _median_fit(points, torch.tensor)


def a_parameter_in_a_row(points):
    rng, b, y, a = np.random.default_rng(0), cp.Variable(3), cp.Parameter(points), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.norm1(rng.normal(size=(points, 3)) @ b - y)), [a * b[0] <= 1])
    values = rng.normal(size=(4, points))
    return lambda: lx.cvxpy.Layer(model, [y, a], [b], threads=1).solve(values, 2.0).status


def a_parameters_sum(n):
    x, stock = cp.Variable(n), cp.Parameter(n)
    rows = [x >= 0, x <= stock, cp.sum(x) <= cp.sum(stock) / 3]
    model = cp.Problem(cp.Maximize(np.linspace(1, 2, n) @ x), rows)
    return lambda: lx.cvxpy.Layer(model, [stock], [x], threads=1).solve(np.ones(n)).status


CASES = {a_nan: 4000, tensors: 4000, a_parameter_in_a_row: 1500, a_parameters_sum: 5000}


def _measured(solve):
    """Seconds of CPU and peak megabytes, after a run that has loaded the kernels."""
    assert not np.asarray(solve()).any()
    started = time.process_time()
    solve()
    seconds = time.process_time() - started
    tracemalloc.start()
    try:
        solve()
        return seconds, tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth():
    rows = []
    for case, size in CASES.items():
        if case is tensors and not installed("torch"):
            continue
        small, large = (np.array(_measured(case(one))) for one in (size, 10 * size))
        rows.append([case.__name__.replace("_", " "), f"{size:,}", *small, *large / small])
    return table(["case", "size", "seconds", "MB", "time at ten times the size", "memory there"], rows)


if __name__ == "__main__":
    print(growth())
