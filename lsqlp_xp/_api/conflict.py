"""`conflict`."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._arrays.compressed import dense, mapped, stored
from .._arrays.devices import is_lazy
from .._arrays.limits import deadline_after
from .._arrays.ops import integers
from .._arrays.tracing import detached, is_traced
from .._backends import placement
from .._backends.highs import choice
from .._backends.outcome import Outcome
from .._data.conflict import Conflict, build_conflict
from .._data.fields import Arrays, batch_shape_of
from .._data.options import COMMON, PRESOLVE, RESIDUE, checked_options
from .._data.problem import Problem, stored_arrays
from .._data.request import Keywords, Request
from .._drivers import conflicts
from .._kinds.kind import BRANCHING
from .._kinds.lp import LP
from .._kinds.qp import QP
from .._pipeline import invalid, lazy, route
from .._pipeline.signatures import signature_of
from .solve import how_to_solve, require_problem

_OPTIONS = COMMON | RESIDUE | PRESOLVE | {"node_limit": BRANCHING["node_limit"]}


def conflict(
    problem: Problem,
    *,
    options: Mapping[str, Any] | None = None,
    engine: str = "auto",
    threads: int | None = None,
) -> Conflict:
    """Find why a problem is infeasible: rows and bounds that contradict each other, none of which is spare.

    Without any one of them, the others can be met. A problem may have more such sets than this one. The
    objective is no member, and integers stay integers.

    Parameters
    ----------
    problem : Problem
        One problem or a batch, feasible or not.
    options : dict, optional
        ``time_limit`` is for the whole call. ``maxiter``, ``node_limit``, ``tol``, ``residue``, ``scale``,
        ``presolve`` and ``max_memory`` apply to each solve that it makes, as in `solve`.
    engine, threads : optional
        As in `solve`.

    Returns
    -------
    Conflict
        It prints as the constraints. ``rows`` (..., m) and ``bounds`` (..., n) are masks, all False for a
        feasible problem. ``status`` is 0 if feasible and 2 if infeasible; any other means that neither was
        shown, and the masks are then all False too. ``irreducible`` is False if a limit or numerical trouble
        left a member that may be spare. Dask arrays give lazy ones, which ``compute()`` evaluates.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> problem = lx.Problem([1, 1], [[1, 1], [1, -1]], row_lower=[3, 0], upper=1, column_names=["a", "b"])
    >>> found = lx.conflict(problem)
    >>> found.rows, found.bounds
    (array([ True, False]), array([ True,  True]))
    >>> found
    Conflict: 1 row and the bounds of 2 variables cannot all hold. Without any one, the others can.
       row 0  a + b >= 3
      bounds  a <= 1
      bounds  b <= 1
    """
    require_problem(problem)
    checked_options(options, _OPTIONS, "conflict")
    arrays = stored_arrays(problem)
    if any(is_traced(stored(array)) for array in arrays.values()):
        raise TypeError("conflict needs the problem's values, so it cannot run under jit, vmap or compile")
    arrays = {name: mapped(detached, array) for name, array in arrays.items()}
    kind, keywords, options = how_to_solve(problem, "auto", options, engine, threads, False, True)
    request = signature_of(kind, arrays, keywords, options).request
    if not is_lazy(problem.c):
        answer = _in_block(request, arrays)
    elif problem.batch_shape:
        bounds, rows = lazy.zero_problem({name: arrays[name] for name in ("lower", "row_lower")}).values()
        status = integers(bounds, 0)
        sample = {"bounds": bounds != 0, "rows": rows != 0, "status": status, "irreducible": status != 0}
        task = partial(_in_block, request._replace(threads=threads or 1))
        answer = lazy.map_blocks(task, arrays, sample, "conflict")
    else:
        answer = _in_block(request, lazy.computed(arrays))
    return build_conflict(answer, problem)


def _in_block(request: Request, arrays: Arrays) -> Arrays:
    deadline = deadline_after(request.options["time_limit"])
    request = request._replace(arrays=arrays, batch_shape=batch_shape_of(arrays), deadline=deadline)
    if type(request.like) is not np.ndarray and not choice.is_chosen(LP, request):
        # Only NumPy's arrays are solved sparse, which those that HiGHS takes become.
        limit = request.options["max_memory"]
        request = request._replace(arrays={name: dense(one, limit) for name, one in arrays.items()})
    solve = partial(_solved, invalid.require_or_test(request))
    return placement.where_it_suits(
        lambda part: Outcome(conflicts.found(solve, part), ""), LP, request
    ).answer


def _solved(are_values_good: bool, request: Request) -> Arrays:
    """A P that is not convex gives a status here, and its constraints are then solved without it."""
    kind = QP if "P" in request.arrays else LP
    options = {name: request.options[name] for name in request.options.keys() & kind.options("auto")}
    if request.deadline is not None:
        options["time_limit"] = max(request.deadline - time.monotonic(), 0.0)
    # HiGHS takes no P, which a projection brings.
    keywords = Keywords(
        "auto",
        "auto" if kind is QP and request.engine == "highs" else request.engine,
        request.threads,
        False,
        False,
        request.maximize,
        integrality=request.integrality,
    )
    return route.run(kind, request.arrays, keywords, options, None, checked=are_values_good)[0]
