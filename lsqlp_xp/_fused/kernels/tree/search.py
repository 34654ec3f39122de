"""The tree: dive into the nearer child, and go back along a trail of the changes to the bounds."""

from typing import Any

from ...._data.status import INFEASIBLE, NUMERICAL, OPTIMAL
from ..core.dense import copy
from ..core.lanes import any_lane, index, interrupted, larger, real, smaller, where
from ..core.values import INFINITY, ONE, ZERO, Real
from . import layout as at
from . import quadratic, simplex
from .layout import Workspace
from .objective import LARGEST, cutoff_for, floor, rounded_up, spacing_of
from .proof import is_proved_empty, proved_bound


def search(w: Workspace, incumbent: Real, cost_scale: Real, stop: Any) -> tuple[Real, int, int]:
    """A proved bound on the optimum, the nodes and the pivots. BEST gets any point that beats the incumbent.

    If a proof fails on a new tableau too, it stops, and the bound includes the nodes that are still open.
    """
    v, trail, length, nodes, pivots = w.vectors, w.trail, 0, 0, 0
    pruned, parent, distance, is_new = INFINITY, -INFINITY, ZERO, True
    spacing = spacing_of(w, cost_scale)
    _new_tableau(w)
    while nodes < w.settings[at.MOST_NODES] and length + w.n < w.sizes[at.ROOM] and not interrupted(stop):
        cutoff = cutoff_for(w, incumbent, spacing)
        status, steps = quadratic.solve_node(w, cutoff) if w.is_quadratic else simplex.solve_node(w, cutoff)
        nodes, pivots, variable, bound, is_closed = nodes + 1, pivots + steps, -1, INFINITY, False
        if status == INFEASIBLE:
            is_closed = any_lane(is_proved_empty(w))
        elif status != NUMERICAL:
            bound, noise = proved_bound(w)
            if length:
                _learn(w, trail[at.VARIABLE, length - 1], distance, bound - parent)
            if status == OPTIMAL:
                variable = _branching_variable(w)
            if status == OPTIMAL and variable < 0 and any_lane((bound > -INFINITY) & (bound < incumbent)):
                incumbent = bound
                copy(v, at.VALUE, at.BEST, w.n)
            is_closed = any_lane(bound + noise >= cutoff_for(w, incumbent, spacing))
        if is_closed:
            pruned = smaller(pruned, bound)
            length, pruned = _backtrack(w, length, pruned, cutoff_for(w, incumbent, spacing))
            if not length:
                return rounded_up(w, pruned, spacing), nodes, pivots
            parent, distance = (
                trail[at.PARENT_BOUND, length - 1],
                _enter(w, length - 1, trail[at.OTHER_SIDE, length - 1]),
            )
            trail[at.OTHER_SIDE, length - 1] = ZERO
        elif variable >= 0 and any_lane((bound > -INFINITY) & (abs(v[at.VALUE, variable]) < real(LARGEST))):
            length, pruned = _fix_by_reduced_costs(w, length, pruned, bound, cutoff, variable)
            down, up = _split(w, variable, v[at.VALUE, variable])
            side = where(v[at.VALUE, variable] - down > up - v[at.VALUE, variable], ONE, -ONE)
            _record(w, length, variable, -side, bound)
            parent, distance, length = bound, _enter(w, length, side), length + 1
        elif is_new:
            break
        else:
            _new_tableau(w)
            is_new = True
            continue
        is_new = False
    for place in range(length):
        parent = where(
            trail[at.OTHER_SIDE, place] != ZERO, smaller(parent, trail[at.PARENT_BOUND, place]), parent
        )
    return rounded_up(w, smaller(pruned, parent), spacing), nodes, pivots


def _new_tableau(w: Workspace) -> None:
    if w.is_quadratic:
        quadratic.begin_with_none_active(w)
    else:
        simplex.begin_with_rows_basic(w)


def _split(w: Workspace, j: int, x: Real) -> tuple[Real, Real]:
    """The nearest values on either side of x that the variable may take."""
    v = w.vectors
    if any_lane((v[at.GAP_FROM, j] < x) & (x < v[at.GAP_TO, j])):
        return v[at.GAP_FROM, j], v[at.GAP_TO, j]
    down = where(v[at.IS_WHOLE, j] > ZERO, floor(x), x)
    return down, down + ONE


