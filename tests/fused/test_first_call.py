"""Who waits for the compiler, what is said about it, and `lsqlp compile`. The compiler is a stand-in."""

import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from stand_in_kernel import CODE, StandInKernel, until

from lsqlp_xp import _tuning as tuning
from lsqlp_xp._cli import compile as compile_command
from lsqlp_xp._cli import main
from lsqlp_xp._fused.build import cache, native
from lsqlp_xp._fused.build.compilation import CompileError, Together
from lsqlp_xp._fused.build.cuda import binaries
from lsqlp_xp._fused.run import policy
from lsqlp_xp._fused.run.cuda import driver
from lsqlp_xp._fused.run.cuda import policy as cuda_policy


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(tmp_path / "cache"))
    kernel = StandInKernel(tmp_path)
    yield kernel
    kernel.let_finish()
    until(lambda: kernel.if_ready() or kernel._job is None)


@pytest.fixture
def no_cache(kernel, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(tmp_path / "file" / "cache"))


def after(seconds):
    return time.monotonic() + seconds


def start_and_leave(kernel):
    """From a program that ends at once."""
    code = f"from stand_in_kernel import *; StandInKernel({str(kernel.folder)!r}).prepare()\n"
    code += f"until(StandInKernel({str(kernel.folder)!r}).runs)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)


def test_a_small_call_compiles_nothing(kernel, capsys):
    assert policy.function_of(kernel, "auto", 0.01, None) is None
    assert capsys.readouterr().err == "" and not cache.folder().exists()


@pytest.mark.parametrize(("array_seconds", "time_limit"), [(2, None), (1000, 25)])
def test_auto_compiles_in_the_background_where_waiting_would_not_do(
    kernel, capsys, array_seconds, time_limit
):
    for _ in range(2):
        assert policy.function_of(kernel, "auto", array_seconds, time_limit and after(time_limit)) is None
    (line,) = capsys.readouterr().err.splitlines()
    assert "compiling the stand-in in the background" in line and "about 20 s" in line
    until(kernel.let_finish().if_ready)
    assert policy.function_of(kernel, "auto", 0, None) == CODE and len(kernel.runs()) == 1


@pytest.mark.parametrize(("engine", "array_seconds"), [("auto", 30), ("fused", 0)])
def test_a_call_waits_where_that_is_quicker_or_asked_for(kernel, capsys, engine, array_seconds):
    assert policy.function_of(kernel.let_finish(), engine, array_seconds, None) == CODE
    (line,) = capsys.readouterr().err.splitlines()
    assert "background" not in line and str(cache.folder()) in line


@pytest.mark.parametrize("engine", ["auto", "fused"])
def test_the_time_limit_ends_a_wait_but_not_the_compiler(kernel, engine):
    kernel.recipe = kernel.recipe._replace(seconds=0.001)
    assert policy.function_of(kernel, engine, 1000, after(0.2)) is None
    until(kernel.let_finish().if_ready)


def test_a_kernel_and_its_check_compile_side_by_side_and_serve_only_together(kernel, tmp_path):
    (tmp_path / "other").mkdir()
    check = StandInKernel(tmp_path / "other", "check-8", seconds=4)
    both = Together((kernel, check))
    assert both.seconds_left() == 20 and policy.function_of(both, "auto", 2, None) is None
    until(lambda: kernel.runs() and check.runs())
    until(kernel.let_finish().if_ready)
    assert both.if_ready() is None
    check.let_finish()
    assert policy.function_of(both, "fused", 0, None) == [CODE, CODE]


def test_time_spent_on_the_array_engine_starts_the_compiler(kernel, monkeypatch, capsys):
    with policy.doing_without(kernel):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(tuning, "PATIENCE_SECONDS", 0.01)
    with policy.doing_without(kernel):
        time.sleep(0.02)
    assert "in the background" in capsys.readouterr().err


