"""`hessian.py`'s factor for the check of a large sparse P, by SciPy's sparse LU with diagonal pivots."""

import math
from bisect import bisect_left
from importlib.util import find_spec
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed, from_entries
from .._data.tolerances import MOST_CONDITION, RIDGE, SHIFT_MARGIN
from .convexity import diagonal_floor, unnoticed
from .hessian import Hessian
from .sparse_adjoint import as_scipy


def applies(n: int) -> bool:
    return n * n >= tuning.LEAST_ENTRIES_TO_COMPRESS and find_spec("scipy") is not None


class InverseRoot:
    """J = D^-1/2 L^-1 of a factor L D L', which would be dense. `matvec`, `vecmat` and `abs` take it."""

    def __init__(self, factor: Any, is_absolute: bool = False) -> None:
        self._factor, self._is_absolute = factor, is_absolute

    def __abs__(self) -> "InverseRoot":
        return InverseRoot(self._factor, True)

    def times(self, vectors: np.ndarray, transposed: bool = False) -> np.ndarray:
        factor = self._factor
        U, order = factor.U, factor.perm_c
        per_root = U.diagonal()[:, None] ** -0.5
        # With U = D L', J is D^-1/2 U times the inverse of the whole. Its rows keep their variables' places.
        if transposed:
            return factor.solve((U.T @ (per_root * vectors.T[np.argsort(order)]))[order]).T
        found = (per_root * (U @ factor.solve(vectors.T)[np.argsort(order)]))[order].T
        # Two lower bounds on |J| v, which is what excuses a residual.
        return np.maximum(abs(found), vectors * per_root[order, 0]) if self._is_absolute else found


def factored(given: Compressed, sense: float, convexity: float) -> Hessian:
    """For one P, of shape (1, n, n). A singular one gets a ridge on every variable."""
    from scipy import sparse

    n, P = given.shape[-1], as_scipy(given[0])
    P = sense / 2 * (P + P.T)
    absent, least = abs(P).sum(axis=1) == 0, unnoticed(n, 2.0**-52)
    shift, ridge, is_convex = np.zeros(n), 1.0 * absent, True
    factor = _definite(P, ridge)
    if factor is None or (factor.U.diagonal()[factor.perm_c] * MOST_CONDITION[64] < P.diagonal()).any():
        floor = diagonal_floor(n, convexity) * abs(P).max() * ~absent
        found = (_shift(P, one, ridge, least, max(convexity, least)) for one in (0 * floor, floor))
        shift = next((one for one in found if one is not None), shift + math.nan)
        is_convex, shift = not np.isnan(shift).any(), np.nan_to_num(shift)
        P = P + sparse.diags(shift)
        ridge = np.where(absent, 1.0, max(RIDGE[64], 2 * least) * abs(P.diagonal()))
        factor = _definite(P, ridge) if is_convex else None
    entries, is_convex = P.tocoo(), is_convex and factor is not None
    return Hessian(
        P=from_entries(entries.row, entries.col, entries.data, (n, n))[None],
        E=None,
        roots=np.sqrt(abs(P.diagonal()))[None],
        absent=absent[None],
        shift=shift[None],
        ridge=ridge[None],
        inverse_root=InverseRoot(factor or _definite(sparse.csr_array((n, n)), np.ones(n))),
        convex=np.array([is_convex]),
    )


def _shift(P: Any, floor: np.ndarray, ridge: np.ndarray, least: float, limit: float) -> np.ndarray | None:
    """That of `convexity_of`, with a search for the shortfall's power of two. None if P is not convex."""
    weights = abs(P.diagonal() + floor)

    def suffices(share: float) -> bool:
        return _definite(P, floor + ridge + share * weights) is not None

    if suffices(least):
        return floor
    if not suffices(limit):
        return None
    powers = 2.0 ** np.arange(math.ceil(math.log2(least)), math.ceil(math.log2(limit)) + 1)
    return floor + SHIFT_MARGIN * powers[bisect_left(powers, True, key=suffices)] * weights


def _definite(P: Any, diagonal: np.ndarray) -> Any:
    """The factor of P with this added to its diagonal, or None unless that is positive definite."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = (P + sparse.diags(diagonal)).tocsc()
    if not (np.isfinite(matrix.data).all() and (matrix.diagonal() > 0).all()):
        return None
    try:
        factor = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True, "Equil": False}
        )
    except RuntimeError:
        return None
    return (
        factor if np.array_equal(factor.perm_r, factor.perm_c) and (factor.U.diagonal() > 0).all() else None
    )
