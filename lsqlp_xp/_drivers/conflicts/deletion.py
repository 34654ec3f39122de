"""The deletion filter: leave constraints out for as long as the rest stay infeasible.

Each Farkas vector leaves out all that it does not use, and a test of its rank mostly ends the search at once.
"""

from typing import NamedTuple

from ..._arrays.ops import Array, device_of, divide, integers, largest, namespace, positions, select
from ..._data.fields import Arrays
from ..._data.status import INFEASIBLE, OPTIMAL, RUNNING, UNBOUNDED
from ..._methods.lp.sides import on_dual_side
from ..._numerics import lockstep
from ..._numerics.lp_certificate import is_claim
from .circuits import Proof, needed_by_rank, proof_of
from .lattice import solved_with_integers
from .system import System

# By default, for each member. A search over free integers may be endless, and this one takes seconds.
_TRIAL_NODES = 20_000


class State(NamedTuple):
    members: Array  # (B, n + m) an infeasible set, or none
    needed: Array  # those without which it is feasible, as each of its subsets then is
    proof: Proof  # that it is infeasible
    undecided_at: Array  # (B, n + m) how many members there were when a solve without this one last failed
    block: Array  # (B,) how many to leave out next
    status: Array


def irreducible_part(system: System, kept: Array, status: Array, farkas: Array) -> Arrays:
    """Of the `kept` constraints, from what is known of them. The undecided are first solved without costs."""
    xp, length = namespace(kept), kept.shape[1]
    answer = {"status": xp.astype(status, positions(kept, 1).dtype), "farkas": farkas}
    answer = lockstep.revise(~is_claim(status), _decided, (system, kept), answer)
    verdict = xp.where(answer["status"] == UNBOUNDED, OPTIMAL, answer["status"])
    members, proof = _used(system, kept & (verdict == INFEASIBLE)[:, None], answer)
    nothing, ones = xp.zeros_like(members), integers(members, 1)
    needed = _needed(system, members, proof, nothing)
    # What a circuit leaves in doubt is left out at once. So is all but the worst of crossed bounds.
    is_near = xp.any(needed | (members & (system.crossing() > 0)), axis=1)
    block = xp.where(is_near, length, ones)
    state = _with_status(State(members, needed, proof, xp.astype(nothing, ones.dtype), block, RUNNING * ones))
    # The dual simplex method's proofs are circuits already.
    if not (system.codes or system.common.is_large or on_dual_side(system.n, length - system.n)):
        state = lockstep.revise(_has(proof) & ~is_near, _projected, system, state)
    system = system.with_node_limit(system.common.request.options["node_limit"] or _TRIAL_NODES)
    # A pass may find one member needed, after halving its block, and the undecided are tried again.
    state = lockstep.run(_step, system, state, (length + 2) ** 2, system.common.request.deadline)
    is_done = xp.all(state.needed | ~state.members, axis=1)
    return {"members": state.members, "status": verdict, "irreducible": is_done & (verdict == INFEASIBLE)}


def _solved(system: System, kept: Array) -> Arrays:
    return solved_with_integers(system, kept) if system.codes else system.solved_with(kept)


def _decided(data: tuple[System, Array], old: Arrays) -> Arrays:
    new = _solved(*data)
    return {name: namespace(one).astype(new[name], one.dtype) for name, one in old.items()}


def _used(system: System, kept: Array, answer: Arrays) -> tuple[Array, Proof]:
    """The constraints that the answer's proof uses. Crossed bounds and integers may leave it without one."""
    xp, proof = namespace(kept), proof_of(system, answer["farkas"])
    used = proof.multipliers != 0
    has_proof = xp.any(used, axis=1) & xp.any(kept, axis=1)
    return select(has_proof, used & kept, kept), proof._replace(
        multipliers=select(has_proof, proof.multipliers, 0.0)
    )


def _has(proof: Proof) -> Array:
    return namespace(proof.sizes).any(proof.multipliers != 0, axis=1)


def _needed(system: System, members: Array, proof: Proof, needed: Array) -> Array:
    """With what needs no solve of its own. With integers, independent constraints may still conflict."""
    count = _count(members)
    # More than n + 1 normals are no circuit.
    is_tested = _has(proof) & (count > 1) & (count <= system.n + 1) & (system.codes is None)
    needed = needed | (members & (count == 1)[:, None])
    is_tested = is_tested & (_count(members & needed) < count)
    return lockstep.revise(is_tested, lambda data, old: old | needed_by_rank(*data), (system, proof), needed)


def _projected(system: System, state: State) -> State:
    """A dual method for the nearest point stops at the first circuit. A primal one adds up many."""
    xp, terms = namespace(state.members), state.proof.sizes[:, : system.n]
    # Each variable is measured by its terms, so that its units do not matter.
    weights = xp.where(terms > 0, terms * divide(1.0, largest(terms))[:, None], 1.0) ** 2
    P = weights[:, :, None] * xp.eye(system.n, dtype=terms.dtype, device=device_of(terms))
    answer = system.solved_with(state.members, P=xp.astype(P, system.lower.dtype))
    return _with_status(_shrunk(system, state, state.members, answer))


def _step(system: System, state: State) -> State:
    """Leave a block out: the smallest multipliers first, and what was undecided last."""
    xp, is_open = namespace(state.members), _open(state)
    if not bool(xp.any(is_open)):
        return state
    weights = abs(state.proof.multipliers) + xp.astype(system.crossing(), state.proof.sizes.dtype)
    weights = xp.where(is_open, xp.atan(weights) + 2 * xp.astype(state.undecided_at > 0, weights.dtype), 4.0)
    ranks = xp.argsort(xp.argsort(weights, axis=1), axis=1)
    left_out = is_open & (ranks < xp.minimum(state.block, _count(state.members) - 1)[:, None])
    size = _count(left_out)
    kept = state.members & ~left_out & (size > 0)[:, None]
    answer = _solved(system, kept)
    is_feasible, is_infeasible = (answer["status"] == OPTIMAL)[:, None], answer["status"] == INFEASIBLE
    alone = left_out & (size == 1)[:, None]
    state = state._replace(
        needed=state.needed | (alone & is_feasible),
        undecided_at=xp.where(alone & ~is_feasible, _count(state.members)[:, None], state.undecided_at),
        block=xp.where(is_infeasible, 2 * size, (size + 1) // 2),
    )
    return _with_status(_shrunk(system, state, kept, answer))


def _shrunk(system: System, state: State, kept: Array, answer: Arrays) -> State:
    """Where the answer shows that the `kept` constraints are infeasible."""
    xp, is_infeasible = namespace(kept), answer["status"] == INFEASIBLE
    if not bool(xp.any(is_infeasible)):
        return state
    members, proof = _used(system, kept & is_infeasible[:, None], answer)
    needed = _needed(system, members, proof, state.needed)
    return lockstep.choose(is_infeasible, state._replace(members=members, needed=needed, proof=proof), state)


def _open(state: State) -> Array:
    return state.members & ~state.needed & (state.undecided_at != _count(state.members)[:, None])


def _with_status(state: State) -> State:
    xp = namespace(state.status)
    return state._replace(status=xp.where(xp.any(_open(state), axis=1), state.status, OPTIMAL))


def _count(mask: Array) -> Array:
    return namespace(mask).count_nonzero(mask, axis=1)
