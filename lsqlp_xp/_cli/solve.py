"""`lsqlp solve`."""

import argparse
import time
from typing import Any

from .._api.conflict import conflict
from .._api.read import read
from .._api.solve import solve
from .._data.conflict import Conflict
from .._data.display import printable
from .._data.problem import Problem
from .._data.result import SEE_CONFLICT
from .._data.status import Status
from .._numerics.lp_certificate import is_claim
from .arguments import solver_keywords
from .output import SOLVED, UNDECIDED, print_aligned, print_json

_VECTORS = ("x", "row_duals", "bound_duals", "ray", "farkas")
_SEARCH = ("mip_rel_gap", "node_limit")
# With integers a conflict can be far harder than the solve. It gets so many times as long, or seconds.
_PATIENCE = 10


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
    has_conflict = result.status == Status.INFEASIBLE and not arguments.no_conflict
    if arguments.json:
        scalars = ("status", "success", "message", "fun", "nit", "method", "engine")
        print_json(
            {"status_name": status_name, "seconds": seconds}
            | {name: getattr(result, name) for name in scalars}
            | search
            | {"column_names": problem.column_names, "row_names": problem.row_names}
            | {name: getattr(result, name).tolist() for name in _VECTORS}
            | {"conflict": _as_json(_conflict(problem, arguments, seconds)) if has_conflict else None}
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
        # The search for a conflict may take longer than the solve did.
        print(printable(result.message.replace(SEE_CONFLICT, "")), flush=True)
        if has_conflict:
            print(_conflict(problem, arguments, seconds))
        if arguments.solution:
            values = (f"{value + 0.0:.12g}" for value in result.x)
            print_aligned(dict(zip(problem.column_names or (), values, strict=True)))
    return SOLVED if is_claim(result.status) else UNDECIDED


def _conflict(problem: Problem, arguments: argparse.Namespace, spent: float) -> Conflict:
    options = solver_keywords(arguments)["options"] | {"node_limit": arguments.node_limit}
    limit = arguments.time_limit
    options["time_limit"] = _PATIENCE * max(spent, 1.0) if limit is None else max(limit - spent, 0.0)
    return conflict(problem, options=options, engine=arguments.engine, threads=arguments.threads)


def _as_json(found: Conflict) -> dict[str, Any]:
    masks = {"rows": found.rows.tolist(), "bounds": found.bounds.tolist()}
    return masks | {"status": found.status, "irreducible": found.irreducible}
