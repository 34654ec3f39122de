"""Bounded least squares through the SVD and least distance (the thesis's 4.2.1 and Algorithm 5).

With A = U S V' and z = S V' x - U' b, the box becomes constraints on z, and the objective |z|. That needs
full column rank. Where A lacks it, the missing singular values are raised to a small floor. This charges for
moving along A's null space, away from the current point, so repeating the solve leads to a true solution.
"""

from typing import NamedTuple

from ..._arrays.ops import Array, full, integers, largest, matvec, namespace, select, vecmat
from ..._data.status import OPTIMAL, RUNNING
from ..._data.tolerances import SINGULAR_FLOOR_POWER, Tolerances
from ..._numerics import bounds as box
from ..._numerics import lockstep
from ..._numerics.fit_certificate import is_box_minimum
from .least_distance import least_distance

MAX_ROUNDS = 6


class Rounds(NamedTuple):
    status: Array  # (B,) OPTIMAL once `x` passed the check, or LIMIT after the last round
    x: Array  # (B, n) in the box; exactly on the bounds that the least-distance problem found active
    nit: Array  # (B,) changes of the passive set, over all NNLS problems


class _Data(NamedTuple):
    A: Array  # (B or 1, m, n)
    left: Array  # (B or 1, m, n) U, with zero columns for the singular values that A lacks
    inverse: Array  # (B or 1, n, n) V / S
    b: Array  # (B, m)
    lower: Array  # (B or 1, n)
    upper: Array  # (B or 1, n)
    tolerances: Tolerances
    maxiter: int


def solve(
    A: Array,
    b: Array,
    lower: Array,
    upper: Array,
    tolerances: Tolerances,
    maxiter: int,
    deadline: float | None = None,
) -> Rounds:
    """A is (B or 1, m, n), of any rank and best with columns of like size; the bounds are (B or 1, n)."""
    data = _Data(A, *_decompose(A, tolerances), b, lower, upper, tolerances, maxiter)
    x, count = box.clip(full(b, (b.shape[0], A.shape[2]), 0.0), lower, upper), integers(b, 0)
    return lockstep.run(_round, data, Rounds(count + RUNNING, x, count), MAX_ROUNDS, deadline)


def _decompose(A: Array, tolerances: Tolerances) -> tuple[Array, Array]:
    xp, (batch, m, n) = namespace(A), A.shape
    if m < n:
        A = xp.concat([A, full(A, (batch, n - m, n), 0.0)], axis=1)
    left, values, right = xp.linalg.svd(A, full_matrices=False)
    top = xp.where(values[:, :1] > 0, values[:, :1], 1.0)
    lacking = values <= tolerances.dependent * top
    raised = xp.where(lacking, tolerances.eps**SINGULAR_FLOOR_POWER * top, values)
    # Weighting U keeps the gradient exact where a raised value was small but not zero.
    return left[:, :m, :] * (values / raised)[:, None, :], right.mT / raised[:, None, :]


def _round(data: _Data, state: Rounds) -> Rounds:
    xp, n = namespace(state.x), state.x.shape[1]
    running = state.status == RUNNING
    unconstrained = state.x + matvec(data.inverse, vecmat(data.b - matvec(data.A, state.x), data.left))
    E = xp.concat([data.inverse, -data.inverse], axis=1)
    f = xp.concat([data.lower - unconstrained, unconstrained - data.upper], axis=1)
    # The current point is feasible, so the distance is at most its own.
    expected = largest(vecmat(data.b - matvec(data.A, state.x), data.left))
    distance = least_distance(E, f, data.tolerances, data.maxiter, expected)
    x = box.clip(unconstrained + matvec(data.inverse, distance.x), data.lower, data.upper)
    active = distance.multipliers > 0
    x = xp.where(active[:, :n], data.lower, xp.where(active[:, n:], data.upper, x))
    x = select(running & (distance.status == OPTIMAL), x, state.x)
    passed = is_box_minimum(data.A, data.b, x, data.lower, data.upper, data.tolerances)
    status = xp.where(running & passed, OPTIMAL, state.status)
    return Rounds(status, x, state.nit + xp.where(running, distance.nit, 0))
