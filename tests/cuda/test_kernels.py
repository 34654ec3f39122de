"""Every kernel through real CuPy: its answers against the array engine's, and its launches and waits."""

import cupy
import numpy as np
import pytest
from build_kernel import SOLVERS
from checked_calls import CALLS, arrays_for
from on_gpu import RTOL, assert_right, changed, kernel_launches, loaded_kernels, solved, spoil
from reference import small_integer_problems

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._cli.check_cases import MAIN_CASES
from lsqlp_xp._fused.build.cuda.grid import BLOCK, SINGLE
from lsqlp_xp._fused.run.cuda import launcher, memory

BATCHES = {
    "random": lambda: lx.families.dax_random(301, 8, 2, 16, seed=1),
    "larger": lambda: lx.families.dax_random(70, 20, 5, 10, seed=2),
    "degenerate": lambda: lx.families.dax_degenerate(67, 10, 2, 5, seed=3),
    "assignment": lambda: lx.families.assignment(67, 6, seed=4),
    "cycling": lx.families.cycling,
    "integers": lambda: small_integer_problems(301, 4, 3, seed=5),
    "no rows": lambda: small_integer_problems(33, 3, 0, seed=6),
}


def fits(m, n, dtype="float64", shared=False):
    rng = np.random.default_rng(m)
    A, b = rng.normal(size=(m, n) if shared else (71, m, n)), rng.normal(size=(71, m))
    return A.astype(dtype), b.astype(dtype)


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("name", BATCHES)
def test_programs_agree_with_the_array_engine(gpu, name, dtype):
    problem = changed(BATCHES[name](), lambda array: array.astype(dtype), maximize=name == "integers")
    result = solved(problem)
    assert_right(problem, result)
    assert (result.engine, result.x.dtype, result.fun.dtype) == ("fused", dtype, dtype)
    assert (0, 0, (len(problem) // BLOCK + 1) * BLOCK) in kernel_launches(gpu)[:2]
    assert not result.counts["rescued"].any()


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize(("m", "n", "shared"), [(20, 8, False), (12, 5, True), (5, 9, False)])
def test_fits_agree_with_the_array_engine(gpu, m, n, shared, dtype):
    (A, b), atol = fits(m, n, dtype, shared), {"float64": 1e-9, "float32": 1e-5}[dtype]
    lower = np.full((71, n), -0.2, dtype)
    lower[3, 0] = 1
    expected, result = (
        lx.bvls(A, b, lower, 0.3, engine="array"),
        lx.bvls(A, b, lower, 0.3, device="cuda").to("cpu"),
    )
    assert (result.engine, result.x.dtype, result.status[3]) == ("fused", dtype, lx.Status.INFEASIBLE)
    assert not result.counts["rescued"].any()
    for name in ("status", "fun", "bound_duals", "ray", "row_duals", *["x"] * (m > n)):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), atol=atol)

    x, norm = lx.nnls(A, b, device="cuda")
    _, again = lx.nnls(A, b, x0=x, device="cuda")
    for found in (norm, again):
        np.testing.assert_allclose(found.get(), lx.nnls(A, b, engine="array")[1], atol=atol)
    assert len(kernel_launches(gpu)) == 3


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("call", ["qp", "singular qp", "lsq", "ldp"])
def test_quadratic_programs_agree_with_the_array_engine(gpu, call, dtype):
    (E, f), (A, b) = fits(9, 5, dtype), fits(7, 5, dtype)
    function, *arguments = {
        "qp": (lx.qp, E.mT @ E, E[:, 0], A, b - 1),
        "singular qp": (lx.qp, E[:, :2].mT @ E[:, :2], E[:, 3], A, b - 1, np.inf, -9, 9),
        "lsq": (lx.lsq, E, f, A, b - 1),
        "ldp": (lx.ldp, A, b - 1),
    }[call]
    result, expected = function(*arguments, device="cuda").to("cpu"), function(*arguments, engine="array")
    assert loaded_kernels() == {"qp"} and not result.counts["rescued"].any()
    np.testing.assert_array_equal(result.status, expected.status)
    np.testing.assert_allclose(result.fun, expected.fun, rtol=RTOL[dtype], atol=RTOL[dtype])


