"""A slack is a variable with one entry, one bound and no curvature. It becomes a penalty on its row's bound.

That penalty caps the row's multiplier. A slack that costs nothing only takes the bound away.
"""

import math

import numpy as np

from .._arrays.ops import Array, largest, masked, namespace
from .._data.status import OPTIMAL
from .._data.tolerances import ROUNDED, WHOLE
from .._prepare.sparse import cleaned, everywhere, replaced, shared_if_constant, spread, taken
from .form import Form, Solution, Step, constant, for_rays, moved_to, ranks, with_variables


def free_slacks(form: Form) -> Step | None:
    return _slacks(form, everywhere(form.c == 0))


def penalised_slacks(form: Form) -> Step | None:
    return _slacks(form, np.ones(form.n, bool))


def _slacks(form: Form, allowed: np.ndarray) -> Step | None:
    xp, A = namespace(form.c), form.A
    if not (allowed := allowed & (A.counts(1) == 1) & ~form.curved()).any():
        return None
    up = everywhere(abs(form.lower) < math.inf) & everywhere(form.upper == math.inf) & everywhere(form.c >= 0)
    down = everywhere(abs(form.upper) < math.inf) & everywhere(form.lower == -math.inf)
    entries = np.flatnonzero((allowed & (up | (down & everywhere(form.c <= 0))))[A.columns])
    rows, columns, values = A.rows[entries], A.columns[entries], taken(A.values, entries)
    # One that lifts its row pays for the lower bound. Each bound takes one penalty.
    lifts = everywhere(values > 0) == up[columns]
    is_open = [everywhere(penalty == math.inf)[rows] for penalty in (form.lower_penalty, form.upper_penalty)]
    chosen = np.flatnonzero(np.where(lifts, *is_open) & (everywhere(values > 0) | everywhere(values < 0)))
    chosen = chosen[ranks(2 * rows[chosen] + lifts[chosen]) == 0][: form.n - 1]
    if not chosen.size:
        return None
    kept = np.ones(form.n, bool)
    kept[columns[chosen]] = False
    rests = xp.where(constant(form.c, ~kept), xp.where(constant(form.c, up), form.lower, form.upper), 0.0)
    moved, sides = moved_to(form, rests), []
    new = with_variables(moved, kept)
    for side, name, own in ((1.0, "lower", chosen[lifts[chosen]]), (-1.0, "upper", chosen[~lifts[chosen]])):
        if own.size:
            entry, bound = (
                shared_if_constant(taken(values, own)),
                taken(getattr(moved, f"row_{name}"), rows[own]),
            )
            penalty = side * taken(form.c, columns[own]) / entry
            new = with_penalty(new, name, rows[own], bound, penalty)
            sides.append((side, rows[own], columns[own], entry, bound))

    def restore(found: Solution) -> Solution:
        found = on_kinks(new, found)
        x, z = replaced(rests, kept, found.x), spread(found.z, kept, form.n)
        ray, rows_at_x = None if found.ray is None else spread(found.ray, kept, form.n), new.A.times(found.x)
        for side, own, slacks, entry, bound in sides:
            costs, balanced = found.if_feasible(taken(form.c, slacks)), entry * taken(found.y, own)
            duals = cleaned(costs - balanced, abs(costs))
            moves = (duals == 0) | (found.status != OPTIMAL)[:, None]
            needed = masked(shortfall(side, bound, taken(rows_at_x, own)), moves) / entry
            x, z = replaced(x, slacks, taken(rests, slacks) + needed), replaced(z, slacks, duals)
            if ray is not None:
                rates = taken(new.A.times(found.ray), own)
                ray = replaced(ray, slacks, shortfall(side, for_rays(bound), rates) / entry)
        return found._replace(x=x, z=z, ray=ray)

    return Step(new, restore)


def with_penalty(form: Form, side: str, rows: np.ndarray, bounds: Array, penalties: Array) -> Form:
    """These rows get a penalised "lower" or "upper" bound, or none where the penalty is zero."""
    xp, names = namespace(penalties), (f"row_{side}", f"{side}_penalty")
    if bool(xp.any(penalties == 0)):
        bounds = xp.where(penalties == 0, -math.inf if side == "lower" else math.inf, bounds)
        penalties = xp.where(penalties == 0, math.inf, penalties)
    new = (
        replaced(getattr(form, name), rows, one) for name, one in zip(names, (bounds, penalties), strict=True)
    )
    return form._replace(**dict(zip(names, new, strict=True)))


def on_kinks(form: Form, found: Solution) -> Solution:
    """A penalised row with one entry is met exactly, as a bound is, where only rounding keeps x from it."""
    xp, A, x = namespace(found.x), form.A, found.x
    entries = np.flatnonzero(((A.counts(0) == 1) & ~form.hard())[A.rows])
    rank = ranks(A.columns[entries])
    # A variable may have such a row for either side.
    for own in filter(len, (entries[rank == 0], entries[rank == 1])):
        values, near = taken(x, A.columns[own]), WHOLE * largest(x)[:, None]
        for bound in (form.row_lower, form.row_upper):
            kinks = taken(bound, A.rows[own]) / taken(A.values, own)
            values = xp.where(abs(values - kinks) <= near, kinks, values)
        x = replaced(x, A.columns[own], values)
    return found._replace(x=x)


def shortfall(side: float, bound: Array, value: Array) -> Array:
    """What must be added to reach a lower bound, for side 1, or an upper one."""
    xp, gap, blur = namespace(value), bound - value, side * ROUNDED[64] * abs(value)
    return xp.where(gap > blur if side > 0 else gap < blur, gap, 0.0)
