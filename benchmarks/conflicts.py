"""`conflict` on the jobs made infeasible, beside `solve` on the same problems."""

from functools import partial

import integer_jobs
import jobs
import numpy as np
from real_work import _with_means
from timing import race, table

import lsqlp_xp as lx


def infeasible(make, count):
    """The job with one more row, which asks for more of a linear cost than the other constraints allow.

    The conflict then holds every constraint that the optimum rests on.
    """
    given = make(np.random.default_rng(0), count)
    p = lx.Problem(given.pop("q", given.pop("c", None)), **given)
    x, cost = lx.solve(p).x, p.c
    if p.P is not None:
        # A QP's gradient at its optimum is a linear cost with the same optimum.
        cost = cost + (p.P @ np.nan_to_num(x)[..., None])[..., 0]
    if p.A.ndim == 2 and cost.ndim == 2:
        # One row for the batch keeps the matrix shared.
        shared = cost[np.argmax(abs(cost).sum(1))]
        if not np.any((best := lx.solve(p.replace(c=shared, P=None))).status == lx.Status.UNBOUNDED):
            x, cost = best.x, shared
    shape, terms = np.broadcast_shapes(p.A.shape[:-2], cost.shape[:-1]), cost * np.nan_to_num(x)
    limit = np.broadcast_to(terms.sum(-1) - 0.05 * abs(terms).sum(-1) - 0.01, count)
    blocks = np.broadcast_to(p.A, (*shape, p.m, p.n)), np.broadcast_to(cost[..., None, :], (*shape, 1, p.n))
    return p.replace(
        A=np.concatenate(blocks, -2),
        row_lower=np.c_[np.broadcast_to(p.row_lower, (count, p.m)), np.full(count, -np.inf)],
        row_upper=np.c_[np.broadcast_to(p.row_upper, (count, p.m)), limit],
    )


def _table(cases, rounds):
    rows = []
    for name, (make, count) in cases.items():
        problems, how = infeasible(make, count // 4), {"engine": "fused", "threads": 1}
        rivals = {call.__name__: partial(call, problems, **how) for call in (lx.solve, lx.conflict)}
        times = race({name: lambda call=call: call().status for name, call in rivals.items()}, rounds)
        found = rivals["conflict"]()
        assert found.irreducible.all()
        members = found.rows.sum(1) + found.bounds.sum(1)
        rows.append([name, f"{members.mean():.0f}", *times.values(), times["conflict"] / times["solve"]])
    return table(["job", "members", "solve", "conflict", "cost"], _with_means(rows, 1))


def continuous():
    return _table(jobs.LP | jobs.QP | jobs.MODELS, 3)


def with_integers():
    return _table({name: (make, 16) for name, make in (integer_jobs.MILP | integer_jobs.MIQP).items()}, 1)
