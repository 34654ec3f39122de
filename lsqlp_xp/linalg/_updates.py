"""Section 6 of the thesis "Anti-Cycling Methods for Linear Programming": one change to QR factors.

Q (..., m, k) and R (..., k, n) are full if k = m and otherwise economic, with k = n. All arguments have the
same batch axes, and `index` (...) is an integer for each problem.
"""

from .._arrays.ops import Array, device_of, divide, dot, full, namespace, norm, positions

Factors = tuple[Array, Array]


class Rotations:
    """Givens rotations of Q (..., m, k) and R (..., k, n), each of which touches two rows of [R, Q']."""

    def __init__(self, Q: Array, R: Array) -> None:
        self._xp, self._n = namespace(Q), R.shape[-1]
        self._rows = list(self._xp.unstack(self._xp.concat([R, Q.mT], axis=-1), axis=-2))

    def r(self, row: int, column: int) -> Array:
        return self._rows[row][..., column]

    def rotate(self, upper: int, lower: int, kept: Array, removed: Array) -> Array:
        """Turn two rows so that (`kept`, `removed`) becomes (length, 0), and return that signed length."""
        xp, first, second = self._xp, self._rows[upper], self._rows[lower]
        length = xp.copysign(xp.hypot(kept, removed), kept)
        cosine, sine = divide(kept, length, otherwise=1.0)[..., None], divide(removed, length)[..., None]
        self._rows[upper], self._rows[lower] = cosine * first + sine * second, cosine * second - sine * first
        return length

    def fold(self, vector: Array) -> Array:
        """Turn the coordinates `vector` (..., k) into a multiple of e_1, which leaves R upper Hessenberg."""
        length = vector[..., -1]
        for row in reversed(range(len(self._rows) - 1)):
            length = self.rotate(row, row + 1, vector[..., row], length)
        return length

    def clear_subdiagonal(self, first: int = 0) -> None:
        for row in range(first, min(len(self._rows) - 1, self._n)):
            self.rotate(row, row + 1, self.r(row, row), self.r(row + 1, row))

    def factors(self) -> tuple[Array, Array]:
        rows = self._xp.stack(self._rows, axis=-2)
        return rows[..., self._n :].mT, rows[..., : self._n]


def rank_one(Q: Array, R: Array, u: Array, v: Array) -> Factors:
    """6.3: the factors of Q R + u v'."""
    xp, width = namespace(Q), Q.shape[-1]
    if 0 in (*R.shape[-2:], Q.shape[-2]):
        return Q, R
    if _is_economic(Q):
        Q, R = _extended(Q, R, u)
    rotations = Rotations(Q, R)
    length = rotations.fold(_times(Q.mT, u))
    Q, R = rotations.factors()
    first_row = R[..., :1, :] + (length[..., None] * v)[..., None, :]
    rotations = Rotations(Q, xp.concat([first_row, R[..., 1:, :]], axis=-2))
    rotations.clear_subdiagonal()
    return _trimmed(rotations, width)


def insert_column(Q: Array, R: Array, column: Array, index: Array) -> Factors:
    """6.4.1 appends the column by one reflection; rotations then carry it to its place."""
    xp, n = namespace(Q), R.shape[-1]
    if _is_economic(Q):
        Q, R = _extended(Q, R, column)
    width, coordinates = Q.shape[-1], _times(Q.mT, column)
    if width > n + 1:
        Q, coordinates = _reflect_tail(Q, coordinates, n)
    rotations = Rotations(Q, _inserted(R, coordinates, index))
    last = min(n, width - 1)
    length = coordinates[..., last]
    for row in reversed(range(last)):
        length = rotations.rotate(row, row + 1, coordinates[..., row], xp.where(index <= row, length, 0.0))
    return _trimmed(rotations, width)


def delete_column(Q: Array, R: Array, index: Array) -> Factors:
    """6.4.2."""
    rotations = Rotations(Q, _deleted(R, index))
    rotations.clear_subdiagonal()
    return _trimmed(rotations, Q.shape[-1] - _is_economic(Q))


def insert_row(Q: Array, R: Array, row: Array, index: Array) -> Factors:
    """6.5.1."""
    xp, (m, width) = namespace(Q), Q.shape[-2:]
    taller = _inserted(Q.mT, full(Q, (*Q.shape[:-2], width), 0.0), index).mT
    axis = xp.astype(_marks(index, m + 1), Q.dtype)[..., None]
    rotations = Rotations(xp.concat([taller, axis], axis=-1), xp.concat([R, row[..., None, :]], axis=-2))
    for column in range(min(width, R.shape[-1])):
        rotations.rotate(column, width, rotations.r(column, column), rotations.r(width, column))
    return _trimmed(rotations, width + (not _is_economic(Q)))


