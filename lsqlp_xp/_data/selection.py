"""Select along the batch axes of a problem's or a result's arrays."""

from typing import Any

import numpy as np

from .._arrays.compressed import Compressed, dense_if_better, stored
from .._arrays.devices import is_lazy
from .._arrays.ops import Array, device_of, namespace


def selected(array: Array, core_ndim: int, batch_shape: tuple[int, ...], key: Any) -> Array:
    """As NumPy would index the batch axes. An array that has none is shared, and stays as it is."""
    if array.ndim == core_ndim:
        return array
    if type(array) is Compressed:
        return dense_if_better(array.with_values(selected(stored(array), 1, batch_shape, key)))
    xp, core = namespace(array), tuple(array.shape[array.ndim - core_ndim :])
    parts = key if isinstance(key, tuple) else (key,)
    like_numpy = xp is np or is_lazy(array)
    if not like_numpy:
        parts = tuple(
            xp.asarray(part, device=device_of(array)) if isinstance(part, list) and part else part
            for part in parts
        )
    if not any(part is Ellipsis for part in parts):
        parts += (Ellipsis,)
    whole = xp.broadcast_to(array, batch_shape + core)
    if not like_numpy and len(parts) == 2 and getattr(parts[0], "ndim", 0) == 1:
        # The standard does not mix index arrays with slices.
        index = xp.nonzero(parts[0])[0] if parts[0].dtype == xp.bool else parts[0]
        return xp.take(whole, index, axis=0)
    try:
        return whole[parts + (slice(None),) * core_ndim]
    except IndexError as error:
        raise IndexError(f"cannot select {key!r} from a batch of shape {batch_shape}: {error}") from None
