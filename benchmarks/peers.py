"""Other solvers, each run at its best. A peer's data are put in its own form before the clock starts.

Each function takes a batch and returns a function that solves it and returns the objectives.
"""

import importlib.util

import daqp
import highspy
import numpy as np
import scipy.optimize
import scipy.sparse
from timing import Clocked

_DAQP_EQUALITY, _DAQP_INFEASIBLE = 5, -1
_DAQP_INFINITY = 1e30
# HiGHS's `simplex_strategy`.
_DUAL, _PRIMAL = 1, 4


def _daqp_data(problem):
    for one in problem:
        lower, upper = np.r_[one.lower, one.row_lower], np.r_[one.upper, one.row_upper]
        sense = np.where(lower == upper, _DAQP_EQUALITY, 0).astype(np.intc)
        bounds = np.minimum(upper, _DAQP_INFINITY), np.maximum(lower, -_DAQP_INFINITY)
        yield np.array(one.c), np.array(one.A, order="C"), *bounds, sense


def _hessians(problem):
    return [None if one.P is None else np.array(one.P) for one in problem]


def _value(P, c, solved):
    return np.inf if solved[2] == _DAQP_INFEASIBLE else c @ solved[0] if P is None else solved[1]


def _clocked(data, solved):
    values = [_value(P, one[0], answer) for (P, one), answer in zip(data, solved, strict=True)]
    return Clocked(values, [answer[3] for answer in solved])


def daqp_fresh(problem):
    data = list(zip(_hessians(problem), _daqp_data(problem), strict=True))
    return lambda: _clocked(data, [daqp.solve(P, *one) for P, one in data])


def daqp_reused(problem):
    """One workspace for all problems; with shared matrices, each starts from the last one's active set."""
    data, model = list(zip(_hessians(problem), _daqp_data(problem), strict=True)), daqp.Model()
    own_rows, own_hessian = problem.A.ndim > 2, problem.P is not None and problem.P.ndim > 2
    model.setup(np.zeros((problem.n, problem.n)) if problem.P is None else data[0][0], *data[0][1])

    def solve(P, c, A, upper, lower, sense):
        if own_hessian:
            model.update(H=P, f=c, A=A, bupper=upper, blower=lower, sense=sense)
        elif own_rows:
            model.update(f=c, A=A, bupper=upper, blower=lower, sense=sense)
        else:
            model.update(f=c, bupper=upper, blower=lower)
        return model.solve()

    def loop():
        answer = _clocked(data, [solve(P, *one) for P, one in data])
        # Its clock leaves out an update, which for new matrices is most of a set-up.
        return answer.objectives if own_rows or own_hessian else answer

    return loop


def highs_model(one):
    model, matrix = highspy.HighsLp(), scipy.sparse.csc_array(one.A)
    model.num_row_, model.num_col_ = one.A.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = map(np.array, (one.c, one.lower, one.upper))
    model.row_lower_, model.row_upper_ = np.array(one.row_lower), np.array(one.row_upper)
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_, model.offset_ = matrix.data, float(one.offset)
    return model


def highs_solver(presolve):
    # HiGHS refuses to run with other `threads` than its last caller in this thread, such as CVXPY.
    highspy.Highs.resetGlobalScheduler(True)
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("presolve", "on" if presolve else "off")
    solver.setOptionValue("threads", 1)
    return solver


def highs_reused(problem):
    """One solver without presolve; if only the costs differ, each solve starts from the last basis."""
    solver, models = highs_solver(presolve=False), [highs_model(one) for one in problem]
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    only_costs = problem.A.ndim == 2 and all(one.ndim == 1 for one in bounds)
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


def highs_warm(problem):
    """Likewise, but each solve starts from the last basis whatever has changed."""
    solver, models = highs_solver(presolve=False), [highs_model(one) for one in problem]
    solver.passModel(models[0])
    solver.run()

    def solve(model):
        basis = solver.getBasis()
        solver.passModel(model)
        solver.setBasis(basis)
        solver.run()
        return solver.getObjectiveValue()

    return lambda: np.array([solve(model) for model in models])


def _changes(solver, problem):
    """A function that gives the solver's model what varies, as problem k has it."""
    changes = []
    for change, names in (
        (solver.changeColsCost, ("c",)),
        (solver.changeColsBounds, ("lower", "upper")),
        (solver.changeRowsBounds, ("row_lower", "row_upper")),
    ):
        values = np.stack([[getattr(one, name) for name in names] for one in problem])
        if (places := np.flatnonzero((values != values[0]).any(axis=(0, 1))).astype(np.int32)).size:
            changes.append((change, places, np.ascontiguousarray(values[..., places])))

    def change_to(k):
        for change, places, values in changes:
            change(places.size, places, *values[k])

    return change_to


