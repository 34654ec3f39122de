"""The papers' tables, reproduced. Each function returns a `Table` with the paper's figures beside ours.

`TABLES` maps the names that ``lsqlp reproduce`` takes, the functions' own with hyphens, to these functions.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from ._dax import dax_table_1, dax_table_2
from ._table import Figure, Table
from ._thesis import thesis_table_1, thesis_table_2, thesis_table_3, thesis_table_4
from .ubi import ubi_hilbert, ubi_little_epsilon_examples, ubi_vr_examples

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
    "ubi_hilbert",
    "ubi_little_epsilon_examples",
    "ubi_vr_examples",
]
_FUNCTIONS = (
    *(dax_table_1, dax_table_2),
    *(ubi_vr_examples, ubi_hilbert, ubi_little_epsilon_examples),
    *(thesis_table_1, thesis_table_2, thesis_table_3, thesis_table_4),
)

#: The functions that make the tables, by the names that ``lsqlp reproduce`` takes.
TABLES: Mapping[str, Callable[..., Table]] = MappingProxyType(
    {function.__name__.replace("_", "-"): function for function in _FUNCTIONS}
)
