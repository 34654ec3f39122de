"""Bounds, and the moves within them that every active-set solver here makes in the same way."""

import math

from .._arrays.ops import Array, namespace, one_hot, pick


def clip(x: Array, lower: Array, upper: Array) -> Array:
    # The standard's `clip` waits for the device on CuPy.
    xp = namespace(x)
    return xp.minimum(xp.maximum(x, lower), upper)


def bound_at(side: Array, lower: Array, upper: Array) -> Array:
    """`lower` where `side`, or a multiplier, is positive; `upper` where it is negative; otherwise 0."""
    xp = namespace(side)
    return xp.where(side > 0, lower, xp.where(side < 0, upper, 0.0))


def room(x: Array, change: Array, lower: Array, upper: Array) -> Array:
    """(B, n): the share of `change` that takes each variable to its bound."""
    xp, moving = namespace(x), change != 0
    distance = xp.where(change < 0, lower, upper) - x
    return xp.where(moving, distance / xp.where(moving, change, 1.0), math.inf)


def advance(x: Array, change: Array, length: Array, stopped: Array, lower: Array, upper: Array) -> Array:
    """Move by `length` (B,) times `change`, and put the variable `stopped` (B,), or -1, on its bound."""
    xp = namespace(x)
    moved = clip(x + length[:, None] * change, lower, upper)
    return xp.where(one_hot(stopped, x.shape[1]), xp.where(change < 0, lower, upper), moved)


def may_follow(direction: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Which variables their bounds let move in this `direction`."""
    return namespace(x).where(direction > 0, x < upper, x > lower)


def opposed(direction: Array, change: Array) -> Array:
    """Where the signs differ. A product could underflow, and `sign` waits for the device on CuPy."""
    return ((direction > 0) & (change < 0)) | ((direction < 0) & (change > 0))


def best(score: Array, among: Array) -> tuple[Array, Array]:
    """The index (B,) of the largest score, which must not be negative, under a mask, and whether any is."""
    xp = namespace(score)
    index = xp.argmax(xp.where(among, score, -1.0), axis=1)
    return index, pick(among, index)
