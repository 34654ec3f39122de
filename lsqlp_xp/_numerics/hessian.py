"""Factor a QP's Hessian, in the user's units, so that a batch can share it whatever its rows."""

from functools import partial
from typing import NamedTuple

from .._arrays.ops import Array, device_of, full, masked, namespace, norm
from .._data.tolerances import FLAT, MOST_CONDITION, RIDGE, ROUNDED, SINGULAR_IN_ROUNDINGS, bits_of
from . import lockstep
from .cholesky import inverse_root, pivoted_root
from .convexity import convexity_of, shifted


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
