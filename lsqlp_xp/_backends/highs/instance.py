"""One instance of HiGHS, which is told only what has changed."""

import math
import time
from typing import Any

import numpy as np

from ..._arrays.extras import require
from ..._data.tolerances import HIGHS_LEAST_ENTRY
from .scaling import Program

_OPTIONS = {
    "output_flag": False,
    # Its scheduler then starts no threads, which a fork would lose.
    "threads": 1,
    # The least and the most that it allows, so that it changes no data.
    "small_matrix_value": HIGHS_LEAST_ENTRY,
    "large_matrix_value": math.inf,
    "infinite_bound": math.inf,
    "infinite_cost": math.inf,
}
_BY_ROWS, _MINIMISE = 2, 1


class Instance:
    def __init__(self) -> None:
        self.highspy: Any = require("highspy", "highs", "engine='highs'")
        self.highs = self.highspy.Highs()
        self.program: Program | None = None
        self._has_integers = False
        self._options: dict[str, Any] = {}
        self.set(**_OPTIONS)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self.highs.setOptionValue(name, value)
                self._options[name] = value

    def load(self, program: Program, integrality: np.ndarray | None = None) -> None:
        (A, c, lower, upper), n = program, program.A.n
        starts = np.searchsorted(A.rows, np.arange(A.m + 1))
        codes = np.zeros(n, np.int32) if integrality is None else integrality
        bounds = lower[:n], upper[:n], lower[n:], upper[n:]
        self.highs.passModel(
            n, A.m, A.values.size, _BY_ROWS, _MINIMISE, 0.0, c, *bounds, starts, A.columns, A.values, codes
        )
        self.program, self._has_integers = program, integrality is not None

    def change_to(self, program: Program) -> bool:
        """The basis stays. Returns whether only costs have changed, so that it is still feasible."""
        highs, last, (A, c, lower, upper) = self.highs, self.program, program
        if last is None or last.A is not A:
            basis = highs.getBasis()
            self.load(program)
            if basis.valid:
                highs.setBasis(basis)
            return False
        self.program = program
        if (changed := np.flatnonzero(c != last.c)).size:
            highs.changeColsCost(changed.size, changed, c[changed])
        changed = np.flatnonzero((lower != last.lower) | (upper != last.upper))
        columns, rows = changed[changed < A.n], changed[changed >= A.n]
        if columns.size:
            highs.changeColsBounds(columns.size, columns, lower[columns], upper[columns])
        if rows.size:
            highs.changeRowsBounds(rows.size, rows - A.n, lower[rows], upper[rows])
        return not changed.size

    def run(self, deadline: float | None, seconds: float = math.inf) -> str:
        """Gives the name of HiGHS's model status."""
        seconds = max(0.0, seconds if deadline is None else min(seconds, deadline - time.monotonic()))
        # For an LP its limit is on a clock that adds up over all its runs.
        self.set(time_limit=seconds + (0.0 if self._has_integers else self.highs.getRunTime()))
        self.highs.run()
        return self.highs.getModelStatus().name

    def info(self, name: str) -> Any:
        return self.highs.getInfoValue(name)[1]

    def count(self, name: str) -> int:
        """HiGHS gives -1 for what it has not counted."""
        return max(self.info(name), 0)

    def interrupt(self) -> None:
        """From another thread, and for good. Until now it had no callback, which would slow each step."""
        for event in (self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt, self.highs.cbMipInterrupt):
            event.subscribe(lambda step: step.interrupt())
