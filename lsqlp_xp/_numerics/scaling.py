"""Row, column and cost scaling by powers of two, which changes no digit of the data."""

import math

from .._arrays.compressed import at_entries, mapped, stored
from .._arrays.ops import Array, divide, full, largest, matvec, namespace, select, vecmat
from .._data.model import Answer, Model
from .._data.status import INFEASIBLE

# Once the columns are roughly balanced, further passes may spread their factors this many times as widely.
# Netlib's models need less, in any units. A chain of weak links, as in a stable plant, would spread them
# without end, until most costs are lost beside the largest.
MOST_STRETCH = 1e3


def most_passes(n: int) -> int:
    """A pass costs about one iteration, and the iterations grow with n."""
    return 12 + n // 2


def balanced_ratio(n: int, passes: int) -> float:
    """Columns whose sums are within this ratio are left alone: scaling them would only bend the path.

    In a large sparse model, small ratios between neighbours multiply up, so once begun it goes further.
    """
    return 4.0 if passes == 0 or n <= 20 else 1.0 + 60.0 / n


def scale(model: Model, start: Array | None = None) -> Model:
    """An equivalent model whose rows sum to about 1 in magnitude and whose columns are balanced.

    The columns' factors `start` from 1, unless given.
    """
    xp, magnitudes = namespace(model.c), abs(model.A)
    columns = column_factors(magnitudes, start)
    rows = reciprocal_power_of_two(matvec(magnitudes, columns))
    units = xp.concat([columns, 1.0 / rows], axis=1)
    c = model.c * columns
    cost = reciprocal_power_of_two(largest(c))
    return Model(
        c=c * cost[:, None],
        A=mapped(lambda A: A * (at_entries(model.A, rows, 0) * at_entries(model.A, columns, 1)), model.A),
        lower=model.lower / units,
        upper=model.upper / units,
        offset=model.offset,
        cost_unit=model.cost_unit / cost,
        units=model.units * units,
    )


def in_units_of(model: Model, own: Model, answer: Answer) -> Answer:
    """The answer to `own`, a scaling of the same problem, as an answer to `model`."""
    ratio, cost = own.units / model.units, (own.cost_unit / model.cost_unit)[:, None]
    duals = select(answer.status == INFEASIBLE, answer.duals, answer.duals * cost) / ratio
    variables = ratio[:, : model.n]
    return answer._replace(x=answer.x * variables, ray=answer.ray * variables, duals=duals)


def reciprocal_power_of_two(size: Array) -> Array:
    """The power of two that brings `size` into [1, 2), or 1 for a size of zero."""
    xp = namespace(size)
    limit = factor_limit(float(xp.finfo(size.dtype).max))
    within = xp.where(size < 1 / limit, 1 / limit, xp.where(size > limit, limit, size))
    power = 2.0 ** -xp.floor(xp.log2(xp.where(size > 0, within, 1.0)))
    # A GPU's power function may be off in its last bits; this rounds them away.
    spread = 1025.0 * power
    return spread - (spread - power)


def factor_limit(largest_float: float) -> float:
    """No factor goes beyond this or its reciprocal, so that products of factors cannot overflow."""
    return largest_float**0.25


def column_factors(magnitudes: Array, start: Array | None, stretch: float = MOST_STRETCH) -> Array:
    """With a `stretch` of 0 they are only roughly balanced."""
    xp = namespace(stored(magnitudes))
    batch, m, n = magnitudes.shape
    columns = full(stored(magnitudes), (batch, n), 1.0)
    pattern = mapped(lambda one: xp.astype(one > 0, one.dtype), magnitudes)
    # Each column aims at the share that it would have if all entries were equal. Equal shares for all would
    # be out of reach for most sparse patterns, and chasing them would stretch a well-scaled model.
    per_share = divide(1.0, _shares(pattern, columns))
    columns = columns if start is None else start
    unbalanced = full(columns, columns.shape[:1], True, xp.bool)
    rough = full(columns, columns.shape[:1], math.inf)
    for passes in range(most_passes(n) if m else 0):
        sums = per_share * _shares(magnitudes, columns)
        top = largest(sums)[:, None]
        shortfall = divide(top, sums, otherwise=1.0)
        ratio, spread = largest(shortfall), largest(columns) * largest(1.0 / columns)
        rough = xp.where(ratio > balanced_ratio(n, 0), rough, xp.minimum(rough, spread))
        unbalanced = unbalanced & (ratio > balanced_ratio(n, passes)) & (spread / rough <= stretch)
        if not bool(xp.any(unbalanced)):
            break
        columns = select(unbalanced, columns * shortfall, columns)
    return xp.astype(1.0 / reciprocal_power_of_two(columns), magnitudes.dtype)


def _shares(magnitudes: Array, columns: Array) -> Array:
    """The column sums once every row sums to 1."""
    return columns * vecmat(divide(1.0, matvec(magnitudes, columns)), magnitudes)
