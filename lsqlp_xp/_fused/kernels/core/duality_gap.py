"""The check of `_numerics/duality_gap.py`, in lanes and in the working precision."""

from ...._data.tolerances import BLURRING, EXCUSED_ROUNDINGS, ORDINARY_GROWTH
from . import layout as at
from .allowances import allowance, dual_share
from .lanes import larger, no, one_if, real, smaller, where
from .values import INFINITY, ONE, ZERO, Mask, Real
from .workspace import Workspace, bound_at


def gap_holds(w: Workspace, cost_terms: int, refined: bool) -> Mask:
    """Whether the gap is within its allowance. A plain answer must also be sharp, which SHARP records.

    VALUE has every constraint's value, and the rows of TERMS their terms' magnitudes. SUM and TERMS start
    with the rows' normals weighted by DUAL, and the magnitudes of that. `cost_terms` is COST for an LP.
    """
    n, v, s = w.n, w.vectors, w.scalars
    linear = cost_terms == at.COST
    exact, most = s[at.FINE if linear else at.EXACT], s[at.FINE_GAP if linear else at.GAP]
    share = smaller(most, larger(dual_share(s), real(ORDINARY_GROWTH) * _rounding(w)))
    sharp = _is_within(w, cost_terms, share, ZERO)
    s[at.SHARP] = one_if(sharp)
    if not refined:
        return sharp & no(is_blurred(w)) if linear else sharp
    # No error in an LP's costs is negligible here: the array engine can still choose smaller multipliers.
    top = ZERO
    for j in range(0 if linear else n):
        top = larger(top, abs(v[cost_terms, j]) * v[at.PER_UNIT, j])
    return _is_within(w, cost_terms, most, exact * smaller(top, ONE / abs(s[at.COST_UNIT])))


def is_blurred(w: Workspace) -> Mask:
    """By the terms that `gap_holds` leaves."""
    s = w.scalars
    objective = s[at.OBJECTIVE_TERMS]
    return (objective > ZERO) & (s[at.ROW_TERMS] > real(BLURRING) * objective)


def _rounding(w: Workspace) -> Real:
    return real(max(w.n, w.m) + 1) * _roundoff()


def _output(w: Workspace) -> Real:
    """The arithmetic may be finer than the data, to whose precision the answer is then rounded."""
    return where(w.scalars[at.ROUNDING] > _roundoff(), w.scalars[at.ROUNDING], ZERO)


def _roundoff() -> Real:
    return where(ONE + real(2.0**-30) > ONE, real(2.0**-53), real(2.0**-24))


def _is_within(w: Workspace, cost_terms: int, share: Real, negligible: Real) -> Mask:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    linear = cost_terms == at.COST
    rounding, gap, rows, extent = _rounding(w), ZERO, ZERO, ZERO
    leeway, excuse = s[at.FINE_GAP] / s[at.GAP] if linear else ONE, real(EXCUSED_ROUNDINGS) * _output(w)
    for k in range(n + m):
        dual = v[at.DUAL, k]
        loss = dual * (v[at.VALUE, k] - bound_at(v, k, dual))
        terms = smaller(v[at.TERMS, k], real(ORDINARY_GROWTH) * abs(bound_at(v, k, dual))) if k >= n else ZERO
        excused = excuse * abs(dual) * terms
        gap += larger(loss, larger(-leeway * (loss + excused), ZERO))
    for k in range(n, n + m):
        rows += abs(v[at.DUAL, k]) * allowance(v, s, k, v[at.TERMS, k])
    for j in range(n):
        extent = larger(extent, abs(v[at.VALUE, j]) * v[at.UNIT, j])
    extent = where(extent > ZERO, extent, ONE)
    # The worst ratio of a column's terms to its resolution is kept as a fraction, to spare the divisions.
    objective, row_terms, worst_terms, worst_resolution = ZERO, ZERO, ZERO, ONE
    for j in range(n):
        x, cost, terms, dual = v[at.VALUE, j], abs(v[cost_terms, j]), v[at.TERMS, j], v[at.DUAL, j]
        reduced, error = v[at.COST, j] - v[at.SUM, j], rounding * (terms + cost)
        rising = where((x < v[at.UPPER, j]) & (dual >= ZERO), error - reduced, ZERO)
        falling = where((x > v[at.LOWER, j]) & (dual <= ZERO), error + reduced, ZERO)
        gain = larger(larger(rising, falling), ZERO)
        resolution = where(cost > ZERO, share * cost + negligible * v[at.UNIT, j], INFINITY)
        far = smaller(extent * v[at.PER_UNIT, j], v[at.UPPER, j] - v[at.LOWER, j])
        gap += gain * where(gain > resolution, far, abs(x))
        objective, row_terms = objective + cost * abs(x), row_terms + terms * abs(x)
        worse = terms * worst_resolution > worst_terms * resolution
        worst_terms = where(worse, terms, worst_terms)
        worst_resolution = where(worse, resolution, worst_resolution)
    s[at.OBJECTIVE_TERMS], s[at.ROW_TERMS] = objective, row_terms
    rows = where(worst_terms > ZERO, smaller(rows, row_terms * (worst_resolution / worst_terms)), rows)
    return gap + rounding * row_terms <= share * objective + rows + s[at.UNDERFLOW] / abs(s[at.COST_UNIT])
