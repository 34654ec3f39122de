"""Shared equalities go by an orthogonal basis of their null space, which unstable dynamics do not spoil.

The variables' bounds become rows, so it pays only where few dimensions are left. A QP whose matrices are all
shared has no need of it, since `gram.py` works on the null space itself.
"""

import math

import numpy as np

from .. import _tuning as tuning
from .._arrays.ops import Array, divide, full, largest, masked, namespace, norm, select
from .._data.tolerances import DEPENDENT_EQUALITY, PLAIN_NOISE_GAIN, ROUNDED
from .._numerics.scaling import column_factors
from .._prepare.gram import split
from .._prepare.sparse import Sparse, joined, pattern_of, replaced, somewhere, sparse_of, spread, taken
from .form import Form, Solution, Step, moved_to, through, unbalanced, with_rows

# Dynamics have links, or bounds of zero, in a step or two. A network has them in more than this share.
_NETWORK_SHARE = 0.25


def null_space(form: Form) -> Step | None:
    xp, n, is_equality = namespace(form.c), form.n, form.equalities()
    objective = form.P or form.E
    if (
        not 2 * n <= 3 * is_equality.sum()
        or n > tuning.MOST_VARIABLES_FOR_A_BASIS
        or (objective and objective.values.shape[0] == 1)
    ):
        return None
    if (held := form.A.part(rows=is_equality)).values.shape[0] > 1:
        return None
    if objective is None and _is_network(form, is_equality):
        return None
    rows = held.dense()[0, ...]
    if not bool(xp.all(xp.isfinite(rows))):
        return None
    # Rounding in an orthogonal factor is as large for every variable, so their units must be alike.
    scales = column_factors(abs(rows)[None, ...], None, 0.0)
    rows = rows * scales
    units = divide(1.0, norm(rows))
    inverse, basis = split(rows * units[:, None])
    if basis.shape[1] == 0:
        return None
    basis, targets = _tidy(basis.mT).mT[None, ...], taken(form.row_lower, is_equality) * units
    T, origin = sparse_of(basis * scales.mT, pattern_of(basis)), _tidy(targets @ inverse.mT)
    # What no point can meet of dependent equalities proves that they contradict each other.
    unmet = targets - (origin @ rows.mT) * units
    is_contradictory = largest(unmet) > DEPENDENT_EQUALITY * (largest(targets) + largest(origin))
    origin = origin * scales

    def tidy(vectors: Array) -> Array:
        return _tidy(vectors / scales) * scales

    bounded = np.flatnonzero(~form.free())
    new = _with_bounds_as_rows(with_rows(form, ~is_equality), bounded)
    new, free = through(moved_to(new, origin), T), full(origin, (1, T.shape[1]), math.inf)
    new = new._replace(lower=-free, upper=free)
    if form.x0 is not None:
        new = new._replace(x0=(form.x0 / scales) @ basis[0, ...], bound_duals0=xp.zeros_like(free))

    def restore(found: Solution) -> Solution:
        count = new.m - bounded.size
        y, z = spread(found.y[:, :count], ~is_equality, form.m), spread(found.y[:, count:], bounded, n)
        x, ray = tidy(origin + T.times(found.x)), None if found.ray is None else tidy(T.times(found.ray))
        noise = PLAIN_NOISE_GAIN * ROUNDED[64] * largest(x / scales)[:, None] * scales
        for bound, is_held in ((form.lower, z > 0), (form.upper, z < 0)):
            is_near = abs(x - bound) <= noise
            x = xp.where((is_held | is_near) & xp.isfinite(bound), bound, x)
        old = Solution(found.status, x, z, y, ray)
        duals = _tidy(((unbalanced(form, old, np.ones(n, bool)) - z) * scales) @ inverse) * units
        old = old._replace(y=replaced(y, is_equality, duals))
        where = xp.broadcast_to(is_contradictory, old.status.shape)
        proof = select(where, spread(_tidy(unmet) * units, is_equality, form.m), 0.0)
        return old.disproved(where, 0 * z, proof)

    return Step(new, restore, objective is not None)


def _is_network(form: Form, is_equality: np.ndarray) -> bool:
    """Whether the equalities often just link two variables, or balance one-way flows to zero.

    Such an LP is degenerate: whole rows and columns have only zero terms, which a dense basis would fill with
    rounding. Its sparse basis on the dual side keeps them.
    """
    links = form.A.counts(0)[is_equality] == 2
    one_way = somewhere((form.lower == 0) | (form.upper == 0))
    is_homogeneous = not somewhere(form.row_lower != 0)[is_equality].any()
    return bool(links.mean() > _NETWORK_SHARE or (is_homogeneous and one_way.mean() > _NETWORK_SHARE))


def _with_bounds_as_rows(form: Form, variables: np.ndarray) -> Form:
    A, ones = form.A, full(form.c, (1, variables.size), 1.0)
    rows, shape = np.r_[A.rows, form.m + np.arange(variables.size)], (form.m + variables.size, form.n)
    return form._replace(
        A=Sparse(rows, np.r_[A.columns, variables], shape, joined(A.values, ones)),
        row_lower=joined(form.row_lower, taken(form.lower, variables)),
        row_upper=joined(form.row_upper, taken(form.upper, variables)),
        lower_penalty=joined(form.lower_penalty, math.inf * ones),
        upper_penalty=joined(form.upper_penalty, math.inf * ones),
        row_duals0=None if form.x0 is None else joined(form.row_duals0, taken(form.bound_duals0, variables)),
    )


def _tidy(vectors: Array) -> Array:
    """An orthogonal factor leaves rounding, beside the largest entry, where zeros belong."""
    return masked(vectors, abs(vectors) > ROUNDED[64] * largest(vectors)[:, None])
