"""Judge a conflict with HiGHS, by deleting each of its members."""

import highspy
import numpy as np


def is_feasible(problem, rows, bounds):
    """With only the constraints under these masks."""
    solver, A = highspy.Highs(), np.asarray(problem.A, float)[rows]
    solver.silent()
    solver.setOptionValue("presolve", "off" if problem.integrality is None else "on")
    lower, upper = np.where(bounds, problem.lower, -np.inf), np.where(bounds, problem.upper, np.inf)
    row_lower, row_upper = (np.asarray(one, float)[rows] for one in (problem.row_lower, problem.row_upper))
    low, high = np.r_[lower, row_lower], np.r_[upper, row_upper]
    if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
        return False
    solver.addVars(problem.n, lower.astype(float), upper.astype(float))
    i, j = np.nonzero(A)
    solver.addRows(len(A), row_lower, row_upper, len(i), np.searchsorted(i, np.arange(len(A))), j, A[i, j])
    for column in () if problem.integrality is None else np.flatnonzero(problem.integrality):
        solver.changeColIntegrality(int(column), highspy.HighsVarType.kInteger)
    solver.run()
    return {"kOptimal": True, "kInfeasible": False}.get(solver.getModelStatus().name)


def fault_of(problem, rows, bounds):
    """What is wrong with these masks as one problem's conflict, or None."""
    n, members = problem.n, np.r_[bounds, rows]

    def verdict(kept):
        return is_feasible(problem, kept[n:], kept[:n])

    if not members.any():
        return None if verdict(~members) else "empty, but the problem is not feasible"
    if verdict(members) is not False:
        return "not infeasible"
    spare = [k for k in np.flatnonzero(members) if not verdict(members & (np.arange(members.size) != k))]
    return f"reducible by {spare}" if spare else None
