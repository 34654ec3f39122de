"""The methods side by side, on the array engine."""

import numpy as np
from timing import figure, ours, race, table

import lsqlp_xp as lx

VARIANTS = {
    "`auto`": ("auto", {}),
    "`dax`": ("dax", {}),
    "`dax`, θ and LDP": ("dax", {"phase1": "theta", "bounded_solver": "ldp"}),
    "`krogh`": ("krogh", {}),
    "`pdnnls`": ("pdnnls", {}),
    "`regularized`": ("regularized", {}),
    "`vr`": ("vr", {}),
    "`little-epsilon`": ("little-epsilon", {}),
}


def comparison():
    random, wide = lx.families.dax_random(1000, seed=0), lx.families.assignment(30, 15, seed=0)
    rows = []
    for name, (method, options) in VARIANTS.items():
        how = {"method": method, "options": options, "engine": "array"}
        singles = [ours(one, **how) for one in random[:10]]
        times = race({"batch": ours(random, **how), "loop": lambda s=singles: np.array([f() for f in s])}, 2)
        result = lx.solve(random, **how)
        unpolished = f"{np.mean(result.counts['polish'] == 0):.0%}"
        gain = f"{figure(times['loop'] / times['batch'])}x"
        rows.append(
            [
                name,
                result.nit.mean(),
                unpolished,
                times["batch"],
                gain,
                *race({0: ours(wide, **how)}, 2).values(),
            ]
        )
    header = ["method", "iterations", "no polish step", "batch of 1,000", "over unbatched calls"]
    return table([*header, "15-by-15 assignment"], rows)
