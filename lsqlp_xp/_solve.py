"""`solve`: choose the engine and run it."""

from collections.abc import Callable, Mapping
from typing import Any

from . import _engines
from ._array_engine import Iterate
from ._problem import Problem
from ._request import make_request
from ._result import Result, build_result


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
) -> Result:
    """Solve a linear program or a batch of them.

    Parameters
    ----------
    problem : Problem
        One problem or a batch, of n variables and m rows.
    method : str
        ``"auto"`` (Dax's method with the fastest rules), ``"dax"``, ``"krogh"``, ``"pdnnls"``,
        ``"regularized"``, ``"vr"`` or ``"little-epsilon"``.
    options : dict, optional
        Every method takes ``maxiter`` (major iterations for each problem), ``time_limit`` (seconds for the
        whole call), ``tol`` (the largest relative residual that the check accepts), ``scale`` and
        ``max_memory`` (bytes of working memory for one problem). Some methods take more.
    x0 : array, shape (..., n), optional
        A starting point, feasible or not.
    warm_start : Result, optional
        An earlier result of the same shape, whose point and active set are the start.
    callback : callable, optional
        Called with an `Iterate` after each iteration. It needs the array engine.
    engine : str
        ``"array"`` (portable), ``"fused"`` (compiled; for ``"auto"`` only) or ``"auto"`` (fused where it can
        serve).
    device : str, optional
        ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``. By default the arrays stay where they are.
    threads : int, optional
        For the fused engine. By default, the CPUs that the process may run on.
    progress : bool
        Show a progress bar on standard error during long work.

    Returns
    -------
    Result
        In the problem's array library, on its device, of its dtype.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.solve(lx.Problem([[1, 2], [2, -1]], A=[[1, 1]], row_lower=1, lower=0))
    >>> result.fun
    array([  1., -inf])
    >>> result.message
    '2 problems: 1 optimal, 1 unbounded.'
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if engine not in ("auto", "array", "fused"):
        raise ValueError(f"engine must be 'auto', 'array' or 'fused', not {engine!r}")
    request = make_request(problem.to(device), method, options, x0, warm_start, callback, threads, progress)
    arrays, engine = _engines.run(request, engine)
    return build_result(arrays, method, engine)
