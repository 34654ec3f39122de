"""Before and after the steps: load a pack and find its start; refine the answer and report it."""

from ...._data.tolerances import NO_BOUND, VANISHED
from ...._methods.qp.gram import DRIFT, FLOOR
from ..core.dense import accumulate, accumulate_columns, copy, fill, inner
from ..core.frame import FLAGS
from ..core.lanes import index, larger, real, smaller, sqrt, where
from ..core.values import INFINITY, ZERO, Index, Mask, Real
from . import layout as at
from .iteration import hold_members
from .layout import Inputs, Model, Outputs, Workspace
from .penalties import load_penalties
from .products import add_response, add_weighted_rows, find_residual, find_row_values


def load(w: Workspace, model: Model, inputs: Inputs, problems: Index) -> Real:
    """Returns the reach."""
    n, v, reach, terms = w.n, w.vectors, ZERO, w.sizes[at.TERMS]
    for j in range(n):
        _set_bounds(w, j, inputs.lower[problems, j], inputs.upper[problems, j])
    for k in range(n, w.places):
        i = w.sizes[at.ROWS + k - n]
        _set_bounds(w, k, inputs.row_lower[problems, i], inputs.row_upper[problems, i])
    if w.sizes[FLAGS] & at.HAS_PENALTIES:
        load_penalties(w, inputs, problems)
    for j in range(terms):
        v[at.LINEAR, j] = w.sense * inputs.linear[problems, j]
    for k in range(w.places):
        v[at.VALUE, k] = v[at.DUAL, k] = v[at.BASE, k] = ZERO
        v[at.OPEN, k] = model.weights[at.PER_NORM, k]
        v[at.LOAD, k] = v[at.LOWER, k] if k >= w.last else ZERO
    if w.sizes[FLAGS] & at.IS_SQUARES:
        accumulate(model.objective, 0, terms, n, v, at.LINEAR, 0, at.LOAD)
    else:
        for j in range(n):
            v[at.LOAD, j] = -v[at.LINEAR, j]
    for k in range(w.places):
        reach += abs(v[at.LOAD, k]) * model.weights[at.NORM, k]
    add_response(w, model, False)
    return reach


def _set_bounds(w: Workspace, k: int, low: Real, high: Real) -> None:
    w.vectors[at.LOWER, k] = where(low <= real(-NO_BOUND), -INFINITY, low)
    w.vectors[at.UPPER, k] = where(high >= real(NO_BOUND), INFINITY, high)


def follow_steps(w: Workspace, model: Model, used: int) -> None:
    """Hold the members at their bounds, and bring all of VALUE up to date."""
    v = w.vectors
    copy(v, at.DUAL, at.LOAD, w.places)
    _find_duals(w, used)
    hold_members(w, used)
    accumulate_columns(w.member_rows, 0, used, w.first, w.last, v, at.CHANGE, 0, at.VALUE)
    if w.first > 0 or w.last < w.places:
        for k in range(w.places):
            v[at.LOAD, k] = v[at.DUAL, k] - v[at.LOAD, k]
        # Apart from the multipliers, whose rounding would swamp it.
        for i in range(used):
            v[at.LOAD, _place_of(w, i)] += v[at.CHANGE, i]
        add_response(w, model, True)
    _find_duals(w, used)


def vanishes(w: Workspace, model: Model) -> Mask:
    """`_vanishes`."""
    v, total, least = w.vectors, ZERO, INFINITY
    for j in range(w.n):
        size = abs(v[at.VALUE, j]) * model.weights[at.SIZE, j]
        total, least = total + size, smaller(where(v[at.OPEN, j] > ZERO, size, INFINITY), least)
    return least < real(VANISHED) * total


