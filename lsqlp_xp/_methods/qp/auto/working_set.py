"""What the method knows about a chunk, and how its working set changes."""

from typing import NamedTuple

from ...._arrays.limits import expired
from ...._arrays.ops import Array, dot, masked, matvec, namespace, norm, one_hot, pick, put, select
from ...._data.model import Model, normal_of, values_at
from ...._data.tolerances import Tolerances
from ...._numerics import factor as qr
from ...._numerics.quadratic import Quadratic, curved


class Data(NamedTuple):
    model: Model
    quadratic: Quadratic
    preference: Array  # (1, n + m) weights just under 1 that break ties by index
    tolerances: Tolerances
    maxiter: int


class State(NamedTuple):
    status: Array  # (B,)
    nit: Array  # (B,)
    stalls: Array  # (B,) the rounds since a descent last moved x
    relaxation: Array  # (B,) the share of their allowance by which the rows are relaxed
    counts: dict[str, Array]
    x: Array  # (B, n)
    reach: Array  # (B,) the longest step since x was refined, which sets the size of its rounding errors
    factor: qr.Factor  # its free rows are orthonormal in the metric of the Hessian with its ridge
    sides: Array  # (B, n + m): 1 or -1 for a member of the working set at its lower or upper bound, else 0
    member: Array  # (B, n) the constraint in each used slot
    signs: Array  # (B, n) the sign that each slot's multiplier should have; 0 for equalities and free slots
    prices: Array  # (B, n) the multipliers
    entering: Array  # (B,) the constraint on its way into the working set, or -1
    entering_side: Array  # (B,)
    entering_price: Array  # (B,)
    ray: Array  # (B, n); once it is not zero, only a feasible point is sought


class Measured(NamedTuple):
    coordinates: Array  # (B, n) of a constraint's normal
    direction: Array  # (B, n) that changes the constraint and keeps the working set
    rate: Array  # (B,) of that change
    independent: Array  # (B,) bool


def measured(data: Data, state: State, constraint: Array, least: float, refined: bool) -> Measured:
    """A constraint is independent if the cosine between its normal and its direction exceeds `least`."""
    normal, factor = normal_of(data.model.A, constraint), state.factor
    coordinates = qr.coordinates(factor, normal)
    if refined:
        rounding = data.tolerances.noise * norm(factor.rows) * norm(normal)[:, None]
        coordinates = masked(coordinates, factor.used | (abs(coordinates) > rounding))
    free, direction = qr.free_part(factor, coordinates), qr.residual(factor, coordinates)
    rate = dot(free, free)
    return Measured(coordinates, direction, rate, rate > least * norm(normal) * norm(direction))


def added(
    data: Data, state: State, constraint: Array, side: Array, price: Array, coordinates: Array, where: Array
) -> State:
    xp, model = namespace(side), data.model
    factor, slot = qr.add(state.factor, coordinates, where, exactly=True)
    here = one_hot(slot, model.n)
    sign = masked(side, pick(model.lower, constraint) != pick(model.upper, constraint))
    return state._replace(
        factor=factor,
        sides=put(state.sides, constraint, side, where),
        member=xp.where(here, constraint[:, None], state.member),
        signs=xp.where(here, sign[:, None], state.signs),
        prices=xp.where(here, price[:, None], state.prices),
    )


def dropped(data: Data, state: State, slot: Array, sliding: Array, where: Array) -> State:
    """Under `sliding`, x also goes to the minimum along the direction that is freed."""
    xp, rows = namespace(slot), state.factor.rows
    row = select(where, pick(rows, slot), 0.0)
    bent = curved(data.quadratic, row)[0] + data.quadratic.ridge * row
    scale = xp.where(where, 1.0 / xp.sqrt(dot(row, bent)), 0.0)[:, None]
    unit, here = scale * row, one_hot(xp.where(where, slot, -1), row.shape[1])
    overlap = masked(matvec(rows, scale * bent), state.factor.used & ~here)
    length = select(sliding, -pick(state.prices, slot)[:, None] * scale, 0.0)
    rows = xp.where(here[:, :, None], unit[:, None, :], rows - overlap[:, :, None] * unit[:, None, :])
    return state._replace(
        x=state.x + length * unit,
        reach=xp.maximum(state.reach, xp.max(abs(length * unit), axis=1)),
        factor=qr.Factor(rows, state.factor.used & ~here),
        sides=put(state.sides, pick(state.member, slot), 0.0, where),
        signs=xp.where(here, 0.0, state.signs),
        prices=xp.where(here, 0.0, state.prices + length * overlap),
    )


def sides_at(model: Model, x: Array, tolerances: Tolerances) -> Array:
    """A guess at the active set from a point: the constraints that it rests on or violates."""
    xp, values = namespace(x), values_at(model.A, x)
    near = tolerances.loose * values_at(abs(model.A), abs(x))
    return xp.where(values - near <= model.lower, 1.0, -xp.astype(values + near >= model.upper, x.dtype))


def built(data: Data, state: State, refined: bool, deadline: float | None) -> State:
    """A fresh factor, with every equality and then as many of the state's `sides` as are independent."""
    xp, model, zeros = namespace(state.x), data.model, namespace(state.x).zeros_like(state.x)
    equality = model.lower == model.upper
    wanted = xp.where(equality, 1.0, state.sides)
    wanted = masked(wanted, xp.isfinite(xp.where(wanted > 0, model.lower, model.upper)))
    rows = data.quadratic.inverse_root * data.quadratic.per_root[:, None, :]
    x, factor = xp.where(xp.isfinite(state.x), state.x, 0.0), qr.Factor(rows, zeros != 0)
    state = state._replace(x=x, factor=factor, sides=0.0 * wanted, signs=zeros, prices=zeros)
    queue = xp.argsort(-abs(wanted) - xp.astype(equality, wanted.dtype), axis=1, stable=True)
    for position in range(int(xp.max(xp.count_nonzero(wanted, axis=1)))):
        if expired(deadline):
            break
        constraint = queue[:, position]
        side = pick(wanted, constraint)
        found = measured(data, state, constraint, data.tolerances.dependent, refined)
        adding = found.independent & (side != 0)
        state = added(data, state, constraint, side, 0.0 * side, found.coordinates, adding)
    return state
