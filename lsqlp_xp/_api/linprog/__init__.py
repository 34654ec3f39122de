"""`linprog`: SciPy's calling convention, with batch axes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._arrays import inputs
from ..._arrays.devices import is_lazy
from ..._backends.room import require_fit_unless_reducible
from ..._data.arguments import labels_in
from ..._data.integrality import codes_of
from ..._data.request import Keywords
from ..._data.result import Result
from ..._pipeline import route
from ..._pipeline.signatures import signature_of
from ..rows import as_vectors
from .arguments import shaped_arrays, translate
from .kind import LINPROG
from .result import LinprogResult, last_report, linprog_result, reporter

__all__ = ["LinprogResult", "linprog"]

_SMALL_MATRIX = 1 << 16


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: Callable[[Any], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    engine: str = "auto",
    device: str | None = None,
    warm_start: Result | None = None,
    threads: int | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> LinprogResult:
    """`scipy.optimize.linprog`, for one problem or a batch.

    Minimise ``c @ x`` subject to ``A_ub @ x <= b_ub``, ``A_eq @ x == b_eq`` and `bounds`. Leading axes are
    batch axes and broadcast as in NumPy.

    Parameters
    ----------
    c : array, shape (..., n)
        Costs.
    A_ub, b_ub : array, shape (..., m_ub, n) and (..., m_ub), optional
        Inequalities. An infinite `b_ub` switches its row off.
    A_eq, b_eq : array, shape (..., m_eq, n) and (..., m_eq), optional
        Equalities, likewise.
    bounds : pair, sequence of n pairs, or array of shape (..., n, 2)
        ``(min, max)`` for all variables or for each. None, NaN and infinity mean no bound.
    method : str
        One of `solve`'s. SciPy's names mean ``"auto"``.
    callback : callable, optional
        Called after each iteration with SciPy's fields. It needs the array engine.
    options : dict, optional
        Those of `solve`, with ``vertex`` on by default; ``disp`` to print the outcome; and
        ``primal_feasibility_tolerance``. SciPy's others are ignored; an unknown one warns.
    x0 : array, shape (..., n), optional
        A starting point, feasible or not.
    integrality : int or array, shape (n,), optional
        As for `Problem`.
    engine, device, warm_start, threads, progress
        As for `solve`.
    check_finite : bool
        As for `Problem`.

    Returns
    -------
    LinprogResult
        In the input's array library, on its device, of its dtype.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.linprog([-1, -2], A_ub=[[1, 1]], b_ub=[4], bounds=(0, 3)).x
    array([1., 3.])
    >>> lx.linprog([[-1, -2], [-3, 1]], A_ub=[[1, 1]], b_ub=[4], bounds=(0, 3)).fun
    array([-7., -9.])
    """
    method, options, display = translate(method, options)
    named = (("c", c), ("A_ub", A_ub), ("b_ub", b_ub), ("A_eq", A_eq), ("b_eq", b_eq))
    given = {name: value for name, value in named if value is not None}
    arrays = shaped_arrays(given, bounds, lambda: _refuse_too_large(A_ub, A_eq, method, options))
    if x0 is not None:
        x0 = x0 if inputs.is_foreign(x0) else inputs.on_host("x0", x0)
        x0 = as_vectors(x0, arrays["c"].shape[-1])
    progress = progress or (display and not is_lazy(arrays["c"]))
    keywords = Keywords(method, engine, threads, progress, check_finite)
    if integrality is not None:
        keywords = keywords._replace(integrality=codes_of(integrality, arrays["c"].shape[-1]))
    report = reporter(callback, arrays, device) if callable(callback) else callback
    answer, engine = route.run(LINPROG, arrays, keywords, options, device, x0, warm_start, report)
    result = linprog_result(answer, engine, method, labels_in(arrays))
    if callback is not None and isinstance(result.status, int):
        callback(last_report(result))
    if display:
        print(result)
    return result


def _refuse_too_large(A_ub: Any, A_eq: Any, method: str, options: Mapping[str, Any] | None) -> None:
    """`solve` would refuse too, but only after large matrices were made dense and stacked."""
    m = n = 0
    for matrix in (A_ub, A_eq):
        shape: Any = getattr(matrix, "shape", ())
        if len(shape) >= 2:
            m, n = m + shape[-2], max(n, shape[-1])
    if m * n > _SMALL_MATRIX:
        stand_ins = {"c": np.broadcast_to(np.nan, n), "b_ub": np.broadcast_to(np.nan, m)}
        keywords = Keywords(method, "auto", None, False, True)
        request = signature_of(LINPROG, stand_ins, keywords, options).request
        stand_ins["A_ub"] = np.broadcast_to(np.nan, (m, n))
        require_fit_unless_reducible(LINPROG, request._replace(arrays=stand_ins))
