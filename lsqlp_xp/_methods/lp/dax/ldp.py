"""Solve (2.4) through the SVD and least distance (the thesis's Algorithm 5), in place of Dax's section 5.

Each solve starts from scratch, as in the thesis, and waits for the device.
"""

import math

from ...._arrays.ops import Array, divide, gather, namespace, norm, positions, vecmat
from ...._data.model import Start
from ...._data.status import RUNNING
from ...._numerics import lockstep
from ...box import active_set, svd
from .start import begin
from .state import Data, State, gradient_of, in_phase1, tie_of


def solve_bounded(data: Data, state: State) -> State:
    """Where a pass has just met a dead point, make the support of (2.4)'s solution the working set."""
    return lockstep.revise(state.bounded & (state.status == RUNNING), _new_working_set, data, state)


def _new_working_set(data: Data, state: State) -> State:
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    equality, sides = model.lower == model.upper, _active_sides(data, state)
    # The active constraints, equalities first, so that no inequality displaces one from a factor.
    rank = xp.astype(sides == 0, xp.int32) + xp.astype((sides == 0) | ~equality, xp.int32)
    count = max(1, int(xp.max(xp.count_nonzero(sides, axis=1))))
    order = xp.argsort(rank, axis=1, stable=True)[:, :count]
    selection = xp.where(order[:, :, None] == positions(order, sides.shape[1]), sides[:, None, :], 0.0)
    normals = selection[:, :, : model.n] + selection[:, :, model.n :] @ model.A
    normals = normals * divide(1.0, norm(normals))[:, :, None]
    gradient = gradient_of(model, state, in_phase1(state))
    gradient = gradient * divide(1.0, norm(gradient))[:, None]
    signed = gather(rank, order) == 1
    lower = xp.where(signed, xp.zeros_like(normals[:, :, 0]), -math.inf)
    upper, maxiter = xp.full_like(lower, math.inf), 30 * count
    solved = svd.solve(normals.mT, gradient, lower, upper, tolerances, maxiter)

    # Algorithm 5 assumes full rank. Without it, y may rest on dependent normals, which no working set can
    # hold, so Lawson and Hanson's steps move it onto independent ones.
    system = active_set.system_of(normals.mT, gradient, tolerances, maxiter, lower=lower, upper=upper)
    fit = active_set.start(system, solved.x)
    fit = active_set.solve(system, fit._replace(x=xp.where(fit.passive, fit.x, 0.0)))

    fresh = begin(data, Start(state.x, vecmat(xp.astype(fit.passive, sides.dtype), selection)), None)
    counts = state.counts._replace(minor=state.counts.minor + solved.nit + fit.nit)
    return fresh._replace(nit=state.nit, counts=counts, reach=xp.maximum(state.reach, fresh.reach))


def _active_sides(data: Data, state: State) -> Array:
    """As `State.sides`, but for every active constraint, in the working set or not."""
    xp, model, tie = namespace(state.x), data.model, tie_of(data, state)
    at_upper = xp.astype(abs(state.values - model.upper) <= tie, tie.dtype)
    sides = xp.where(abs(state.values - model.lower) <= tie, 1.0, -at_upper)
    return xp.where(state.sides == 0, sides, state.sides)
