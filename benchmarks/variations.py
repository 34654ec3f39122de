"""Every job with other prices, offsets, units and precision: how many of its problems are solved again."""

import argparse

import client_jobs
import jobs
import numpy as np
import written_models
from real_work import _problem
from timing import share_solved_again, table

import lsqlp_xp as lx
from lsqlp_xp._arrays.compressed import dense
from lsqlp_xp._data.problem import stored_arrays

BATCH = 512


def _changed(problem, origin=0.0, columns=1.0, rows=1.0):
    """The same problem in w, for x = columns * w - origin, with its rows times `rows`."""
    given = {name: dense(one) for name, one in stored_arrays(problem).items()}
    origin, columns = (np.broadcast_to(one, problem.n) for one in (origin, columns))
    rows, shift, c = np.broadcast_to(rows, problem.m), given["A"] @ origin, given["c"]
    fields = {"A": rows[:, None] * given["A"] * columns, "offset": given["offset"] - c @ origin}
    if "P" in given:
        slope = given["P"] @ origin
        fields |= {
            "P": columns[:, None] * given["P"] * columns,
            "offset": fields["offset"] + slope @ origin / 2,
        }
        c = c - slope
    fields |= {name: (given[name] + origin) / columns for name in ("lower", "upper")}
    fields |= {name: (given[name] + shift) * rows for name in ("row_lower", "row_upper")}
    return problem.replace(c=c * columns, **fields)


def _units(size):
    return 10 ** np.random.default_rng(size).uniform(-1.5, 1.5, size)


def _in_float32(problem):
    return problem.replace(
        **{name: dense(one).astype(np.float32) for name, one in stored_arrays(problem).items()}
    )


VARIATIONS = {
    "as it is": lambda p: p,
    "prices × 1,000": lambda p: p.replace(c=1e3 * stored_arrays(p)["c"]),
    "prices / 1,000": lambda p: p.replace(c=1e-3 * stored_arrays(p)["c"]),
    "offsets to 1,000": lambda p: _changed(p, origin=np.random.default_rng(0).uniform(-1e3, 1e3, p.n)),
    "one unit × 1,000": lambda p: _changed(p, columns=1e-3, rows=1e3),
    "units 1,000 apart": lambda p: _changed(p, columns=_units(p.n), rows=_units(p.m + 1)[1:]),
    "float32": _in_float32,
    "those units in float32": lambda p: _in_float32(VARIATIONS["units 1,000 apart"](p)),
}


def problems(names=()):
    every = jobs.LP | jobs.QP | jobs.MODELS | (client_jobs.CLIENTS if client_jobs.DATA.is_dir() else {})
    every |= {f"{name} (written)": (make, BATCH) for name, make in written_models.MODELS.items()}
    for name, (make, count) in every.items():
        if not names or name.split()[0] in names:
            yield name, _problem(make(np.random.default_rng(0), min(count, BATCH)))


def solved_again(names=()):
    over = {variation: [] for variation in VARIATIONS}
    for name, problem in problems(names):
        for variation, change in VARIATIONS.items():
            result = lx.solve(change(problem), engine="fused")
            if (share := share_solved_again(result)) >= 0.01:
                over[variation].append(f"{name} {share:.0%}")
    return table(
        ["change", "jobs with 1% or more"], [[name, ", ".join(one) or "none"] for name, one in over.items()]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: all the jobs")
    print(solved_again(parser.parse_args().names))
