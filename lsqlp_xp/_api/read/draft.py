"""A model as a parser collects it: sparse, until it is known to fit."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._arrays.compressed import Compressed, from_entries
from ..._arrays.limits import require_room
from ..._backends.highs import choice
from ..._data.problem import Problem
from ..._data.tolerances import NO_BOUND
from ..._methods.lp import method_named
from .errors import FormatError, quoted

NUMBER = re.compile(r"[+-]?((\d++\.?\d*+|\.\d++)([ed][+-]?\d++)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


def number(text: str) -> float:
    if not NUMBER.fullmatch(text):
        raise FormatError(f"{quoted(text)} is not a number")
    return float(text.translate(_FORTRAN_EXPONENT))


def coefficient(text: str) -> float:
    if not math.isfinite(value := number(text)):
        raise FormatError(f"a coefficient must be finite, not {quoted(text)}")
    return value


@dataclass
class Draft:
    columns: dict[str, int] = field(default_factory=dict)
    row_names: list[str] = field(default_factory=list)
    row_bounds: list[tuple[float, float]] = field(default_factory=list)
    entries: dict[tuple[int, int], float] = field(default_factory=dict)  # by row and column
    hessian: dict[tuple[int, int], float] = field(default_factory=dict)  # P is its symmetric part
    # These four are by column, where it differs from the default.
    costs: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    codes: dict[int, int] = field(default_factory=dict)
    binaries: set[int] = field(default_factory=set)
    offset: float = 0.0
    maximize: bool = False
    notes: dict[str, str] = field(default_factory=dict)  # warnings, one for each topic

    def column(self, name: str) -> int:
        """The index of a variable, which is added if new."""
        return self.columns.setdefault(name, len(self.columns))

    def set_free(self, name: str) -> None:
        column = self.column(name)
        if math.isfinite(self.upper.get(column, math.inf)) or math.isfinite(self.lower.get(column, math.inf)):
            self.notes.setdefault(
                "free",
                f"variable {quoted(name)} has a bound and is then declared free, which removes the bound. "
                "CBC writes this for an upper bound that stays; to keep it, give a lower bound of -inf",
            )
        self.lower[column], self.upper[column] = -math.inf, math.inf

    def declare(self, column: int, code: int, is_binary: bool = False) -> None:
        self.codes[column] = self.codes.get(column, 0) | code
        if is_binary:
            self.binaries.add(column)

    def bound_binaries(self) -> None:
        """Their own bounds count only where they are tighter, as when they fix one."""
        for name, column in self.columns.items():
            if column in self.binaries:
                lower, upper = self.lower.get(column, 0.0), self.upper.get(column, 1.0)
                if lower < 0 or 1 < upper < NO_BOUND:
                    self.notes.setdefault(
                        "binary",
                        f"variable {quoted(name)} is binary, so its bounds {lower:g} and {upper:g} are cut "
                        "to 0 and 1. HiGHS keeps such bounds; if that is meant, declare a general integer",
                    )
                self.lower[column], self.upper[column] = max(lower, 0.0), min(upper, 1.0)

    def note_negative_bounds(self) -> None:
        for name, column in self.columns.items():
            if self.upper.get(column, 0) < 0 and column not in self.lower:
                self.notes["negative"] = (
                    f"column {quoted(name)} has a negative upper bound, below its default lower bound of 0, "
                    "so the model is infeasible. Some solvers assume -inf here; if that is meant, give it as "
                    "the lower bound (MI in MPS)"
                )
                return

    def problem(self, max_memory: float | None) -> Problem:
        n, m = len(self.columns), len(self.row_names)
        if n == 0:
            raise FormatError("the model has no variables")
        if self.hessian or not choice.takes(n, m, len(self.entries), max_memory):
            how = "max_memory=bytes in read and in solve's options, or --max-memory on the command line"
            require_room(n, m, method_named("auto").elements(n, m), max_memory, how)
        row_lower, row_upper = np.reshape(self.row_bounds, (m, 2)).T
        bounds = row_lower, row_upper, _dense(self.lower, n, 0.0), _dense(self.upper, n, math.inf)
        row_lower, row_upper, lower, upper = (
            np.where(side * values >= NO_BOUND, side * math.inf, values)
            for side, values in zip((-1, 1, -1, 1), bounds, strict=True)
        )
        P = symmetric_part(self.hessian)
        return Problem(
            _dense(self.costs, n, 0.0),
            _matrix(self.entries, m, n),
            row_lower,
            row_upper,
            lower,
            upper,
            self.offset,
            self.maximize,
            P=_matrix(P, n, n) if any(P.values()) else None,
            row_names=self.row_names,
            column_names=list(self.columns),
            integrality=_dense(self.codes, n, 0),
        )


def symmetric_part(entries: dict[tuple[int, int], float]) -> dict[tuple[int, int], float]:
    means = {}
    for (i, j), value in entries.items():
        other = entries.get((j, i), 0.0)
        # Equal entries stay exact where halving them would underflow.
        means[i, j] = means[j, i] = value if value == other else value / 2 + other / 2
    return means


def _matrix(entries: dict[tuple[int, int], float], m: int, n: int) -> Compressed:
    rows, columns = np.reshape(list(entries), (-1, 2)).T
    return from_entries(rows, columns, list(entries.values()), (m, n))


def _dense(values: Mapping[int, float], count: int, default: float) -> np.ndarray:
    array = np.full(count, default)
    array[list(values)] = list(values.values())
    return array
