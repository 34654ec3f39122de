"""`lsqlp batch`."""

import argparse
import inspect
import sys
import time
from typing import Any

import numpy as np

from .. import families
from .._api.solve import solve
from .._arrays.devices import move
from .._data.problem import Problem
from .._data.status import Status
from .._fused.build.compilation import Compilation
from .._fused.build.native import compiler_installed
from .._numerics.lp_certificate import is_claim
from .arguments import DEFAULT_SIZE, solver_keywords
from .output import SOLVED, UNDECIDED, print_aligned, print_json

# Each flag, and the parameters of a family that it may stand for.
_PARAMETERS = {
    "size": ("batch",),
    "seed": ("seed",),
    "n": ("n", "m"),
    "equalities": ("equalities",),
    "inequalities": ("inequalities",),
}
_DEFAULTS = {"batch": DEFAULT_SIZE, "seed": 0}
# Enough to fill a pack, so that they take the same build of the kernel as the whole batch.
_WARM_UP_PROBLEMS = 8


def run(arguments: argparse.Namespace) -> int:
    problem, keywords, at_terminal = _generate(arguments), solver_keywords(arguments), sys.stderr.isatty()
    if arguments.method == "auto" and arguments.engine != "array" and compiler_installed():
        _warm_up(problem, keywords)
    started, waited = time.perf_counter(), Compilation.seconds_waited
    result = solve(problem, progress=at_terminal, **keywords)
    status = np.ravel(move(result.status, "cpu") if problem.batch_shape else result.status)
    seconds = time.perf_counter() - started - (Compilation.seconds_waited - waited)
    totals = {kind.name.lower(): int(np.count_nonzero(status == kind)) for kind in Status}
    rate = status.size / seconds
    if arguments.json:
        print_json(
            {"family": arguments.family, "problems": status.size, "variables": problem.n, "rows": problem.m}
            | {"statuses": totals, "method": result.method, "engine": result.engine}
            | {"seconds": seconds, "problems_per_second": rate}
        )
    else:
        print_aligned(
            {
                "family": f"{arguments.family}: {problem.n:,} variables, {problem.m:,} rows",
                "problems": f"{status.size:,}",
                "statuses": ", ".join(f"{total:,} {name}" for name, total in totals.items() if total),
                "method": result.method,
                "engine": result.engine,
                "time": f"{seconds:.3g} s",
                "rate": f"{rate:,.{0 if rate >= 100 else 2}f} problems/s",
            }
        )
    return SOLVED if np.all(is_claim(status)) else UNDECIDED


def _warm_up(problem: Problem, keywords: dict[str, Any]) -> None:
    """Loading or compiling the kernel is no part of the rate, nor under "fused" of the time limit."""
    options = keywords["options"] | {"maxiter": 1}
    if keywords["engine"] == "fused":
        options["time_limit"] = None
    solve(problem[:_WARM_UP_PROBLEMS] if problem.batch_shape else problem, **keywords | {"options": options})


def _generate(arguments: argparse.Namespace) -> Problem:
    family = getattr(families, arguments.family.replace("-", "_"))
    taken = inspect.signature(family).parameters
    keywords = {name: value for name, value in _DEFAULTS.items() if name in taken}
    for flag, names in _PARAMETERS.items():
        if (value := getattr(arguments, flag)) is None:
            continue
        if not taken.keys() & names:
            raise ValueError(f"--{flag} does not apply to the family {arguments.family}")
        keywords |= dict.fromkeys(taken.keys() & names, value)
    return family(**keywords, device=arguments.device)
