"""A small batch for each kernel and each form of objective, with every status that it can have."""

import numpy as np

import lsqlp_xp as lx


def _constraints(rng, count, n, m):
    A, centre = rng.normal(size=(count, m, n)), rng.normal(size=(count, m))
    return dict(A=A, row_lower=centre - rng.random((count, m)) * 3, row_upper=centre + 0.5)


def _box(rng, count, n):
    """Every third problem has no bounds."""
    width = np.where(np.arange(count)[:, None] % 3, rng.uniform(0.1, 1, (count, n)), np.inf)
    return dict(lower=-width, upper=2 * width)


def _program(n, m, rank=0):
    def arrays(rng, count):
        root, rows = np.round(8 * rng.normal(size=(count, n, rank))) / 8, _constraints(rng, count, n, m)
        rows["row_upper"][::6] = np.inf
        linear = dict(c=rng.normal(size=(count, n)), offset=rng.normal(size=count))
        return linear | rows | _box(rng, count, n) | (dict(P=-root @ root.mT) if rank else {})

    return arrays


def _fit(rng, count, names=("A", "b")):
    return dict(zip(names, (rng.normal(size=(count, 9, 4)), rng.normal(size=(count, 9))), strict=True))


def _lsq(rng, count):
    return _fit(rng, count, "Ef") | _constraints(rng, count, 4, 3) | _box(rng, count, 4)


def _ldp(rng, count):
    arrays = _fit(rng, count, "Ef")
    return arrays | {"f": arrays["f"] - 0.5}


def _solve(maximize):
    return lambda engine, **given: lx.solve(lx.Problem(**given, maximize=maximize), engine=engine)


# The function, and what makes its arrays from a generator and a batch size.
CALLS = {
    "lp": (_solve(False), _program(4, 5)),
    "dual": (_solve(True), _program(30, 4)),
    "qp": (_solve(True), _program(4, 3, rank=2)),
    "lsq": (lx.lsq, _lsq),
    "ldp": (lx.ldp, _ldp),
    "bvls": (lx.bvls, lambda rng, count: _fit(rng, count) | _box(rng, count, 4)),
    "nnls": (lx.nnls, _fit),
}


def arrays_for(name, count, dtype="float64", seed=0):
    made = CALLS[name][1](np.random.default_rng(seed), count)
    return {field: array.astype(dtype) for field, array in made.items()}


def solved(name, arrays, engine="fused"):
    return CALLS[name][0](**arrays, engine=engine)
