"""Products with the scaled matrix, dense or sparse. A vector has the variables first, and then the rows.

A sparse matrix lies row by row in the table's first row. All lanes have the same pattern, so a product
needs no gathers. `pattern.py` makes the lists that describe it.
"""

from . import dense
from .lanes import any_lane, index, looked_up, one_if, real, where
from .values import INFINITY, ONE, ZERO, Mask, Real
from .workspace import PATTERN, Workspace


def entries_of(w: Workspace, row: int) -> tuple[int, int, int]:
    """The row of the table that holds this row of the matrix, and the range of its entries there."""
    return (0, w.words[PATTERN + row], w.words[PATTERN + row + 1]) if w.nonzeros >= 0 else (row, 0, w.n)


def column_of(w: Workspace, entry: int) -> int:
    return w.words[PATTERN + w.m + 1 + entry] if w.nonzeros >= 0 else entry


def multiply(w: Workspace, vector: int, first: int, last: int) -> None:
    """The rows of `vector` from `first` to before `last` get their values at its variables."""
    if w.nonzeros < 0:
        dense.multiply(w.matrix, first, last, w.n, w.vectors, vector, vector, w.n)
        return
    for i in range(first, last):
        total = ZERO
        for entry in range(w.words[PATTERN + i], w.words[PATTERN + i + 1]):
            total += w.matrix[0, entry] * w.vectors[vector, column_of(w, entry)]
        w.vectors[vector, w.n + i] = total


def multiply_magnitudes(w: Workspace, source: int, target: int) -> None:
    """The rows of `target` get the sums of their terms' magnitudes at the variables of `source`."""
    if w.nonzeros < 0:
        dense.multiply_magnitudes(w.matrix, 0, w.m, w.n, w.vectors, source, target, w.n)
        return
    for i in range(w.m):
        total = ZERO
        for entry in range(w.words[PATTERN + i], w.words[PATTERN + i + 1]):
            total += abs(w.matrix[0, entry] * w.vectors[source, column_of(w, entry)])
        w.vectors[target, w.n + i] = total


def accumulate(w: Workspace, weights: int, target: int) -> None:
    """The variables of `target` gain the rows' normals times the rows of `weights`."""
    if w.nonzeros < 0:
        dense.accumulate(w.matrix, 0, w.m, w.n, w.vectors, weights, w.n, target)
        return
    for i in range(w.m):
        weight = w.vectors[weights, w.n + i]
        if any_lane(weight != ZERO):
            for entry in range(w.words[PATTERN + i], w.words[PATTERN + i + 1]):
                w.vectors[target, column_of(w, entry)] += weight * w.matrix[0, entry]


def accumulate_magnitudes(w: Workspace, weights: int, target: int) -> None:
    if w.nonzeros < 0:
        dense.accumulate_magnitudes(w.matrix, 0, w.m, w.n, w.vectors, weights, w.n, target)
        return
    for i in range(w.m):
        weight = abs(w.vectors[weights, w.n + i])
        if any_lane(weight != ZERO):
            for entry in range(w.words[PATTERN + i], w.words[PATTERN + i + 1]):
                w.vectors[target, column_of(w, entry)] += weight * abs(w.matrix[0, entry])


def load_row(w: Workspace, row: int, target: int) -> None:
    place, first, last = entries_of(w, row)
    dense.fill(w.vectors, target, 0, w.n, ZERO)
    for entry in range(first, last):
        w.vectors[target, column_of(w, entry)] = w.matrix[place, entry]


def load_normal(w: Workspace, constraint: Real, wanted: Mask, target: int) -> None:
    """Each lane's own constraint's normal. Lanes outside `wanted` get some finite vector."""
    n, v = w.n, w.vectors
    is_row = wanted & (constraint >= real(n))
    row, gathering, position = where(is_row, constraint - real(n), ZERO), any_lane(is_row), ZERO
    for j in range(n):
        entry = one_if(position == constraint)
        v[target, j] = (
            where(is_row, w.matrix[index(row), j], entry) if gathering and w.nonzeros < 0 else entry
        )
        position += ONE
    if gathering and w.nonzeros >= 0:
        entry, last = looked_up(w.words, PATTERN, row), looked_up(w.words, PATTERN + 1, row)
        while any_lane(is_row & (entry < last)):
            within = is_row & (entry < last)
            place = where(within, entry, ZERO)
            column = where(within, looked_up(w.words, PATTERN + w.m + 1, place), real(n + w.m))
            v[target, index(column)] = w.matrix[0, index(place)]
            entry += ONE


def load_column(w: Workspace, constraint: Real, wanted: Mask, target: int) -> None:
    """The first m entries of `target` get each lane's column of [A, -I], or zeros outside `wanted`."""
    n, m, v = w.n, w.m, w.vectors
    is_variable = wanted & (constraint < real(n))
    column, row = where(is_variable, constraint, ZERO), where(wanted, constraint - real(n), -ONE)
    for i in range(m):
        entry = -one_if(row == real(i))
        v[target, i] = where(is_variable, w.matrix[i, index(column)], entry) if w.nonzeros < 0 else entry
    if w.nonzeros >= 0:
        starts = PATTERN + m + 1 + w.nonzeros
        entry, last = looked_up(w.words, starts, column), looked_up(w.words, starts + 1, column)
        while any_lane(is_variable & (entry < last)):
            within = is_variable & (entry < last)
            place = where(within, entry, ZERO)
            row = where(within, looked_up(w.words, starts + n + 1, place), real(n + m))
            v[target, index(row)] = w.matrix[0, index(looked_up(w.words, starts + n + 1 + w.nonzeros, place))]
            entry += ONE


def accurate_residual(w: Workspace, row: int, vector: int, target: Real) -> Real:
    """`target` minus the row's value at the start of `vector`, in about one and a half times the precision.

    See `_numerics/accurate.py`. Every product here that must not be rounded is exact, so a compiler may fuse
    it with an addition or not.
    """
    v, (place, first, last) = w.vectors, entries_of(w, row)
    plain, terms = target, abs(target)
    for entry in range(first, last):
        term = w.matrix[place, entry] * v[vector, column_of(w, entry)]
        plain, terms = plain - term, terms + abs(term)
    # Rounded to the spacing of floats at `ceiling`, the terms add up exactly.
    ceiling = real(4.0) * terms
    coarse, fine = ZERO, ZERO
    for entry in range(first, last):
        a, x = w.matrix[place, entry], v[vector, column_of(w, entry)]
        a_high, x_high = _rounded(a, real(2.0**27) * a), _rounded(x, real(2.0**27) * x)
        leading = _rounded(a_high * x_high, ceiling)
        coarse += leading
        fine += (a_high * x_high - leading) + (a_high * (x - x_high) + (a - a_high) * x)
    leading = _rounded(target, ceiling)
    found = (leading - coarse) + ((target - leading) - fine)
    return where(abs(found) < INFINITY, found, plain)


def _rounded(value: Real, ceiling: Real) -> Real:
    return (value + ceiling) - ceiling
