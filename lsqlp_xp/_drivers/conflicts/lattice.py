"""Feasibility with integers whose bounds have been left out.

Branching on them may never end, as in 2 x + 4 y = 1. A change of variables that maps whole points to whole
points, by Euclid's algorithm on the columns, makes that 2 u = 1, which one branch refutes.
"""

import math

from ..._arrays.compressed import dense
from ..._arrays.limits import expired
from ..._arrays.ops import Array, device_of, divide, largest, masked, namespace, one_hot, pick
from ..._data.fields import Arrays
from ..._data.integrality import masks_of
from ..._data.status import LIMIT, OPTIMAL
from ..._data.tolerances import NO_BOUND
from ..._numerics import lockstep
from .system import System

# Most trials end within so many nodes, which cost less than the change of variables.
_FIRST_NODES = 100
# Steps beyond a bound: enough for small coefficients, and few enough that a brief search can cross them.
_REACH = 8
# Columns are combined only without rounding. So a row's entries may have so many bits at first, and may then
# grow for as long as float32 holds their products.
_FIRST_BITS, _MOST_BITS = 13, 23


def solved_with_integers(system: System, kept: Array) -> Arrays:
    """The status, and the relaxation's Farkas vector if it has one."""
    answer = _briefly(system).solved_with(kept)
    status = answer["status"]
    for attempt in (_nearby, _with_new_variables):
        status = lockstep.revise(status == LIMIT, attempt, (system, kept), status)
    return {"status": status, "farkas": answer["farkas"]}


def _briefly(system: System) -> System:
    return system.with_node_limit(min(system.common.request.options["node_limit"] or math.inf, _FIRST_NODES))


def _nearby(data: tuple[System, Array], status: Array) -> Array:
    """A dive may run off along an edge, and miss the points just beyond the bounds that were left out."""
    (system, kept), xp = data, namespace(status)
    is_whole, _ = masks_of((*(system.codes or ()), *[0] * system.A.shape[1]), system.lower)
    is_boxed, (lower, upper) = is_whole & ~kept, system.bounds_with(kept)
    lower, upper = (
        xp.where(is_boxed, system.lower - _REACH, lower),
        xp.where(is_boxed, system.upper + _REACH, upper),
    )
    return xp.where(_briefly(system).solved(lower, upper)["status"] == OPTIMAL, OPTIMAL, status)


def _with_new_variables(data: tuple[System, Array], status: Array) -> Array:
    (system, kept), xp = data, namespace(status)
    n, common, (lower, upper) = system.n, system.common, system.bounds_with(kept)
    is_whole, is_semi = masks_of(system.codes or (), lower)
    sides = xp.astype(lower > -NO_BOUND, lower.dtype) + xp.astype(upper < NO_BOUND, lower.dtype)
    is_free = is_whole & ~is_semi & (sides[:, :n] < 2)
    if not common.is_large:
        A = dense(system.A)
        eye = xp.broadcast_to(xp.eye(n, dtype=A.dtype, device=device_of(A)), (A.shape[0], n, n))
        # A free variable's one bound becomes a row.
        is_row = xp.concat([is_free, kept[:, n:]], axis=1) & (sides > 0)
        old = masked(xp.concat([eye, A], axis=1), is_row[:, :, None])
        # Equalities go first and then ranges, since only they bound the new variables.
        new = _in_echelon_form(
            old, is_free, sides + xp.astype(lower == upper, A.dtype), common.request.deadline
        )
        if bool(xp.any(new != old)):
            lower, upper = (
                xp.concat([xp.where(is_free, none, side[:, :n]), xp.where(is_row, side, none)], axis=1)
                for side, none in ((lower, -math.inf), (upper, math.inf))
            )
            system = System(common, new, lower, upper, system.codes)
    return xp.astype(system.solved(lower, upper)["status"], status.dtype)


def _in_echelon_form(normals: Array, is_free: Array, priority: Array, deadline: float | None) -> Array:
    """By subtracting whole multiples of free columns from each other."""
    xp, n = namespace(normals), normals.shape[2]
    sizes = largest(masked(normals, is_free[:, None, :]))[:, :, None]
    units = 2.0 ** (xp.ceil(xp.log2(xp.where(sizes > 0, sizes, 1.0))) - _FIRST_BITS)
    is_open = is_free & xp.all(normals % units == 0, axis=1)
    while not expired(deadline):
        entries = masked(normals, is_open[:, None, :])
        is_left = xp.any(entries != 0, axis=2)
        if not bool(xp.any(is_left)):
            break
        row = pick(entries, xp.argmax(masked(priority, is_left), axis=1))
        pivot = xp.argmin(xp.where(row != 0, abs(row), math.inf), axis=1)
        is_pivot = one_hot(pivot, n)
        multiples = masked(xp.round(divide(row, pick(row, pivot)[:, None])), ~is_pivot)
        change = pick(entries.mT, pivot)[:, :, None] * multiples[:, None, :]
        is_exact = xp.all(abs(entries) + abs(change) <= 2.0**_MOST_BITS * units, axis=(1, 2))[:, None]
        normals = normals - masked(change, is_exact[:, :, None])
        is_open = is_open & is_exact & ~(is_pivot & xp.all(multiples == 0, axis=1, keepdims=True))
    return normals
