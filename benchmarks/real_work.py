"""The batches of jobs.py, as their users write them, beside the best peers."""

import importlib.util
from functools import partial
from statistics import geometric_mean

import client_jobs
import jobs
import numpy as np
import peers
import scipy.optimize
import written_models
from timing import FIELDS, figure, on_kernels, race, share_solved_again, table

import lsqlp_xp as lx

CONTROL = client_jobs.DATA / "control"
OWN, OVER_OWN = "DAQP's own", "gain with DAQP's own"


def _call(given, **how):
    """The whole public call, with its input and certificate checks."""
    return lx.qp(**given, **how) if "q" in given else lx.solve(lx.Problem(**given), **how)


def _ours(given, **how):
    call = on_kernels(partial(_call, given), **how)

    def solve():
        result = call()
        # One state of the control job has no feasible plan.
        assert np.isin(result.status, (lx.Status.OPTIMAL, lx.Status.INFEASIBLE)).all()
        return result.fun

    return solve


def _problem(given):
    return lx.Problem(**{"c" if name == "q" else name: array for name, array in given.items()})


def _first(given, count):
    part = _problem(given)[:count]
    return {name: getattr(part, "c" if name == "q" else name) for name in given}


def _times(ratio):
    return f"{figure(ratio)}x"


def _with_means(rows, count=2):
    """For rows that end in `count` ratios."""
    means = [geometric_mean(column) for column in zip(*(row[-count:] for row in rows), strict=True)]
    last = ["geometric mean", *[""] * (len(rows[0]) - count - 1), *means]
    return [[*row[:-count], *map(_times, row[-count:])] for row in (*rows, last)]


def _gains(times):
    """Over the fastest peer; and the same with DAQP timed by its own clock."""
    best = min(time for name, time in times.items() if name not in ("fused", "array"))
    return best / times["fused"], min(best, times.own) / times["fused"]


def _lp_peers(problem):
    """DAQP takes far longer on wide problems, so it gets fewer of them."""
    few = problem[: 200 if problem.n <= 50 else 6]
    rivals = {"DAQP": peers.daqp_fresh(few), "DAQP reused": peers.daqp_reused(few)}
    return rivals | {
        "highspy": peers.highs_reused(problem[:40]),
        "highspy warm": peers.highs_warm(problem[:40]),
    }


def _best(times, peer):
    return min(time for name, time in times.items() if name.startswith(peer))


def linear():
    rows = []
    for name, (make, count) in jobs.LP.items():
        given = make(np.random.default_rng(0), count)
        problem = _problem(given)
        rivals = {"fused": _ours(given), "array": _ours(_first(given, 256), engine="array")}
        times = race(rivals | _lp_peers(problem) | {"SciPy": peers.linprog_loop(problem[:10])}, 3)
        others = _best(times, "DAQP"), times.own, _best(times, "highspy"), times["SciPy"]
        size = f"{problem.m} × {problem.n}"
        rows.append([name, size, times["fused"], times["array"], *others, *_gains(times)])
    header = ["job", "rows × columns", "fused", "array", "DAQP", OWN, "highspy", "SciPy", "gain", OVER_OWN]
    return table(header, _with_means(rows))


def networks():
    """Beside solvers that are made for one kind of LP. "auto" may give the largest to HiGHS."""
    rows, cases = [], {}
    for points, count in ((14, 2048), (60, 64)) if importlib.util.find_spec("ot") else ():
        given = jobs.transport(np.random.default_rng(0), count, points)
        cases[f"transport, {points} points"] = given, "POT's `emd`", peers.emd(_problem(given), points)
    for workers, count in ((6, 8192), (20, 1024), (50, 64)):
        problem = lx.families.assignment(count, workers, seed=0)
        given, peer = {name: getattr(problem, name) for name in FIELDS}, peers.linear_sum_assignment
        cases[f"assignment, {workers} workers"] = given, f"SciPy's `{peer.__name__}`", peer(problem, workers)
    for name, (given, peer, loop) in cases.items():
        times = race({"fused": _ours(given, engine="fused"), peer: loop}, slack=0)
        size = " × ".join(map(str, given["A"].shape))
        rows.append([name, size, times["fused"], peer, times[peer], _times(times[peer] / times["fused"])])
    return table(["job", "rows × columns", "fused", "peer", "its time", "gain"], rows)