def highs_optimum(solver):
    solver.run()
    status = highspy.HighsModelStatus
    others = {status.kInfeasible: np.inf, status.kUnbounded: -np.inf}
    return others.get(solver.getModelStatus(), solver.getObjectiveValue())


def highs_kept(problem):
    """For a shared matrix: one model, in which only what varies is changed, so that it keeps its factor."""
    solver = highs_solver(presolve=False)
    solver.passModel(highs_model(problem[0]))
    change_to = _changes(solver, problem)

    def solve(k):
        change_to(k)
        return highs_optimum(solver)

    return lambda: np.array([solve(k) for k in range(len(problem))])


def highs_loop(problem, start):
    """Likewise, but the first problem is loaded and solved cold each time, as ours is, and x is read.

    The others `start` "cold", or from the last basis by the "dual" or the "primal" simplex method.
    """
    solver, model = highs_solver(presolve=True), highs_model(problem[0])
    change_to = _changes(solver, problem)

    def solve(k):
        if k == 0:
            solver.passModel(model)
        elif start == "cold":
            solver.clearSolver()
        solver.setOptionValue("simplex_strategy", _PRIMAL if k and start == "primal" else _DUAL)
        change_to(k)
        return highs_optimum(solver), solver.getSolution().col_value

    return lambda: np.array([solve(k)[0] for k in range(len(problem))])


def glpk_kept(problems):
    """For a shared matrix: one model, which gets the costs and bounds that differ from the last ones."""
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
    integers = [] if first.integrality is None else np.flatnonzero(first.integrality).tolist()
    for j in integers:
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
        if not integers:
            return glp.glp_get_obj_val(model) if glp.glp_get_status(model) == glp.GLP_OPT else np.inf
        glp.glp_intopt(model, settings)
        return glp.glp_mip_obj_val(model)

    every = [calls(one) for one in problems]
    solve(every[-1])
    changes = [
        [new for new, old in zip(own, every[k - 1], strict=True) if new != old] for k, own in enumerate(every)
    ]
    return lambda: [solve(one) for one in changes]


def glpk_if_installed(problem):
    return {"GLPK": glpk_kept(problem)} if importlib.util.find_spec("swiglpk") else {}


def emd(problem, points):
    """POT's network simplex method, for `jobs.transport`."""
    import ot

    costs = np.array(problem.c).reshape(-1, points, points)
    data = [(*np.array(b).reshape(2, points), M) for b, M in zip(problem.row_upper, costs, strict=True)]
    return lambda: [np.vdot(ot.emd(*one, center_dual=False, check_marginals=False), one[2]) for one in data]


def linear_sum_assignment(problem, workers):
    costs = np.array(problem.c).reshape(-1, workers, workers)

    def solve():
        tasks = np.array([scipy.optimize.linear_sum_assignment(one)[1] for one in costs])
        return np.take_along_axis(costs, tasks[..., None], axis=2).sum(axis=(1, 2))

    return solve


def piqp_if_installed(problem):
    """Its sparse solver, set up once for the batch's pattern and then updated."""
    if not importlib.util.find_spec("piqp"):
        return {}
    import piqp

    equal, solver = problem[0].row_lower == problem[0].row_upper, piqp.SparseSolver()

    def on_pattern(matrices):
        """One for each problem, or one for all."""
        matrices = matrices[None] if matrices.ndim == 2 else matrices
        pattern = scipy.sparse.csc_matrix((matrices != 0).any(axis=0))
        entries = pattern.T.nonzero()[::-1]
        layout = pattern.indices, pattern.indptr
        return [scipy.sparse.csc_matrix((one[entries], *layout), pattern.shape) for one in matrices]

    parts = dict(P=np.triu(problem.P), A=problem.A[..., equal, :], G=problem.A[..., ~equal, :])
    matrices, calls = {name: on_pattern(one) for name, one in parts.items()}, []
    for k, one in enumerate(problem):
        vectors = dict(c=one.c, b=one.row_lower[equal], x_l=one.lower, x_u=one.upper)
        vectors |= dict(h_l=one.row_lower[~equal], h_u=one.row_upper[~equal])
        own = {name: each[k] for name, each in matrices.items() if len(each) > 1}
        calls.append({name: np.array(vector) for name, vector in vectors.items()} | own)
    solver.setup(**{name: each[0] for name, each in matrices.items()} | calls[0])

    def solve(call):
        solver.update(**call)
        solver.solve()
        return solver.result.info.primal_obj

    return {"PIQP": lambda: np.array([solve(call) for call in calls])}


