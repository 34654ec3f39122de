"""How a CPU kernel is called: `entry(arrays, sizes, settings, stop)`, four addresses.

`arrays` describes each array by its address and three strides in bytes, `sizes` holds integers and `settings`
reals, and a nonzero word at `stop` asks the kernel to give up. `simd.py` implements the `PRIMITIVES`.
"""

from typing import Any

from .values import Batch, Index, Table

WORDS = 4
# Problems solved at once; each binding replaces this.
LANES = 1
# `sizes` starts with the chunk's length, n, m and the kernel's flags. This flag says that the workspace has
# served earlier problems, so that it still holds whatever the other flags say that they share with these.
FLAGS, REPEAT = 3, 1 << 20


def flags_from(sizes: Any, first: int) -> int:
    """For the pack that starts with the chunk's problem `first`."""
    return sizes[FLAGS] | (REPEAT if first else 0)


def table_at(arrays: Any, place: int) -> Table:
    """The workspace table described at `place`."""


def wide_table_at(arrays: Any, place: int) -> Table:
    """One of `Wide` numbers."""


def matrix_at(arrays: Any, place: int) -> Table:
    """A table that may hold each entry once for all the lanes. They must then all store the same."""


def reals_at(arrays: Any, place: int) -> Batch:
    """The float64 array described at `place`."""


def integers_at(arrays: Any, place: int) -> Batch:
    """The int64 array described at `place`. Kernels load and store its entries as reals."""


def given_at(arrays: Any, place: int) -> Batch:
    """As `reals_at`, for loads from an aligned array, which are quicker if it is shared or contiguous."""


def problems_from(first: int, count: int) -> Index:
    """One problem for each lane, from `first` on; lanes past `count` repeat the last."""


PRIMITIVES = (table_at, matrix_at, reals_at, integers_at, given_at, wide_table_at, problems_from)
