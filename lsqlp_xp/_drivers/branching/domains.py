"""The values that discrete variables may take, and how a node's box is split around a point."""

import math
from typing import NamedTuple

from ..._arrays.ops import Array, namespace
from ..._data.integrality import masks_of
from ..._data.tolerances import DATA_ROUNDINGS, NO_BOUND


class Domains(NamedTuple):
    """Each is (B or 1, n)."""

    is_whole: Array
    low: Array  # the least box that holds them
    high: Array
    # The open interval that a semi-continuous variable skips. Both ends are zero for any other.
    gap_from: Array
    gap_to: Array


class Split(NamedTuple):
    """For each variable of each node: the values up to `down`, and those from `up` on."""

    down: Array
    up: Array
    share: Array  # of the way from the one to the other at which the point lies
    is_possible: Array


def domains_of(codes: tuple[int, ...], lower: Array, upper: Array) -> Domains:
    xp, (is_whole, is_semi) = namespace(lower), (mask[None, :] for mask in masks_of(codes, lower))
    lower, upper = (
        xp.where(lower <= -NO_BOUND, -math.inf, lower),
        xp.where(upper >= NO_BOUND, math.inf, upper),
    )
    lower = xp.where(is_whole, xp.ceil(_unless_by_rounding(lower)), lower)
    upper = xp.where(is_whole, xp.floor(_unless_by_rounding(upper)), upper)
    is_zero = is_semi & (lower > upper)
    is_above, is_below = is_semi & ~is_zero & (lower > 0), is_semi & ~is_zero & (upper < 0)
    low, high = xp.where(is_zero | is_above, 0.0, lower), xp.where(is_zero | is_below, 0.0, upper)
    return Domains(
        is_whole, low + 0.0, high + 0.0, xp.where(is_below, upper, 0.0), xp.where(is_above, lower, 0.0)
    )


def contains(domains: Domains, x: Array) -> Array:
    """Whether the discrete variables have values that they may take, exactly."""
    xp = namespace(x)
    is_whole = (x == xp.round(x)) & (domains.low <= x) & (x <= domains.high)
    return xp.all(
        (is_whole | ~domains.is_whole) & ~((domains.gap_from < x) & (x < domains.gap_to) & domains.is_whole),
        axis=1,
    )


def split_at(domains: Domains, low: Array, high: Array, x: Array) -> Split:
    xp, start, end = namespace(x), domains.gap_from, domains.gap_to
    x = xp.minimum(xp.maximum(x, low), high)
    down = xp.minimum(xp.floor(x), high - 1)
    at_gap = (
        (start < end) & (low <= start) & (end <= high) & (~domains.is_whole | ((start <= x) & (x <= end)))
    )
    down, up = xp.where(at_gap, start, down), xp.where(at_gap, end, down + 1)
    # Beyond the floats' whole numbers, a step of one is lost.
    is_possible = at_gap | (domains.is_whole & (low < high) & (down < up) & (down < high))
    share = xp.where(is_possible, xp.clip((x - down) / (up - down), 0.0, 1.0), 0.0)
    return Split(down, up, share, is_possible)


def rounded(domains: Domains, low: Array, high: Array, split: Split) -> tuple[Array, Array]:
    """The box in which every discrete variable has made the choice that is nearest to the point."""
    # A range that holds no whole number stays empty.
    xp, goes_up, is_fixed = namespace(low), split.share > 0.5, domains.is_whole & (low <= high)
    low = xp.where(split.is_possible & goes_up, split.up, low)
    high = xp.where(split.is_possible & ~goes_up, split.down, high)
    whole = xp.where(goes_up, low, xp.where(low < high, split.down, high)) + 0.0
    return xp.where(is_fixed, whole, low), xp.where(is_fixed, whole, high)


def _unless_by_rounding(bound: Array) -> Array:
    """A bound such as 0.3 / 0.1 means the whole number that it misses by its last bits."""
    xp = namespace(bound)
    blur = DATA_ROUNDINGS * xp.finfo(bound.dtype).eps / 2 * abs(bound)
    return xp.where(abs(bound - xp.round(bound)) <= blur, xp.round(bound), bound)