def _branching_variable(w: Workspace) -> int:
    """The fractional one whose two expected gains have the largest product, or -1."""
    v, variable, best, least = w.vectors, -1, ZERO, real(w.settings[at.LEAST_PSEUDO_COST])
    for place in range(at.DISCRETE, at.DISCRETE + w.sizes[at.DISCRETE_COUNT]):
        j = w.sizes[place]
        x = smaller(larger(v[at.VALUE, j], v[at.LOWER, j]), v[at.UPPER, j])
        if any_lane((x == v[at.LOWER, j]) | (x == v[at.UPPER, j])):
            continue
        below, above = _split(w, j, x)
        share = (x - below) / (above - below)
        down = (v[at.DOWN_GAIN, j] + least) / (v[at.DOWN_SEEN, j] + least)
        up = (v[at.UP_GAIN, j] + least) / (v[at.UP_SEEN, j] + least)
        score = (share * down + least * least) * ((ONE - share) * up + least * least)
        if any_lane((smaller(share, ONE - share) > real(w.settings[at.NEARLY_WHOLE])) & (score > best)):
            variable, best = j, score
    return variable


def _learn(w: Workspace, variable: Real, distance: Real, gain: Real) -> None:
    """`distance` is negative for a branch that went down."""
    v, j, each = w.vectors, index(variable), larger(gain, ZERO) / abs(distance)
    if any_lane(each < INFINITY):
        gains, seen = (at.UP_GAIN, at.UP_SEEN) if any_lane(distance > ZERO) else (at.DOWN_GAIN, at.DOWN_SEEN)
        v[gains, j], v[seen, j] = v[gains, j] + each, v[seen, j] + ONE


def _record(w: Workspace, place: int, variable: int, other_side: Real, bound: Real) -> None:
    v, trail = w.vectors, w.trail
    trail[at.VARIABLE, place], trail[at.POINT, place] = real(variable), v[at.VALUE, variable]
    trail[at.OLD_LOWER, place], trail[at.OLD_UPPER, place] = v[at.LOWER, variable], v[at.UPPER, variable]
    trail[at.OTHER_SIDE, place], trail[at.PARENT_BOUND, place] = other_side, bound


def _enter(w: Workspace, place: int, side: Real) -> Real:
    """The child on that side of a branch. Returns how far it moves the point, as a share of the split."""
    v, j, x = w.vectors, index(w.trail[at.VARIABLE, place]), w.trail[at.POINT, place]
    down, up = _split(w, j, x)
    bound = where(side > ZERO, up, down)
    v[at.LOWER, j], v[at.UPPER, j] = (
        where(side > ZERO, bound, v[at.LOWER, j]),
        where(side > ZERO, v[at.UPPER, j], bound),
    )
    return (bound - x) / (up - down)


def _backtrack(w: Workspace, length: int, pruned: Real, cutoff: Real) -> tuple[int, Real]:
    """Undo the trail up to the last branch whose other child is still worth solving, and keep that entry."""
    v, trail = w.vectors, w.trail
    for place in range(length - 1, -1, -1):
        j, bound = index(trail[at.VARIABLE, place]), trail[at.PARENT_BOUND, place]
        v[at.LOWER, j], v[at.UPPER, j] = trail[at.OLD_LOWER, place], trail[at.OLD_UPPER, place]
        if any_lane(trail[at.OTHER_SIDE, place] != ZERO):
            if any_lane(bound < cutoff):
                return place + 1, pruned
            pruned = smaller(pruned, bound)
    return 0, pruned


def _fix_by_reduced_costs(
    w: Workspace, length: int, pruned: Real, bound: Real, cutoff: Real, branching: int
) -> tuple[int, Real]:
    """An integer stays at its bound if the last proof puts one step away from it beyond the cutoff."""
    v = w.vectors
    for place in range(at.DISCRETE, at.DISCRETE + w.sizes[at.DISCRETE_COUNT]):
        j = w.sizes[place]
        cost, low, high = v[at.REDUCED_COST, j], v[at.LOWER, j], v[at.UPPER, j]
        value = where(cost > ZERO, low, high)
        if j != branching and any_lane(
            (low < high)
            & (v[at.IS_WHOLE, j] > ZERO)
            & (bound + abs(cost) >= cutoff)
            & (abs(value) < INFINITY)
        ):
            _record(w, length, j, ZERO, bound)
            v[at.LOWER, j] = v[at.UPPER, j] = value
            length, pruned = length + 1, smaller(pruned, bound + abs(cost))
    return length, pruned
