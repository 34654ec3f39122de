"""`lsqlp devices --check`: compare each GPU's answers and rates with the CPU's, in Markdown."""

import operator
import platform
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module, util
from typing import Any

import numpy as np

from .. import families
from .._api.solve import solve
from .._api.solver import Solver
from .._api.verify import verify
from .._arrays.devices import devices, move
from .._arrays.extras import version_of
from .._arrays.gpus import CUPY_BUILDS, gpu_for, parse_device
from .._arrays.ops import namespace
from .._arrays.threads import usable_cpus
from .._data.fields import Arrays
from .._data.problem import Problem, arrays_of
from .._data.result import Result
from .._fused.build.cuda import binaries
from .._fused.build.cuda.binaries import COMPILER
from .._fused.build.native import compiler_installed
from .._methods.lp import NAMES
from .check_cases import HARD_CASES, MAIN_CASES, Case

# A prime count leaves the kernel's last block partly empty.
_COMPARED_PROBLEMS = 131
# Enough to fill a large GPU a few times over. The CPU gets a tenth.
_TIMED_PROBLEMS = 100_000
# The largest relative difference between two correct objectives, by the bytes in a float.
_AGREEMENT = {8: 1e-8, 4: 1e-4}
# The share of a batch that the array engine may redo for the kernel. More means that the kernel is at fault.
_RESCUED_SHARE = 0.02
# The module of each library's `asarray`. JAX comes last, since it takes most of a GPU's memory as it starts.
_LIBRARIES = {"PyTorch": "torch", "JAX": "jax.numpy"}
# Those that the library calls, each reduced to what the signs of its vectors cannot change.
_FACTORISATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "cholesky": lambda linalg, A: linalg.cholesky(A),
    "qr": lambda linalg, A: operator.matmul(*linalg.qr(A)),
    "eigh": lambda linalg, A: abs(linalg.eigh(A)[1]),
    "eigvalsh": lambda linalg, A: linalg.eigvalsh(A),
    "svd": lambda linalg, A: abs(linalg.svd(A)[0]),
    "solve": lambda linalg, A: linalg.solve(A, A * A),
}
_VERSIONS = ("lsqlp-xp", "numpy", "numba", *CUPY_BUILDS, COMPILER, "torch", "jax")


def check_devices(show: Callable[[str], object] = len) -> tuple[str, bool]:
    """A report, and whether there is a usable GPU and no comparison on any failed.

    Each line goes to `show` once it is known, so that a crash leaves what came before it.
    """
    lines, tally = [], Counter[str]()
    for line in _report(tally):
        show(line)
        lines.append(line)
    return "\n".join(lines), tally["passed"] > 0 and not tally["FAILED"]


def _report(tally: Counter[str]) -> Iterator[str]:
    gpus = [device.name for device in devices() if device.usable and device.name != "cpu"]
    if not gpus:
        yield "There is no GPU to check, so nothing was compared."
        return
    yield from _machine(gpus)
    yield ""
    for gpu in gpus:
        for label, fault in comparisons(gpu):
            lacks_compiler = fault.startswith("ImportError") and COMPILER in fault
            verdict = "skipped" if lacks_compiler else "FAILED" if fault else "passed"
            tally[verdict] += 1
            detail = f"it needs {COMPILER}" if lacks_compiler else fault
            yield f"- {label}: {verdict}{detail and ', '}{detail}"
        yield from (f"- {name} on {gpu}: {_absence(name, gpu) or 'compared'}" for name in _LIBRARIES)
    yield f"\n{_row('Problems per second', *gpus, 'cpu')}\n{_row(*['---'] * (len(gpus) + 2))}"
    for name, case in MAIN_CASES.items():
        yield _row(name, *(_rate(case, one) for one in (*gpus, "cpu")))
    skipped = f", and {tally['skipped']} were skipped" if tally["skipped"] else ""
    yield f"\n{tally['passed']} of {tally.total()} comparisons with the CPU passed{skipped}."


