"""Iterative refinement on HiGHS's basis."""

import math
from collections.abc import Callable

import numpy as np

from ..._data.tolerances import PLAINLY_REFINED_NOISE, REFINED_NOISE
from ..._numerics.accurate import sparse_residual
from .instance import Instance


class Basis:
    """Constraints are numbered together, the n bounds first. HiGHS's basis has +1 for a basic row."""

    def __init__(self, instance: Instance) -> None:
        assert instance.program is not None
        self._highs, (self._A, self._c, self._lower, self._upper) = instance.highs, instance.program
        status, basic = self._highs.getBasicVariables()
        self.is_valid = status.name != "kError"
        self.basic = np.where(basic < 0, self._A.n - 1 - basic, basic)

    def point(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Refined; and the constraints' values, of which the nonbasic ones are exactly their bounds."""
        values, lower, upper = np.concatenate([x, self._A.times(x)]), self._lower, self._upper
        targets = np.where(upper - values < values - lower, upper, np.where(lower > -math.inf, lower, values))
        targets[self.basic] = values[self.basic]
        return self.meeting(targets), targets

    def ray(self, ray: np.ndarray) -> np.ndarray:
        """The one nonbasic constraint that it leaves keeps its rate."""
        rates = np.concatenate([ray, self._A.times(ray)])
        moving = abs(rates)
        moving[self.basic] = 0.0
        kept, targets = np.append(self.basic, moving.argmax()), np.zeros_like(rates)
        targets[kept] = rates[kept]
        return self.meeting(targets)

    def multipliers(self, y: np.ndarray) -> np.ndarray:
        """Of all the constraints."""
        y = self._balancing(np.concatenate([self._c, np.zeros(y.size)]), y)
        duals = np.concatenate([self._c - self._A.transposed_times(y), y])
        duals[self.basic] = 0.0
        return duals

    def farkas(self, y: np.ndarray) -> np.ndarray:
        """It is a row of the basis's inverse, so only one basic constraint takes part."""
        products = np.concatenate([self._A.transposed_times(y), y])
        leaving, costs = self.basic[abs(products[self.basic]).argmax()], np.zeros_like(products)
        costs[leaving] = products[leaving]
        return np.concatenate([np.zeros(self._A.n), self._balancing(costs, y)])

    def meeting(self, targets: np.ndarray) -> np.ndarray:
        """The point at which the nonbasic constraints have these values."""
        A, n, step = self._A, self._A.n, np.zeros(targets.size)

        def corrected(x: np.ndarray, is_precise: bool) -> np.ndarray:
            left = (
                sparse_residual(targets[None, n:], A.compressed(), x[None])[0]
                if is_precise
                else targets[n:] - A.times(x)
            )
            step[self.basic] = _solved(self._highs.getBasisSolve, left)
            return x + step[:n]

        return _refined(corrected, targets[:n])

    def _balancing(self, costs: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows' multipliers that leave nothing of the basic constraints' costs."""
        A, n = self._A, self._A.n

        def corrected(y: np.ndarray, is_precise: bool) -> np.ndarray:
            if is_precise:
                reduced = sparse_residual(costs[None, :n], A.compressed().mT, y[None])[0]
            else:
                reduced = costs[:n] - A.transposed_times(y)
            left = np.concatenate([reduced, costs[n:] - y])[self.basic]
            return y + _solved(self._highs.getBasisTransposeSolve, left)

        return _refined(corrected, y)


def _refined(corrected: Callable[[np.ndarray, bool], np.ndarray], vector: np.ndarray) -> np.ndarray:
    """The check judges each constraint by its own terms, so an entry that should be zero must be."""
    vector = corrected(vector, False)
    if not _doubtful(vector).size:
        sizes = abs(vector)
        return np.where(sizes > REFINED_NOISE * sizes.max(), vector, 0.0)
    vector = corrected(corrected(vector, True), True)
    # The data's own rounding leaves such entries too. They go together, up to the widest gap in their sizes.
    top = abs(vector).max()
    ends = np.concatenate([[REFINED_NOISE * top], np.sort(_doubtful(vector)), [PLAINLY_REFINED_NOISE * top]])
    return np.where(abs(vector) > ends[np.argmax(ends[1:] / ends[:-1])], vector, 0.0)


def _doubtful(vector: np.ndarray) -> np.ndarray:
    """The sizes of the entries that may or may not be zero."""
    sizes = abs(vector)
    top = sizes.max()
    return sizes[(sizes > REFINED_NOISE * top) & (sizes < PLAINLY_REFINED_NOISE * top)]


def _solved(solve: Callable[[np.ndarray], tuple[object, np.ndarray]], residual: np.ndarray) -> np.ndarray:
    """HiGHS drops entries under 1e-14, so it gets the residual magnified."""
    size = abs(residual).max()
    return size * solve(residual / size)[1] if size else residual
