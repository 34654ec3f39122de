"""A P that is indefinite only by rounding, and the least shift of its diagonal that makes it convex."""

from typing import NamedTuple

from .._arrays.ops import Array, divide, largest, namespace, needed, select

# The default of the option `convexity`, by the bits that P came with. It covers a covariance printed to eight
# decimals, and a Gaussian kernel whose distances were found in float32.
CONVEXITY = {64: 1e-5, 32: 5e-4}
# The shift is this times the power of two that covers the shortfall, so that the sum is safely definite.
SHIFT_MARGIN = 1.25


class Convexity(NamedTuple):
    shift: Array  # (B, n) to add to the diagonal; zeros if P is convex, or too far from it
    shortfall: Array  # (B,) the most negative curvature, as a share of the diagonal
    convex: Array  # (B,) bool: whether that is within the limit


def unnoticed(n: int, eps: float) -> float:
    """The shortfall that the arithmetic cannot tell from none. `eps` is its spacing of floats at 1."""
    return 4 * (n + 4) * eps


def diagonal_floor(n: int, bits: int) -> float:
    """Beside the largest entry: what covers the rounding in a diagonal entry that should have been zero."""
    return n * 2.0 ** {64: -52, 32: -23}[bits] / CONVEXITY[bits]


def convexity_of(P: Array, limit: float, bits: int) -> Convexity:
    """For a symmetric P (B, n, n), from data of `bits`. Curvature down to -`limit` counts as rounding."""
    xp, n = namespace(P), P.shape[2]
    least, sizes = unnoticed(n, float(xp.finfo(P.dtype).eps)), largest(P)
    weights = abs(xp.linalg.diagonal(P))
    shortfall, limit = _shortfall(P, weights), max(limit, least)
    # The floor would take their curvature from small variables, so it serves only where nothing else does.
    if needed(refused := shortfall > limit):
        floor = xp.where(sizes > 0, diagonal_floor(n, bits) * largest(sizes)[:, None], 0.0)
        weights = select(refused, weights + floor, weights)
        shortfall = _shortfall(P, weights)
        least = xp.where(refused, 0.0, least + 0.0 * shortfall)
    convex, shifted = shortfall <= limit, shortfall > least
    share = SHIFT_MARGIN * 2.0 ** xp.ceil(xp.log2(xp.where(convex & shifted, shortfall, 1.0)))
    return Convexity(select(convex & shifted, share[:, None] * weights, 0.0), shortfall, convex)


def _shortfall(P: Array, weights: Array) -> Array:
    xp = namespace(P)
    scale = divide(1.0, xp.sqrt(weights))
    scaled = P * scale[:, :, None] * scale[:, None, :]
    hopeless = xp.any(~xp.isfinite(scaled) | ((weights == 0)[:, :, None] & (P != 0)), axis=(1, 2))
    return xp.where(hopeless, xp.inf, -xp.linalg.eigvalsh(select(hopeless, 0.0, scaled))[:, 0])
