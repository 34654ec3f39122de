"""`solve`."""

from collections.abc import Callable, Mapping
from typing import Any

from .._data.problem import Problem, has_widened_p, require_problem, stored_arrays
from .._data.request import Iterate, Keywords
from .._data.result import Origin, Result, build_result
from .._kinds.kind import Kind
from .._kinds.lp import LP
from .._kinds.qp import QP, for_float32_p, method_for
from .._pipeline import route


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    warm_start: Result | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> Result:
    """Solve a linear or quadratic program, or a batch of them.

    Parameters
    ----------
    problem : Problem
        One problem or a batch, of n variables and m rows.
    method : str
        ``"auto"`` solves a wide LP by the dual simplex method, any other LP by Dax's least-squares
        active-set method, and a QP by a dual active-set method. Only it has compiled kernels. The papers'
        methods are ``"dax"``, ``"krogh"``, ``"pdnnls"``, ``"regularized"``, ``"vr"`` and
        ``"little-epsilon"``; of those, only ``"vr"`` takes a P.
    options : dict, optional
        Every method takes ``maxiter`` (major iterations for each problem), ``time_limit`` (seconds for the
        whole call), ``tol`` (the largest relative residual that the check accepts), ``scale``,
        ``max_memory`` (bytes of working memory for one problem) and ``residue`` (the size up to which an
        entry may be rounding residue). ``"auto"`` also takes ``vertex`` (end an LP at a vertex) and ``reuse``
        (try the active sets found elsewhere in the batch; by default wherever that pays), ``presolve`` (False
        solves the model exactly as given) and, for an LP, ``side`` (``"auto"``, ``"primal"`` or ``"dual"``).
        A QP takes ``convexity``, as in `qp`. With integrality there are ``mip_rel_gap`` (the relative gap
        at which the search stops) and ``node_limit`` (for each problem). Other methods have their own.
    x0 : array, shape (..., n), optional
        A starting point, feasible or not. With integrality it is rounded, and tried as the first incumbent.
    warm_start : Result, optional
        An earlier result, of this batch or of one problem, whose point and active set are the start. Rows
        and columns may have been added at the end since.
    callback : callable, optional
        Called with an `Iterate` after each iteration. It needs the array engine.
    engine : str
        ``"array"`` (portable), ``"fused"`` (compiled; for ``"auto"`` only), ``"highs"`` (for LPs and
        MILPs) or ``"auto"`` (fused where it can serve, and HiGHS for large models if it is installed).
    device : str, optional
        ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``. By default the arrays stay where they are.
    threads : int, optional
        By default, the CPUs that the process may run on, or 1 in each Dask task. The array engine uses at
        most 3, on NumPy only.
    progress : bool
        Show a progress bar on standard error during long work.
    check_finite : bool
        If False, here or in the problem, a P that is not convex gives `Status.INVALID` and not an error.

    Returns
    -------
    Result
        In the problem's array library, on its device, of its dtype. Dask arrays, chunked along the batch
        axes, give lazy ones, and ``time_limit`` then applies to each chunk.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.solve(lx.Problem([[1, 2], [2, -1]], A=[[1, 1]], row_lower=1, lower=0))
    >>> result.fun
    array([  1., -inf])
    >>> result.message
    '2 problems: 1 optimal, 1 unbounded.'
    """
    require_problem(problem)
    kind, keywords, options = how_to_solve(problem, method, options, engine, threads, progress, check_finite)
    answer, engine = route.run(
        kind,
        stored_arrays(problem),
        keywords,
        options,
        device,
        x0,
        warm_start,
        callback,
        problem.check_finite,
    )
    origin = Origin(kind.name, problem.column_names, None, problem._labels)
    return build_result(Result, answer, keywords.method, engine, origin)


def how_to_solve(
    problem: Problem,
    method: str,
    options: Mapping[str, Any] | None,
    engine: str,
    threads: int | None,
    progress: bool,
    check_finite: bool,
) -> tuple[Kind, Keywords, Mapping[str, Any] | None]:
    kind = LP if vars(problem).get("P") is None else QP
    if kind is QP:
        method = method_for(method, options)
        options = for_float32_p(options) if has_widened_p(problem) else options
    check_finite = check_finite if problem.check_finite else False
    return (
        kind,
        Keywords(
            method, engine, threads, progress, check_finite, problem.maximize, integrality=problem._codes
        ),
        options,
    )
