"""Describe a request to the kernel for QPs on a prepared model."""

import numpy as np

from .... import _tuning as tuning
from ...._arrays.compressed import Compressed, summed_into
from ...._arrays.ops import Array, divide
from ...._data.request import Request
from ...._methods.qp.gram import pass_budget
from ...._numerics.last_check import absent_fields
from ...._prepare.gram import Gram
from ...._prepare.skyline import Skyline
from ...._prepare.sparse import pattern_of, sparse_of
from ...._prepare.structure import first, is_shared
from ...kernels.core.frame import FLAGS
from ...kernels.gram import layout as at
from ..call import KernelCall, result_outputs


def describe(
    request: Request, model: Gram | Skyline, idle_counts: tuple[str, ...], on_gpu: bool
) -> KernelCall:
    n, m, arrays, (rows, low, last, _) = request.n, request.m, request.arrays, model.places
    terms = arrays["E"].shape[-2] if "E" in arrays else n
    flags = (
        at.IS_SQUARES * ("E" in arrays)
        | at.HAS_SIDES * ("row_duals0" in arrays)
        | at.HAS_PENALTIES * request.has_penalties
    )
    # A GPU's threads are short of memory.
    slots, limit = model.places.slots // (1 + on_gpu), min(request.maxiter, pass_budget(last))
    words = np.concatenate(
        [(0, n, m, flags, low, last, n + m, terms, slots, limit, model.refinements, 0, 0, 0), rows]
    )
    call = KernelCall(
        kernel="gram",
        in_lanes=request.total > 2 and last - low <= tuning.GRAM_PLACES_IN_LANES,
        tables=at.table_shapes(last, max(n + m, terms), slots),
        inputs=("f" if "E" in arrays else "c", *at.Inputs._fields[1:]),
        outputs=at.Outputs._fields,
        answer=result_outputs(n, m, *idle_counts),
        counts=at.COUNTS,
        sizes=words[1:],
        settings=(-1.0 if request.maximize else 1.0,),
        seconds_each=tuning.gram_seconds(n, m, terms),
        needs_zeros=False,
        constants={
            name: np.full(shape, value) for name, (shape, value) in absent_fields(arrays, n, m).items()
        },
    )
    if isinstance(model, Skyline):
        return _with_skyline(call, words, request, model)
    weights = np.stack([model.norms, divide(1.0, model.norms), model.sizes])
    tables = [np.ascontiguousarray(one) for one in (model.responses, weights, model.A, model.objective)]
    unread = dict.fromkeys(arrays.keys() & {"A", "P"}, np.zeros((1, 1)))
    return call._replace(prepared=tables, norms=model.variable_norms, constants={**call.constants, **unread})


def _with_skyline(call: KernelCall, words: np.ndarray, request: Request, model: Skyline) -> KernelCall:
    n, m, constants = request.n, request.m, {**call.constants, "ridge": model.ridge}
    offsets = [
        np.r_[0, np.cumsum(np.arange(len(one)) - one + 1)] for one in (model.of_hessian, model.of_equalities)
    ]
    entries = np.r_[np.searchsorted(model.A.rows, np.arange(m + 1)), model.A.columns]
    for place, listed in zip((at.ENTRIES, at.OF_HESSIAN, at.OF_EQUALITIES), (entries, *offsets), strict=True):
        words[place] = len(words)
        words = np.r_[words, listed]
    words[FLAGS] |= at.IS_SKYLINE

    def packed_rows(matrix: Array) -> np.ndarray:
        A = sparse_of(matrix, pattern_of(matrix))
        return A.values[:, None, np.argsort(np.argsort(model.places.rows)[A.rows], kind="stable")]

    def packed_hessian(matrix: Array) -> np.ndarray:
        P = sparse_of(matrix, pattern_of(matrix))
        places = offsets[0][np.maximum(P.rows, P.columns) + 1] - 1 - abs(P.rows - P.columns)
        return summed_into(P.values / (1 + (P.rows != P.columns)), places, offsets[0][-1])[:, None, :]

    packed = {"A": packed_rows, "P": packed_hessian}
    for name, flag in (("A", at.A_IS_PACKED), ("P", at.P_IS_PACKED)):
        is_sparse = type(request.arrays[name]) is Compressed
        # One dense problem's rows are read in place, so that a stage can take new ones.
        if is_shared(request.arrays[name]) and (is_sparse or request.total > 1 or name == "P"):
            constants[name] = packed[name](first(request, name))[0]
        words[FLAGS] |= flag * (is_sparse or name in constants)
    words[FLAGS] |= at.SHARES_MATRICES * (constants.keys() >= packed.keys())
    own = (1, int(offsets[1][-1]) + 1), (3, n + m), (1, model.A.rows.size + 1), (2, int(offsets[0][-1]))
    return call._replace(
        tables=(*call.tables, *own),
        sizes=words[1:],
        constants=constants,
        packed=packed,
        norms=np.zeros(n),
        array_seconds_each=tuning.skyline_array_seconds(n, m),
        seconds_each=tuning.skyline_seconds(model.work, model.A.rows.size + offsets[1][-1] + n + m),
    )
