"""Batched updates of a QR factorisation, called like those of `scipy.linalg`.

They follow section 6 of the thesis *Anti-Cycling Methods for Linear Programming*. The factors of an m-by-n
matrix are full, Q (..., m, m) and R (..., m, n), or economic, Q (..., m, n) and R (..., n, n) with m > n, and
the updated ones are of the same kind. Leading axes are batch axes and broadcast. Inputs are never modified.

An argument that has as many axes as the factors is a block of several vectors, as in SciPy. So to apply a
batch of vectors to one factorisation, pass ``Q[None]``.
"""

from typing import Any

from numpy.linalg import LinAlgError

from .._arrays.devices import computing_on
from .._arrays.ops import Array, namespace
from .._data.options import plain
from . import _arguments as arguments
from . import _updates as updates

__all__ = ["qr_delete", "qr_insert", "qr_lstsq", "qr_update"]


def qr_update(Q: Any, R: Any, u: Any, v: Any, *, check_finite: bool = True) -> tuple[Array, Array]:
    """The factors of ``Q @ R + outer(u, v)``, or for blocks of ``Q @ R + u @ v.mT``.

    Parameters
    ----------
    Q, R : array
        Full or economic factors of m-by-n matrices.
    u : array, shape (..., m) or (..., m, p)
    v : array, shape (..., n) or (..., n, p)
    check_finite : bool
        Refuse NaN and infinity.

    Returns
    -------
    Q, R : array
        Of the same shapes, with the broadcast batch axes.

    Examples
    --------
    >>> import numpy as np
    >>> import lsqlp_xp as lx
    >>> Q, R = lx.linalg.qr_update(np.eye(2), np.eye(2), [1, 2], [3, 4])
    >>> (Q @ R).round(9)
    array([[4., 4.],
           [6., 9.]])
    """
    arrays = arguments.checked_arrays(check_finite, Q=Q, R=R, u=u, v=v)
    Q, R = arrays["Q"], arrays["R"]
    with computing_on(Q):
        u = arguments.as_rows("u", arrays, Q.shape[-2], columns=True)
        v = arguments.as_rows("v", arrays, R.shape[-1], columns=True)
        if u.shape[-2] != v.shape[-2]:
            raise ValueError(f"u and v must hold equally many vectors, not {u.shape[-2]} and {v.shape[-2]}")
        Q, R, u, v = arguments.broadcast(Q=(Q, 2), R=(R, 2), u=(u, 2), v=(v, 2))
        for term in range(u.shape[-2]):
            Q, R = updates.rank_one(Q, R, u[..., term, :], v[..., term, :])
    return Q, R


def qr_insert(
    Q: Any, R: Any, u: Any, k: Any, which: str = "row", *, check_finite: bool = True
) -> tuple[Array, Array]:
    """The factors after inserting rows or columns.

    A column that depends on the others gives a diagonal entry of R that is zero up to rounding, and Q stays
    orthonormal. SciPy raises an error there if the factors are economic.

    Parameters
    ----------
    Q, R, check_finite
        As in `qr_update`.
    u : array
        Rows, of shape (..., n) or (..., p, n), or columns, of shape (..., m) or (..., m, p).
    k : int or array of int, shape (...)
        The index before which they go, for all problems or for each.
    which : str
        ``"row"`` or ``"col"``.

    Returns
    -------
    Q, R : array
        Factors of (m + p)-by-n or m-by-(n + p) matrices.

    Examples
    --------
    >>> import numpy as np
    >>> import lsqlp_xp as lx
    >>> Q, R = lx.linalg.qr_insert(np.eye(2), [[1, 2], [0, 3]], [5, 6], 1, "col")
    >>> (Q @ R).round(9) + 0.0
    array([[1., 5., 2.],
           [0., 6., 3.]])
    """
    row = arguments.is_row(which)
    arrays = arguments.checked_arrays(check_finite, Q=Q, R=R, u=u)
    Q, R = arrays["Q"], arrays["R"]
    count, length = (Q.shape[-2], R.shape[-1]) if row else (R.shape[-1], Q.shape[-2])
    insert = updates.insert_row if row else updates.insert_column
    with computing_on(Q):
        u, k = arguments.as_rows("u", arrays, length, columns=not row), arguments.as_index(k, Q, count, count)
        Q, R, u, k = arguments.broadcast(Q=(Q, 2), R=(R, 2), u=(u, 2), k=(k, 0))
        for offset in range(u.shape[-2]):
            Q, R = insert(Q, R, u[..., offset, :], k + offset)
    return Q, R


