"""The command line."""

import argparse
import re
from decimal import Decimal
from typing import Any

from .. import __version__
from .._arrays.limits import ENGINES

FAMILIES = ("dax-random", "dax-degenerate", "assignment", "hilbert", "cycling", "klee-minty")
DEFAULT_SIZE = 100_000

_EXIT_CODES = (
    "exit codes: 0 solved (optimal, infeasible or unbounded), 1 undecided or a failed check, 2 bad input"
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="lsqlp",
        description="Solve linear and quadratic programs, with checked certificates.",
        epilog=_EXIT_CODES,
    )
    top.add_argument("--version", action="version", version=f"lsqlp {__version__}")
    commands = top.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=_EXIT_CODES)

    solve = command("solve", "solve the model in an MPS or LP file")
    solve.add_argument("file", metavar="FILE", help="an MPS or LP file, compressed or not")
    solve.add_argument("--solution", action="store_true", help="also print each variable's value")
    solve.add_argument("--no-conflict", action="store_true", help="if infeasible, do not look for the cause")
    solve.add_argument("--mip-rel-gap", type=float, metavar="GAP", help="with integers, stop at this gap")
    solve.add_argument("--node-limit", type=count, help="with integers, stop after so many nodes")
    _add_solver_flags(solve)

    batch = command("batch", "generate a family of problems and solve it")
    batch.add_argument("family", metavar="FAMILY", type=dashed, choices=FAMILIES, help=", ".join(FAMILIES))
    batch.add_argument("--size", "--problems", type=count, help=f"problems (default: {DEFAULT_SIZE:,})")
    batch.add_argument("--seed", type=count, help="picks the problems (default: 0)")
    batch.add_argument("--n", "-n", type=count, help="variables; for assignment, workers")
    batch.add_argument("--equalities", type=count, help="for Dax's families")
    batch.add_argument("--inequalities", type=count, help="for Dax's families")
    _add_solver_flags(batch)

    reproduce = command("reproduce", "print the papers' tables beside our figures")
    reproduce.add_argument("table", metavar="TABLE", nargs="?", help="default: all")
    reproduce.add_argument("--list", action="store_true", help="print the tables' names")
    reproduce.add_argument("--max-size", type=count, help="leave out larger problems")
    reproduce.add_argument("--problems", type=count, help="how many problems to average over")

    devices = command("devices", "list the devices, and why any is unusable")
    devices.add_argument("--check", action="store_true", help="compare each GPU's answers with the CPU's")

    ahead = command("compile", "compile the kernels ahead of time, as for a container image")
    ahead.add_argument(
        "--gpu",
        type=capability,
        action="append",
        metavar="CAPABILITY",
        help="for this compute capability, such as 90 or 9.0, and not this machine's GPUs; may be repeated",
    )
    return top


def solver_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The solver flags, as keywords of `solve`."""
    options = {name: getattr(arguments, name) for name in ("maxiter", "time_limit", "max_memory")}
    return {name: getattr(arguments, name) for name in ("method", "engine", "threads")} | {"options": options}


def capability(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]?\.?[0-9]", text):
        raise argparse.ArgumentTypeError(f"expected a compute capability such as 90 or 9.0, not {text!r}")
    return int(text.replace(".", ""))


def count(text: str) -> int:
    """A whole number, also written as 1e6 or 1_000_000."""
    try:
        value = Decimal(text)
        if value >= 0 and value.adjusted() < 18 and value == int(value):
            return int(value)
    except ArithmeticError:
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number from 0 to below 1e18, not {text!r}")


def dashed(name: str) -> str:
    return name.lower().replace("_", "-")


def _add_solver_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")
    command.add_argument(
        "--method",
        default="auto",
        help="auto (default), dax, krogh, pdnnls, regularized, vr or little-epsilon",
    )
    command.add_argument("--engine", default="auto", choices=ENGINES)
    command.add_argument("--device", help="cpu (default), cuda, cuda:N or auto")
    command.add_argument("--threads", type=count, help="default: the CPUs that the process may use")
    command.add_argument("--maxiter", type=count, help="iterations for each problem")
    command.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the whole solve")
    command.add_argument("--max-memory", type=float, metavar="BYTES", help="for one problem's dense factors")
