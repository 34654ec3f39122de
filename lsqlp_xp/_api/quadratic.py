"""`qp`, `lsq` and `ldp`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from .._arrays import inputs
from .._data.arguments import (
    converted,
    labels_in,
    require_square,
    require_vectors,
    shape_constraints,
    was_widened,
)
from .._data.fields import Arrays
from .._data.integrality import codes_of
from .._data.request import Iterate, Keywords
from .._data.result import LeastSquaresResult, Origin, Result, build_result
from .._kinds.qp import QuadraticProgram, for_float32_p, method_for
from .._pipeline import route
from .sparse import require_room_if_sparse


class _Qp(QuadraticProgram):
    def standard(self, given: Arrays) -> Arrays:
        return {"c" if name == "q" else name: array for name, array in given.items()}


class _Lsq(QuadraticProgram):
    name = "least-squares problem"


class _Ldp(_Lsq):
    methods = ("auto", "nnls")
    has_presolve = False

    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        return arrays["E"].shape[-1], arrays["E"].shape[-2]

    def standard(self, given: Arrays) -> Arrays:
        return {{"E": "A", "f": "row_lower"}.get(name, name): array for name, array in given.items()}


_QP, _LSQ, _LDP = _Qp(), _Lsq(), _Ldp()


def lsq(
    E: Any,
    f: Any,
    A: Any = None,
    row_lower: Any = -math.inf,
    row_upper: Any = math.inf,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    *,
    options: Mapping[str, Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    method: str = "auto",
    warm_start: Result | None = None,
    progress: bool = False,
    check_finite: bool = True,
    x0: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    integrality: Any = None,
) -> LeastSquaresResult:
    """Minimise ``norm(E @ x - f)`` under linear constraints.

    Parameters
    ----------
    E : array, shape (..., p, n)
        Of any shape and rank.
    f : array, shape (..., p)
    A, row_lower, row_upper, lower, upper
        The constraints, as in `Problem`.
    options : dict, optional
        `solve`'s, except ``vertex`` and ``side``. Two more select VR: ``epsilon``, the objective's weight;
        and ``polish``, which if False gives the paper's approximate answer, with status 5.
    method : str
        ``"auto"`` (a least-distance method, on both engines) or ``"vr"`` (Übi's algorithm VR).
    engine, device, threads, warm_start, progress, x0, callback
        As in `solve`.
    check_finite, integrality
        As in `Problem`.

    Returns
    -------
    LeastSquaresResult
        `fun` is the norm. The duals satisfy ``E.T @ (E @ x - f) = A.T @ row_duals + bound_duals``.

    Examples
    --------
    The nearest point of the simplex:

    >>> import lsqlp_xp as lx
    >>> lx.lsq([[1, 0], [0, 1]], [1, 0.5], A=[[1, 1]], row_lower=1, row_upper=1, lower=0).x.round(9)
    array([0.75, 0.25])
    """
    method = method if options is None else method_for(method, options)
    keywords = Keywords(method, engine, threads, progress, check_finite)
    require_room_if_sparse(_LSQ, E, {"A": A}, keywords, options)
    given = dict(E=E, f=f, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
    arrays = converted(given if A is None else given | {"A": A}, ("A",), options)
    inputs.require_rank("E", arrays["E"], "p, n")
    require_vectors("f", arrays["f"], arrays["E"].shape[-2], "row of E")
    _shape_constraints(arrays, given, "E")
    if integrality is not None:
        keywords = keywords._replace(integrality=codes_of(integrality, arrays["E"].shape[-1]))
    answer, engine = route.run(_LSQ, arrays, keywords, options, device, x0, warm_start, callback)
    return build_result(
        LeastSquaresResult, answer, method, engine, Origin(_LSQ.name, labels=labels_in(arrays))
    )


def qp(
    P: Any,
    q: Any,
    A: Any = None,
    row_lower: Any = -math.inf,
    row_upper: Any = math.inf,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    *,
    options: Mapping[str, Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    method: str = "auto",
    warm_start: Result | None = None,
    progress: bool = False,
    check_finite: bool = True,
    x0: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    integrality: Any = None,
) -> LeastSquaresResult:
    """Minimise ``x @ P @ x / 2 + q @ x`` under linear constraints.

    Parameters
    ----------
    P : array, shape (..., n, n)
        Positive semidefinite, of any rank. Give the whole matrix, not one triangle: as in the formula, only
        its symmetric part counts.
    q : array, shape (..., n)
    A, row_lower, row_upper, lower, upper
        The constraints, as in `Problem`.
    options, engine, device, threads, method, warm_start, progress, check_finite, x0, callback, integrality
        As in `lsq`. The option ``convexity`` is the negative curvature, as a share of P's diagonal, that
        counts as rounding: by default 1e-5, or 5e-4 if P came as float32.

    Returns
    -------
    LeastSquaresResult
        `fun` is the objective. The duals satisfy ``P @ x + q = A.T @ row_duals + bound_duals``. If unbounded,
        `ray` is a feasible direction with ``P @ ray = 0`` and ``q @ ray < 0``.

    Raises
    ------
    ValueError
        If P is indefinite by more than ``convexity``.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.qp([[2, 0], [0, 0]], [-2, -1], A=[[1, 1]], row_upper=3)
    >>> result.x.round(6), round(result.fun, 6)
    (array([0.5, 2.5]), -3.25)
    """
    method = method if options is None else method_for(method, options)
    keywords = Keywords(method, engine, threads, progress, check_finite)
    given = dict(P=P, q=q, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
    arrays = converted(given if A is None else given | {"A": A}, ("A", "P"))
    require_square(arrays["P"])
    require_vectors("q", arrays["q"], arrays["P"].shape[-1], "column of P")
    _shape_constraints(arrays, given, "P")
    if integrality is not None:
        keywords = keywords._replace(integrality=codes_of(integrality, arrays["P"].shape[-1]))
    options = for_float32_p(options) if was_widened(P, arrays["P"]) else options
    answer, engine = route.run(_QP, arrays, keywords, options, device, x0, warm_start, callback)
    return build_result(
        LeastSquaresResult, answer, method, engine, Origin(_QP.name, labels=labels_in(arrays))
    )


def ldp(
    E: Any,
    f: Any,
    *,
    options: Mapping[str, Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    method: str = "auto",
    warm_start: Result | None = None,
    progress: bool = False,
    check_finite: bool = True,
    x0: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
) -> LeastSquaresResult:
    """Minimise ``norm(x)`` subject to ``E @ x >= f``.

    Parameters
    ----------
    E : array, shape (..., m, n)
    f : array, shape (..., m)
    options : dict, optional
        `solve`'s, except ``vertex``, ``side`` and ``presolve``.
    method : str
        ``"auto"`` (as in `lsq`) or ``"nnls"`` (Lawson and Hanson's reduction, on the array engine).
    engine, device, threads, warm_start, progress, check_finite, x0, callback
        As in `lsq`.

    Returns
    -------
    LeastSquaresResult
        `fun` is the norm, and ``x = E.T @ row_duals``. If infeasible, `farkas` proves it.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.ldp([[3, 4]], [25]).x.round(12)
    array([3., 4.])
    """
    keywords = Keywords(method, engine, threads, progress, check_finite)
    require_room_if_sparse(_LDP, None, {"E": E}, keywords, options)
    arrays = converted({"E": E, "f": f}, (), options)
    inputs.require_rank("E", arrays["E"], "m, n")
    require_vectors("f", arrays["f"], arrays["E"].shape[-2], "row of E")
    answer, engine = route.run(_LDP, arrays, keywords, options, device, x0, warm_start, callback)
    return build_result(
        LeastSquaresResult, answer, method, engine, Origin(_LDP.name, labels=labels_in(arrays))
    )


def _shape_constraints(arrays: Arrays, given: Mapping[str, Any], matrix: str) -> None:
    shape_constraints(arrays, given, matrix, f"column of {matrix}")
    if arrays[matrix].shape[-1] == 0:
        raise ValueError(f"{matrix} has no columns, so there is nothing to solve for")
