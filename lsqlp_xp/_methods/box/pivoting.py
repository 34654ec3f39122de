"""The quick method for tall problems: block principal pivoting on the cross products.

Each round solves for the passive variables and then exchanges every variable that is on the wrong side. That
may cycle, and cross products lose digits. So an answer counts only if, refined, it is beyond question.
"""

import math
from typing import NamedTuple

from ..._arrays.ops import Array, largest, masked, matvec, namespace, norm, select, vecmat
from ..._data.status import NUMERICAL, OPTIMAL, RUNNING
from ..._data.tolerances import (
    FIRST_STEP_IN_EPS,
    LAST_STEP_IN_EPS,
    LEAST_PIVOT_AT_MOST,
    LEAST_PIVOT_IN_EPS,
    NOISE_GROWTH,
    Tolerances,
)
from ..._numerics import lockstep
from ..._numerics.bounds import clip
from ..._numerics.cholesky import inverse_root
from ..._numerics.fit_certificate import is_box_minimum

ROUNDS = 16
REFINEMENTS = 3


class _Data(NamedTuple):
    products: Array  # (B or 1, n, n) of the columns
    sizes: Array  # (B or 1, n) their norms
    gradient_at_zero: Array  # (B, n)
    b_norm: Array  # (B,)
    lower: Array  # (B, n)
    upper: Array
    tolerances: Tolerances
    maxiter: int


class State(NamedTuple):
    status: Array  # (B,); OPTIMAL if beyond question, and otherwise another method must take over
    nit: Array  # (B,)
    x: Array  # (B, n)
    passive: Array  # (B, n) bool
    inverse: Array  # (B, n, n) the inverse root of the passive columns' products


def solve(
    A: Array,
    products: Array,
    b: Array,
    lower: Array,
    upper: Array,
    start: Array | None,
    tolerances: Tolerances,
    maxiter: int,
    deadline: float | None,
) -> State:
    xp, sizes = namespace(b), norm(A.mT)
    data = _Data(products, sizes, -vecmat(b, A), norm(b), lower, upper, tolerances, maxiter)
    x = clip(xp.zeros_like(lower), lower, upper) if start is None else start
    # A warm start knows its passive set. A cold one takes every variable that could go downhill.
    passive = _descent(data, x, _gradient(data, x)) > 0 if start is None else (x > lower) & (x < upper)
    passive = passive & (sizes > 0)
    count = xp.count_nonzero(passive, axis=1)
    state = State(0 * count + RUNNING, count * int(start is None), x, passive, products + 0.0 * x[:, :, None])
    state = lockstep.run(_round, data, state, ROUNDS, deadline)

    x, pending = state.x, state.status == OPTIMAL
    for done in range(REFINEMENTS + 1):
        residual = matvec(A, x) - b
        gradient = vecmat(residual, A)
        step = _step(state, gradient)
        enough = tolerances.eps * (LAST_STEP_IN_EPS if done else FIRST_STEP_IN_EPS)
        pending = pending & ~(largest(step * sizes) <= enough * _terms(data, x))
        if done == REFINEMENTS or not bool(xp.any(pending)):
            break
        x = clip(x + select(pending, step, 0.0), lower, upper)
    # A slope within rounding of zero may hide a gain, if the column nearly depends on the passive ones.
    rounding = tolerances.noise * _terms(data, x)
    clear = xp.all(state.passive | (_descent(data, x, gradient) <= -rounding[:, None] * sizes), axis=1)
    is_decisive = clear | (norm(residual) <= NOISE_GROWTH * rounding)
    proved = ~pending & is_decisive & is_box_minimum(A, b, x, lower, upper, tolerances)
    return state._replace(status=xp.where(proved, state.status, NUMERICAL), x=x)


def _round(data: _Data, state: State) -> State:
    xp, passive, tolerances = namespace(state.x), state.passive, data.tolerances
    held = xp.astype(~passive, state.x.dtype)
    inverse = inverse_root(masked(data.products, passive[:, :, None] & passive[:, None, :]), None, held)
    least = min(LEAST_PIVOT_IN_EPS * tolerances.eps, LEAST_PIVOT_AT_MOST)
    sound = xp.all(~passive | (least * (xp.linalg.diagonal(inverse) * data.sizes) ** 2 < 1), axis=1)
    x = state.x + _step(state._replace(inverse=inverse), _gradient(data, state.x))
    inside, rounding = clip(x, data.lower, data.upper), tolerances.noise * _terms(data, x)[:, None]
    leaving = inside != x
    entering = ~passive & (_descent(data, x, _gradient(data, x)) > rounding * data.sizes)
    changes = xp.count_nonzero(leaving | entering, axis=1)
    status = xp.where(changes == 0, OPTIMAL, state.status)
    status = xp.where(sound & (state.nit + changes <= data.maxiter), status, NUMERICAL)
    nit = state.nit + xp.where(sound, changes, 0)
    changed = State(status, nit, inside, (passive & ~leaving) | entering, inverse)
    return lockstep.choose(state.status == RUNNING, changed, state)


def _gradient(data: _Data, x: Array) -> Array:
    return data.gradient_at_zero + matvec(data.products, x)


def _step(state: State, gradient: Array) -> Array:
    """The change of the passive variables that cancels their gradient."""
    return -vecmat(matvec(state.inverse, masked(gradient, state.passive)), state.inverse)


def _descent(data: _Data, x: Array, gradient: Array) -> Array:
    """The steepest slope down along which the bounds let each variable move; negative if all go up."""
    xp = namespace(x)
    rising = xp.where(x < data.upper, -gradient, -math.inf)
    return xp.maximum(rising, xp.where(x > data.lower, gradient, -math.inf))


def _terms(data: _Data, x: Array) -> Array:
    return data.b_norm + norm(data.sizes * x)
