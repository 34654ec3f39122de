"""A problem, the rules that solve it, the state of the iteration, and how its passive set changes."""

import math
from typing import NamedTuple

from ...._arrays import ops
from ...._arrays.ops import Array, divide, dot, full, gather, matvec, namespace, norm, one_hot, pick, select
from ...._data.status import OPTIMAL, RUNNING
from ...._data.tolerances import Tolerances
from ...._numerics import bounds as box
from ...._numerics import factor as qr


class Rules(NamedTuple):
    """Where the relatives differ from Lawson and Hanson."""

    # "gradient": the steepest column enters. "angle": the one at the smallest angle to the residual.
    # "gain": the same, once the passive columns are projected out of it (steps 3, 7 and 16 of Übi's VR).
    entering: str = "gradient"
    # Übi: go all the way, and drop the newest column that left the box. This can cycle, so a problem turns
    # to Lawson and Hanson's line search once its residual has failed to fall.
    leap: bool = False
    # Dax's (5.2): the entering variable first moves alone.
    coordinate_step: bool = False


LAWSON_HANSON = Rules()


class System(NamedTuple):
    columns: Array  # (B or 1, n, m): A transposed
    magnitudes: Array  # (B or 1, n, m) of `columns`
    sizes: Array  # (B or 1, n) the columns' lengths
    weights: Array  # (B or 1, n) on the gradient when the entering column is chosen
    b: Array  # (B, m)
    lower: Array  # (B or 1, n)
    upper: Array  # (B or 1, n)
    allowed: Array  # (B or 1, n) bool: the columns that may enter
    tolerances: Tolerances
    maxiter: int
    rules: Rules


class State(NamedTuple):
    status: Array  # (B,) RUNNING, OPTIMAL, or LIMIT once `nit` would pass `maxiter`
    nit: Array  # (B,) columns added and dropped
    drops: Array  # (B,) columns dropped
    x: Array  # (B, n) always in the box
    residual: Array  # (B, m) b - A x at the passive columns' solution, refined to be orthogonal to them
    correlation: Array  # (B, n) A' residual: each column's correlation with it
    factor: qr.Factor  # of the passive columns
    passive: Array  # (B, n) bool
    slot: Array  # (B, n) of each passive column
    member: Array  # (B, m) the column in each used slot
    rejected: Array  # (B, n) bool: their correlations proved to be rounding, since the last move
    entered: Array  # (B, n) the correlation of the column added in the last pass; else 0
    quiet: Array  # (B,) bool: the last pass found nothing to add or drop
    worn: Array  # (B,) bool: a column was dropped since the factor was built; only that can cost accuracy
    drifted: Array  # (B,) bool: a worn factor has lost half its digits
    age: Array  # (B, m) `nit` when each slot was filled
    record: Array  # (B,) the last minimum of the squared residual while leaping; -1 once that has ended
    outside: Array  # (B, n) each column's squared distance from the passive ones, under the rule "gain"


def system_of(
    A: Array,
    b: Array,
    tolerances: Tolerances,
    maxiter: int,
    *,
    lower: Array | None = None,
    upper: Array | None = None,
    allowed: Array | None = None,
    rules: Rules = LAWSON_HANSON,
) -> System:
    """From A (B or 1, m, n) and b (B, m), with m, n > 0. By default x >= 0 and every column is allowed."""
    xp, (batch, m, n) = namespace(A), A.shape
    # Flattening makes the transpose contiguous, so that picking a column copies no matrix.
    columns = xp.reshape(xp.reshape(A.mT, (-1,)), (batch, n, m))
    sizes = norm(columns)
    return System(
        columns=columns,
        magnitudes=abs(columns),
        sizes=sizes,
        weights=divide(1.0, sizes) if rules.entering == "angle" else full(A, (1, n), 1.0),
        b=b,
        lower=full(A, (1, n), 0.0) if lower is None else lower,
        upper=full(A, (1, n), math.inf) if upper is None else upper,
        allowed=full(A, (1, n), True, xp.bool) if allowed is None else allowed,
        tolerances=tolerances,
        maxiter=maxiter,
        rules=rules,
    )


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
        drops=ops.tally(state.drops, where),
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
