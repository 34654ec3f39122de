"""Distinct names that a format can hold."""

import re
from collections.abc import Callable, Sequence

from ..read.errors import quoted

# The limit of CPLEX, Gurobi and GLPK.
_LONGEST = 255
# That leaves room for the number that sets a replacement apart.
_LONGEST_STEM = _LONGEST - 15
_PARENTHESES = str.maketrans("[]", "()")
_CHANGES_SHOWN = 3


class Names(list[str]):
    """Those of the rows, or of the columns. A name that can stay does, and made-up ones give way to it."""

    def __init__(
        self, given: Sequence[str] | None, letter: str, count: int, can_hold: Callable[[str], bool]
    ) -> None:
        self._given = given or [f"{letter}{index}" for index in range(count)]
        self._can_hold = can_hold
        usable = {name for name in self._given if len(name) <= _LONGEST and can_hold(name)}
        self._last_numbers = dict.fromkeys(usable, 1)  # has every name in use
        for name in self._given:
            self.append(name if name in usable else self.new(name))
            usable.discard(name)

    def new(self, wanted: str) -> str:
        """An unused name that resembles `wanted`."""
        wanted = wanted[:_LONGEST_STEM]
        plain = re.sub(r"\W", "_", wanted, flags=re.ASCII)
        name = stem = next(filter(self._can_hold, (wanted.translate(_PARENTHESES), plain, f"_{plain}")))
        while name in self._last_numbers:
            self._last_numbers[stem] += 1
            name = f"{stem}_{self._last_numbers[stem]}"
        self._last_numbers[name] = 1
        return name

    def changes(self, kind: str) -> list[str]:
        """For the warning."""
        pairs = [(old, new) for old, new in zip(self._given, self, strict=True) if old != new]
        shown = [f"{kind} {quoted(old)} by {quoted(new)}" for old, new in pairs[:_CHANGES_SHOWN]]
        return shown + [f"and {len(pairs) - len(shown):,} more of the {kind}s"] * (len(pairs) > len(shown))
