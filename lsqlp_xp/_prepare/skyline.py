"""QPs that share only a pattern, or whose shared matrices are too large for a table of responses.

The order of elimination is chosen once: P, and then the equalities' Gram matrix, each by Cholesky's method
within its skyline. A kernel factors them for each problem, and finds each response when it needs it. The
equalities are never solved for their states, so unstable dynamics do no harm.
"""

from typing import NamedTuple

import numpy as np

from .._arrays.ops import Array, device_of, divide, full, masked, namespace, select
from .._data.tolerances import DEPENDENT_SQUARED_EQUALITY, LEAST_UNBOUNDED_PIVOT, MOST_REFINEMENTS
from .gram import Gram, Places
from .sparse import Pattern


class Skyline(NamedTuple):
    places: Places
    A: Pattern  # in the order of the rows' places
    of_hessian: np.ndarray  # (n,): each row's first column
    of_equalities: np.ndarray
    ridge: np.ndarray  # (n,): for the variables that have no curvature
    refinements: int = MOST_REFINEMENTS

    @property
    def elements(self) -> int:
        """About the numbers in one problem's workspace."""
        factors = sum(int((np.arange(len(one)) - one).sum()) for one in (self.of_hessian, self.of_equalities))
        return (
            self.places.slots * (self.places.slots + self.places.last) + 2 * factors + 40 * sum(self.A.shape)
        )

    @property
    def work(self) -> float:
        """About the multiplications in factoring one problem."""
        widths = [np.arange(len(one)) - one + 1.0 for one in (self.of_hessian, self.of_equalities)]
        return float(sum(one @ one for one in widths) / 2 + 4 * len(self.of_equalities) * widths[0].sum())


def skyline_of(P: Pattern, A: Pattern, places: Places) -> Skyline:
    m, n = A.shape
    of_hessian = np.arange(n)
    np.minimum.at(of_hessian, np.maximum(P.rows, P.columns), np.minimum(P.rows, P.columns))
    # P's inverse couples the variables of each block, and so the equalities that meet there.
    blocks = np.cumsum(np.minimum.accumulate(of_hessian[::-1])[::-1] == np.arange(n))
    rows = np.argsort(np.asarray(places.rows))[A.rows]
    order = np.argsort(rows, kind="stable")
    rows, columns, count = rows[order], A.columns[order], n + m - places.last
    equalities, met = (one[rows >= m - count] for one in (rows - (m - count), blocks[columns]))
    earliest, of_equalities = np.full(n + 1, count), np.arange(count)
    np.minimum.at(earliest, met, equalities)
    np.minimum.at(of_equalities, equalities, earliest[met])
    return Skyline(places, Pattern(rows, columns, (m, n)), of_hessian, of_equalities, np.zeros(n))


def gram_of_each(skyline: Skyline, P: Array, A: Array) -> tuple[Gram, Array]:
    """The kernel's responses as whole tables, from (B or 1, ., n) arrays; and where P is safely definite."""
    xp, n, places = namespace(P), P.shape[-1], skyline.places
    count, diagonal = max(P.shape[0], A.shape[0]), xp.linalg.diagonal(P)
    A = xp.broadcast_to(xp.take(A, places.rows, axis=1), (count, *A.shape[1:]))
    eye, ridge = xp.eye(n, dtype=P.dtype, device=device_of(P)), skyline.ridge
    root, shares = inverse_root(P + eye * masked(ridge, diagonal == 0)[:, None, :], LEAST_UNBOUNDED_PIVOT)
    root = xp.broadcast_to(root, (count, n, n))
    every = xp.concat([root.mT, A @ root.mT], axis=1)
    normals, held = every[:, : places.last, :], every[:, places.last :, :]
    solver = inverse_root(held @ held.mT, DEPENDENT_SQUARED_EQUALITY)[0]
    along = normals @ held.mT @ solver.mT
    responses = xp.concat(
        [
            xp.concat([normals @ normals.mT - along @ along.mT, -along @ solver], axis=2),
            xp.concat([solver.mT @ along.mT, solver.mT @ solver], axis=2),
        ],
        axis=1,
    )
    # Estimates that cost the kernel next to nothing.
    own = xp.linalg.diagonal(root)
    lengths, free = xp.sqrt(xp.sum((A * own[:, None, :]) ** 2, axis=2)), places.last - n
    norms = xp.concat([own, lengths[:, :free], divide(1.0, lengths[:, free:])], axis=1)
    sizes = xp.concat([divide(1.0, own), 0.0 * lengths[:, :free], lengths[:, free:]], axis=1)
    gram = Gram(places, P, False, A, responses, norms, sizes, skyline.refinements, bool(ridge.any()))
    return gram, xp.all(shares > 0, axis=1)


def inverse_root(matrix: Array, least: float) -> tuple[Array, Array]:
    """The inverse of Cholesky's lower factor, and its diagonal. A row with too small a pivot is zero."""
    xp, (count, n, _) = namespace(matrix), matrix.shape
    eye, inverse = xp.eye(n, dtype=matrix.dtype, device=device_of(matrix)), full(matrix, (count, 0, n), 0.0)
    for i in range(n):
        factors = inverse @ matrix[:, :, i : i + 1]
        pivot = matrix[:, i, i] - xp.sum(factors**2, axis=(1, 2))
        row = (eye[i, :] - factors.mT @ inverse) / xp.sqrt(pivot)[:, None, None]
        inverse = xp.concat([inverse, select(pivot > least * abs(matrix[:, i, i]), row, 0.0)], axis=1)
    return inverse, xp.linalg.diagonal(inverse)
