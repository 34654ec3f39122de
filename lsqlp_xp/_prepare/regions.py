"""The active sets that a batch of LPs has seen, as regions of the few values that vary.

While the active set stays, x and the multipliers are affine in those values. So the map is fitted to a few
solved problems, the leaders, that have this set. Any affine mixture of them meets the active constraints and
the multipliers' equation, even if the optimum is not unique. What is left to test is the other constraints
and the multipliers' signs, and that is one thin matrix product.
"""

from typing import NamedTuple

from .. import _tuning as tuning
from .._arrays.ops import Array, divide, full, largest, namespace, norm, positions, sign
from .._data.model import Model, values_at
from .._data.tolerances import DEPENDENT_DIRECTION, LEAST_REGION_WIDTH, NO_BOUND, REGION_TIE


class Region(NamedTuple):
    """A point is a problem's k directions, each scaled to about [-1, 1], and then a 1."""

    tests: Array  # (t, k + 1): the problem belongs here if no entry of the product is negative
    anchor: Array  # (k + 1,): a leader's point, with a 0 for the 1
    answers: Array  # (k + 1, 2 n + m): x and the multipliers, from a point less the anchor


def directions_of(sample: Array) -> list[int] | None:
    """The few columns of (problems, entries) from which the rest follow, or None if there are too many."""
    xp, chosen = namespace(sample), list[int]()
    varies = xp.any(sample != sample[:1, :], axis=0)
    if bool(xp.any(varies & ~(abs(sample) < NO_BOUND))):
        return None
    left = xp.where(varies, sample - sample[:1, :], 0.0).mT
    left = left * divide(1.0, largest(left))[:, None]
    while len(chosen) <= tuning.MOST_DIRECTIONS:
        lengths = norm(left)
        if not float(lengths[column := int(xp.argmax(lengths))]) > DEPENDENT_DIRECTION:
            return chosen
        unit = left[column, :] / lengths[column]
        left, chosen = left - (left @ unit)[:, None] * unit, [*chosen, column]
    return None


def regions_of(model: Model, x: Array, duals: Array, points: Array, vertex: bool) -> list[Region]:
    """From solved leaders, the commonest first. Only vertices on the same constraints mix to a `vertex`."""
    xp, k = namespace(x), points.shape[1] - 1
    sides = xp.where(model.lower == model.upper, 0.0, sign(duals))
    values, terms = values_at(model.A, x), values_at(abs(model.A), abs(x))
    margins = xp.concat([values - model.lower, model.upper - values, sides * duals], axis=1)
    margins = xp.where(xp.isfinite(margins), margins, 1.0)
    ties = REGION_TIE * largest(xp.concat([terms, terms, duals], axis=1).mT)
    marks = xp.concat([sides, xp.astype(margins <= ties, x.dtype)], axis=1) if vertex else sides
    # Two sets with one code would only give a map that the check refuses.
    codes = xp.unique_all(marks @ xp.sqrt(xp.astype(positions(x, marks.shape[1]), x.dtype) + 0.5**0.5))
    commonest = xp.argsort(-codes.counts)[: min(tuning.MOST_REGIONS, int(xp.count_nonzero(codes.counts > k)))]
    if commonest.shape[0] == 0:
        return []

    known = xp.concat([points[:, :k], x, duals, margins + ties], axis=1)
    # Differences keep what is constant in a region exactly so.
    anchors = xp.take(known, codes.indices, axis=0)
    changes, anchors = (
        known - xp.take(anchors, codes.inverse_indices, axis=0),
        xp.take(anchors, commonest, axis=0),
    )
    is_member = xp.astype(commonest[:, None] == codes.inverse_indices, x.dtype)
    left, widths, right = xp.linalg.svd(is_member[:, :, None] * changes[:, :k], full_matrices=False)
    weights = (right.mT * divide(1.0, widths)[:, None, :]) @ left.mT * is_member[:, None, :]
    maps = xp.concat([weights @ changes[:, k:], anchors[:, None, k:]], axis=1)

    count, anchors = x.shape[1] + duals.shape[1], anchors[:, :k]
    slopes = maps[:, :k, count:]
    tests = xp.concat([slopes, maps[:, k:, count:] - anchors[:, None, :] @ slopes], axis=1).mT
    may_fail = tests[:, :, k] < xp.sum(abs(tests[:, :, :k]), axis=2)
    anchors = xp.concat([anchors, full(x, (anchors.shape[0], 1), 0.0)], axis=1)
    return [
        Region(
            xp.take(tests[r, ...], xp.nonzero(may_fail[r, :])[0], axis=0), anchors[r, :], maps[r, :, :count]
        )
        for r in range(maps.shape[0])
        if bool(xp.all(widths[r, :] > LEAST_REGION_WIDTH))
    ]


def contains(region: Region, points: Array) -> Array:
    """For points as columns, (k + 1, B), since a reduction across short rows is slow."""
    return namespace(points).all(region.tests @ points >= 0, axis=0)
