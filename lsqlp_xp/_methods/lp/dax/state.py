"""What Dax's method knows about a chunk, and how its working set changes."""

from collections.abc import Callable
from typing import NamedTuple

from ...._arrays.ops import Array, full, matvec, namespace, needed, one_hot, pick, put, select
from ...._data.model import Answer, Model, combination
from ...._data.status import INFEASIBLE
from ...._data.tolerances import Tolerances
from ...._numerics import factor as qr
from ...._numerics.factor import by_constraint, slots_of
from ...._numerics.scaling import reciprocal_power_of_two

# A status between rounds: the factor has lost accuracy and must be rebuilt.
DRIFTED = -2


class Counts(NamedTuple):
    """Each (B,)."""

    phase1: Array  # major iterations spent on finding a feasible point
    bounded_solves: Array  # solves of the bounded least-squares problem (2.4)
    minor: Array  # iterations within those solves
    rebuilds: Array  # factorisations after the first


class State(NamedTuple):
    status: Array  # (B,)
    nit: Array  # (B,)
    counts: Counts
    x: Array  # (B, n)
    values: Array  # (B, n + m) of the constraints at x
    violated: Array  # (B, n + m): 1 below the lower bound, -1 above the upper; all 0 in phase 2
    # (B,) sets the size of rounding errors in `values`: the largest |x| so far, or the last refined step
    reach: Array
    factor: qr.Factor  # of the working set's normals
    sides: Array  # (B, n + m): 1 or -1 for a member of the working set at its lower or upper bound, else 0
    member: Array  # (B, n) the constraint in each used slot
    signs: Array  # (B, n) the sign that each slot's multiplier should have; 0 for equalities and free slots
    stalls: Array  # (B,) steps of length zero since the last real one
    relapses: Array  # (B,) times that refinement has shown a feasible point to be infeasible
    bounded: Array  # (B,) bool: within a solve of (2.4)
    y: Array  # (B, n) that solve's multipliers times `signs`; negative marks a slot that must go first
    prices: Array  # (B, n) the gradient's coordinates in the last pass
    ray: Array  # (B, n) the last direction that nothing blocked; zero if there was none


class Data(NamedTuple):
    model: Model
    sizes: Array  # (B or 1, n + m) the normals' sizes as powers of two: all 1 in a scaled model
    preference: Array  # (1, n + m) weights just under 1 that break ties by index
    tolerances: Tolerances
    maxiter: int
    rules: "Rules"
    precise: bool = False  # refined passes take their residuals in twice the precision


class Rules(NamedTuple):
    """How a dead point is left."""

    # "A": always by (2.4). "B": by one drop, unless more constraints are active than the working set holds.
    # "patient": by one drop, unless `patience` steps in a row had length zero.
    strategy: str
    patience: int = 0
    steepest_edge: bool = False
    # Replaces section 5's solver: runs after each pass, on the problems whose `bounded` is set.
    bounded_solver: Callable[[Data, State], State] | None = None


def in_phase1(state: State) -> Array:
    return namespace(state.x).any(state.violated != 0, axis=1)


def tie_of(data: Data, state: State) -> Array:
    """(B, n + m): in a plain pass, slacks up to this count as zero."""
    return (data.tolerances.tie * state.reach)[:, None] * data.sizes


def gradient_of(model: Model, state: State, phase1: Array) -> Array:
    """The cost, or in phase 1 the gradient of the sum of violations (section 6)."""
    return select(phase1, -combination(model.A, state.violated), model.c)


def sizes_of(A: Array) -> Array:
    rows = 1.0 / reciprocal_power_of_two(matvec(abs(A), full(A, (A.shape[0], A.shape[2]), 1.0)))
    sizes = namespace(A).concat([full(A, (A.shape[0], A.shape[2]), 1.0), rows], axis=1)
    # One shared row is cheaper in every pass.
    return sizes if needed(sizes != 1) else sizes[:1, :]


def admit(
    model: Model, state: State, constraint: Array, side: Array, coordinates: Array, where: Array
) -> tuple[State, Array]:
    """Under `where`, add a constraint, given its normal's coordinates. Also returns a mask of its slot."""
    xp = namespace(state.x)
    factor, slot = qr.add(state.factor, coordinates, where)
    here = one_hot(slot, model.n)
    sign = xp.where(pick(model.lower, constraint) == pick(model.upper, constraint), 0.0, side)
    return state._replace(
        factor=factor,
        sides=put(state.sides, constraint, side, where),
        member=xp.where(here, constraint[:, None], state.member),
        signs=xp.where(here, sign[:, None], state.signs),
    ), here


def release(state: State, slot: Array, where: Array) -> State:
    """Under `where`, remove the constraint in `slot` from the working set."""
    xp = namespace(state.x)
    here = one_hot(xp.where(where, slot, -1), state.x.shape[1])
    return state._replace(
        factor=qr.drop(state.factor, slot, where),
        sides=put(state.sides, pick(state.member, slot), 0.0, where),
        signs=xp.where(here, 0.0, state.signs),
        y=xp.where(here, 0.0, state.y),
    )


def answer_of(state: State) -> Answer:
    xp = namespace(state.x)
    prices = xp.where(state.signs * state.prices < 0, 0.0, state.prices)
    duals = by_constraint(state, slots_of(state), prices)
    duals = select(state.status == INFEASIBLE, duals + state.violated, duals)
    return Answer(state.status, state.x, duals, state.ray, state.nit, state.counts._asdict())
