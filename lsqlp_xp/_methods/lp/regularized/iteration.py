"""Algorithms 7 and 8, one sub-iteration per pass, and Algorithm 9's change from one to the other.

Systems (5.11) and (5.12) give the same direction up to its length, so base and intermediate sub-iterations,
primal and dual, all move along that of (5.12), in which x_l grows by 1.
"""

import math
from collections.abc import Callable

from ...._arrays.ops import (
    Array,
    divide,
    largest,
    matvec,
    namespace,
    needed,
    norm,
    one_hot,
    pick,
    select,
    tally,
)
from ...._data.status import LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ...._numerics import factor as qr
from ..rounds import run_in_rounds
from ..standard_answer import by_column
from .state import Counts, Data, State, enter, leave, refactored, shifts, solve_for_basis


def iterate(
    data: Data, state: State, deadline: float | None, observe: Callable[[Data, State], None] | None = None
) -> State:
    shape = data.columns.shape[1:]
    return run_in_rounds(step, refactored, data, state, shape, data.maxiter, deadline, observe)


def step(data: Data, state: State) -> State:
    idle = (state.status == RUNNING) & ~state.ongoing
    if needed(idle):
        state = _choose_column(data, solve_for_basis(data, state, idle), idle)
    running = state.status == RUNNING
    return _sub_iteration(data, state, running, running & ~idle) if needed(running) else state


def _choose_column(data: Data, state: State, idle: Array) -> State:
    """Begin an iteration on a negative z_l (Algorithm 7) or x_l (Algorithm 8), or end at the optimum."""
    xp, tolerances = namespace(state.x), data.tolerances
    rounding_z = tolerances.slope * abs(data.c) + (tolerances.tie * norm(state.y))[:, None] * data.sizes
    negative_z = state.z < -rounding_z
    negative_x = state.x < -(tolerances.slope * largest(state.x))[:, None]
    any_z, any_x = xp.any(negative_z, axis=1), xp.any(negative_x, axis=1)

    # Algorithm 9. What a shift has left in x or z stays there, for the other algorithm to drive to zero.
    primal = xp.where(idle, any_z & (state.primal | ~any_x), state.primal)
    switched = primal != state.primal
    state = state._replace(primal=primal)
    if needed(switched):
        state = state._replace(shift=select(switched, shifts(state), state.shift))

    gain = xp.where(negative_z, -state.z / data.sizes, 0.0)
    if needed(idle & ~primal):
        basis = state.basis
        edge = xp.where(basis.basic, by_column(basis, norm(basis.factor.rows)), 1.0 / data.sizes)
        gain = select(primal, gain, xp.where(negative_x, -state.x / edge, 0.0))
    index = xp.where(idle, xp.argmax(gain * data.preference, axis=1), state.index)

    status = xp.where(idle & (state.nit >= data.maxiter), LIMIT, state.status)
    status = xp.where(idle & ~any_z & ~any_x, OPTIMAL, status)
    status = xp.where(idle & ~xp.isfinite(norm(state.y)), NUMERICAL, status)
    begun = idle & (status == RUNNING)
    state = state._replace(status=status, index=index, nit=tally(state.nit, begun))
    leaving = begun & pick(state.basis.basic, index)
    return leave(state, index, leaving) if needed(leaving) else state


