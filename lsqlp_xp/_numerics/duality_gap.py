"""A bound on the error of the objective, which large multipliers cannot hide.

With multipliers y of the rows and reduced costs z = c - A'y, no feasible point x + d is better than x by more
than the multipliers times their constraints' slacks, plus the part of z that no bound holds, times d. Where y
is huge, rounding in z can exceed the costs themselves. So that rounding counts as part of the gap.

For a convex QP the same holds with the gradient at x as `model.c`. Its `cost_terms` are then the sums of the
magnitudes of that gradient's terms.
"""

import math
from typing import NamedTuple

from .._arrays.ops import Array, divide, dot, largest, matvec, namespace, vecmat
from .._data.model import Model, values_at
from .._data.tolerances import BLURRING, EXCUSED_ROUNDINGS, ORDINARY_GROWTH, Tolerances, allowance
from . import lockstep
from .accurate import accurate_residual
from .bounds import bound_at


class _Claim(NamedTuple):
    model: Model
    x: Array
    duals: Array
    cost_terms: Array
    is_linear: bool


def gap_excess(
    model: Model,
    x: Array,
    duals: Array,
    tolerances: Tolerances,
    among: Array,
    cost_terms: Array | None = None,
) -> Array:
    """The duality gap over its allowance, (B,). It is meaningful only under the mask `among`."""
    xp = namespace(x)
    linear = cost_terms is None
    claim = _Claim(model, x, duals, abs(model.c) if linear else cost_terms, linear)
    exact, share = (tolerances.fine, tolerances.fine_gap) if linear else (tolerances.exact, tolerances.gap)

    def excess(claim: _Claim, precise: bool) -> Array:
        # Errors in the costs count for nothing below `exact`, in the user's units and beside the largest.
        units = claim.model.cost_units
        top = largest(claim.cost_terms * units)[:, None]
        negligible = exact * xp.where(top < 1, top, 1.0) / units
        return _excess(claim, tolerances, share, negligible, precise)

    plain = excess(claim, False)
    return lockstep.revise(among & (plain > 1), lambda claim, _: excess(claim, True), claim, plain)


def is_sharp(model: Model, x: Array, duals: Array, tolerances: Tolerances) -> Array:
    """Whether the gap is as small as ordinary multipliers would make it, however tiny the costs."""
    loose = min(tolerances.loose, tolerances.most_dual)
    share = min(tolerances.fine_gap, max(loose, ORDINARY_GROWTH * _rounding(model, tolerances, False)[0]))
    return _excess(_Claim(model, x, duals, abs(model.c), True), tolerances, share, 0.0, False) <= 1


def is_blurred(model: Model, x: Array, duals: Array, ratio: float = BLURRING) -> Array:
    """Whether rounding in the rows' large terms shows in the objective unless x is refined accurately."""
    objective = dot(abs(model.c), abs(x))
    row_terms = dot(abs(duals[:, model.n :]), matvec(abs(model.A), abs(x)))
    return (objective > 0) & (row_terms > ratio * objective)


def _rounding(model: Model, tolerances: Tolerances, precise: bool) -> tuple[float, float]:
    """The most that a residual is off, beside its terms: from its sum, and from rounding the answer."""
    roundoff = float(namespace(model.c).finfo(model.c.dtype).eps) / 2
    output = tolerances.rounding if tolerances.rounding > roundoff else 0.0
    return (max(model.n, model.m) + 1) * (8 * roundoff**2 if precise else roundoff), output


def _excess(
    claim: _Claim, tolerances: Tolerances, share: float, negligible: Array | float, precise: bool
) -> Array:
    """`share` of the objective's terms is allowed. An error in a cost of up to `negligible` always is."""
    model, x, duals, cost_terms, linear = claim
    xp, n, magnitudes = namespace(x), model.n, abs(model.A)
    (rounding, output), y = _rounding(model, tolerances, precise), duals[:, n:]
    # A solver judges its answer before it is rounded, an LP's by `fine_gap`. Afterwards that is excused.
    leeway = tolerances.fine_gap / tolerances.gap if linear else 1.0
    rounding -= output if tolerances.fine_gap == tolerances.gap else 0.0
    bounds = bound_at(duals, model.lower, model.upper)
    if precise:
        reduced = accurate_residual([model.c], model.A.mT, y[:, None, :])
        slacks = accurate_residual([bounds[:, n:]], model.A, x[:, None, :])
        slacks = xp.concat([bounds[:, :n] - x, slacks], axis=1)
    else:
        reduced, slacks = model.c - vecmat(y, model.A), bounds - values_at(model.A, x)
    dual_terms = vecmat(abs(y), magnitudes)
    row_terms = dot(dual_terms, abs(x))

    # The gain for each unit that a variable moves, in a direction that its bounds leave open.
    lower, upper, error = model.lower[:, :n], model.upper[:, :n], rounding * (dual_terms + cost_terms)
    rising = xp.where((x < upper) & (duals[:, :n] >= 0), error - reduced, 0.0)
    gain = xp.maximum(rising, xp.where((x > lower) & (duals[:, :n] <= 0), error + reduced, 0.0))
    gain = xp.where(gain < 0, 0.0, gain)
    # Where that gain swamps the variable's cost, it may belong as far away as any other variable is.
    resolution = xp.where(cost_terms > 0, share * cost_terms + negligible, math.inf)
    extent = largest(x * model.units[:, :n])[:, None]
    far = xp.minimum(xp.where(extent > 0, extent, 1.0) / model.units[:, :n], upper - lower)
    distance = xp.where(gain > resolution, far, abs(x))
    # A constraint that is missed makes the objective no worse, so it keeps the data's allowance. A miss
    # within the last bits of data that are coarser than the arithmetic counts for nothing, unless the bound
    # itself is under 1 / ORDINARY_GROWTH of the terms.
    misses, terms = duals * slacks, values_at(magnitudes, abs(x))
    excused = xp.minimum(terms, ORDINARY_GROWTH * abs(bounds))
    beyond = leeway * (misses - EXCUSED_ROUNDINGS * output * abs(duals) * excused)
    gap = xp.sum(xp.maximum(xp.where(beyond < 0, 0.0, beyond), -misses), axis=1)
    gap = gap + rounding * row_terms + dot(gain, distance)

    # An optimum near zero, as in an exact fit, is only as good as its rows. Their allowances count as far as
    # the multipliers do not swamp any cost.
    rows = dot(abs(y), allowance(terms[:, n:], model.units[:, n:], tolerances))
    most = divide(row_terms, largest(dual_terms / resolution), otherwise=math.inf)
    allowed = share * dot(cost_terms, abs(x)) + xp.minimum(rows, most)
    return xp.where(gap <= 0, 0.0, gap / (allowed + tolerances.underflow / abs(model.cost_unit)))
