"""The optimal face of a level, as constraints for the levels after it.

On a convex set, all optima of ``|E x - f|`` have the same ``E x``. All optima of ``c x + x P x / 2`` have the
same ``P x`` and ``c x``, and meet every constraint that has a multiplier at any one of them.
"""

import math
from typing import Any, NamedTuple

from ..._arrays.compressed import Compressed, dense, from_entries, stacked
from ..._arrays.ops import (
    Array,
    divide,
    dot,
    full,
    masked,
    matvec,
    namespace,
    norm,
    one_hot,
    pick,
    sign,
    vecmat,
)
from ..._arrays.tracing import detached, is_traced
from ..._data.fields import Arrays
from ..._data.status import OPTIMAL
from ..._data.tolerances import LAST_BITS, ROUNDED, allowance, bits_of, tolerances_for
from ..._kinds.chunk import widened
from ..._prepare.sparse import Operator, pattern_of, sparse_of

# This share of a sum's terms may be made by rounding in the data, by their bits.
_ROUNDING = {64: 2.0**-40, 32: 2 * LAST_BITS}
# A cut removes a point only if it misses it by more than the check allows, with room for the row's rounding.
_CLEARANCE = 4.0


class Optimum(NamedTuple):
    """In the precision of the arithmetic, with the signs of a minimisation."""

    x: Array
    gradient: Array
    terms: Array  # of each entry of the gradient
    dual_terms: Array  # the same, with those of the multipliers
    row_duals: Array
    bound_duals: Array


def optimum_of(model: Arrays, objective: Arrays, answer: Arrays, sense: float) -> Optimum:
    x, y, z = (widened(detached(answer[name])) for name in ("x", "row_duals", "bound_duals"))
    own = {name: _operand(detached(one)) for name, one in objective.items()}
    if "E" in own:
        # By norms, since a task with a target of zero may have nothing but rounding for its terms.
        E, roots = own["E"], norm(own["E"].mT)
        gradient = vecmat(matvec(E, x) - own["f"], E)
        terms = roots * (dot(roots, abs(x)) + norm(own["f"]))[:, None]
    else:
        gradient, terms = own["c"] + 0 * x, abs(own["c"]) + 0 * x
        if "P" in own:
            P, sizes = own["P"], abs(own["P"])
            gradient = gradient + (matvec(P, x) + vecmat(x, P)) / 2
            terms = terms + (matvec(sizes, abs(x)) + vecmat(abs(x), sizes)) / 2
    dual_terms = terms + abs(z) + vecmat(abs(y), abs(_operand(detached(model["A"]))))
    return Optimum(x, sense * gradient, terms, dual_terms, sense * y, sense * z)


def with_active_set(model: Arrays, optimum: Optimum, m: int) -> Arrays:
    """Bounds, and those of the first `m` rows, become equalities where their multipliers are significant.

    One is if it matters to an entry of the gradient, or to an equation in which a significant one stands. The
    significant ones alone are then exact for a gradient that differs by rounding, whatever the units.
    """
    xp, least = namespace(optimum.x), _ROUNDING[bits_of(model["lower"])]
    y, z, weights = optimum.row_duals, optimum.bound_duals, divide(1.0, optimum.dual_terms)
    linked, rows = optimum.terms > 0, y != y
    magnitudes = abs(_operand(detached(model["A"]))) if m else None
    for _ in range(min(y.shape[1], z.shape[1]) if m else 0):
        rows = abs(y) * matvec(magnitudes, masked(weights, linked)) > least
        last, linked = linked, linked | (vecmat(xp.astype(rows, y.dtype), magnitudes) > 0)
        if not is_traced(linked) and bool(xp.all(last == linked)):
            break
    held = {"": masked(z, linked & (abs(z) * weights > least)), "row_": masked(y, rows)}
    for prefix, duals in held.items():
        lower, upper = model[f"{prefix}lower"], model[f"{prefix}upper"]
        model = model | {
            f"{prefix}lower": xp.where(duals < 0, upper, lower),
            f"{prefix}upper": xp.where(duals > 0, lower, upper),
        }
    return model


def with_residual(model: Arrays, objective: Arrays, x: Array) -> Arrays:
    """With rows that hold ``E x``, or ``P x``."""
    rows = objective.get("E", objective.get("P"))
    if rows is None:
        return model
    if type(rows) is Compressed:
        own = sparse_of(rows, pattern_of(rows)).symmetric_part()
        rows = Compressed(own.rows, own.columns, own.values[0], own.shape, rows.bits)
    elif "P" in objective:
        rows = _root(widened(rows) / 2 + widened(rows).mT / 2, _ROUNDING[bits_of(x)])
        rows = namespace(x).astype(rows, x.dtype)
    values = matvec(_operand(rows), widened(x))
    return _with_rows(model, rows, values, values)


def with_cost_limit(model: Arrays, cost: Array, x: Array, margin: Array | float = 0.0) -> Arrays:
    """With a row that keeps the cost at least `margin` below that of x."""
    limit = (dot(widened(cost), widened(x)) - margin)[:, None]
    return _with_rows(model, cost[:, None, :], full(limit, (1, 1), -math.inf), limit)


