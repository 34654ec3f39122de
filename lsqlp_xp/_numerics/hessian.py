"""Factor a QP's Hessian, in the user's units, so that a batch can share it whatever its rows."""

from functools import partial
from typing import NamedTuple

from .._arrays.ops import Array, device_of, full, masked, namespace, norm
from .._data.tolerances import bits_of
from . import lockstep
from .cholesky import inverse_root
from .convexity import convexity_of, shifted
from .pivoted_root import pivoted_root

# These go by the bits of the arithmetic.
# What rounding leaves of a product that should be zero, beside its terms: 16 spacings of floats.
ROUNDED = {64: 2.0**-48, 32: 2.0**-19}
# Curvature up to this share of P's diagonal counts as none. It is what float64 leaves when a singular P is
# computed. float32 arithmetic cannot see so little, and stops at the square of ROUNDED.
FLAT = {64: 2.0**-48, 32: 2.0**-38}
# The ridge of a singular Hessian, beside a variable's own curvature or, if it has none, the largest. A
# smaller one would send x farther away at the start, and a larger one would leave more for the descent.
RIDGE = {64: 2.0**-30, 32: 2.0**-16}
# Beyond this condition number, the rounding in P @ x would show in the objective, so P's root serves for P.
MOST_CONDITION = {64: 2.0**26, 32: 2.0**11}
# E is regularised if its least singular value is within this many times of ROUNDED.
SINGULAR_IN_ROUNDINGS = 64.0


class Hessian(NamedTuple):
    """P, E'E or, with neither, the identity. With both, E is P's root. Each array has B or 1 problems."""

    P: Array | None  # symmetric, and with its shift
    E: Array | None
    roots: Array  # (., n) of the diagonal
    absent: Array  # (., n) bool: the variables with no curvature, whose ridge here is 1
    shift: Array  # (., n): what was added to P's diagonal to make it convex
    ridge: Array  # (., n)
    inverse_root: Array  # (., n, n): J, with J'J the inverse of the Hessian with its ridge
    convex: Array  # (.,) bool


def factored(P: Array | None, E: Array | None, ones: Array, convexity: float) -> Hessian:
    """Only a singular Hessian gets a ridge."""
    xp, n, bits = namespace(ones), ones.shape[1], bits_of(ones)
    if P is not None:
        roots, absent = xp.sqrt(abs(xp.linalg.diagonal(P))), xp.all(P == 0, axis=2)
    elif E is not None:
        roots = norm(E.mT)
        absent = roots == 0
    else:
        identity = xp.eye(n, dtype=ones.dtype, device=device_of(ones))[None, ...]
        return Hessian(P, E, ones, ones < 0, 0.0 * ones, 0.0 * ones, identity, ones[:, 0] > 0)
    zeros, convex = xp.zeros_like(roots), full(ones, roots.shape[:1], True, xp.bool)
    hessian = _with_ridge(0.0, (), Hessian(P, E, roots, absent, zeros, zeros, zeros, convex))
    condition = xp.sum((hessian.inverse_root * roots[:, None, :]) ** 2, axis=(1, 2))
    if P is None:
        singular = ~(condition * (SINGULAR_IN_ROUNDINGS * ROUNDED[bits]) ** 2 < 1)
        return lockstep.revise(singular, partial(_with_ridge, RIDGE[bits]), (), hessian)
    if bool(xp.all(condition < MOST_CONDITION[bits])):
        return hessian
    shift, _, convex = convexity_of(P, convexity)
    P = shifted(P, shift)
    roots = xp.sqrt(abs(xp.linalg.diagonal(P)))
    ridge = xp.where(absent, 1.0, RIDGE[bits] * roots**2)
    root = pivoted_root(P, roots, ridge, FLAT[bits])
    return Hessian(P, root.rows, roots, absent, shift, masked(ridge, root.flat), root.inverse, convex)


def _with_ridge(share: float, _: tuple[()], hessian: Hessian) -> Hessian:
    ridge = namespace(hessian.roots).where(hessian.absent, 1.0, share * hessian.roots**2)
    return hessian._replace(ridge=ridge, inverse_root=inverse_root(hessian.P, hessian.E, ridge))
