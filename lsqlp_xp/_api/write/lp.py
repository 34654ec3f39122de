"""CPLEX's LP format, as far as HiGHS reads it too."""

import math
import re
from collections.abc import Iterable, Iterator

from ..._data.integrality import INTEGER, SEMI
from ..read.lp_sections import is_keyword
from ..read.ranges import RANGE_COMMENT
from .listing import Listing, number
from .names import Names

# CPLEX's characters, less those that `read` could take for algebra. And e1 could pass for an exponent.
_NAME = re.compile(r"""(?![\d.,(){}]|[eE]\d)[\w!"#$%&(),.?@'`{}|~]+(?<!,)""", re.ASCII)
# HiGHS joins the first two with the next name of a list, as in "subject to".
_RESERVED = {"subject", "such", "free", "inf", "infinity", "nan"}
# Readers limit a line to about 510 characters, and a term may be half of that.
_WIDTH = 100


def can_hold(name: str) -> bool:
    is_balanced = name.count("(") + name.count("{") == name.count(")") + name.count("}")
    return bool(_NAME.fullmatch(name)) and is_balanced and not (name.lower() in _RESERVED or is_keyword(name))


def lines(model: Listing, rows: Names, columns: Names) -> Iterator[str]:
    yield "Maximize" if model.maximize else "Minimize"
    yield from _wrapped(rows.new("obj"), _objective(model, columns))
    yield "Subject To"
    yield from _constraints(model, rows, columns)
    pairs = zip(columns, model.bounds, strict=True)
    sections = {"Bounds": [_bound(name, *bounds) for name, bounds in pairs if bounds != (0, math.inf)]}
    for header, bit in (("General", INTEGER), ("Semi-continuous", SEMI)):
        sections[header] = [f" {name}" for name, code in zip(columns, model.codes, strict=True) if code & bit]
    for header, body in sections.items():
        if body:
            yield from (header, *body)
    yield "End"


def _objective(model: Listing, columns: Names) -> Iterator[str]:
    # Zero costs too, since the columns are numbered as they first appear.
    yield from map(_term, model.costs, columns)
    if model.hessian:
        yield "+ ["
        for i, j, value in model.hessian:
            if i == j:
                yield _term(value, f"{columns[i]} ^ 2")
            elif math.isfinite(2 * value):
                yield from (_term(2 * value, columns[i]), f"* {columns[j]}")
            else:
                yield from (_term(value, columns[i]), f"* {columns[j]}")
                yield from (_term(value, columns[j]), f"* {columns[i]}")
        yield "] / 2"
    if model.offset:
        yield _term(model.offset, "").rstrip()


def _constraints(model: Listing, rows: Names, columns: Names) -> Iterator[str]:
    def row(name: str, index: int, side: str) -> Iterator[str]:
        terms = [_term(value, columns[column]) for column, value in model.rows[index] or [(0, 0.0)]]
        return _wrapped(name, [*terms, side])

    ranges = []
    for index, (lower, upper) in enumerate(model.row_bounds):
        if lower == upper:
            side = f"= {number(lower)}"
        elif lower == -math.inf:
            side = f"<= {number(min(upper, 1e30))}"
        else:
            side = f">= {number(lower)}"
            ranges += [(index, upper)] * (upper < math.inf)
        yield from row(rows[index], index, side)
    # HiGHS reads no row with two bounds. The second halves come last, so that the rows keep their numbers.
    for index, upper in ranges:
        name = rows.new(f"{rows[index]}_upper")
        yield f"\\ {RANGE_COMMENT} {rows[index]} {name}"
        yield from row(name, index, f"<= {number(upper)}")


def _bound(name: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f" {name} = {number(lower)}"
    if upper == math.inf:
        return f" {name} free" if lower == -math.inf else f" {name} >= {number(lower)}"
    return f" {number(lower)} <= {name} <= {number(upper)}"


def _term(value: float, name: str) -> str:
    return f"{'-' if value < 0 else '+'} {number(abs(value))} {name}"


def _wrapped(label: str, pieces: Iterable[str]) -> Iterator[str]:
    line = f" {label}:"
    for piece in pieces:
        if len(line) + len(piece) >= _WIDTH:
            yield line
            line = "  "
        line += f" {piece}"
    yield line
