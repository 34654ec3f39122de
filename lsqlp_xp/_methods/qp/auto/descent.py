"""Take the ridge out of the answer, or find a ray: conjugate gradients that take in each constraint met.

The factor makes every curvature but those below the ridge nearly 1, so that few steps are needed between two
constraints. The next round releases those that no longer belong.
"""

import math

from ...._arrays.limits import expired
from ...._arrays.ops import Array, dot, largest, masked, namespace, needed, pick, select, tally
from ...._data.model import values_at
from ...._data.tolerances import DOUBTFUL_REACH
from ...._numerics import factor as qr
from ...._numerics.qp_certificate import level_excess
from ...._numerics.quadratic import curved, flatness, length_of, reach_of
from .iteration import drift_of
from .newton import held_values, onto_working_set, priced
from .working_set import Data, State, added, measured

# Each shrinks the curved part of a direction by the ridge over its curvature.
PURIFICATIONS = 4


def step_budget(n: int) -> int:
    """One step for each constraint and two for each direction, as rounding costs them their finite end."""
    return 3 * n + 2


def descended(deadline: float | None, given: tuple[Data, Array, Array], state: State) -> State:
    """From what `priced` gives. A problem stops at the minimum on its working set, or with a ray."""
    (data, coordinates, terms), xp = given, namespace(state.x)
    quadratic, conjugate, moving, last = data.quadratic, 0.0 * state.x, state.nit >= 0, math.inf
    for _ in range(step_budget(data.model.n)):
        free = qr.free_part(state.factor, coordinates)
        squared = dot(free, free)
        moving = moving & (squared > 0) & (state.nit < data.maxiter)
        if expired(deadline) or not bool(xp.any(moving)):
            break
        conjugate = (squared / last)[:, None] * conjugate - qr.residual(state.factor, free)
        conjugate = select(moving, conjugate, 0.0)
        direction, level = _direction(data, state, conjugate, squared, moving)
        room, blocker, side = _room(data, state, direction, level)
        curvature, gain = curved(quadratic, direction)[1], -dot(data.model.c, direction)
        flat = flatness(quadratic, direction, curvature) <= 1
        best = xp.where(curvature > 0, xp.where(level, gain, squared) / curvature, math.inf)
        # The ridge magnifies rounding along level directions. A slope that is no more gets one unit step.
        blur = drift_of(gain) * reach_of(quadratic, state.x)
        sloping = level | (squared > data.tolerances.noise * dot(terms, abs(direction)) + blur**2)
        gains = sloping & (~flat | _lowers_the_cost(data, state, direction, room))
        endless = moving & gains & level & (room == math.inf)
        idle = masked(xp.where(best < 1, best, 1.0), ~level)
        best = xp.where(gains, xp.where(flat & (room == math.inf), 0.0, best), idle)
        blocked = moving & gains & (room <= best)
        state = state._replace(
            x=state.x + select(moving, xp.minimum(room, best)[:, None] * direction, 0.0),
            ray=select(endless, direction, state.ray),
            counts=state.counts | {"polish": tally(state.counts["polish"], moving)},
        )
        moving, last = moving & gains & (blocked | (best > 0)), xp.where(blocked | level, math.inf, squared)
        if needed(blocked):
            found = measured(data, state, blocker, data.tolerances.tie, True)
            moving, adding = moving & (found.independent | ~blocked), blocked & found.independent
            state = added(data, state, blocker, side, 0.0 * side, found.coordinates, adding)
            x = onto_working_set(data, state, state.x, held_values(data, state))
            state = state._replace(x=select(adding, x, state.x), nit=tally(state.nit, adding))
        state, coordinates, stationary, terms = priced(data, state)
        moving = moving & ~stationary
    return state


def _direction(data: Data, state: State, first: Array, squared: Array, moving: Array) -> tuple[Array, Array]:
    """The part of `first` that has no curvature, where that gains, and otherwise `first`; and which."""
    quadratic = data.quadratic
    # Exactly along the working set, so that no constraint that depends on it seems to block.
    first = direction = onto_working_set(data, state, first, 0.0)
    # Where it has half the curvature that the factor expects, it cannot be mostly flat.
    level = moving & (2 * curved(quadratic, first)[1] < squared) & (quadratic.f is None)
    if needed(level):
        for _ in range(PURIFICATIONS):
            bent = qr.residual(state.factor, qr.coordinates(state.factor, curved(quadratic, direction)[0]))
            direction = onto_working_set(data, state, direction - bent, 0.0)
            if not needed(level & (largest(bent) > drift_of(bent) * largest(direction))):
                break
        direction = direction / largest(direction)[:, None]
        direction = masked(direction, abs(direction) > data.tolerances.tie)
        level = level & _is_cheaper(data, direction)
        level = level & (level_excess(quadratic, direction, data.tolerances) <= 1)
    # Only a constraint ends a flat direction. One that rounding alone approaches would be far away.
    return select(level, direction, _without_noise(first)), level


def _is_cheaper(data: Data, direction: Array) -> Array:
    c = data.model.c
    return -dot(c, direction) > data.tolerances.fine * dot(abs(c), abs(direction))


def _lowers_the_cost(data: Data, state: State, direction: Array, room: Array) -> Array:
    quadratic = data.quadratic
    tilt = quadratic.flat * length_of(quadratic, state.x) * length_of(quadratic, direction)
    near = room * largest(direction) <= DOUBTFUL_REACH * largest(state.x)
    return _is_cheaper(data, direction) & (near | (-dot(data.model.c, direction) > tilt))


def _without_noise(direction: Array) -> Array:
    return masked(direction, abs(direction) > drift_of(direction) * largest(direction)[:, None])


def _room(data: Data, state: State, direction: Array, level: Array) -> tuple[Array, Array, Array]:
    """How far x can go, the constraint that stops it, and that one's side."""
    xp, model, tolerances = namespace(direction), data.model, data.tolerances
    rates, terms = values_at(model.A, direction), values_at(abs(model.A), abs(direction))
    ahead = (xp.where(rates < 0, model.lower, model.upper) - values_at(model.A, state.x)) / rates
    ahead = xp.where((state.sides == 0) & (rates != 0), xp.where(ahead > 0, ahead, 0.0), math.inf)
    blocking = (abs(rates) > tolerances.margin * tolerances.exact * terms) & (ahead < math.inf)
    # A rounded copy of a member does not block a step, but no ray may cross it.
    exposed = (level & ~xp.any(blocking, axis=1))[:, None]
    blocking = blocking | (exposed & (abs(rates) > tolerances.margin * tolerances.fine * terms))
    ahead = xp.where(blocking, ahead, math.inf)
    # Of those that tie, the one that is approached fastest is the safest pivot.
    ties = drift_of(rates) * largest(state.x)[:, None] / abs(rates)
    blocker = xp.argmin(xp.where(ahead < math.inf, ahead + ties, math.inf), axis=1)
    return pick(ahead, blocker), blocker, 2 * xp.astype(pick(rates, blocker) < 0, rates.dtype) - 1
