"""Large sparse LPs with default options, which "auto" gives to HiGHS, beside highspy used directly."""

import json
from functools import partial

import client_jobs
import netlib
import numpy as np
import peers
from real_work import _problem, _with_means
from timing import race, table

import lsqlp_xp as lx

STARTS = {"cold": "cold", "dual": "warm, dual simplex", "primal": "warm, primal simplex"}


def _in_float32(given):
    return {name: np.asarray(array, np.float32) for name, array in given.items()}


def _in_random_units(given):
    rows, columns = (10 ** np.random.default_rng(size).uniform(-3, 3, size) for size in given["A"].shape)
    factors = {"c": columns, "A": rows[:, None] * columns, "row_lower": rows, "row_upper": rows}
    return {name: array * factors.get(name, 1 / columns) for name, array in given.items()}


def _by_default(given, engines, threads=1):
    result = lx.solve(lx.Problem(**given), threads=threads)
    assert np.isin(result.status, (lx.Status.OPTIMAL, lx.Status.INFEASIBLE)).all()
    engines.add(result.engine)
    return result.fun


def batches():
    """The peer always gets the model in float64 and in its own units."""
    if not client_jobs.DATA.is_dir():
        return None
    rows = []
    for name, (make, count) in client_jobs.LARGE.items():
        given, engines = make(np.random.default_rng(0), count), set()
        problem = _problem(given)
        forms = {"ours": given, "float32": _in_float32(given), "units": _in_random_units(given)}
        ours = {form: partial(_by_default, one, engines) for form, one in forms.items()}
        loops = {start: peers.highs_loop(problem, start) for start in STARTS}
        # The slower loops take many times as long, so one round settles which is the fastest.
        trial = race({"ours": ours["ours"]} | loops, 1, slack=1e-4)
        best = min(STARTS, key=trial.get)
        times = race(ours | {"two": partial(ours["ours"], threads=2), best: loops[best]}, 3, slack=1e-4)
        peer = min(times[best], trial[best])
        shown = ", ".join(sorted(engines)), times["ours"] / 1000, STARTS[best], peer / 1000
        gains = *(peer / times[form] for form in forms), times["ours"] / times["two"]
        rows.append([name, f"{problem.m} × {problem.n}", str(count), *shown, *gains])
    header = ["job", "rows × columns", "batch", "engine", "ours (ms)", "fastest loop", "its time (ms)"]
    gains = ["gain", "in float32", "in random units", "two threads over one"]
    return table([*header, *gains], _with_means(rows, len(gains)))


def _highspy(problem):
    solver, model = peers.highs_solver(presolve=True), peers.highs_model(problem)

    def solve():
        solver.passModel(model)
        return peers.highs_optimum(solver)

    return solve


def netlib_models():
    if not netlib.FOLDER.is_dir():
        return None
    rows = []
    for name, facts in json.loads((netlib.FOLDER / "expected.json").read_text()).items():
        problem = lx.read(netlib.FOLDER / f"{name}.mps.gz")
        ours = partial(lx.solve, problem, threads=1)
        if (result := ours()).engine != "highs":
            continue
        assert result.status.name.lower() == facts["status"], name
        assert not result.success or abs(result.fun / facts["fun"] - 1) <= 1e-7, name
        times = race({"ours": lambda ours=ours: ours().fun, "highspy": _highspy(problem)})
        shown = facts["status"], *(time / 1000 for time in times.values())
        rows.append([name, f"{problem.m} × {problem.n}", *shown, times["ours"] / times["highspy"]])
    header = ["model", "rows × columns", "status", "ours (ms)", "highspy (ms)", "our time over highspy's"]
    return table(header, _with_means(rows, 1))
