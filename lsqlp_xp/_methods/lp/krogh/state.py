"""What Krogh's method knows about a chunk, and how it changes its variables.

The current variables are the values of n constraints, at first the bounds. The paper overwrites C with C T.
Here only T is kept, and a row of C T is formed when needed, so a matrix that the batch shares is not copied.
"""

from typing import NamedTuple

from ...._arrays.ops import Array, divide, gather, namespace, one_hot, pick, tally
from ...._data.model import Model
from ...._data.tolerances import Tolerances


class Counts(NamedTuple):
    """Each (B,)."""

    phase1: Array  # major iterations spent on getting feasible
    transformations: Array  # eliminations, those of the equalities included
    bound_stops: Array  # moves that a variable's own bound ended, which need no elimination
    removed: Array  # fixed variables, empty columns and empty rows
    redundant: Array  # equalities that the others imply
    rebuilds: Array  # times that T was formed afresh


class State(NamedTuple):
    status: Array  # (B,)
    nit: Array  # (B,)
    counts: Counts
    x: Array  # (B, n)
    values: Array  # (B, n + m) of the constraints at x
    violated: Array  # (B, n + m): 1 below the lower bound, -1 above the upper; all 0 once feasible
    reach: Array  # (B,) the largest |x| so far, which sets the size of rounding errors in `values`
    transform: Array  # (B, n, n) T': row j is the change in x for a unit change in variable j
    member: Array  # (B, n) the constraint whose value is variable j
    column: Array  # (B, n + m) the inverse of `member`; stale, but in range, for general constraints
    sides: Array  # (B, n + m): 1 or -1 for an active variable at its lower or upper bound, else 0
    ignored: Array  # (B, n + m) bool: empty rows and dependent equalities
    remaining: Array  # (B, n) bool: the variables left in a move that a bound interrupted
    factors: Array  # (B, n + m) stalling factors, at most 1
    stalls: Array  # (B,) moves of length zero since the last real one
    direction: Array  # (B, n) of the last move, in x; the ray if unbounded


class Data(NamedTuple):
    model: Model
    sizes: Array  # (B or 1, n + m) the normals' lengths, or 1 for a zero row
    equality: Array  # (B, n + m) bool
    preference: Array  # (1, n + m) weights just under 1 that break ties by index
    tolerances: Tolerances
    maxiter: int


def by_variable(state: State, by_constraint: Array) -> Array:
    """(B, n + m) gives (B, n)."""
    return gather(by_constraint, state.member)


def eliminate(state: State, constraint: Array, row: Array, pivot: Array, where: Array) -> State:
    """Under `where`, make `constraint` the variable `pivot`, given its `row` in the current variables.

    The paper eliminates in the inactive columns and leaves the active ones to a back-substitution. The Array
    API has none, so they are eliminated too, and the gradient then holds the multipliers themselves.
    """
    xp, n = namespace(row), row.shape[1]
    here = one_hot(pivot, n) & where[:, None]
    entering = one_hot(constraint, state.sides.shape[1]) & where[:, None]
    leaving = one_hot(pick(state.member, pivot), state.sides.shape[1]) & where[:, None]
    row = xp.where(where[:, None], row, 0.0)
    new = divide(pick(state.transform, pivot), pick(row, pivot)[:, None])[:, None, :]
    return state._replace(
        transform=xp.where(here[:, :, None], new, state.transform - row[:, :, None] * new),
        member=xp.where(here, constraint[:, None], state.member),
        column=xp.where(entering, pivot[:, None], state.column),
        sides=xp.where(leaving, 0.0, state.sides),
        counts=state.counts._replace(transformations=tally(state.counts.transformations, where)),
    )


def activate(state: State, constraint: Array, side: Array, where: Array) -> State:
    """Under `where`, hold the variable `constraint` at a bound."""
    xp = namespace(side)
    entering = one_hot(constraint, state.sides.shape[1]) & where[:, None]
    return state._replace(
        sides=xp.where(entering, side[:, None], state.sides),
        violated=xp.where(entering, 0.0, state.violated),
    )


def violations(data: Data, state: State, tie: Array) -> Array:
    """The value for `violated` at the present point."""
    xp, model = namespace(tie), data.model
    below = xp.astype(state.values < model.lower - tie, tie.dtype)
    above = xp.astype(state.values > model.upper + tie, tie.dtype)
    return xp.where(state.sides == 0, below - above, 0.0)


def tie_of(data: Data, state: State) -> Array:
    """(B, n + m): slacks this small count as zero."""
    return (data.tolerances.tie * state.reach)[:, None] * data.sizes


def in_phase1(state: State) -> Array:
    return namespace(state.x).any(state.violated != 0, axis=1)
