"""Exit codes, and printing for people and for programs."""

import json
import math
from collections.abc import Mapping
from typing import Any

from .._data.display import printable

SOLVED, UNDECIDED, BAD_INPUT = 0, 1, 2
# As a shell reports death by SIGINT and by SIGPIPE.
INTERRUPTED, CLOSED_PIPE = 130, 141
# One long name must not pad every line.
_WIDEST_PADDING = 60


def print_json(report: Mapping[str, Any]) -> None:
    print(json.dumps(_finite(report), allow_nan=False))


def print_aligned(report: Mapping[str, Any]) -> None:
    names = [printable(name) for name in report]
    width = min(max(map(len, names), default=0), _WIDEST_PADDING)
    for name, value in zip(names, report.values(), strict=True):
        print(f"{name:{width}}  {value}")


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, Mapping):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
