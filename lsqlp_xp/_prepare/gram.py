"""A QP's matrices, prepared so that a step costs by the active set.

On the equalities' null space, x responds linearly to a multiplier on any other constraint. The Gram matrix
holds the response of each constraint's value to each multiplier. A cost acts as the opposite of multipliers
on the variables, so the same table also gives the minimum without inequalities.
"""

from typing import NamedTuple

from .. import _tuning as tuning
from .._arrays.ops import Array, device_of, divide, full, largest, namespace, norm
from .._data.tolerances import (
    DEPENDENT_EQUALITY,
    LEAST_UNBOUNDED_PIVOT,
    MOST_GRAM_CONDITION,
    MOST_PROXIMAL_RIDGE,
    MOST_REFINEMENTS,
    MOST_UNREFINED_CONDITION,
    PROXIMAL_RIDGE,
)
from .._numerics.convexity import unnoticed
from .sparse import Sparse, pattern_of, sparse_of

_EPS = 2.0**-52


class Places(NamedTuple):
    """The n variables, the rows that are inequalities, and the rows that are equalities."""

    rows: Array  # (m,): the rows' numbers in the caller's matrix
    first: int  # the places from this to before `last` may have bounds; the equalities follow
    last: int
    dimensions: int  # at least as many as the equalities leave, unless they depend on each other

    @property
    def slots(self) -> int:
        """For a kernel, with room for the dimensions that dependent equalities leave."""
        return 2 * min(self.dimensions, self.last - self.first) + 8


