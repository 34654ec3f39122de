"""Bro and de Jong's fast NNLS: Lawson and Hanson's method on the cross products A'A and A'b.

Cross products square the condition number. So the passes that use them take only columns that are clearly
independent, and the last passes, usually two, work with A itself.
"""

import math
from functools import partial
from typing import NamedTuple

from ..._arrays import ops
from ..._arrays.ops import Array, divide, dot, full, matvec, namespace, needed, norm, pick, select, vecmat
from ..._data.status import LIMIT, OPTIMAL, RUNNING
from ..._data.tolerances import Tolerances
from ..._numerics import bounds as box
from ..._numerics import lockstep


class Data(NamedTuple):
    A: Array  # (B or 1, m, n)
    gram: Array  # (B or 1, n, n) A'A
    sizes: Array  # (B or 1, n) the columns' lengths
    weights: Array  # (B or 1, n) on the gradient when the entering column is chosen
    b: Array  # (B, m)
    moments: Array  # (B, n) A'b
    tolerances: Tolerances
    maxiter: int


class State(NamedTuple):
    status: Array  # (B,)
    nit: Array  # (B,) columns added and dropped
    x: Array  # (B, n)
    root: Array  # (B, n, n): root' root is the inverse of the passive block of A'A, and zero elsewhere
    passive: Array  # (B, n) bool
    waiting: Array  # (B, n) bool: columns of the warm start that are not yet factored
    rejected: Array  # (B, n) bool
    entered: Array  # (B, n) the correlation of the column added in the last pass; else 0
    quiet: Array  # (B,) bool: the last pass found nothing to add or drop


def solve(
    A: Array,
    gram: Array,
    weights: Array,
    b: Array,
    x: Array,
    tolerances: Tolerances,
    maxiter: int,
    deadline: float | None,
) -> State:
    """Start from x (B, n), which is not negative, with its positive variables as the passive set."""
    xp, (batch, n), count = namespace(b), x.shape, ops.integers(b, 0)
    sizes = xp.sqrt(xp.linalg.diagonal(gram))
    data = Data(A, gram, sizes, weights, b, vecmat(b, A), tolerances, maxiter)
    root = full(x, (batch, n, n), 0.0)
    state = State(count + RUNNING, count, x, root, x < 0, x > 0, x < 0, 0 * x, count != 0)
    passes = (maxiter + 2) * (n + 3)
    state = lockstep.run(partial(_step, refined=False), data, state, passes, deadline)
    status = xp.where(state.status == OPTIMAL, RUNNING, state.status)
    state = state._replace(status=status, rejected=x < 0, quiet=count != 0)
    return lockstep.run(partial(_step, refined=True), data, state, passes, deadline)


def _step(data: Data, state: State, refined: bool) -> State:
    xp = namespace(state.x)
    running = state.status == RUNNING
    warming = xp.any(state.waiting, axis=1)
    if refined:
        change, residual = _fit(data, state, data.b - matvec(data.A, state.x))
        correlation = vecmat(residual, data.A)
        rounding = data.tolerances.eps * (norm(data.b) + norm(data.sizes * state.x))
        noise = xp.where(norm(residual) > rounding, data.tolerances.noise * norm(residual), math.inf)
    else:
        correlation = data.moments - matvec(data.gram, state.x)
        change = _inverse_times(state, correlation)
        correlation = correlation - matvec(data.gram, change)
        noise = data.tolerances.slope * (norm(data.b) + norm(data.sizes * state.x))
    state, blocked = _move(data, state, select(running & ~warming, change, 0.0))

    ready = running & ~blocked
    correlated = (abs(correlation) > noise[:, None] * data.sizes) & ((correlation > 0) | (state.x > 0))
    eligible = correlated & ~(state.passive | state.rejected)
    candidates = select(warming, state.waiting, eligible) & ready[:, None]
    column, found = box.best(abs(correlation) * data.weights, candidates)
    idle = ready & ~found
    # The refined passes follow the quick ones, so only they need a second look.
    ended = idle & state.quiet if refined else idle
    state = state._replace(status=xp.where(ended, OPTIMAL, state.status), quiet=idle)
    if not needed(found):
        return state
    return _enter(data, state, xp.where(found, column, -1), select(warming, 0.0, correlation), refined)


