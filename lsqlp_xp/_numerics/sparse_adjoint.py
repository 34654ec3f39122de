"""The system of `adjoint.py` for large sparse matrices, by SciPy's sparse LU.

That reveals no rank. So the equilibrated matrix K is factored with a small shift D of its diagonal, positive
for the variables and negative for the constraints. D (K + D)^-1 keeps K's null space and damps all else,
which gives the least-squares solution of least norm: the exact one, where there is only one.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import from_array, has_sparse
from .._arrays.ops import Array, Arrays
from .._data.status import OPTIMAL
from .adjoint import LOADS, RESPONSES, Limits, sides_of
from .bounds import bound_at

# Singular values below about this count as zero. Its factor must still keep a few digits.
_SHIFT = 2.0**-40
# Where active constraints conflict, those without a multiplier give way, but for this weight's square.
_RESTING_WEIGHT = 2.0**-9
# Each pass halves the exponent of an imbalance, and this many level any units.
_BALANCING_PASSES = 12
# A solve gains as many digits as a singular value lies above the shift, so a few of them serve each purpose.
_REPEATS = 3


def is_large(n: int, m: int, is_curved: bool) -> bool:
    """Whether the dense elimination would take more memory and time than a call of SciPy for each problem."""
    return n * (m + n * is_curved) > tuning.MOST_DENSE_ENTRIES and find_spec("scipy") is not None


def applies(system: Arrays, n: int, m: int) -> bool:
    return has_sparse(system) and "E" not in system and is_large(n, m, "P" in system)


def solve(system: Arrays, maximize: bool, limits: Limits) -> Arrays:
    """As `adjoint.solve`, on NumPy."""
    system = system | {
        name: (-1.0 if maximize else 1.0) * system[name] for name in ("row_duals", "bound_duals")
    }
    system |= {name: from_array(system[name]) for name in system.keys() & {"A", "P"}}
    row_sides, sides = sides_of(system, system["x"], limits.rounded_tight, limits)
    found = {name: np.zeros(system[load].shape) for name, load in zip(RESPONSES, LOADS, strict=True)}
    for k in np.flatnonzero(system["status"] == OPTIMAL):
        own = {name: one[k if len(one) > 1 else 0] for name, one in system.items()}
        found["of_x"][k], v, w = _responses(own, row_sides[k], sides[k])
        for prefix, side, response in (("of_row_", row_sides[k], v), ("of_", sides[k], w)):
            found[f"{prefix}lower"][k], found[f"{prefix}upper"][k] = (
                np.where(at, response, 0.0) for at in (side > 0, side < 0)
            )
    return found


def _responses(system: Arrays, row_side: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, ...]:
    """One problem's u, v and w."""
    from scipy import sparse

    n, A = side.size, as_scipy(system["A"])
    H = (as_scipy(system["P"]) + as_scipy(system["P"]).T) / 2 if "P" in system else sparse.csr_array((n, n))
    is_held = (system["bound_duals"] != 0) | (system["lower"] == system["upper"])
    free, resting, rows = map(np.flatnonzero, (~is_held, ~is_held & (side != 0), row_side))
    normals = sparse.vstack([A[rows], sparse.eye(n, format="csr")[resting]], format="csc")[:, free]
    is_firm = (system["row_duals"] != 0) | (system["row_lower"] == system["row_upper"])
    weights = np.where(np.r_[np.ones(free.size), is_firm[rows], np.zeros(resting.size)], 1.0, _RESTING_WEIGHT)

    targets = bound_at(side, system["on_lower"], system["on_upper"])
    u, v = np.where(is_held, targets, 0.0), np.zeros(row_side.size)
    missing = bound_at(row_side, system["on_row_lower"], system["on_row_upper"]) - A @ u
    load = np.r_[(system["on_x"] - H @ u)[free], missing[rows], targets[resting]]
    if free.size:
        curvature = H.tocsr()[free][:, free]
        K = sparse.bmat([[curvature, normals.T], [normals, None]], format="csr")
        sense = -1.0 if curvature.diagonal().sum() < 0 else 1.0
        signs = np.where(np.arange(load.size) < free.size, sense, -sense)
        u[free], v[rows], _ = np.split(
            _least_squares(K, signs, weights, load), np.cumsum([free.size, rows.size])
        )
    return u, v, system["on_x"] - H @ u - A.T @ v


def _least_squares(K: Any, signs: np.ndarray, weights: np.ndarray, load: np.ndarray) -> np.ndarray:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # By sums, a long row's entries become small. They are then no pivots, which would fill the factor.
    scales, magnitudes = np.ones(load.size), abs(K)
    for _ in range(_BALANCING_PASSES):
        sums = scales * (magnitudes @ scales)
        scales /= np.sqrt(np.where(sums > 0, sums, 1.0))
    # Powers of two keep rows that depend on each other exactly so.
    scales, shift = weights * 2.0 ** np.round(np.log2(scales)), _SHIFT * signs
    K = sparse.diags(scales) @ K @ sparse.diags(scales)
    factor = splu((K + sparse.diags(shift)).tocsc())

    def in_range(vector: np.ndarray) -> np.ndarray:
        for _ in range(_REPEATS):
            null = vector
            for _ in range(_REPEATS):
                null = factor.solve(shift * null)
            vector = vector - null
        return vector

    load, solution = in_range(scales * load), np.zeros(load.size)
    for _ in range(_REPEATS):
        solution = solution + factor.solve(load - K @ solution)
    return scales * in_range(solution)


def as_scipy(matrix: Array) -> Any:
    """One `Compressed` matrix."""
    from scipy import sparse

    found = sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), matrix.shape)
    found.eliminate_zeros()
    return found
