"""`lsqlp devices --check`."""

import re

import array_api_compat.cupy as compat
import numpy as np
import pytest
from build_kernel import SOLVERS
from on_gpu import kernel_launches, leave_cupy_alone, loaded_kernels, spoil

from lsqlp_xp import _tuning as tuning
from lsqlp_xp._arrays.gpus import Device
from lsqlp_xp._cli import main, selfcheck
from lsqlp_xp._cli.check_cases import MAIN_CASES
from lsqlp_xp._fused.run.cuda import driver, launcher


@pytest.fixture
def quick(gpu, monkeypatch):
    monkeypatch.setattr(selfcheck, "devices", lambda: [Device("cuda:1", True)])
    monkeypatch.setattr(selfcheck, "compiler_installed", lambda: False)
    monkeypatch.setattr(selfcheck, "_TIMED_PROBLEMS", 100)
    monkeypatch.setattr(selfcheck, "_COMPARED_PROBLEMS", 19)


def test_the_check_passes_and_covers_every_kernel(quick, capsys):
    code, report = main(["devices", "--check"]), capsys.readouterr().out
    assert code == 0, report
    assert loaded_kernels() == SOLVERS
    assert (
        "cuda:1: Stand-in, compute capability 8.0" in report and "JAX on cuda:1: JAX finds no GPU" in report
    )
    for name in MAIN_CASES:
        assert re.search(rf"\| {name} \| [\d,]+ \(fused\) \| [\d,]+ \(array\) \|", report)


@pytest.mark.parametrize("name", ["random LPs", "QPs"])
def test_the_check_covers_the_quick_pass_and_the_kernel_that_it_hides(quick, gpu, monkeypatch, name):
    monkeypatch.setattr(tuning, "LEAST_FOR_THE_QUICK_PASS", 8)
    runs = dict(selfcheck._runs("cuda:1"))
    for label, is_quick in (("fused engine", True), ("careful kernel", False)):
        gpu.forget()
        assert runs[f"{label}, {name}"]() == ""
        assert (
            ("quick_pass" in [launch[0] for launch in gpu.launches]) == is_quick != bool(kernel_launches(gpu))
        )


@pytest.mark.parametrize("fault", ["objective", "status", "redone", "the launch failed"])
def test_the_check_reports_each_kind_of_fault(quick, monkeypatch, fault):
    run, runs = launcher.run, selfcheck._runs

    def wrong_objective(*arguments):
        answer, unproved = run(*arguments)
        return answer | {"fun": answer["fun"] + 1e-6}, unproved

    def wrong_status(*arguments):
        """After the last check, which would have had these problems redone."""
        answer, unproved = run(*arguments)
        answer["status"][:3].set(np.full(3, 2))
        return answer, unproved

    def crash(*arguments):
        raise RuntimeError(fault)

    if fault in ("objective", "status"):
        monkeypatch.setattr(launcher, "run", wrong_objective if fault == "objective" else wrong_status)
    elif fault == "the launch failed":
        monkeypatch.setattr(driver, "launch", crash)
    else:
        spoil(monkeypatch, lambda statuses, again: statuses[:3].set(np.full(3, 4)))
    label = "fused engine, random LPs"
    monkeypatch.setattr(selfcheck, "_runs", lambda device: (one for one in runs(device) if one[0] == label))
    report, passed = selfcheck.check_devices()
    assert not passed and re.search(f"{label}: FAILED, .*{fault}", report)


def test_the_check_works_with_cupy_alone_and_prints_as_it_goes(quick, gpu, monkeypatch):
    leave_cupy_alone(monkeypatch)
    monkeypatch.setattr(tuning, "LEAST_FOR_THE_QUICK_PASS", 8)
    runs, launches = selfcheck._runs, []
    monkeypatch.setattr(selfcheck, "_runs", lambda gpu: (one for one in runs(gpu) if "random LPs" in one[0]))
    monkeypatch.setattr(
        selfcheck,
        "MAIN_CASES",
        {name: MAIN_CASES[name] for name in ("random LPs", "QPs", "QPs of one model")},
    )
    report, passed = selfcheck.check_devices(lambda line: launches.append(len(gpu.launches)))
    assert (
        passed
        and "fused engine, random LPs: passed" in report
        and "a side stream, random LPs: passed" in report
    )
    assert "careful kernel, random LPs: skipped" in report and "ImportError" not in report
    assert len(set(launches)) > 5


def test_the_check_notices_a_factorisation_that_fails_silently(quick, monkeypatch):
    assert selfcheck._factorisation_fault("cuda:1", "cholesky") == ""
    monkeypatch.setattr(compat.linalg, "cholesky", lambda A: A * np.nan)
    assert "entries differ" in selfcheck._factorisation_fault("cuda:1", "cholesky")
