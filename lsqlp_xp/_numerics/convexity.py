"""A P that is indefinite only by rounding, and the least shift of its diagonal that makes it convex."""

import math
from typing import NamedTuple

from .._arrays.ops import Array, device_of, divide, largest, masked, namespace, needed, select
from .._data.tolerances import DEFAULT_CONVEXITY, SHIFT_MARGIN


class Convexity(NamedTuple):
    shift: Array  # (B, n) to add to the diagonal; zeros if P is convex, or too far from it
    shortfall: Array  # (B,) the most negative curvature, as a share of the diagonal
    convex: Array  # (B,) bool: whether that is within the limit


def convexity_limit(option: float | None, bits: int) -> float:
    return DEFAULT_CONVEXITY[bits] if option is None else float(option)


def unnoticed(n: int, eps: float) -> float:
    """The shortfall that the arithmetic cannot tell from none. `eps` is its spacing of floats at 1."""
    return 4 * (n + 4) * eps


def largest_shift(limit: float) -> float:
    """As a share of the diagonal, and without the floor."""
    return 2 * SHIFT_MARGIN * limit


def diagonal_floor(n: int, limit: float) -> float:
    """Beside the largest entry: the rounding in a diagonal entry that should have been zero.

    It is float32's if the limit is beyond float64's default.
    """
    return n * 2.0 ** (-23 if limit > DEFAULT_CONVEXITY[64] else -52)


def convexity_of(P: Array, limit: float) -> Convexity:
    """For a symmetric P (B, n, n). Curvature down to -`limit` counts as rounding."""
    xp, n = namespace(P), P.shape[2]
    least, sizes = unnoticed(n, float(xp.finfo(P.dtype).eps)), largest(P)
    floor, limit = 0.0 * sizes, max(limit, least)
    weights, shortfall = _measured(P, floor)
    # The floor would swamp the curvature of small variables, so it serves only where nothing else does.
    if needed(refused := shortfall > limit):
        rounding = diagonal_floor(n, limit) * largest(sizes)[:, None]
        floor = xp.where(refused[:, None] & (sizes > 0), rounding, 0.0)
        weights, shortfall = _measured(P, floor)
    convex, noticed = shortfall <= limit, shortfall > least
    power = 2.0 ** xp.ceil(xp.log2(xp.where(convex & noticed, shortfall, 1.0)))
    share = masked(SHIFT_MARGIN * power, noticed)
    return Convexity(select(convex, floor + share[:, None] * weights, 0.0), shortfall, convex)


def shifted(P: Array, shift: Array) -> Array:
    xp = namespace(P)
    return P + shift[:, :, None] * xp.eye(P.shape[2], dtype=P.dtype, device=device_of(P))


def _measured(P: Array, floor: Array) -> tuple[Array, Array]:
    """The size of the diagonal with this floor, and the shortfall beside it."""
    xp, P = namespace(P), shifted(P, floor)
    weights = abs(xp.linalg.diagonal(P))
    scale = divide(1.0, xp.sqrt(weights))
    scaled = P * scale[:, :, None] * scale[:, None, :]
    hopeless = xp.any(~xp.isfinite(scaled) | ((weights == 0)[:, :, None] & (P != 0)), axis=(1, 2))
    return weights, xp.where(hopeless, math.inf, -xp.linalg.eigvalsh(select(hopeless, 0.0, scaled))[:, 0])
