"""Describe a request to the check. What the batch shares is read from its arrays, not from the solve."""

import math
from typing import Any

import numpy as np

from .... import _tuning as tuning
from ...._arrays.chunks import Field
from ...._arrays.compressed import Compressed
from ...._data.request import Request
from ...._numerics.last_check import CONVEXIFIED, absent_fields, allowed_ridge, strictness_of
from ...._prepare.sparse import pattern_of, sparse_of
from ...._prepare.structure import first
from ...kernels.check import layout as at
from ..call import KernelCall, Output, values_in_each_row

_INTEGERS = ("status", CONVEXIFIED)


def describe(request: Request, on_gpu: bool, norms: np.ndarray | None = None) -> KernelCall:
    """Its inputs are the request's arrays and the answer's. Its output is the status, as checked.

    With `norms` it is the strict check.
    """
    arrays, n, m = request.arrays, request.n, request.m
    form, sources, terms = at.LINEAR if "c" in arrays else at.DISTANCE, {}, 0
    if "P" in arrays:
        form, sources = at.QUADRATIC, {"E": "P"}
    elif "E" in arrays:
        form, terms = at.SQUARES, arrays["E"].shape[-2]
    elif "b" in arrays:
        form = at.SQUARES if "lower" in arrays else at.BARE_SQUARES
        sources, terms, m = {"A": "", "E": "A", "f": "b"}, m, 0
    constants: dict[str, Any] = {
        name: np.full(shape, value) for name, (shape, value) in absent_fields(arrays, n, m).items()
    } | {CONVEXIFIED: np.zeros((), np.int64)}
    entries, grouped_axes = m * n + n * (terms + n * (form == at.QUADRATIC)), tuple[int, ...]()
    flags, sparse_ones = 0, {}
    if form == at.QUADRATIC and (P := _if_shared("P", request)) is not None:
        constants["P"] = _symmetric_part(P)
        flags, sparse_ones = at.IS_SYMMETRIC, {"P": _nonzeros(constants["P"])}
    for name in "AP":
        if isinstance(arrays.get(name), Compressed) and arrays[name].ndim > 2:
            sparse_ones[name] = arrays[name]
    if m and (A := _if_shared("A", request)) is not None:
        sparse_ones["A"] = _nonzeros(A)
    elif not on_gpu and not (matrix := Field(arrays["A"], 2)).is_shared:
        axes = matrix.shared_axes(request.batch_shape)
        group = math.prod(request.batch_shape[axis] for axis in axes)
        grouped_axes = axes if group * request.m * n >= tuning.LEAST_ENTRIES_FOR_THE_CHECK else ()
    words = np.array([0, n, m, flags, form, terms, 0, 0])
    for name, sparse in sparse_ones.items():
        if sparse is not None:
            words[at.ROW_PATTERN if name == "A" else at.P_PATTERN] = len(words)
            starts = np.searchsorted(sparse.rows, np.arange(sparse.shape[-2] + 1))
            words = np.concatenate([words, len(words) + len(starts) + starts, sparse.columns])
            entries += sparse.rows.size - math.prod(sparse.shape[-2:])
            constants |= {name: sparse.values[None]} if sparse.ndim == 2 else {}
    constants |= {} if norms is None else {"norms": norms}
    strictness = strictness_of(request, norms is not None)
    settings = strictness.tolerances._asdict() | strictness._asdict()
    settings |= {"sense": -1 if request.maximize else 1, "ridge": allowed_ridge(request)}
    return KernelCall(
        kernel="check",
        in_lanes=request.total > 1,
        tables=((at.CURVED if form == at.LINEAR else at.VECTORS, max(n, terms) | 1),),
        inputs=(*(sources.get(name, name) for name in at.Data._fields), *at.Claims._fields[:-2], *_INTEGERS),
        outputs=("status",),
        answer={"status": Output(is_integer=True)},
        counts=(),
        sizes=words[1:],
        settings=[settings[name] for name in at.SETTINGS],
        seconds_each=tuning.check_seconds(n, m, entries),
        constants=constants,
        packed=dict.fromkeys("AP", values_in_each_row),
        grouped_axes=grouped_axes,
        integers=_INTEGERS,
        needs_zeros=False,
    )


def _if_shared(name: str, request: Request) -> Any:
    """The one matrix of a batch, if a look at it pays. That takes about as long as checking 16 problems."""
    if isinstance(matrix := request.arrays[name], Compressed):
        return matrix if matrix.ndim == 2 else None
    if type(matrix) is not np.ndarray and not request.samples:
        return None
    pays = (
        request.total > 16
        and request.total * math.prod(matrix.shape[-2:]) >= tuning.LEAST_ENTRIES_FOR_THE_CHECK
    )
    pays = pays or (request.is_kept and request.total > 0)
    return first(request, name, 1)[0] if pays and Field(matrix, 2).is_shared else None


def _symmetric_part(P: np.ndarray | Compressed) -> np.ndarray | Compressed:
    if isinstance(P, Compressed):
        rows, columns, shape, values = sparse_of(P, pattern_of(P)).symmetric_part()
        return Compressed(rows, columns, values[0], shape)
    half = np.divide(P, 2, dtype=np.float64)
    return half + half.T


def _nonzeros(matrix: np.ndarray | Compressed) -> Compressed | None:
    """Those of a matrix that has few. NaN is one of them."""
    if isinstance(matrix, Compressed):
        return matrix
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
    is_sparse = rows.size <= tuning.MOST_DENSITY * matrix.size
    return Compressed(rows, columns, matrix[rows, columns], matrix.shape) if is_sparse else None
