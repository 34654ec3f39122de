"""The optimal face of a level, as constraints for the levels after it.

On a convex set, all optima of ``|E x - f|`` have the same ``E x``. All optima of ``c x + x P x / 2`` have the
same ``P x`` and ``c x``, and meet every constraint that has a multiplier at any one of them.
"""

import math
from typing import NamedTuple

from ..._arrays.compressed import Compressed, batch_of, mapped, scattered, stacked, taken_along
from ..._arrays.ops import (
    Array,
    divide,
    dot,
    full,
    masked,
    matvec,
    namespace,
    norm,
    select,
    sign,
    vecmat,
)
from ..._arrays.tracing import detached, is_traced
from ..._data.fields import Arrays
from ..._data.status import OPTIMAL
from ..._data.tolerances import LAST_BITS, ROUNDED, bits_of, tolerances_for
from ..._kinds.chunk import widened
from .rank import root

# These two go by the data's bits. Rounding in the data can make this share of the terms of a value.
ROUNDING = {64: 2.0**-44, 32: 2 * LAST_BITS}
# A basis magnifies that in the multipliers. Holding a false one is the worse error, since no check sees it.
_LEAST_MULTIPLIER = {64: 2.0**-40, 32: 2.0**-19}
# A cut removes a point only if it misses it by more than the check allows, with room for the row's rounding.
_CLEARANCE = 4.0
# Beside the gradient. Rounded copies of a row in float32 give a million, less what is lost in the norms.
_HUGE = 1e3


class Optimum(NamedTuple):
    """In the precision of the arithmetic, with the signs of a minimisation."""

    x: Array
    gradient: Array
    costs: Array  # the sizes of the linear part and of the gradient
    terms: Array  # a bound on those of each entry of the gradient
    dual_terms: Array  # the same, with the multipliers'
    row_duals: Array
    bound_duals: Array


def optimum_of(model: Arrays, objective: Arrays, answer: Arrays, sense: float) -> Optimum:
    """Curvature counts by norms, since the terms of one entry may all be rounding."""
    x, y, z = (widened(detached(answer[name])) for name in ("x", "row_duals", "bound_duals"))
    xp, own = namespace(x), {name: _operand(one) for name, one in objective.items()}
    gradient = c = own.get("c", 0.0) + xp.zeros_like(x)
    terms = abs(c)
    if (E := own.get("E")) is not None:
        gradient, roots = vecmat(matvec(E, x) - own["f"], E), norm(E.mT)
        terms = roots * (dot(roots, abs(x)) + norm(own["f"]))[:, None]
    elif (P := own.get("P")) is not None:
        roots = xp.sqrt(abs(_diagonal(P)))
        gradient = c + (matvec(P, x) + vecmat(x, P)) / 2
        terms = terms + roots * dot(roots, abs(x))[:, None]
    dual_terms = terms + abs(z) + vecmat(abs(y), abs(_operand(model["A"])))
    return Optimum(x, sense * gradient, abs(c) + abs(gradient), terms, dual_terms, sense * y, sense * z)


def with_active_set(model: Arrays, optimum: Optimum) -> Arrays:
    """Constraints become equalities where their multipliers are significant.

    One is if it matters in the dual equation of a variable that is in the objective, or in a significant row.
    Those multipliers alone are then exact for a gradient that differs by rounding, whatever the units.
    """
    xp, least = namespace(optimum.x), _LEAST_MULTIPLIER[bits_of(model["lower"])]
    y, z, weights = optimum.row_duals, optimum.bound_duals, divide(1.0, optimum.dual_terms)
    linked, rows = optimum.terms > 0, xp.zeros_like(y)
    sizes = abs(_operand(model["A"]))
    # A sum over a row's entries stands for the largest, and overstates it by about this factor.
    length = xp.sqrt(matvec(mapped(sign, sizes), xp.ones_like(z)))
    for _ in range(min(y.shape[1], z.shape[1])):
        rows = xp.astype(abs(y) * matvec(sizes, masked(weights, linked)) > least * length, y.dtype)
        last, linked = linked, linked | (vecmat(rows, sizes) > 0)
        if not is_traced(linked) and bool(xp.all(last == linked)):
            break
    for prefix, duals in (("", masked(z, linked & (abs(z) * weights > least))), ("row_", y * rows)):
        lower, upper = model[f"{prefix}lower"], model[f"{prefix}upper"]
        model = model | {
            f"{prefix}lower": xp.where(duals < 0, upper, lower),
            f"{prefix}upper": xp.where(duals > 0, lower, upper),
        }
    return model


def has_huge_multipliers(optimum: Optimum) -> Array:
    """As where rows that differ only by rounding hold the point back."""
    own = dot(optimum.terms, abs(optimum.x))
    return (own > 0) & (dot(optimum.dual_terms, abs(optimum.x)) > _HUGE * own)


def with_residual(model: Arrays, objective: Arrays, x: Array, is_relaxed: bool) -> Arrays:
    """With rows that hold ``E x``, or ``P x``; if `is_relaxed`, only to a constraint's allowance."""
    xp, rows, bits = namespace(x), objective.get("E", objective.get("P")), bits_of(x)
    rounding = ROUNDING[bits]
    if rows is None:
        return model
    if type(rows) is Compressed:
        rows = mapped(lambda both: xp.mean(both, axis=0), batch_of([rows, rows.mT], rows.shape))
    elif "P" in objective:
        rows = xp.astype(root(widened(rows) / 2 + widened(rows).mT / 2, rounding), x.dtype)
    wide = mapped(widened, rows)
    values, terms = matvec(wide, widened(x)), matvec(abs(wide), abs(widened(x)))
    # Rounding is no miss of a target, and what it leaves of a zero would make dependent rows contradict.
    missed = values - widened(objective["f"]) if "f" in objective else values
    error = xp.where(abs(missed) <= rounding * terms, missed, masked(values, abs(values) <= rounding * terms))
    values = values - detached(error)
    if not is_relaxed:
        return with_rows(model, rows, values, values)
    # x may have used up the constraints' allowances, or have entries that vanish beside the others.
    width = tolerances_for(bits, bits).loose * terms + rounding * xp.sum(terms, axis=1, keepdims=True)
    return with_rows(model, rows, values - width, values + width)


