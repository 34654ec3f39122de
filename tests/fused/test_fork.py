"""A child that is forked in the midst of another thread's first call can solve, and the parent goes on.

That thread stops at a chosen step, and stays there until the fork has happened or has begun to wait for it.
"""

import os
import subprocess
import sys

import pytest

import lsqlp_xp as lx

pytest.importorskip("numba", reason="the fused engine needs Numba")
pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")

PROGRAM = """
import faulthandler, os, signal, sys, threading, time
import numpy as np
import lsqlp_xp as lx
{setup}
faulthandler.dump_traceback_later(150, exit=True)
arrived, forked, main = threading.Event(), threading.Event(), threading.get_ident()

def is_forking():
    frame = sys._current_frames()[main]
    return frame.f_code.co_name == "_hold"

def stop_there(frame, event, argument):
    name, module = frame.f_code.co_name, frame.f_globals.get("__name__", "")
    if {place}:
        sys.setprofile(None)
        arrived.set()
        while not (forked.wait(0.01) or is_forking()):
            pass

def first_call():
    sys.setprofile(stop_there)
    call()
    done.append(True)

done, thread = [], threading.Thread(target=first_call)
thread.start()
while not arrived.wait(0.01):
    assert thread.is_alive() or arrived.is_set(), "the call never came to that step"
reading, writing = os.pipe()
if not (child := os.fork()):
    signal.alarm(60)
    # It outlives the parent's call, which must not wait for it.
    os.read(reading, 1)
    call()
    os._exit(0)
forked.set()
thread.join()
os.write(writing, b".")
assert done and os.waitpid(child, 0)[1] == 0, "the child hung or failed"
"""
SOLVE = """
def call():
    assert lx.solve(lx.families.dax_random(40, 4, 1, 6, seed=0), engine="fused").success.all()
"""
SPARSE = """
from lsqlp_xp._arrays.compressed import from_entries
def call():
    assert from_entries([0], [1], [2.0], (2, 2)).dense.sum() == 2
"""
COMPILE = """
from stand_in_kernel import CODE, StandInKernel
os.environ["LSQLP_CACHE_DIR"] = sys.argv[1] + "/cache"
kernel = StandInKernel(sys.argv[1]).let_finish()
def call():
    assert kernel.wait() == CODE
"""
STEPS = {
    "importing the package": (SOLVE, "name == '<module>' and module == 'lsqlp_xp._pipeline.route'"),
    "importing llvmlite": (SOLVE, "name == '<module>' and module == 'llvmlite.binding.targets'"),
    "importing within NumPy": (SOLVE, "name == '<module>' and module == 'numpy.random'"),
    "asking LLVM for the CPU": (SOLVE, "name == '__enter__' and event == 'return' and 'llvmlite' in module"),
    "naming the kernel": (SOLVE, "name == 'digest'"),
    "linking the kernel": (
        SOLVE,
        "name == '__enter__' and event == 'return' and 'llvmlite' in module "
        "and frame.f_back.f_back.f_code.co_name == 'finalize_object'",
    ),
    "solving": (SOLVE, "name == 'launcher'"),
    "making a matrix dense": (SPARSE, "name == 'dense'"),
    "starting the compiler": (COMPILE, "event == 'c_call' and argument.__name__ == 'fork_exec'"),
    "waiting for the compiler": (COMPILE, "name == 'expired'"),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_fork_while_another_thread_is(step, tmp_path):
    lx.solve(lx.families.dax_random(40, 4, 1, 6, seed=0), engine="fused")
    setup, place = STEPS[step]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(setup=setup, place=place), tmp_path],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0 and "Exception ignored" not in done.stderr, done.stderr