@pytest.mark.parametrize("dtype", RTOL)
def test_every_kernel_takes_few_launches_and_waits(gpu, dtype):
    counts = {}
    for name, case in MAIN_CASES.items():
        arrays = {field: cupy.asarray(array.astype(dtype)) for field, array in case.arrays(100).items()}
        gpu.forget()
        assert case.solve(arrays).engine == "fused"
        counts[name] = len(gpu.launches), gpu.waits
    assert counts == {
        "random LPs": (7, 4),
        "assignment LPs": (10, 4),
        "QPs": (7, 5),
        "QPs of one model": (13 if dtype == "float64" else 19, 5),
        "box fits": (7, 3),
    }
    assert loaded_kernels() == SOLVERS


@pytest.mark.parametrize("dtype", RTOL)
def test_scipys_conventions_take_few_launches_and_waits(gpu, dtype):
    A, b = map(cupy.asarray, fits(9, 5, dtype))
    for call in (
        lx.nnls,
        lambda A, b: lx.linprog(A[:, 0], A[:, 1:7], b[:, 1:7], A[:, 7:], b[:, 7:], (-9, 9)),
    ):
        gpu.forget()
        call(A, b)
        print(f"\n{len(gpu.launches)} launches, {gpu.waits} waits", end=" ")
        assert len(gpu.launches) <= 30 and gpu.waits <= 4


def test_a_bad_value_is_still_named(gpu):
    A, b = fits(9, 5)
    A[70, 8, 4] = np.inf
    with pytest.raises(ValueError, match=r"A\[70, 8, 4\] is inf"):
        lx.bvls(A, b, device="cuda")
    assert np.flatnonzero(lx.bvls(A, b, device="cuda", check_finite=False).status.get()).tolist() == [70]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_counts_of_a_large_solve(gpu, dtype):
    problem = changed(lx.families.dax_random(5000, seed=0), lambda array: array.astype(dtype))
    there = problem.to("cuda")
    gpu.forget()
    result = lx.solve(there)
    assert (len(gpu.launches), gpu.waits) == (6, 3)
    result = result.to("cpu")
    assert result.success.all() and not result.counts["rescued"].any() and lx.verify(problem, result)


def test_each_further_chunk_takes_three_launches_and_one_wait(gpu, monkeypatch):
    problem, counts = BATCHES["random"](), []
    there = problem.to("cuda")
    for seconds in (1.0, 1e-9):
        monkeypatch.setattr(tuning, "GPU_CHUNK_SECONDS", seconds)
        gpu.forget()
        result = lx.solve(there)
        counts.append((len(kernel_launches(gpu)), len(gpu.launches), gpu.waits))
        assert_right(problem, result.to("cpu"))
    assert np.subtract(counts[1], counts[0]).tolist() == [4, 12, 4]


@pytest.mark.parametrize("dtype", RTOL)
def test_shared_and_strided_fields_are_read_in_place(gpu, monkeypatch, dtype):
    rng, words, describe = np.random.default_rng(0), [], memory.batch_words
    monkeypatch.setattr(memory, "batch_words", lambda array: words.append(describe(array)) or words[-1])
    c, A = rng.normal(size=(4, 140)).astype(dtype), rng.normal(size=(4, 6)).astype(dtype)
    c_there, A_there, size = cupy.asarray(c), cupy.asarray(A), c.itemsize
    result = lx.solve(lx.Problem(c_there.T[::-2], A_there.T, -1, 1), engine="fused")
    assert_right(lx.Problem(c.T[::-2], A.T, -1, 1), result.to("cpu"))
    mark = SINGLE * (dtype == "float32")
    assert (c_there.data.ptr + 139 * size + mark, -2 * size, 140 * size, 0) in words
    assert (A_there.data.ptr + mark, 0, size, 6 * size) in words


@pytest.mark.parametrize("shape", [(), (0,), (3, 5)])
def test_batch_shapes(gpu, shape):
    problem = lx.Problem(np.random.default_rng(0).normal(size=(*shape, 2)), [[1, 1]], 1, 3, 0)
    result = solved(problem)
    assert result.x.shape == (*shape, 2)
    assert_right(problem, result)


