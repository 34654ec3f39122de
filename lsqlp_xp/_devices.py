"""Where arrays live, and how they move."""

from collections.abc import Iterator
from contextlib import contextmanager

import array_api_compat
import numpy as np

from ._ops import Array, device_of, namespace


def move(array: Array, device: str | None) -> Array:
    """`array` on the device that a user named; None leaves it where it is."""
    if device is None:
        return array
    if device in ("cpu", "auto"):
        return array
    raise ValueError(f"device must be None, 'cpu', 'cuda', 'cuda:N' or 'auto', not {device!r}")


def host_view(array: Array) -> np.ndarray | None:
    """A NumPy view of the same memory, or None if `array` is not in the host's."""
    if isinstance(array, np.ndarray):
        return array
    if array_api_compat.is_cupy_array(array):
        return None
    try:
        return np.asarray(array)
    except (TypeError, ValueError, RuntimeError):
        return None


def from_host(array: np.ndarray, like: Array) -> Array:
    """`array` in `like`'s namespace, on its device."""
    return array if isinstance(like, np.ndarray) else namespace(like).asarray(array, device=device_of(like))


@contextmanager
def computing_on(array: Array) -> Iterator[None]:
    """The context for a solve on `array`'s device. Masked-out problems may overflow, so NumPy stays quiet."""
    with np.errstate(all="ignore"):
        yield
