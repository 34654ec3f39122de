"""Batches whose problems end in different ways, with random sharing, starts and options."""

import numpy as np

import lsqlp_xp as lx

CORE_NDIM = {"c": 1, "P": 2, "A": 2, "E": 2, "f": 1, "row_lower": 1, "row_upper": 1, "lower": 1, "upper": 1}


def _lp(c, A, E, f, P, check_finite, row_lower, row_upper, lower, upper, **how):
    return lx.solve(lx.Problem(c, A, row_lower, row_upper, lower, upper, check_finite=check_finite), **how)


def _qp(c, A, E, f, P, **rest):
    return lx.qp(P, c, A, **rest)


def _lsq(c, A, E, f, P, **rest):
    return lx.lsq(E, f, A, **rest)


def _ldp(c, A, E, f, P, row_lower, row_upper, lower, upper, **how):
    return lx.ldp(A, np.where(np.isinf(row_lower), -1, row_lower).astype(A.dtype), **how)


def _bvls(c, A, E, f, P, row_lower, row_upper, **rest):
    return lx.bvls(E, f, **rest)


CALLS = {"lp": _lp, "qp": _qp, "lsq": _lsq, "ldp": _ldp, "bvls": _bvls}


def mixed_batch(rng, count, n, m):
    """The arrays of every call. Each is shared by the batch, or else some of its problems are spoilt."""
    roots = rng.integers(-2, 3, (count, rng.integers(1, n + 3), n)).astype(float)
    arrays = {
        "c": rng.integers(-3, 4, (count, n)).astype(float),
        "A": rng.integers(-2, 3, (count, m, n)) * (rng.random((count, m, n)) < 0.7) + 0.0,
        "E": roots,
        "f": rng.normal(size=roots.shape[:2]),
        "P": roots.mT @ roots,
        "row_lower": rng.choice([-np.inf, -np.inf, -2, 0], (count, m)),
        "row_upper": rng.choice([np.inf, 0, 1, 3], (count, m)),
        "lower": rng.choice([-np.inf, -1, 0], (count, n)),
        "upper": rng.choice([np.inf, 0, 2], (count, n)),
    }
    for name, array in arrays.items():
        if rng.random() < 0.35:
            arrays[name] = array[0]
            continue
        for problem in np.flatnonzero(rng.random(count) < 0.06):
            if array[problem].size:
                _spoil(rng, name, array[problem])
    return arrays


def one_of(arrays, index):
    return {name: array[index] if array.ndim > CORE_NDIM[name] else array for name, array in arrays.items()}


def _spoil(rng, name, array):
    how = rng.integers(3)
    if how == 0:
        array.flat[0] = np.nan
    elif how == 1:
        array[...] = 0
    elif name == "P":
        array[0, 0] = -1
    else:
        array.flat[-1] = {"lower": 5, "row_lower": np.inf, "upper": -np.inf, "row_upper": -5}.get(name, 64)