def comparisons(device: str) -> Iterator[tuple[str, str]]:
    """A label for each comparison on `device`, with what went wrong, or "" if nothing did."""
    for label, compare in _runs(device):
        yield f"{device}, {label}", _or_error(compare)


def _or_error(function: Callable[[], str]) -> str:
    try:
        return function()
    # A broken driver or compiler may raise anything, and that belongs in the report.
    except Exception as error:
        return " ".join(f"{type(error).__name__}: {error}".split())


def _runs(device: str) -> Iterator[tuple[str, Callable[[], str]]]:
    fault = partial(_fault, device)
    yield "a family made there", partial(_family_fault, device)
    for name in _FACTORISATIONS:
        yield f"linalg.{name}", partial(_factorisation_fault, device, name)
    for engine in ("fused", "array"):
        for name, case in (MAIN_CASES | HARD_CASES).items():
            yield f"{engine} engine, {name}", partial(fault, case, engine)
        for name, case in MAIN_CASES.items():
            yield f"{engine} engine, {name} in float32", partial(fault, case, engine, "float32")
    for name in ("random LPs", "QPs"):
        # These take the quick pass, unless there is a limit on the iterations.
        yield f"careful kernel, {name}", partial(fault, MAIN_CASES[name], "fused", options={"maxiter": 1000})
    for name in ("random LPs", "QPs of one model"):
        yield f"a side stream, {name}", partial(_side_stream_fault, device, MAIN_CASES[name], "numpy")
    if not _absence("PyTorch", device):
        yield "PyTorch, a side stream", partial(_side_stream_fault, device, MAIN_CASES["QPs"], "torch")
    yield "a few problems, which go to the host", partial(fault, MAIN_CASES["random LPs"], "auto")
    yield "a Solver that keeps its model there", partial(_solver_fault, device)
    for method in NAMES:
        if method != "auto":
            yield f"method {method}", partial(fault, HARD_CASES["cycling LPs"], "array", method=method)
    for library, module in _LIBRARIES.items():
        for name, case in () if _absence(library, device) else MAIN_CASES.items():
            # JAX has only float32, unless its user has said otherwise.
            yield f"{library}, {name}", partial(fault, case, "fused", "float32", module)
            yield f"{library}, gradient of {name}", partial(_gradient_fault, device, case, module)


def _absence(library: str, device: str) -> str:
    """Why that library cannot be compared on `device`; empty if it can."""
    module = _LIBRARIES[library]
    if util.find_spec(module.partition(".")[0]) is None:
        return "not installed"
    return _or_error(lambda: gpu_for(import_module(module).asarray([0.0]), parse_device(device)[1]).reason)


def _fault(
    device: str, case: Case, engine: str, dtype: str = "float64", module: str = "numpy", **keywords: Any
) -> str:
    arrays = {name: array.astype(dtype) for name, array in case.arrays(_COMPARED_PROBLEMS).items()}
    there = {name: move(import_module(module).asarray(array), device) for name, array in arrays.items()}
    result = case.solve(there, engine=engine, **keywords).to("cpu")._mapped(np.asarray)
    faults = _differences(result, case.solve(arrays, engine="array"))
    if not case.is_fit:
        faults["fail the CPU's certificate check"] = ~verify(Problem(**arrays), result).passed
    return _described(faults)


def _gradient_fault(device: str, case: Case, module: str) -> str:
    """Of the sum of x's squares, by every argument."""
    xp, arrays = import_module(module), case.arrays(_COMPARED_PROBLEMS)

    def gradients(place: str, engine: str) -> Arrays:
        there = {name: move(xp.asarray(array.astype(np.float32)), place) for name, array in arrays.items()}
        grad = xp.func.grad if module == "torch" else import_module("jax").grad
        found = grad(lambda given: (case.solve(given, engine=engine).x ** 2).sum())(there)
        return {name: np.asarray(move(array, "cpu")) for name, array in found.items()}

    found, expected = gradients(device, "fused"), gradients("cpu", "array")
    allowed = {name: _AGREEMENT[4] * (1 + abs(one).max(initial=0)) for name, one in expected.items()}
    differs = {name: ~(abs(found[name] - one) <= allowed[name]) for name, one in expected.items()}
    return _described({f"entries by {name} differ": mask for name, mask in differs.items()})


