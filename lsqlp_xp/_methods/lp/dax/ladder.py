"""The ladder from a start to a proved answer. Each remedy takes only the problems that the last one left.

Plain passes judge by norms. Then:

1. Refined passes, from a fresh factor if it has drifted. They judge each entry by its own error.
2. A working set chosen anew, while the multipliers are so large that they blur the costs in use.
3. Residuals in twice the precision, if the rows' terms blur the objective or the check fails.
4. The rows relaxed, by `RELAXATIONS`.
5. Side problems for a ray and for a feasible point, if the check still fails or passes only among huge terms.

The kernel has the first three, and relaxes the rows once. Three more remedies lie outside this method: the
primal side after the dual (`sides.py`), other scalings (`_kinds/lp.py`), and a try without rounding
residue (`_drivers/residue.py`).
"""

import math
from functools import partial

from ...._arrays.ops import Array, dot, full, largest, masked, namespace, positions, select
from ...._data.model import Answer, Model, Settings, Start, values_at
from ...._data.status import LIMIT, NUMERICAL, OPTIMAL, RUNNING, UNBOUNDED
from ...._data.tolerances import CLEARANCE, RELAXATIONS, preference_of
from ...._numerics import lockstep
from ...._numerics.duality_gap import is_blurred, is_sharp
from ...._numerics.lp_certificate import holds, ill_conditioned, is_claim
from ...._numerics.relaxation import relaxed_rows
from .attempts import MAX_REBUILDS, cold_start, iterate
from .start import begin, rebuild, reselect
from .state import Data, Rules, State, answer_of, sizes_of


def elements(n: int, m: int) -> int:
    return 3 * n * n + 3 * m * n + 30 * (n + m)


def data_of(rules: Rules, model: Model, settings: Settings) -> Data:
    preference = preference_of(model.c, model.n + model.m, settings.tolerances)
    return Data(model, sizes_of(model.A), preference, settings.tolerances, settings.maxiter, rules)


def solve_by(rules: Rules, model: Model, settings: Settings, start: Start | None) -> Answer:
    """Dax's method under `rules`. Every claim in the answer has passed its check."""
    xp, tolerances = namespace(model.c), settings.tolerances
    data = data_of(rules, model, settings)
    state = _by_iterating(settings, data, start)
    answer = answer_of(state)
    far_point, weak_proof = ill_conditioned(model, answer, tolerances)
    inconclusive = (state.status == NUMERICAL) | far_point | weak_proof
    if not bool(xp.any(inconclusive)):
        return answer
    settings = settings._replace(watch=None)
    return answer_of(lockstep.revise(inconclusive, partial(_by_side_problems, settings), data, state))


def _by_iterating(settings: Settings, data: Data, start: Start | None) -> State:
    state = begin(data, start or cold_start(data.model), settings.deadline)
    state = iterate(data, state, settings, refined=False)
    settings = settings._replace(watch=None)
    state = lockstep.revise(state.status != LIMIT, partial(_checked, settings, None), data, state)
    blurred = (state.status == OPTIMAL) & is_blurred(data.model, state.x, answer_of(state).duals)
    data, shares = data._replace(precise=True), (0.0, *RELAXATIONS)
    state = lockstep.revise(blurred, partial(_sharpened, settings), data, state)
    again = partial(_checked, settings)
    return lockstep.in_rounds(shares, lambda last: last.status == NUMERICAL, again, data, state)


def _checked(settings: Settings, share: float | None, data: Data, state: State) -> State:
    """Refined passes and the check. Given a `share` to relax the rows by, they start from a fresh factor."""
    xp, model = namespace(state.x), data.model
    negligible = abs(state.x) <= data.tolerances.noise * state.reach[:, None]
    state = state._replace(x=xp.where(negligible, 0.0, state.x), status=0 * state.status + RUNNING)
    if share:
        data = data._replace(model=relaxed_rows(model, state.x, share, data.tolerances))
    if share is not None:
        state = rebuild(data, state, settings.deadline)
    state = _with_small_multipliers(settings, data, iterate(data, state, settings, refined=True))
    refuted = is_claim(state.status) & ~holds(model, answer_of(state), data.tolerances)
    return state._replace(status=xp.where(refuted, NUMERICAL, state.status))


def _sharpened(settings: Settings, data: Data, state: State) -> State:
    sharp = _checked(settings, None, data, state._replace(reach=largest(state.x)))
    return lockstep.choose(sharp.status == OPTIMAL, sharp, state)


def _with_small_multipliers(settings: Settings, data: Data, state: State) -> State:
    """A new working set has multipliers of the size of the costs in use, so it helps while those fall."""

    def again(data: Data, state: State) -> State:
        fresh = iterate(data, reselect(data, state, settings.deadline), settings, refined=True)
        return lockstep.choose((fresh.status == OPTIMAL) | (fresh.status == UNBOUNDED), fresh, state)

    last: Array = math.inf
    for _ in range(MAX_REBUILDS):
        terms = dot(abs(data.model.c), abs(state.x))
        sharp = is_sharp(data.model, state.x, answer_of(state).duals, data.tolerances)
        blurred = (state.status == OPTIMAL) & ~sharp & (terms < last / 2)
        if not bool(namespace(blurred).any(blurred)):
            break
        state, last = lockstep.revise(blurred, again, data, state), terms
    return state