def _inverse_times(state: State, vector: Array) -> Array:
    return vecmat(matvec(state.root, vector), state.root)


def _fit(data: Data, state: State, target: Array) -> tuple[Array, Array]:
    """The passive columns' coefficients for `target` (B, m), refined twice, and what they leave of it."""
    coefficients = 0 * state.x
    for _ in range(3):
        change = _inverse_times(state, vecmat(target, data.A))
        coefficients, target = coefficients + change, target - matvec(data.A, change)
    return coefficients, target


def _move(data: Data, state: State, change: Array) -> tuple[State, Array]:
    xp = namespace(change)
    lower, upper = full(change, (1, 1), 0.0), full(change, (1, 1), math.inf)
    room = box.room(state.x, change, lower, upper)
    leaving = xp.argmin(room, axis=1)
    blocked = pick(room, leaving) < 1
    backwards = box.opposed(state.entered, change) & (room <= 0)
    progress = xp.any(state.entered != 0, axis=1) & ~xp.any(backwards, axis=1)
    spent = blocked & (state.nit >= data.maxiter)
    length = xp.where(blocked, pick(room, leaving), 1.0)
    leaving = xp.where(blocked & ~spent, leaving, -1)
    state = state._replace(
        status=xp.where(spent, LIMIT, state.status),
        nit=ops.tally(state.nit, blocked & ~spent),
        x=box.advance(state.x, change, length, leaving, lower, upper),
        rejected=(state.rejected & ~progress[:, None]) | backwards,
        entered=0 * state.entered,
    )
    return (_drop(state, ops.one_hot(leaving, change.shape[1])) if needed(blocked) else state), blocked


def _drop(state: State, here: Array) -> State:
    """Reflect the leaving column of `root` into its own row, and clear that row."""
    xp = namespace(here)
    unit = xp.astype(here, state.x.dtype)
    column = matvec(state.root, unit)
    reflector = column + xp.copysign(norm(column), dot(column, unit))[:, None] * unit
    weighted = reflector * divide(2.0, dot(reflector, reflector))[:, None]
    root = state.root - weighted[:, :, None] * vecmat(reflector, state.root)[:, None, :]
    root = xp.where(here[:, :, None] | here[:, None, :], 0.0, root)
    return state._replace(root=root, passive=state.passive & ~here)


def _enter(data: Data, state: State, column: Array, correlation: Array, refined: bool) -> State:
    """Add `column` (B,), where it is not -1, if it is independent of the passive ones."""
    xp, here = namespace(column), ops.one_hot(column, state.x.shape[1])
    unit = xp.astype(here, state.x.dtype)
    if refined:
        coefficients, outside = _fit(data, state, matvec(data.A, unit))
        pivot, least = dot(outside, outside), data.tolerances.tie**2
    else:
        products = matvec(data.gram, unit)
        coefficients = _inverse_times(state, products)
        pivot, least = dot(products, unit - coefficients), data.tolerances.dependent
    row = unit - coefficients
    independent = (column >= 0) & (pivot > least * dot(row * data.sizes, row * data.sizes))
    counted = independent & ~xp.any(state.waiting, axis=1)
    spent = counted & (state.nit >= data.maxiter)
    adding = here & (independent & ~spent)[:, None]
    row = row * divide(1.0, xp.sqrt(abs(pivot)))[:, None]
    return state._replace(
        status=xp.where(spent, LIMIT, state.status),
        nit=ops.tally(state.nit, counted & ~spent),
        root=xp.where(adding[:, :, None], row[:, None, :], state.root),
        passive=state.passive | adding,
        waiting=state.waiting & ~here,
        rejected=state.rejected | (here & ~adding),
        entered=xp.where(adding, correlation, 0.0),
    )
