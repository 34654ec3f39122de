"""The open nodes of all the problems of a chunk, on one batch axis."""

import math
from typing import NamedTuple, TypeVar

from ..._arrays.ops import Array, namespace, positions
from ..._numerics.lockstep import map_tree

Tree = TypeVar("Tree")


class Nodes(NamedTuple):
    owner: Array  # (N,): its problem
    low: Array  # (N, n)
    high: Array
    bound: Array  # (N,): no point in its box has a smaller objective
    depth: Array
    # The branch that made it: the variable, plus n if it went up; and the share of its step that was left.
    branch: Array
    distance: Array


def at(tree: Tree, index: Array) -> Tree:
    """Unlike `lockstep.take`, it takes no array of length 1 for a shared one."""
    return map_tree(lambda array: namespace(index).take(array, index, axis=0), tree)


def under(tree: Tree, mask: Array) -> Tree:
    xp = namespace(mask)
    order = xp.argsort(xp.astype(~mask, xp.int8), stable=True)
    return at(tree, order[: int(xp.count_nonzero(mask))])


def joined(*parts: Nodes) -> Nodes:
    return map_tree(lambda *arrays: namespace(arrays[0]).concat(arrays, axis=0), *parts)


def by_problem(owner: Array, *keys: Array) -> Array:
    """The order by problem, and within each by the keys. The first key counts most."""
    xp, order = namespace(owner), positions(owner, owner.shape[0])
    for key in reversed((owner, *keys)):
        order = xp.take(order, xp.argsort(xp.take(key, order), stable=True))
    return order


def ranks(owner: Array) -> Array:
    """For owners in order: how many earlier nodes each one's problem has."""
    return positions(owner, owner.shape[0]) - namespace(owner).searchsorted(owner, owner)


def totals(owner: Array, amounts: Array, count: int) -> Array:
    """For owners in order: each problem's sum."""
    xp = namespace(owner)
    sums = xp.concat([xp.zeros(1, dtype=amounts.dtype, device=amounts.device), xp.cumulative_sum(amounts)])
    ends = xp.take(sums, xp.searchsorted(owner, positions(owner, count + 1)))
    return ends[1:] - ends[:-1]


def best_of_each(owner: Array, values: Array, count: int) -> tuple[Array, Array]:
    """Each problem's least value, or infinity if it has none; and that node. There must be some node."""
    xp, order, problems = namespace(owner), by_problem(owner, values), positions(owner, count)
    first = xp.searchsorted(xp.take(owner, order), problems)
    best = xp.take(order, xp.where(first < owner.shape[0], first, 0))
    return xp.where(xp.take(owner, best) == problems, xp.take(values, best), math.inf), best


def with_least(least: Array, owner: Array, values: Array, mask: Array) -> Array:
    """Each problem's `least`, lowered to the values of its nodes under the mask."""
    xp, (owner, values) = namespace(least), under((owner, values), mask)
    return xp.minimum(least, best_of_each(owner, values, least.shape[0])[0]) if owner.shape[0] else least
