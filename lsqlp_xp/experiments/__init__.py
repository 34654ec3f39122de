"""The papers' tables, reproduced. Each function returns a `Table` with the paper's figures beside ours.

`TABLES` maps the names that ``lsqlp reproduce`` takes to these functions.
"""

from collections.abc import Callable, Mapping

from ._table import Figure, Table

__all__ = ["TABLES", "Figure", "Table"]

TABLES: Mapping[str, Callable[..., Table]] = {}