def test_a_failed_compilation_warns_once_under_auto_and_raises_under_fused(kernel):
    kernel.let_finish(error="no registers")
    with pytest.warns(RuntimeWarning, match="no registers"):
        assert policy.function_of(kernel, "auto", 1000, None) is None
    assert policy.function_of(kernel, "auto", 1000, None) is None
    with pytest.raises(CompileError, match="no registers"):
        policy.function_of(kernel, "fused", 0, None)
    assert len(kernel.runs()) == 1


@pytest.mark.parametrize(("name", "value"), [("frozen", True), ("executable", "uwsgi"), ("executable", None)])
def test_an_application_is_not_launched_as_the_compiler(kernel, monkeypatch, name, value):
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    with pytest.raises(CompileError, match="frozen or embedding"):
        kernel.wait()
    cache.store(kernel.cache_name, CODE)
    assert StandInKernel(kernel.folder).if_ready() == CODE


def test_sources_that_changed_under_a_running_program_are_not_cached(kernel):
    kernel.cache_name = "lp-8-" + "0" * 24
    with pytest.raises(CompileError, match="have changed"):
        kernel.let_finish().wait()
    assert not os.listdir(cache.folder())


@pytest.mark.skipif(os.name != "posix", reason="needs file locks")
def test_threads_and_processes_share_one_compilation(kernel):
    other = StandInKernel(kernel.folder)
    with ThreadPoolExecutor(3) as pool:
        codes = pool.map(StandInKernel.wait, [kernel, kernel, other])
        until(lambda: kernel.runs() and other._job)
        kernel.let_finish()
        assert list(codes) == [CODE] * 3 and len(kernel.runs()) == 1


def test_the_compiler_outlives_a_short_program(kernel):
    start_and_leave(kernel)
    kernel.let_finish()
    until(lambda: cache.load(kernel.cache_name) == CODE)


@pytest.mark.skipif(sys.platform != "linux", reason="looks in /proc")
def test_a_compiler_that_cannot_store_ends_with_its_program(kernel, no_cache):
    def has_ended():
        try:
            return Path(f"/proc/{kernel.runs()[0]}/cmdline").read_bytes() == b""
        except OSError:
            return True

    start_and_leave(kernel)
    until(has_ended)


def test_without_a_cache_the_kernel_still_arrives(kernel, no_cache, capsys):
    assert kernel.let_finish().wait() == CODE
    assert "cannot be cached" in capsys.readouterr().err


def test_a_large_batch_without_numba_mentions_the_extra_once(capsys):
    policy._mention_once.cache_clear()
    policy.without_compiler("auto", 0.01)
    assert capsys.readouterr().err == ""
    for _ in range(2):
        policy.without_compiler("auto", 5)
    assert capsys.readouterr().err.count("lsqlp-xp[fast]") == 1
    with pytest.raises(ImportError, match=r"\[fast\]"):
        policy.without_compiler("fused", 0)


def test_a_gpu_follows_the_same_policy(kernel, monkeypatch, capsys):
    def attempt(problems, deadline=None):
        request = SimpleNamespace(engine="auto", total=problems, deadline=deadline, is_repeated=False)
        return cuda_policy.attempt(
            SimpleNamespace(kernels=["lp"], workspace_elements=1000), request, lambda code: code
        )

    monkeypatch.setattr(binaries, "compiler_version", lambda: "1")
    monkeypatch.setattr(binaries, "kernel_for", lambda variant: kernel)
    monkeypatch.setattr(driver, "current_device", lambda: (0, 80))
    monkeypatch.setattr(driver, "load", lambda binary: binary)
    monkeypatch.setattr(cuda_policy, "_functions", {})
    monkeypatch.setattr(cuda_policy, "_problems_without", Counter())
    assert attempt(200) is None and capsys.readouterr().err == ""
    assert attempt(200) is None and "in the background" in capsys.readouterr().err
    assert attempt(10**9, after(1)) is None
    kernel.let_finish()
    assert attempt(10**9) == [CODE]


@pytest.fixture
def stand_ins(kernel, monkeypatch):
    def stand_in(*parts):
        return StandInKernel(kernel.folder, "-".join(map(str, parts)))

    monkeypatch.setattr(native, "kernel_for", stand_in)
    monkeypatch.setattr(binaries, "kernel_for", lambda variant: stand_in(*variant))
    monkeypatch.setattr(compile_command, "_capabilities", list)
    return kernel.let_finish()


