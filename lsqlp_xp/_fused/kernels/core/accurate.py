"""A row's residual in about one and a half times the working precision; see `_numerics/accurate.py`.

Every product here that must not be rounded is exact, so a compiler may fuse it with an addition or not.
"""

from . import matrix
from .lanes import INFINITY, ZERO, Real, real, where
from .workspace import Workspace


def residual(w: Workspace, row: int, vector: int, target: Real) -> Real:
    """`target` minus the row's value at the start of `vector`."""
    v, (place, first, last) = w.vectors, matrix.entries_of(w, row)
    plain, terms = target, abs(target)
    for entry in range(first, last):
        term = w.matrix[place, entry] * v[vector, matrix.column_of(w, entry)]
        plain, terms = plain - term, terms + abs(term)
    # Rounded to the spacing of floats at `ceiling`, the terms add up exactly.
    ceiling = real(4.0) * terms
    coarse, fine = ZERO, ZERO
    for entry in range(first, last):
        a, x = w.matrix[place, entry], v[vector, matrix.column_of(w, entry)]
        a_high, x_high = _rounded(a, real(2.0**27) * a), _rounded(x, real(2.0**27) * x)
        leading = _rounded(a_high * x_high, ceiling)
        coarse += leading
        fine += (a_high * x_high - leading) + (a_high * (x - x_high) + (a - a_high) * x)
    leading = _rounded(target, ceiling)
    found = (leading - coarse) + ((target - leading) - fine)
    return where(abs(found) < INFINITY, found, plain)


def _rounded(value: Real, ceiling: Real) -> Real:
    return (value + ceiling) - ceiling
