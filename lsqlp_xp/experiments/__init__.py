"""The papers' tables, reproduced. Each function returns a `Table` with the paper's figures beside ours.

`TABLES` maps the names that ``lsqlp reproduce`` takes to these functions.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from ._dax import dax_table_1, dax_table_2
from ._table import Figure, Table
from ._thesis import thesis_table_1, thesis_table_2, thesis_table_3, thesis_table_4

__all__ = [
    "TABLES",
    "Figure",
    "Table",
    "dax_table_1",
    "dax_table_2",
    "thesis_table_1",
    "thesis_table_2",
    "thesis_table_3",
    "thesis_table_4",
]

TABLES: Mapping[str, Callable[..., Table]] = MappingProxyType(
    {
        "dax-1": dax_table_1,
        "dax-2": dax_table_2,
        "thesis-1": thesis_table_1,
        "thesis-2": thesis_table_2,
        "thesis-3": thesis_table_3,
        "thesis-4": thesis_table_4,
    }
)
