"""Rows with two bounds, where a format cannot give both exactly in its plain way."""

import decimal
import math
import re

from .draft import Draft, number
from .text import Lines

# A comment with these words and two names says that those rows are the halves of one.
RANGE_COMMENT = "One range:"
_COMMENT = re.compile(rf"[*\\] {RANGE_COMMENT} (\S+) (\S+)\s*")
# A float64 takes at most 17 digits, so a range with this many says more than one can hold.
LONG_DIGITS = 21


def extended() -> decimal.Context:
    """Arithmetic with twice those digits, whatever the caller has set."""
    return decimal.Context(2 * LONG_DIGITS, decimal.ROUND_HALF_EVEN, -999, 999, traps=[])


def far_bound(rhs: float, sign: int, text: str) -> float:
    """`rhs` plus or minus an MPS range. A long one is added before it is rounded."""
    width = abs(number(text))
    if math.isinf(width):
        return sign * width
    if width and len(text) >= LONG_DIGITS:
        context = extended()
        exact = context.create_decimal(text.lower().replace("d", "e")).copy_abs()
        if len(exact.as_tuple().digits) >= LONG_DIGITS:
            return float(context.fma(sign, exact, decimal.Decimal.from_float(rhs)))
    return rhs + sign * width


def join_halves(draft: Draft, lines: Lines) -> None:
    """Only rows with equal coefficients are joined, so no comment can change what the model means."""
    pairs = [match.groups() for _, line in lines if (match := _COMMENT.fullmatch(line))]
    if not pairs:
        return
    places = {name: row for row, name in enumerate(draft.row_names)}
    terms: dict[int, dict[int, float]] = {row: {} for row in range(len(draft.row_names))}
    for (row, column), value in draft.entries.items():
        terms[row][column] = value
    bounds = draft.row_bounds
    for names in pairs:
        first, second = (places.pop(name, -1) for name in names)
        if min(first, second) >= 0 and terms[first] == terms[second]:
            bounds[first] = max(bounds[first][0], bounds[second][0]), min(bounds[first][1], bounds[second][1])
            del terms[second]
    draft.row_names, draft.row_bounds = (
        [draft.row_names[row] for row in terms],
        [bounds[row] for row in terms],
    )
    draft.entries = {
        (row, column): value for row, kept in enumerate(terms.values()) for column, value in kept.items()
    }
