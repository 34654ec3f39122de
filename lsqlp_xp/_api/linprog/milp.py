"""`milp`: SciPy's calling convention, with batch axes."""

from collections.abc import Mapping
from typing import Any

from ..._arrays.devices import is_lazy
from ..._data.arguments import labels_in
from ..._data.integrality import codes_of
from ..._data.request import Keywords
from ..._data.result import Result
from ..._pipeline import route
from .arguments import translate
from .kind import MILP
from .milp_arguments import milp_fields
from .result import LinprogResult, linprog_result


def milp(
    c: Any,
    *,
    integrality: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    engine: str = "auto",
    device: str | None = None,
    warm_start: Result | None = None,
    threads: int | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> LinprogResult:
    """`scipy.optimize.milp`, for one problem or a batch.

    Minimise ``c @ x`` subject to `constraints`, `bounds` and `integrality`. Leading axes are batch axes and
    broadcast as in NumPy.

    Parameters
    ----------
    c : array, shape (..., n)
        Costs.
    integrality : int or array, shape (n,), optional
        As for `Problem`. The batch shares it.
    bounds : scipy.optimize.Bounds or (lb, ub), optional
        Each side is a scalar or has shape (..., n). By default ``x >= 0``.
    constraints : scipy.optimize.LinearConstraint, (A, lb, ub), or a sequence of those, optional
        ``lb <= A @ x <= ub``. A is sparse or has shape (..., m, n), and each side is a scalar or has shape
        (..., m). Only a tuple can hold a batch of matrices, or another library's arrays.
    options : dict, optional
        As for `linprog`. They include ``mip_rel_gap``, ``node_limit`` and ``time_limit``.
    x0, engine, device, warm_start, threads, progress
        As for `solve`.
    check_finite : bool
        As for `Problem`.

    Returns
    -------
    LinprogResult
        Every row counts as an inequality, in the order of `constraints`, with ``ub - A @ x`` as its slack.

    Examples
    --------
    >>> import numpy as np
    >>> import lsqlp_xp as lx
    >>> values = np.array([[6, 5, 4], [9, 2, 3]])
    >>> result = lx.milp(-values, integrality=1, bounds=(0, 1), constraints=([[5, 3, 3]], -np.inf, 6))
    >>> result.x, result.fun
    (array([[0., 1., 1.],
           [1., 0., 0.]]), array([-9., -9.]))
    """
    method, options, display = translate("auto", options)
    arrays = milp_fields(c, bounds, constraints, check_finite)
    progress = progress or (display and not is_lazy(arrays["c"]))
    codes = codes_of(integrality, arrays["c"].shape[-1])
    keywords = Keywords(method, engine, threads, progress, check_finite, integrality=codes)
    answer, engine = route.run(MILP, arrays, keywords, options, device, x0, warm_start, None, check_finite)
    result = linprog_result(answer, engine, method, labels_in(arrays))
    if display:
        print(result)
    return result
