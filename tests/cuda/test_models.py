"""One model with many values on a GPU: what is shared is stored once, prepared, reduced and kept there."""

import gc

import cupy
import cvxpy_models
import jobs
import numpy as np
import pytest
import stress
import stress_quadratic
import stress_shared
from on_gpu import RTOL, assert_right, changed, leave_cupy_alone, loaded_kernels, solved
from routes import always_reducing
from written import as_written

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._arrays import resident
from lsqlp_xp._fused.kernels.core.workspace import PATTERN
from lsqlp_xp._fused.run.cuda import launcher
from lsqlp_xp._pipeline import signatures

# Launches and waits, for a call of one chunk.
COUNTS = {
    "plant": (12, 4),
    "own_plant": (18, 6),
    "soft": (209, 57),
    "lasso": (573, 107),
    "storage": (196, 54),
    "quantile": (305, 64),
}


def job(name, count):
    make = jobs.MODELS[name][0] if name in jobs.MODELS else getattr(jobs, name)
    fields = make(np.random.default_rng(0), count)
    return lx.Problem(fields.pop("q" if "q" in fields else "c"), **fields)


@pytest.fixture
def calls(gpu, monkeypatch):
    """Each solver's call that was run on the GPU."""
    found, run = [], launcher.run

    def watched(call, *rest, **keywords):
        found.extend([call] * (call.kernel != "check"))
        return run(call, *rest, **keywords)

    monkeypatch.setattr(launcher, "run", watched)
    return found


