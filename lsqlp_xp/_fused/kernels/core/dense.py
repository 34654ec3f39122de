"""Products of a matrix A with the named vectors of a workspace.

Each takes A's rows from `first` to before `last`, of length `n`. Row i pairs with entry `shift + i` of a
vector. The busiest take four rows at once, so that they share loads and hide latency; a short last block
repeats its final row.
"""

from .lanes import any_lane, larger, where
from .values import ZERO, Real, Table


def block_of(first: int, last: int) -> tuple[int, int, int, int]:
    return first, min(first + 1, last - 1), min(first + 2, last - 1), min(first + 3, last - 1)


def fill(v: Table, target: int, first: int, last: int, value: Real) -> None:
    for j in range(first, last):
        v[target, j] = value


def copy(v: Table, source: int, target: int, count: int) -> None:
    for j in range(count):
        v[target, j] = v[source, j]


def zero_below(v: Table, vector: int, n: int, threshold: Real) -> None:
    for j in range(n):
        v[vector, j] = where(abs(v[vector, j]) <= threshold, ZERO, v[vector, j])


def largest(v: Table, vector: int, n: int) -> Real:
    top = ZERO
    for j in range(n):
        top = larger(top, abs(v[vector, j]))
    return top


def inner(v: Table, left: int, right: int, n: int) -> Real:
    total = ZERO
    for j in range(n):
        total += v[left, j] * v[right, j]
    return total


def multiply(A: Table, first: int, last: int, n: int, v: Table, source: int, target: int, shift: int) -> None:
    """target = A @ source."""
    for start in range(first, last, 4):
        a, b, c, d = block_of(start, last)
        sum_a = sum_b = sum_c = sum_d = ZERO
        for j in range(n):
            entry = v[source, j]
            sum_a += A[a, j] * entry
            sum_b += A[b, j] * entry
            sum_c += A[c, j] * entry
            sum_d += A[d, j] * entry
        v[target, shift + a] = sum_a
        v[target, shift + b] = sum_b
        v[target, shift + c] = sum_c
        v[target, shift + d] = sum_d


def multiply_sparse(A: Table, n: int, v: Table, source: int, target: int) -> None:
    """target = A @ source for a square matrix, by columns if few entries of `source` are not zero."""
    nonzeros = 0
    for j in range(n):
        nonzeros += 1 if any_lane(v[source, j] != ZERO) else 0
    if 3 * nonzeros > n:
        multiply(A, 0, n, n, v, source, target, 0)
        return
    fill(v, target, 0, n, ZERO)
    for j in range(n):
        entry = v[source, j]
        if any_lane(entry != ZERO):
            for i in range(n):
                v[target, i] += A[i, j] * entry


def accumulate(
    A: Table, first: int, last: int, n: int, v: Table, weights: int, shift: int, target: int
) -> None:
    """target += weights @ A."""
    accumulate_columns(A, first, last, 0, n, v, weights, shift, target)


def accumulate_columns(
    A: Table, first: int, last: int, left: int, right: int, v: Table, weights: int, shift: int, target: int
) -> None:
    """The same, for the columns from `left` to before `right`."""
    for start in range(first, last, 4):
        a, b, c, d = block_of(start, last)
        on_a = v[weights, shift + a]
        on_b = v[weights, shift + b] if b > a else ZERO
        on_c = v[weights, shift + c] if c > b else ZERO
        on_d = v[weights, shift + d] if d > c else ZERO
        if any_lane((on_c != ZERO) | (on_d != ZERO)):
            for j in range(left, right):
                total = v[target, j] + on_a * A[a, j] + on_b * A[b, j]
                v[target, j] = total + on_c * A[c, j] + on_d * A[d, j]
        elif any_lane((on_a != ZERO) | (on_b != ZERO)):
            for j in range(left, right):
                v[target, j] = v[target, j] + on_a * A[a, j] + on_b * A[b, j]


def multiply_magnitudes(
    A: Table, first: int, last: int, n: int, v: Table, source: int, target: int, shift: int
) -> None:
    """target = |A| @ |source|."""
    for a in range(first, last, 2):
        b = min(a + 1, last - 1)
        sum_a = sum_b = ZERO
        for j in range(n):
            entry = abs(v[source, j])
            sum_a += abs(A[a, j]) * entry
            sum_b += abs(A[b, j]) * entry
        v[target, shift + a] = sum_a
        v[target, shift + b] = sum_b


def accumulate_magnitudes(
    A: Table, first: int, last: int, n: int, v: Table, weights: int, shift: int, target: int
) -> None:
    """target += |weights| @ |A|."""
    for a in range(first, last, 2):
        b = min(a + 1, last - 1)
        on_a = abs(v[weights, shift + a])
        on_b = abs(v[weights, shift + b]) if b > a else ZERO
        if any_lane((on_a != ZERO) | (on_b != ZERO)):
            for j in range(n):
                v[target, j] = v[target, j] + on_a * abs(A[a, j]) + on_b * abs(A[b, j])
