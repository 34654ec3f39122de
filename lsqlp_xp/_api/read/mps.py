"""The MPS format, free and fixed."""

import math
import re
from collections.abc import Callable

from ..._data.integrality import INTEGER, SEMI
from .draft import NUMBER, Draft, coefficient, number
from .errors import FormatError, quoted, unsupported
from .mps_quadratic import QUADRATIC_SECTIONS, QuadraticSection
from .ranges import far_bound
from .text import NO_BREAK, Lines, with_plain_spaces

_SECTIONS = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
# These may have their value on the same line.
_PREAMBLE = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME"}
_UNSUPPORTED_SECTIONS = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise-linear objective",
    **dict.fromkeys(("LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS"), "lazy constraints or cuts"),
}
KEYWORDS = {*_SECTIONS, *_PREAMBLE, *_UNSUPPORTED_SECTIONS, *QUADRATIC_SECTIONS, "MARKER"}
_BOUND_CODES = {"BV": INTEGER, "LI": INTEGER, "UI": INTEGER, "SC": SEMI, "SI": SEMI | INTEGER}
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E|IMUM)?", re.IGNORECASE)
# The six fields of a fixed-format line; the columns between them must be blank.
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_FIXED_WIDTH, _CARD_WIDTH = 61, 72
_NAME_END = 12  # of the second field, which names a column or a set
_COMMENT_STARTS = (14, 39)  # a dollar sign that starts the third or the fifth field
_WORD_WITH_SPACES = re.compile(rf"\S++(?:[{NO_BREAK}]\S++)*+")
_GLPK_HEADING = re.compile(r"\*\s*(Format:\s*(Free|Fixed)\s+MPS|Class:\s*(LP|MIP))", re.IGNORECASE)


def is_start(line: str) -> bool:
    return line.split()[0].upper() in _PREAMBLE | {"ROWS"}


def parse(lines: Lines) -> Draft:
    """Free format reads every file but one with spaces in its names, which is never valid in it."""
    if not any(line.upper().split()[:1] == ["ENDATA"] for _, line in reversed(lines)):
        raise FormatError("the file is truncated, or no MPS model: it has no ENDATA line")
    errors = []
    for split in (str.split, _fixed_fields, _WORD_WITH_SPACES.findall):
        try:
            return _Parser(split).parse(lines)
        except FormatError as error:
            errors.append(error.with_traceback(None))  # which would keep the parser's model alive
    raise max(errors, key=lambda error: error.line)


def _fixed_match(line: str) -> re.Match[str] | None:
    card = with_plain_spaces(line[:_CARD_WIDTH])
    if match := _FIXED_LINE.fullmatch(card.ljust(_FIXED_WIDTH)):
        return match
    # A name may start with a dollar sign too, so this is a comment only if it overruns the fields.
    end = next((start for start in _COMMENT_STARTS if line[start : start + 1] == "$"), _CARD_WIDTH)
    return _FIXED_LINE.fullmatch(card[:end].ljust(_FIXED_WIDTH))


def _fixed_fields(line: str) -> list[str]:
    match = _fixed_match(line)
    if not match:
        raise FormatError("names have spaces, which needs fixed format, but this line is not in its columns")
    return [text for text in map(str.strip, match.groups()) if text]


