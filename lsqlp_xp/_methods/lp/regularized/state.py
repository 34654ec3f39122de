"""The regularised method's state: Algorithm 9's first basis, the point of a basis, and its changes."""

from typing import NamedTuple

from ...._arrays.limits import expired
from ...._arrays.ops import (
    Array,
    full,
    integers,
    matvec,
    namespace,
    needed,
    norm,
    one_hot,
    pick,
    positions,
    select,
    vecmat,
)
from ...._data.model import Settings
from ...._data.status import RUNNING
from ...._data.tolerances import Tolerances
from ...._numerics import factor as qr
from ..standard_answer import Basis, by_column, by_slot
from ..standard_form import StandardForm


class Data(NamedTuple):
    """A standard form of N columns and M rows."""

    c: Array  # (B, N)
    columns: Array  # (B or 1, N, M)
    b: Array  # (B, M)
    sizes: Array  # (B or 1, N) the columns' lengths, or 1 for a zero column
    preference: Array  # (1, N) weights just under 1 that break ties by index
    mu: Array  # (B,)
    tolerances: Tolerances
    maxiter: int


class Counts(NamedTuple):
    """Sub-iterations, each (B,). The base ones are the major iterations."""

    primal: Array
    dual: Array
    intermediate: Array


class State(NamedTuple):
    status: Array  # (B,)
    nit: Array  # (B,)
    counts: Counts
    basis: Basis
    x: Array  # (B, N); outside the basis zero, or what a shift left there
    y: Array  # (B, M)
    z: Array  # (B, N); in the basis zero, or what a shift left there
    primal: Array  # (B,) bool: within Algorithm 7, not Algorithm 8
    shift: Array  # (B, N) the shifted bounds: -q on x in Algorithm 7, -r on z in Algorithm 8
    ongoing: Array  # (B,) bool: between the sub-iterations of one iteration
    index: Array  # (B,) that iteration's column l, which is outside the basis meanwhile
    direction: Array  # (B, N) of x in the last sub-iteration; the ray if unbounded


def fit(data: Data, basis: Basis, vector: Array) -> tuple[Array, Array]:
    """A vector's (B, M) coordinates and residual. That is divided by mu, so one that is rounding is zero."""
    coordinates = qr.coordinates(basis.factor, vector)
    residual = qr.residual(basis.factor, coordinates)
    return coordinates, select(norm(residual) <= data.tolerances.slope * norm(vector), 0.0, residual)


def solve_for_basis(data: Data, state: State, where: Array) -> State:
    """(5.8): x, y and z afresh, since y swings between 1 and 1 / mu and updates would lose its digits."""
    xp, basis = namespace(state.x), state.basis
    nonbasic = xp.where(basis.basic, 0.0, state.x)
    b = data.b - vecmat(nonbasic, data.columns) if needed(nonbasic != 0) else data.b
    coordinates, residual = fit(data, basis, b)
    least_y = vecmat(by_slot(basis, data.c - state.z), basis.factor.rows)
    mu = data.mu[:, None]
    x = by_column(basis, coordinates - mu * qr.coordinates(basis.factor, least_y))
    y = least_y + residual / mu
    return state._replace(
        x=xp.where(where[:, None] & basis.basic, x, state.x),
        y=select(where, y, state.y),
        z=xp.where(where[:, None] & ~basis.basic, data.c - matvec(data.columns, y), state.z),
    )


def enter(state: State, column: Array, coordinates: Array, where: Array) -> State:
    """Under `where`, add a column to the basis, given its coordinates."""
    xp, basis = namespace(column), state.basis
    factor, slot = qr.add(basis.factor, coordinates, where)
    entering = one_hot(xp.where(where, column, -1), state.x.shape[1])
    member = xp.where(one_hot(slot, state.y.shape[1]), column[:, None], basis.member)
    slots = xp.where(entering, slot[:, None], basis.slot)
    return state._replace(basis=Basis(factor, member, slots, basis.basic | entering))


