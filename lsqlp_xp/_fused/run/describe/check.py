"""Describe a request to the check. What the batch shares is read from its arrays, not from the solve."""

import math

import numpy as np

from ...._arrays.chunks import Field
from ...._arrays.compressed import MOST_DENSITY, Compressed
from ...._data.request import Request
from ...._numerics.last_check import CONVEXIFIED, absent_fields, allowed_ridge, last_tolerances
from ...kernels.check import layout as at
from ..call import KernelCall, Output

_INTEGERS = ("status", CONVEXIFIED)
# With fewer entries in all, finding a shared matrix's nonzeros, or the problems that have one matrix in
# common, takes longer than it saves.
_LEAST_ENTRIES = 100_000


def describe(request: Request, on_gpu: bool) -> KernelCall:
    """Its inputs are the request's arrays and the answer's. Its output is the status, as checked."""
    arrays, n, m = request.arrays, request.n, request.m
    form, sources, terms = at.LINEAR if "c" in arrays else at.DISTANCE, {}, 0
    if "P" in arrays:
        form, sources = at.QUADRATIC, {"E": "P"}
    elif "E" in arrays:
        form, terms = at.SQUARES, arrays["E"].shape[-2]
    elif "b" in arrays:
        form = at.SQUARES if "lower" in arrays else at.BARE_SQUARES
        sources, terms, m = {"A": "", "E": "A", "f": "b"}, m, 0
    constants = {
        name: np.full(shape, value) for name, (shape, value) in absent_fields(arrays, n, m).items()
    } | {CONVEXIFIED: np.zeros((), np.int64)}
    pattern, entries, grouped_axes = np.zeros(1, np.int64), m * n, tuple[int, ...]()
    if not on_gpu and m and (sparse := _nonzeros(arrays["A"], request.total)):
        pattern = np.concatenate([[1], np.searchsorted(sparse.rows, np.arange(m + 1)), sparse.columns])
        constants["A"], entries = sparse.values[None], sparse.values.size
    elif not on_gpu and not (matrix := Field(arrays["A"], 2)).is_shared:
        axes = matrix.shared_axes(request.batch_shape)
        group = math.prod(request.batch_shape[axis] for axis in axes)
        grouped_axes = axes if group * request.m * n >= _LEAST_ENTRIES else ()
    settings = last_tolerances(request)._asdict()
    settings |= {"sense": -1 if request.maximize else 1, "ridge": allowed_ridge(request)}
    return KernelCall(
        kernel="check",
        in_lanes=request.total > 1,
        tables=((at.CURVED if form == at.LINEAR else at.VECTORS, max(n, terms) | 1),),
        inputs=(*(sources.get(name, name) for name in at.Data._fields), *at.Claims._fields[:-2], *_INTEGERS),
        outputs=("status",),
        answer={"status": Output(is_integer=True)},
        counts=(),
        sizes=np.concatenate([(n, m, 0, form, terms), pattern]),
        settings=[settings[name] for name in at.SETTINGS],
        seconds_each=1e-9 * (entries + n * (terms + n * (form == at.QUADRATIC)) + 4 * (n + m)),
        constants=constants,
        grouped_axes=grouped_axes,
        integers=_INTEGERS,
    )


def _nonzeros(A: np.ndarray | Compressed, problems: int) -> Compressed | None:
    """Those of a shared matrix that has few. NaN is one of them."""
    if isinstance(A, Compressed):
        return A
    m, n = A.shape[-2:]
    # Finding them takes about as long as checking this many problems.
    if problems <= 16 or problems * m * n < _LEAST_ENTRIES or not Field(A, 2).is_shared:
        return None
    A = A[(0,) * (A.ndim - 2)]
    rows, columns = np.divmod(np.flatnonzero(A != 0), n)
    return Compressed(rows, columns, A[rows, columns], (m, n)) if rows.size <= MOST_DENSITY * m * n else None
