"""CPLEX's LP format."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import partial

from ..._data.integrality import INTEGER, SEMI
from .draft import NUMBER, Draft, coefficient, number
from .errors import FormatError, quoted, unsupported
from .lp_sections import OBJECTIVE, sections
from .lp_tokens import SUBSCRIPT, Tokens
from .text import Lines

_GLPK_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\")
# Unicode's mathematical signs, dashes, invisible characters and controls; then dots, bullets and powers.
_SIGN_CATEGORIES = ("Sm", "Pd", "Cf", "Cc")
_OTHER_SIGNS = "·•✕✖＊／（）⁰¹²³⁴⁵⁶⁷⁸⁹¼½¾"
_DIVIDED_OR_ENDED = re.compile(r"([^/;,]++)(?:/[\d.]++|[;,])")
_APPLIED = re.compile(r"([^(]*+)\((.*)\)")


def is_start(line: str) -> bool:
    return bool(OBJECTIVE.match(line.partition("\\")[0]))


def parse(lines: Lines) -> Draft:
    draft = Draft()
    parts = sections(lines, draft.notes)
    start = next(text for _, line in lines if not (text := line.strip()).startswith("\\"))
    draft.maximize = start.lower().startswith("max")
    lists = partial(_listed, INTEGER, False), partial(_listed, INTEGER, True), partial(_listed, SEMI, False)
    readers: list[Callable[[Tokens, Draft], None]] = [_objective, _constraint, _bound, *lists]
    for part, take in zip(parts, readers, strict=True):
        tokens = Tokens(part)
        try:
            while tokens.next.kind != "end":
                take(tokens, draft)
        except FormatError as error:
            raise FormatError(str(error), error.line or tokens.line) from None
    first_lines = {token.text: token.line for part in reversed(parts) for token in reversed(part)}
    _check_names(draft, [first_lines[name] for name in draft.columns])
    for _, line in lines:
        if match := _GLPK_CONSTANT.match(line):
            draft.notes["constant"] = (
                f"GLPK left the objective's constant, {quoted(match[1])}, in a comment, so it is not read"
            )
    return draft


def _objective(tokens: Tokens, draft: Draft) -> None:
    tokens.take("label")
    draft.costs, draft.offset = _expression(tokens, draft, is_objective=True)
    if tokens.next.kind != "end":
        raise tokens.error("+, - or Subject To")


def _sign(tokens: Tokens) -> float:
    sign = 1.0
    while text := tokens.take("sign"):
        sign *= -1 if text == "-" else 1
    return sign


def _constant(tokens: Tokens) -> float:
    return _sign(tokens) * number(tokens.need("number", "a number"))


def _variable(tokens: Tokens, draft: Draft) -> int:
    return draft.column(tokens.need("name", "a variable"))


def _expression(tokens: Tokens, draft: Draft, is_objective: bool = False) -> tuple[dict[int, float], float]:
    """The linear coefficients by column, and the constant."""
    terms: dict[int, float] = {}
    constant, starts = 0.0, {"sign", "number", "name", "open"}
    while tokens.next.kind in starts:
        starts = {"sign"}
        sign, factor = _sign(tokens), tokens.take("number")
        if not factor and tokens.take("open"):
            if not is_objective:
                raise unsupported("quadratic constraints")
            _quadratic_terms(tokens, draft, sign)
        elif factor and not tokens.take("times") and tokens.next.kind != "name":
            constant += sign * number(factor)
        else:
            value, column = sign * coefficient(factor or "1"), _variable(tokens, draft)
            terms[column] = terms.get(column, 0.0) + value
            if tokens.next.kind in ("times", "power"):
                raise FormatError(
                    f"{quoted(tokens.next.text)} follows a variable. A coefficient goes before its variable, "
                    "and quadratic terms go inside [ ] / 2, in the objective only"
                )
    return terms, constant


def _quadratic_terms(tokens: Tokens, draft: Draft, outer_sign: float) -> None:
    """The rest of [ 2 x ^ 2 + 4 x * y ] / 2, after its first bracket."""
    while not tokens.take("close"):
        value = outer_sign * _sign(tokens) * coefficient(tokens.take("number") or "1")
        tokens.take("times")
        first = second = _variable(tokens, draft)
        if tokens.take("times"):
            second = _variable(tokens, draft)
        else:
            tokens.need("power", "^ 2 or * and a variable, as in a quadratic term")
            if number(tokens.need("number", "the power 2")) != 2:
                raise unsupported("a power other than 2")
        draft.hessian[first, second] = draft.hessian.get((first, second), 0.0) + value
        if tokens.next.kind not in ("sign", "close"):
            raise tokens.error("+, - or ] after a quadratic term")
    # A slash may be part of a name, so it comes as one, with any digits that touch it.
    slash = tokens.take("name")
    divisor = slash[1:] or tokens.take("number")
    if not (slash.startswith("/") and NUMBER.fullmatch(divisor) and number(divisor) == 2):
        raise FormatError("the quadratic terms must end with ] / 2: solvers differ on halving them otherwise")


def _variables_follow(tokens: Tokens, draft: Draft, left: float | None) -> bool:
    """After a comparison with only the number `left` before it, whether an expression comes next."""
    ahead = tokens.ahead()
    first = next(token for token in ahead if token.kind != "sign")
    if first.kind != "number":
        return first.kind in ("name", "open")
    second = next(ahead)
    if second.line == first.line or second.kind not in ("name", "times") or left is None:
        return second.line == first.line and second.kind in ("name", "times", "sign")
    # A number ends the line and a variable starts the next. Rows without variables start with 0, if anything.
    if left == 0:
        draft.notes.setdefault(
            "empty row",
            f"line {first.line} is read as the end of a row without variables. If its last number multiplies "
            f"{quoted(second.text)}, put them on one line",
        )
    return left != 0


def _sides(comparison: str, value: float, value_first: bool = False) -> dict[str, float]:
    """The bounds that a comparison with `value` sets."""
    if "<" not in comparison and ">" not in comparison:
        return {"lower": value, "upper": value}
    return {"upper" if ("<" in comparison) != value_first else "lower": value}


def _with_right_side(tokens: Tokens, sides: dict[str, float]) -> dict[str, float]:
    """Add the comparison after an expression, which is optional if there was one before it."""
    if sides and tokens.next.kind != "comparison":
        return sides
    right = _sides(tokens.need("comparison", "<=, >= or ="), _constant(tokens))
    if right.keys() & sides.keys():
        raise FormatError("the two comparisons of a range must both be <= or both be >=", tokens.line)
    return sides | right


def _constraint(tokens: Tokens, draft: Draft) -> None:
    row, sides = len(draft.row_names), {}
    draft.row_names.append(tokens.take("label") or f"R{row + 1}")
    has_left_side = tokens.next.kind != "comparison"
    terms, constant = _expression(tokens, draft)
    if not terms:
        comparison = tokens.need("comparison", "a variable or a comparison")
        if _variables_follow(tokens, draft, constant if has_left_side else None):
            sides = _sides(comparison, constant, value_first=True)
            terms, constant = _expression(tokens, draft)
        else:
            sides = _sides(comparison, _constant(tokens))
    if terms:
        sides = _with_right_side(tokens, sides)
    # Otherwise "x >= 2 y" would pass as "x >= 2" and the start of the next constraint.
    if tokens.next.line == tokens.line and tokens.next.kind not in ("label", "end"):
        raise tokens.error("a new line after the right-hand side, which must be one number")
    if not math.isfinite(constant):
        raise FormatError("a constant beside the variables must be finite", tokens.line)
    draft.entries.update({(row, column): value for column, value in terms.items()})
    lower, upper = sides.get("lower", -math.inf), sides.get("upper", math.inf)
    draft.row_bounds.append((lower - constant, upper - constant))


def _bound(tokens: Tokens, draft: Draft) -> None:
    sides = {}
    if tokens.next.kind != "name":
        value = _constant(tokens)
        sides = _sides(tokens.need("comparison", "<=, >= or ="), value, value_first=True)
    name = tokens.need("name", "a variable")
    if not sides and tokens.next.text.lower() == "free" and tokens.take("name"):
        draft.set_free(name)
        return
    for side, value in _with_right_side(tokens, sides).items():
        (draft.lower if side == "lower" else draft.upper)[draft.column(name)] = value


def _listed(code: int, is_binary: bool, tokens: Tokens, draft: Draft) -> None:
    if (name := tokens.need("name", "a variable")) not in draft.columns:
        draft.notes.setdefault(
            "unused",
            f"line {tokens.line} lists {quoted(name)}, which has no cost, row or bound. If it is misspelt, "
            "the variable that was meant stays continuous",
        )
    draft.declare(draft.column(name), code, is_binary)


def _check_names(draft: Draft, first_lines: list[int]) -> None:
    """Almost any character is allowed in a name. Refuse algebra that would pass as one, or warn if unsure."""
    spellings: dict[str, str] = {}
    for name, line in zip(draft.columns, first_lines, strict=True):
        if name[0] in "({" and (_is_unbalanced(name) or "+" in name or "-" in name):
            raise FormatError(f"the LP format has no parentheses, as in {quoted(name)}: multiply out", line)
        plain = SUBSCRIPT.sub("", name)
        sign = next(filter(_is_sign, plain), "")
        if sign and (name[0] == sign or name.partition(sign)[0] in draft.columns):
            raise FormatError(
                f"{quoted(sign)} in {quoted(name)} is no operator of the LP format: write terms as in "
                "3 x - 2 y, or rename the variable",
                line,
            )
        if sign or _is_unbalanced(name) or _is_formula(name, draft.columns):
            draft.notes.setdefault(
                "algebra",
                f"{quoted(name)} on line {line} is read as the name of one variable, not as algebra",
            )
        # Normalising takes quadratic time on a long run of accents, and no writer passes 255 characters.
        other = spellings.setdefault(unicodedata.normalize("NFKC", name) if len(name) < 256 else name, name)
        if other != name:
            draft.notes.setdefault(
                "spelling", f"{quoted(other)} and {quoted(name)} look alike, but are read as two variables"
            )


def _is_sign(letter: str) -> bool:
    return letter in _OTHER_SIGNS or (letter not in "|~" and unicodedata.category(letter) in _SIGN_CATEGORIES)


def _is_unbalanced(name: str) -> bool:
    return sum(map(name.count, "([{")) != sum(map(name.count, ")]}"))


def _is_formula(name: str, variables: dict[str, int]) -> bool:
    """Whether it is made of other variables, as are "x/2", "x;", "(x)" and "abs(x-y)"."""
    if match := _DIVIDED_OR_ENDED.fullmatch(name):
        return match[1] in variables
    if match := _APPLIED.fullmatch(name):
        terms = re.split("[+*-]", match[2])
        return (len(terms) > 1 or not match[1]) and all(term in variables for term in terms)
    return False
