"""Refine the residuals of a close fit, which were substituted out of a QP and are small beside their terms.

Rounding in those terms leaves the residuals, and so their rows' multipliers, with few digits. The equations
of the fitted variables then fail. Newton's step is too small to change those variables, so only the residuals
take it, and their rows still hold to rounding.
"""

import numpy as np

from .. import _tuning as tuning
from .._arrays.ops import Array, largest, masked, matvec, namespace
from .._data.status import OPTIMAL
from .._data.tolerances import CLOSE_FIT, DEPENDENT_SQUARED_EQUALITY
from .._prepare.sparse import Sparse, spread, taken
from .form import Form, Solution, unbalanced


def refined(
    form: Form, found: Solution, T: Sparse, origin: Array, stays: np.ndarray, pivots: Sparse
) -> Solution:
    """For x = origin + T @ w, where w `stays`. `pivots` (m, n) maps a cost to its row's multiplier."""
    xp, residuals = namespace(found.x), ~stays & form.curved()
    if form.P is None or not residuals.any():
        return found
    size, terms = largest(form.gradient(found.x, residuals)), largest(form.gradient(origin, residuals))
    is_close = (found.status == OPTIMAL) & (size < CLOSE_FIT * terms)
    if not bool(xp.any(is_close)):
        return found
    is_fitted = T.part(rows=residuals).counts(1) > 0
    if not 0 < is_fitted.sum() <= tuning.MOST_FITTED:
        return found
    design, P = T.part(residuals, is_fitted), form.P.part(residuals, residuals)
    normal, fitted = design.transposed().product(P.product(design)).dense(), stays.copy()
    fitted[stays] = is_fitted
    diagonal = abs(xp.linalg.diagonal(normal))
    ridge = xp.where(diagonal > 0, DEPENDENT_SQUARED_EQUALITY * diagonal, 1.0)
    inverse = xp.linalg.inv(normal + ridge[:, None, :] * xp.eye(ridge.shape[1], device=ridge.device))
    # In an exact fit, the first step's own rounding is still too much.
    for _ in range(2):
        left = masked(unbalanced(form, found, fitted) - taken(found.z, fitted), is_close[:, None])
        step = -design.times(matvec(inverse, left))
        y = found.y + pivots.part(columns=residuals).times(P.times(step))
        found = found._replace(x=found.x + spread(step, residuals, form.n), y=y)
    return found