def test_starts(gpu):
    problem = BATCHES["random"]()
    cold = lx.solve(problem, device="cuda")
    warm = solved(problem, warm_start=cold)
    assert_right(problem, warm)
    assert not warm.nit.any()
    near = solved(problem, x0=cold.x)
    assert_right(problem, near)
    assert not near.counts["phase1"].any() and cold.counts["phase1"].get().any()


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"maxiter": 1}])
def test_limits(gpu, options):
    result = solved(BATCHES["larger"](), options=options)
    assert (result.status == lx.Status.LIMIT).all() and result.nit.max() <= 1


def test_the_arrays_own_device_and_the_current_stream_serve(gpu):
    problem = BATCHES["integers"]()
    there = problem.to("cuda:1")
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream()
        stream.use()
    try:
        gpu.forget()
        result = lx.solve(there)
        assert {launch[1:3] for launch in gpu.launches} == {(1, stream.ptr)}
    finally:
        with cupy.cuda.Device(1):
            cupy.cuda.Stream.null.use()
    assert (gpu.device, result.x.device.id) == (0, 1)
    assert_right(problem, result.to("cpu"))


@pytest.mark.parametrize("on_host", [8, 0])
def test_what_the_chunks_leave_unproved_is_redone_together(gpu, monkeypatch, on_host):
    monkeypatch.setattr(tuning, "LEAST_ON_GPU", on_host)
    monkeypatch.setattr(tuning, "GPU_CHUNK_SECONDS", 1e-9)
    spoil(monkeypatch, lambda statuses, again: statuses[5:6].set(np.array([lx.Status.NUMERICAL])))
    rng = np.random.default_rng(0)
    problem = lx.Problem(rng.normal(size=(2, 1, 3)), rng.normal(size=(100, 4, 3)), -1, 1)
    there = problem.to("cuda")
    gpu.forget()
    result = lx.solve(there)
    assert (len(gpu.launches) < 60) == bool(on_host)
    assert_right(problem, result.to("cpu"))
    assert np.flatnonzero(result.counts["rescued"].get()).tolist() == [5, 69, 133, 197]

    A, b = fits(20, 8)
    np.testing.assert_allclose(
        lx.nnls(A, b, device="cuda")[0].get(), lx.nnls(A, b, engine="array")[0], atol=1e-9
    )


def test_of_a_second_try_only_optima_stand(gpu, monkeypatch):
    """The second problem's gap is rounding in float32, but a proof of infeasibility in float64."""
    spoil(monkeypatch, lambda statuses, again: again or statuses[:2].set(np.full(2, lx.Status.NUMERICAL)))
    lower = np.array([[1, -np.inf], [1 + 2e-6, -np.inf], [2, -np.inf]], np.float32)
    ones = np.ones((2, 2), np.float32)
    problem = lx.Problem(ones[0], ones, lower, np.array([np.inf, 1], np.float32), 0)
    result = solved(problem)
    assert_right(problem, result)
    assert result.status.tolist() == [0, 0, 2] and result.counts["rescued"].tolist() == [0, 1, 0]


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("fault", [None, "sharing", "order", "loading"])
@pytest.mark.parametrize("name", CALLS)
def test_the_last_check_catches_a_solver_that_reads_or_writes_amiss(gpu, monkeypatch, name, fault, dtype):
    arrays, launch, solve = arrays_for(name, 30, dtype), launcher._statuses_after, CALLS[name][0]

    def faulty(functions, memories, both, *rest):
        call = memories[0].call
        own, matrix = list(both[0]), call.inputs.index("A")
        if fault == "order":
            own[: len(call.inputs)] = [one if one is None else one[::-1] for one in own[: len(call.inputs)]]
        elif fault:
            own[matrix] = own[matrix][:1] if fault == "sharing" else own[matrix][:, ::-1]
        return launch(functions, memories, [own, both[1]], *rest)

    monkeypatch.setattr(launcher, "_statuses_after", faulty)
    result = solve(**{field: cupy.asarray(array) for field, array in arrays.items()}, engine="fused")
    expected = solve(**arrays, engine="array")
    found, wanted = (result[1], expected[1]) if name == "nnls" else (result.fun, expected.fun)
    np.testing.assert_allclose(found.get(), wanted, rtol=RTOL[dtype], atol=RTOL[dtype])
    assert name == "nnls" or result.counts["rescued"].get().any() == bool(fault)
