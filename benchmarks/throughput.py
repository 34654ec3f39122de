"""Speed on batches of LPs. Each function returns a table in Markdown."""

import functools
import tracemalloc

import numpy as np
import peers
from real_work import OVER_OWN, OWN, _gains, _times, _with_means
from timing import FIELDS, ours, race, table

import lsqlp_xp as lx

SHAPES = [(3, 0, 12), (8, 2, 16), (20, 5, 10), (20, 5, 40), (50, 10, 100)]
BATCHES = [100_000, 50_000, 20_000, 10_000, 1000]


def _daqp(problem):
    return {"DAQP": peers.daqp_fresh(problem), "DAQP reused": peers.daqp_reused(problem)}


def _best_daqp(times):
    return min(times["DAQP"], times["DAQP reused"])


@functools.cache
def times_at(shape):
    """Measured once in a run, so that the table and the picture give the peers the same times."""
    batch = BATCHES[SHAPES.index(shape)]
    problem = lx.families.dax_random(batch, *shape, seed=0)
    few = problem[: max(batch // 100, 50)]
    times = race(
        {
            "fused": ours(problem),
            "two cores": ours(problem, threads=2),
            "array": ours(problem[: batch // 10], engine="array"),
            **_daqp(few),
            "highspy": peers.highs_reused(few[:200]),
            "SciPy": peers.linprog_loop(few[:30]),
        },
        rounds=7,
    )
    return times | {"DAQP": _best_daqp(times), OWN: times.own}


def five_shapes():
    rows, columns = [], ["fused", "array", "DAQP", OWN, "highspy", "SciPy"]
    ratios = {
        "fused over DAQP": ("DAQP", "fused"),
        "over its own": (OWN, "fused"),
        "two cores over one": ("fused", "two cores"),
        "array over SciPy": ("SciPy", "array"),
    }
    for shape, times in zip(SHAPES, map(times_at, SHAPES), strict=True):
        rows.append(
            [str(shape), *map(times.get, columns), *(times[a] / times[b] for a, b in ratios.values())]
        )
    return table(["shape", *columns, *ratios], _with_means(rows, len(ratios)))


def on_device(device):
    """The data are on the device before the clock starts, and the objectives are fetched before it stops."""
    rows = []
    for shape, batch in zip(SHAPES, BATCHES, strict=True):
        problem = lx.families.dax_random(10 * batch, *shape, seed=0)
        moved = problem.to(device)
        rivals = {engine: ours(moved, engine=engine, threads=None) for engine in ("fused", "array")}
        times = race(
            rivals | {"CPU": ours(problem, threads=None), "DAQP": peers.daqp_fresh(problem[:100])}, 2
        )
        rows.append([str(shape), *times.values()])
    return table(["shape", f"fused on {device}", f"array on {device}", "fused on all CPUs", "DAQP"], rows)


def degenerate():
    rows = []
    for name, problem in {
        "Dax's degenerate family, m = 8": lx.families.dax_degenerate(10_000, inequalities=8, seed=0),
        "6-by-6 assignment": lx.families.assignment(10_000, 6, seed=0),
    }.items():
        few = problem[:300]
        times = race({"fused": ours(problem), **_daqp(few), "highspy": peers.highs_reused(few)})
        others = _best_daqp(times), times.own, times["highspy"]
        rows.append([name, times["fused"], *others, *map(_times, _gains(times))])
    return table(["family", "fused", "DAQP", OWN, "highspy", "gain", OVER_OWN], rows)


def shared_matrix():
    rows, rng = [], np.random.default_rng(0)
    for shape in SHAPES[1:4]:
        one = lx.families.dax_random(1, *shape, seed=0)[0]
        fields = {name: getattr(one, name) for name in FIELDS}
        # Moving the feasible point moves every right-hand side and keeps the problem feasible.
        shifts = rng.uniform(-0.5, 0.5, (10_000, one.n)) @ one.A.T
        for name, varied in {
            "costs": {"c": rng.uniform(-1, 1, (10_000, one.n))},
            "right-hand sides": {"row_lower": one.row_lower + shifts, "row_upper": one.row_upper + shifts},
        }.items():
            shared = fields | varied
            copies = {
                key: np.broadcast_to(shared[key], (10_000, *fields[key].shape)).copy() for key in FIELDS
            }
            times = race({"shared": ours(lx.Problem(**shared)), "stacked": ours(lx.Problem(**copies))}, 9)
            rows.append([str(shape), name, *times.values(), _times(times["stacked"] / times["shared"])])
    return table(["shape", "10,000 different", "shared", "stacked", "gain"], rows)


def warm_start():
    rows, rng = [], np.random.default_rng(0)
    for shape, batch in zip(SHAPES[2:], (4000, 4000, 400), strict=True):
        before = lx.families.dax_random(batch, *shape, seed=0)
        c, A = (array * (1 + 0.01 * rng.uniform(-1, 1, array.shape)) for array in (before.c, before.A))
        after = lx.Problem(c, A, before.row_lower, before.row_upper, before.lower, before.upper)
        for engine in ("fused", "array"):
            earlier = lx.solve(before, engine=engine)
            starts = {"cold": None, "warm": earlier}
            times = race(
                {name: ours(after, engine=engine, warm_start=start) for name, start in starts.items()}
            )
            iterations = [
                lx.solve(after, engine=engine, warm_start=start).nit.mean() for start in starts.values()
            ]
            rows.append([str(shape), engine, *iterations, _times(times["cold"] / times["warm"])])
    return table(["shape", "engine", "cold iterations", "warm iterations", "gain"], rows)


def growth():
    problem, rows = lx.families.dax_random(1_000_000, seed=0), []
    parts = {"100,000": problem[:100_000], "1,000,000": problem}
    for (name, part), time in zip(
        parts.items(), race({k: ours(p) for k, p in parts.items()}, 3).values(), strict=True
    ):
        tracemalloc.start()
        result = lx.solve(part, engine="fused")
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del result
        rows.append([name, time, (peak - kept) / 1e6])
    return table(["batch", "time", "working memory (MB)"], rows)
