"""A row with one entry becomes a bound, and parallel rows become one. The tightest gets the multiplier."""

import numpy as np

from .. import _tuning as tuning
from .._arrays.ops import Array, full, masked, namespace, one_hot
from .._data.tolerances import ROUNDED
from .._prepare.sparse import (
    Sparse,
    everywhere,
    joined,
    on_host,
    replaced,
    runs,
    shared_if_constant,
    spread,
    taken,
)
from .form import Form, Solution, Step, constant, ranks, with_rows


def rows_as_bounds(form: Form) -> Step | None:
    A = form.A
    entries = np.flatnonzero(((A.counts(0) == 1) & form.hard())[A.rows])
    entries = entries[everywhere(taken(A.values, entries) != 0)]
    if not entries.size:
        return None
    return _merged(form, A.rows[entries], A.columns[entries], taken(A.values, entries), into_bounds=True)


def parallel_rows(form: Form) -> Step | None:
    A, starts = form.A, form.A.starts()
    rows = np.flatnonzero((np.diff(starts) > 1) & form.hard())
    if rows.size < 2:
        return None
    # Rows are compared only if the first problem gives them nearly the same fingerprint.
    values = on_host(A.values[:1, :])[0]
    prints = np.bincount(A.rows, values * np.sqrt(A.columns + np.pi), form.m)[rows] / values[starts[rows]]
    order = np.argsort(prints, kind="stable")
    rows, prints = rows[order], prints[order]
    is_new = np.r_[True, ~(np.diff(prints) <= 1e3 * ROUNDED[64] * abs(prints[1:]))]
    if is_new.all():
        return None
    leaders = rows[np.flatnonzero(is_new)[np.cumsum(is_new) - 1]][~is_new]
    is_multiple, ratios = multiples(A, rows[~is_new], leaders)
    if not is_multiple.any():
        return None
    return _merged(form, rows[~is_new][is_multiple], leaders[is_multiple], ratios, into_bounds=False)


def multiples(A: Sparse, rows: np.ndarray, leaders: np.ndarray) -> tuple[np.ndarray, Array]:
    """Which rows are their leaders times a number other than zero, in every problem; and those numbers."""
    starts, counts = A.starts(), A.counts(0)
    pairs = np.flatnonzero((counts[rows] == counts[leaders]) & (counts[rows] > 0))
    lengths, firsts = counts[rows[pairs]], [starts[one[pairs]] for one in (rows, leaders)]
    ratios, pair_of = taken(A.values, firsts[0]) / taken(A.values, firsts[1]), np.repeat(pairs, lengths)
    own, other = (runs(first, lengths) for first in firsts)
    entries, repeated = taken(A.values, own), taken(ratios, np.searchsorted(pairs, pair_of))
    agree = everywhere(abs(entries - repeated * taken(A.values, other)) <= ROUNDED[64] / 4 * abs(entries))
    found = np.zeros(rows.size, bool)
    found[pairs] = everywhere(ratios != 0)
    found[pair_of[~agree | (A.columns[own] != A.columns[other])]] = False
    return found, shared_if_constant(taken(ratios, found[pairs]))


def _merged(form: Form, rows: np.ndarray, leaders: np.ndarray, ratios: Array, into_bounds: bool) -> Step:
    """The leaders are variables, or else other rows."""
    xp, rank = namespace(ratios), ranks(leaders)
    rows, leaders, ratios, rank = (
        *(one[rank < tuning.MOST_PARALLEL_ROWS] for one in (rows, leaders)),
        taken(ratios, rank < tuning.MOST_PARALLEL_ROWS),
        rank[rank < tuning.MOST_PARALLEL_ROWS],
    )
    names = ("lower", "upper", "bound_duals0") if into_bounds else ("row_lower", "row_upper", "row_duals0")
    low, high, start = (getattr(form, name) for name in names)
    # The rank of the row that gives each bound, or -1.
    gives_low = gives_high = full(low, (1, low.shape[1]), -1.0)
    for depth in range(rank.max() + 1):
        own, places, ratio = rows[rank == depth], leaders[rank == depth], taken(ratios, rank == depth)
        first, second = (
            shared_if_constant(taken(one, own)) / ratio for one in (form.row_lower, form.row_upper)
        )
        floor, ceiling = xp.where(ratio > 0, first, second), xp.where(ratio > 0, second, first)
        old_low, old_high = taken(low, places), taken(high, places)
        low = replaced(low, places, xp.maximum(floor, old_low) + 0.0)
        high = replaced(high, places, xp.minimum(ceiling, old_high) + 0.0)
        gives_low, gives_high = (
            replaced(ranked, places, xp.where(shared_if_constant(wins), float(depth), taken(ranked, places)))
            for ranked, wins in ((gives_low, floor > old_low), (gives_high, ceiling < old_high))
        )
        if start is not None:
            start = replaced(start, places, taken(start, places) + ratio * taken(form.row_duals0, own))
    if has_crossed := bool(xp.any(low > high)):
        # Dividing may have made two equal bounds cross.
        low = xp.where((low > high) & (low - high <= ROUNDED[64] / 4 * abs(high)), high, low)
    kept = np.ones(form.m, bool)
    kept[rows] = False
    order = np.argsort(np.r_[np.flatnonzero(kept), rows])

    def handed_back(z: Array, y: Array) -> tuple[Array, Array]:
        """From the multipliers of the new form."""
        duals = z if into_bounds else spread(y, kept, form.m)
        gives = xp.where(duals > 0, gives_low, gives_high)
        moved = masked(taken(duals, leaders), taken(gives, leaders) == constant(ratios, 1.0 * rank)) / ratios
        duals = masked(duals, gives < 0)
        return duals if into_bounds else z, taken(
            joined(y if into_bounds else taken(duals, kept), moved), order
        )

    def restore(found: Solution) -> Solution:
        z, y = handed_back(found.z, found.y)
        if not has_crossed:
            return found._replace(z=z, y=y)
        # The two bounds that cross the most are the proof.
        gaps = xp.broadcast_to(xp.where(low > high, low - high, 0.0), (z.shape[0], low.shape[1]))
        unit = xp.astype(one_hot(xp.argmax(gaps, axis=1), low.shape[1]), z.dtype)
        up, down = (
            handed_back(*((one, 0 * found.y) if into_bounds else (0 * z, taken(one, kept))))
            for one in (unit, -unit)
        )
        return found._replace(z=z, y=y).disproved(xp.any(gaps > 0, axis=1), up[0] + down[0], up[1] + down[1])

    return Step(with_rows(form._replace(**dict(zip(names, (low, high, start), strict=True))), kept), restore)
