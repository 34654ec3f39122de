"""`LSQLP`."""

import math
import time
from typing import Any

from .._api.solve import solve
from .._data.problem import Problem
from .._data.status import Status
from ._internals import Interface, Outcome, cp

_STATUSES = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.LIMIT: cp.USER_LIMIT,
    Status.INFEASIBLE: cp.INFEASIBLE,
    Status.UNBOUNDED: cp.UNBOUNDED,
    Status.APPROXIMATE: cp.OPTIMAL_INACCURATE,
}
_KEYWORDS = ("method", "engine", "threads")
# Other solvers' names for ours.
_SYNONYMS = {"max_iter": "maxiter", "max_iters": "maxiter"}


class LSQLP(Interface):
    """A CVXPY solver for linear and quadratic programs, with or without integers.

    Parameters
    ----------
    **settings
        `solve`'s options, and its ``method``, ``engine`` and ``threads``. All but ``method``, which CVXPY
        keeps for itself, may also be given to ``problem.solve``, where they take precedence.

    Notes
    -----
    An infeasible problem's dual values are its certificate. ``problem.solver_stats.extra_stats`` is our
    `Result`, for CVXPY's own variables and rows. With integers there are no dual values, and a limit that
    comes before any point raises `cvxpy.SolverError`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import lsqlp_xp as lx
    >>> x = cp.Variable(2, nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 3])
    >>> float(problem.solve(solver=lx.cvxpy.LSQLP(), maxiter=100)), x.value
    (6.0, array([0., 3.]))
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = settings

    # CVXPY compiles a problem again whenever its solver is another.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, LSQLP) and other._settings == self._settings

    def __hash__(self) -> int:
        return hash(self.name())

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Outcome:
        options = {
            _SYNONYMS.get(name, name): one for name, one in (self._settings | (solver_opts or {})).items()
        }
        options.pop("use_quad_obj", None)
        keywords = {name: options.pop(name) for name in _KEYWORDS if name in options}
        started, problem = time.perf_counter(), Problem(**self.fields_of(data))
        last = solver_cache.get(self.name()) if warm_start and solver_cache else None
        fits = last is not None and (last.x.size, last.row_duals.size) == (problem.n, problem.m)
        result = solve(problem, options=options, warm_start=last if fits else None, **keywords)
        if solver_cache is not None and result.success:
            solver_cache[self.name()] = result
        if verbose:
            print(result.message)
        duals = result.farkas if result.status == Status.INFEASIBLE else result.row_duals
        status, has_integers = _STATUSES.get(result.status, cp.SOLVER_ERROR), result.bound is not None
        # CVXPY takes every limit to come with a point.
        lacks_point = has_integers and status == cp.USER_LIMIT and not math.isfinite(result.fun)
        return Outcome(
            status=cp.SOLVER_ERROR if lacks_point else status,
            value=result.fun,
            x=result.x.copy(),
            duals=None if has_integers or result.status == Status.UNBOUNDED else 0.0 - duals,
            seconds=time.perf_counter() - started,
            iterations=result.nit,
            details=result,
        )
