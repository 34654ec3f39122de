"""The rule for rounding residue: the 6e-17 that computed data hold where a zero belongs.

An entry may be residue if it is within `residue` of zero both as given and in the equilibrated problem. So
may the gap between bounds that cross, alone or through rows. Where only such entries decide the answer, that
of the problem without them stands, if its point meets the data.

Models here are unscaled. The entries that are tiny as given take no part in the equilibration that judges
them, since it would make them look like any other.
"""

import math
from functools import reduce
from typing import NamedTuple

from .._arrays.compressed import at_entries, holding, largest_in_rows, stored
from .._arrays.ops import Array, divide, dot, largest, matvec, namespace, needed, vecmat
from .._data.model import Answer, Model, combination, values_at
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import LAST_BITS, ORDINARY_GROWTH, RESIDUE_ROUNDINGS, Tolerances
from .bounds import bound_at, clip
from .duality_gap import is_blurred
from .equilibration import finite_bounds, least_known, sizes_with_objective, variable_sizes

_IN_FLOAT64 = RESIDUE_ROUNDINGS * 2.0**-53


class Rule(NamedTuple):
    residue: float
    unlinked: float  # as `residue`, for an entry that nothing links to others, so that it has no size
    feasibility: float  # by this much any constraint may be missed, whatever the units
    exact: float  # as in `Tolerances`
    coefficient: float = math.inf  # beside the largest of its row, no coefficient above this is residue


class Contradiction(NamedTuple):
    """What a proof of infeasibility shows, each (B,)."""

    total: Array  # by how much the constraints fall short in all
    margin: Array  # how far some bound must move at least, if all may


def rule_for(tolerances: Tolerances, residue: float | None, feasibility: float = 0.0) -> Rule:
    if residue is not None:
        return Rule(float(residue), float(residue), feasibility, tolerances.exact)
    return Rule(RESIDUE_ROUNDINGS * tolerances.rounding, _IN_FLOAT64, feasibility, tolerances.exact)


def at_least(rule: Rule, residue: float) -> Rule:
    return rule._replace(residue=max(rule.residue, residue), unlinked=max(rule.unlinked, residue))


def cleanings(model: Model, rule: Rule) -> list[Model]:
    """The model as it is; without the residue in its costs; and without that in its rows too.

    A tiny entry may be real, so no more is removed than it takes.
    """
    xp, n = namespace(model.c), model.n
    # The costs are the right-hand sides of the dual, whose objective is the rows' bounds.
    bounds = least_known(*finite_bounds(model))[:, n:]
    costs = xp.concat([0 * bounds, abs(model.c)], axis=1)
    limit = _limits(abs(model.A).mT, bounds, [costs], rule)[:, model.m :]
    # A cost that drives its variable towards a bound cannot make the problem unbounded.
    endless = xp.isinf(xp.where(model.c > 0, model.lower[:, :n], model.upper[:, :n]))
    cleaned = model._replace(c=xp.where(endless, _without(model.c, limit), model.c))
    return [model, cleaned, cleaned._replace(A=_rows_without_residue(model, rule))]


def limits(model: Model, rule: Rule) -> Array:
    """(B, n + m): up to this size a bound, or the gap between two that cross, may be residue."""
    return _limits(abs(model.A), abs(model.c), finite_bounds(model), rule)


def _limits(magnitudes: Array, costs: Array, bounds: list[Array], rule: Rule) -> Array:
    """`residue` times the size of each variable and row. The `bounds` are magnitudes, each (B, n + m)."""
    xp, n = namespace(costs), magnitudes.shape[2]
    # A difference of large numbers leaves more than one of numbers near 1, up to what checks call rounding.
    most, top = max(rule.residue, rule.exact), largest(xp.concat(bounds, axis=1))[:, None]
    as_given = _at_most(rule.residue * top, most)
    real = reduce(least_known, (_without(one, as_given) for one in bounds))
    # The objective is a weaker link than a row, since a real cost may be tiny. By it only last bits count.
    last_bits = max(rule.unlinked, min(rule.residue, LAST_BITS))
    by_rows = variable_sizes(magnitudes, rule.residue * real, most)
    by_costs = sizes_with_objective(magnitudes, last_bits * real, costs, unit=rule.unlinked)
    variables = xp.where(by_rows > 0, by_rows, _at_most(by_costs, last_bits))
    rows = least_known(rule.residue * real[:, n:], matvec(magnitudes, variables))
    limit = xp.concat([variables, rows], axis=1)
    # What nothing links has no size. An empty row has no units either, so its last bits count.
    widest = values_at(magnitudes, xp.ones_like(costs))
    unlinked = _at_most(top, 1.0) * xp.where(widest > 0, rule.unlinked * _at_most(widest, 1.0), last_bits)
    return xp.minimum(xp.where(limit > 0, limit, unlinked), as_given)


