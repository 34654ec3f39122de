"""Speed on batches of least-squares problems, as a table in Markdown."""

import numpy as np
import scipy.optimize
from timing import figure, race, table

import lsqlp_xp as lx

SHAPES = [(20, 8), (50, 20), (30, 60)]
BOX = (-0.1, 0.1)


def _race_shape(m, n, batch, rounds):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(batch, m, n)), rng.normal(size=(batch, m))
    few = list(zip(A, b, strict=True))[: max(batch // 10, 1)]
    one_core = {"engine": "fused", "threads": 1}

    def scipy_bvls(A, b):
        return np.sqrt(2 * scipy.optimize.lsq_linear(A, b, BOX, "bvls").cost)

    own = {
        "nnls": lambda: lx.nnls(A, b, **one_core)[1],
        "unbatched": lambda: [lx.nnls(*one, engine="fused")[1] for one in few],
        "SciPy": lambda: [scipy.optimize.nnls(*one)[1] for one in few],
    }
    shared = {
        "shared": lambda: lx.nnls(A[0], b, **one_core)[1],
        "SciPy shared": lambda: [scipy.optimize.nnls(A[0], target)[1] for _, target in few],
    }
    boxed = {
        "bvls": lambda: lx.bvls(A, b, *BOX, **one_core).fun,
        "lsq_linear": lambda: [scipy_bvls(*one) for one in few[:50]],
    }
    return race(own, rounds) | race(shared, rounds) | race(boxed, rounds)


def nnls_table(batch=4000, rounds=5):
    """Microseconds per problem on one core, for standard normal data; `bvls` has the bounds `BOX`."""
    pairs = [("nnls", "SciPy"), ("shared", "SciPy shared"), ("unbatched", "SciPy"), ("bvls", "lsq_linear")]
    columns = ["nnls", "shared", "unbatched", "SciPy", "bvls", "lsq_linear"]
    rows, gains = [], []
    for m, n in SHAPES:
        times = _race_shape(m, n, batch, rounds)
        gains.append([times[theirs] / times[ours] for ours, theirs in pairs])
        rows.append([f"{m}x{n}", *(times[name] for name in columns)])
    rows.append(["geometric mean", *[""] * len(columns)])
    gains.append(np.exp(np.mean(np.log(gains), axis=0)))
    header = ["shape", "`nnls`", "shared matrix", "unbatched", "SciPy's `nnls`", "`bvls`", "`lsq_linear`"]
    return table(
        [*header, "`nnls` gain", "shared gain", "unbatched gain", "`bvls` gain"],
        [[*row, *(f"{figure(ratio)}x" for ratio in ratios)] for row, ratios in zip(rows, gains, strict=True)],
    )
