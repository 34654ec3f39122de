"""`lsqlp solve`."""

import argparse
import time

from .._api.read import read
from .._api.solve import solve
from .._data.status import Status
from .._numerics.lp_certificate import is_claim
from .arguments import solver_keywords
from .output import SOLVED, UNDECIDED, print_aligned, print_json, printable

_VECTORS = ("x", "row_duals", "bound_duals", "ray", "farkas")
_SEARCH = ("mip_rel_gap", "node_limit")


def run(arguments: argparse.Namespace) -> int:
    problem = read(arguments.file, max_memory=arguments.max_memory)
    started = time.perf_counter()
    keywords = solver_keywords(arguments)
    keywords["options"] |= {name: one for name in _SEARCH if (one := getattr(arguments, name)) is not None}
    result = solve(problem, device=arguments.device, check_finite=False, **keywords).to("cpu")
    seconds = time.perf_counter() - started
    if result.status == Status.INVALID:  # what is read is finite, so only P can be at fault
        shape, sense = ("concave", "maximised") if problem.maximize else ("convex", "minimised")
        raise ValueError(
            f"{arguments.file}: the quadratic objective is not {shape}, as it must be to be {sense}"
        )
    status_name = result.status.name.lower()
    search = {} if result.bound is None else {"bound": result.bound, "nodes": result.counts["nodes"]}
    if arguments.json:
        scalars = ("status", "success", "message", "fun", "nit", "method", "engine")
        print_json(
            {"status_name": status_name, "seconds": seconds}
            | {name: getattr(result, name) for name in scalars}
            | search
            | {"column_names": problem.column_names, "row_names": problem.row_names}
            | {name: getattr(result, name).tolist() for name in _VECTORS}
        )
    else:
        print_aligned(
            {
                "model": f"{problem.n:,} variables, {problem.m:,} rows"
                + ("" if vars(problem).get("P") is None else ", a quadratic objective"),
                "status": status_name,
                "objective": f"{result.fun:.12g}",
                **{name: f"{value:.12g}" for name, value in search.items()},
                "iterations": result.nit,
                "method": result.method,
                "engine": result.engine,
                "time": f"{seconds:.3g} s",
            }
        )
        print(printable(result.message))
        if arguments.solution:
            values = (f"{value + 0.0:.12g}" for value in result.x)
            print_aligned(dict(zip(problem.column_names or (), values, strict=True)))
    return SOLVED if is_claim(result.status) else UNDECIDED