def _rows_without_residue(model: Model, rule: Rule) -> Array:
    """A coefficient is judged beside the rest of its row."""
    xp, A, limit = namespace(model.c), model.A, limits(model, rule)
    widest, share = largest_in_rows(A), max(rule.unlinked, min(rule.residue, rule.coefficient))
    top, as_given = (
        at_entries(A, one, 0) for one in (_at_most(widest, 1.0), _at_most(share * widest, rule.residue))
    )
    others = holding(A, _without(abs(stored(A)), as_given))
    real = least_known(*(_without(one, limit) for one in finite_bounds(model)))
    sizes = sizes_with_objective(others, real, abs(model.c))
    terms, sizes = at_entries(A, matvec(others, sizes), 0), at_entries(A, sizes, 1)
    most = xp.where((sizes > 0) & (terms > 0), rule.residue * divide(terms, sizes), rule.unlinked * top)
    return holding(A, xp.where(stored(others) == 0, _without(stored(A), most), stored(A)))


def without_in_bounds(model: Model, rule: Rule, among: Array) -> Model:
    """The model without the residue in the bounds of the constraints `among` (B, n + m)."""
    xp, limit = namespace(model.c), limits(model, rule)
    lower, upper = (xp.where(among, _without(bound, limit), bound) for bound in (model.lower, model.upper))
    crossing = lower - upper
    closed = (crossing > 0) & ((crossing <= limit) | (crossing <= rule.feasibility))
    middle = upper + crossing / 2
    return model._replace(lower=xp.where(closed, middle, lower), upper=xp.where(closed, middle, upper))


def widths(model: Model, rule: Rule) -> Array:
    """(B, n + m): how far each bound may move to close a gap that runs through rows."""
    xp, rows = namespace(model.c), limits(model, rule)[:, model.n :]
    rows = xp.where(rows > rule.feasibility, rows, rule.feasibility)
    return xp.concat([xp.zeros_like(model.c), rows], axis=1)


def met_halfway(model: Model, rule: Rule, x: Array) -> Model:
    """The bounds moved towards x as far as the rule allows. If x solves the model under it, x solves this."""
    xp, values, width = namespace(x), values_at(model.A, x), widths(model, rule)
    cleaned = without_in_bounds(model, rule, width >= 0)
    lower, upper = (
        clip(values, xp.minimum(*pair) - width, xp.maximum(*pair) + width)
        for pair in ((model.lower, cleaned.lower), (model.upper, cleaned.upper))
    )
    return model._replace(lower=lower, upper=upper)


def meets_exact_rows(exact: Model, cleaned: Model, rule: Rule, x: Array) -> Array:
    """A tiny coefficient of a huge variable is real."""
    xp, lost = namespace(x), abs(matvec(holding(exact.A, stored(exact.A) - stored(cleaned.A)), x))
    if not needed(lost > 0):
        return xp.all(lost == 0, axis=1)
    allowed = limits(cleaned, at_least(rule, rule.exact))[:, exact.n :]
    return xp.all(lost <= allowed, axis=1)


def hangs_on_last_bits(model: Model, answer: Answer) -> Array:
    """Whether float32's last bits may have made the ray, the huge multipliers or the remote point."""
    level = -dot(model.c, answer.ray) <= LAST_BITS * dot(abs(model.c), abs(answer.ray))
    strained, status = _is_held_back(model, answer, math.sqrt(LAST_BITS)), answer.status
    strained = strained | is_blurred(model, answer.x, answer.duals, 1 / math.sqrt(LAST_BITS))
    slight = ((status == UNBOUNDED) & level) | ((status == OPTIMAL) & strained)
    return (status == NUMERICAL) | slight | is_remote(model, answer)


def is_remote(model: Model, answer: Answer) -> Array:
    """Whether some row's terms dwarf every bound: halfway, in digits, to where those are its last bits."""
    remote = math.sqrt(LAST_BITS) * largest(matvec(abs(model.A), abs(answer.x))) > _largest_bound(model)
    return remote & ((answer.status == OPTIMAL) | (answer.status == UNBOUNDED))


