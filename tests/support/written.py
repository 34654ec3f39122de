"""Any stress problem as people might write it: with states, slacks, absolute values and bounds as rows.

Every change is exact in floating point, and keeps the status and the optimum.
"""

import numpy as np

import lsqlp_xp as lx

INF = np.inf


class Draft:
    """A batch to minimise, which grows by variables and rows. A row is a dict from variables to entries."""

    def __init__(self, problem):
        self.problem, self.batch, self.sense = problem, len(problem), -1.0 if problem.maximize else 1.0
        self.c = list(np.broadcast_to(self.sense * problem.c, (self.batch, problem.n)).T)
        self.lower, self.upper = (list(self.each(one, problem.n).T) for one in (problem.lower, problem.upper))
        bounds = (self.each(one, problem.m).T for one in (problem.row_lower, problem.row_upper))
        entries = [dict(enumerate(row)) for row in np.moveaxis(problem.A, (-2, -1), (0, 1))]
        self.rows, self.curvature = list(zip(entries, *bounds, strict=True)), {}

    def each(self, array, length):
        """Huge bounds must still mean none after a row is scaled."""
        array = np.where(abs(array) >= 1e20, np.copysign(INF, array), array)
        return np.broadcast_to(array, (self.batch, length))

    def variable(self, cost=0.0, lower=-INF, upper=INF):
        for own, value in ((self.c, cost), (self.lower, lower), (self.upper, upper)):
            own.append(np.broadcast_to(value, self.batch))
        return len(self.c) - 1

    def row(self, entries, lower=-INF, upper=INF, factor=1.0):
        low, high = (factor * np.broadcast_to(one, self.batch) for one in (lower, upper))
        scaled = {j: factor * entry for j, entry in entries.items()}
        self.rows.append((scaled, low, high) if factor > 0 else (scaled, high, low))

    def finished(self, rng, offset):
        old, n, m = self.problem, len(self.c), len(self.rows)
        A = np.zeros((*old.A.shape[:-2], m, n))
        for i, (entries, *_) in enumerate(self.rows):
            for j, entry in entries.items():
                A[..., i, j] = entry
        P, (rows, columns) = None, (rng.permutation(size) for size in (m, n))
        if old.P is not None:
            P = np.zeros((*old.P.shape[:-2], n, n))
            P[..., : old.n, : old.n] = old.P
            for j, value in self.curvature.items():
                P[..., j, j] = self.sense * value
            P = np.ascontiguousarray(P[..., columns[:, None], columns])
        c, lower, upper = (np.stack(one, 1)[:, columns] for one in (self.c, self.lower, self.upper))
        low, high = (np.reshape([row[k] for row in self.rows], (m, self.batch)).T[:, rows] for k in (1, 2))
        A, offset = np.ascontiguousarray(A[..., rows[:, None], columns]), old.offset + self.sense * offset
        return lx.Problem(self.sense * c, A, low, high, lower, upper, offset, old.maximize, P=P)


def _factor(rng):
    return rng.choice([-2.0, -1.0, 0.5, 1.0])


def _power_of_two(sizes):
    return 2.0 ** np.floor(np.log2(np.where(sizes > 0, sizes, 1.0)))


def _unit(entries):
    """For a new variable in this row. Beside a larger entry, a small row's own would count as residue."""
    return _power_of_two(np.max(np.abs(np.broadcast_arrays(0.0, *entries.values())), axis=0))


def bounds_as_rows(draft, rng):
    for j in np.flatnonzero(rng.random(len(draft.c)) < 0.6):
        draft.row({j: 1.0}, lower=draft.lower[j], factor=_factor(rng))
        draft.row({j: 1.0}, upper=draft.upper[j], factor=_factor(rng))
        draft.lower[j], draft.upper[j] = np.full(draft.batch, -INF), np.full(draft.batch, INF)


def opposite_rows(draft, rng):
    for i in np.flatnonzero(rng.random(len(draft.rows)) < 0.4):
        entries, low, high = draft.rows[i]
        draft.rows[i] = entries, low, np.full(draft.batch, INF)
        draft.row(entries, upper=high, factor=_factor(rng))


def states(draft, rng):
    """A free variable holds a row's value, and a row of its own bounds it."""
    for i in np.flatnonzero(rng.random(len(draft.rows)) < 0.4):
        (entries, low, high), state, zero = draft.rows[i], draft.variable(), np.zeros(draft.batch)
        draft.rows[i] = entries | {state: -_unit(entries)}, zero, zero
        draft.row({state: _unit(entries)}, low, high, _factor(rng))


def fixed_variables(draft, rng):
    """One is fixed at zero by its bounds, and one by its cost."""
    for j in (draft.variable(draft.c[0], 0.0, 0.0), draft.variable(abs(draft.c[0]), 0.0)):
        entries, low, _ = draft.rows[rng.integers(len(draft.rows))] if draft.rows else ({0: 0.0}, 0.0, 0.0)
        draft.row(entries | {j: -_unit(entries)}, lower=low)
    draft.row({}, upper=0.0)


def soft_copies(draft, rng):
    """Their slacks are zero wherever the rows themselves hold."""
    unit = _power_of_two(abs(np.stack(draft.c)).max(axis=0))
    for i in np.flatnonzero(rng.random(len(draft.rows)) < 0.3):
        (entries, low, _), sign = draft.rows[i], rng.choice([-1.0, 1.0])
        slack = draft.variable(sign * unit * rng.integers(3), *sorted([0.0, sign * INF]))
        draft.row(entries | {slack: sign * _unit(entries)}, lower=low, factor=_factor(rng))


def hinges(draft, rng):
    """New variables w, each with the cost g w + max(p (w - y), q (y - w)), and in a QP h (w - y)^2 / 2.

    Returns what must be added to the offset.
    """
    unit, offset = _power_of_two(abs(np.stack(draft.c)).max(axis=0)), 0.0
    size = _power_of_two(abs(draft.problem.offset) / unit / 64)
    is_shared = draft.problem.P is None or draft.problem.P.ndim == 2
    for form in rng.integers(4, size=rng.integers(1, 4)):
        p, q = rng.choice([1.0, 2.0], 2)
        y, g = size * rng.integers(-2, 3, draft.batch), unit * rng.choice([-0.5, 0.0, 0.5], draft.batch)
        h = 0.0 if is_shared else unit / size
        w = draft.variable(g - h * y)
        draft.curvature[w], offset = h, offset - g * y + h * y * y / 2
        if form == 0:
            above, below = draft.variable(p * unit, 0.0), draft.variable(q * unit, 0.0)
            draft.row({w: 1.0, above: -1.0, below: 1.0}, y, y, _factor(rng))
            continue
        t = draft.variable(unit, 0.0 if form == 1 else -INF)
        # A second variable that must be zero keeps the two rows from being opposite.
        other = {draft.variable(2 * unit, 0.0, size): -1.0} if form == 3 else {}
        draft.row({t: 1.0, w: -p} | other, lower=-p * y, factor=_factor(rng))
        draft.row({t: 1.0, w: q}, lower=q * y, factor=_factor(rng))
    return offset


CHANGES = (soft_copies, fixed_variables, opposite_rows, states, bounds_as_rows)


def as_written(problem, seed):
    rng, draft = np.random.default_rng([seed, 21]), Draft(problem)
    offset = hinges(draft, rng) if rng.random() < 0.5 else 0.0
    for change in CHANGES:
        if rng.random() < 0.5:
            change(draft, rng)
    return draft.finished(rng, offset)
