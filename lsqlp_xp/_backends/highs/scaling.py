"""HiGHS's tolerances are absolute, so it gets each problem in units that are powers of two."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays.compressed import Compressed, largest_in_rows
from ..._data.tolerances import HIGHS_LEAST_ENTRY, HIGHS_TYPICAL_BOUND, HIGHS_TYPICAL_COST, HIGHS_WIDEST_RANGE

# Each pass evens out the entries one link further. HiGHS's own scaling does the rest.
_PASSES = 4
# The units stay while the costs and the bounds keep their sizes to within this factor.
_LEEWAY = 16.0


class Matrix(NamedTuple):
    """One problem's, scaled. A variable's or row's value there, times its unit, is the caller's."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    units: np.ndarray  # (n + m,)
    n: int
    # HiGHS 1.16 crashes on a matrix without entries, and corrupts memory on some of a vast range.
    is_safe: bool

    @property
    def m(self) -> int:
        return self.units.size - self.n

    def compressed(self) -> Compressed:
        return Compressed(self.rows, self.columns, self.values[None], (1, self.m, self.n))

    def times(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, self.values * x[self.columns], self.m)

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        return np.bincount(self.columns, self.values * y[self.rows], self.n)


class Program(NamedTuple):
    """Minimise c @ x subject to lower <= (x, A @ x) <= upper."""

    A: Matrix
    c: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Units:
    """Of one LP after another. They change only when they must, since HiGHS is then told everything anew.

    Its tolerances are in effect finer by the `magnification`. With None it gets the caller's own units.
    """

    def __init__(self, magnification: float | None = 1.0) -> None:
        self.magnification = magnification
        self._given: Compressed | None = None
        self._sizes = math.nan, math.nan

    def scaled(
        self, A: Compressed, c: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[Program, np.ndarray, np.ndarray]:
        """Also gives the units of x, and of the constraints' multipliers."""
        if A is not self._given and not _are_equal(A, self._given):
            self._matrix = equilibrated(A, passes=_PASSES if self.magnification else 0)
        self._given, units, n = A, self._matrix.units, c.size
        c, lower, upper = c * units[:n], lower / units, upper / units
        # These sums are quicker than the medians, and move with them.
        sizes = abs(c).sum(), sum(abs(one[abs(one) < math.inf]).sum() for one in (lower, upper))
        if not all(
            last / _LEEWAY <= now <= last * _LEEWAY for last, now in zip(self._sizes, sizes, strict=True)
        ):
            self._cost, self._bound, self._sizes = typical(c), typical(np.concatenate([lower, upper])), sizes
        cost = bound = 1.0
        if self.magnification:
            cost = self._cost / (HIGHS_TYPICAL_COST * max(self.magnification, 1.0))
            bound = self._bound / (HIGHS_TYPICAL_BOUND * self.magnification)
        return Program(self._matrix, c / cost, lower / bound, upper / bound), bound * units[:n], cost / units


def one_of(A: Compressed, k: int) -> Compressed:
    return A if len(A) == 1 else A[k : k + 1]


def _are_equal(A: Compressed, other: Compressed | None) -> bool:
    names = ("shape", "values", "rows", "columns")
    return other is not None and all(np.array_equal(getattr(A, one), getattr(other, one)) for one in names)


def equilibrated(A: Compressed, given_units: np.ndarray | None = None, passes: int = _PASSES) -> Matrix:
    """By geometric means. A variable keeps its entry of `given_units`, unless that is zero."""
    used = np.flatnonzero(A.values[0])
    (m, n), rows, columns, values = A.shape[1:], A.rows[used], A.columns[used], A.values[0, used]
    # Residue would pull a geometric mean far down, so an entry must count in its row or its column.
    beside = np.minimum(largest_in_rows(A)[0, rows], largest_in_rows(A.mT)[0, columns])
    counts = abs(values) >= HIGHS_LEAST_ENTRY * beside
    given = np.zeros(n) if given_units is None else given_units
    units = _mean_units(rows[counts], columns[counts], np.log2(abs(values[counts])), m, given, passes)
    values = values * units[columns] / units[n + rows]
    sizes = abs(values[abs(values) > HIGHS_LEAST_ENTRY])
    is_safe = bool(sizes.size and sizes.max() <= HIGHS_WIDEST_RANGE * min(sizes.min(), 1.0))
    return Matrix(rows, columns, values, units, n, is_safe)


def _mean_units(
    rows: np.ndarray, columns: np.ndarray, logs: np.ndarray, m: int, given: np.ndarray, passes: int
) -> np.ndarray:
    n, by_row, by_column = given.size, np.zeros(m), np.log2(np.where(given > 0, given, 1.0))
    in_row, in_column = (np.maximum(np.bincount(one, minlength=k), 1) for one, k in ((rows, m), (columns, n)))
    for _ in range(passes):
        by_row = np.bincount(rows, logs + by_column[columns], m) / in_row
        by_column = np.where(given > 0, by_column, np.bincount(columns, by_row[rows] - logs, n) / in_column)
    return np.exp2(np.round(np.concatenate([by_column, by_row])))


def typical(entries: np.ndarray) -> float:
    """A power of two near the median size of those that are neither zero nor infinite."""
    sizes = abs(entries)
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    return (
        2.0 ** round(math.log2(np.partition(sizes, sizes.size // 2)[sizes.size // 2])) if sizes.size else 1.0
    )
