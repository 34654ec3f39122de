"""`lsq_linear`: SciPy's calling convention for a box fit."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._arrays.devices import snapshot
from .._arrays.ops import dot, largest, namespace, times
from .._arrays.pytrees import pytree
from .._arrays.tracing import detached, is_traced, is_tracked
from .._data.display import to_numpy
from .._data.fields import Arrays
from .._data.record import Record
from .._data.request import Keywords, Request
from .._data.status import INFEASIBLE, LIMIT, OPTIMAL, first_with
from .._kinds.box import BoxFit
from .._pipeline import route
from .box_fits import box_arrays, with_maxiter

_MESSAGES = {
    -1: "No answer passed the check.",
    0: "The maximum number of iterations is exceeded.",
    1: "The first-order optimality measure is less than `tol`.",
    3: "The unconstrained solution is optimal.",
}
_LABELS = {-1: "not solved", 0: "at a limit", 1: "optimal", 3: "optimal within the bounds"}


class _LsqLinear(BoxFit):
    def require_solved(self, request: Request, status: Any) -> None:
        if request.check_finite and (found := first_with(status == INFEASIBLE)):
            raise ValueError(f"Each lower bound must be less than each upper bound, but two cross{found[1]}")

    def finished(self, given: Arrays, answer: Arrays) -> Arrays:
        xp, x, status = namespace(answer["x"]), answer["x"], answer["status"]
        residual = times(given["A"], x) - given["b"]
        gradient = times(given["A"].mT, residual)
        at_lower, at_upper = x <= given["lower"], x >= given["upper"]
        held = (at_lower & (gradient > 0)) | (at_upper & (gradient < 0))
        active = xp.astype(at_upper & ~at_lower, status.dtype) - xp.astype(at_lower, status.dtype)
        solved = 3 - 2 * xp.astype(xp.any(active != 0, axis=-1), status.dtype)
        return {
            "x": x,
            "cost": dot(residual, residual) / 2,
            "fun": residual,
            "optimality": largest(xp.where(held, 0.0, gradient)),
            "active_mask": active,
            "nit": answer["nit"],
            "status": xp.where(status == OPTIMAL, solved, xp.astype(status == LIMIT, status.dtype) - 1),
            "success": status == OPTIMAL,
        }


@pytree
class _Fit(Record):
    """Two fields are worked out when first asked for, since they cost more than the solve or wait for it."""

    def __missing__(self, key: str) -> Any:
        if key == "message":
            self[key] = _message(to_numpy(self["status"]))
        elif key == "unbounded_sol":
            self[key] = _unbounded(*map(to_numpy, vars(self)["system"]))
        else:
            raise KeyError(key)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return key in ("message", "unbounded_sol") or super().__contains__(key)

    def _flatten(self) -> tuple[dict[str, Any], None]:
        arrays = {key: value for key, value in self.items() if key not in ("message", "unbounded_sol")}
        return arrays | {"system": vars(self)["system"]}, None

    @classmethod
    def _unflatten(cls, children: dict[str, Any], rest: None) -> Self:
        fit = cls(children)
        vars(fit)["system"] = fit.pop("system")
        return fit


_KIND = _LsqLinear()


def lsq_linear(
    A: Any,
    b: Any,
    bounds: Any = (-math.inf, math.inf),
    method: str = "auto",
    tol: float = 1e-10,
    lsq_solver: str | None = None,
    lsmr_tol: Any = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
    options: Mapping[str, Any] | None = None,
    warm_start: Any = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> Record:
    """`scipy.optimize.lsq_linear`, for one problem or a batch.

    Minimise ``norm(A @ x - b) ** 2 / 2`` subject to ``lb <= x <= ub``.

    Parameters
    ----------
    A : array, shape (..., m, n)
    b : array, shape (..., m)
    bounds : pair (lb, ub), or `scipy.optimize.Bounds`
        Each a scalar or of shape (..., n). Equal bounds fix a variable.
    method : str
        One of `bvls`'s. SciPy's ``"trf"`` and ``"bvls"`` mean ``"auto"``.
    tol, lsq_solver, lsmr_tol, lsmr_maxiter
        These steer SciPy's solvers, and are ignored: the answer is exact to rounding.
    max_iter : int, optional
        The most columns that one problem may add and drop.
    verbose : int
        If not 0, print the outcome.
    options, warm_start, engine, device, threads, progress, check_finite
        As in `bvls`.

    Returns
    -------
    dict whose keys are also attributes
        SciPy's `x`, `cost`, `fun` (the residuals), `optimality`, `active_mask`, `unbounded_sol`, `nit`,
        `status` (3 or 1 if solved, 0 at a limit, otherwise -1), `message` and `success`.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.lsq_linear([[1, 0], [0, 2]], [5, 1], bounds=(-1, 1))
    >>> result.x, result.cost, result.active_mask
    (array([1. , 0.5]), 8.0, array([1, 0]))
    """
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb, bounds.ub
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must contain 2 elements, (lb, ub)")
    arrays = box_arrays({"A": A, "b": b, "lower": bounds[0], "upper": bounds[1]}, options)
    method = "auto" if method in ("trf", "bvls") else method
    keywords = Keywords(method, engine, threads, progress, check_finite)
    x0 = None if warm_start is None else warm_start.x
    answer, _ = route.run(_KIND, arrays, keywords, with_maxiter(options, "max_iter", max_iter), device, x0)
    result = _Fit(answer)
    vars(result)["system"] = _as_now(arrays["A"]), _as_now(arrays["b"])
    if answer["status"].ndim == 0 and not is_traced(answer["status"]):
        scalars = {"cost": float, "optimality": float, "nit": int, "status": int, "success": bool}
        result.update(
            {name: kind(answer[name]) for name, kind in scalars.items() if not is_tracked(answer[name])}
        )
        result["message"] = _MESSAGES[result["status"]]
    if verbose and not is_traced(answer["status"]):
        print(result["message"])
    return result


def _as_now(array: Any) -> Any:
    """`unbounded_sol` is worked out later, when the caller may have changed its arrays."""
    return array if is_traced(array) else snapshot(detached(array))


def _message(status: np.ndarray) -> str:
    codes, totals = np.unique(status, return_counts=True)
    parts = [f"{total:,} {_LABELS[code]}" for code, total in zip(codes, totals, strict=True)]
    return f"{status.size:,} problems: {', '.join(parts)}."


def _unbounded(A: np.ndarray, b: np.ndarray) -> tuple[Any, ...]:
    """What `numpy.linalg.lstsq` returns, as in SciPy; for a batch, each part has its axes."""
    if A.ndim == 2 and b.ndim == 1:
        return np.linalg.lstsq(A, b, rcond=-1)
    x = times(np.linalg.pinv(A), b)
    return x, np.sum((times(A, x) - b) ** 2, axis=-1), np.linalg.matrix_rank(A), np.linalg.svdvals(A)