def manylp_if_installed(problem):
    """For a batch in which only the rows' upper bounds vary. Its set-up is part of its time."""
    if not importlib.util.find_spec("manylp"):
        return {}
    import manylp

    one, varying = problem[0], np.flatnonzero(np.ptp(problem.row_upper, axis=0))
    upper = np.array(problem.row_upper[:, varying])
    bounds = [np.array(array) for array in (one.lower, one.upper, one.row_lower, one.row_upper)]

    def solve():
        solver = manylp.BatchLPSolver(device="cpu", n_workers=1)
        group = solver.register_group(
            manylp.LexLP(scipy.sparse.csc_array(one.A), -one.c[None], *bounds, param_rows=varying)
        )
        return -solver.solve_batch(group, np.full_like(upper, -np.inf), upper).objective[:, 0]

    return {"manylp": solve}


def elastiqp_if_installed(problem):
    """For `jobs.soft`, whose last variables are the slacks of its rows."""
    if not importlib.util.find_spec("elastiqp"):
        return {}
    import elastiqp

    n = problem.n - problem.m
    Q, price = np.asfortranarray(problem.P[:n, :n]), float(problem.c[0, -1])
    data = [
        (np.array(one.c[:n]), np.asfortranarray(one.A[:, :n]), np.array(one.row_upper)) for one in problem
    ]
    q, G, h = map(np.stack, zip(*data, strict=True))

    def solve():
        x = np.array([elastiqp.solve(Q, *one, price).x for one in data])
        missed = np.maximum((G @ x[..., None])[..., 0] - h, 0)
        return np.sum(x * (q + x @ Q / 2), axis=1) + price * missed.sum(axis=1)

    return {"ElastiQP": solve}


def moreau_if_installed(problem):
    """Its active-set solver, which takes the equalities and then rows with an upper bound only."""
    if not importlib.util.find_spec("moreau"):
        return {}
    import moreau

    count, n = len(problem), problem.n
    rows = np.concatenate(
        [np.broadcast_to(np.eye(n), (count, n, n)), np.broadcast_to(problem.A, (count, problem.m, n))], axis=1
    )
    lower, upper = (
        np.stack([np.r_[getattr(each, side), getattr(each, f"row_{side}")] for each in problem])
        for side in ("lower", "upper")
    )
    equal = lower[0] == upper[0]
    parts = [
        (1, equal, upper),
        (1, ~equal & np.isfinite(upper[0]), upper),
        (-1, ~equal & np.isfinite(lower[0]), lower),
    ]
    G = np.concatenate([sign * rows[:, kept] for sign, kept, _ in parts], axis=1)
    h = np.concatenate([sign * bound[:, kept] for sign, kept, bound in parts], axis=1)
    shared, P, q = (
        problem.A.ndim == problem.P.ndim == 2,
        np.broadcast_to(problem.P, (count, n, n)),
        np.array(problem.c),
    )
    patterns = [scipy.sparse.csr_array(np.any(matrix != 0, axis=0)) for matrix in (P, G)]
    values = [
        np.ascontiguousarray((matrix[0] if shared else matrix)[..., used.toarray()])
        for matrix, used in zip((P, G), patterns, strict=True)
    ]
    cones = moreau.Cones(num_zero_cones=int(equal.sum()), num_nonneg_cones=int(h.shape[1] - equal.sum()))
    settings = moreau.Settings(solver="active_set", device="cpu", batch_size=count)
    structure = [array for used in patterns for array in (used.indptr, used.indices)]
    solver = moreau.CompiledSolver(n, h.shape[1], *structure, cones, settings)

    solver.setup(*values)
    is_feasible = np.all((G @ solver.solve(q, h).x[..., None])[..., 0] <= h + 1e-5, axis=1)

    def solve():
        solver.setup(*values)
        x = solver.solve(q, h).x
        return np.where(is_feasible, np.sum(x * (q + (P @ x[..., None])[..., 0] / 2), axis=1), np.inf)

    return {"Moreau": solve}


def linprog_arguments(one):
    equal = one.row_lower == one.row_upper
    above, below = ~equal & np.isfinite(one.row_upper), ~equal & np.isfinite(one.row_lower)
    return {
        "c": one.c,
        "A_ub": np.r_[one.A[above], -one.A[below]],
        "b_ub": np.r_[one.row_upper[above], -one.row_lower[below]],
        "A_eq": one.A[equal],
        "b_eq": one.row_lower[equal],
        "bounds": np.column_stack([one.lower, one.upper]),
    }


def linprog_loop(problem, linprog=scipy.optimize.linprog):
    calls = [linprog_arguments(one) for one in problem]
    return lambda: np.array([linprog(**call).fun for call in calls])
