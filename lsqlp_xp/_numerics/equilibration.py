"""The sizes of a problem's variables, found from its bounds, so that they follow any change of units.

Dividing each variable by its size equilibrates the problem. A size of 0 is unknown.
"""

import math

from .._arrays.compressed import Compressed, mapped, stacked
from .._arrays.ops import Array, divide, largest, matvec, namespace, vecmat
from .._data.model import Model
from .._data.tolerances import LINKS
from .scaling import scale


def equilibrated(model: Model, *curvature: Array) -> Model:
    """As `scale`, which starts from the caller's units and cannot tell how separate blocks compare."""
    sizes = sizes_with_objective(abs(model.A), least_known(*finite_bounds(model)), *curvature, abs(model.c))
    return scale(model, namespace(sizes).where(sizes > 0, sizes, 1.0))


def variable_sizes(magnitudes: Array, bounds: Array, most: float = math.inf) -> Array:
    """(B, n), from the sizes of the `bounds` (B, n + m).

    Each row asks for the size at which the variable alone would fill it. Their harmonic mean heeds the
    least, so neither a tiny coefficient nor a remote bound inflates it.
    """
    xp, n = namespace(bounds), magnitudes.shape[2]
    own, rows = bounds[:, :n], bounds[:, n:]
    pattern = mapped(lambda one: xp.astype(one > 0, bounds.dtype), magnitudes)
    sizes = xp.zeros_like(own)
    for _ in range(LINKS):
        count = vecmat(xp.astype(rows > 0, own.dtype), pattern) + xp.astype(own > 0, own.dtype)
        mean = divide(count, vecmat(divide(1.0, rows), magnitudes) + divide(1.0, own))
        sizes = xp.where(sizes > 0, sizes, xp.where(mean < most, mean, most))
        rows = xp.where(rows > 0, rows, matvec(magnitudes, sizes))
    return sizes


def sizes_with_objective(magnitudes: Array, bounds: Array, *objective: Array, unit: float = 1.0) -> Array:
    """Each of its vectors counts as one more row. The first has the size `unit` if no bound gives it one."""
    xp, count = namespace(bounds), bounds.shape[0]
    parts = [magnitudes, *(one[:, None, :] for one in objective)]
    if type(magnitudes) is Compressed:
        rows = stacked(*parts)
    else:
        rows = xp.concat([xp.broadcast_to(one, (count, *one.shape[1:])) for one in parts], axis=1)
    is_unlinked = largest(objective[0] * variable_sizes(magnitudes, bounds)) == 0
    first = unit * xp.astype(is_unlinked, bounds.dtype)[:, None]
    return variable_sizes(rows, xp.concat([bounds, first, *(0 * first for _ in objective[1:])], axis=1))


def finite_bounds(model: Model) -> list[Array]:
    """The magnitudes of the lower and of the upper bounds."""
    xp = namespace(model.c)
    return [xp.where(xp.isfinite(one), abs(one), 0.0) for one in (model.lower, model.upper)]


def least_known(left: Array, right: Array) -> Array:
    return namespace(left).where((right == 0) | ((left > 0) & (left < right)), left, right)
