"""The sections of an LP file. No word is reserved, so the context tells a keyword from a variable."""

import re
from itertools import chain, islice
from typing import NamedTuple

from .errors import FormatError, quoted, unsupported
from .lp_tokens import Token, tokens_of
from .text import Lines


def _header(words: str) -> re.Pattern[str]:
    # Before a colon or a comparison, the same word is a name.
    return re.compile(rf"({words})(?![^\s+-])(?!\s*[:<>=])", re.IGNORECASE)


OBJECTIVE = _header("(min|max)(imi[sz]e|imum)?")
_CONSTRAINTS = _header(r"subject\s+to:?|such\s+that|s\.t\.?|st\.?")
_BOUNDS = _header("bounds?")
_END = _header("end$")
_GENERAL, _BINARY = _header("gen|generals?|int|integers?"), _header("bin|binary|binaries")
_SEMI = _header("semi-continuous|semis?")
_LISTS = (_GENERAL, _BINARY, _SEMI)
_UNSUPPORTED = {
    _header(r"general\s+constraints|gencons"): "general constraints",
    _header("sos"): "special ordered sets",
    _header("pwlobj"): "a piecewise-linear objective",
    _header(r"lazy\s+constraints|user\s+cuts"): "lazy constraints or cuts",
}
_LATER_HEADERS = (_BOUNDS, *_UNSUPPORTED, *_LISTS, _END)
_NEEDS_OPERAND = ("sign", "times", "comparison", "open")
# Some versions of HiGHS end every file with these sections, even if empty.
_EMPTY_SECTIONS = ["bin", "gen", "semi"]


class _Line(NamedTuple):
    number: int
    text: str
    tokens: list[Token]


def is_keyword(word: str) -> bool:
    return any(header.match(word) for header in (OBJECTIVE, _CONSTRAINTS, *_LATER_HEADERS))


def sections(lines: Lines, notes: dict[str, str]) -> list[list[Token]]:
    """The tokens of the objective, constraints, bounds, and general, binary and semi-continuous variables."""
    body = _body(lines)
    constraints_start = _constraints_start(body)
    variables = {token.text for line in body if len(line.tokens) > 1 for token in line.tokens}
    tokens: dict[re.Pattern[str], list[Token]] = {
        header: [] for header in (OBJECTIVE, _CONSTRAINTS, _BOUNDS, *_LISTS)
    }
    section, used = OBJECTIVE, set[str]()
    for place, line in enumerate(body):
        if place <= constraints_start:
            header = _CONSTRAINTS if place == constraints_start else None
        else:
            header = _later_header(body, place, section, tokens.get(section, []), variables)
        if section in _LISTS and header and (word := line.text.split()[0]) in used:
            header = None
            notes.setdefault(
                "keyword",
                f"{quoted(word)} on line {line.number} is read as one more variable of the list above it. "
                "If it starts a section, spell that in another way",
            )
        if header is _END:
            raise FormatError("text comes after End; a file must hold one model", line.number)
        section, found = (header, _after(header, line)) if header else (section, line.tokens)
        if not found:
            continue
        if section in _UNSUPPORTED:
            raise unsupported(_UNSUPPORTED[section], line.number)
        if any(token.kind == "indicator" for token in found):
            raise unsupported("indicator constraints", line.number)
        tokens[section] += found
        variables.add(found[0].text)
        used.update(token.text for token in found if token.kind == "name")
    return list(tokens.values())


def _body(lines: Lines) -> list[_Line]:
    """What lies between the objective's keyword and End, without comments."""
    texts = [(number, text) for number, line in lines if (text := line.partition("\\")[0].strip())]
    ends = [number for number, text in texts if _END.match(text)]
    if not ends:
        raise FormatError("the file is truncated, or no LP model: it has no End line")
    if ends[-1] != texts.pop()[0]:
        raise FormatError("text comes after End; a file must hold one model, or is truncated", ends[-1])
    if [text for _, text in texts[-3:]] == _EMPTY_SECTIONS:
        del texts[-3:]
    texts[0] = texts[0][0], OBJECTIVE.sub("", texts[0][1], count=1)
    return [_Line(number, text, tokens_of(text, number)) for number, text in texts if text]


def _after(header: re.Pattern[str], line: _Line) -> list[Token]:
    return tokens_of(header.sub("", line.text, count=1), line.number)


def _constraints_start(body: list[_Line]) -> int:
    """The place of Subject To, or -1. It precedes every comparison, but so may a variable named st."""
    best, previous = (0, -1), ""
    for place, line in enumerate(body):
        if match := _CONSTRAINTS.match(line.text):
            if len(match[0].split()) > 1 or previous == "name":
                return place
            if previous not in _NEEDS_OPERAND:
                best = max(best, (len(line.tokens) == 1, place))
        if any(token.kind == "comparison" for token in line.tokens):
            break
        previous = line.tokens[-1].kind
    return best[1]


def _later_header(
    body: list[_Line], place: int, section: re.Pattern[str], before: list[Token], variables: set[str]
) -> re.Pattern[str] | None:
    """The section that this line starts, if any. `before` holds the current section's tokens so far."""
    line, previous = body[place], before[-1].kind if before else ""
    header = next((header for header in _LATER_HEADERS if header.match(line.text)), None)
    if header is None or previous in _NEEDS_OPERAND:
        return None
    # A variable can stand alone in a section that is not read, and as a term of the objective.
    may_stand_alone = section in _UNSUPPORTED or (section is OBJECTIVE and previous != "name")
    if may_stand_alone and line.text in variables:
        return None
    rest = _after(header, line)
    if section is _BOUNDS and [token.text.lower() for token in rest] == ["free"]:
        return None
    following = chain(rest, *(later.tokens for later in body[place + 1 : place + 5]))
    kinds = [token.kind for token in islice(following, 4)]
    if header is _BOUNDS and kinds[:1] == ["sign"]:
        is_bound = kinds[1:] == ["number", "comparison", "name"]
        return header if is_bound or not (rest or line.text in variables) else None
    return None if kinds and kinds[0] in ("sign", "comparison", "times", "power") else header
