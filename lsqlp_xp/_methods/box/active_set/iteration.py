"""The start, one pass, and the loop that rebuilds a drifted factor."""

import math
from collections.abc import Callable

from ...._arrays import ops
from ...._arrays.ops import Array, divide, dot, full, matvec, namespace, needed, norm, pick, select, vecmat
from ...._data.status import LIMIT, NUMERICAL, OPTIMAL, RUNNING
from ...._numerics import bounds as box
from ...._numerics import factor as qr
from ...._numerics import lockstep
from .state import State, System, add, admit_next, by_column, by_slot, drop, examine

# A status within `solve`: the factor has lost accuracy and must be rebuilt.
_DRIFTED = -2


def start(system: System, x: Array | None = None, passive: Array | None = None) -> State:
    """Begin at `x` (B, n), by default 0, moved into the box.

    The independent columns under the mask `passive` are factored. If only `x` is given, they are those of
    its variables that are off their bounds.
    """
    b, xp = system.b, namespace(system.b)
    (batch, m), n = b.shape, system.sizes.shape[1]
    zeros, count, nothing = full(b, (batch, n), 0.0), ops.integers(b, 0), full(b, (batch, n), False, xp.bool)
    state = State(
        status=count + RUNNING,
        nit=count,
        drops=count,
        x=box.clip(zeros if x is None else zeros + x, system.lower, system.upper),
        residual=b,
        correlation=zeros,
        factor=qr.empty_factor(b, batch, m),
        passive=nothing,
        slot=full(count, (batch, n), 0),
        member=full(count, (batch, m), 0),
        rejected=nothing,
        entered=zeros,
        quiet=count != 0,
        worn=count != 0,
        drifted=count != 0,
        age=full(count, (batch, m), 0),
        record=full(b, (batch,), math.inf),
        outside=zeros + system.sizes**2,
    )
    if passive is None and x is not None:
        passive = (state.x > system.lower) & (state.x < system.upper)
    if passive is None:
        return state
    state = lockstep.run(admit_next, system, state._replace(rejected=state.rejected | ~passive), n + 1)
    return resume(state, count == 0)


def resume(state: State, where: Array) -> State:
    """Under `where`, run again from the same point and factor. `x` must be in the new box."""
    xp = namespace(where)
    return state._replace(
        status=xp.where(where, RUNNING, state.status),
        rejected=state.rejected & ~where[:, None],
        quiet=state.quiet & ~where,
        record=xp.where(where & (state.record >= 0), math.inf, state.record),
    )


def step(system: System, state: State) -> State:
    """One pass. Problems that are not RUNNING are left alone."""
    running = state.status == RUNNING
    state, change = _solve_passive(system, state, running)
    state, blocked = _move(system, state, change, running)
    return _enter(system, state, running & ~blocked)


def solve(
    system: System,
    state: State,
    deadline: float | None = None,
    observe: Callable[[System, State], None] | None = None,
) -> State:
    """Step until each problem is OPTIMAL, at a LIMIT or in NUMERICAL trouble, rebuilding drifted factors."""
    xp, n = namespace(state.x), state.x.shape[1]
    # Between two changes of the passive set, each column can be rejected once.
    passes = (system.maxiter + 1) * (n + 3)
    while True:
        state = lockstep.run(_step_until_drift, system, state, passes, deadline, observe)
        drifted = state.status == _DRIFTED
        if not bool(xp.any(drifted)):
            break
        # Each rebuild follows a drop, so `maxiter` bounds their number.
        state = lockstep.revise(drifted, rebuild, system, state)
    broken = ~xp.all(xp.isfinite(state.x), axis=1)
    return state._replace(status=xp.where(broken, NUMERICAL, state.status))


def rebuild(system: System, state: State) -> State:
    """The same point and passive set with a fresh factor, running."""
    fresh = start(system, state.x, state.passive)
    return fresh._replace(nit=state.nit, drops=state.drops, record=state.record, residual=state.residual)


def _step_until_drift(system: System, state: State) -> State:
    running = state.status == RUNNING
    state, change = _solve_passive(system, state, running)
    stop = running & state.drifted
    state = state._replace(status=namespace(stop).where(stop, _DRIFTED, state.status))
    state, blocked = _move(system, state, select(stop, 0.0, change), running & ~stop)
    return _enter(system, state, running & ~stop & ~blocked)


def _solve_passive(system: System, state: State, running: Array) -> tuple[State, Array]:
    """The change (B, n) that minimises the residual over the passive columns."""
    factor, tolerances = state.factor, system.tolerances
    current = system.b - vecmat(state.x, system.columns)
    rough = qr.residual(factor, qr.coordinates(factor, current))
    # One refinement gives the small entries of the residual their digits: they are the multipliers when the
    # rows are weighted.
    leak = matvec(system.columns, rough)
    correction = vecmat(by_slot(state, leak), factor.rows)
    residual = rough - correction
    change = by_column(state, qr.coordinates(factor, current - residual))
    missed = current - residual - vecmat(change, system.columns)
    amends = qr.coordinates(factor, missed)
    change, residual = change + by_column(state, amends), residual + qr.residual(factor, amends)

    # Each error must matter, and be more than a fresh factor would make.
    leaking = state.passive & (abs(leak) > tolerances.noise * system.sizes * norm(rough)[:, None])
    oblique = namespace(leak).any(leaking, axis=1) & (norm(correction) > tolerances.dependent * norm(rough))
    rounding = tolerances.noise * norm(system.sizes * change)
    off_target = norm(missed) > tolerances.dependent * norm(current) + rounding
    return state._replace(
        residual=select(running, residual, state.residual),
        correlation=select(running, matvec(system.columns, residual), state.correlation),
        drifted=state.drifted | (running & state.worn & (oblique | off_target)),
    ), select(running, change, 0.0)


