"""The free MPS format."""

import decimal
import math
import re
from collections.abc import Iterator
from itertools import groupby

from ..._data.integrality import INTEGER, SEMI
from ..read.mps import KEYWORDS
from ..read.ranges import LONG_DIGITS, RANGE_COMMENT, extended
from .listing import Listing, number
from .names import Names

# Printable ASCII. A star or a dollar sign would start a comment.
_NAME = re.compile(r"(?![*$])[!-~]+")


def can_hold(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and name.strip("'\"").upper() not in KEYWORDS


def lines(model: Listing, rows: Names, columns: Names) -> Iterator[str]:
    objective = rows.new("obj")
    # A set's name is optional, so HiGHS takes one that is also a row's or a column's for that.
    rhs_set, range_set, bound_set = rows.new("RHS1"), rows.new("RNG1"), columns.new("BND1")
    yield "NAME          model"
    if model.maximize:
        yield from ("OBJSENSE", "    MAX")
    names, terms, sides = list(rows), list(model.rows), []
    seconds = []
    for index, (lower, upper) in enumerate(model.row_bounds):
        if lower > upper:
            # No range is empty, so bounds that cross take a row each.
            names.append(rows.new(f"{rows[index]}_upper"))
            terms.append(terms[index])
            seconds.append(_side(-math.inf, upper))
            yield f"* {RANGE_COMMENT} {rows[index]} {names[-1]}"
        sides.append(_side(lower, math.inf if lower > upper else upper))
    constraints = [(name, *side) for name, side in zip(names, sides + seconds, strict=True)]
    yield from ("ROWS", _line("N", objective))
    yield from (_line(kind, name) for name, kind, _, _ in constraints)
    yield "COLUMNS"
    entries = [[(objective, cost)] if cost else [] for cost in model.costs]
    for name, row in zip(names, terms, strict=True):
        for column, value in row:
            entries[column].append((name, value))
    # A bound SI declares a semi-integer column.
    for is_integer, group in groupby(range(len(columns)), lambda column: model.codes[column] == INTEGER):
        yield from [_line("", "MARKER", "'MARKER'", "'INTORG'".rjust(23))] * is_integer
        for column in group:
            for name, value in entries[column] or [(objective, 0.0)]:
                yield _line("", columns[column], name, number(value))
        yield from [_line("", "MARKER", "'MARKER'", "'INTEND'".rjust(23))] * is_integer
    yield "RHS"
    values = [(objective, -model.offset), *((name, rhs) for name, _, rhs, _ in constraints)]
    yield from (_line("", rhs_set, name, number(value)) for name, value in values if value)
    sections = {
        "RANGES": [_line("", range_set, name, width) for name, _, _, width in constraints if width],
        "BOUNDS": [
            _line(kind, bound_set, name, value)
            for name, bounds, code in zip(columns, model.bounds, model.codes, strict=True)
            for kind, value in _bounds(*bounds, code)
        ],
        "QUADOBJ": [_line("", columns[i], columns[j], number(value)) for i, j, value in model.hessian],
    }
    for header, body in sections.items():
        if body:
            yield from (header, *body)
    yield "ENDATA"


def _side(lower: float, upper: float) -> tuple[str, float, str]:
    """A row's type, right-hand side and range."""
    if lower == upper:
        return "E", lower, ""
    if lower == -math.inf:
        # Readers drop a free row of type N.
        return "L", min(upper, 1e30), ""
    if upper == math.inf:
        return "G", lower, ""
    # From the smaller bound, the range's rounding is at most a last bit or two of the other.
    kind, rhs, far = ("G", lower, upper) if abs(lower) <= abs(upper) else ("L", upper, lower)
    width = upper - lower
    for near in (width, math.nextafter(width, math.inf), math.nextafter(width, 0)):
        if rhs + (near if kind == "G" else -near) == far:
            return kind, rhs, number(near)
    # No float64 leads from one to the other, as from -0.7 to 0.9.
    exact = extended().subtract(decimal.Decimal.from_float(upper), decimal.Decimal.from_float(lower))
    return kind, rhs, f"{exact:.{LONG_DIGITS - 1}e}"


def _bounds(lower: float, upper: float, code: int) -> Iterator[tuple[str, str]]:
    if not code & SEMI and (lower == upper or (lower, upper) == (-math.inf, math.inf)):
        yield ("FX", number(lower)) if lower == upper else ("FR", "")
        return
    if lower == -math.inf:
        yield "MI", ""
    if code & SEMI:
        yield "SI" if code & INTEGER else "SC", number(min(upper, 1e30))
    elif upper < math.inf:
        yield "UP", number(upper)
    elif code:
        # An integer column with no bound would be binary.
        yield "PL", ""
    # At a negative upper bound some readers drop a lower bound of zero, so it is given after that.
    if lower > -math.inf and (lower or upper < 0):
        yield "LO", number(lower)


def _line(kind: str, first: str, second: str = "", value: str = "") -> str:
    """In the columns of the fixed format, where the names fit."""
    return f" {kind:2} {first:8}  {second:8}  {value}".rstrip()