def with_cost_limit(model: Arrays, cost: Array, x: Array, margin: Array | float = 0.0) -> Arrays:
    """With a row that keeps the cost at least `margin` below that of x."""
    limit = (dot(widened(cost), widened(x)) - margin)[:, None]
    return with_rows(model, cost[:, None, :], full(x, (1, 1), -math.inf), limit)


def without_face(model: Arrays, optimum: Optimum, whole: Array) -> tuple[Arrays, Array]:
    """With a row that asks for a descent from the optimum; and whether there is any slope to descend."""
    xp, like, bits = namespace(optimum.x), model["lower"], bits_of(model["lower"])
    slope = masked(optimum.gradient, abs(optimum.gradient) > ROUNDING[bits] * optimum.terms)
    slope = widened(xp.astype(slope, like.dtype))
    terms = dot(abs(slope), abs(optimum.x) + xp.astype(whole, slope.dtype))
    terms = xp.where(terms > 0, terms, norm(slope))
    margin = _CLEARANCE * tolerances_for(bits, bits).loose * terms
    return with_cost_limit(model, slope, optimum.x, margin), terms > 0


def value_of(objective: Arrays, x: Array) -> tuple[Array, Array]:
    """Without the offset; and its terms."""
    x, own = widened(detached(x)), {name: _operand(one) for name, one in objective.items()}
    if "E" in own:
        return norm(matvec(own["E"], x) - own["f"]), norm(matvec(abs(own["E"]), abs(x)) + abs(own["f"]))
    slope, terms = own["c"], abs(own["c"])
    if "P" in own:
        slope, terms = slope + matvec(own["P"], x) / 2, terms + matvec(abs(own["P"]), abs(x)) / 2
    return dot(slope, x), dot(terms, abs(x))


def is_better(objective: Arrays, sense: float, answer: Arrays, other: Arrays) -> Array:
    """By more than rounding. An answer without an optimum is, since it is unbounded or might be better."""
    (value, terms), (rival, more) = value_of(objective, answer["x"]), value_of(objective, other["x"])
    is_lower = sense * (rival - value) > ROUNDING[bits_of(answer["x"])] * (terms + more)
    return (other["status"] == OPTIMAL) & ((answer["status"] != OPTIMAL) | is_lower)


def has_left(objective: Arrays, sense: float, answer: Arrays, later: Arrays) -> Array:
    """Whether the `later` point is worse than the level's accuracy allows, by its own terms."""
    (value, _), (rival, terms) = value_of(objective, answer["x"]), value_of(objective, later["x"])
    bits = bits_of(later["x"])
    return (later["status"] == OPTIMAL) & (sense * (rival - value) > tolerances_for(bits, bits).gap * terms)


def worsens(optimum: Optimum, answer: Arrays) -> Array:
    """The same, to first order, for a point or a ray. It finds a multiplier that should have been held."""
    xp, bits, terms = namespace(optimum.x), bits_of(answer["x"]), optimum.terms
    x, ray = (widened(detached(answer[name])) for name in ("x", "ray"))
    tolerances, blur = tolerances_for(bits, bits), ROUNDED[bits] * optimum.dual_terms
    # An optimum of zero is only as sharp as the rounding in its rows, which must be small beside every cost.
    is_small = xp.all((terms == 0) | (blur <= tolerances.gap * terms), axis=1)
    allowed = tolerances.gap * optimum.costs + select(is_small, blur, ROUNDED[bits] * terms)
    loss = dot(optimum.gradient, x - optimum.x) - tolerances.underflow
    is_worse = loss > dot(allowed, xp.maximum(abs(x), abs(optimum.x)))
    return is_worse | (dot(optimum.gradient, ray) > dot(allowed, abs(ray)))


def with_rows(model: Arrays, rows: Array, lower: Array, upper: Array) -> Arrays:
    A, rows = (
        model["A"],
        mapped(lambda one: namespace(one).astype(one, model["lower"].dtype, copy=False), rows),
    )
    return model | {
        "A": stacked(A, rows) if Compressed in (type(A), type(rows)) else joined(A, rows),
        "row_lower": joined(model["row_lower"], lower),
        "row_upper": joined(model["row_upper"], upper),
    }


def joined(first: Array, second: Array) -> Array:
    """Along the axis after the batch's, in the dtype of the first. Either may be shared."""
    xp, count = namespace(first), max(first.shape[0], second.shape[0])
    parts = first, xp.astype(second, first.dtype, copy=False)
    return xp.concat([xp.broadcast_to(one, (count, *one.shape[1:])) for one in parts], axis=1)


def _operand(array: Array) -> Array:
    return mapped(lambda values: widened(detached(values)), array)


def _diagonal(P: Array) -> Array:
    if type(P) is not Compressed:
        return namespace(P).linalg.diagonal(P)
    entries = (P.rows == P.columns).nonzero()[0]
    return scattered(taken_along(P.values, entries), P.rows[entries], P.shape[-1])
