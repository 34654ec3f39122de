"""From an optimum to an optimal vertex, with whole numbers where they belong."""

from ...._arrays.ops import Array, largest, namespace, pick, sign, tally
from ...._data.model import Answer, Model, Settings, Start, normal_of, values_at
from ...._data.status import OPTIMAL
from ...._data.tolerances import WHOLE
from ...._numerics import factor as qr
from ...._numerics import lockstep
from ...._numerics.lp_certificate import holds
from .ladder import data_of, solve_by
from .line_search import line_search
from .start import begin
from .state import Data, Rules, State, admit, tie_of


def at_vertex(rules: Rules, model: Model, settings: Settings, answer: Answer) -> Answer:
    xp = namespace(answer.x)

    def pushed(model: Model, answer: Answer) -> Answer:
        data = data_of(rules, model, settings)
        sides = xp.astype(sign(answer.duals), model.c.dtype)
        state = begin(data, Start(answer.x, sides), settings.deadline)
        for _ in range(int(xp.max(xp.count_nonzero(~state.factor.used, axis=1)))):
            state = _filled(data, state)
        found = solve_by(rules, model, settings._replace(watch=None), Start(state.x, state.sides))
        found = found._replace(nit=answer.nit + state.nit + found.nit, counts=answer.counts)
        return lockstep.choose(found.status == OPTIMAL, found, answer)

    # With n multipliers, x is a vertex already.
    has_room = xp.count_nonzero(answer.duals, axis=1) < model.n
    answer = lockstep.revise((answer.status == OPTIMAL) & has_room, pushed, model, answer)
    x, n = with_whole_numbers(answer.x, model.units[:, : model.n]), model.n
    is_within = (x != 0) & (x >= model.lower[:, :n]) & (x <= model.upper[:, :n])
    rounded = answer._replace(x=xp.where(is_within, x, answer.x))

    def if_proved(given: tuple[Model, Answer], answer: Answer) -> Answer:
        return lockstep.choose(holds(*given, settings.tolerances), given[1], answer)

    changed = (answer.status == OPTIMAL) & xp.any(rounded.x != answer.x, axis=1)
    return lockstep.revise(changed, if_proved, (model, rounded), answer)


def with_whole_numbers(x: Array, units: Array | float = 1.0) -> Array:
    """In place of the entries that are whole in the user's units but for rounding."""
    xp = namespace(x)
    whole = xp.round(x * units) / units
    return xp.where(abs(whole - x) <= WHOLE * largest(x)[:, None], whole, x)


def _filled(data: Data, state: State) -> State:
    """The cost is level along a free row, so a step along it, one way or the other, fills its slot."""
    xp, model, tolerances = namespace(state.x), data.model, data.tolerances
    slot = xp.argmin(xp.astype(state.factor.used, xp.int8), axis=1)
    rates, free = values_at(model.A, pick(state.factor.rows, slot)), ~pick(state.factor.used, slot)
    tie, pivot = tie_of(data, state), tolerances.pivot * data.sizes
    forward, back = (line_search(data, state, way, free & False, tie, pivot) for way in (rates, -rates))
    block, rates = lockstep.choose(forward.blocked, (forward, rates), (back, -rates))
    moving = free & block.blocked
    values = state.values + xp.where(moving, block.step, 0.0)[:, None] * rates
    state = state._replace(x=values[:, : model.n], values=values, nit=tally(state.nit, moving))
    coordinates = qr.coordinates(state.factor, normal_of(model.A, block.constraint))
    return admit(model, state, block.constraint, block.side, coordinates, moving)[0]
