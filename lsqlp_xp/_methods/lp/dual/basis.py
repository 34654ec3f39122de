"""The basis and its inverse."""

from typing import NamedTuple

from ...._arrays import ops
from ...._arrays.limits import expired
from ...._arrays.ops import Array, divide, gather, masked, namespace, needed, pick, positions, put, select
from ...._arrays.zeros import eliminated, sparse_vecmat
from ...._data.model import Model
from ...._data.tolerances import RELUCTANCE, Tolerances
from ...._numerics.reuse import first_of, repeated, share_a_factor


class Data(NamedTuple):
    model: Model
    sizes: Array  # (B or 1, n + m) of the columns of [A, -I]
    per_size: Array  # their reciprocals, or 0
    preference: Array  # (1, n + m) weights just under 1 that break ties by index
    tolerances: Tolerances
    maxiter: int


class Basis(NamedTuple):
    inverse: Array  # (B, m, m); `exchange` works in place where the library allows it
    member: Array  # (B, m) the constraint in each slot
    basic: Array  # (B, n + m) bool
    lengths2: Array  # (B, m) of the inverse's rows


def rows_own(model: Model) -> Basis:
    xp, c, n, m = namespace(model.c), model.c, model.n, model.m
    inverse = xp.tile(0.0 - xp.eye(m, dtype=c.dtype, device=ops.device_of(c)), (c.shape[0], 1, 1))
    zero = ops.integers(c, 0)[:, None]
    member, basic = zero + n + positions(c, m), zero + positions(c, n + m) >= n
    return Basis(inverse, member, basic, ops.full(c, inverse.shape[:2], 1.0))


def by_slot(basis: Basis, by_constraint: Array) -> Array:
    return gather(by_constraint, basis.member)


def slots_of(basis: Basis) -> Array:
    """(B, n + m): each basic constraint's slot, and some valid slot for the others."""
    xp = namespace(basis.member)
    rank = xp.cumulative_sum(xp.astype(basis.basic, basis.member.dtype), axis=1)
    return gather(xp.argsort(basis.member, axis=1), xp.where(rank > 0, rank - 1, 0))


def row_of(data: Data, basis: Basis, slot: Array) -> Array:
    """Zeros stand for what is only rounding, which keeps a sparse inverse sparse."""
    row = pick(basis.inverse, slot)
    noise = data.tolerances.eps * namespace(slot).sqrt(pick(basis.lengths2, slot))
    return masked(row, abs(row) > noise[:, None])


def column_of(data: Data, basis: Basis, constraint: Array) -> Array:
    """The inverse times a column of [A, -I], with zeros likewise."""
    xp, A, n = namespace(constraint), data.model.A, data.model.n
    is_row = constraint >= n
    own = pick(A.mT, xp.where(is_row, 0, constraint))
    if needed(is_row):
        own = put(select(is_row, 0.0, own), xp.where(is_row, constraint - n, 0), -1.0, is_row)
    column = sparse_vecmat(own, basis.inverse.mT)
    noise = data.tolerances.eps * pick(data.sizes, constraint)[:, None]
    return masked(column, column**2 > noise**2 * basis.lengths2)


def exchange(basis: Basis, slot: Array, entering: Array, row: Array, column: Array, where: Array) -> Basis:
    xp = namespace(slot)
    scale = xp.where(where, divide(1.0, pick(column, slot)), 0.0)
    # The slot's own row is cleared and put back scaled, so that a large pivot costs no digits.
    weights = put(select(where, scale[:, None] * column, 0.0), slot, -scale, where)
    inverse, lengths2 = eliminated(basis.inverse, basis.lengths2, xp.where(where, slot, -1), weights, row)
    basic = put(put(basis.basic, pick(basis.member, slot), False, where), entering, True, where)
    return Basis(inverse, put(basis.member, slot, entering, where), basic, lengths2)


def built(data: Data, wanted: Array, deadline: float | None) -> Basis:
    """Bring in the variables whose `wanted` is 2, then those with 1 while a row with 0 is basic."""
    if share_a_factor(data.model, wanted):
        return repeated(built(*first_of((data, wanted), wanted), deadline), wanted)
    xp, n, basis = namespace(wanted), data.model.n, rows_own(data.model)
    queue, unwanted = xp.argsort(-wanted[:, :n], axis=1, stable=True), wanted[:, n:] == 0
    for position in range(n):
        variable = queue[:, position]
        priority = pick(wanted, variable)[:, None]
        is_wanted, is_urgent = xp.astype(priority > 0, wanted.dtype), xp.astype(priority > 1, wanted.dtype)
        weights = masked(xp.where(unwanted, is_wanted, RELUCTANCE * is_urgent), basis.member >= n)
        if expired(deadline) or not bool(xp.any(weights > 0)):
            break
        column = column_of(data, basis, variable)
        least = data.tolerances.pivot * pick(data.sizes, variable)[:, None]
        scores = masked(weights * column**2, column**2 > least**2 * basis.lengths2)
        slot = xp.argmax(scores, axis=1)
        basis = exchange(basis, slot, variable, row_of(data, basis, slot), column, pick(scores, slot) > 0)
    return basis
