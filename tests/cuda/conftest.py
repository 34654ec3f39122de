"""Compile each kernel once, and put the stand-in where the GPU would be."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import array_api_strict
import pytest
from build_kernel import CAPABILITY, VARIANTS, file_of
from stand_in import StandIn

from lsqlp_xp._fused.cuda import binaries, driver, policy


@pytest.fixture(scope="session")
def built(pytestconfig):
    """The stand-in's IR for each binary. The files' names follow the sources, so a second run is quick."""

    def build(variant):
        if not file_of(*variant, ".ptx").exists():
            script = Path(__file__).with_name("build_kernel.py")
            subprocess.run([sys.executable, script, *variant], check=True)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSQLP_CACHE_DIR", str(pytestconfig.cache.mkdir("cuda")))
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(build, VARIANTS))
        yield {binaries.cached(binaries.Variant(*v, CAPABILITY)): file_of(*v, ".ll") for v in VARIANTS}


@pytest.fixture
def gpu(built, monkeypatch):
    stand_in = StandIn(built)
    for name in ("serves", "place_of", "current_device", "load", "launch"):
        monkeypatch.setattr(driver, name, getattr(stand_in, name))
    monkeypatch.setattr(policy, "_functions", {})
    monkeypatch.setattr(policy, "_failed", set())
    with array_api_strict.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False):
        yield stand_in
