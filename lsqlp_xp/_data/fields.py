"""The array arguments of every call, by name: their axes, and the values that they may hold."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from .._arrays import inputs
from .._arrays.chunks import Field
from .._arrays.compressed import Compressed, holding, stored
from .._arrays.devices import device_context, on_gpu, without_repeats
from .._arrays.ops import Array, namespace
from .._arrays.screen import passes_on_gpu
from .._arrays.tracing import is_traced

Arrays: TypeAlias = dict[str, Array]

# What the trailing axes of an argument run over. The axes before them are batch axes.
AXES = {
    **dict.fromkeys(("c", "q", "lower", "upper", "lb", "ub", "x0", "bound_duals0"), ("variables",)),
    **dict.fromkeys(("b", "row_lower", "row_upper", "row_duals0"), ("rows",)),
    **dict.fromkeys(("b_ub", "h"), ("inequalities",)),
    **dict.fromkeys(("A_ub", "G"), ("inequalities", "variables")),
    **dict.fromkeys(("offset", "status", "fun", "nit", "convexified"), ()),
    "A": ("rows", "variables"),
    "A_eq": ("equalities", "variables"),
    "b_eq": ("equalities",),
    "E": ("terms", "variables"),
    "f": ("terms",),
    "P": ("variables", "variables"),
    "bounds": ("variables", "sides"),
}
_CORE_NDIM = {name: len(axes) for name, axes in AXES.items()}
# The value that means "no bound". Either infinity may stand in a bound.
BOUNDS = {
    **dict.fromkeys(("row_lower", "lower", "lb"), -math.inf),
    **dict.fromkeys(("row_upper", "upper", "ub"), math.inf),
}
# Each is a field of an earlier result. A start holds NaN where it has nothing to offer.
STARTS = {"x0": "x", "bound_duals0": "bound_duals", "row_duals0": "row_duals"}
# In a reduced problem, what a row pays for each unit by which it misses a bound. They cap its multiplier.
PENALTIES = ("lower_penalty", "upper_penalty")
# In these +inf switches a row, or a penalty, off.
_PADDED = ("b_ub", "h", *PENALTIES)


def core_ndim(name: str) -> int:
    """How many trailing axes belong to one problem. What is not listed is a vector."""
    return _CORE_NDIM.get(name, 1)


def fields_of(arrays: Mapping[str, Array]) -> dict[str, Field]:
    return {name: Field(array, core_ndim(name)) for name, array in arrays.items()}


def dense_fields(arrays: Mapping[str, Array]) -> dict[str, Field]:
    """Without the sparse matrices that have no batch axes, which every chunk can have as they are."""
    return fields_of(
        {name: one for name, one in arrays.items() if type(one) is not Compressed or one.ndim > 2}
    )


def batch_shape_of(arrays: Mapping[str, Array]) -> tuple[int, ...]:
    shapes = {}
    for name, array in arrays.items():
        if (axes := array.ndim - core_ndim(name)) > 0:
            shapes[name] = array.shape[:axes]
    return inputs.batch_shape_of(shapes)


def require_values(arrays: Mapping[str, Array]) -> None:
    """Refuse NaN, and infinity where it has no meaning. Dask's chunks are checked when they are solved."""
    if all(map(_can_be_read_on_gpu, arrays.values())) and passes_on_gpu(
        [(array, *_infinities(name)) for name, array in arrays.items() if name not in STARTS]
    ):
        return
    for name, array in arrays.items():
        if name not in STARTS:
            inputs.require_numbers(name, array, core_ndim(name), *_infinities(name))


def bad_entries(name: str, array: Array) -> Array:
    """Where `require_values` would object."""
    return inputs.bad_numbers(array, *_infinities(name))


def require_start(x0: Array) -> None:
    """A start is finite, except that an unsolved problem leaves a whole row of NaN."""
    try:
        inputs.require_numbers("x0", x0, 1)
    except ValueError:
        xp, x0 = namespace(x0), without_repeats(x0, x0.ndim - 1)
        with device_context(x0):
            cleared = xp.where(xp.all(xp.isnan(x0), axis=-1, keepdims=True), 0.0, x0)
    else:
        return
    inputs.require_numbers("x0", cleared, 1)


def _can_be_read_on_gpu(array: Array) -> bool:
    return type(array) is not Compressed and not is_traced(array) and on_gpu(array)


def _infinities(name: str) -> tuple[bool, bool]:
    return name in BOUNDS, name in BOUNDS or name in _PADDED


def screened(chunk: Arrays) -> tuple[Arrays, Array]:
    """The chunk with zeros for its bad values, and which problems had one."""
    xp, cleared, bad = namespace(stored(next(iter(chunk.values())))), {}, False
    for name in chunk.keys() - {*STARTS}:
        entries = bad_entries(name, values := stored(chunk[name]))
        cleared[name] = holding(chunk[name], xp.where(entries, 0.0, values))
        bad = xp.any(entries, axis=tuple(range(1, entries.ndim))) | bad
    return chunk | cleared, bad