def _by_side_problems(settings: Settings, data: Data, state: State) -> State:
    """On the way to a ray or a distant optimum, small entries get lost. These stay near the origin."""
    xp, model = namespace(state.x), data.model
    far_point, weak_proof = ill_conditioned(model, answer_of(state), data.tolerances)
    undecided = state.status == NUMERICAL
    ray, found, ruled_out = _seek_ray(settings, data, undecided | weak_proof)
    # A weak proof falls unless the search agrees with it.
    refuted = weak_proof & (ruled_out == (state.status == UNBOUNDED))
    state = state._replace(status=xp.where(refuted, NUMERICAL, state.status))
    point = _solve_where(settings, data, undecided | far_point | found, model._replace(c=0.0 * model.c))
    unbounded_or_infeasible = point._replace(
        status=xp.where(point.status == OPTIMAL, UNBOUNDED, point.status),
        ray=select(found, ray, select(state.status == UNBOUNDED, state.ray, 0.0)),
    )
    state = _prefer(data, unbounded_or_infeasible, state)
    wanted = far_point | (state.status == NUMERICAL)
    state = _prefer(data, _solve_where(settings, data, wanted, _near_the_origin(data, point.x)), state)
    return lockstep.revise(far_point & (state.status == OPTIMAL), partial(_nearer, settings), data, state)


def _nearer(settings: Settings, data: Data, state: State) -> State:
    """An optimum far out on a level face has lost digits. One as good near the origin takes its place."""
    model, tolerances = data.model, data.tolerances
    boxed = _near_the_origin(data, state.x)._replace(c=model.c)
    near = _by_iterating(settings, data._replace(model=boxed), None)
    # On such a face the tiny multipliers, the box's among them, are rounding. The proof must do without.
    is_real = abs(near.prices) > CLEARANCE * tolerances.loose * largest(near.prices)[:, None]
    near = near._replace(prices=masked(near.prices, is_real), nit=state.nit, counts=state.counts)
    is_level = abs(dot(model.c, near.x - state.x)) <= tolerances.fine * dot(abs(model.c), abs(state.x))
    proved = (near.status == OPTIMAL) & is_level & holds(model, answer_of(near), tolerances)
    return lockstep.choose(proved, near, state)


def _seek_ray(settings: Settings, data: Data, wanted: Array) -> tuple[Array, Array, Array]:
    """The best feasible direction within the unit box; whether it surely gains; whether surely none does."""
    xp, model, exact = namespace(wanted), data.model, data.tolerances.fine
    unlimited = full(model.c, model.lower.shape, math.inf)
    box = xp.where(positions(model.c, model.n + model.m) < model.n, 1.0, unlimited)
    cone = model._replace(
        lower=xp.where(xp.isfinite(model.lower), 0.0, -box),
        upper=xp.where(xp.isfinite(model.upper), 0.0, box),
    )
    strict = data.tolerances._replace(loose=exact, exact=exact)
    best = _solve_where(settings, data._replace(tolerances=strict), wanted, cone)
    # A gain that the rows' allowances could buy is no gain.
    bought = exact * dot(abs(answer_of(best).duals), values_at(abs(model.A), abs(best.x)))
    gain, solved = -dot(model.c, best.x), best.status == OPTIMAL
    rounding = min(data.tolerances.loose, data.tolerances.most_dual) * dot(abs(model.c), abs(best.x))
    return best.x, solved & (gain > bought), solved & (gain <= rounding)


def _near_the_origin(data: Data, x: Array) -> Model:
    """Huge bounds, or a long step, may have taken x far away. Nearer, a small contradiction shows."""
    xp, model = namespace(x), data.model
    small = (math.sqrt(data.tolerances.exact) * largest(x))[:, None]
    box = xp.where(positions(x, model.n + model.m) < model.n, small, math.inf)
    return model._replace(
        c=0.0 * model.c,
        lower=xp.where(abs(model.lower) > small, -box, model.lower),
        upper=xp.where(abs(model.upper) > small, box, model.upper),
    )


def _solve_where(settings: Settings, data: Data, wanted: Array, model: Model) -> State:
    """The other problems go through as empty ones."""
    unlimited = full(model.c, model.lower.shape, math.inf)
    empty = model._replace(c=0.0 * model.c, lower=-unlimited, upper=unlimited)
    return _by_iterating(settings, data._replace(model=lockstep.choose(wanted, model, empty)), None)


def _prefer(data: Data, claim: State, state: State) -> State:
    """`claim`, where it proves the problem itself infeasible or unbounded."""
    proved = (claim.status != OPTIMAL) & holds(data.model, answer_of(claim), data.tolerances)
    return lockstep.choose(proved, claim._replace(nit=state.nit, counts=state.counts), state)
