"""The model's answer from a basis of its standard form, exact enough for the componentwise check.

Each vector is refined against the model's own data, with the basis's factor, and an entry that is within its
own error bound becomes zero. That needs no n-by-n array.
"""

from typing import NamedTuple

from ..._arrays.ops import Array, gather, largest, matvec, namespace, needed, select, vecmat
from ..._data.model import Answer, Model
from ..._data.status import INFEASIBLE, LIMIT
from ..._data.tolerances import PATH_NOISE, Tolerances
from ..._numerics import factor as qr
from ..._numerics.bounds import clip
from .standard_form import StandardForm, direction_of, duals_of, farkas_of, point_of, sides_of

_ROUNDS = 2


class Basis(NamedTuple):
    """Independent columns of a standard form. The factor may have rows beyond the form's M, for phase 1."""

    factor: qr.Factor
    member: Array  # (B, M) the column in each used slot, and some valid column in the others
    slot: Array  # (B, N) each basic column's slot, and some valid slot for the others
    basic: Array  # (B, N) bool


def by_slot(basis: Basis, by_column: Array) -> Array:
    """(B, N) gives (B, M), with zeros in the free slots."""
    return namespace(by_column).where(basis.factor.used, gather(by_column, basis.member), 0.0)


def by_column(basis: Basis, by_slot: Array) -> Array:
    """(B, M) gives (B, N), with zeros outside the basis."""
    return namespace(by_slot).where(basis.basic, gather(by_slot, basis.slot), 0.0)


def exact_answer(
    model: Model, form: StandardForm, basis: Basis, status: Array, p: Array, y: Array, tolerances: Tolerances
) -> Answer:
    """The answer near the columns' values `p` (B, N) and the rows' multipliers `y` (B, M), with no ray.

    Where `status` is INFEASIBLE, `y` is the part of b that the basis does not reach.
    """
    xp, n = namespace(p), model.n
    sides = sides_of(form, basis.basic)
    targets = xp.where(sides > 0, model.lower, model.upper)
    x = _onto_active_set(model, form, basis, point_of(model, form, p), sides, targets, tolerances)
    x = clip(x, model.lower[:, :n], model.upper[:, :n])

    infeasible = status == INFEASIBLE
    y = _refined_multipliers(form, basis, select(infeasible, 0.0, form.c), y, tolerances)
    signed = xp.where(form.sign == 0, 0.0, sides)

    def on_active_side(duals: Array) -> Array:
        return xp.where((sides == 0) | (signed * duals < 0), 0.0, duals)

    # The rows' multipliers first, since the bounds' follow from them.
    duals = on_active_side(duals_of(model, on_active_side(duals_of(model, y))[:, n:]))
    if needed(infeasible):
        duals = select(infeasible, farkas_of(model, y), duals)
    # A solve that was cut short has no active set to move onto.
    x = select(status == LIMIT, point_of(model, form, p), x)
    return Answer(status, x, duals, 0.0 * x, 0 * status, {})


def exact_ray(model: Model, form: StandardForm, basis: Basis, ray: Array, tolerances: Tolerances) -> Array:
    """The variables' ray (B, n) near that of the columns (B, N), which is zero for a problem without one."""
    xp, direction = namespace(ray), direction_of(model, form, ray)
    if not needed(ray != 0):
        return direction
    sides = xp.where(form.boxed, 1.0, sides_of(form, ray > tolerances.tie * largest(ray)[:, None]))
    return _onto_active_set(model, form, basis, direction, sides, 0.0 * sides, tolerances)


def _onto_active_set(
    model: Model,
    form: StandardForm,
    basis: Basis,
    x: Array,
    sides: Array,
    targets: Array,
    tolerances: Tolerances,
) -> Array:
    """`x` (B, n), moved by the basic columns until the constraints with nonzero `sides` are at `targets`."""
    xp, n, m = namespace(x), model.n, model.m
    rows = basis.factor.rows[:, :, :m]
    at_bound, active = sides[:, :n] != 0, sides[:, n:] != 0

    x = xp.where(at_bound, targets[:, :n], x)
    size = largest(x)
    for _ in range(_ROUNDS):
        residual = xp.where(active, targets[:, n:] - matvec(model.A, x), 0.0)
        x = xp.where(at_bound, x, x + direction_of(model, form, by_column(basis, matvec(rows, residual))))
    terms = xp.where(active, matvec(abs(model.A), abs(x)), 0.0)
    error = tolerances.noise * abs(direction_of(model, form, by_column(basis, matvec(abs(rows), terms))))
    return xp.where(~at_bound & (abs(x) <= error + tolerances.floor * size[:, None]), 0.0, x)


def _refined_multipliers(
    form: StandardForm, basis: Basis, c: Array, y: Array, tolerances: Tolerances
) -> Array:
    """The nearest y (B, M) whose products with the basic columns are their costs."""
    xp, rows = namespace(y), basis.factor.rows
    # A basis that is not square leaves y partly free, and refinement cannot remove rounding in that part.
    size = largest(y)[:, None]
    y = xp.where(abs(y) <= PATH_NOISE * tolerances.noise * size, 0.0, y)
    for _ in range(_ROUNDS):
        y = y + vecmat(by_slot(basis, c - vecmat(y, form.A)), rows)
    terms = by_slot(basis, abs(c) + vecmat(abs(y), abs(form.A)))
    error = tolerances.noise * vecmat(terms, abs(rows)) + tolerances.floor * size
    return xp.where(abs(y) <= error, 0.0, y)
