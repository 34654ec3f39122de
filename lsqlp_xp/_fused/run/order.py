"""The order in which a CPU takes a batch, so that a problem can use what the last one left."""

import math
from collections.abc import Mapping

import numpy as np

from ... import _tuning as tuning
from ..._arrays.chunks import Field, problems_at

_CURVE_BITS = 24


def order_of(
    fields: Mapping[str, Field], shape: tuple[int, ...], grouped_axes: tuple[int, ...], by_likeness: bool
) -> np.ndarray | None:
    """Flat positions, or None for their own order. Problems that differ only along `grouped_axes` adjoin."""
    keys, rank = None, len(shape)
    if by_likeness and math.prod(shape) >= tuning.LEAST_SORTED:
        with np.errstate(all="ignore"):
            keys = _places_on_curve(fields, shape)
    if keys is None and grouped_axes == tuple(range(rank - len(grouped_axes), rank)):
        return None
    group_shape = [1 if axis in grouped_axes else length for axis, length in enumerate(shape)]
    groups = np.arange(math.prod(group_shape)).reshape(group_shape) if grouped_axes else 0
    keys = np.broadcast_to((groups << _CURVE_BITS) + (0 if keys is None else keys), shape)
    return np.argsort(keys, axis=None, kind="stable" if grouped_axes else None)


def _places_on_curve(fields: Mapping[str, Field], shape: tuple[int, ...]) -> np.ndarray | None:
    """Along Morton's curve through the few directions in which the vectors vary; or None if they are many."""
    varying = [field for field in fields.values() if field.core_ndim == 1 and not field.is_shared]
    if not varying:
        return None
    chosen = np.random.default_rng(0).integers(math.prod(shape), size=tuning.ORDER_SAMPLE)
    samples = [_finite(problems_at(field, shape, chosen)).astype(np.float64) for field in varying]
    # Costs and bounds have their own units.
    sizes = [np.abs(sample).max(initial=np.finfo(np.float64).tiny) for sample in samples]
    changes = [(sample - sample.mean(axis=0)) / size for sample, size in zip(samples, sizes, strict=True)]
    variances, mixtures = np.linalg.eigh(_finite(np.sum([change @ change.T for change in changes], axis=0)))
    main = variances > tuning.LEAST_VARIANCE * variances[-1]
    if not 1 < tuning.LEAST_IN_A_DIRECTION ** int(np.count_nonzero(main)) <= math.prod(shape):
        return None
    mixtures = mixtures[:, main] / np.sqrt(variances[main])
    points = sum(
        _projected(field.array, sample, change.T @ mixtures / size)
        for field, sample, change, size in zip(varying, samples, changes, sizes, strict=True)
    )
    return _morton_codes(_finite(np.asarray(points)))


def _projected(array: np.ndarray, sample: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Reads only the entries that vary, which leaves out the infinite ones."""
    entries = np.flatnonzero((sample != sample[0]).any(axis=0))
    return (array if entries.size == array.shape[-1] else array[..., entries]) @ directions[entries]


def _morton_codes(points: np.ndarray) -> np.ndarray:
    """The bits of a point's cell in each direction, taken in turns."""
    directions = points.shape[-1]
    bits = min(_CURVE_BITS // directions, 12)
    points = points - points.reshape(-1, directions).min(axis=0)
    cells = _finite(points / points.max() * (2**bits - 1)).astype(np.int64)
    spread = sum((np.arange(2**bits) >> bit & 1) << bit * directions for bit in range(bits))
    return np.asarray(spread)[cells] @ (1 << np.arange(directions))


def _finite(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0.0)
