"""The products of `dense.py` for a GPU's thread, which has many registers and pays for each load.

They keep eight sums in registers, and skip what a zero would multiply. On a CPU they are slower.
"""

from collections.abc import Callable
from typing import Any

from . import dense
from .values import ZERO, Real, Table


def _multiplier(term: Callable[[Real, Real], Real]) -> Callable[..., None]:
    def multiply(
        A: Table, first: int, last: int, n: int, v: Table, source: int, target: int, shift: int
    ) -> None:
        for i in range(first, last, 8):
            a = b = c = d = e = f = g = h = ZERO
            for j in range(n):
                entry = v[source, j]
                if entry != ZERO:
                    a += term(A[i, j], entry)
                    b += term(A[i + 1, j], entry) if i + 1 < last else ZERO
                    c += term(A[i + 2, j], entry) if i + 2 < last else ZERO
                    d += term(A[i + 3, j], entry) if i + 3 < last else ZERO
                    e += term(A[i + 4, j], entry) if i + 4 < last else ZERO
                    f += term(A[i + 5, j], entry) if i + 5 < last else ZERO
                    g += term(A[i + 6, j], entry) if i + 6 < last else ZERO
                    h += term(A[i + 7, j], entry) if i + 7 < last else ZERO
            for k in range(i, min(i + 8, last)):
                v[target, shift + k] = a
                a, b, c, d, e, f, g = b, c, d, e, f, g, h

    return multiply


def _accumulator(term: Callable[[Real, Real], Real]) -> Callable[..., None]:
    def accumulate(
        A: Table,
        first: int,
        last: int,
        left: int,
        right: int,
        v: Table,
        weights: int,
        shift: int,
        target: int,
    ) -> None:
        for j in range(left, right, 8):
            a = b = c = d = e = f = g = h = ZERO
            is_idle = True
            for i in range(first, last):
                weight = v[weights, shift + i]
                if weight != ZERO:
                    a, is_idle = a + term(A[i, j], weight), False
                    b += term(A[i, j + 1], weight) if j + 1 < right else ZERO
                    c += term(A[i, j + 2], weight) if j + 2 < right else ZERO
                    d += term(A[i, j + 3], weight) if j + 3 < right else ZERO
                    e += term(A[i, j + 4], weight) if j + 4 < right else ZERO
                    f += term(A[i, j + 5], weight) if j + 5 < right else ZERO
                    g += term(A[i, j + 6], weight) if j + 6 < right else ZERO
                    h += term(A[i, j + 7], weight) if j + 7 < right else ZERO
            if is_idle:
                return
            for k in range(j, min(j + 8, right)):
                v[target, k] += a
                a, b, c, d, e, f, g = b, c, d, e, f, g, h

    return accumulate


def _product(left: Real, right: Real) -> Real:
    return left * right


def _magnitude(left: Real, right: Real) -> Real:
    return abs(left * right)


_accumulate_magnitudes = _accumulator(_magnitude)


def accumulate_magnitudes(
    A: Table, first: int, last: int, n: int, v: Table, weights: int, shift: int, target: int
) -> None:
    _accumulate_magnitudes(A, first, last, 0, n, v, weights, shift, target)


SUBSTITUTES: dict[Any, Any] = {
    dense.multiply: _multiplier(_product),
    dense.multiply_magnitudes: _multiplier(_magnitude),
    dense.accumulate_columns: _accumulator(_product),
    dense.accumulate_magnitudes: accumulate_magnitudes,
}