def places_of(n: int, is_equality: Array, has_bounds: bool) -> Places:
    xp = namespace(is_equality)
    free, held = xp.nonzero(~is_equality)[0], xp.nonzero(is_equality)[0]
    return Places(
        xp.concat([free, held]), 0 if has_bounds else n, n + free.shape[0], max(n - held.shape[0], n // 4)
    )


class Gram(NamedTuple):
    """Its arrays may have a batch axis too; see `skyline.py`."""

    places: Places
    objective: Array  # (n, n): P, symmetric and for a minimisation; or (p, n): E
    is_squares: bool
    A: Array  # (m, n): in the order of their places
    # (n + m, n + m). Row k is for a unit multiplier, or for an equality's unit right-hand side. Column k is a
    # value, or an equality's multiplier.
    responses: Array
    norms: Array  # (n + m,): the roots of that diagonal; 0 for a value that the equalities fix
    sizes: Array  # (n + m,): times x, or an equality's multiplier, these make the entries comparable
    refinements: int  # at most
    has_ridge: bool

    @property
    def n(self) -> int:
        return self.A.shape[-1]

    @property
    def variable_norms(self) -> Array:
        """For the strict check, to which a ridge would promise curvature that P lacks."""
        return self.norms[: self.n] * float(not self.has_ridge)

    @property
    def may_need_refining(self) -> bool:
        """Squares lose digits in E'E. An equality with small terms gets the others' rounding."""
        return self.is_squares or self.norms.shape[-1] - self.places.last > 1


def refining(model: object) -> Gram | None:
    """The same with refinement, if it is a `Gram` that has none and may gain by it."""
    if isinstance(model, Gram) and model.may_need_refining and not model.refinements:
        return model._replace(refinements=MOST_REFINEMENTS)
    return None


def gram_of(
    objective: Array, is_squares: bool, A: Array, places: Places, has_penalties: bool = False
) -> Gram | None:
    """From float64 matrices. None unless the objective is safely definite on the equalities' null space.

    Penalties leave no other method, and many equalities no quick one, so P may then get a ridge.
    """
    xp, n = namespace(A), A.shape[1]
    hessian = objective.mT @ objective if is_squares else objective
    if not bool(xp.all(xp.isfinite(hessian)) & xp.all(xp.isfinite(A))):
        return None
    A = xp.take(A, places.rows, axis=0)
    inequalities, equalities = (A[part, :] for part in (slice(places.last - n), slice(places.last - n, None)))
    diagonal = abs(xp.linalg.diagonal(hessian))[None, :]
    if bool(xp.any(is_flat := diagonal[0, :] == 0)):
        diagonal = curvatures_of(diagonal, sparse_of(A[None, ...], pattern_of(A[None, ...])))
    sizes = xp.sqrt(diagonal[0, :])
    hessian = hessian / sizes / sizes[:, None]
    # On a GPU, a factorisation of an overflow need neither raise nor give NaN.
    if not bool(xp.all(xp.isfinite(hessian))):
        return None
    lengths = norm(equalities / sizes)
    solutions, null_space = split(equalities / sizes * divide(1.0, lengths)[:, None])
    if null_space.shape[1] == 0:
        return None
    # A P that is convex only on the null space is refused, or shifted, by the general method.
    may_hide = equalities.shape[0] or has_penalties
    if may_hide and not is_squares and float(xp.linalg.eigvalsh(hessian)[0]) < -unnoticed(n, _EPS):
        return None
    curvatures, axes = xp.linalg.eigh(null_space.mT @ hessian @ null_space)
    refinements = MOST_REFINEMENTS * (has_penalties or float(curvatures[0]) * MOST_UNREFINED_CONDITION < 1)
    least = LEAST_UNBOUNDED_PIVOT / 2 if has_penalties else 1 / MOST_GRAM_CONDITION
    may_shift = has_penalties or (
        not is_squares and equalities.shape[0] >= max(tuning.LEAST_EQUALITIES * n, 8)
    )
    if has_ridge := may_shift and not float(curvatures[0]) > least:
        ridge = xp.where(is_flat, _flat_ridge(inequalities / sizes), PROXIMAL_RIDGE)
        hessian = hessian + ridge * xp.eye(n, dtype=A.dtype, device=device_of(A))
        curvatures, axes = xp.linalg.eigh(null_space.mT @ hessian @ null_space)
    if not float(curvatures[0]) > least:
        return None

    whitened = null_space @ axes / xp.sqrt(curvatures)
    solutions = (solutions - whitened @ (whitened.mT @ (hessian @ solutions))) * divide(1.0, lengths)
    normals, by_equality = (
        xp.concat([part, inequalities @ part])
        for part in (whitened / sizes[:, None], solutions / sizes[:, None])
    )
    # What the equalities fix has a normal of nothing but rounding.
    own = xp.concat([1.0 / sizes, norm(inequalities / sizes)])
    normals = xp.where((norm(normals) > DEPENDENT_EQUALITY * own)[:, None], normals, 0.0)
    responses = xp.concat(
        [
            xp.concat([normals @ normals.mT, -by_equality], axis=1),
            xp.concat([by_equality.mT, solutions.mT @ hessian @ solutions], axis=1),
        ]
    )
    norms = xp.sqrt(abs(xp.linalg.diagonal(responses)))
    sizes = xp.concat([sizes, full(A, (places.last - n,), 0.0), lengths])
    return Gram(places, objective, is_squares, A, responses, norms, sizes, refinements, has_ridge)


def curvatures_of(diagonal: Array, A: Sparse) -> Array:
    """(1, n): P's diagonal. A variable without curvature gets the mean of what its rows pass on to it."""
    xp, squares = namespace(diagonal), A._replace(values=A.values**2)
    stiffness, columns = divide(1.0, squares.times(divide(1.0, diagonal))), squares.transposed()
    marks = columns._replace(values=xp.ones_like(columns.values))
    passed = divide(columns.times(stiffness), marks.times(xp.astype(stiffness > 0, diagonal.dtype)))
    top = largest(diagonal)[:, None]
    return xp.where(diagonal > 0, diagonal, xp.where(passed > 0, passed, xp.where(top > 0, top, 1.0)))


def _flat_ridge(rows: Array) -> Array:
    """(n,): for variables without curvature, whose entries are as large as the largest of their scaled rows.

    Beside unscaled features the typical entry is far smaller, and a ridge by the largest leaves no digits.
    """
    xp, is_used = namespace(rows), rows != 0
    used, logs = xp.astype(is_used, rows.dtype), 2 * xp.log(xp.where(is_used, abs(rows), 1.0))
    excess = logs - used * divide(xp.sum(logs, axis=1), xp.sum(used, axis=1))[:, None]
    ratios = xp.exp(divide(xp.sum(excess, axis=0), xp.sum(used, axis=0)))
    return xp.clip(PROXIMAL_RIDGE * ratios, PROXIMAL_RIDGE, MOST_PROXIMAL_RIDGE)


def split(rows: Array) -> tuple[Array, Array]:
    """For rows of unit length: their pseudo-inverse, and an orthonormal basis of their null space."""
    xp, (count, n) = namespace(rows), rows.shape
    if count == 0:
        return rows.mT, xp.eye(n, dtype=rows.dtype, device=device_of(rows))
    if count <= n:
        # Four times as fast, and enough for rows that are plainly independent.
        Q, R = xp.linalg.qr(rows.mT, mode="complete")
        if float(xp.min(abs(xp.linalg.diagonal(R)))) > DEPENDENT_EQUALITY**0.25:
            return xp.linalg.solve(R[:count, :], Q[:, :count].mT).mT, Q[:, count:]
    left, values, right = xp.linalg.svd(rows)
    rank = int(xp.count_nonzero(values > DEPENDENT_EQUALITY))
    return right.mT[:, :rank] / values[:rank] @ left[:, :rank].mT, right.mT[:, rank:]
