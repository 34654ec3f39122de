"""Refine x and the multipliers in float64 on the caller's data, with the float32 factor as the inverse."""

from ..._arrays.ops import Array, gather, largest, masked, matvec, namespace, positions, select, vecmat
from ..._data.model import Model
from ..._data.status import OPTIMAL
from ..._data.tolerances import QUICK_CONVERGED, QUICK_REFINEMENTS, ROUNDED
from ..._numerics.bounds import clip
from .scaled import Data, Objective, State, single


def finished(model: Model, objective: Objective, data: Data, found: State) -> tuple[Array, Array]:
    """x, and the multipliers by constraint. Mere rounding becomes zero, and active bounds are met exactly."""
    xp, n, is_used, members = namespace(model.c), model.n, found.sides != 0, found.members
    scales = masked(gather(xp.broadcast_to(data.scales, model.lower.shape), members), is_used)
    targets = xp.where(
        found.sides > 0, gather(model.lower, members), xp.where(is_used, gather(model.upper, members), 0.0)
    )
    # A product with this picks the members' entries, or spreads theirs.
    is_member = (members[:, :, None] == positions(members, n + model.m)) & is_used[:, :, None]
    picks, columns = xp.astype(is_member, model.c.dtype), data.scales[:, :n]
    normals = picks[:, :, :n] + picks[:, :, n:] @ model.A
    x, y, running = data.origin, 0.0 * data.origin, found.status == OPTIMAL
    x_size = y_size = 0.0 * found.reach
    for _ in range(QUICK_REFINEMENTS):
        step = select(running, vecmat(single(targets - matvec(normals, x)) * scales, found.factor), 0.0)
        x, x_change = x + xp.astype(step / columns, x.dtype), largest(step)
        gradient = single(objective.gradient(model.c, x) - vecmat(y, normals)) / columns
        products = select(running, matvec(found.factor, gradient), 0.0)
        y, y_change = y + xp.astype(products * scales, x.dtype), largest(products)
        if data.hessian is not None:
            step = select(running, vecmat(masked(products, ~is_used), found.factor), 0.0)
            x, x_change = x - xp.astype(step / columns, x.dtype), x_change + largest(step)
        x_size, y_size = xp.maximum(x_size, x_change), xp.maximum(y_size, y_change)
        running = running & ((x_change > QUICK_CONVERGED * x_size) | (y_change > QUICK_CONVERGED * y_size))
        if not bool(xp.any(running)):
            break
    sizes, signed = abs(single(x)) * columns, xp.where(is_used, single(y) / scales, 0.0)
    x = clip(
        xp.where(sizes > ROUNDED[64] * largest(sizes)[:, None], x, 0.0),
        model.lower[:, :n],
        model.upper[:, :n],
    )
    y = xp.where((abs(signed) > ROUNDED[64] * largest(signed)[:, None]) & (signed * found.signs >= 0), y, 0.0)
    return xp.where(xp.any(is_member[:, :, :n], axis=1), vecmat(targets, picks[:, :, :n]), x), vecmat(
        y, picks
    )