def misses_a_bound(model: Model, x: Array) -> Array:
    """Whether x misses a bound, other than zero, by far more than that bound's own last bits."""
    xp, values = namespace(x), values_at(model.A, x)
    bound = abs(xp.where(values < model.lower, model.lower, model.upper))
    miss = xp.maximum(model.lower - values, values - model.upper)
    return xp.any((bound > 0) & (miss > ORDINARY_GROWTH * LAST_BITS * bound), axis=1)


def leaks(model: Model, x: Array) -> Array:
    """Whether x misses a row by more than a rounded copy explains, and by more than most bounds' sizes."""
    xp, values = namespace(x), values_at(model.A, x)
    miss = xp.maximum(model.lower - values, values - model.upper)
    miss = largest(xp.where(miss > LAST_BITS * values_at(abs(model.A), abs(x)), miss, 0.0))
    sizes = xp.concat(finite_bounds(model), axis=1)
    smaller = xp.count_nonzero((sizes > 0) & (sizes < miss[:, None]), axis=1)
    return 2 * smaller > xp.count_nonzero(sizes, axis=1)


def suspects(model: Model, answer: Answer, rule: Rule) -> Array:
    """The answers that entries of the size of residue could have decided, whether or not there are any."""
    xp, status = namespace(model.c), answer.status
    # Halfway, in digits, between the size of residue and that of ordinary entries.
    share = math.sqrt(rule.residue)
    found = (status == NUMERICAL) | ((status == OPTIMAL) & _is_held_back(model, answer, share))
    if bool(xp.any((status == UNBOUNDED) | (status == INFEASIBLE))):
        gentle = -dot(model.c, answer.ray) <= share * largest(model.c) * largest(answer.ray)
        margin = contradiction(model, answer, rule).margin
        narrow = (margin <= max(rule.residue, rule.exact) * bound_scale(model)) | (margin <= rule.feasibility)
        found = found | ((status == UNBOUNDED) & gentle) | ((status == INFEASIBLE) & narrow)
    return found


def involved(model: Model, answer: Answer, rule: Rule) -> Array:
    """(B, n + m): the constraints that a proof of infeasibility uses."""
    return (_farkas_multipliers(model, answer, rule) != 0) | (model.lower > model.upper)


def contradiction(model: Model, answer: Answer, rule: Rule) -> Contradiction:
    xp, (multipliers, gain, crossing) = namespace(model.c), _proof(model, answer, rule)
    weights = largest(multipliers[:, model.n :]), xp.sum(abs(multipliers), axis=1)
    return Contradiction(*(xp.where(crossing > 0, crossing, divide(gain, one, math.inf)) for one in weights))


def share_of_widths(model: Model, answer: Answer, rule: Rule) -> Array:
    """(B,): the share of their `widths` by which the rows' bounds must move at least, to be met."""
    multipliers, gain, crossing = _proof(model, answer, rule)
    by_rows = divide(gain, dot(abs(multipliers), widths(model, rule)), math.inf)
    by_crossing = divide(crossing, rule.residue * bound_scale(model), math.inf)
    return namespace(gain).where(crossing > 0, by_crossing, by_rows)


def _proof(model: Model, answer: Answer, rule: Rule) -> tuple[Array, Array, Array]:
    """Its multipliers, what they gain, and by how much two bounds cross."""
    xp, multipliers = namespace(model.c), _farkas_multipliers(model, answer, rule)
    crossing = largest(xp.where(model.lower > model.upper, model.lower - model.upper, 0.0))
    return multipliers, dot(multipliers, bound_at(multipliers, model.lower, model.upper)), crossing


def bound_scale(model: Model) -> Array:
    """(B,): the largest finite bound in the user's units, or 1 if that is less."""
    return _at_most(_largest_bound(model), 1.0)


def _is_held_back(model: Model, answer: Answer, share: float) -> Array:
    # The multipliers add up to the gradient, which serves an LP and a QP alike.
    dual_terms = largest(vecmat(abs(answer.duals[:, model.n :]), abs(model.A)))
    return share * dual_terms > largest(combination(model.A, answer.duals))


def _largest_bound(model: Model) -> Array:
    return largest(namespace(model.c).maximum(*finite_bounds(model)) * model.units)


def _farkas_multipliers(model: Model, answer: Answer, rule: Rule) -> Array:
    y = answer.duals[:, model.n :]
    implied = _without(-vecmat(y, model.A), rule.exact * vecmat(abs(y), abs(model.A)))
    return namespace(y).concat([implied, y], axis=1)


def _without(entries: Array, limit: Array) -> Array:
    return namespace(entries).where(abs(entries) <= limit, 0.0, entries)


def _at_most(values: Array, most: float) -> Array:
    return namespace(values).where(values < most, values, most)
