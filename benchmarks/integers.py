"""The jobs of integer_jobs.py with a gap of zero, beside GLPK, DAQP and SciPy's `milp`."""

from functools import partial

import daqp
import integer_jobs
import numpy as np
import peers
import scipy.optimize
from gradients import installed
from real_work import OVER_OWN, OWN, _with_means
from timing import Clocked, on_kernels, race, table

import lsqlp_xp as lx

BATCH, FEW = 512, 128
# DAQP's codes for an equality and for a constraint that must be at one of its two bounds.
_EQUALITY, _BINARY = 5, 16


def _scipy(problems):
    def solve(one):
        rows, bounds = (one.A, one.row_lower, one.row_upper), (one.lower, one.upper)
        how = {"integrality": one.integrality, "options": {"mip_rel_gap": 0}}
        return scipy.optimize.milp(one.c, constraints=rows, bounds=bounds, **how).fun

    return lambda: [solve(one) for one in problems]


def _daqp(problems):
    """It needs a definite P, so binaries without curvature get a multiple of y * y - y, which is zero."""

    def arguments(one):
        ridge = 1e-4 * one.integrality * (np.diag(one.P) == 0)
        low, high = (
            np.clip(np.r_[pair], -1e30, 1e30)
            for pair in ((one.lower, one.row_lower), (one.upper, one.row_upper))
        )
        sense = np.where(low == high, _EQUALITY, np.r_[_BINARY * one.integrality, np.zeros(one.m)])
        return one.P + np.diag(ridge), one.c - ridge / 2, np.array(one.A), high, low, sense.astype(np.intc)

    given = [*map(arguments, problems)]
    return lambda: Clocked(*zip(*(daqp.solve(*one)[1::2] for one in given), strict=True))


def _table(cases, loops):
    """The gain is over the first peer."""
    rows, first = [], next(iter(loops))
    for name, make in cases.items():
        problems = lx.Problem(**make(np.random.default_rng(0), BATCH))
        ours = on_kernels(partial(lx.solve, problems), options={"mip_rel_gap": 0})
        rivals = {peer: loop(problems[:count]) for peer, (loop, count) in loops.items()}
        times = race({"ours": lambda ours=ours: ours().fun} | rivals, 3, slack=1e-5)
        own = [times.own] if first == "DAQP" else []
        gains = [time / times["ours"] for time in (times[first], *own)]
        rows.append([name, f"{ours().counts['nodes'].mean():.0f}", *times.values(), *own, *gains])
    last = [OWN, "gain", OVER_OWN] if own else ["gain"]
    return table(["job", "nodes", "fused", *loops, *last], _with_means(rows, len(gains)))


def linear():
    if not installed("swiglpk"):
        return None
    return _table(integer_jobs.MILP, {"GLPK": (peers.glpk_kept, FEW), "SciPy": (_scipy, 8)})


def quadratic():
    return _table(integer_jobs.MIQP, {"DAQP": (_daqp, FEW)})
