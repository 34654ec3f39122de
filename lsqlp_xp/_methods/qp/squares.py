"""Rewrite a convex quadratic as a sum of squares by Cholesky's method (Übi's Example 4), for any rank."""

from typing import NamedTuple

from ..._arrays.ops import Array, divide, full, largest, namespace, one_hot, pick, select
from ..._data.tolerances import Tolerances
from ..._numerics import bounds as box


class Squares(NamedTuple):
    """x' P x / 2 + q' x is |E x - f| ** 2 / 2 + g' x and a constant."""

    E: Array  # (B or 1, p, n), where p is the chunk's largest rank
    f: Array  # (B, p)
    g: Array  # (B, n); zero if q lies in the range of P


def as_squares(P: Array, q: Array, tolerances: Tolerances) -> Squares:
    """P (B or 1, n, n) is symmetric and semidefinite. This waits for the device."""
    xp, n = namespace(P), P.shape[2]
    original = abs(xp.linalg.diagonal(P))
    # What rounding in the making of P can explain, as lengths: entry (i, j) gets their product.
    blur = xp.sqrt(tolerances.loose * original + n * tolerances.eps * largest(original)[:, None])
    rest, terms, tried = P, abs(q), original < 0
    rows, targets, rank = [], [], xp.count_nonzero(tried, axis=1)
    for _ in range(n):
        diagonal = xp.linalg.diagonal(rest)
        # Curvature that the check of a ray would call rounding is no pivot.
        pivot, found = box.best(
            abs(diagonal), ~tried & (diagonal > tolerances.margin * tolerances.exact * original)
        )
        inverse_root = divide(1.0, xp.sqrt(abs(pick(diagonal, pivot))))
        row = pick(rest, pivot) * inverse_root[:, None]
        # A pivot that is itself rounding would make the other diagonal entries negative.
        found = found & xp.all(row**2 <= diagonal + blur**2, axis=1)
        here = one_hot(pivot, n)
        row = select(found, row, 0.0)
        target = xp.where(found, xp.sum(xp.where(here, q, 0.0), axis=1) * inverse_root, 0.0)
        done = here & found[:, None]
        rest = xp.where(done[:, :, None] | done[:, None, :], 0.0, rest - row[:, :, None] * row[:, None, :])
        q, terms, tried = q - target[:, None] * row, terms + abs(target[:, None] * row), tried | here
        rows.append(row)
        targets.append(-target)
        rank = xp.where(found, len(rows), rank)
    g = xp.where(abs(q) <= tolerances.exact * terms, 0.0, q)
    p = int(xp.max(rank)) if n else 0
    if p == 0:
        return Squares(full(P, (1, 0, n), 0.0), q[:, :0], g)
    return Squares(xp.stack(rows[:p], axis=1), xp.stack(targets[:p], axis=1), g)
