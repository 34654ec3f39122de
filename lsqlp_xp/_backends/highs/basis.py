"""Iterative refinement on HiGHS's basis."""

import math
from collections.abc import Callable

import numpy as np

from ..._data.tolerances import PLAINLY_REFINED_NOISE, REFINED_NOISE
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
                A.sparse().residual(targets[None, n:], x[None])[0] if is_precise else targets[n:] - A.times(x)
            )
            step[self.basic] = _solved(self._highs.getBasisSolve, left)
            return x + step[:n]

        return _refined(corrected, targets[:n])

    def _balancing(self, costs: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows' multipliers that leave nothing of the basic constraints' costs."""
        A, n = self._A, self._A.n

        def corrected(y: np.ndarray, is_precise: bool) -> np.ndarray:
            if is_precise:
                reduced = A.sparse().transposed().residual(costs[None, :n], y[None])[0]
            else:
                reduced = costs[:n] - A.transposed_times(y)
            left = np.concatenate([reduced, costs[n:] - y])[self.basic]
            return y + _solved(self._highs.getBasisTransposeSolve, left)

        return _refined(corrected, y)


def _refined(corrected: Callable[[np.ndarray, bool], np.ndarray], vector: np.ndarray) -> np.ndarray:
    """The check judges each constraint by its own terms, so an entry that should be zero must be."""
    vector = corrected(vector, False)
    sizes = abs(vector) / abs(vector).max()
    if ((sizes > REFINED_NOISE) & (sizes < PLAINLY_REFINED_NOISE)).any():
        vector = corrected(corrected(vector, True), True)
        sizes = abs(vector) / abs(vector).max()
    return np.where(sizes > REFINED_NOISE, vector, 0.0)


def _solved(solve: Callable[[np.ndarray], tuple[object, np.ndarray]], residual: np.ndarray) -> np.ndarray:
    """HiGHS drops entries under 1e-14, so it gets the residual magnified."""
    size = abs(residual).max()
    return size * solve(residual / size)[1] if size else residual
