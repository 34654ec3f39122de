"""The kernel in a real process: a warm cache, other CPUs, threads, fork and Ctrl-C."""

import _thread
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp._fused.build import native
from lsqlp_xp._fused.run import cpu

SMALL_BATCH = "import sys, lsqlp_xp as lx; p = lx.families.dax_random(20, seed=0)\n"


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_warm_cache_serves_a_small_call_without_importing_numba():
    lx.solve(lx.Problem([1], lower=0), engine="fused")
    assert run_python(SMALL_BATCH + "print(lx.solve(p).engine, 'numba' in sys.modules)") == ["fused", "False"]


def test_without_numba_the_array_engine_serves_and_fused_names_the_extra():
    code = """sys.modules['numba'] = None
print(lx.solve(lx.families.dax_random(300, seed=0)).engine)
try: lx.solve(p, engine='fused')
except ImportError as error: print('[fast]' in str(error))"""
    assert run_python(SMALL_BATCH + code) == ["array", "True"]


def test_small_calls_get_an_avx2_kernel_in_the_background_even_with_no_cache(tmp_path):
    """One compilation checks three things. Other machines compile four lanes for their own baseline."""
    (tmp_path / "file").touch()
    has_avx2 = "+avx2" in native.host_target().features
    code = """import time
first = result = lx.solve(p)
while result.engine == 'array':
    result = lx.solve(p)
    time.sleep(0.05)
from lsqlp_xp._fused.build.target import host_target
agree = abs(result.fun - first.fun).max() < 1e-10
print(first.engine, host_target().lanes, agree, result.counts['rescued'].sum())"""
    found = run_python(
        "import faulthandler; faulthandler.dump_traceback_later(600, exit=True)\n" + SMALL_BATCH + code,
        LSQLP_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CPU_NAME="haswell" if has_avx2 else "generic",
    )
    assert found == ["array", "4", "True", "0"]


def test_a_kernel_for_a_cpu_without_avx(tmp_path):
    code = (
        "import numpy as np, lsqlp_xp as lx; A = np.random.default_rng(0).normal(size=(21, 9, 6))\n"
        "one, other = (lx.bvls(A[..., 1:], A[..., 0], -0.2, 0.2, engine=e) for e in ('fused', 'array'))\n"
        "print(np.allclose(one.x, other.x, atol=1e-12), one.counts['rescued'].sum())"
    )
    assert run_python(code, LSQLP_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic") == ["True", "0"]


def optimum(seed, threads=None):
    return lx.solve(lx.families.dax_random(3001, seed=seed), engine="fused", threads=threads).fun


def test_threads_change_no_digit():
    expected = [optimum(seed, threads=1) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(optimum, range(4), [2, 3, 5, None])), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_can_solve():
    expected = optimum(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(optimum, (0,)).get(120), expected)


@pytest.fixture
def terminal_signals():
    """A background job inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_abandons_the_batch_and_leaves_no_thread(threads, monkeypatch, terminal_signals):
    problem, chunks, solve = lx.families.dax_random(20_000, seed=0), [], cpu._Worker.solve
    optimum(0)

    def interrupting(worker, span):
        chunks.append(span)
        if len(chunks) == 1:
            _thread.interrupt_main()
        solve(worker, span)

    monkeypatch.setattr(cpu._Worker, "solve", interrupting)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        lx.solve(problem, engine="fused", threads=threads)
    assert sum(map(len, chunks)) < 20_000 and set(threading.enumerate()) <= before


def test_long_work_draws_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("lsqlp_xp._arrays.progress._QUIET_SECONDS", 0)
    lx.solve(lx.families.dax_random(3000, seed=0), engine="fused", progress=True)
    assert "3,000/3,000" in capsys.readouterr().err
