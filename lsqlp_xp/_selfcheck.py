"""`lsqlp devices --check`: compare each GPU's answers with the CPU's."""

from collections.abc import Iterator

import numpy as np

from . import families
from ._devices import devices
from ._methods import NAMES
from ._problem import CORE_NDIM, Problem
from ._solve import solve
from ._verify import verify

# The largest relative difference between two correct objectives, by the bytes in a float.
_AGREEMENT = {8: 1e-8, 4: 1e-4}


def check_devices() -> tuple[str, bool]:
    """A report, and whether there is a usable GPU and every comparison on each one passed."""
    gpus = [device.name for device in devices() if device.usable and device.name != "cpu"]
    if not gpus:
        return "There is no GPU to check, so nothing was compared.", False
    outcomes = [outcome for gpu in gpus for outcome in comparisons(gpu)]
    lines = [f"{label}: {'FAILED, ' + fault if fault else 'passed'}" for label, fault in outcomes]
    failed = sum(bool(fault) for _, fault in outcomes)
    lines.append(f"{len(outcomes) - failed} of {len(outcomes)} comparisons with the CPU passed.")
    return "\n".join(lines), failed == 0


def comparisons(device: str) -> Iterator[tuple[str, str]]:
    """A label for each comparison on `device`, with what went wrong, or "" if nothing did."""
    problems = _problems()
    runs = [("auto", engine, name) for engine in ("array", "fused") for name in problems]
    runs += [(method, "array", "cycling") for method in NAMES if method != "auto"]
    for method, engine, name in runs:
        try:
            fault = _fault(problems[name], method, engine, device)
        except (
            Exception
        ) as error:  # A broken driver or compiler may raise anything, and belongs in the report.
            fault = f"{type(error).__name__}: {error}"
        yield f"{device}, {engine} engine, method {method}, {name}", fault


def _problems() -> dict[str, Problem]:
    # A prime count leaves the kernel's last block partly empty.
    random = families.dax_random(257, 8, 2, 16, seed=0)
    fields = {name: getattr(random, name) for name in CORE_NDIM}
    return {
        "random": random,
        "random in float32": Problem(**{name: array.astype(np.float32) for name, array in fields.items()}),
        "mostly infeasible": Problem(random.c, random.A, random.row_lower, random.row_upper, -0.5, 0.5),
        "degenerate": families.dax_degenerate(67, 10, 2, 5, seed=0),
        "shared matrix": families.assignment(67, 4, seed=0),
        "cycling": families.cycling(),
    }


def _fault(problem: Problem, method: str, engine: str, device: str) -> str:
    expected = solve(problem, engine="array")
    result = solve(problem, method, engine=engine, device=device).to("cpu")
    rtol = _AGREEMENT[problem.c.itemsize]
    faults = {
        "have another status": result.status != expected.status,
        "have another objective": ~np.isclose(result.fun, expected.fun, rtol=rtol, atol=rtol),
        "fail the CPU's certificate check": ~verify(problem, result).passed,
        "had to be redone by the array engine": np.asarray(result.counts.get("rescued", 0)) > 0,
    }
    total = len(problem)
    return "; ".join(f"{bad.sum()} of {total} {what}" for what, bad in faults.items() if bad.any())
