"""The lock-step driver: every problem of a chunk takes one step per pass, until all have ended.

`data` and `state` are trees of tuples and dicts whose arrays have the batch axis first. `data` is constant,
and its arrays may be shared (batch axis of length 1). `state` has no shared arrays, and has a `status`.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import mapped
from .._arrays.limits import expired
from .._arrays.ops import Array, namespace, positions, select
from .._data.status import LIMIT, RUNNING

Data = TypeVar("Data")
State = TypeVar("State", bound=Any)
Round = TypeVar("Round")
Tree = TypeVar("Tree")


def run(
    step: Callable[[Data, State], State],
    data: Data,
    state: State,
    max_passes: int,
    deadline: float | None = None,
    observe: Callable[[Data, State], None] | None = None,
) -> State:
    """Repeat `step`, which must leave alone each problem whose status is not RUNNING.

    Problems that still run after `max_passes`, or at the `deadline` (by `time.monotonic`), get LIMIT.
    `observe` sees the whole chunk after each pass.
    """
    xp = namespace(state.status)
    interval = 1 if xp is np or observe else tuning.PASSES_PER_CHECK
    # JAX compiles each operation anew for each shape, which costs more than retiring saves.
    may_retire = not observe and not array_api_compat.is_jax_array(state.status)
    origin = positions(state.status, state.status.shape[0])
    retired: list[tuple[Array, State]] = []
    for passes in range(max_passes):
        if passes % interval == 0:
            running = state.status == RUNNING
            size, count = running.shape[0], int(xp.count_nonzero(running))
            if count == 0 or expired(deadline):
                break
            if may_retire and size - count >= tuning.RETIRE_SHARE * size:
                kept, ended = _partition(running, count)
                retired.append(take((origin, state), ended))
                origin, data, state = take((origin, data, state), kept)
        state = step(data, state)
        if observe:
            observe(data, state)
    state = state._replace(status=xp.where(state.status == RUNNING, LIMIT, state.status))
    return _reunite([*retired, (origin, state)])


def revise(where: Array, function: Callable[[Data, State], State], data: Data, state: State) -> State:
    """Apply `function` to the problems under the mask `where`. This waits for the device once."""
    count = int(namespace(where).count_nonzero(where))
    if count == 0:
        return state
    if count == where.shape[0]:
        return function(data, state)
    chosen, rest = _partition(where, count)
    return _reunite([(chosen, function(*take((data, state), chosen))), (rest, take(state, rest))])


def in_rounds(
    rounds: Iterable[Round],
    is_pending: Callable[[State], Array],
    run_round: Callable[[Round, Data, State], State],
    data: Data,
    state: State,
) -> State:
    """The one loop of the primal, dual and QP methods: each round takes the problems still pending."""
    for one in rounds:
        last, state = state, revise(is_pending(state), partial(run_round, one), data, state)
        if state is last:
            break
    return state


def take(tree: Tree, index: Array) -> Tree:
    """The problems at `index`; shared arrays stay shared."""
    xp = namespace(index)
    part = partial(mapped, lambda array: xp.take(array, index, axis=0))
    return map_tree(lambda array: array if array.shape[0] == 1 else part(array), tree)


def choose(mask: Array, chosen: Tree, other: Tree) -> Tree:
    """Problem by problem, one tree where `mask` holds and the other elsewhere."""
    return map_tree(lambda left, right: left if left is right else select(mask, left, right), chosen, other)


def map_tree(function: Callable[..., Array], tree: Any, *others: Any) -> Any:
    """Apply `function` to matching arrays of like trees. Whatever is no array comes from the first tree."""
    if isinstance(tree, dict):
        return {key: map_tree(function, tree[key], *(other[key] for other in others)) for key in tree}
    if isinstance(tree, tuple):
        items = [map_tree(function, *group) for group in zip(tree, *others, strict=True)]
        return type(tree)(*items) if hasattr(tree, "_fields") else tuple(items)
    return function(tree, *others) if getattr(tree, "ndim", 0) else tree


def _partition(mask: Array, count: int) -> tuple[Array, Array]:
    xp = namespace(mask)
    order = xp.argsort(xp.astype(~mask, xp.int32), stable=True)
    return order[:count], order[count:]


def _reunite(parts: list[tuple[Array, State]]) -> State:
    if len(parts) == 1:
        return parts[0][1]
    origins, states = zip(*parts, strict=True)
    xp = namespace(origins[0])
    order = xp.argsort(xp.concat(origins))
    return map_tree(lambda *arrays: xp.take(xp.concat(arrays, axis=0), order, axis=0), *states)
