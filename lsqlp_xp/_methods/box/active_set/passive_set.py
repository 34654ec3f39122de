"""Keep the factor of the passive columns as they enter and leave."""

from ...._arrays.ops import (
    Array,
    divide,
    dot,
    gather,
    matvec,
    namespace,
    norm,
    one_hot,
    pick,
    select,
    tally,
)
from ...._data.status import OPTIMAL, RUNNING
from ...._numerics import bounds as box
from ...._numerics import factor as qr
from .state import State, System


def by_slot(state: State, by_column: Array) -> Array:
    """(B, n) gives (B, m), with zeros in the free slots."""
    return namespace(state.x).where(state.factor.used, gather(by_column, state.member), 0.0)


def by_column(state: State, by_slot: Array) -> Array:
    """(B, m) gives (B, n), with zeros outside the passive set."""
    return namespace(state.x).where(state.passive, gather(by_slot, state.slot), 0.0)


def examine(system: System, state: State, column: Array) -> tuple[Array, Array]:
    """A column's coordinates, and whether it is independent of the passive ones."""
    coordinates = qr.coordinates(state.factor, pick(system.columns, column))
    terms = pick(system.sizes, column) + norm(coordinates * by_slot(state, system.sizes + 0 * state.x))
    return coordinates, norm(qr.free_part(state.factor, coordinates)) > system.tolerances.noise * terms


def add(system: System, state: State, column: Array, coordinates: Array, where: Array) -> State:
    xp = namespace(column)
    factor, slot = qr.add(state.factor, coordinates, where)
    in_slot = one_hot(slot, state.member.shape[1])
    here = one_hot(xp.where(where, column, -1), state.x.shape[1])
    return state._replace(
        factor=factor,
        passive=state.passive | here,
        slot=xp.where(here, slot[:, None], state.slot),
        member=xp.where(in_slot, column[:, None], state.member),
        age=xp.where(in_slot, state.nit[:, None], state.age),
        outside=_shift_outside(system, state, factor, slot, where, -1.0),
    )


def drop(system: System, state: State, column: Array, where: Array) -> State:
    xp, slot = namespace(column), pick(state.slot, column)
    factor = qr.drop(state.factor, slot, where)
    return state._replace(
        factor=factor,
        drops=tally(state.drops, where),
        worn=state.worn | where,
        passive=state.passive & ~one_hot(xp.where(where, column, -1), state.x.shape[1]),
        outside=_shift_outside(system, state, factor, slot, where, 1.0),
    )


def _shift_outside(
    system: System, state: State, factor: qr.Factor, slot: Array, where: Array, sign: float
) -> Array:
    """`outside` once the direction in `slot` has left (1) or joined (-1) the passive columns' span."""
    if system.rules.entering != "gain":
        return state.outside
    row = select(where, pick(factor.rows, namespace(slot).where(where, slot, 0)), 0.0)
    return state.outside + matvec(system.columns, row) ** 2 * divide(sign, dot(row, row))[:, None]


def admit_next(system: System, state: State) -> State:
    """Factor the first column that is not yet `rejected`, and mark it so."""
    xp = namespace(state.x)
    open_slots = ~xp.all(state.factor.used, axis=1)
    column, found = box.best(xp.ones_like(state.x), ~state.rejected & open_slots[:, None])
    coordinates, independent = examine(system, state, column)
    return add(system, state, column, coordinates, found & independent)._replace(
        status=xp.where(found, RUNNING, OPTIMAL + 0 * state.status),
        rejected=state.rejected | one_hot(column, state.x.shape[1]),
    )
