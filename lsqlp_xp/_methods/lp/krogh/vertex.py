"""The end of section 5: from an optimal point to an optimal vertex."""

from typing import NamedTuple

from ...._arrays.ops import Array, full, largest, namespace, norm, one_hot, pick, select
from ...._data.status import OPTIMAL, RUNNING, UNBOUNDED
from ...._numerics import lockstep
from .iteration import move
from .state import Data, State, by_variable, tie_of


class _Walk(NamedTuple):
    status: Array  # (B,)
    state: State
    sense: Array  # (B,): 1 to minimise x_i; -1 to maximise it, when it has no minimum
    frozen: Array  # (B, n + m) bool: variables along a line that no constraint ever meets


def to_vertex(deadline: float | None, data: Data, state: State) -> State:
    """Minimise the first x_i that the inactive variables can change, until none is left.

    Their gradient is zero, so neither the objective nor a multiplier changes. A feasible set that holds a
    whole line has no vertex, and the walk then ends on a face that is as small as any.
    """
    xp = namespace(state.x)
    walk = _Walk(
        0 * state.status + RUNNING, state, full(state.x, state.reach.shape, 1.0), xp.zeros_like(state.ignored)
    )
    # Each variable takes at most one pass that fails and one that ends or freezes it.
    walk = lockstep.run(_step, data, walk, 2 * data.model.n + 2, deadline)
    return walk.state._replace(status=walk.status)


def _step(data: Data, walk: _Walk) -> _Walk:
    xp, state = namespace(walk.sense), walk.state
    free = by_variable(state, (state.sides == 0) & ~walk.frozen)
    significant = abs(state.transform) > data.tolerances.dependent * norm(state.transform)[:, :, None]
    freedom = xp.where(free[:, :, None] & significant, state.transform, 0.0).mT
    first = xp.argmax(xp.astype(largest(freedom) > 0, xp.int8), axis=1)
    gradient = walk.sense[:, None] * pick(freedom, first)
    status = xp.where((walk.status == RUNNING) & ~xp.any(free, axis=1), OPTIMAL, walk.status)

    state = state._replace(status=status, remaining=xp.zeros_like(free), factors=xp.ones_like(state.factors))
    state = move(data, state, gradient, abs(gradient), xp.zeros_like(free[:, 0]), tie_of(data, state), False)
    unblocked = state.status == UNBOUNDED
    line = unblocked & (walk.sense < 0)
    along = one_hot(pick(state.member, xp.argmax(abs(gradient), axis=1)), walk.frozen.shape[1])
    return _Walk(
        status=xp.where(unblocked, RUNNING, state.status),
        state=state,
        sense=select(unblocked, -walk.sense, 1.0),
        frozen=walk.frozen | (along & line[:, None]),
    )