def test_compile_stores_every_kernel_at_both_widths_once(stand_ins, capsys):
    """The quick pass has only the wide one, and the search of a tree only the narrow one."""
    for _ in range(2):
        assert main(["compile"]) == 0
        out, files = capsys.readouterr().out, list(cache.folder().iterdir())
        assert len(files) == len(stand_ins.runs()) == 2 * len(native.KERNELS) - 2
        assert all(str(file) in out for file in files)
    if os.name == "posix":
        assert cache.folder().stat().st_mode & 0o777 == (0o755 if os.geteuid() == 0 else 0o700)


def test_compile_serves_a_gpu_and_names_the_extra_for_the_cpu(stand_ins, monkeypatch, capsys):
    monkeypatch.setattr(native, "compiler_installed", lambda: False)
    assert main(["compile"]) == 2 and "[fast]" in capsys.readouterr().err
    monkeypatch.setattr(binaries, "compiler_version", lambda: "1")
    monkeypatch.setattr(compile_command, "_capabilities", lambda: [86])
    assert main(["compile"]) == 0
    out = capsys.readouterr().out
    assert "lp-86" in out and "box-86" in out and "[fast]" in out


def test_compile_serves_named_gpus_on_a_machine_without_one(stand_ins, monkeypatch, capsys):
    monkeypatch.setattr(native, "compiler_installed", lambda: False)
    monkeypatch.setattr(binaries, "compiler_version", lambda: None)
    assert main(["compile", "--gpu", "90"]) == 2 and "[cuda1" in capsys.readouterr().err
    monkeypatch.setattr(binaries, "compiler_version", lambda: "1")
    assert main(["compile", "--gpu", "90", "--gpu", "12.0", "--gpu", "9.0"]) == 0
    assert {file.name.rpartition("-")[0] for file in cache.folder().iterdir()} == {
        f"{name}-{capability}"
        for name in native.KERNELS.keys() - {"quick", "tree"}
        for capability in (90, 120)
    }
    with pytest.raises(SystemExit):
        main(["compile", "--gpu", "9"])
    assert "such as 90" in capsys.readouterr().err


def test_compile_fails_before_compiling_if_it_cannot_store(stand_ins, no_cache, capsys):
    assert main(["compile"]) == 2 and not stand_ins.runs()
    assert f"cannot be stored in {cache.folder()}" in capsys.readouterr().err


def test_a_small_batch_from_the_command_compiles_nothing(kernel, monkeypatch, capsys):
    monkeypatch.setattr(native, "_kernels", {})
    monkeypatch.setattr(tuning, "PATIENCE_SECONDS", 20)
    assert main(["batch", "dax-random", "--size", "300", "--n", "6"]) == 0
    out, err = capsys.readouterr()
    assert "array" in out and err == "" and not cache.folder().exists()


@pytest.mark.parametrize("is_cached", [True, False])
def test_a_kernel_that_cannot_be_loaded_is_one_that_failed(kernel, monkeypatch, is_cached):
    def refuse(self, code):
        raise OSError("cannot allocate executable memory")

    if is_cached:
        StandInKernel(kernel.folder).let_finish().wait()
    monkeypatch.setattr(StandInKernel, "_link", refuse)
    with pytest.warns(RuntimeWarning, match="could not be loaded: cannot allocate executable memory"):
        assert policy.function_of(kernel.let_finish(), "auto", 1000, None) is None
    with pytest.raises(CompileError, match="could not be loaded"):
        policy.function_of(kernel, "fused", 0, None)
    assert len(kernel.runs()) == 1


def test_auto_does_without_an_llvmlite_that_cannot_be_imported():
    code = """if True:
        import sys, warnings
        import lsqlp_xp as lx
        sys.modules["llvmlite.binding"] = None
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = lx.solve(lx.families.dax_random(20, seed=0))
        assert result.success.all() and result.engine == "array"
        assert len(caught) == 1 and "llvmlite" in str(caught[0].message)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
