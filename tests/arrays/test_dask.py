"""Batches of Dask arrays, on the local schedulers and on a cluster over loopback."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from conftest import FIELDS
from reference import small_integer_problems

import lsqlp_xp as lx
from lsqlp_xp._backends import engines

dask = pytest.importorskip("dask", reason="the dask extra is not installed")
da = pytest.importorskip("dask.array", reason="the dask extra is not installed")

ANSWERS = ("status", "fun", "x", "row_duals", "bound_duals", "ray", "farkas", "nit")


def chunked(problem, size):
    def field(name):
        array = getattr(problem, name)
        batched = array.ndim > {"A": 2, "offset": 0}.get(name, 1)
        return da.from_array(array, chunks=(size,) + (2,) * (array.ndim - 1)) if batched else array

    return lx.Problem(*map(field, FIELDS), maximize=problem.maximize)


def assert_same(result, expected):
    for name in ANSWERS:
        assert getattr(result, name).dtype == getattr(expected, name).dtype
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), atol=1e-9, err_msg=name)


@pytest.fixture
def requests(monkeypatch):
    """The requests that reach an engine, apart from the trial that names the outputs."""
    seen, run = [], engines.solve

    def spy(kind, request, *rest, **keywords):
        if request.deadline != 0:
            seen.append(request)
        return run(kind, request, *rest, **keywords)

    monkeypatch.setattr(engines, "solve", spy)
    return seen


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("method", ["auto", "krogh"])
def test_results_are_lazy_and_equal_the_local_ones(method):
    problem = small_integer_problems(50, 4, 3, seed=0)
    with dask.config.set(scheduler=refuse):
        result = lx.solve(chunked(problem, 20), method, engine="array")
        assert "compute()" in result.message
        assert result.x.chunks == ((20, 20, 10), (4,))
        assert all(isinstance(array, da.Array) for array in (result.success, *result.counts.values()))
    computed, expected = result.compute(), lx.solve(problem, method, engine="array")
    assert_same(computed, expected)
    assert computed.message == expected.message
    np.testing.assert_equal(computed.counts, expected.counts)


@pytest.mark.parametrize(
    "evaluate",
    [
        lambda result: result.compute(),
        lambda result: dask.compute(result.x, result.fun.max(), result.status, result.counts),
        lambda result: [array.compute() for kept in [result.persist()] for array in (kept.x, kept.fun)],
    ],
)
def test_each_chunk_is_solved_once_on_one_thread(requests, evaluate):
    evaluate(lx.solve(chunked(small_integer_problems(30, 3, 3, seed=1), 10), engine="array"))
    assert [(request.batch_shape, request.threads) for request in requests] == [((10,), 1)] * 3


def test_a_shared_matrix_is_not_repeated(requests):
    problem = lx.families.assignment(30, 3, seed=0)
    result = lx.solve(chunked(problem, 10), engine="array").compute()
    assert [request.arrays["A"].shape for request in requests] == [problem.A.shape] * 3
    np.testing.assert_allclose(result.fun, lx.solve(problem, engine="array").fun)


def test_two_batch_axes_unequal_chunks_and_float32():
    rng = np.random.default_rng(2)
    c, A, b = (rng.random(shape, np.float32) for shape in [(4, 1, 3), (6, 2, 3), (4, 6, 2)])
    lazy = lx.Problem(da.from_array(c, chunks=3), da.from_array(A, chunks=4), None, b, 0, maximize=True)
    expected = lx.solve(lx.Problem(c, A, None, b, 0, maximize=True), engine="array")
    assert_same(lx.solve(lazy, engine="array").compute(), expected)
    assert lx.solve(lazy[1, 2], engine="array").fun == pytest.approx(expected.fun[1, 2])
    assert lazy[[0, 3]].batch_shape == (2, 6)


def test_no_rows_and_no_problems():
    result = lx.solve(lx.Problem(da.ones((4, 2), chunks=2), lower=1), engine="array").compute()
    assert result.fun.tolist() == [2] * 4
    assert lx.solve(lx.Problem(da.ones((0, 2)), lower=1), engine="array").compute().x.shape == (0, 2)


def test_warm_start_and_verify_stay_lazy():
    problem = chunked(lx.families.dax_random(20, 5, 1, 4, seed=3), 8)
    with dask.config.set(scheduler=refuse):
        cold = lx.solve(problem, engine="array")
        warm, check = lx.solve(problem, warm_start=cold, engine="array"), lx.verify(problem, cold)
        cold.x = cold.x + 1
        spoilt = lx.verify(problem, cold)
    assert not warm.nit.compute().any()
    assert check
    assert not spoilt.passed.compute().any()


def test_linprog():
    rng = np.random.default_rng(4)
    c, A, b = -rng.random((12, 3)), rng.random((2, 3)), rng.random((12, 2))
    with dask.config.set(scheduler=refuse):
        lazy = lx.linprog(da.from_array(c, chunks=5), A, b, [[1, -1, 0]], [0], engine="array")
    result, expected = lazy.compute(), lx.linprog(c, A, b, [[1, -1, 0]], [0], engine="array")
    assert_same(result, expected)
    assert isinstance(result.ineqlin.residual, np.ndarray)
    np.testing.assert_allclose(result.ineqlin.residual, expected.slack, atol=1e-12)


def test_a_bad_value_is_named_when_its_chunk_is_solved():
    c = np.ones((9, 2))
    c[7, 1] = np.nan
    result = lx.solve(lx.Problem(da.from_array(c, chunks=3), lower=0), engine="array")
    with pytest.raises(ValueError, match=r"c\[1, 1\] is NaN.*chunk that starts at batch index 6"):
        result.compute()


def test_what_cannot_be_lazy_is_refused():
    c = da.ones((4, 2), chunks=2)
    with pytest.raises(ValueError, match="callback and progress"):
        lx.solve(lx.Problem(c), callback=print)
    with pytest.raises(ValueError, match="c has chunks of unknown size"):
        lx.Problem(c[c[:, 0] > 0])


@pytest.mark.parametrize("family", ["dax_random", "dax_degenerate", "assignment"])
def test_families_generate_the_same_problems_in_chunks(family):
    make = getattr(lx.families, family)
    with dask.config.set(scheduler=refuse):
        lazy = make(25, 4, seed=5, chunks=10, device="cpu")
    assert lazy.c.chunks[0] == (10, 10, 5)
    for name in FIELDS:
        np.testing.assert_array_equal(
            getattr(lazy, name).compute(), getattr(make(25, 4, seed=5), name), strict=True
        )
    with pytest.raises(ValueError, match="chunks must be a whole number"):
        make(25, seed=5, chunks=0)


def test_a_family_may_exceed_memory():
    problem = lx.families.dax_random(10**9, seed=6, chunks=10**6)
    assert problem.A.nbytes > 2e12
    assert lx.solve(problem, engine="array").fun.shape == (10**9,)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_answers(client):
    with dask.config.set(scheduler=client):
        result = lx.solve(lx.families.dax_random(600, 8, 2, 16, seed=7, chunks=100)).compute()
    assert_same(result, lx.solve(lx.families.dax_random(600, 8, 2, 16, seed=7), engine=result.engine))


def test_a_worker_killed_midway_loses_nothing(client, tmp_path):
    problem, marker = lx.families.dax_random(600, 8, 2, 16, seed=8, chunks=50), tmp_path / "killed"

    def die_once(c, block_id=None):
        if block_id[0] == 6 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            time.sleep(60)
        return c

    fields = {name: getattr(problem, name) for name in FIELDS}
    fields["c"] = problem.c.map_blocks(die_once, meta=problem.c._meta)
    before = set(client.run(os.getpid).values())
    with dask.config.set(scheduler=client):
        result = lx.solve(lx.Problem(**fields), engine="array").compute()
    assert int(marker.read_text()) in before - set(client.run(os.getpid).values())
    assert_same(result, lx.solve(lx.families.dax_random(600, 8, 2, 16, seed=8), engine="array"))


@pytest.mark.parametrize(
    "call",
    [
        "linprog(da.ones((4, 2)))",
        "nnls([[1.0]], da.ones((4, 1)))",
        "families.assignment(4, 2, seed=0, chunks=2)",
    ],
)
def test_query_planning_is_refused_with_its_reason(call):
    code = f"import dask.array as da, lsqlp_xp as lx; lx.{call}"
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert "NotImplementedError: Dask's option 'array.query-planning' is on" in done.stderr
