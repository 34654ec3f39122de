"""An updated QR factorisation that needs no triangular solve.

For independent vectors N = Q1 R, each row ("slot") of one square matrix is either a row of R^-1 Q1', which
belongs to one vector, or a row of Q2', part of an orthonormal basis of what the vectors do not span. So
`rows @ g` holds the least-squares coefficients of g in the used slots and its residual's coordinates in the
free ones, and the squared norm of a used row is that vector's steepest-edge weight.

The updates work in place where the library allows it: use only the factor that they return.
"""

from typing import NamedTuple, Protocol

from .._arrays import ops
from .._arrays.ops import Array, divide, dot, gather, masked, matvec, namespace, needed, pick, select, vecmat


class Factor(NamedTuple):
    rows: Array  # (B, n, n)
    used: Array  # (B, n) bool


def empty_factor(like: Array, batch: int, n: int) -> Factor:
    """The factor of no vectors. Marking slot j as used adds the j-th unit vector to it."""
    xp = namespace(like)
    rows = ops.full(like, (batch, n, n), 0.0) + xp.eye(n, dtype=like.dtype, device=ops.device_of(like))
    return Factor(rows, ops.full(like, (batch, n), False, xp.bool))


def coordinates(factor: Factor, vector: Array) -> Array:
    """Least-squares coefficients in the used slots, coordinates of the residual in the free ones."""
    return matvec(factor.rows, vector)


def free_part(factor: Factor, coordinates: Array) -> Array:
    """`coordinates` with zeros in the used slots; its norm is the residual's."""
    return masked(coordinates, ~factor.used)


def residual(factor: Factor, coordinates: Array) -> Array:
    """What the vectors leave unexplained of the vector that has these coordinates."""
    return vecmat(free_part(factor, coordinates), factor.rows)


def add(factor: Factor, coordinates: Array, where: Array, exactly: bool = False) -> tuple[Factor, Array]:
    """Under `where`, add the vector with these coordinates, whose residual must not be zero.

    Returns the factor and the vector's slot (B,), which is -1 outside `where`. The slot's own row is
    found by cancellation, unless `exactly`, which rows of very different sizes need.
    """
    xp, rows = namespace(coordinates), factor.rows
    if needed(~where):
        coordinates = select(where, coordinates, 0.0)
    free = free_part(factor, coordinates)
    # Reflecting onto the largest coordinate disturbs the other free rows least, and keeps zeros zero.
    slot = xp.argmax(abs(free), axis=1)
    lead, squared = pick(free, slot), dot(free, free)
    signed_length = xp.copysign(xp.sqrt(squared), lead)
    projection = vecmat(free, rows)
    new_row = projection * divide(1.0, squared)[:, None]
    reflector = projection + signed_length[:, None] * pick(rows, slot)
    reflected = free * divide(1.0, squared + signed_length * lead)[:, None]

    slot = xp.where(where, slot, -1)
    here = ops.one_hot(slot, rows.shape[1])
    # The reflection's weight is set so that it turns the slot's own row into a multiple of the new row.
    on_reflector = xp.where(here, divide(1.0, signed_length)[:, None], reflected)
    on_new_row = xp.where(here, -1.0 - signed_length[:, None], coordinates - free)
    rows -= xp.stack([on_reflector, on_new_row], axis=2) @ xp.stack([reflector, new_row], axis=1)
    if exactly:
        rows = xp.where(here[:, :, None], new_row[:, None, :], rows)
    return Factor(rows, factor.used | here), slot


def drop(factor: Factor, slot: Array, where: Array) -> Factor:
    """Under `where`, remove the vector in `slot`; its row, normalised, joins the free ones."""
    xp, rows = namespace(slot), factor.rows
    leaving = xp.where(where[:, None], pick(rows, xp.where(where, slot, 0)), 0.0)
    unit = leaving * divide(1.0, xp.sqrt(dot(leaving, leaving)))[:, None]
    here = ops.one_hot(xp.where(where, slot, -1), rows.shape[1])
    overlap = masked(matvec(rows, unit), factor.used)
    own = xp.astype(here, rows.dtype)
    rows -= xp.stack([xp.where(here, 0.0, overlap), own], axis=2) @ xp.stack([unit, leaving - unit], axis=1)
    return Factor(rows, factor.used & ~here)


class WorkingSet(Protocol):
    """A factor, and the constraints that hold its slots."""

    @property
    def factor(self) -> Factor: ...

    @property
    def sides(self) -> Array:
        """(B, n + m), and not zero for a member."""

    @property
    def member(self) -> Array:
        """(B, n): the constraint in each used slot."""


def by_slot(state: WorkingSet, by_constraint: Array) -> Array:
    """(B, n + m) gives (B, n), with zeros in the free slots."""
    return namespace(state.member).where(state.factor.used, gather(by_constraint, state.member), 0.0)


def slots_of(state: WorkingSet) -> Array:
    """(B, n + m): the slot of each member of the working set, and some valid slot for other constraints."""
    xp = namespace(state.member)
    n = state.member.shape[1]
    order = xp.argsort(xp.where(state.factor.used, state.member, state.sides.shape[1]), axis=1)
    rank = xp.cumulative_sum(xp.astype(state.sides != 0, state.member.dtype), axis=1)
    return gather(order, xp.where((rank > 0) & (rank <= n), rank - 1, 0))


def by_constraint(state: WorkingSet, slots: Array, by_slot: Array) -> Array:
    """(B, n) gives (B, n + m), with zeros outside the working set."""
    return namespace(state.member).where(state.sides != 0, gather(by_slot, slots), 0.0)