def delete_row(Q: Array, R: Array, index: Array) -> Factors:
    """6.5.2: rotate that row of Q into e_1, after which R's first row is the one that goes."""
    axis = namespace(Q).astype(_marks(index, Q.shape[-2]), Q.dtype)
    if _is_economic(Q):
        Q, R = _extended(Q, R, axis)
    rotations = Rotations(Q, R)
    rotations.fold(_times(Q.mT, axis))
    Q, R = rotations.factors()
    return _deleted(Q.mT, index).mT[..., 1:], _upper_triangle(R[..., 1:, :])


def least_squares(Q: Array, R: Array, b: Array) -> tuple[Array, Array]:
    """6.1: R^-1 Q1' b by back-substitution, and (I - Q1 Q1') b."""
    xp, n = namespace(Q), R.shape[-1]
    basis = Q[..., :n]
    x = _times(basis.mT, b)
    residual = b - _times(basis, x)
    # A second projection keeps a small residual orthogonal to the columns.
    residual = residual - _times(basis, _times(basis.mT, residual))
    index = positions(x, n)
    for column in reversed(range(n)):
        entry = (x[..., column] / R[..., column, column])[..., None]
        x = xp.where(index < column, x - entry * R[..., :n, column], xp.where(index == column, entry, x))
    return x, residual


def _is_economic(Q: Array) -> bool:
    return Q.shape[-1] < Q.shape[-2]


def _trimmed(rotations: Rotations, width: int) -> Factors:
    Q, R = rotations.factors()
    return Q[..., :width], _upper_triangle(R[..., :width, :])


def _marks(index: Array, count: int) -> Array:
    return positions(index, count) == index[..., None]


def _inserted(matrix: Array, column: Array, index: Array) -> Array:
    xp, column = namespace(matrix), column[..., None]
    offset = positions(index, matrix.shape[-1] + 1) - index[..., None, None]
    before, after = xp.concat([matrix, column], axis=-1), xp.concat([column, matrix], axis=-1)
    return xp.where(offset < 0, before, xp.where(offset == 0, column, after))


def _deleted(matrix: Array, index: Array) -> Array:
    before = positions(index, matrix.shape[-1] - 1) < index[..., None, None]
    return namespace(matrix).where(before, matrix[..., :-1], matrix[..., 1:])


def _reflect_tail(Q: Array, coordinates: Array, first: int) -> tuple[Array, Array]:
    """Reflect Q's columns from `first` on, so that the coordinates after that one become zero."""
    xp = namespace(Q)
    index = positions(Q, Q.shape[-1])
    tail, size = _normalised(xp.where(index >= first, coordinates, 0.0))
    sign = xp.copysign(xp.ones_like(size), tail[..., first])[..., None]
    reflector, _ = _normalised(xp.where(index == first, tail + sign, tail))
    Q = Q - 2.0 * _times(Q, reflector)[..., :, None] * reflector[..., None, :]
    return Q, xp.where(index < first, coordinates, xp.where(index == first, -sign * size[..., None], 0.0))


def _extended(Q: Array, R: Array, vector: Array) -> tuple[Array, Array]:
    """Economic factors with one more orthonormal column in Q, chosen so that Q spans `vector`."""
    xp = namespace(Q)
    column, survived = _orthogonalised(Q, vector)
    # Where Q spans the vector already, any new direction serves: take the axis that Q covers least.
    axis = xp.argmin(dot(Q, Q), axis=-1)[..., None] == positions(Q, Q.shape[-2])
    column = xp.where(survived[..., None], column, _orthogonalised(Q, xp.astype(axis, Q.dtype))[0])
    zeros = full(R, (*R.shape[:-2], 1, R.shape[-1]), 0.0)
    return xp.concat([Q, column[..., None]], axis=-1), xp.concat([R, zeros], axis=-2)


def _upper_triangle(R: Array) -> Array:
    xp, device = namespace(R), device_of(R)
    rows, columns = (xp.arange(length, device=device) for length in R.shape[-2:])
    return xp.where(rows[:, None] <= columns, R, 0.0)


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _orthogonalised(Q: Array, vector: Array) -> tuple[Array, Array]:
    """Gram-Schmidt twice. If the second pass still removes much, the first left only rounding."""
    vector, _ = _normalised(vector - _times(Q, _times(Q.mT, vector)))
    vector, length = _normalised(vector - _times(Q, _times(Q.mT, vector)))
    return vector, length > 0.5


def _normalised(vector: Array) -> tuple[Array, Array]:
    """The unit vector, or zeros, and the length. Scaling first keeps the squares in range."""
    xp = namespace(vector)
    size = xp.max(xp.abs(vector), axis=-1)
    vector = divide(vector, size[..., None])
    length = norm(vector)
    return divide(vector, length[..., None]), size * length
