"""The vocabulary that kernels are written in.

A kernel reads as code for one problem. A `Real` is that problem's number and a `Mask` its truth value; on a
CPU each holds one value for every SIMD lane. So a kernel chooses with `where`, and branches only on
`any_lane` or on plain integers. Reals have arithmetic, `abs` and comparisons; masks have `&` and `|`.

The definitions here are those for one lane. `simd.py` replaces the `PRIMITIVES`, and CUDA compiles them as
they stand. Kernels use plain functions and tuples, allocate nothing, and turn each number into a `Real`
before they use it, since a bare literal would promote float32 to float64.
"""

import math
from typing import Any

from .values import INFINITY, NAN, ONE, ZERO, Index, Mask, Real, Wide

CONSTANTS = {"ZERO": ZERO, "ONE": ONE, "INFINITY": INFINITY, "NAN": NAN}


def real(number: float) -> Real:
    """The same number in every lane; or each lane's own `Index`."""
    return float(number)


def wide(number: Real) -> Wide:
    """The same as a float64, for a kernel whose reals are float32."""
    return float(number)


def narrow(number: Wide) -> Real:
    return float(number)


def index(value: Real) -> Index:
    """Kernels keep indices as reals; this makes one fit to subscript a table."""
    return int(value)


def looked_up(words: Any, first: int, place: Real) -> Real:
    """Each lane's own entry of a list of integers that starts at `words[first]`."""
    return real(words[first + int(place)])


def where(mask: Mask, chosen: Real, other: Real) -> Real:
    return chosen if mask else other


def no(mask: Mask) -> Mask:
    return not mask


def any_lane(mask: Mask) -> bool:
    return mask


def only(problems: Index, mask: Mask) -> Index:
    """`problems`, for stores that skip the lanes outside `mask`. At least one lane must be inside."""
    return problems


def sqrt(value: Real) -> Real:
    return math.sqrt(value)


def reciprocal_power_of_two(size: Real) -> Real:
    """The power of two that brings a positive `size` into [1, 2)."""
    return real(2.0 ** -math.floor(math.log2(size)))


def interrupted(flag: Any) -> bool:
    """Whether the host has asked the kernel to stop."""
    return flag[0] != 0


def larger(left: Real, right: Real) -> Real:
    return where(left > right, left, right)


def smaller(left: Real, right: Real) -> Real:
    return where(left < right, left, right)


PRIMITIVES = (
    real,
    wide,
    narrow,
    index,
    looked_up,
    where,
    no,
    any_lane,
    only,
    sqrt,
    reciprocal_power_of_two,
    interrupted,
    larger,
    smaller,
)


def one_if(mask: Mask) -> Real:
    return where(mask, ONE, ZERO)


def reciprocal_if(mask: Mask, value: Real) -> Real:
    return where(mask, ONE / value, ZERO)


def scale_factor(limit: Real, size: Real) -> Real:
    """`scaling.reciprocal_power_of_two`: within `limit` and its reciprocal, and 1 for a size of zero."""
    within = larger(smaller(size, limit), reciprocal_power_of_two(limit))
    return reciprocal_power_of_two(where(size > ZERO, within, ONE))