def qr_delete(
    Q: Any, R: Any, k: Any, p: int = 1, which: str = "row", *, check_finite: bool = True
) -> tuple[Array, Array]:
    """The factors after deleting rows or columns.

    Parameters
    ----------
    Q, R, check_finite
        As in `qr_update`.
    k : int or array of int, shape (...)
        The first index to delete, for all problems or for each.
    p : int
        How many to delete.
    which : str
        ``"row"`` or ``"col"``.

    Returns
    -------
    Q, R : array
        Factors of (m - p)-by-n or m-by-(n - p) matrices.

    Examples
    --------
    >>> import numpy as np
    >>> import lsqlp_xp as lx
    >>> Q, R = np.linalg.qr([[[1, 2], [3, 4]], [[5, 6], [7, 8]]])
    >>> Q, R = lx.linalg.qr_delete(Q, R, [0, 1])
    >>> (Q @ R).round(9).tolist()
    [[[3.0, 4.0]], [[5.0, 6.0]]]
    """
    row = arguments.is_row(which)
    arrays = arguments.checked_arrays(check_finite, Q=Q, R=R)
    Q, R = arrays["Q"], arrays["R"]
    count, p = Q.shape[-2] if row else R.shape[-1], plain(p)
    if not isinstance(p, int) or not 1 <= p <= count:
        raise ValueError(f"p must be a whole number between 1 and {count}, not {p!r}")
    delete = updates.delete_row if row else updates.delete_column
    with computing_on(Q):
        Q, R, k = arguments.broadcast(Q=(Q, 2), R=(R, 2), k=(arguments.as_index(k, Q, count, count - p), 0))
        for _ in range(p):
            Q, R = delete(Q, R, k)
    return Q, R


def qr_lstsq(Q: Any, R: Any, b: Any, *, check_finite: bool = True) -> tuple[Array, Array]:
    """Minimise ``norm(A @ x - b)``, given the factors of an A with independent columns.

    Parameters
    ----------
    Q, R : array
        Full or economic factors of m-by-n matrices, with m >= n.
    b : array, shape (..., m)
        Always vectors, whatever the number of axes.
    check_finite : bool
        Refuse NaN and infinity.

    Returns
    -------
    x : array, shape (..., n)
    residual : array, shape (..., m)
        ``b - A @ x``, the projection of b on the null space of ``A.mT``. For a gradient b, its negative is
        the steepest descent direction in that space.

    Raises
    ------
    numpy.linalg.LinAlgError
        If R has a zero on its diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> import lsqlp_xp as lx
    >>> lx.linalg.qr_lstsq(*np.linalg.qr([[1.0], [1.0]]), [1, 3])
    (array([2.]), array([-1.,  1.]))
    """
    arrays = arguments.checked_arrays(check_finite, Q=Q, R=R, b=b)
    Q, R, b = arrays.values()
    xp, m, n = namespace(Q), Q.shape[-2], R.shape[-1]
    if m < n:
        raise ValueError(f"Q and R must be the factors of a matrix with m >= n, not of a {m}-by-{n} one")
    if b.ndim == 0 or b.shape[-1] != m:
        raise ValueError(f"b must have shape (..., {m}), not {tuple(b.shape)}")
    with computing_on(Q):
        if bool(xp.any(xp.linalg.diagonal(R) == 0)):
            raise LinAlgError("R has a zero on its diagonal, so the columns are not independent")
        return updates.least_squares(*arguments.broadcast(Q=(Q, 2), R=(R, 2), b=(b, 1)))