def sides():
    rows, alone = [], {"presolve": False, "reuse": False}
    for name, (make, count) in jobs.LP.items():
        given = make(np.random.default_rng(0), min(count, 1024))
        is_dual = lx.solve(_problem(given)[:1], options={"presolve": False}).counts["dual_side"][0]
        own, other = ("dual", "primal") if is_dual else ("primal", "dual")
        times = race(
            {
                own: _ours(given, options={"side": own} | alone),
                other: _ours(_first(given, 64), options={"side": other} | alone),
            },
            3,
        )
        rows.append([name, own, _times(times[other] / times[own])])
    return table(["job", "default side", "its gain over the other"], rows)


def repeated():
    rows = []
    for name, given in {
        "sweep": jobs.sweep(np.random.default_rng(0), 4096),
        "transport": jobs.transport(np.random.default_rng(0), 2048),
        "support": jobs.support(np.random.default_rng(0), 8192),
    }.items():
        problem = _problem(given)
        rivals = {"plain": _ours(given), "reuse": _ours(given, options={"reuse": True})}
        rivals |= {"cold": _ours(given, options={"reuse": False})}
        if name == "sweep":
            rivals |= {"one warm start": _ours(given, warm_start=lx.solve(problem[0]))}
            rivals |= {
                "DAQP": peers.daqp_fresh(problem[:20]),
                "DAQP reused": peers.daqp_reused(problem[:200]),
            }
            rivals |= peers.manylp_if_installed(problem)
        times = race(rivals)
        daqp = (_best(times, "DAQP"), times.own) if "DAQP" in times else ("", "")
        others = [times.get("one warm start", ""), *daqp, times.get("manylp", "")]
        rows.append([name, times["plain"], times["cold"], times["reuse"], *others])
    return table(["job", "default", "no `reuse`", "`reuse`", "one `warm_start`", "DAQP", OWN, "manylp"], rows)


