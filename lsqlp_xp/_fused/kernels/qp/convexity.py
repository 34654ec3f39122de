"""`_numerics/convexity.py` in lanes. It bisects for the shortfall, with Cholesky's method as the test."""

from typing import Any

from ...._data.tolerances import SHIFT_MARGIN
from ...._numerics.convexity import unnoticed
from ..core.lanes import any_lane, interrupted, larger, no, one_if, real, reciprocal_power_of_two, sqrt, where
from ..core.values import INFINITY, ONE, ZERO, Mask, Real
from ..core.workspace import Workspace
from . import layout as on
from .cholesky import factorise, set_ridge
from .layout import Objective


def convexify(w: Workspace, objective: Objective, stop: Any) -> None:
    """Shift P's diagonal where that is needed and allowed, and set CONVEX."""
    v, s = w.vectors, w.scalars
    least = real(unnoticed(w.n, 2.0**-52))
    limit, top, sound, convex = larger(s[on.CONVEXITY], least), ZERO, ONE < ZERO, ONE < ZERO
    for j in range(w.n):
        top = larger(top, abs(v[on.OWN_DIAGONAL, j]))
    for floored in range(2):
        if floored:
            _shift(w, objective, ZERO, where(convex, ZERO, s[on.DIAGONAL_FLOOR] * top))
        convex = sound = _is_definite(w, objective, least, stop)
        if any_lane(no(sound)):
            convex = sound | _is_definite(w, objective, limit, stop)
        if not any_lane(no(convex)):
            break
    low, high = _power_of_two_below(least), real(2.0) * _power_of_two_below(limit)
    while any_lane(convex & no(sound) & (high > low + low)):
        middle = _power_of_two_below(sqrt(low * high))
        enough = _is_definite(w, objective, middle, stop)
        low, high = where(enough, low, middle), where(enough, middle, high)
    _shift(w, objective, where(convex & no(sound), real(SHIFT_MARGIN) * high, ZERO), ZERO)
    s[on.CONVEX] = ONE if interrupted(stop) else one_if(convex)
    s[on.CONVEXIFIED] = where(convex, s[on.CONVEXIFIED], ZERO)


def _is_definite(w: Workspace, objective: Objective, share: Real, stop: Any) -> Mask:
    set_ridge(w, share)
    return factorise(w, objective, False, stop) < INFINITY


def _shift(w: Workspace, objective: Objective, share: Real, floor: Real) -> None:
    v, s = w.vectors, w.scalars
    for j in range(w.n):
        shift = where(v[on.OWN_RIDGE, j] < ZERO, ZERO, floor + share * abs(v[on.OWN_DIAGONAL, j]))
        v[on.OWN_SHIFT, j] += shift
        v[on.OWN_DIAGONAL, j] = objective.matrix[j, j] = v[on.OWN_DIAGONAL, j] + shift
        v[on.OWN_ROOT, j] = sqrt(abs(v[on.OWN_DIAGONAL, j]))
    s[on.CONVEXIFIED] = where(floor + share > ZERO, ONE, s[on.CONVEXIFIED])


def _power_of_two_below(size: Real) -> Real:
    return reciprocal_power_of_two(reciprocal_power_of_two(size))
