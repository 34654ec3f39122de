"""The curved part of the objective at POINT: its value, and its gradient in CURVED and CURVED_ERROR."""

from ..core.dense import fill
from ..core.frame import FLAGS
from ..core.lanes import larger, real, scale_factor, sqrt
from ..core.values import ONE, ZERO, Index, Real
from . import layout as at
from .layout import Data, Workspace
from .rows import clear_sums, read_row

# The largest power of two whose reciprocal is a normal float.
_FACTOR_LIMIT = 2.0**1022


def quadratic(w: Workspace, data: Data, problems: Index, ridge: Real) -> tuple[Real, Real]:
    """x'Px/2 and its terms. The solver may have added `ridge` of the diagonal to P."""
    v, share, half = w.vectors, real(w.settings[at.PRODUCT]), real(0.5)
    pattern, is_symmetric = w.sizes[at.P_PATTERN], w.sizes[FLAGS] & at.IS_SYMMETRIC != 0
    clear_sums(w)
    value = length = ZERO
    for j in range(w.n):
        x = v[at.POINT, j]
        v[at.ROW, j] = ZERO
        weight = ZERO if is_symmetric else x
        product, _ = read_row(w, data.E, problems, j, pattern, at.POINT, weight, pattern != 0)
        if is_symmetric:
            v[at.SUM, j] = product
        root = v[at.ROOT, j] = sqrt(abs(v[at.ROW, j] if pattern else data.E[problems, j, j]))
        v[at.CURVED, j] = product
        value, length = value + half * product * x, length + root * abs(x)
    for j in range(w.n):
        gradient = v[at.CURVED, j] = half * real(w.settings[at.SENSE]) * (v[at.CURVED, j] + v[at.SUM, j])
        v[at.CURVED_ERROR, j] = share * abs(gradient) + (share + ridge) * v[at.ROOT, j] * length
    return value, length * length


def squares(w: Workspace, data: Data, problems: Index, size: Real) -> tuple[Real, Real, Real]:
    """|E x - f|, its terms, and the factor on the gradient that keeps it and the squares within range."""
    n, v, count = w.n, w.vectors, w.sizes[at.TERMS]
    for i in range(count):
        target = v[at.TARGET, i] = data.f[problems, i]
        size = larger(abs(target), size)
    factor, squared, reach = scale_factor(real(_FACTOR_LIMIT), size), ZERO, ZERO
    fill(v, at.CURVED, 0, n, ZERO)
    fill(v, at.ROOT, 0, n, ZERO)
    for i in range(count):
        value, terms = read_row(w, data.E, problems, i, 0, at.POINT, ZERO, True)
        residual, terms = factor * (value - v[at.TARGET, i]), factor * (terms + abs(v[at.TARGET, i]))
        squared, reach = squared + residual * residual, reach + terms * terms
        for j in range(n):
            v[at.CURVED, j] += residual * v[at.ROW, j]
            v[at.ROOT, j] = larger(abs(v[at.ROW, j]), v[at.ROOT, j])
    error = real(w.settings[at.PRODUCT]) * sqrt(real(count) * reach)
    for j in range(n):
        v[at.CURVED_ERROR, j] = error * v[at.ROOT, j]
    return sqrt(squared) / factor, sqrt(reach) / factor, factor


def distance(w: Workspace, size: Real) -> tuple[Real, Real, Real]:
    """`squares`, where E is the identity and f is zero."""
    v, factor, squared = w.vectors, scale_factor(real(_FACTOR_LIMIT), size), ZERO
    for j in range(w.n):
        residual = v[at.CURVED, j] = factor * v[at.POINT, j]
        squared += residual * residual
    fill(v, at.CURVED_ERROR, 0, w.n, real(w.settings[at.LOOSE]) * sqrt(real(w.n) * squared))
    length = sqrt(squared) / factor
    return length, length, factor


def curved_part(w: Workspace, data: Data, problems: Index, fun: Real, ridge: Real) -> tuple[Real, Real, Real]:
    """As `squares`, for any form. A linear one leaves the vectors alone."""
    if w.form == at.LINEAR:
        return ZERO, ZERO, ONE
    if w.form == at.QUADRATIC:
        value, terms = quadratic(w, data, problems, ridge)
        return value, terms, ONE
    if w.form == at.DISTANCE:
        return distance(w, fun)
    return squares(w, data, problems, fun)