@pytest.fixture
def reducing(monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_SECONDS_TO_PRESOLVE_ON_GPU", 0)


@pytest.mark.parametrize("dtype", RTOL)
def test_shared_qps_take_a_prepared_model(gpu, calls, dtype):
    problem = changed(job("control", 400), lambda array: array.astype(dtype))
    there = problem.to("cuda")
    gpu.forget()
    result = lx.solve(there)
    assert (len(gpu.launches), gpu.waits) == {"float64": (12, 4), "float32": (18, 4)}[dtype]
    assert [call.kernel for call in calls] == ["gram"] and result.x.dtype == dtype
    assert_right(problem, result.to("cpu"))


def test_what_a_prepared_model_cannot_prove_takes_the_general_kernel(calls):
    problem = job("control", 400)
    problem = problem.replace(row_lower=problem.row_lower + 2.3 * (np.arange(400) % 4 == 0)[:, None])
    result = solved(problem)
    assert_right(problem, result)
    assert [call.kernel for call in calls] == ["gram", "qp"] and (
        result.status == lx.Status.INFEASIBLE
    ).sum() > 20


@pytest.mark.parametrize("options", [{}, {"reuse": True}])
@pytest.mark.parametrize("varying", ["c", "row_upper"])
@pytest.mark.parametrize(
    ("n", "m", "P"), [(6, 14, None), (14, 6, None), (6, 14, np.diag([1.0, 0, 2, 0, 0, 1]))]
)
def test_a_shared_matrix_is_stored_once(calls, monkeypatch, n, m, P, varying, options):
    monkeypatch.setattr(tuning, "GPU_CHUNK_SECONDS", 1e-9)
    rng = np.random.default_rng(0)
    fields = {"c": rng.normal(size=n), "row_upper": rng.random(m)}
    fields[varying] = fields[varying] + 0.5 * rng.normal(size=(150, len(fields[varying])))
    row_lower = np.where(np.arange(m) < 2, fields["row_upper"], -np.inf)
    problem = lx.Problem(A=rng.normal(size=(m, n)), row_lower=row_lower, lower=-3, upper=3, P=P, **fields)
    launch, tables = launcher._launch, set()

    def watched(function, memory, *rest):
        held = launch(function, memory, *rest)
        tables.update([memory._shared.get().tobytes()] if memory.call is calls[0] else [])
        return held

    monkeypatch.setattr(launcher, "_launch", watched)
    result = solved(problem, options=options)
    # The threads would race if any but the first changed them.
    assert len(tables) == 1
    assert_right(problem, result)
    assert not result.counts["rescued"].any()
    assert calls[0].workspace_elements - calls[0].own_elements >= m * n + 2 * (0 if P is None else P.size)


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_sparse_pattern_is_used(calls, is_shared):
    problem = lx.families.assignment(70, 12, seed=0)
    if not is_shared:
        A = np.repeat(problem.A[None], 70, axis=0)
        A[69, 0, -1] = 0.5
        problem = problem.replace(A=A)
    result = solved(problem)
    assert_right(problem, result)
    assert (
        calls[0].sizes[PATTERN - 2] == np.count_nonzero(problem[69].A) and not result.counts["rescued"].any()
    )


@pytest.mark.parametrize("name", COUNTS)
def test_models_are_reduced_and_prepared_there(gpu, calls, reducing, name):
    problem = job(name, 200)
    there = problem.to("cuda")
    gpu.forget()
    result = lx.solve(there)
    assert (len(gpu.launches), gpu.waits) == COUNTS[name]
    result, expected = result.to("cpu"), lx.solve(problem, engine="fused")
    assert result.success.all() and lx.verify(problem, result) and not result.counts["rescued"].any()
    np.testing.assert_allclose(result.fun, expected.fun, rtol=1e-8)
    assert (
        calls[0].kernel == "gram"
        if problem.P is not None
        else np.prod(calls[0].sizes[:2]) < problem.A.shape[-1] * problem.m / 2
    )


@pytest.mark.parametrize(
    "kind", [*list(stress.KINDS)[:13:2], *list(stress_quadratic.KINDS)[:7:2], "shared_definite"]
)
def test_a_sample_of_the_stress_problems_as_written(gpu, reducing, kind):
    problem, *truth = (stress.KINDS | stress_quadratic.KINDS | stress_shared.KINDS)[kind](24, len(kind))
    with always_reducing():
        result = solved(as_written(problem, len(kind)))
    assert not np.any(stress.judge(result.status, result.fun, *truth))


def test_the_array_engine_takes_a_model_that_was_made_for_the_kernel(gpu, monkeypatch):
    leave_cupy_alone(monkeypatch)
    problem = job("control", 400)
    result = solved(problem, "auto")
    assert result.engine == "array"
    assert_right(problem, result)


@pytest.mark.parametrize("device", [None, "cuda"])
def test_a_solver_keeps_its_model_there(gpu, device):
    problem = job("control", 100)
    solver = lx.Solver(problem[0], device=device)
    fields = {name: getattr(problem, name) for name in ("c", "row_lower", "row_upper")}
    there = {name: cupy.asarray(array) for name, array in fields.items()}
    solver.solve(**there)
    gpu.forget()
    result = solver.solve(**there)
    # The check gets the symmetric part of P, which is the largest of what still goes.
    assert sum(gpu.uploads) < 2 * problem.P.nbytes and loaded_kernels() == {"gram"}
    assert_right(problem, result.to("cpu"))
    if device:
        assert_right(problem, solver.solve(**fields).to("cpu"))
        assert isinstance(solver.solve().x, cupy.ndarray)
    kept = len(resident._copies)
    del solver
    signatures._kept.signatures.clear()
    gc.collect()
    assert len(resident._copies) < kept


@pytest.mark.parametrize("name", ["lasso", "safety"])
def test_a_cvxpy_layer_keeps_its_maps_there(gpu, name):
    problem, parameters, variable, sample = getattr(cvxpy_models, name)(6, 4)
    layer = lx.cvxpy.Layer(problem, parameters, [variable], engine="fused")
    values = sample(np.random.default_rng(0), 20)
    there, uploads = [*map(cupy.asarray, values)], []
    for _ in range(2):
        gpu.forget()
        result = layer.solve(*there)
        uploads.append(len(gpu.uploads))
    assert uploads[1] <= 12 < uploads[0]
    expected = layer.solve(*values)
    np.testing.assert_allclose(result.variables[0].get(), expected.variables[0], atol=1e-8)
    np.testing.assert_allclose(result.value.get(), expected.value)


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("kind", ["shared_definite", "soft", "storage"])
def test_a_warm_start_and_mixed_statuses(gpu, reducing, kind, dtype):
    problem = stress_shared.KINDS[kind](100, 1)[0] if kind in stress_shared.KINDS else job(kind, 100)
    lower = np.array(np.broadcast_to(problem.lower, (100, problem.n)))
    lower[::7, 0], upper = 5.0, np.r_[4.0, np.broadcast_to(problem.upper, (100, problem.n))[0, 1:]]
    problem = changed(problem.replace(lower=lower, upper=upper), lambda array: array.astype(dtype))
    cold = lx.solve(problem, device="cuda")
    assert_right(problem, cold.to("cpu"))
    assert_right(problem, solved(problem, "auto", warm_start=cold))


def test_a_layers_scalars_and_duals(gpu):
    import cvxpy as cp

    x, t, target = cp.Variable(2), cp.Variable(), cp.Parameter(2)
    budget = cp.sum(x) + t <= 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + (t - 1) ** 2), [budget])
    layer, values = lx.cvxpy.Layer(problem, [target], [t]), np.random.default_rng(0).normal(size=(20, 2))
    result, expected = layer.solve(cupy.asarray(values)), layer.solve(values)
    np.testing.assert_allclose(result.variables[0].get(), expected.variables[0])
    np.testing.assert_allclose(result.dual(budget).get(), expected.dual(budget), atol=1e-12)