def without_face(model: Arrays, optimum: Optimum, whole: Array) -> tuple[Arrays, Array]:
    """With a row that asks for a descent from the optimum; and whether there is any slope to descend."""
    xp, like, bits = namespace(optimum.x), model["lower"], bits_of(model["lower"])
    slope = masked(optimum.gradient, abs(optimum.gradient) > _ROUNDING[bits] * optimum.terms)
    slope = widened(xp.astype(slope, like.dtype))
    terms = dot(abs(slope), abs(optimum.x) + xp.astype(whole, slope.dtype))
    terms = xp.where(terms > 0, terms, norm(slope))
    margin = _CLEARANCE * allowance(terms, xp.ones_like(terms), tolerances_for(bits, bits))
    return with_cost_limit(model, slope, optimum.x, margin), terms > 0


def is_better(objective: Arrays, sense: float, answer: Arrays, other: Arrays) -> Array:
    """By more than rounding. An answer without an optimum is, since it is unbounded or might be better."""
    (value, terms), (rival, more) = (
        _value(objective, widened(detached(one["x"]))) for one in (answer, other)
    )
    is_lower = sense * (rival - value) > _ROUNDING[bits_of(answer["x"])] * (terms + more)
    return (other["status"] == OPTIMAL) & ((answer["status"] != OPTIMAL) | is_lower)


def _value(objective: Arrays, x: Array) -> tuple[Array, Array]:
    """And its terms."""
    own = {name: _operand(detached(one)) for name, one in objective.items()}
    if "E" in own:
        return norm(matvec(own["E"], x) - own["f"]), norm(matvec(abs(own["E"]), abs(x)) + abs(own["f"]))
    slope, terms = own["c"], abs(own["c"])
    if "P" in own:
        slope, terms = slope + matvec(own["P"], x) / 2, terms + matvec(abs(own["P"]), abs(x)) / 2
    return dot(slope, x), dot(terms, abs(x))


def worsens(optimum: Optimum, answer: Arrays) -> Array:
    """Whether a later level's point or ray costs this level more than its accuracy allows."""
    xp, gap = namespace(optimum.x), tolerances_for(*[bits_of(answer["x"])] * 2).gap
    x, ray = (widened(detached(answer[name])) for name in ("x", "ray"))
    # An optimum of zero has no terms of its own, and is as sharp as the rounding in its rows.
    allowed = gap * optimum.terms + ROUNDED[bits_of(answer["x"])] * optimum.dual_terms
    return (dot(optimum.gradient, x - optimum.x) > dot(allowed, xp.maximum(abs(x), abs(optimum.x)))) | (
        dot(optimum.gradient, ray) > dot(allowed, abs(ray))
    )


def _root(P: Array, least: float) -> Array:
    """Rows that span those of a semidefinite P, by Cholesky's method with pivoting, which stops at its rank.

    P's own rows would be dependent, and square the condition number. A pivot is the curvature along a
    direction, and is none if under the share `least` of what the diagonal alone gives that direction.
    """
    xp, n, diagonal = namespace(P), P.shape[1], namespace(P).linalg.diagonal(P)
    P, diagonal = P * sign(xp.sum(diagonal, axis=1))[:, None, None], abs(diagonal)
    rows = directions = P[:, :0, :]
    rest, per_diagonal = diagonal, divide(1.0, diagonal)
    for _ in range(n):
        j = xp.argmax(rest * per_diagonal, axis=1)
        above, unit = pick(rows.mT, j), xp.astype(one_hot(j, n), P.dtype)
        row, direction = pick(P, j) - vecmat(above, rows), unit - vecmat(above, directions)
        going = (pick(row, j) > least * dot(diagonal * direction, direction)) & (pick(rest, j) > 0)
        if not is_traced(going) and not bool(xp.any(going)):
            break
        scale = masked(1 / xp.sqrt(xp.where(going, pick(row, j), 1.0)), going)[:, None]
        row = scale * masked(row, abs(row) > ROUNDED[bits_of(P)] * abs(pick(P, j)))
        rows = xp.concat([rows, row[:, None, :]], axis=1)
        directions = xp.concat([directions, (scale * direction)[:, None, :]], axis=1)
        rest = xp.where(unit == 0, rest - row * row, 0.0)
    return rows


def _operand(array: Array) -> Any:
    return Operator(sparse_of(array, pattern_of(array))) if type(array) is Compressed else widened(array)


def _with_rows(model: Arrays, rows: Array, lower: Array, upper: Array) -> Arrays:
    bounds = {"row_lower": lower, "row_upper": upper}
    model = model | {name: joined(model[name], one) for name, one in bounds.items()}
    blocks = model["A"], rows
    if Compressed in map(type, blocks) and all(one.ndim == 2 or one.shape[0] == 1 for one in blocks):
        return model | {"A": stacked(*map(_compressed, blocks))}
    return model | {"A": joined(*(dense(one)[None] if one.ndim == 2 else one for one in blocks))}


def _compressed(matrix: Array) -> Compressed:
    if type(matrix) is Compressed:
        return matrix
    rows, columns = matrix[0].nonzero()
    own = from_entries(rows, columns, matrix[0, rows, columns], matrix.shape[1:])
    return Compressed(own.rows, own.columns, own.values, own.shape, bits_of(matrix))


def joined(first: Array, second: Array) -> Array:
    """Along the axis after the batch's, in the dtype of the first. Either may be shared."""
    xp, count = namespace(first), max(first.shape[0], second.shape[0])
    parts = first, xp.astype(second, first.dtype, copy=False)
    return xp.concat([xp.broadcast_to(one, (count, *one.shape[1:])) for one in parts], axis=1)
