"""Solve the stress problems of tests/support, and count wrong and undecided answers by kind.

python benchmarks/stress.py --problems 1000000 --engine fused
"""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import stress
import stress_integer
import stress_quadratic
import stress_shared
from routes import always_reducing, on_side
from stress import in_float32, in_units, judge
from timing import own_solvers_only
from written import as_written

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning

KINDS = stress.KINDS | stress_quadratic.KINDS | stress_shared.KINDS | stress_integer.KINDS


def run_kind(name, count, arguments):
    """The (seed, index) of each wrong answer, and of each undecided one."""
    failures = [], []
    for seed, start in enumerate(range(0, count, arguments.batch), arguments.seed):
        problem, *truth = KINDS[name](arguments.batch, seed)
        kept = slice(min(arguments.batch, count - start))
        problem = as_written(problem[kept], seed) if arguments.written else problem[kept]
        changed = stress_integer.in_units if name in stress_integer.KINDS else in_units
        problem = changed(problem, seed) if arguments.units else problem
        problem = in_float32(problem) if arguments.dtype == "float32" else problem
        solve = stress_shared.solve if name in stress_shared.KINDS else lx.solve
        with nullcontext() if arguments.engine == "highs" else own_solvers_only():
            result = solve(problem, arguments.method, engine=arguments.engine)
        if arguments.engine == "highs" and problem.m:
            assert result.engine == "highs", f"HiGHS had no part in seed {seed}"
        masks = judge(result.status, result.fun, *(array[kept] for array in truth))
        for found, mask in zip(failures, masks, strict=True):
            found.extend((seed, int(index)) for index in np.flatnonzero(mask))
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"default: all of {', '.join(KINDS)}")
    parser.add_argument("--problems", type=int, default=100_000, help="in all, shared among the kinds")
    parser.add_argument(
        "--batch", type=int, help="problems for each seed and size; default: 250, or 1000 if shared"
    )
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--engine", default="auto", choices=["auto", "array", "fused", "highs"])
    parser.add_argument("--dtype", default="float64", choices=["float64", "float32"])
    parser.add_argument("--quadratic", action="store_true", help="the QP kinds in place of the LP kinds")
    parser.add_argument("--shared", action="store_true", help="the kinds with shared matrices instead")
    parser.add_argument(
        "--written", action="store_true", help="add states, slacks and rows, and take every reduction"
    )
    parser.add_argument("--units", action="store_true", help="rows and columns in units of 1e-6 to 1e6")
    parser.add_argument("--side", choices=["primal", "dual"], help="for LPs; default: by their sizes")
    parser.add_argument(
        "--quick", action="store_true", help="send even small and hard batches through the quick pass"
    )
    parser.add_argument("--integer", action="store_true", help="the kinds with discrete variables")
    arguments = parser.parse_args()
    if arguments.quick:
        tuning.LEAST_FOR_THE_QUICK_PASS = tuning.STAGE_SECONDS = tuning.QUICK_DENSITY = 0
    if unknown := set(arguments.kinds) - set(KINDS):
        parser.error(f"unknown kinds: {', '.join(sorted(unknown))}")
    if arguments.written and arguments.side:
        parser.error("--written takes no --side")
    if arguments.engine == "highs" and (arguments.quadratic or arguments.written or arguments.side):
        parser.error("--engine highs takes no --quadratic, --written or --side")
    arguments.batch = arguments.batch or (1000 if arguments.shared else 250)
    module = stress_shared if arguments.shared else stress_quadratic if arguments.quadratic else stress
    module = stress_integer if arguments.integer else module
    names = arguments.kinds or (module.FLOAT32_KINDS if arguments.dtype == "float32" else list(module.KINDS))
    names = [name for name in names if not (arguments.units and name in stress.IN_OWN_UNITS_ONLY)]
    if arguments.engine == "highs" and not arguments.kinds:
        names = [name for name in names if KINDS[name](1, 0)[0].P is None]
    count, all_wrong, all_undecided = -(-arguments.problems // len(names)), 0, 0
    print(f"{'kind':30} {'problems':>9} {'wrong':>7} {'undecided':>9}  first failures as (seed, index)")
    for name in names:
        with always_reducing() if arguments.written else on_side(arguments.side):
            wrong, undecided = run_kind(name, count, arguments)
        examples = " ".join(map(str, (wrong + undecided)[:3]))
        print(f"{name:30} {count:9,} {len(wrong):7,} {len(undecided):9,}  {examples}", flush=True)
        all_wrong, all_undecided = all_wrong + len(wrong), all_undecided + len(undecided)
    total = count * len(names)
    print(f"{'all':30} {total:9,} {all_wrong:7,} {all_undecided:9,}")
    return int(all_wrong > 0 or all_undecided > total / (2_000 if arguments.units else 100_000))


if __name__ == "__main__":
    sys.exit(main())
