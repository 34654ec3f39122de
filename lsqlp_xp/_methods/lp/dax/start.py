"""Factor a working set and move the point onto it: the cold start, the warm start and the rebuild."""

from ...._arrays import ops
from ...._arrays.limits import expired
from ...._arrays.ops import Array, integers, largest, namespace, norm, one_hot, pick, positions, tally, vecmat
from ...._data.model import Start, normal_of, values_at
from ...._data.status import RUNNING
from ...._numerics import factor as qr
from ...._numerics.bounds import bound_at
from ...._numerics.factor import by_slot
from ...._numerics.reuse import first_of, repeated, share_a_factor
from .state import Counts, Data, State, admit, tie_of


def begin(data: Data, start: Start, deadline: float | None, urgency: Array | None = None) -> State:
    """The state at `start`, with as many of its constraints and of the equalities as are independent.

    Bounds go in first. Rows follow by their positive `urgency` (B, n + m), or else equalities first.
    """
    model = data.model
    xp, n, batch = namespace(model.c), model.n, model.c.shape[0]
    equality = model.lower == model.upper
    sides = xp.where(equality, 1.0, start.sides)
    targets = xp.where(sides > 0, model.lower, model.upper)
    sides = xp.where(xp.isfinite(targets), sides, 0.0)

    # Unit normals are factored already, so the bounds go in at no cost.
    at_bound = sides[:, :n] != 0
    x = xp.where(at_bound, targets[:, :n], start.x)
    zero, zeros = integers(x, 0), ops.full(x, (batch, n), 0.0)
    state = State(
        status=integers(x, RUNNING),
        nit=zero,
        counts=Counts(zero, zero, zero, zero),
        x=x,
        values=targets,
        violated=0.0 * sides,
        reach=largest(x),
        factor=qr.empty_factor(x, batch, n)._replace(used=at_bound),
        sides=xp.concat([sides[:, :n], 0.0 * sides[:, n:]], axis=1),
        member=zero[:, None] + positions(x, n),
        signs=xp.where(equality[:, :n], 0.0, sides[:, :n]),
        stalls=zero,
        relapses=zero,
        bounded=zero != 0,
        y=zeros,
        prices=zeros,
        ray=zeros,
    )
    urgency = 1.0 + xp.astype(equality, x.dtype) if urgency is None else urgency
    urgency = xp.where((positions(x, n + model.m) >= n) & (sides != 0), urgency, 0.0)
    if share_a_factor(model, sides, urgency):
        one = _with_rows(*first_of((data, state, sides, urgency), x), deadline)
        kept = {name: getattr(one, name) for name in ("factor", "sides", "member", "signs")}
        state = state._replace(**repeated(kept, x))
    else:
        state = _with_rows(data, state, sides, urgency, deadline)

    x = x + vecmat(by_slot(state, targets - values_at(model.A, x)), state.factor.rows)
    reach = xp.maximum(state.reach, largest(x))
    state = state._replace(x=x, values=values_at(model.A, x), reach=reach)
    return flag_violations(data, state, tie_of(data, state))


def rebuild(data: Data, state: State, deadline: float | None) -> State:
    """Factor the same working set afresh."""
    return _continued(state, begin(data, Start(state.x, state.sides), deadline))


def reselect(data: Data, state: State, deadline: float | None) -> State:
    """Choose the working set anew among all active or violated constraints, those with the least terms first.

    At a degenerate point this decides the accuracy. A variable on its bound outside the working set
    passes its cost, however huge, to the multipliers. A row left out takes up the rounding of all the others.
    """
    xp, model, x = namespace(state.x), data.model, state.x
    values, terms = values_at(model.A, x), values_at(abs(model.A), abs(x))
    tie = data.tolerances.exact * terms
    sides = xp.where(values <= model.lower + tie, 1.0, -xp.astype(values >= model.upper - tie, x.dtype))
    sides = xp.where(state.sides == 0, sides, state.sides)
    size = (terms + abs(bound_at(sides, model.lower, model.upper))) / data.sizes
    urgency = 1.0 / (size + xp.finfo(x.dtype).smallest_normal)
    return _continued(state, begin(data, Start(x, sides), deadline, urgency))


def _continued(state: State, fresh: State) -> State:
    counts = state.counts._replace(rebuilds=tally(state.counts.rebuilds, fresh.status == RUNNING))
    reach = namespace(state.x).maximum(state.reach, fresh.reach)
    return fresh._replace(nit=state.nit, counts=counts, reach=reach)


def flag_violations(data: Data, state: State, tie: Array) -> State:
    xp, model = namespace(state.x), data.model
    below = xp.astype(state.values < model.lower - tie, state.x.dtype)
    above = xp.astype(state.values > model.upper + tie, state.x.dtype)
    return state._replace(violated=xp.where(state.sides == 0, below - above, 0.0))


def _with_rows(data: Data, state: State, sides: Array, urgency: Array, deadline: float | None) -> State:
    xp = namespace(sides)
    for _ in range(int(xp.max(xp.count_nonzero(urgency, axis=1)))):
        if expired(deadline):
            break
        row = xp.argmax(urgency, axis=1)
        state = _take_in(data, state, row, pick(sides, row), pick(urgency, row) > 0)
        urgency = xp.where(one_hot(row, sides.shape[1]), 0.0, urgency)
    return state


def _take_in(data: Data, state: State, row: Array, side: Array, where: Array) -> State:
    """Section 6's rank rule: a dependent row stays out. If x then violates it, phase 1 sees to that."""
    tolerances = data.tolerances
    coordinates = qr.coordinates(state.factor, normal_of(data.model.A, row))
    # The other rows of the factor grow by the row's coordinates over its residual.
    growth = largest(coordinates * by_slot(state, data.sizes + 0.0 * state.sides))
    threshold = tolerances.dependent * namespace(row).maximum(pick(data.sizes, row), growth)
    where = where & (norm(qr.free_part(state.factor, coordinates)) > threshold)
    return admit(data.model, state, row, side, coordinates, where)[0]