def columns():
    rows = []
    for name, make in {
        "hull": partial(jobs.hull, dim=4),
        "knapsack": partial(jobs.knapsack, limits=5),
    }.items():
        sizes = {
            n: make(np.random.default_rng(0), max(800_000 // n, 32), n) for n in (100, 1000, 10_000, 100_000)
        }
        rows.append([name, *(race({0: _ours(given)}, 3)[0] for given in sizes.values())])
    return table(["5 rows, and columns", "100", "1,000", "10,000", "100,000"], rows)


def vertex():
    rng, rows = np.random.default_rng(0), []
    assignment, tall = lx.families.assignment(4096, 8, seed=0), jobs.centre(rng, 4096)
    shared = {name: getattr(assignment, name) for name in ("A", "row_lower", "row_upper", "lower")}
    level = jobs.support(rng, 4096, faces=40)
    for name, given in {
        "8-by-8 assignment": shared | {"c": assignment.c},
        "the same, with costs of 0, 1 and 2": shared | {"c": np.floor(3 * assignment.c)},
        "centre": tall,
        "40 by 6, with the cost along a row": level | {"c": -level["A"][rng.integers(40, size=4096)]},
    }.items():
        times = race({wanted: _ours(given, options={"vertex": wanted}) for wanted in (False, True)}, 9)
        rows.append([name, *times.values(), f"{times[True] / times[False]:.2f}"])
    return table(["problems", "default", "`vertex`", "ratio"], rows)


def _quadratic_table(cases):
    rows = []
    for name, given in cases.items():
        problem, few = _problem(given), _problem(given)[:300]
        rivals = {"fused": _ours(given), "array": _ours(_first(given, 512), engine="array")}
        rivals |= {"DAQP": peers.daqp_fresh(few), "DAQP reused": peers.daqp_reused(few)}
        times = race(rivals | peers.moreau_if_installed(few))
        shown = times["fused"], times["array"], _best(times, "DAQP"), times.own, times.get("Moreau", "")
        rows.append([name, f"{problem.m} × {problem.n}", *shown, _redone(problem), *_gains(times)])
    header = ["job", "rows × columns", "fused", "array", "DAQP", OWN, "Moreau", "redone", "gain", OVER_OWN]
    return table(header, _with_means(rows))


def _redone(problem):
    return f"{share_solved_again(lx.solve(problem, engine='fused')):.2%}"


def quadratic():
    return _quadratic_table(
        {name: make(np.random.default_rng(0), count) for name, (make, count) in jobs.QP.items()}
    )


def prepared():
    rng = np.random.default_rng(0)
    one = {name: getattr(jobs, name)(rng, 4096) for name in ("safety", "dense", "portfolio")}
    return _quadratic_table(
        {
            "control": jobs.control(rng, 8192),
            "unmixing, 25 members": jobs.unmixing(rng, 4096, members=25),
            "safety": one["safety"] | {"A": one["safety"]["A"][0]},
            "dense": one["dense"] | {name: one["dense"][name][0] for name in "PA"},
            "portfolio": one["portfolio"] | {"P": one["portfolio"]["P"][0]},
            "unmixing": jobs.unmixing(rng, 8192),
        }
    )


def clients():
    if not client_jobs.DATA.is_dir():
        return None
    rows = []
    for name, (make, count) in client_jobs.CLIENTS.items():
        given = make(np.random.default_rng(0), count)
        problem = _problem(given)
        few = problem[:16]
        rivals = {"DAQP": peers.daqp_fresh(few)}
        # A reused workspace calls a problem infeasible if it has other fixed variables than the first.
        rivals |= {} if name == "knock_outs" else {"DAQP reused": peers.daqp_reused(few)}
        if problem.P is None:
            rivals |= {"HiGHS": peers.highs_kept(problem[:190])} | peers.glpk_if_installed(problem[:190])
        else:
            rivals |= peers.piqp_if_installed(problem[:32])
        times = race({"fused": _ours(given)} | rivals, slack=1e-4)
        rows.append(_beside_the_fastest(name, problem, times))
    return table(_BESIDE_THE_FASTEST, _with_means(rows))


_BESIDE_THE_FASTEST = [
    *("model", "rows × columns", "fused", "fastest peer", "its time", OWN, "redone", "gain", OVER_OWN)
]


def _beside_the_fastest(name, problem, times):
    best, size = min(times.keys() - {"fused"}, key=times.get), f"{problem.m} × {problem.n}"
    others = best.split()[0], times[best], times.own if "DAQP" in times else ""
    return [name, size, times["fused"], *others, _redone(problem), *_gains(times)]


def _written_table(cases):
    rows = []
    for name, given in cases.items():
        problem = _problem(given)
        few = problem[: 2 if problem.n > 500 else 40]
        rivals = {"DAQP": peers.daqp_fresh(few), "DAQP reused": peers.daqp_reused(few)}
        if problem.P is None:
            rivals = (rivals if problem.n < 500 else {}) | {"HiGHS": peers.highs_reused(few)}
            rivals |= {"HiGHS warm": peers.highs_warm(few)}
        else:
            rivals |= peers.piqp_if_installed(problem[:16])
        rivals |= peers.elastiqp_if_installed(problem[:200]) if name == "soft" else {}
        # A peer may miss each of 100 rows by its tolerance, and so save a price of 100 on that.
        times = race({"fused": _ours(given)} | rivals, slack=1e-2 if name == "soft" else 1e-4)
        rows.append(_beside_the_fastest(name, problem, times))
    return table(_BESIDE_THE_FASTEST, _with_means(rows))


def written():
    return _written_table(
        {name: make(np.random.default_rng(0), count) for name, (make, count) in jobs.MODELS.items()}
    )


def more_written():
    return _written_table(
        {name: make(np.random.default_rng(0), 1024) for name, make in written_models.MODELS.items()}
    )


def quantile_regressor():
    rows = []
    for points in (1000, 10_000):
        given = written_models.quantile_regressor(np.random.default_rng(0), points)
        calls = {
            "ours": on_kernels(partial(lx.linprog, **given)),
            "SciPy": partial(scipy.optimize.linprog, **given),
        }
        times = race({name: lambda call=call: call().fun for name, call in calls.items()}, 3)
        rows.append(
            [f"{points:,}", *(one / 1000 for one in times.values()), _times(times["SciPy"] / times["ours"])]
        )
    return table(["samples", "`lx.linprog` (ms)", "SciPy (ms)", "gain"], rows)


def _phase_plane(count):
    """Growth by the supplies of glucose and oxygen: with those as bounds, and as rows, which manylp needs."""
    model, chosen = client_jobs.metabolism("core"), [27, 35]
    m, n = model["A"].shape
    supplies, lower = (
        np.random.default_rng(0).uniform([2, 5], 20, (count, 2)),
        np.tile(model["lower"], (count, 1)),
    )
    lower[:, chosen] = -supplies
    rows = {
        "A": np.r_[model["A"], -np.eye(n)[chosen]],
        "row_lower": np.r_[np.zeros(m), -np.inf, -np.inf],
        "row_upper": np.c_[np.zeros((count, m)), supplies],
        "lower": np.where(np.isin(np.arange(n), chosen), -1000, model["lower"]),
    }
    return model | {"lower": lower}, model | rows


def sweeps():
    rows = []
    for count in (4096, 65_536):
        given = jobs.sweep(np.random.default_rng(1), count, 100, 70, varying=2)
        times = race({"reuse": _ours(given)} | peers.manylp_if_installed(_problem(given)))
        peer = times.get("manylp")
        rows.append(
            [
                f"{count:,} values of two supplies",
                times["reuse"],
                "manylp",
                peer or "",
                _times(peer / times["reuse"]) if peer else "",
            ]
        )
    for count in (4096, 65_536) if client_jobs.DATA.is_dir() else ():
        ours, as_rows = _phase_plane(count)
        times = race({"reuse": _ours(ours)} | peers.manylp_if_installed(_problem(as_rows)))
        peer = times.get("manylp")
        gain = _times(peer / times["reuse"]) if peer else ""
        rows.append(
            [f"{count:,} values of two uptakes in E. coli", times["reuse"], "manylp", peer or "", gain]
        )
    for name, model in {
        "production plan": given | {"row_upper": given["row_upper"][0]},
        "metabolic network": jobs.network(np.random.default_rng(3)),
    }.items():
        n = model["A"].shape[1]
        given = model | {"c": np.r_[np.eye(n), -np.eye(n)]}
        times = race({"reuse": _ours(given), "highspy": peers.highs_reused(_problem(given))})
        rows.append(
            [
                f"each variable's range in a {name}",
                times["reuse"],
                "highspy, warm",
                times["highspy"],
                _times(times["highspy"] / times["reuse"]),
            ]
        )
    return table(["work", "fused", "peer", "its time", "gain"], rows)


def robots():
    cases = {}
    for path in sorted(CONTROL.glob("*.npz")):
        data = np.load(path)
        chosen = np.arange(4096) % len(data["q"])
        cases[path.stem] = {
            name: data[name][chosen] if data[name].ndim > 1 + (name in "PA") else data[name]
            for name in ("P", "q", "A", "row_upper")
        }
    return _quadratic_table(cases) if cases else None


def semidefinite():
    rng, count = np.random.default_rng(0), 2048
    safety, returns = jobs.safety(rng, count), rng.normal(size=(count, 20, 40)) * 0.01
    soft = {
        "P": np.diag(np.r_[np.ones(7), 0]),
        "q": np.c_[safety["q"], np.full(count, 10.0)],
        "A": np.dstack([safety["A"], -np.ones((count, 30))]),
        "row_upper": safety["row_upper"] - 0.5,
        "lower": np.r_[np.full(7, -2.0), 0],
        "upper": np.r_[np.full(7, 2.0), np.inf],
    }
    history = jobs.portfolio(rng, count) | {"P": returns.mT @ returns / 20, "q": -0.05 * returns.mean(1)}
    return _quadratic_table({"safety with a priced slack": soft, "portfolio from 20 days": history})


def small_calls():
    """Each is a loop of calls, and the times are for one call."""
    rows, batches = [], lx.families.dax_random(50 * 16, 8, 2, 16, seed=0)
    fields = [
        {name: np.array(getattr(batches[at : at + 16], name)) for name in FIELDS} for at in range(0, 800, 16)
    ]

    def sixteen():
        return np.concatenate([lx.solve(lx.Problem(**given)).fun for given in fields])

    times = race(
        {"ours": sixteen, "DAQP": peers.daqp_fresh(batches), "DAQP reused": peers.daqp_reused(batches)}, 15
    )
    daqp = 16 * _best(times, "DAQP"), 16 * times.own
    rows.append(["A batch of 16 at (8, 2, 16)", 16 * times["ours"], "", "", *daqp])

    one = lx.families.dax_random(1, seed=0)[0]
    drifting = one.replace(
        c=one.c + 0.01 * np.cumsum(np.random.default_rng(0).normal(size=(200, 20)), axis=0)
    )
    control = jobs.control(np.random.default_rng(0), 2)
    share = np.linspace(0, 1, 200)[:, None]
    for name in ("q", "row_lower", "row_upper"):
        control[name] = share * control[name][0] + (1 - share) * control[name][1]
    for name, problem in {
        "One LP at (20, 5, 10)": drifting,
        "One QP of the control job": _problem(control),
        "One QP of the car, with a new A": _problem(client_jobs.car_tracking(np.random.default_rng(0), 40)),
    }.items():
        lx.solve(problem[0], engine="fused")
        rivals = {
            "cold": _loop(problem, False),
            "warm": _loop(problem, True),
            "solver": _solver_loop(problem),
        }
        times = race(
            rivals | {"DAQP": peers.daqp_fresh(problem), "DAQP reused": peers.daqp_reused(problem)}, 15
        )
        rows.append([name, times["cold"], times["warm"], times["solver"], _best(times, "DAQP"), times.own])
    single = race({"linprog": peers.linprog_loop(drifting, lx.linprog)}, 15)["linprog"]
    rows.insert(2, ["The same LP through `linprog`", single, "", "", "", ""])
    return table(["call", "cold", "with `warm_start`", "`Solver`", "DAQP", OWN], rows)


def _solver_loop(problem):
    solver = lx.Solver(problem[0], engine="fused")
    names = [
        name
        for name in ("c", "A", "row_lower", "row_upper")
        if getattr(problem, name).ndim > 1 + (name == "A")
    ]
    calls = [{name: np.array(getattr(one, name)) for name in names} for one in problem]
    return lambda: [solver.solve(**call).fun for call in calls]


def _loop(problem, warm):
    names = FIELDS if problem.P is None else ("P", *FIELDS)
    calls = [[np.array(getattr(one, name)) for name in names] for one in problem]

    def run():
        result, objectives = None, []
        for arrays in calls:
            start = result if warm else None
            result = (
                lx.solve(lx.Problem(*arrays), warm_start=start)
                if problem.P is None
                else lx.qp(*arrays, warm_start=start)
            )
            objectives.append(result.fun)
        return objectives

    return run