def _move(system: System, state: State, change: Array, running: Array) -> tuple[State, Array]:
    """Follow `change` as far as the box allows, and drop the column that blocks it."""
    xp = namespace(change)
    room = box.room(state.x, change, system.lower, system.upper)
    leaving = xp.argmin(room, axis=1)
    length = pick(room, leaving)
    blocked = length < 1
    length = xp.where(blocked, length, 1.0)
    if system.rules.leap:
        state, leaving, length = _leap(state, room, leaving, length, running & ~blocked)
    # The column just added moves with the sign of its correlation. If it does not, that was rounding.
    is_stopped = (room < 1) if system.rules.coordinate_step else (room <= 0)
    backwards = box.opposed(state.entered, change) & is_stopped
    culprit, undone = box.best(abs(change), backwards)
    leaving, length = xp.where(undone, culprit, leaving), xp.where(undone, 0.0, length)
    progress = xp.any(state.entered != 0, axis=1) & ~undone
    state, blocked_in_time = _count(system, state, blocked)
    stopped = xp.where(blocked_in_time, leaving, -1)
    state = state._replace(
        x=box.advance(state.x, change, length, stopped, system.lower, system.upper),
        rejected=(state.rejected & ~progress[:, None]) | backwards,
        entered=0 * state.entered,
        quiet=state.quiet & ~blocked,
    )
    return (drop(system, state, leaving, blocked_in_time) if needed(blocked) else state), blocked


def _leap(
    state: State, room: Array, leaving: Array, length: Array, at_minimum: Array
) -> tuple[State, Array, Array]:
    """Übi's choice of the leaving column and of the step's length, where a problem still leaps."""
    xp, leaping = namespace(room), state.record >= 0
    newest, _ = box.best(xp.astype(ops.gather(state.age, state.slot), room.dtype), room < 1)
    squared = dot(state.residual, state.residual)
    record = xp.where(squared < state.record, squared, -1.0)
    judged = at_minimum & leaping & ~state.quiet
    state = state._replace(record=xp.where(judged, record, state.record))
    return state, xp.where(leaping, newest, leaving), xp.where(leaping, 1.0, length)


def _enter(system: System, state: State, ready: Array) -> State:
    """At the passive columns' solution, add the best column, or end if two passes in a row find none."""
    if not needed(ready):
        return state
    xp, tolerances = namespace(ready), system.tolerances
    terms = matvec(system.magnitudes, abs(state.residual))
    rounding = tolerances.eps * (abs(system.b) + vecmat(abs(state.x), system.magnitudes))
    inexact = xp.any(abs(state.residual) > rounding, axis=1) & ready
    floor = tolerances.floor * system.sizes * norm(state.residual)[:, None]
    correlated = (abs(state.correlation) > tolerances.noise * terms + floor) & inexact[:, None]
    candidates = correlated & system.allowed & ~(state.passive | state.rejected)
    candidates &= box.may_follow(state.correlation, state.x, system.lower, system.upper)
    column, found = box.best(abs(state.correlation) * _weights(system, state), candidates)
    idle = ready & ~found
    status = xp.where(idle & state.quiet, OPTIMAL, state.status)
    state = state._replace(status=status, quiet=xp.where(ready, idle, state.quiet))
    if not needed(found):
        return state

    coordinates, independent = examine(system, state, column)
    correlation = pick(state.correlation, column)
    # What rounding can add to the correlation: through the passive columns' share, and through b - A x.
    error = dot(abs(coordinates), by_slot(state, tolerances.noise * terms + abs(state.correlation) * 2))
    outside = qr.residual(state.factor, coordinates)
    genuine = independent & (abs(correlation) > error + dot(abs(outside), rounding))
    here = ops.one_hot(xp.where(found, column, -1), state.x.shape[1])
    state, adding = _count(system, state, found & genuine)
    state = add(system, state, column, coordinates, adding)
    correlation = xp.where(here & adding[:, None], state.correlation, 0.0)
    if system.rules.coordinate_step:
        alone = correlation * divide(1.0, system.sizes**2)
        state = state._replace(x=box.clip(state.x + alone, system.lower, system.upper))
    return state._replace(entered=correlation, rejected=state.rejected | (here & ~genuine[:, None]))


def _weights(system: System, state: State) -> Array:
    if system.rules.entering != "gain":
        return system.weights
    # The updates leave rounding in `outside`, which must not make a dependent column look best.
    xp = namespace(state.x)
    return divide(1.0, xp.sqrt(abs(state.outside) + system.tolerances.pivot * system.sizes**2))


def _count(system: System, state: State, changing: Array) -> tuple[State, Array]:
    """Count a change of the passive set, or stop at the limit. Also returns where the change may be made."""
    spent = changing & (state.nit >= system.maxiter)
    changing = changing & ~spent
    status = namespace(spent).where(spent, LIMIT, state.status)
    return state._replace(status=status, nit=ops.tally(state.nit, changing)), changing
