"""The argument `integrality`, which has SciPy's codes and which a batch shares."""

from typing import Any, TypeAlias

import numpy as np

from .._arrays import inputs
from .._arrays.devices import host_view, is_lazy, move
from .._arrays.ops import Array, device_of, namespace
from .._arrays.tracing import in_torchs_compiler, is_traced

# Bits: a semi-integer variable has both.
INTEGER, SEMI = 1, 2
# One code for each variable; or None if all are continuous. It is hashable, and no transformation traces it.
Codes: TypeAlias = tuple[int, ...] | None
_MEANINGS = "0 (continuous), 1 (integer), 2 (semi-continuous) or 3 (semi-integer)"


def codes_of(integrality: Any, n: int) -> Codes:
    if integrality is None:
        return None
    entries = [integrality] if type(integrality) is int else integrality
    is_plain = in_torchs_compiler() and isinstance(entries, list | tuple)
    entries = list(entries) if is_plain else _on_host(integrality)
    if len(entries) not in (1, n):
        raise ValueError(
            f"integrality must be one code, or one for each of {n} variables, not {len(entries)}"
        )
    for place, code in enumerate(entries):
        if code not in (0, 1, 2, 3):
            where = f"[{place}]" if len(entries) > 1 else ""
            raise ValueError(f"integrality{where} must be {_MEANINGS}, not {code:g}")
    return tuple(int(code) for code in entries) * (n // len(entries)) if n and any(entries) else None


def masks_of(codes: tuple[int, ...], like: Array) -> tuple[Array, Array]:
    """Which variables are whole numbers, and which may be zero outside their bounds."""
    array = namespace(like).asarray(codes, device=None if is_traced(like) else device_of(like))
    return array % SEMI == INTEGER, array >= SEMI


def held_bounds(codes: tuple[int, ...], x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Those that hold the integers at x, and the semi-continuous variables at zero if they are there."""
    xp, (is_whole, is_semi) = namespace(x), masks_of(codes, x)
    is_held = is_whole | (is_semi & (x == 0) & ((lower > 0) | (upper < 0)))
    return xp.where(is_held, x, lower), xp.where(is_held, x, upper)


def _on_host(integrality: Any) -> list[float]:
    if inputs.is_foreign(integrality):
        if is_traced(integrality):
            raise TypeError("integrality cannot be traced: give it as a list or as NumPy's array")
        integrality = integrality.compute() if is_lazy(integrality) else host_view(move(integrality, "cpu"))
    if hasattr(integrality, "toarray"):
        raise ValueError("integrality must be a dense array, not a sparse one")
    array = np.asarray(inputs.on_host("integrality", integrality), np.float64)
    if array.ndim > 1 and array.size != array.shape[-1]:
        raise ValueError(
            f"integrality is shared by the batch, so it must be a vector, not of shape {array.shape}"
        )
    return array.ravel().tolist()