def _sub_iteration(data: Data, state: State, running: Array, intermediate: Array) -> State:
    xp, basis, primal, pivot = namespace(state.x), state.basis, state.primal, data.tolerances.pivot
    here = one_hot(state.index, state.x.shape[1])

    # Section 6.1.3. By Proposition 5.4, y and z stay put if column l depends on the basis.
    coordinates = qr.coordinates(basis.factor, pick(data.columns, state.index))
    dx = xp.where(here, 1.0, -by_column(basis, coordinates))
    residual = qr.residual(basis.factor, coordinates)
    length = norm(residual)
    terms = largest(dx * data.sizes)
    independent = length > pivot * pick(data.sizes, state.index) + data.tolerances.tie * terms
    dy = select(independent, -residual / data.mu[:, None], 0.0)
    dz = xp.where(basis.basic, 0.0, -matvec(data.columns, dy)) if needed(independent & running) else 0.0 * dx

    # The full step makes z_l or x_l zero. A basic x_k or another z_k may reach its shifted bound first.
    to_zero_z = xp.where(independent, -pick(state.z, state.index) * data.mu / length**2, math.inf)
    full_step = xp.where(primal, to_zero_z, -pick(state.x, state.index))
    values, rates = select(primal, state.x, state.z), select(primal, dx, xp.where(here, 0.0, dz))
    unit = select(primal, 1.0 / data.sizes, data.sizes)
    least_rate = pivot * xp.where(primal, terms, norm(dy))
    tie = 0.1 * data.tolerances.tie * xp.where(primal, largest(state.x * data.sizes), norm(state.y))
    # A shift leaves all that it mends on their bounds. Taking the least shifted of those first halved the
    # dual sub-iterations on assignment problems.
    preference = data.preference * (2.0 + state.shift * divide(1.0, largest(state.shift))[:, None])
    slack = (values - state.shift) / unit
    limit, blocker, blocked_step = _ratio_test(slack, -rates / unit, least_rate, tie, preference)
    blocked = running & (limit < full_step)
    step = xp.where(blocked, blocked_step, full_step)

    unblocked = running & ~(step < math.inf)
    moving = running & ~unblocked
    step = xp.where(moving, step, 0.0)[:, None]
    x, z = state.x + step * dx, state.z + step * dz
    done = moving & ~blocked
    stopped = one_hot(xp.where(blocked, blocker, xp.where(done, state.index, -1)), x.shape[1])
    # Exactly onto the bound that ended the step.
    on_x = (primal == blocked)[:, None]
    bound = select(blocked, state.shift, 0.0)
    state = state._replace(
        status=xp.where(unblocked, UNBOUNDED, state.status),
        counts=Counts(
            tally(state.counts.primal, running & primal),
            tally(state.counts.dual, running & ~primal),
            tally(state.counts.intermediate, intermediate),
        ),
        x=xp.where(stopped & on_x, bound, x),
        y=state.y + step * dy,
        z=xp.where(stopped & ~on_x, bound, z),
        ongoing=blocked,
        direction=select(unblocked, dx, state.direction),
    )
    return _change_basis(data, state, coordinates, blocker, done)


def _ratio_test(
    slack: Array, speed: Array, least: Array, tie: Array, preference: Array
) -> tuple[Array, Array, Array]:
    """The longest step that exceeds no `slack` by more than `tie`; the fastest blocker, and its own step."""
    xp = namespace(slack)
    slack = xp.where(speed > least[:, None], xp.where(slack > 0, slack, 0.0), math.inf)
    limit = xp.min((slack + tie[:, None]) / abs(speed), axis=1)
    ratio = divide(slack, abs(speed), otherwise=math.inf)
    blocker = xp.argmax(xp.where(ratio <= limit[:, None], speed * preference, 0.0), axis=1)
    return limit, blocker, pick(ratio, blocker)


def _change_basis(data: Data, state: State, coordinates: Array, blocker: Array, done: Array) -> State:
    """Algorithm 7 drops its blocker, or at the end adds l. Algorithm 8 adds its blocker."""
    xp = namespace(blocker)
    dropping, adding_blocker = state.ongoing & state.primal, state.ongoing & ~state.primal
    if needed(adding_blocker):
        own = qr.coordinates(state.basis.factor, pick(data.columns, blocker))
        coordinates = select(adding_blocker, own, coordinates)
    adding = adding_blocker | (done & state.primal)
    if needed(adding):
        state = enter(state, xp.where(adding_blocker, blocker, state.index), coordinates, adding)
    return leave(state, blocker, dropping) if needed(dropping) else state
