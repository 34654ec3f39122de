"""The jobs of integer_jobs.py with a gap of zero, beside GLPK, DAQP and SciPy's `milp`."""

from functools import partial

import daqp
import integer_jobs
import numpy as np
import scipy.optimize
from gradients import installed
from real_work import _times, _with_mean
from timing import race, table

import lsqlp_xp as lx

BATCH, FEW = 512, 128
# DAQP's codes for an equality and for a constraint that must be at one of its two bounds.
_EQUALITY, _BINARY = 5, 16


def _glpk(problems):
    """One kept model, which gets each problem's costs and bounds where they differ from the last one's."""
    import swiglpk as glp

    def kind(low, high):
        both = glp.GLP_FX if low == high else glp.GLP_DB
        return [[glp.GLP_FR, glp.GLP_UP], [glp.GLP_LO, both]][low > -np.inf][high < np.inf]

    first, model, settings = problems[0], glp.glp_create_prob(), glp.glp_iocp()
    glp.glp_term_out(glp.GLP_OFF)
    glp.glp_init_iocp(settings)
    glp.glp_add_rows(model, first.m)
    glp.glp_add_cols(model, first.n)
    for i, row in enumerate(first.A, 1):
        used = np.flatnonzero(row)
        columns, entries = glp.intArray(used.size + 1), glp.doubleArray(used.size + 1)
        for place, j in enumerate(used.tolist(), 1):
            columns[place], entries[place] = j + 1, row[j]
        glp.glp_set_mat_row(model, i, used.size, columns, entries)
    for j in np.flatnonzero(first.integrality).tolist():
        glp.glp_set_col_kind(model, j + 1, glp.GLP_IV)

    def calls(one):
        rows, bounds = np.c_[one.row_lower, one.row_upper].tolist(), np.c_[one.lower, one.upper].tolist()
        found = [(glp.glp_set_obj_coef, j, cost) for j, cost in enumerate(one.c.tolist(), 1)]
        found += [(glp.glp_set_row_bnds, i, kind(*pair), *pair) for i, pair in enumerate(rows, 1)]
        return found + [(glp.glp_set_col_bnds, j, kind(*pair), *pair) for j, pair in enumerate(bounds, 1)]

    def solve(changes):
        for function, *arguments in changes:
            function(model, *arguments)
        glp.glp_simplex(model, None)
        glp.glp_intopt(model, settings)
        return glp.glp_mip_obj_val(model)

    every = [calls(one) for one in problems]
    solve(every[-1])
    changes = [
        [new for new, old in zip(own, every[k - 1], strict=True) if new != old] for k, own in enumerate(every)
    ]
    return lambda: [solve(one) for one in changes]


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
    return lambda: [daqp.solve(*one)[1] for one in given]


def _table(cases, peers):
    """The gain is over the first peer."""
    rows, ratios = [], []
    for name, make in cases.items():
        problems = lx.Problem(**make(np.random.default_rng(0), BATCH))
        ours = partial(lx.solve, problems, engine="fused", threads=1, options={"mip_rel_gap": 0})
        rivals = {peer: loop(problems[:count]) for peer, (loop, count) in peers.items()}
        times = race({"ours": lambda ours=ours: ours().fun} | rivals, 3, slack=1e-5)
        ratios.append(times[next(iter(peers))] / times["ours"])
        rows.append([name, f"{ours().counts['nodes'].mean():.0f}", *times.values(), _times(ratios[-1])])
    return table(["job", "nodes", "fused", *peers, "gain"], _with_mean(rows, ratios))


def linear():
    return (
        _table(integer_jobs.MILP, {"GLPK": (_glpk, FEW), "SciPy": (_scipy, 8)})
        if installed("swiglpk")
        else None
    )


def quadratic():
    return _table(integer_jobs.MIQP, {"DAQP": (_daqp, FEW)})