class _Parser:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split, self.draft, self.section = split, Draft(), ""
        self.objective: str | None = None
        self.kinds: dict[str, str] = {}  # of all rows, free ones too
        self.rows: dict[str, int] = {}
        self.values: dict[str, dict[str, str]] = {"RHS": {}, "RANGES": {}}
        self.first_sets: dict[str, str] = {}
        self.line, self.line_number = "", 0
        self.undeclared: dict[str, tuple[str, int]] = {}  # what COLUMNS lacks, by its first section and line
        self.name_above: str | None = None  # the last column or set that this section named
        self.quadratic: QuadraticSection | None = None
        self.quadratic_row: str | None = None
        self.ended = self.is_from_glpk = False
        self.marker = "INTEND"  # the last one
        self.marked: set[int] = set()  # the columns between markers that have no bound so far

    def parse(self, lines: Lines) -> Draft:
        for line_number, line in lines:
            self.line, self.line_number = line, line_number
            try:
                self.take(line)
            except FormatError as error:
                raise FormatError(str(error), line_number) from None
        last = lines[-1][0]
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            raise FormatError(f"OBJNAME gives {quoted(self.objective)}, which is not a row of type N", last)
        if self.quadratic:
            if self.section in QUADRATIC_SECTIONS:
                raise FormatError(f"the file is truncated: no ENDATA line follows {self.section}", last)
            self.quadratic.add_to(self.draft)
        self.judge_undeclared()
        self.draft.binaries |= self.marked
        self.draft.row_names = list(self.rows)
        self.draft.row_bounds = [self.row_bounds(name) for name in self.rows]
        self.draft.offset = 0.0 - number(self.values["RHS"].get(self.objective or "", "0"))
        if self.draft.offset and self.is_from_glpk:
            self.draft.notes["constant"] = (
                f"the objective's constant is read as {self.draft.offset:.12g}, minus its right-hand side, "
                f"as most solvers do. But GLPK seems to have written this file, and means "
                f"{-self.draft.offset:.12g}"
            )
        return self.draft

    def take(self, line: str) -> None:
        words = line.split()
        if line.startswith("*") or not words[0].strip("*"):
            # PuLP records the sense only in this comment.
            if not self.section and line.strip().upper() == "*SENSE:MAXIMIZE":
                self.draft.maximize = True
            self.is_from_glpk |= not self.section and bool(_GLPK_HEADING.match(line.strip()))
        elif self.is_header(line, words):
            self.start_section(words)
        elif self.section in _UNSUPPORTED_SECTIONS:
            raise unsupported(f"{_UNSUPPORTED_SECTIONS[self.section]} (section {self.section})")
        elif self.section in ("OBJSENSE", "OBJSENS", "OBJNAME"):
            self.take_setting(line.strip())
        elif self.section == "ENDATA":
            return
        elif len(words) == 1 and not line[0].isspace():
            raise FormatError(f"{quoted(words[0])} is not a known section")
        elif self.section in QUADRATIC_SECTIONS:
            self.take_quadratic(self.without_comment(self.split(line)))
        elif self.section in _SECTIONS:
            readers = {"ROWS": self.take_row, "COLUMNS": self.take_column, "BOUNDS": self.take_bound}
            readers.get(self.section, self.take_row_values)(self.without_comment(self.split(line)))
        else:
            raise FormatError(f"expected a section such as ROWS, not {quoted(line.strip())}")

    def is_header(self, line: str, words: list[str]) -> bool:
        # Free format may indent a header or not indent data, and a set is often named RHS.
        keyword = words[0].upper()
        is_name = words[0] in (self.draft.columns if self.section in QUADRATIC_SECTIONS else self.kinds)
        if is_name and len(words) == 2 and NUMBER.fullmatch(words[1]):
            return False
        if keyword in _PREAMBLE:
            has_data = self.section in _SECTIONS or self.section in QUADRATIC_SECTIONS
            return not has_data or (len(words) <= 2 and not line[0].isspace())
        if keyword in _UNSUPPORTED_SECTIONS or keyword in QUADRATIC_SECTIONS:
            if len(words) == 2:
                return not line[0].isspace() or words[1] in self.kinds
            return len(words) == 1 or (not line[0].isspace() and keyword == "CSECTION")
        return keyword in _SECTIONS and (len(words) == 1 or (len(words) == 2 and words[1] not in self.kinds))

    def start_section(self, words: list[str]) -> None:
        keyword = words[0].upper()
        self.ended |= self.section == "ENDATA"
        if self.ended and keyword in _SECTIONS - {"ENDATA"}:
            raise FormatError(f"section {keyword} comes after ENDATA; a file must hold one model")
        # Some files put a quadratic section after ENDATA, under a second NAME.
        if keyword != "NAME" or not self.section:
            self.section, self.name_above = keyword, None
        if keyword in QUADRATIC_SECTIONS:
            self.quadratic_row = words[1] if keyword == "QSECTION" and len(words) > 1 else self.objective
        if keyword in _PREAMBLE - {"NAME"} and len(words) > 1:
            self.take_setting(" ".join(words[1:]))

    def take_setting(self, value: str) -> None:
        if self.ended:
            raise FormatError(f"section {self.section} comes after ENDATA; a file must hold one model")
        if self.section == "OBJNAME":
            if self.draft.columns:
                raise FormatError("OBJNAME must come before COLUMNS")
            self.objective = value
        elif _SENSE.fullmatch(value):
            self.draft.maximize = value.upper().startswith("MAX")
        else:
            raise FormatError(f"OBJSENSE must be MIN or MAX, not {quoted(value)}")

    def without_comment(self, fields: list[str]) -> list[str]:
        for index, text in enumerate(fields[2:], 2):
            if text[0] == "$" and text not in self.kinds and text not in self.draft.columns:
                return fields[:index]
        return fields

    def take_row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise FormatError(f"a row needs a type (N, L, G or E) and a name, not {quoted(' '.join(fields))}")
        kind, name = fields[0].upper(), fields[1]
        if name in self.kinds:
            raise FormatError(f"row {quoted(name)} is declared twice")
        self.kinds[name] = kind
        if kind != "N":
            self.rows[name] = len(self.rows)
        elif self.objective is None:
            self.objective = name

    def take_column(self, fields: list[str]) -> None:
        if len(fields) >= 2 and fields[-2].strip("'\"").upper() == "MARKER" and fields[-2] not in self.kinds:
            self.marker = fields[-1].strip("'\"").upper()
            return
        fields = self.with_column_name(fields)
        column = self.draft.column(fields[0])
        if self.marker == "INTORG":
            self.draft.declare(column, INTEGER)
            self.marked.add(column)
        elif self.marker != "INTEND":
            raise unsupported(f"a {quoted(self.marker)} marker before {quoted(fields[0])}")
        for row, text in self.pairs(fields[1:]):
            value = coefficient(text)
            if row == self.objective:
                repeated, self.draft.costs[column] = column in self.draft.costs, value
            elif row in self.rows:
                place = self.rows[row], column
                repeated, self.draft.entries[place] = place in self.draft.entries, value
            else:
                continue
            if repeated:
                raise FormatError(f"column {quoted(fields[0])} has two entries in row {quoted(row)}")

    def with_column_name(self, fields: list[str]) -> list[str]:
        """In fixed format, a blank name is the one above."""
        if len(fields) % 2 == 0 and self.line[:_NAME_END].expandtabs()[:_NAME_END].isspace():
            if self.name_above is None:
                raise FormatError("the column's name is blank, and no line above gives one")
            fields = [self.name_above, *fields]
        self.name_above = fields[0]
        return fields

    def take_quadratic(self, fields: list[str]) -> None:
        row = self.quadratic_row
        if row in self.rows:
            raise unsupported(f"quadratic constraints, such as {quoted(row)}")
        if row is not None and row not in self.kinds:
            raise FormatError(f"{quoted(row)} is not a row of the ROWS section")
        fields = self.with_column_name(fields)
        if len(fields) not in (3, 5):
            raise FormatError(
                f"a quadratic entry needs two columns and a number, not {quoted(' '.join(fields))}"
            )
        if row != self.objective:
            return
        self.quadratic = self.quadratic or QuadraticSection(self.section)
        if self.quadratic.keyword != self.section:
            raise FormatError(f"both {self.quadratic.keyword} and {self.section} give quadratic terms")
        for name, text in zip(fields[1::2], fields[2::2], strict=True):
            self.quadratic.take(self.column(fields[0]), self.column(name), coefficient(text))

    def column(self, name: str) -> int:
        if name not in self.draft.columns:
            self.undeclared[name] = self.section, self.line_number
        return self.draft.column(name)

    def judge_undeclared(self) -> None:
        """HiGHS leaves out of COLUMNS what is only in quadratic terms, and OR-Tools what only has bounds."""
        unused = []
        for name, (section, line_number) in self.undeclared.items():
            column = self.draft.columns[name]
            if (column, column) in self.draft.hessian:
                continue
            if section != "BOUNDS":
                raise FormatError(f"{quoted(name)} is not a column of the COLUMNS section", line_number)
            unused.append(f"{quoted(name)} (line {line_number})")
        if unused:
            more = f" and {len(unused) - 1:,} more" if unused[1:] else ""
            self.draft.notes["unused"] = (
                f"BOUNDS names {unused[0]}{more}, which COLUMNS does not. Such a name is read as a variable "
                "with no cost and in no row. If it is misspelt, the variable that was meant lacks this bound"
            )

    def take_row_values(self, fields: list[str]) -> None:
        # The set's name is optional.
        named = len(fields) % 2
        pairs, values = self.pairs(fields[named:]), self.values[self.section]
        if not self.is_first_set(fields[0] if named else None):
            return
        for row, text in pairs:
            if number(text) != number(values.setdefault(row, text)):
                raise FormatError(f"row {quoted(row)} has two different values in {self.section}")

    def pairs(self, fields: list[str]) -> list[tuple[str, str]]:
        if not fields or len(fields) % 2:
            raise FormatError(f"expected pairs of a row and a number, not {quoted(' '.join(fields))}")
        for row in fields[::2]:
            if row not in self.kinds:
                raise FormatError(f"{quoted(row)} is not a row of the ROWS section")
        return list(zip(fields[::2], fields[1::2], strict=True))

    def take_bound(self, fields: list[str]) -> None:
        kind, rest, columns = fields[0].upper(), fields[1:], self.draft.columns
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL", *_BOUND_CODES):
            raise FormatError(f"{quoted(fields[0])} is not a bound type")
        valued = kind not in ("FR", "MI", "PL", "BV")
        is_whole = 1 + valued <= len(rest) <= 3
        # The set's name is optional, and so is a number that the type has no use for.
        named = len(rest) == 3 or (
            len(rest) == 2 and not valued and (rest[1] in columns or rest[0] not in columns)
        )
        if not is_whole or (rest[named] not in columns and self.is_garbled(rest[named:])):
            raise FormatError(
                f"a bound needs a type, a set, a column and a number, not {quoted(' '.join(fields))}"
            )
        if not self.is_first_set(rest[0] if named else None):
            return
        column = self.column(rest[named])
        self.marked.discard(column)
        if kind == "FR":
            self.draft.set_free(rest[named])
        if kind in ("LO", "FX", "MI", "LI"):
            self.draft.lower[column] = number(rest[-1]) if valued else -math.inf
        if kind in ("UP", "FX", "PL", "UI", "SC", "SI"):
            self.draft.upper[column] = number(rest[-1]) if valued else math.inf
        if kind == "SC":
            self.note_semi(rest[named], column)
        if kind in _BOUND_CODES:
            self.draft.declare(column, _BOUND_CODES[kind], is_binary=kind == "BV")

    def note_semi(self, name: str, column: int) -> None:
        if self.draft.codes.get(column) == INTEGER:
            self.draft.notes.setdefault(
                "semi-integer",
                f"the integer column {quoted(name)} has a bound SC, and is read as semi-integer. HiGHS "
                "drops its integrality; the bound SI means the same to both",
            )
        if self.draft.upper[column] == 0 <= self.draft.lower.get(column, 0):
            self.draft.notes.setdefault(
                "semi-continuous",
                f"column {quoted(name)} has a bound SC of 0, so it can only be 0. For no limit, give 1e30",
            )

    def is_garbled(self, fields: list[str]) -> bool:
        """Whether a bound's new column is rather its set, or a piece of a name that has spaces."""
        name, *rest = fields
        is_set = name == self.first_sets.get("BOUNDS")
        return is_set or any(not NUMBER.fullmatch(text) for text in rest)

    def is_first_set(self, name: str | None) -> bool:
        """A line without a name is in the set above. With none above, fixed format has a nameless set."""
        if name is None:
            if self.name_above is None and not _fixed_match(self.line):
                return True
            name = self.name_above or ""
        first = self.first_sets.setdefault(self.section, name)
        self.name_above = first if name == first else name
        if name != first:
            note = f"{self.section} has several sets; {quoted(first)} is used, and {quoted(name)} is not"
            self.draft.notes.setdefault(self.section, note)
        return name == first

    def row_bounds(self, name: str) -> tuple[float, float]:
        kind, rhs = self.kinds[name], number(self.values["RHS"].get(name, "0"))
        width = self.values["RANGES"].get(name, "0" if kind == "E" else "inf")
        if kind == "L" or (kind == "E" and number(width) < 0):
            return far_bound(rhs, -1, width), rhs
        return rhs, far_bound(rhs, 1, width)
