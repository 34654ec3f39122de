"""Kernels' named tuples are compiled as plain ones."""

from types import FunctionType
from typing import NamedTuple

from lsqlp_xp._fused.build.records import with_plain_tuples


class Pair(NamedTuple):
    left: float
    right: float


def swapped(pair: Pair, unused=lambda: None) -> Pair:
    return Pair(right=pair.left, left=pair.right)


def test_the_function_is_found_behind_other_code():
    """The lambda's code comes before the function's, as the annotations' does from Python 3.14 on."""
    result = FunctionType(with_plain_tuples(swapped), {})((1.0, 2.0), None)
    assert type(result) is tuple and result == (2.0, 1.0)
