"""Residuals in about twice the working precision, from ordinary array operations."""

import math

import numpy as np

from .._arrays.compressed import Compressed
from .._arrays.ops import Array, namespace


def accurate_residual(constants: list[Array], left: Array, right: Array) -> Array:
    """The sum of `constants`, minus the inner products of `left` and `right` along their last axis.

    The result is right to its own last digits, however much cancels. It costs about twenty passes over the
    products, so it is for problems that plain refinement has failed on.
    """
    if type(left) is Compressed:
        (constant,) = constants
        return sparse_residual(constant, left, right[:, 0, :])
    return _residual(constants, left, right)


def _residual(constants: list[Array], left: Array, right: Array) -> Array:
    xp = namespace(left)
    products = left * right
    (left_high, left_low), (right_high, right_low) = _halves(left), _halves(right)
    lost = (left_high * right_high - products) + left_high * right_low + left_low * right_high
    lost = xp.sum(lost + left_low * right_low, axis=-1)
    terms = xp.concat([-products, *(constant[..., None] for constant in constants)], axis=-1)
    # Rounded to the spacing of floats at `ceiling`, the terms add up exactly in any order.
    ceiling = 4.0 * xp.sum(abs(terms), axis=-1, keepdims=True)
    coarse = (ceiling + terms) - ceiling
    return xp.sum(coarse, axis=-1) + (xp.sum(terms - coarse, axis=-1) - lost)


def sparse_residual(constant: np.ndarray, A: Compressed, x: np.ndarray) -> np.ndarray:
    """The same for `constant` (B or 1, m) minus A (B or 1, m, n) times x (B, n)."""
    starts = np.searchsorted(A.rows, np.arange(A.shape[1] + 1))
    counts, found = np.diff(starts), np.array(np.broadcast_to(constant, (len(x), A.shape[1])))
    # Rows of like lengths are padded to one.
    for width in np.unique(widths := 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int)):
        rows, places = np.flatnonzero((widths == width) & (counts > 0)), np.arange(width)
        is_entry = places < counts[rows, None]
        entries = (starts[rows, None] + places) * is_entry
        found[:, rows] = _residual(
            [found[:, rows]], A.values[:, entries] * is_entry, x[:, A.columns[entries]]
        )
    return found


def accurate_shortfalls(A: Array, targets: Array, vector: Array) -> Array:
    """`targets` (B, n + m) less every constraint's value at `vector` (B, n)."""
    n = A.shape[2]
    rows = accurate_residual([targets[:, n:]], A, vector[:, None, :])
    return namespace(vector).concat([targets[:, :n] - vector, rows], axis=1)


def _halves(values: Array) -> tuple[Array, Array]:
    """Veltkamp's split: two parts of half the digits each, whose products are therefore exact."""
    digits = 1 - round(math.log2(namespace(values).finfo(values.dtype).eps))
    spread = values * (2.0 ** math.ceil(digits / 2) + 1.0)
    high = spread - (spread - values)
    return high, values - high