def leave(state: State, column: Array, where: Array) -> State:
    """Under `where`, remove a column from the basis."""
    xp, basis = namespace(column), state.basis
    leaving = one_hot(xp.where(where, column, -1), state.x.shape[1])
    factor = qr.drop(basis.factor, pick(basis.slot, column), where)
    return state._replace(basis=basis._replace(factor=factor, basic=basis.basic & ~leaving))


def data_for(form: StandardForm, mu: Array, settings: Settings) -> Data:
    xp, tolerances = namespace(mu), settings.tolerances
    # Flattening makes the transpose contiguous, so that picking a column copies no matrix.
    columns = xp.reshape(xp.reshape(form.A.mT, (-1,)), form.A.mT.shape)
    lengths = norm(columns)
    index = xp.astype(positions(mu, columns.shape[1]), mu.dtype)
    preference = 1.0 / (1.0 + tolerances.preference * index[None, :])
    sizes = xp.where(lengths > 0, lengths, 1.0)
    return Data(form.c, columns, form.b, sizes, preference, mu, tolerances, settings.maxiter)


def begin(data: Data, wanted: Array, primal_first: bool, deadline: float | None) -> State:
    """The state at a basis of full rank, with as many of the columns under `wanted` (B, N) as fit."""
    xp, (batch, rows) = namespace(data.c), data.b.shape
    zero, zeros = integers(data.c, 0), 0.0 * data.c
    member = zero[:, None] + positions(zero, rows)
    state = State(
        status=zero + RUNNING,
        nit=zero,
        counts=Counts(zero, zero, zero),
        basis=Basis(
            qr.empty_factor(data.c, batch, rows), member, full(zero, data.c.shape, 0), wanted & False
        ),
        x=zeros,
        y=0.0 * data.b,
        z=zeros,
        primal=full(zero, (batch,), primal_first, xp.bool),
        shift=zeros,
        ongoing=zero != 0,
        index=zero,
        direction=zeros,
    )
    return restart(data, _pivoted_basis(data, state, wanted, deadline))


def restart(data: Data, state: State) -> State:
    """Running, at the point of the same basis, with no trace of earlier shifts."""
    zeros, everywhere = 0.0 * data.c, state.ongoing | True
    state = state._replace(status=0 * state.status + RUNNING, x=zeros, z=zeros, ongoing=~everywhere)
    state = solve_for_basis(data, state, everywhere)
    return state._replace(shift=shifts(state))


def shifts(state: State) -> Array:
    """Section 5.6: the bounds that make the point feasible for the algorithm that is to run."""
    xp = namespace(state.x)
    guarded = xp.where(state.primal[:, None], state.x, state.z)
    return xp.where(guarded < 0, guarded, 0.0)


def refactored(data: Data, state: State) -> State:
    old = state.basis
    state = state._replace(basis=old._replace(factor=qr.empty_factor(data.b, *data.b.shape)))
    for slot in range(data.b.shape[1]):
        column = old.member[:, slot]
        coordinates = qr.coordinates(state.basis.factor, pick(data.columns, column))
        state = enter(state, column, coordinates, old.factor.used[:, slot])
    return state


def _pivoted_basis(data: Data, state: State, wanted: Array, deadline: float | None) -> State:
    """QR with column pivoting. Among equals the last column wins, which favours the slacks."""
    xp = namespace(data.c)
    # The squared sine of each column's angle to the basis.
    sines2 = (norm(data.columns) / data.sizes) ** 2 + state.x
    bonus = 2.0 * xp.astype(wanted, sines2.dtype)
    for _ in range(data.b.shape[1]):
        score = xp.where(sines2 > data.tolerances.dependent, sines2 / data.preference + bonus, 0.0)
        column = xp.argmax(score, axis=1)
        found = pick(score, column) > 0
        if not needed(found) or expired(deadline):
            break
        coordinates = qr.coordinates(state.basis.factor, pick(data.columns, column))
        new = qr.residual(state.basis.factor, coordinates)
        new = xp.where(found[:, None], new / norm(new)[:, None], 0.0)
        sines2 = sines2 - (matvec(data.columns, new) / data.sizes) ** 2
        state = enter(state, column, coordinates, found)
    return state
