"""Turn the state at which the iteration ended into the certificates that `certify.py` checks."""

from ...._data.status import INFEASIBLE, OPTIMAL
from ...._data.tolerances import QUICK_NOISE_GAIN
from ..core import factor
from ..core import layout as at
from ..core.dense import fill, zero_below
from ..core.lanes import ONE, ZERO, Real, any_lane, larger, real, smaller, where
from ..core.working_set import bound_at, correct
from ..core.workspace import Workspace
from .refine import price_unexplained, refine_prices, sharpen, spread_prices


def prepare_certificates(w: Workspace, frozen: int, refined: bool) -> None:
    """Refine and tidy x, tidy the ray, and put the multipliers into DUAL."""
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    noise = ZERO if refined else real(QUICK_NOISE_GAIN) * s[at.NOISE]
    if not refined:
        correct(w, at.VALUE, ONE)
    zero_below(v, at.VALUE, n, noise * s[at.REACH])
    zero_below(v, at.RAY, n, noise)
    for j in range(n):
        inside = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], v[at.VALUE, j]))
        v[at.VALUE, j] = where(v[at.SIDE, j] != ZERO, bound_at(v, j, v[at.SIDE, j]), inside)
    if refined:
        refine_prices(w)
    else:
        # One step of refinement, which also prices the frozen slots.
        fill(v, factor.PRICE, 0, frozen, ZERO)
        spread_prices(w, frozen)
        price_unexplained(w)
    _tidy_prices(w, noise)
    spread_prices(w, 0)
    if refined:
        sharpen(w, s[at.STATUS] == real(OPTIMAL))
    if any_lane(s[at.STATUS] == real(INFEASIBLE)):
        for k in range(n + m):
            v[at.DUAL, k] = where(s[at.CROSSED] != ZERO, ZERO, v[at.DUAL, k] + v[at.VIOLATED, k])


def _tidy_prices(w: Workspace, noise: Real) -> None:
    n, v, s, J = w.n, w.vectors, w.scalars, w.factor
    threshold = noise * s[at.GRADIENT_SIZE]
    for i in range(n):
        price = v[factor.PRICE, i]
        negligible = (v[factor.USED, i] != ZERO) & (price * price < threshold * s[at.GRADIENT_SIZE])
        if any_lane(negligible):
            negligible = negligible & (price * price < threshold * threshold * factor.row_length2(J, n, i))
        v[factor.PRICE, i] = where(negligible | (v[at.SIGN, i] * price < ZERO), ZERO, price)
