"""Run benchmarks and print their tables. `--write` also puts them into docs/, between their markers."""

import argparse
import platform
import re
import time
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path

import conflicts
import cvxpy_layers
import families
import gradients
import growing
import integers
import jax_peer
import large
import least_squares
import memory
import methods
import netlib
import priorities
import real_work
import scaling
import startup
import throughput
import variations
from threadpoolctl import threadpool_limits
from timing import own_solvers_only

from lsqlp_xp._arrays.threads import usable_cpus
from lsqlp_xp._fused.build.target import host_target

DOCS = Path(__file__).parents[1] / "docs"


def hardware():
    info, target = Path("/proc/cpuinfo"), host_target()
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "scipy", "highspy", "daqp")
    )
    processor = f"{model[1] if model else platform.machine()} ({target.cpu}, {target.lanes} lanes)"
    return f"{processor}, {usable_cpus()} cores; Python {platform.python_version()}, {libraries}."


def picture():
    scaling.picture(DOCS / "images" / "throughput.png")
    return "![Throughput against batch size and problem size](images/throughput.png)"


# Each gives Markdown, or None if what it needs is absent.
SECTIONS = {
    "hardware": hardware,
    "clients": real_work.clients,
    "linear": real_work.linear,
    "networks": real_work.networks,
    "sides": real_work.sides,
    "repeated": real_work.repeated,
    "columns": real_work.columns,
    "vertex": real_work.vertex,
    "quadratic": real_work.quadratic,
    "prepared": real_work.prepared,
    "written": real_work.written,
    "more_written": real_work.more_written,
    "regressor": real_work.quantile_regressor,
    "variations": variations.solved_again,
    "sweeps": real_work.sweeps,
    "robots": real_work.robots,
    "semidefinite": real_work.semidefinite,
    "milp": integers.linear,
    "miqp": integers.quadratic,
    "priorities": priorities.kinematics,
    "conflicts": conflicts.continuous,
    "integer_conflicts": conflicts.with_integers,
    "growing": growing.cuts,
    "large": large.batches,
    "large_netlib": large.netlib_models,
    "memory": memory.growth,
    "small": real_work.small_calls,
    "shapes": throughput.five_shapes,
    "degenerate": throughput.degenerate,
    "shared": throughput.shared_matrix,
    "warm": throughput.warm_start,
    "growth": throughput.growth,
    "nnls": least_squares.nnls_table,
    "arithmetic": scaling.arithmetic,
    "families": families.generation,
    "startup": startup.start_up,
    "picture": picture,
    "methods": methods.comparison,
    "netlib": netlib.models,
    "layers": gradients.layers,
    "cvxpy": cvxpy_layers.forward,
    "condensed": cvxpy_layers.condensed,
    "cvxpylayers": cvxpy_layers.both_passes,
    "scan": gradients.scan,
    "linrax": jax_peer.linrax,
}
# Every other section measures our own solvers.
MAY_USE_HIGHS = ("large", "large_netlib", "memory")


def write(name, text):
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    for page in DOCS.glob("*.md"):
        before, found, rest = page.read_text().partition(start)
        if found:
            page.write_text(f"{before}{start}\n{text}\n{end}{rest.partition(end)[2]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(SECTIONS)}"
    )
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--device", help="run only the five shapes, with our side on this device")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    if arguments.device:
        print(throughput.on_device(arguments.device))
        return
    for name in arguments.sections or SECTIONS:
        started = time.perf_counter()
        with threadpool_limits(1), nullcontext() if name in MAY_USE_HIGHS else own_solvers_only():
            text = SECTIONS[name]()
        heading = f"{name} ({time.perf_counter() - started:.0f} s)"
        print(f"\n{heading}\n\n{text or 'skipped: what it needs is absent'}", flush=True)
        if text and arguments.write:
            write(name, text)


if __name__ == "__main__":
    main()
