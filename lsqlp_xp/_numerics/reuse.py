"""Work that the problems of a chunk with one matrix can share on the array engine."""

from collections.abc import Callable

from .. import _tuning as tuning
from .._arrays.ops import Array, namespace, positions, sign
from .._data.model import Answer, Model, Start
from .._data.status import OPTIMAL
from . import lockstep


def leader_start(model: Model, solve: Callable[[Model], Answer]) -> Start | None:
    """For the option `reuse`: the first problem's point and active set, for them all."""
    xp = namespace(model.c)
    if model.A.shape[0] > 1 or model.c.shape[0] < tuning.LEAST_FOR_A_LEADER:
        return None
    leader = solve(first_of(model, model.c))
    if int(leader.status[0]) != OPTIMAL:
        return None
    sides = xp.broadcast_to(sign(leader.duals), model.lower.shape)
    return Start(xp.broadcast_to(leader.x, model.c.shape), sides)


def share_a_factor(model: Model, *choices: Array) -> bool:
    """Whether several problems have one matrix and the same `choices` (B, .). This waits for the device."""
    xp, has_one_matrix = namespace(model.c), model.A.shape[0] == 1 < model.c.shape[0]
    return has_one_matrix and all(bool(xp.all(one == one[:1, :])) for one in choices)


def first_of(tree: lockstep.Tree, like: Array) -> lockstep.Tree:
    return lockstep.take(tree, positions(like, 1))


def repeated(tree: lockstep.Tree, like: Array) -> lockstep.Tree:
    """A copy of one problem's arrays for each problem of `like`."""
    xp, zeros = namespace(like), 0 * positions(like, like.shape[0])
    return lockstep.map_tree(lambda array: xp.take(array, zeros, axis=0), tree)
