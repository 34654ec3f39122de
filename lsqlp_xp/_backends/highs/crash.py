"""Bases that we give to HiGHS: from a point and its multipliers, and on the way to a vertex."""

import math
from collections.abc import Iterator

import numpy as np

from ..._data.tolerances import tolerances_for
from .basis import Basis
from .instance import Instance

_TOLERANCES = tolerances_for(64, 64)


def start_from(instance: Instance, x: np.ndarray, duals: np.ndarray) -> None:
    """The inactive constraints are basic, then others without a multiplier. HiGHS mends a singular basis."""
    assert instance.program is not None
    A, _, lower, upper = instance.program
    values = np.concatenate([x, A.times(x)])
    is_inactive = np.minimum(values - lower, upper - values) > _TOLERANCES.absolute * (1 + abs(values))
    # Rows go first, since they are the least likely to make it singular.
    basic = np.lexsort((-np.arange(values.size), ~is_inactive, duals != 0))[: A.m]
    _set_basis(instance, basic, values)


def pivots_to_a_vertex(instance: Instance) -> Iterator[None]:
    """HiGHS may leave a free variable nonbasic. After each such has entered, HiGHS must run again."""
    assert instance.program is not None
    A, _, lower, upper = instance.program
    free = np.flatnonzero((lower == -math.inf) & (upper == math.inf))
    for entering in np.setdiff1d(free, Basis(instance).basic):
        basis = Basis(instance)
        x, values = basis.point(np.array(instance.highs.getSolution().col_value))
        direction = basis.meeting(1.0 * (np.arange(lower.size) == entering))
        rates = np.concatenate([direction, A.times(direction)])
        is_moving = abs(rates) > _TOLERANCES.pivot * abs(rates).max()
        steps = np.where(is_moving, (np.stack([lower, upper]) - values) / rates, math.inf)[:, basis.basic]
        side, leaving = np.unravel_index(abs(steps).argmin(), steps.shape)
        if math.isfinite(step := steps[side, leaving]):
            basis.basic[leaving] = entering
            _set_basis(instance, basis.basic, values + step * rates)
            yield


def _set_basis(instance: Instance, basic: np.ndarray, values: np.ndarray) -> None:
    """Any other constraint is at the bound that is nearer to its value."""
    assert instance.program is not None
    (A, _, lower, upper), kinds = instance.program, instance.highspy.HighsBasisStatus
    sides = np.where(upper - values < values - lower, 1, np.where(lower > -math.inf, 0, 2))
    sides[basic] = 3
    statuses = np.array([kinds.kLower, kinds.kUpper, kinds.kZero, kinds.kBasic], object)[sides].tolist()
    basis = instance.highspy.HighsBasis()
    basis.col_status, basis.row_status, basis.valid, basis.alien = (
        statuses[: A.n],
        statuses[A.n :],
        True,
        True,
    )
    instance.highs.setBasis(basis)
