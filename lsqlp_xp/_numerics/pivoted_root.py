"""A square root of a singular or ill-conditioned P that keeps its small curvatures and its null space.

Cholesky's method would bury both under the rounding of P's large entries. Here each row of the root is P
times a direction that is conjugate to the earlier ones, a product made in extra precision if it cancels.
"""

from typing import NamedTuple

from .._arrays.ops import Array, divide, dot, full, matvec, namespace, needed, one_hot, select, vecmat
from .._data.tolerances import WEAK_PIVOT_POWER
from .accurate import accurate_residual


class Root(NamedTuple):
    rows: Array  # (B, rank, n), whose cross products are P's
    inverse: Array  # (B, n, n): the inverse root of P with a ridge on the `flat` variables
    flat: Array  # (B, n) bool: the variables that gave no pivot


def pivoted_root(P: Array, roots: Array, ridge: Array, least: float) -> Root:
    """`roots` are those of P's diagonal. Curvature up to the share `least` of it counts as none."""
    xp, (batch, n) = namespace(P), roots.shape
    weak, per_root = float(xp.finfo(P.dtype).eps) ** WEAK_PIVOT_POWER, divide(1.0, roots)
    rows = inverse = full(P, (batch, 0, n), 0.0)
    rest, flat, going = xp.astype(roots > 0, P.dtype), roots < 0, full(P, (batch,), True, xp.bool)
    for _ in range(n):
        here = one_hot(xp.argmax(rest, axis=1), n)
        direction = unit = xp.astype(here, P.dtype)
        # The second pass mends what rounding left of the first.
        for _ in range(2):
            direction = direction - vecmat(matvec(rows, direction), inverse[:, : rows.shape[1], :])
        pivot = dot(ridge, unit)
        if needed(going):
            product, size = matvec(P, direction), dot(roots * direction, roots * direction)
            if needed(going & (dot(direction, product) < weak * size)):
                product = -accurate_residual([], P, direction[:, None, :])
            going = going & (dot(direction, product) > least * size)
            pivot = xp.where(going, dot(direction, product), pivot)
            row = select(going, product / xp.sqrt(pivot)[:, None], 0.0)
            rows, rest = xp.concat([rows, row[:, None, :]], axis=1), rest - (row * per_root) ** 2
        inverse = xp.concat([inverse, (direction / xp.sqrt(pivot)[:, None])[:, None, :]], axis=1)
        rest, flat = xp.where(here, -xp.inf, rest), flat | (here & ~going[:, None])
    return Root(rows, inverse, flat)
