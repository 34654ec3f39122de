"""Check the `options` of a call."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


class Option(NamedTuple):
    default: Any
    accepts: Callable[[Any], bool]
    expected: str


def plain(value: Any) -> Any:
    """NumPy's scalars and 0-d arrays as Python's. A float32 would round what it meets, and an int8 wrap."""
    if isinstance(value, (np.generic, np.ndarray)) and value.ndim == 0 and value.dtype.kind in "biufU":
        return float(value) if value.dtype.kind == "f" else value.item()
    return value


def choice(*values: str) -> Option:
    """One of `values`; the first is the default."""
    return Option(values[0], lambda v: isinstance(v, str) and v in values, " or ".join(map(repr, values)))


def flag(default: bool) -> Option:
    return Option(default, lambda value: isinstance(value, bool), "True or False")


def number(default: float | None, accepts: Callable[[float], bool], expected: str) -> Option:
    return Option(
        default,
        lambda value: (
            isinstance(value, numbers.Real)
            and not isinstance(value, bool | np.timedelta64)
            and accepts(float(value))
        ),
        expected,
    )


def positive(default: float | None) -> Option:
    return number(default, lambda value: 0 < value < math.inf, "a positive number")


COMMON = {
    "maxiter": number(None, lambda v: 0 <= v < math.inf and v == int(v), "a whole number, 0 or more"),
    "time_limit": number(None, lambda value: value >= 0, "a number of seconds, 0 or more"),
    "tol": number(None, lambda value: 0 < value < 1, "a number between 0 and 1"),
    "scale": flag(True),
    "max_memory": number(None, lambda value: value > 0, "a positive number of bytes"),
}


class Leeway(NamedTuple):
    """What `linprog` passes as `residue` when it is also given SciPy's `primal_feasibility_tolerance`."""

    residue: float | None
    feasibility: float


_SIZE = number(None, lambda value: 0 <= value < 1, "a number from 0 to below 1")
RESIDUE = {"residue": _SIZE._replace(accepts=lambda value: isinstance(value, Leeway) or _SIZE.accepts(value))}
PRESOLVE = {"presolve": flag(True)}
REUSE = {
    "reuse": Option(
        "auto", lambda v: isinstance(v, bool) or (isinstance(v, str) and v == "auto"), "'auto', True or False"
    )
}
CONVEXITY = {"convexity": _SIZE}


def checked_options(
    given: Mapping[str, Any] | None, known: Mapping[str, Option], owner: str
) -> dict[str, Any]:
    """All of `known`, with the given values in place of the defaults. None means the default."""
    options = {name: option.default for name, option in known.items()}
    if given is None:
        return options
    if not isinstance(given, Mapping):
        raise TypeError(f"options must be a dict, not {type(given).__name__}")
    for name, value in given.items():
        if name not in known:
            raise ValueError(
                f"options has {name!r}, which {owner} does not take; it takes {', '.join(known)}"
            )
        if (value := plain(value)) is None:
            continue
        if not known[name].accepts(value):
            raise ValueError(f"options[{name!r}] must be {known[name].expected}, not {value!r}")
        options[name] = value
    return options
