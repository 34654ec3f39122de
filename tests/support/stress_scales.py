"""Small rows and columns that are no residue, and float32 data whose answer hangs on their last digits.

Every number here is exact in float32, unless a kind says that it rounds.
"""

import numpy as np
from planted import (
    DEGENERATE,
    INFEASIBLE,
    OPTIMAL,
    UNBOUNDED,
    plant,
    rescale,
    rescale_with_rounding,
    with_row,
    with_variable,
)

# Beside 1, these powers of two reach below the size of residue: the first in float32, the second in float64.
_SMALL = ((-30, -15), (-60, -44))


def _ordinary(rng, batch, n, **how):
    return plant(rng, batch, n, rng.integers(1, 2 * n + 2), **how)


def _small(rng, shape, share):
    exponents = rng.integers(*_SMALL[rng.integers(2)], shape)
    return np.where(rng.random(shape) < share, 2.0**exponents, 1.0)


def small_rows(rng, batch, n):
    """An empty row stays as it is: nothing would tell its small bound from residue."""
    case = _ordinary(rng, batch, n)
    return rescale(case, np.where(case.A.any(axis=2), _small(rng, case.A.shape[:2], 0.5), 1))


def small_rows_beside_residue(rng, batch, n):
    """One more variable, which a row of ordinary size holds below its lower bound by residue."""
    case = with_variable(small_rows(rng, batch, n), 1, 0, 0, 1)
    return with_row(case, np.tile(np.arange(n + 1) == n, (batch, 1)), -np.inf, -(2.0**-55))


def small_columns(rng, batch, n):
    """Only variables with a cost and a row: nothing would tell the others' entries from residue."""
    case = _ordinary(rng, batch, n)
    small = 2.0 ** rng.integers(-24, -15, case.c.shape)
    chosen = (case.c != 0) & case.A.any(axis=1) & (rng.random(case.c.shape) < 0.3)
    return rescale(case, columns=np.where(chosen, small, 1))


def _beside_ordinary(rng, batch, n, costs, lower, upper):
    """Two more variables, and a function that makes a row of their coefficients."""
    case = _ordinary(rng, batch, n, statuses=(OPTIMAL,))
    for cost, most in zip(costs, upper, strict=True):
        case = with_variable(case, cost, 0, lower, most)
    return case, lambda *pair: np.column_stack([np.zeros((batch, n)), *np.broadcast_arrays(*pair)])


def _slight(rng, batch):
    """From 1e-6 to 3e-5: far more than a last bit, and within float32's allowances."""
    return 2.0 ** -rng.integers(15, 21, batch)


def leaking_rays(rng, batch, n):
    """x - y <= 1 and y - (1 - leak) x <= 1 meet at x = 2 / leak, unless they part or a bound comes first."""
    leak, one = _slight(rng, batch) * rng.choice([1, 1, 1, 0, -1], batch), np.ones(batch)
    most, price = rng.choice([2.0**12, 2.0**23, np.inf, np.inf], batch), 2.0 ** rng.integers(-12, 1, batch)
    case, row = _beside_ordinary(rng, batch, n, (-price, 0), 0, (most, np.inf))
    case = with_row(with_row(case, row(one, -1), -np.inf, 1), row(leak - 1, 1), -np.inf, 1)
    gain = price * np.where(leak > 0, np.minimum(2 / np.where(leak > 0, leak, 1), most), most)
    status, gain = np.where(gain < np.inf, OPTIMAL, UNBOUNDED), np.where(gain < np.inf, gain, 0)
    return case._replace(status=status, fun=case.fun - gain, size=case.size + gain)


def slight_slopes(rng, batch, n):
    """x - (1 + slope) y falls along x - y >= 1 as far as y may go."""
    slope, most = _slight(rng, batch) * rng.choice([1, 1, -1], batch), rng.choice([2.0**20, np.inf], batch)
    case, row = _beside_ordinary(rng, batch, n, (1, -1 - slope), 0, (np.inf, most))
    case, gain = with_row(case, row(np.ones(batch), -1), 1, np.inf), np.where(slope > 0, slope * most, 0)
    status, gain = np.where(gain < np.inf, OPTIMAL, UNBOUNDED), np.where(gain < np.inf, gain, 0)
    return case._replace(status=status, fun=case.fun + 1 - gain, size=case.size + 1 + gain)


def distant_points(rng, batch, n):
    """x - y >= 1 and x <= (1 + slope) y meet from y = 1 / slope on, or never."""
    slope = _slight(rng, batch) * rng.choice([1, 1, 0, -1], batch)
    case, row = _beside_ordinary(rng, batch, n, (0, abs(slope)), 0, (np.inf, np.inf))
    case = with_row(with_row(case, row(np.ones(batch), -1), 1, np.inf), row(1, -1 - slope), -np.inf, 0)
    return case._replace(
        status=np.where(slope > 0, OPTIMAL, INFEASIBLE), fun=case.fun + 1, size=case.size + 1
    )


def rounded_copies(rng, batch, n):
    """Rows that repeat, and costs parallel to faces, all in units that round. The truth is that before."""

    def repeated(rng, A):
        return np.take_along_axis(A, rng.integers(1 + A.shape[1] // 2, size=(*A.shape[:2], 1)), axis=1)

    rows = DEGENERATE if rng.random() < 0.5 else (0.1, 0.1, 0.7, 0.1, 0)
    case = _ordinary(rng, batch, n, reshape=repeated, rows=rows, statuses=(OPTIMAL,) * 3 + (INFEASIBLE,))
    # Without a box, the last bits could put the exact optimum far away, and that answer is right too.
    box = np.where(np.arange(case.lower.shape[1]) < n, 50, np.inf)
    case = case._replace(lower=np.maximum(case.lower, -box), upper=np.minimum(case.upper, box))
    return rescale_with_rounding(rng, case, 1)
