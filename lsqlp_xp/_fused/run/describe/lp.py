"""Describe a request to one of the two LP kernels."""

import math
import sys

import numpy as np

from .... import _tuning as tuning
from ...._arrays.chunks import Field, chunk_of
from ...._arrays.compressed import Compressed
from ...._data.fields import BOUNDS, STARTS, fields_of
from ...._data.request import Request
from ...._data.tolerances import bits_of, tolerances_for
from ...._methods.lp.auto import RULES
from ...._numerics.scaling import balanced_ratio, factor_limit
from ...kernels.core import flags, layout
from ...kernels.core.workspace import Inputs, Outputs
from ...kernels.dual import layout as dual_layout
from ..call import KernelCall, Output, result_outputs, values_in_each_row
from .pattern import pattern_of


def describe(request: Request, on_gpu: bool, dual: bool) -> KernelCall:
    n, m, few = request.n, request.m, request.total <= tuning.FEW_PROBLEMS
    A, is_sparse = request.arrays["A"], isinstance(request.arrays["A"], Compressed)
    shared, grouped_axes = (0, ()) if few else sharing_of(request, on_gpu)
    bits = flags_of(request) | shared | flags.COMPRESSED * is_sparse
    pattern = pattern_of(A, request)
    matrix, slots = matrix_shape(n, m, pattern), m if dual else n
    kernel, entries = "dual" if dual else "lp", matrix[0] * matrix[1]
    if dual:
        tables = dual_layout.table_shapes(n, m, remembering=bool(bits & flags.SAME_START))
    else:
        remembering = bool(bits & (flags.SAME_FACTOR | flags.SAME_START))
        tables = layout.table_shapes(n, m, remembering)[:3]
    fits = slots**2 + entries + layout.VECTORS * (n + m) <= (
        tuning.STREAMED_IN_LANES if slots <= tuning.FEW_SLOTS and not few else tuning.LP_ELEMENTS_IN_LANES
    )
    return KernelCall(
        kernel=kernel,
        in_lanes=fits and slots <= (tuning.SLOTS_IN_IDLE_LANES if few else tuning.SLOTS_IN_LANES[kernel]),
        better_alone=request.total == 1,
        tables=(*tables, matrix),
        inputs=Inputs._fields,
        outputs=Outputs._fields,
        answer=result_outputs(n, m, "polish")
        | {"counts.dual_side": Output(is_integer=True, value=int(dual))},
        counts=layout.COUNTS,
        sizes=np.concatenate([(n, m, bits, 0, 0), pattern]),
        settings=settings_of(request),
        seconds_each=tuning.lp_seconds(n, m, entries, dual),
        constants={"A": values_in_each_row(A)} if is_sparse and A.ndim == 2 else {},
        packed={"A": values_in_each_row},
        kept={"A": flags.SAME_MATRIX},
        reuses=bool(bits & flags.REUSE),
        grouped_axes=grouped_axes,
        shared_tables=(3,) if bits & flags.SAME_MATRIX else (),
    )


def matrix_shape(n: int, m: int, pattern: np.ndarray) -> tuple[int, int]:
    return (m, n | 1) if pattern[0] < 0 else (1, int(pattern[0]) + 1)


def settings_of(request: Request) -> tuple[float, ...]:
    """The values of `layout.SETTINGS`."""
    bits = bits_of(request.like)
    tolerances = tolerances_for(bits, bits, request.options["tol"], arithmetic_bits=64)
    sense = -1.0 if request.maximize else 1.0
    ratios = balanced_ratio(request.n, 0), balanced_ratio(request.n, 1)
    return (*tolerances, request.maxiter, sense, factor_limit(sys.float_info.max), RULES.patience, *ratios)


def flags_of(request: Request) -> int:
    return (
        flags.SCALE * bool(request.options["scale"])
        | flags.HAS_POINT * ("x0" in request.arrays)
        | flags.HAS_SIDES * ("row_duals0" in request.arrays)
        | flags.VERTEX * bool(request.options.get("vertex"))
    )


def sharing_of(request: Request, on_gpu: bool) -> tuple[int, tuple[int, ...]]:
    """The flags for what problems have in common with those before them, and a CPU's `grouped_axes`."""
    fields, axes = fields_of(request.arrays), tuple[int, ...]()
    if not fields["A"].is_shared:
        axes = fields["A"].shared_axes(request.batch_shape)
        group = math.prod(request.batch_shape[axis] for axis in axes)
        if (
            on_gpu
            or group <= tuning.FEW_PROBLEMS
            or group * request.m * request.n < tuning.LEAST_GROUP_ENTRIES
        ):
            return 0, ()
    bits = flags.SAME_MATRIX | flags.REUSE * (request.options["reuse"] is True)
    if bits & flags.REUSE and not on_gpu and _differ_little(fields, request.batch_shape):
        bits |= flags.ALWAYS_REUSE
    if "x0" in fields:
        return bits | flags.SAME_START * all(
            fields[name].is_shared for name in STARTS if name in fields
        ), axes
    same_bounds = all(fields[name].is_shared for name in BOUNDS if name in fields)
    return bits | flags.SAME_FACTOR | flags.SAME_BOUNDS * same_bounds, axes


def _differ_little(fields: dict[str, Field], shape: tuple[int, ...]) -> bool:
    """By the first two problems. A start from such a neighbour pays on average, though it often does not."""
    pairs = [chunk_of(field, shape, range(2)) for field in fields.values() if field.core_ndim == 1]
    return sum(int(np.count_nonzero(pair[0] != pair[-1])) for pair in pairs) <= tuning.FEW_CHANGES
