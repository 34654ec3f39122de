"""Fixtures that every test file shares."""

import os
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp._backends.highs import choice
from lsqlp_xp._backends.highs.instance import Instance

FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper", "offset")


class Backend:
    """Moves arrays and problems to one library's device, and back to NumPy."""

    def __init__(self, name, send, fetch):
        self.name, self._send, self._fetch = name, send, fetch

    def array(self, values):
        return self._send(np.array(values, order="C"))

    def numpy(self, array):
        return np.asarray(array) if isinstance(array, int | float) else self._fetch(array)

    def problem(self, problem):
        fields = {name: self.array(getattr(problem, name)) for name in FIELDS}
        return lx.Problem(**fields, maximize=problem.maximize)


def strict_backend(device):
    xp = array_api_strict
    return Backend(
        device,
        lambda values: xp.asarray(values, device=xp.Device(device)),
        lambda array: np.asarray(array.to_device(xp.Device("CPU_DEVICE"))),
    )


@pytest.fixture(params=["numpy", "device1", pytest.param("cupy", marks=pytest.mark.gpu)])
def backend(request):
    """NumPy, array-api-strict's second device with hidden waits forbidden, and CuPy where a GPU works."""
    if request.param == "numpy":
        yield Backend("numpy", np.asarray, np.asarray)
    elif request.param == "device1":
        with array_api_strict.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False):
            yield strict_backend("device1")
    else:
        cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
        if not cupy.is_available():
            pytest.skip("no GPU works here")
        yield Backend("cupy", cupy.asarray, cupy.asnumpy)


@pytest.fixture(autouse=True)
def _own_solvers_only(request, monkeypatch):
    """Unless a test asks for `highs`, "auto" acts as without that extra, and HiGHS must not run."""
    if "highs" not in request.fixturenames:
        monkeypatch.setattr(choice, "is_installed", lambda: False)
        monkeypatch.setattr(choice, "_mention_once", lambda: None)
        monkeypatch.setattr(Instance, "run", lambda *_: pytest.fail("HiGHS answered for our own solvers"))


@pytest.fixture
def highs():
    return pytest.importorskip("highspy", reason="the HiGHS engine needs highspy")


@pytest.fixture(params=["array", "fused"])
def engine(request):
    if request.param == "fused":
        pytest.importorskip("numba", reason="the fused engine needs Numba")
    return request.param


@pytest.fixture(scope="session")
def data_dir():
    """The folder with netlib/ and qp/, which the project holds no copy of."""
    folder = Path(os.environ.get("LSQLP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the model files are absent from {folder}; set LSQLP_DATA")
    return folder