def finish(w: Workspace, model: Model, used: int, is_refined: bool) -> Real:
    """`_finished`. Leaves x in VALUE and the multipliers in DUAL, and returns the objective."""
    n, v = w.n, w.vectors
    total = ZERO
    for k in range(w.places):
        total += abs(v[at.VALUE, k]) * model.weights[at.SIZE, k]
    least = real(FLOOR if is_refined and w.places - w.last > 1 else DRIFT) * total
    for k in range(w.places):
        v[at.VALUE, k] = where(abs(v[at.VALUE, k]) * model.weights[at.SIZE, k] > least, v[at.VALUE, k], ZERO)
    twice = ZERO
    for i in range(used):
        k, is_member = _place_of(w, i), v[at.SIDE, i] != ZERO
        price = v[at.SIDE, i] * smaller(larger(v[at.SIDE, i] * v[at.PRICE, i], ZERO), v[at.ROOM, i])
        v[at.DUAL, k] = v[at.BASE, k] + price
        v[at.VALUE, k], twice = v[at.TARGET, i], twice + where(is_member, price * v[at.TARGET, i], ZERO)
    for k in range(w.last, w.places):
        v[at.DUAL, k], twice = v[at.VALUE, k], twice + v[at.VALUE, k] * v[at.LOWER, k]
    for j in range(n):
        v[at.VALUE, j] = larger(v[at.LOWER, j], smaller(v[at.UPPER, j], v[at.VALUE, j]))
    if w.sizes[FLAGS] & at.IS_SQUARES:
        find_residual(w, model)
        return sqrt(inner(v, at.RESIDUAL, at.RESIDUAL, w.sizes[at.TERMS]))
    return real(0.5) * (twice + inner(v, at.LINEAR, at.VALUE, n))


def refine(w: Workspace, model: Model, used: int) -> tuple[Real, Real]:
    """`_refined`. Returns the reach, and the correction as a share of it."""
    n, v, reach, correction = w.n, w.vectors, ZERO, ZERO
    copy(v, at.VALUE, at.UNREFINED, n)
    for k in range(w.last, w.places):
        v[at.DUAL, k] = v[at.VALUE, k]
    find_residual(w, model)
    fill(v, at.LOAD, 0, w.last, ZERO)
    if w.sizes[FLAGS] & at.IS_SQUARES:
        accumulate(model.objective, 0, w.sizes[at.TERMS], n, v, at.RESIDUAL, 0, at.LOAD)
    for j in range(n):
        gradient = v[at.LOAD, j] if w.sizes[FLAGS] & at.IS_SQUARES else v[at.RESIDUAL, j]
        v[at.LOAD, j] = v[at.DUAL, j] - gradient
    add_weighted_rows(w, model)
    find_row_values(w, model)
    for k in range(w.last, w.places):
        v[at.LOAD, k], v[at.VALUE, k] = v[at.LOWER, k] - v[at.VALUE, k], v[at.DUAL, k]
    add_response(w, model, False)
    hold_members(w, used)
    _spread(w, used, at.CHANGE, at.LOAD)
    add_response(w, model, False)
    _find_duals(w, used)
    for j in range(n):
        reach += abs(v[at.VALUE, j]) * model.weights[at.SIZE, j]
        correction += abs(v[at.VALUE, j] - v[at.UNREFINED, j]) * model.weights[at.SIZE, j]
    return reach, correction / reach


def _place_of(w: Workspace, slot: int) -> Index:
    """For a free slot, the spare one."""
    v = w.vectors
    return index(where(v[at.SIDE, slot] != ZERO, v[at.MEMBER, slot], real(w.places)))


def _find_duals(w: Workspace, used: int) -> None:
    _spread(w, used, at.PRICE, at.DUAL)
    for k in range(w.n, w.last if w.sizes[FLAGS] & at.HAS_PENALTIES else 0):
        w.vectors[at.DUAL, k] += w.vectors[at.BASE, k]


def _spread(w: Workspace, used: int, source: int, target: int) -> None:
    fill(w.vectors, target, 0, w.places, ZERO)
    for i in range(used):
        w.vectors[target, _place_of(w, i)] = w.vectors[source, i]


def report(w: Workspace, outputs: Outputs, problems: Index, fun: Real) -> None:
    n, v = w.n, w.vectors
    outputs.fun[problems] = fun
    for j in range(n):
        outputs.x[problems, j] = v[at.VALUE, j]
        outputs.bound_duals[problems, j] = w.sense * v[at.DUAL, j] + ZERO
    for k in range(n, w.places):
        outputs.row_duals[problems, w.sizes[at.ROWS + k - n]] = w.sense * v[at.DUAL, k] + ZERO
