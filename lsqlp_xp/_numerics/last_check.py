"""What the last check's definition, `_kinds/last_check.py`, and its kernel have in common."""

import functools
from collections.abc import Container

from .._data.fields import BOUNDS
from .._data.request import Request
from .._data.tolerances import bits_of, tolerances_for
from .convexity import convexity_limit, largest_shift
from .strict_check import Strictness, strictness_for

CONVEXIFIED = "counts.convexified"
# Whatever `tol` asks of the solve, the answer is rounded to the data's precision, and summed in a new order.
_LEAST_ROUNDINGS = 32


def allowed_ridge(request: Request) -> float:
    """The share of its diagonal that the solver may have added to a convexified P.

    The multipliers' equation may then be off by that times x, while `fun` is for the caller's P.
    """
    return largest_shift(convexity_limit(request.options.get("convexity"), bits_of(request.like)))


def strictness_of(request: Request, is_strict: bool) -> Strictness:
    bits, tol = bits_of(request.like), request.options["tol"]
    if is_strict:
        return strictness_for(bits, tol, request.arrays.keys().isdisjoint(("P", "E")), request.m)
    return _doubled(bits, tol)


@functools.lru_cache(maxsize=32)
def _doubled(bits: int, tol: float | None) -> Strictness:
    """The headroom of `verify`, so that no answer fails here for rounding."""
    own = tolerances_for(bits, bits, tol, arithmetic_bits=64)
    least = _LEAST_ROUNDINGS * own.rounding
    own = own._replace(
        **{name: max(2 * getattr(own, name), least) for name in ("exact", "loose", "absolute")},
        underflow=2 * own.underflow,
        margin=own.margin / 8,
        noise=own.noise / 2,
    )
    return Strictness(own, own.loose, gap=0.0, gradient_share=0.0, excused_share=0.0, residue=0.0, most=0.0)


def absent_fields(names: Container[str], n: int, m: int) -> dict[str, tuple[tuple[int, ...], float]]:
    """The shape and the value of each field of an LP, other than A, that a request with these lacks."""
    absent = {
        "c": ((n,), 0.0),
        "offset": ((), 0.0),
        **{name: ((m,), BOUNDS[name]) for name in ("row_lower", "row_upper")},
        # A box fit without bounds is `nnls`.
        "lower": ((n,), 0.0 if "b" in names else BOUNDS["lower"]),
        "upper": ((n,), BOUNDS["upper"]),
    }
    return {name: field for name, field in absent.items() if name not in names}
