"""What a new process waits for."""

import os
import subprocess
import sys
import tempfile
import time

from timing import table

_IMPORT = "import numpy, time; t = time.perf_counter(); import lsqlp_xp; print(time.perf_counter() - t)"
_FIRST_USE = _IMPORT.replace("import lsqlp_xp", "from lsqlp_xp import linprog")
_SOLVE = "import lsqlp_xp as lx; lx.solve(lx.families.dax_random({}, seed=0), engine={!r})"


def _run(code, **environment):
    """The seconds that the code prints, or else those that its process took."""
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return float(output) if output else time.perf_counter() - started


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        small = _run(_SOLVE.format(10, "auto"), LSQLP_CACHE_DIR=folder)
        compiling = _run(_SOLVE.format(1000, "fused"), LSQLP_CACHE_DIR=folder)
        warm = min(_run(_SOLVE.format(1000, "fused"), LSQLP_CACHE_DIR=folder) for _ in range(3))
    rows = [
        ["`import lsqlp_xp`, after NumPy", min(_run(_IMPORT) for _ in range(5))],
        ["`from lsqlp_xp import linprog`, after NumPy", min(_run(_FIRST_USE) for _ in range(5))],
        ["A new process solves 1,000 problems, warm cache", warm],
        ["The same with an empty cache, so compiling", compiling],
        ["A new process solves 10 problems, empty cache", small],
    ]
    return table(["", "seconds"], rows)
