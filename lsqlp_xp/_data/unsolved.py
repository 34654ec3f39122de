"""The answer of a problem that has none: a status, NaN and counts of zero."""

import math

import numpy as np

from .._arrays.ops import Array, namespace, select
from .fields import Arrays
from .status import NUMERICAL


def marked(answer: Arrays, mask: Array, status: int) -> Arrays:
    """The answer, or the `mask`, may be one problem's for all."""
    count = max(mask.shape[0], answer["status"].shape[0])
    mask = namespace(mask).broadcast_to(mask, (count,))
    return {name: select(mask, value, answer[name]) for name, value in _blanks(answer, status).items()}


def mark(answer: Arrays, positions: Array | slice, status: int) -> None:
    """The same in place, on one batch axis."""
    for name, value in _blanks(answer, status).items():
        answer[name][positions] = value


def undecided_like(sample: Arrays, total: int) -> Arrays:
    """For so many problems on the host. The caller fills in those that it solves."""
    answer = {name: np.zeros((total, *one.shape[1:]), one.dtype) for name, one in sample.items()}
    answer["status"][...], answer["ray"][...], answer["farkas"][...] = NUMERICAL, math.nan, math.nan
    return answer


def _blanks(answer: Arrays, status: int) -> dict[str, float]:
    blanks = {name: math.nan if array.dtype == answer["x"].dtype else 0 for name, array in answer.items()}
    return blanks | {"status": status}
