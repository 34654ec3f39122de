"""`nnls` and `bvls`."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays.devices import device_context
from .._arrays.limits import expired
from .._arrays.ops import Array, full, namespace
from .._arrays.tracing import is_traced, is_tracked
from .._data.arguments import check_pair, converted, is_absent, labels_in, shape_bounds
from .._data.fields import Arrays
from .._data.options import COMMON, plain
from .._data.request import Keywords, Request
from .._data.result import LeastSquaresResult, Origin, Result, build_result
from .._data.status import INVALID, LIMIT, OPTIMAL, first_with
from .._kinds.box import BoxFit
from .._pipeline import route


class _Nnls(BoxFit):
    methods = ("auto", "lawson-hanson", "fnnls", "ls1", "dax")

    def require_solved(self, request: Request, status: Array) -> None:
        if (found := first_with((status != OPTIMAL) & (status != INVALID))) is None:
            return
        if int(namespace(status).reshape(status, (-1,))[found[0]]) == LIMIT:
            limit = "Time limit" if expired(request.deadline) else "Maximum number of iterations"
            raise RuntimeError(f"{limit} reached{found[1]}.")
        raise RuntimeError(f"Numerical trouble: no answer passed the check{found[1]}.")


_NNLS, _BVLS = _Nnls(), BoxFit()


def nnls(
    A: Any,
    b: Any,
    *,
    method: str = "auto",
    maxiter: int | None = None,
    x0: Any = None,
    options: Mapping[str, Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    atol: float | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> tuple[Array, Any]:
    """Minimise ``norm(A @ x - b)`` subject to ``x >= 0``: SciPy's `nnls`, with batch axes.

    Parameters
    ----------
    A : array, shape (..., m, n)
        Of any shape and rank. One matrix with many right-hand sides is prepared once.
    b : array, shape (..., m)
        With one matrix, a column of shape (m, 1) is one right-hand side, as in SciPy.
    method : str
        ``"auto"``, which alone can use the fused engine, ``"lawson-hanson"``, ``"fnnls"``, ``"ls1"`` or
        ``"dax"``.
    maxiter : int, optional
        The most columns that one problem may add and drop.
    x0 : array, shape (..., n), optional
        A warm start, such as the solution of a nearby problem. Negative entries count as zero.
    options, engine, device, threads, progress
        As in `solve`.
    check_finite : bool
        If False, a problem with a NaN or an infinity gives NaN, and not an error.
    atol : float, optional
        Deprecated and unused, as in SciPy.

    Returns
    -------
    x : array, shape (..., n)
    rnorm : float or array, shape (...)
        The residual's norm.

    Raises
    ------
    RuntimeError
        If a problem reaches a limit, or its answer fails the check. `bvls` gives a status for each instead.
        Under tracing, as by `jax.jit`, such a problem gives NaN.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.nnls([[1, 0], [0, 2]], [[3, 4], [-3, 4]])
    (array([[3., 2.],
           [0., 2.]]), array([0., 3.]))
    """
    if atol is not None:
        message = "Arguments {'atol'} are deprecated and have no effect"
        warnings.warn(message, DeprecationWarning, stacklevel=2)
    # To SciPy, a limit of 0 means the default.
    options = with_maxiter(options, "maxiter", maxiter) if maxiter else options
    keywords = Keywords(method, engine, threads, progress, check_finite)
    answer, _ = route.run(_NNLS, box_arrays({"A": A, "b": b}, options), keywords, options, device, x0)
    x, norm = answer["x"], answer["fun"]
    if type(x) is np.ndarray:
        return x, norm if norm.ndim else norm.item()
    if is_traced(x):
        xp, solved = namespace(x), answer["status"] == OPTIMAL
        return xp.where(solved[..., None], x, math.nan), xp.where(solved, norm, math.nan)
    return x, norm if norm.ndim or is_tracked(norm) else float(norm)


def bvls(
    A: Any,
    b: Any,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    *,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    warm_start: Result | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> LeastSquaresResult:
    """Minimise ``norm(A @ x - b)`` subject to ``lower <= x <= upper``.

    Parameters
    ----------
    A : array, shape (..., m, n)
        Of any shape and rank. One matrix with many right-hand sides is prepared once.
    b : array, shape (..., m)
    lower, upper : scalar or array, shape (..., n)
        Infinity, or 1e20 and more, means no bound. Bounds that cross make the problem infeasible.
    method : str
        ``"auto"``, which alone can use the fused engine, ``"lawson-hanson"``, ``"ls1"``, ``"dax"``, or
        ``"ldp"``, which goes through the singular value decomposition and a least-distance problem.
    options, engine, device, threads, warm_start, progress
        As in `solve`.
    check_finite : bool
        As in `Problem`.

    Returns
    -------
    LeastSquaresResult
        `fun` is the residual's norm.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.bvls([[1, 0], [0, 2]], [5, 1], lower=-1, upper=1)
    >>> result.x, result.fun
    (array([1. , 0.5]), 4.0)
    """
    pair = lower if is_absent(upper) else None
    arrays = box_arrays({"A": A, "b": b, "lower": lower, "upper": upper}, options, pair)
    if warm_start is not None and not isinstance(warm_start, Result):
        raise TypeError(f"warm_start must be an earlier Result, not {type(warm_start).__name__}")
    keywords = Keywords(method, engine, threads, progress, check_finite)
    x0 = None if warm_start is None else warm_start.x
    if x0 is not None and (added := arrays["A"].shape[-1] - x0.shape[-1]) > 0:
        # The new columns start from zero. An unsolved problem's row stays NaN throughout.
        with device_context(x0):
            x0 = namespace(x0).concat([x0, 0 * x0[..., :1] + full(x0, (added,), 0.0)], axis=-1)
    answer, engine = route.run(_BVLS, arrays, keywords, options, device, x0)
    return build_result(
        LeastSquaresResult, answer, method, engine, Origin(_BVLS.name, labels=labels_in(arrays))
    )


def box_arrays(given: dict[str, Any], options: Any, pair: Any = None) -> Arrays:
    arrays = converted(given, (), options)
    A, b = arrays["A"], arrays["b"]
    if A.ndim != 2 or b.ndim != 1 or A.shape[0] != b.shape[0]:
        arrays["b"] = _right_hand_sides(A, b)
    if "lower" in arrays:
        check_pair(pair, arrays)
        shape_bounds(arrays, ("lower", "upper"), A.shape[-1], "column of A")
    return arrays


def with_maxiter(options: Mapping[str, Any] | None, name: str, limit: Any) -> Mapping[str, Any] | None:
    if limit is None:
        return options
    if not COMMON["maxiter"].accepts(plain(limit)):
        raise ValueError(f"{name} must be {COMMON['maxiter'].expected}, not {limit!r}")
    return {**(options or {}), "maxiter": limit}


def _right_hand_sides(A: Array, b: Array) -> Array:
    """`b` with shape (..., m). Callers of SciPy match the first words of these errors."""
    if A.ndim < 2:
        raise ValueError(f"Expected a 2D array, or a batch (..., m, n), but A has shape {tuple(A.shape)}")
    m, shape = A.shape[-2], tuple(b.shape)
    if A.ndim == 2 and shape == (m, 1):
        return b[:, 0]
    if b.ndim and shape[-1] == m:
        return b
    is_matrix = b.ndim > 1 and shape[-1] != 1
    lead = "Expected a 1D array, a column or a batch" if is_matrix else "Incompatible dimensions"
    raise ValueError(f"{lead}: b must have shape (..., {m}), one entry for each row of A, not {shape}")
