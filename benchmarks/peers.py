"""Other solvers, each run at its best. A peer's data are put in its own form before the clock starts.

Each function takes a batch and returns a function that solves it and returns the objectives.
"""

import daqp
import highspy
import numpy as np
import scipy.optimize
import scipy.sparse

_DAQP_EQUALITY = 5
_DAQP_INFINITY = 1e30


def _daqp_data(problem):
    for one in problem:
        lower, upper = np.r_[one.lower, one.row_lower], np.r_[one.upper, one.row_upper]
        sense = np.where(lower == upper, _DAQP_EQUALITY, 0).astype(np.intc)
        bounds = np.minimum(upper, _DAQP_INFINITY), np.maximum(lower, -_DAQP_INFINITY)
        yield np.array(one.c), np.array(one.A, order="C"), *bounds, sense


def daqp_fresh(problem):
    data = list(_daqp_data(problem))
    return lambda: np.array([one[0] @ daqp.solve(None, *one)[0] for one in data])


def daqp_reused(problem):
    """One workspace for all problems; with a shared matrix, each starts from the last one's active set."""
    data, model, shared = list(_daqp_data(problem)), daqp.Model(), problem.A.ndim == 2
    model.setup(np.zeros((problem.n, problem.n)), *data[0])

    def solve(c, A, upper, lower, sense):
        if shared:
            model.update(f=c, bupper=upper, blower=lower)
        else:
            model.update(f=c, A=A, bupper=upper, blower=lower, sense=sense)
        return c @ model.solve()[0]

    return lambda: np.array([solve(*one) for one in data])


def highs_model(one):
    model, matrix = highspy.HighsLp(), scipy.sparse.csc_array(one.A)
    model.num_row_, model.num_col_ = one.A.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = map(np.array, (one.c, one.lower, one.upper))
    model.row_lower_, model.row_upper_ = np.array(one.row_lower), np.array(one.row_upper)
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_, model.offset_ = matrix.data, float(one.offset)
    return model


def highs_solver(presolve):
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("presolve", "on" if presolve else "off")
    solver.setOptionValue("threads", 1)
    return solver


def highs_reused(problem):
    """One solver without presolve; if only the costs differ, each solve starts from the last basis."""
    solver, models = highs_solver(presolve=False), [highs_model(one) for one in problem]
    only_costs = problem.A.ndim == 2 and problem.row_lower.ndim == problem.row_upper.ndim == 1
    columns = np.arange(problem.n, dtype=np.int32)
    solver.passModel(models[0])

    def solve(model, c):
        if only_costs:
            solver.changeColsCost(problem.n, columns, c)
        else:
            solver.passModel(model)
        solver.run()
        return solver.getObjectiveValue()

    costs = [np.array(one.c) for one in problem]
    return lambda: np.array([solve(*pair) for pair in zip(models, costs, strict=True)])


def linprog_arguments(one):
    """For problems whose rows are equalities or have a lower bound only."""
    equal = one.row_lower == one.row_upper
    return {
        "c": one.c,
        "A_ub": -one.A[~equal],
        "b_ub": -one.row_lower[~equal],
        "A_eq": one.A[equal],
        "b_eq": one.row_lower[equal],
        "bounds": np.column_stack([one.lower, one.upper]),
    }


def linprog_loop(problem, linprog=scipy.optimize.linprog):
    calls = [linprog_arguments(one) for one in problem]
    return lambda: np.array([linprog(**call).fun for call in calls])
