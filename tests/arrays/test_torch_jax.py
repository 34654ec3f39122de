"""Every solver on PyTorch and JAX arrays, on the CPU.

JAX compiles each operation, for seconds in all per solver. So without x64 it runs only the defaults, and
every solver meets the same limit, float32 alone, on a device of array-api-strict.
"""

import numpy as np
import pytest
from conftest import Backend, strict_backend
from reference import assert_agrees, highs

import lsqlp_xp as lx
from lsqlp_xp._arrays import devices as _devices
from lsqlp_xp._fused.run import cpu
from lsqlp_xp._methods.lp import NAMES
from lsqlp_xp._pipeline import signatures

ABSENT = "the test-arrays extra is not installed"
# Optimal, infeasible and unbounded.
PROBLEM = lx.Problem(
    c=[[1, 2], [1, 1], [-1, -1]],
    A=[[[1, 1], [1, -1]], [[-1, -1], [1, -1]], [[1, 1], [1, -1]]],
    row_lower=[1, -np.inf],
    row_upper=[np.inf, 0.5],
    lower=0,
)


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason=ABSENT)


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax", reason=ABSENT)
    # Compiling is nearly all of these tests' time.
    jax.config.update("jax_disable_most_optimizations", True)
    return jax


EVERY_SOLVER = pytest.mark.parametrize("library", ["torch", "jax", "no_float64"], indirect=True)


@pytest.fixture(params=["torch", "torch float32", "jax", "jax without x64"])
def library(request):
    """A backend whose `numpy` insists on the library's own arrays, of the precision that went in."""
    dtype = np.float64 if request.param in ("torch", "jax") else np.float32
    if request.param == "no_float64":
        strict = strict_backend("no_float64")
        yield Backend("no_float64", lambda values: strict.array(values.astype(dtype)), strict.numpy)
        return
    module = request.getfixturevalue(request.param.split()[0])

    def fetch(array):
        assert isinstance(array, module.Tensor if "torch" in request.param else module.Array)
        values = np.asarray(array)
        assert values.dtype == dtype or values.dtype.kind in "ib"
        return values

    if "torch" in request.param:
        yield Backend(request.param, lambda values: module.asarray(values.astype(dtype)), fetch)
    else:
        with module.enable_x64(dtype is np.float64), module.default_device(module.devices("cpu")[0]):
            yield Backend(request.param, lambda values: module.numpy.asarray(values.astype(dtype)), fetch)


def assert_solves(library, method):
    problem = library.problem(PROBLEM)
    result = lx.solve(problem, method, engine="array")
    assert_agrees(library.numpy(result.status), library.numpy(result.fun), highs(PROBLEM), rtol=1e-5)
    assert result.message == "3 problems: 1 optimal, 1 infeasible, 1 unbounded."
    assert lx.verify(problem, result)


@EVERY_SOLVER
@pytest.mark.parametrize("method", NAMES)
def test_lp_methods(library, method):
    assert_solves(library, method)


@pytest.mark.parametrize("library", ["torch float32", "jax without x64"], indirect=True)
def test_float32(library):
    assert_solves(library, "auto")
    x, _ = lx.nnls(library.array(PROBLEM.A), library.array(PROBLEM.c))
    np.testing.assert_allclose(library.numpy(x), lx.nnls(PROBLEM.A, PROBLEM.c)[0], atol=1e-5)


@EVERY_SOLVER
@pytest.mark.parametrize(
    "call",
    [
        lambda A, b: lx.nnls(A, b)[0],
        lambda A, b: lx.bvls(A, b, -0.5, 0.5).x,
        lambda A, b: lx.ldp(A, b).x,
        lambda A, b: lx.lsq(A, b, A, row_upper=0.25).x,
        lambda A, b: lx.qp(A.mT @ A, b, A, row_upper=0.25).x,
        lambda A, b: lx.linprog(b, A, abs(b), bounds=(-1, 1), engine="array").slack,
        lambda A, b: lx.linalg.qr_delete(A * 0.5**0.5, A * 0 + 1, [0, 1, 0])[1],
    ],
    ids=["nnls", "bvls", "ldp", "lsq", "qp", "linprog", "qr_delete"],
)
def test_other_solvers(library, call):
    A, b = np.array(PROBLEM.A), np.array([[1.0, -2], [2, 1], [-1, 3]])
    np.testing.assert_allclose(library.numpy(call(library.array(A), library.array(b))), call(A, b), atol=1e-4)


def test_the_fused_engine_reads_the_callers_memory(library, monkeypatch):
    pytest.importorskip("numba", reason="the fast extra is not installed")
    problem, views = library.problem(PROBLEM), []
    run = cpu.run
    monkeypatch.setattr(cpu, "run", lambda *given: views.extend(given[-1].arrays.values()) or run(*given))
    # A stage would copy it.
    monkeypatch.setattr(signatures.Signature, "set_stage", lambda *given: None)
    result = lx.solve(problem, engine="fused")
    assert result.engine == "fused"
    assert_agrees(library.numpy(result.status), library.numpy(result.fun), highs(PROBLEM), rtol=1e-5)
    address = problem.A.data_ptr() if "torch" in library.name else problem.A.unsafe_buffer_pointer()
    assert address in [view.ctypes.data for view in views]


def test_devices(library):
    problem = library.problem(PROBLEM)
    np.testing.assert_array_equal(library.numpy(problem.to("cpu")[1:].A), PROBLEM.A[1:])
    with pytest.raises(RuntimeError, match="finds no GPU|no such device"):
        problem.to("cuda:99")
    assert type(problem.to("auto").A) is type(problem.A)


def test_an_expanded_tensor_stays_shared_and_other_devices_have_no_view(torch):
    assert _devices.without_repeats(torch.eye(2).expand(5, 2, 2), 1).shape == (1, 2, 2)
    assert _devices.host_view(torch.ones(2, device="meta")) is None
    assert _devices.from_host(np.broadcast_to(1.0, 2), torch.ones(1)).tolist() == [1, 1]


def test_libraries_do_not_mix(torch, jax):
    with pytest.raises(TypeError, match="c and A come from different array libraries"):
        lx.Problem(torch.ones(2), jax.numpy.ones((1, 2)))


@pytest.mark.parametrize("fullgraph", [False, True])
@pytest.mark.parametrize("call", ["qp", "linprog", "Problem", "Solver"])
def test_an_older_compiler_is_told_which_version_is_needed(monkeypatch, call, fullgraph):
    torch = pytest.importorskip("torch", reason=ABSENT)
    c = torch.ones(2)
    solver = lx.Solver(lx.Problem(c, lower=0.0))
    function = {
        "qp": lambda c: lx.qp(torch.eye(2), c, lower=0.0).x,
        "linprog": lambda c: lx.linprog(c).x,
        "Problem": lambda c: lx.solve(lx.Problem(c, lower=0.0)).x,
        "Solver": lambda c: solver.solve(c=c).x,
    }[call]
    # Parts of PyTorch read the version as they are imported.
    torch.compiler.reset()
    monkeypatch.setattr(torch, "__version__", "2.11.0+cu130")
    with pytest.raises(RuntimeError, match=r"needs PyTorch 2\.13 or later.*this is 2\.11\.0"):
        torch.compile(function, backend="eager", fullgraph=fullgraph)(c)
    outside = torch.compiler.disable(function)
    assert not torch.compile(lambda c: outside(c + 1), backend="eager")(c).any()
