"""`solve_qp`: the calling convention of qpsolvers."""

from collections.abc import Mapping
from typing import Any

from .._arrays.ops import Array, namespace
from .._arrays.tracing import is_traced
from .._data.arguments import converted, require_square, require_vectors, shape_bounds, warn, was_widened
from .._data.fields import Arrays
from .._data.request import Keywords
from .._data.result import Result
from .._data.status import OPTIMAL
from .._kinds.qp import QuadraticProgram, for_float32_p, method_for
from .._pipeline import route
from .rows import Blocks, as_vectors, shape_block

_BLOCKS = Blocks("G", "h", "A", "b")


class _SolveQp(QuadraticProgram):
    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        return arrays["q"].shape[-1], _BLOCKS.count(arrays)

    def standard(self, given: Arrays) -> Arrays:
        rows = _BLOCKS.joined(given, given["q"])
        return rows | {"P": given["P"], "lower": given["lb"], "upper": given["ub"]}

    def copied(self, given: Arrays) -> int:
        return _BLOCKS.copied(given)

    def finished(self, given: Arrays, answer: Arrays) -> Arrays:
        status, x = answer["status"], answer["x"]
        return {"status": status, "x": namespace(x).where((status == OPTIMAL)[..., None], x, float("nan"))}


_KIND = _SolveQp()


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    *,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    warm_start: Result | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    progress: bool = False,
    check_finite: bool = True,
    **settings: Any,
) -> Array | None:
    """`qpsolvers.solve_qp`, for one problem or a batch.

    Minimise ``x @ P @ x / 2 + q @ x`` subject to ``G @ x <= h``, ``A @ x == b`` and ``lb <= x <= ub``.

    Parameters
    ----------
    P, q : array, shape (..., n, n) and (..., n)
    G, h, A, b : array, shape (..., m, n) and (..., m), optional
        A matrix of one axis is a single row. An infinite h switches its row off.
    lb, ub : scalar or array, shape (..., n), optional
    solver, verbose
        Ignored. Any other solver's own settings are ignored too, with a warning.
    initvals : array, shape (..., n), optional
        A starting point.
    method, options, warm_start, engine, device, threads, progress, check_finite
        As in `qp`, which also gives the status and the duals.

    Returns
    -------
    array, shape (..., n), or None
        x. An unsolved problem gives None if it is alone, and a row of NaN in a batch or under tracing.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.solve_qp([[1, 0], [0, 1]], [-1, -2], G=[1, 1], h=1).round(9)
    array([0., 1.])
    """
    if settings:
        warn(f"solve_qp ignores the settings {', '.join(settings)}; its own go into options")
    keywords = Keywords(method_for(method, options), engine, threads, progress, check_finite)
    rows = {name: value for name, value in zip(_BLOCKS, (G, h, A, b), strict=True) if value is not None}
    given = {"P": P, "q": q, "lb": lb, "ub": ub, **rows}
    arrays = converted(given, ("P", "A", "G"))
    require_square(arrays["P"])
    n = arrays["P"].shape[-1]
    arrays["q"] = as_vectors(arrays["q"], n)
    require_vectors("q", arrays["q"], n, "column of P")
    for matrix, vector in (("G", "h"), ("A", "b")):
        if matrix in arrays and arrays[matrix].shape == (n,):
            arrays[matrix] = arrays[matrix][None, :]
        shape_block(arrays, matrix, vector, n, "q")
    shape_bounds(arrays, ("lb", "ub"), n, "entry of q")
    options = for_float32_p(options) if was_widened(P, arrays["P"]) else options
    answer, _ = route.run(_KIND, arrays, keywords, options, device, initvals, warm_start)
    status = answer["status"]
    return None if status.ndim == 0 and not is_traced(status) and int(status) != OPTIMAL else answer["x"]
