"""A QP's matrices, prepared so that a step costs by the active set.

On the equalities' null space, x responds linearly to a multiplier on any other constraint. The Gram matrix
holds the response of each constraint's value to each multiplier. A cost acts as the opposite of multipliers
on the variables, so the same table also gives the minimum without inequalities.
"""

from typing import NamedTuple

from .._arrays.ops import Array, device_of, divide, full, largest, namespace, norm
from .._data.tolerances import DEPENDENT_EQUALITY, MOST_GRAM_CONDITION, MOST_UNREFINED_CONDITION
from .._numerics.convexity import unnoticed

_EPS = 2.0**-52


class Gram(NamedTuple):
    """Its places are the n variables, the rows that are inequalities, and the rows that are equalities."""

    objective: Array  # (n, n): P, symmetric and for a minimisation; or (p, n): E
    is_squares: bool
    A: Array  # (m, n): in the order of their places
    rows: Array  # (m,): their numbers in the caller's matrix
    first: int  # the places from this to before `last` may have bounds; the equalities follow
    last: int
    # (n + m, n + m). Row k is for a unit multiplier, or for an equality's unit right-hand side. Column k is a
    # value, or an equality's multiplier.
    responses: Array
    norms: Array  # (n + m,): the roots of that diagonal; 0 for a value that the equalities fix
    sizes: Array  # (n + m,): times x, or an equality's multiplier, these make the entries comparable
    needs_refining: bool

    @property
    def n(self) -> int:
        return self.A.shape[1]

    @property
    def may_need_refining(self) -> bool:
        """Squares lose digits in E'E. An equality with small terms gets the others' rounding."""
        return self.is_squares or self.norms.shape[0] - self.last > 1


def gram_of(
    objective: Array, is_squares: bool, A: Array, is_equality: Array, has_bounds: bool
) -> Gram | None:
    """From float64 matrices and a mask of rows. None unless the objective is safely definite there."""
    xp, n = namespace(A), A.shape[1]
    hessian = objective.mT @ objective if is_squares else objective
    if not bool(xp.all(xp.isfinite(hessian)) & xp.all(xp.isfinite(A))):
        return None
    free, held = xp.nonzero(~is_equality)[0], xp.nonzero(is_equality)[0]
    inequalities, equalities = xp.take(A, free, axis=0), xp.take(A, held, axis=0)
    roots = xp.sqrt(abs(xp.linalg.diagonal(hessian)))
    sizes = xp.where(roots > 0, roots, xp.where(largest(roots) > 0, largest(roots), 1.0))
    hessian = hessian / sizes / sizes[:, None]
    lengths = norm(equalities / sizes)
    solutions, null_space = _split(equalities / sizes * divide(1.0, lengths)[:, None])
    curvatures, axes = xp.linalg.eigh(null_space.mT @ hessian @ null_space)
    if curvatures.shape[0] == 0 or not float(curvatures[0]) * MOST_GRAM_CONDITION > 1:
        return None
    # A P that is convex only on the null space is refused, or shifted, by the general method.
    if held.shape[0] and not is_squares and float(xp.linalg.eigvalsh(hessian)[0]) < -unnoticed(n, _EPS):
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
    return Gram(
        objective=objective,
        is_squares=is_squares,
        A=xp.concat([inequalities, equalities]),
        rows=xp.concat([free, held]),
        first=0 if has_bounds else n,
        last=n + free.shape[0],
        responses=responses,
        norms=xp.sqrt(abs(xp.linalg.diagonal(responses))),
        sizes=xp.concat([sizes, full(A, free.shape, 0.0), lengths]),
        needs_refining=float(curvatures[0]) * MOST_UNREFINED_CONDITION < 1,
    )


def _split(rows: Array) -> tuple[Array, Array]:
    """For rows of unit length: their pseudo-inverse, and an orthonormal basis of their null space."""
    xp, (count, n) = namespace(rows), rows.shape
    if count == 0:
        return rows.mT, xp.eye(n, dtype=rows.dtype, device=device_of(rows))
    left, values, right = xp.linalg.svd(rows)
    rank = int(xp.count_nonzero(values > DEPENDENT_EQUALITY))
    return right.mT[:, :rank] / values[:rank] @ left[:, :rank].mT, right.mT[:, rank:]