def _side_stream_fault(device: str, case: Case, module: str) -> str:
    """Such a stream does not wait for the default one, so a launch on the wrong stream reads stale data."""
    index = parse_device(device)[1]
    if module == "torch":
        cuda = import_module("torch").cuda
        with cuda.stream(cuda.Stream(index)):
            return _fault(device, case, "fused", "float32", module)
    cuda = import_module("cupy").cuda
    with cuda.Device(index), cuda.Stream(non_blocking=True):
        return _fault(device, case, "fused")


def _factorisation_fault(device: str, name: str) -> str:
    """On a GPU these come from cuSOLVER, and may fail silently."""
    root = np.random.default_rng(0).normal(size=(5, 12, 8))
    matrices = move(expected := root.mT @ root, device)
    with matrices.device:
        found = _FACTORISATIONS[name](namespace(matrices).linalg, matrices)
    expected = _FACTORISATIONS[name](np.linalg, expected)
    return _described({"entries differ": ~np.isclose(move(found, "cpu"), expected, atol=_AGREEMENT[8])})


def _solver_fault(device: str) -> str:
    problem = Problem(**MAIN_CASES["QPs of one model"].arrays(_COMPARED_PROBLEMS))
    solver = Solver(problem[0], engine="fused", device=device)
    solver.solve(c=-problem.c)
    return _described(_differences(solver.solve(c=problem.c).to("cpu"), solve(problem, engine="array")))


def _family_fault(device: str) -> str:
    here, there = (arrays_of(families.dax_degenerate(1000, seed=0, device=one)) for one in (None, device))
    return _described({f"entries of {name} differ": move(there[name], "cpu") != here[name] for name in here})


def _differences(result: Result, expected: Result) -> Arrays:
    rtol, rescued = _AGREEMENT[expected.fun.itemsize], result.counts["rescued"] > 0
    return {
        "have another status": result.status != expected.status,
        "have another objective": ~np.isclose(result.fun, expected.fun, rtol=rtol, atol=rtol),
        "had to be redone by the array engine": rescued & (rescued.sum() > 1 + _RESCUED_SHARE * rescued.size),
    }


def _described(faults: Arrays) -> str:
    return "; ".join(f"{bad.sum()} of {bad.size} {what}" for what, bad in faults.items() if bad.any())


def _rate(case: Case, device: str) -> str:
    """Of the second of two calls, from data on the device to objectives on the host."""
    count = _TIMED_PROBLEMS // 10 if device == "cpu" else _TIMED_PROBLEMS
    has_compiler = compiler_installed() if device == "cpu" else binaries.compiler_version() is not None
    engine = "fused" if has_compiler else "array" if device == "cpu" else "auto"

    def timed() -> str:
        arrays = {name: move(array, device) for name, array in case.arrays(count).items()}
        for _ in range(2):
            started = time.perf_counter()
            move((result := case.solve(arrays, engine=engine)).fun, "cpu")
        return f"{count / (time.perf_counter() - started):,.0f} ({result.engine})"

    return _or_error(timed)


def _machine(gpus: list[str]) -> Iterator[str]:
    runtime = import_module("cupy").cuda.runtime
    yield f"- {platform.platform()}, {usable_cpus()} CPUs, Python {platform.python_version()}"
    yield "- " + ", ".join(f"{name} {version_of(name)}" for name in _VERSIONS if version_of(name))
    yield f"- CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"

    def described(index: int | None) -> str:
        facts = runtime.getDeviceProperties(index)
        memory = f"{facts['totalGlobalMem'] / 2**30:.0f} GiB"
        return f"{facts['name'].decode()}, compute capability {facts['major']}.{facts['minor']}, {memory}"

    yield from (f"- {gpu}: {_or_error(partial(described, parse_device(gpu)[1]))}" for gpu in gpus)


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
