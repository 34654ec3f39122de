"""A loop that adds one cut at a time to the hydropower stage, beside a HiGHS model that is kept."""

from functools import partial

import client_jobs
import numpy as np
import peers
from real_work import _problem, _times
from timing import race, table

import lsqlp_xp as lx

CUTS = 100


def _stages(problem):
    """The rows after each cut."""
    return [
        {"A": problem.A[:m], "row_lower": problem.row_lower[..., :m], "row_upper": problem.row_upper[..., :m]}
        for m in range(problem.m - CUTS + 1, problem.m + 1)
    ]


def _by_solver(problem):
    stages = _stages(problem)
    solver = lx.Solver(problem.replace(**stages[0]), threads=1)
    return [np.sum(solver.solve(**rows).fun) for rows in stages]


def _by_solve(problem, is_warm):
    result, values = None, []
    for rows in _stages(problem):
        one = lx.Problem(problem.c, **rows, lower=problem.lower, upper=problem.upper)
        result = lx.solve(one, warm_start=result if is_warm else None, threads=1)
        values.append(np.sum(result.fun))
    return values


def _by_highs(problem):
    """It gets each cut by `addRow`, and then each problem's inflows. x and the multipliers are read."""
    lower, upper = np.atleast_2d(problem.row_lower, problem.row_upper)
    first, inflows = problem.m - CUTS, np.arange(4, dtype=np.int32)
    base = problem.replace(A=problem.A[:first], row_lower=lower[0, :first], row_upper=upper[0, :first])
    model, entries = peers.highs_model(base), [np.flatnonzero(row).astype(np.int32) for row in problem.A]

    def solve(solver, k):
        if problem.batch_shape:
            solver.changeRowsBounds(inflows.size, inflows, lower[k, inflows], upper[k, inflows])
        value, solution = peers.highs_optimum(solver), solver.getSolution()
        return value, solution.col_value, solution.row_dual

    def loop():
        solver, values = peers.highs_solver(presolve=False), []
        solver.passModel(model)
        for i in range(first, problem.m):
            solver.addRow(lower[0, i], upper[0, i], entries[i].size, entries[i], problem.A[i, entries[i]])
            values.append(sum(solve(solver, k)[0] for k in range(len(lower))))
        return values

    return loop


def cuts():
    rows = []
    for count in (1, 8, 64):
        batch = _problem(client_jobs.hydro_stage(np.random.default_rng(0), count, CUTS))
        problem = batch if count > 1 else batch[0]
        lx.solve(problem, engine="fused")
        ours = {"solver": partial(_by_solver, problem)}
        ours |= {is_warm: partial(_by_solve, problem, is_warm) for is_warm in (True, False)}
        times = race(ours | {"HiGHS": _by_highs(problem)})
        rows.append([str(count), *times.values(), _times(times["HiGHS"] / min(map(times.get, ours)))])
    return table(["inflows", "`Solver`", "`warm_start`", "cold", "HiGHS", "gain of our fastest"], rows)
