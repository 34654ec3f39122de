"""Go to the minimum on the working set, by the data themselves. This both starts and refines a solve."""

from ...._data.status import INFEASIBLE
from ..core import factor, matrix
from ..core import layout as at
from ..core.allowances import magnitudes_of
from ..core.dense import copy, fill, largest, multiply_magnitudes, multiply_sparse
from ..core.lanes import any_lane, index, larger, no, one_if, real, reciprocal_if, smaller, where
from ..core.refinement import by_slot, correct, refine_vector
from ..core.values import ONE, ZERO, Mask
from ..core.workspace import Workspace, bound_at
from . import layout as on
from .gradient import find_gradient, ridge_terms
from .layout import Objective


def onto_working_set(w: Workspace) -> None:
    """BEFORE keeps x as it was."""
    copy(w.vectors, at.VALUE, on.BEFORE, w.n)
    correct(w, at.VALUE, ONE)


def price(w: Workspace, objective: Objective) -> Mask:
    """Refine the multipliers in Y, and leave in PRICE what they leave. Returns where that is rounding.

    An infeasible lane's multipliers balance the entering constraint, and not the gradient.
    """
    n, v, s = w.n, w.vectors, w.scalars
    find_gradient(w, objective)
    infeasible = s[at.STATUS] == real(INFEASIBLE)
    if any_lane(infeasible):
        matrix.load_normal(w, larger(s[on.ENTERING], ZERO), infeasible, at.NORMAL)
        for j in range(n):
            v[at.GRADIENT, j] = where(infeasible, -s[on.ENTERING_SIDE] * v[at.NORMAL, j], v[at.GRADIENT, j])
            v[on.COST_TERMS, j] = where(infeasible, abs(v[at.NORMAL, j]), v[on.COST_TERMS, j])
    spread_multipliers(w, False)
    copy(v, at.DUAL, at.SUM, n)
    matrix.accumulate(w, at.DUAL, at.SUM)
    for j in range(n):
        v[at.TERMS, j] = v[on.COST_TERMS, j] + abs(v[at.DUAL, j])
    matrix.accumulate_magnitudes(w, at.DUAL, at.TERMS)
    stationary, share = ZERO < ONE, s[at.MARGIN] * s[at.MARGIN] * s[at.FINE]
    noise = ZERO if objective.form == on.SQUARES else real(on.DRIFT)
    for j in range(n):
        residual, terms = v[at.GRADIENT, j] - v[at.SUM, j], v[at.TERMS, j]
        stationary = stationary & (abs(residual) <= share * terms)
        v[at.SUM, j], v[on.COST_TERMS, j] = where(abs(residual) > noise * terms, residual, ZERO), terms
    multiply_sparse(w.factor, n, v, at.SUM, at.PRICE)
    for i in range(n):
        v[at.Y, i] += where(v[at.USED, i] != ZERO, v[at.PRICE, i], ZERO)
    return stationary


def step(w: Workspace, moving: Mask) -> None:
    """After `price`."""
    if any_lane(moving):
        n, v = w.n, w.vectors
        factor.add_free_rows(w.factor, n, v, factor.first_free(n, v), at.PRICE, -one_if(moving), at.VALUE)


def has_moved(w: Workspace) -> Mask:
    """Whether x differs from BEFORE in its leading digits."""
    v, size, stride = w.vectors, ZERO, ZERO
    for j in range(w.n):
        size = larger(abs(v[at.VALUE, j]), size)
        stride = larger(abs(v[at.VALUE, j] - v[on.BEFORE, j]), stride)
    return stride > w.scalars[at.DEPENDENT] * size


def tidy(w: Workspace, refined: bool) -> None:
    """Zeros for what is only rounding in x: by norms, or if `refined` entry by entry."""
    n, v, s = w.n, w.vectors, w.scalars
    size = stride = ZERO
    for j in range(n):
        v[on.BEFORE, j] = abs(v[at.VALUE, j] - v[on.BEFORE, j])
        size, stride = larger(abs(v[at.VALUE, j]), size), larger(v[on.BEFORE, j], stride)
    reach = larger(stride, size)
    s[at.REACH], error = stride if refined else reach, real(on.DRIFT) * reach
    for j in range(n):
        x = v[at.VALUE, j]
        if refined:
            vanishing = (abs(x) <= s[at.DEPENDENT] * v[on.BEFORE, j]) | (size <= s[at.DEPENDENT] * stride)
            x = where(vanishing, ZERO, x)
        else:
            x = where(abs(x) <= error, ZERO, x)
            within = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], x))
            x = where(abs(within - x) <= error, within, x)
        v[at.VALUE, j] = where(v[at.SIDE, j] != ZERO, bound_at(v, j, v[at.SIDE, j]), x)
    if refined:
        refine_vector(w, at.VALUE, ONE, reach, ONE < ZERO, at.SLACK_ERROR)


def tidy_multipliers(w: Workspace, refined: bool) -> None:
    """The same for the multipliers, after `price`."""
    n, v, s = w.n, w.vectors, w.scalars
    top, drift = largest(v, at.Y, n), real(on.DRIFT)
    if refined:
        size, ridged = largest(v, at.VALUE, n), ridge_terms(w)
        for j in range(n):
            terms = v[on.OPERAND, j] = v[on.COST_TERMS, j] + ridged
            costed = (v[on.LINEAR, j] != ZERO) | (v[on.ROOT, j] * size > ZERO)
            v[at.SUM, j] = reciprocal_if(costed & (terms > ZERO), terms)
        magnitudes_of(w, at.SUM, at.TERMS)
        by_slot(w, at.TERMS, at.SUM)
        multiply_magnitudes(w.factor, 0, n, n, v, on.OPERAND, at.WEIGHT, 0)
    for i in range(n):
        negligible = drift * top
        if refined:
            negligible = smaller(drift * v[at.WEIGHT, i] + s[at.FLOOR] * top, drift / v[at.SUM, i])
        v[at.Y, i] = where(abs(v[at.Y, i]) <= negligible, ZERO, v[at.Y, i])


def spread_multipliers(w: Workspace, signed: bool) -> None:
    """DUAL gets Y by constraint; if `signed`, without those of the wrong sign."""
    n, m, v = w.n, w.m, w.vectors
    fill(v, at.DUAL, 0, n + m, ZERO)
    for i in range(n):
        kept = v[at.Y, i] != ZERO
        if signed:
            kept = kept & no(v[at.SIGN, i] * v[at.Y, i] < ZERO)
        if any_lane(kept):
            v[at.DUAL, index(where(kept, v[at.MEMBER, i], real(n + m)))] = v[at.Y, i]
