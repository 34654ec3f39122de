"""Rows such as 2 x + 4 y = 1, which no whole numbers meet. With free integers, no search could show that."""

import math

from ..._arrays.ops import Array, largest, namespace
from ..._data.tolerances import bits_of, tolerances_for
from ..._kinds.chunk import widened


def has_no_multiple(A: Array, lower: Array, upper: Array, is_whole: Array, tol: float | None) -> Array:
    """Which rows hold only integers, and have no multiple of their common divisor within their bounds."""
    xp, entries, bits = namespace(A), abs(widened(A)), bits_of(A)
    entries = xp.where(xp.all((entries == 0) | is_whole, axis=2, keepdims=True), entries, 0.0)
    share, divisor = tolerances_for(bits, bits, tol).loose, largest(entries)
    least = share * divisor
    # Euclid's algorithm. Remainders of floats are exact, and a divisor within the tolerance is of no use.
    while True:
        remainders = entries % xp.where(divisor > least, divisor, math.inf)[..., None]
        smallest = xp.min(xp.where(remainders > 0, remainders, math.inf), axis=2)
        is_smaller = (divisor > least) & (smallest < divisor)
        if not bool(xp.any(is_smaller)):
            break
        divisor = xp.where(is_smaller, smallest, divisor)
    low, high = widened(lower), widened(upper)
    low, high = low - share * abs(low) - least, high + share * abs(high) + least
    return (divisor > least) & (xp.ceil(low / divisor) > xp.floor(high / divisor))
