"""The names, shapes and dtypes of an answer, for Dask and tracing, which need them before any value."""

from collections.abc import Callable

from .._arrays.compressed import has_sparse, stored
from .._arrays.ops import full
from .._data.fields import AXES, Arrays
from .._data.integrality import Codes

# Different lengths, by which an output shows what its axis runs over.
_SMALL = {"variables": 2, "rows": 3, "terms": 4}


def sample_answer(solve: Callable[[Arrays, Codes], Arrays], zeros: Arrays, codes: Codes) -> Arrays:
    """By a `solve` of a kind's fields for one problem. A sparse one may not fit, so a small one stands in."""
    if not has_sparse(zeros):
        return solve(zeros, codes)
    small = {
        name: full(stored(one), (1, *map(_SMALL.__getitem__, AXES[name])), 0.0) for name, one in zeros.items()
    }
    lengths = dict(zip((_SMALL["rows"], _SMALL["variables"]), zeros["A"].shape[-2:], strict=True))
    answer = solve(small, codes and (max(codes),) * _SMALL["variables"])
    return {name: full(one, (1, *map(lengths.__getitem__, one.shape[1:])), 0) for name, one in answer.items()}
