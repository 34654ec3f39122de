"""Take the ridge out of the answer: conjugate gradients within the working set, and the search for a ray.

The factor makes every curvature but those below the ridge nearly 1, so that few steps are needed.
"""

import math

from ...._arrays.limits import expired
from ...._arrays.ops import Array, dot, largest, masked, namespace, select, tally
from ...._data.model import values_at
from ...._numerics import factor as qr
from ...._numerics.qp_certificate import curved, flatness, level_excess
from .iteration import drift_of
from .newton import onto_working_set, priced
from .working_set import Data, State

# Each shrinks the curved part of a direction by the ridge over its curvature.
PURIFICATIONS = 4


def step_budget(n: int) -> int:
    """Rounding costs conjugate gradients their finite end."""
    return 2 * n + 2


def descended(deadline: float | None, given: tuple[Data, Array, Array], state: State) -> State:
    """From what `priced` gives. A problem stops at the minimum, at a constraint, or with a ray."""
    (data, coordinates, terms), xp = given, namespace(state.x)
    quadratic, conjugate, moving, last = data.curvature.quadratic, 0.0 * state.x, state.nit >= 0, math.inf
    for done in range(step_budget(data.model.n)):
        free = qr.free_part(state.factor, coordinates)
        squared = dot(free, free)
        moving = moving & (squared > 0)
        if expired(deadline) or not bool(xp.any(moving)):
            break
        conjugate = select(
            moving, (squared / last)[:, None] * conjugate - qr.residual(state.factor, free), 0.0
        )
        direction, level = (
            _level_direction(data, state, conjugate) if done == 0 else (conjugate, moving & False)
        )
        # Only a constraint ends a flat direction. One that rounding alone approaches would be far away.
        direction = _without_noise(direction)
        curvature = curved(quadratic, direction)[1]
        flat = flatness(quadratic, direction, curvature) <= 1
        room, best = _room(data, state, direction), xp.where(flat, math.inf, squared / curvature)
        # The ridge magnifies rounding along level directions. A slope that is no more gets one unit step.
        sloping = squared > data.tolerances.noise * dot(terms, abs(direction))
        gains = level | (sloping & (~flat | _lowers_the_cost(data, direction)))
        best = xp.where(gains | (best < 1), best, 1.0)
        length = xp.minimum(room, best)
        state = state._replace(
            x=state.x + select(moving & (length < math.inf), length[:, None] * direction, 0.0),
            ray=select(level & (room == math.inf), direction, state.ray),
            counts=state.counts | {"polish": tally(state.counts["polish"], moving)},
        )
        state, coordinates, stationary, terms = priced(data, state)
        moving, last = moving & gains & (best < room) & ~stationary, squared
    return state


def _level_direction(data: Data, state: State, first: Array) -> tuple[Array, Array]:
    """The part of `first` that has no curvature, where that gains, and otherwise `first`; and which."""
    quadratic, direction = data.curvature.quadratic, first
    for _ in range(PURIFICATIONS):
        direction = direction - qr.residual(
            state.factor, qr.coordinates(state.factor, curved(quadratic, direction)[0])
        )
        direction = onto_working_set(data, state, direction, 0.0)
    direction = _without_noise(direction / largest(direction)[:, None])
    level = _lowers_the_cost(data, direction) & (level_excess(quadratic, direction, data.tolerances) <= 1)
    return select(level, direction, first), level


def _lowers_the_cost(data: Data, direction: Array) -> Array:
    c = data.model.c
    return -dot(c, direction) > data.tolerances.exact * dot(abs(c), abs(direction))


def _without_noise(direction: Array) -> Array:
    return masked(direction, abs(direction) > drift_of(direction) * largest(direction)[:, None])


def _room(data: Data, state: State, direction: Array) -> Array:
    xp, model, tolerances = namespace(direction), data.model, data.tolerances
    rates, terms = values_at(model.A, direction), values_at(abs(model.A), abs(direction))
    ahead = (xp.where(rates < 0, model.lower, model.upper) - values_at(model.A, state.x)) / rates
    blocking = (state.sides == 0) & (abs(rates) > tolerances.margin * tolerances.exact * terms)
    return xp.min(xp.where(blocking, xp.where(ahead > 0, ahead, 0.0), math.inf), axis=1)
