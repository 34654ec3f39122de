"""Claims of HiGHS's that may pass the check only because some numbers are huge."""

import math

import numpy as np

from ..._arrays.ops import dot, largest, vecmat
from ..._data.model import Answer, Model, combination, values_at
from ..._data.status import NUMERICAL, OPTIMAL, UNBOUNDED
from ..._data.tolerances import BLURRING, CLEARANCE, Tolerances, tolerances_for
from ..._numerics import lockstep
from ..._numerics.bounds import bound_at
from ..._numerics.duality_gap import is_blurred, is_sharp
from ..._numerics.lp_certificate import holds, optimality_excess

_FLOAT64 = tolerances_for(64, 64)


def without_doubtful(model: Model, claims: Answer, tolerances: Tolerances) -> Answer:
    """A quick screen finds the few suspects. A false alarm may cost a large model its answer."""
    status = claims.status.copy()
    terms = largest(claims.x) * largest(model.A.values)
    is_remote = CLEARANCE * _FLOAT64.exact * terms > np.minimum(_least(model.lower), _least(model.upper))
    spread = largest(model.c) / _least(model.c)
    for is_suspect, is_doubtful in (
        (is_remote & ((status == OPTIMAL) | (status == UNBOUNDED)), _hides_a_bound),
        (is_remote & (status == OPTIMAL), _hides_the_objective),
        ((spread > 1 / _FLOAT64.exact) & (status == OPTIMAL), _hides_a_cost),
        ((spread > BLURRING) & (status == OPTIMAL), _fails_with_large_multipliers),
        (status == UNBOUNDED, _hides_a_leak),
    ):
        if (suspects := np.flatnonzero(is_suspect)).size:
            status[suspects[is_doubtful(*lockstep.take((model, claims), suspects), tolerances)]] = NUMERICAL
    return claims._replace(status=status)


def _least(entries: np.ndarray) -> np.ndarray:
    return abs(entries).min(axis=1, where=entries != 0, initial=math.inf)


def _hides_a_bound(model: Model, claims: Answer, tolerances: Tolerances) -> np.ndarray:
    """As a point on bounds of 1e12 hides a contradiction between small ones. Residue is no bound."""
    values, terms = values_at(model.A, claims.x), values_at(abs(model.A), abs(claims.x))
    above, below = values - model.lower, model.upper - values
    bound = np.abs(np.where(above < below, model.lower, model.upper))
    inside = np.minimum(above, below)
    # If no row is missed by more than rounding, only that rounding can hide anything.
    is_missed = np.any(inside < -_FLOAT64.noise * terms, axis=1, keepdims=True)
    unseen = np.where(is_missed, _FLOAT64.exact, _FLOAT64.noise) * terms
    is_lost = (inside <= unseen) & (bound < CLEARANCE * unseen)
    return np.any(is_lost & (bound > tolerances.exact), axis=1)


def _hides_the_objective(model: Model, claims: Answer, tolerances: Tolerances) -> np.ndarray:
    """A vertex on far bounds that cost nothing loses digits that the dual objective keeps."""
    terms = claims.duals * bound_at(claims.duals, model.lower, model.upper)
    size, value = abs(terms).sum(axis=1), dot(model.c, claims.x)
    return (abs(value - terms.sum(axis=1)) > tolerances.loose * size) & (size > 0) & (value != 0)


def _hides_a_cost(model: Model, claims: Answer, tolerances: Tolerances) -> np.ndarray:
    """Under float32's floor for underflow, or under multipliers that dwarf the objective."""
    with_floor, without = (
        optimality_excess(model, claims.x, claims.duals, tolerances._replace(underflow=floor)).dual <= 1
        for floor in (tolerances.underflow, _FLOAT64.underflow)
    )
    point = model, claims.x, claims.duals
    return (with_floor & ~without) | (is_blurred(*point) & ~is_sharp(*point, tolerances))


def _fails_with_large_multipliers(model: Model, claims: Answer, tolerances: Tolerances) -> np.ndarray:
    """The quick, strict check would not see a cost under their rounding. The duality gap does."""
    terms = vecmat(abs(claims.duals[:, model.n :]), abs(model.A))
    error = abs(model.c - combination(model.A, claims.duals)) + _FLOAT64.noise * terms
    are_large = np.any((BLURRING * error > abs(model.c)) & (model.c != 0), axis=1)
    return lockstep.revise(are_large, lambda part, _: ~holds(*part, tolerances), (model, claims), are_large)


def _hides_a_leak(model: Model, claims: Answer, tolerances: Tolerances) -> np.ndarray:
    """A ray's gain must be clear of what its rows are allowed to miss."""
    gain, terms = -dot(model.c, claims.ray), dot(abs(model.c), abs(claims.ray))
    return gain < CLEARANCE * _FLOAT64.loose * terms
