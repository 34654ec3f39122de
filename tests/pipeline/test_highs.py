"""engine="highs" for LPs, and when "auto" chooses it."""

import _thread
import os
import pickle
import subprocess
import sys
import threading
import time
from unittest.mock import patch

import dask.array as da
import numpy as np
import pytest
import reference
import scipy.sparse
import stress
from routes import following, passing

import lsqlp_xp as lx
from lsqlp_xp._backends.highs import choice, simplex
from lsqlp_xp._backends.highs.instance import Instance

pytestmark = pytest.mark.usefixtures("highs")
INF = np.inf


def paths(side, batch, seed=0):
    """The cheapest way across a grid. One of its rows is redundant."""
    node = np.arange(side**2).reshape(side, side)
    tail, head = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    arcs, b = np.arange(tail.size), np.r_[-1.0, np.zeros(side**2 - 2), 1.0]
    A = scipy.sparse.csr_array((np.repeat([-1.0, 1.0], arcs.size), (np.r_[tail, head], np.r_[arcs, arcs])))
    c = np.random.default_rng(seed).uniform(1, 2, (*batch, arcs.size))
    return {"c": c, "A": A, "row_lower": b, "row_upper": b, "lower": 0.0, "upper": 1.0}


def cheapest(c, side):
    right = c[..., : side * (side - 1)].reshape(*c.shape[:-1], side, side - 1)
    down = c[..., side * (side - 1) :].reshape(*c.shape[:-1], side - 1, side)
    best = np.full((*c.shape[:-1], side, side), INF)
    best[..., 0, 0] = 0
    for i, j in list(np.ndindex(side, side))[1:]:
        from_above = best[..., i - 1, j] + down[..., i - 1, j] if i else INF
        best[..., i, j] = np.minimum(from_above, best[..., i, j - 1] + right[..., i, j - 1] if j else INF)
    return best[..., -1, -1]


def assert_by_highs(problem, result):
    assert result.engine == "highs" and not np.any(result.counts["rescued"])
    assert lx.verify(problem, result)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_status_has_its_certificate(maximize, dtype):
    given = reference.small_integer_problems(150, 7, 6, seed=3)
    fields = {name: getattr(given, name).astype(dtype) for name in ("c", "A", "row_lower", "row_upper")}
    problem = lx.Problem(**fields, lower=given.lower, upper=given.upper, offset=2, maximize=maximize)
    result, own = lx.solve(problem, engine="highs", threads=2), lx.solve(problem, engine="array")
    assert set(own.status) == {0, 2, 3} and result.x.dtype == own.x.dtype
    reference.assert_agrees(result.status, result.fun, (own.status, own.fun), rtol=1e-5)
    assert result.engine == "highs" and result.counts.keys() == own.counts.keys()
    assert lx.verify(problem, result)
    assert {0, 2, 3} == set(result.status[result.counts["rescued"] == 0]) and result.counts[
        "rescued"
    ].mean() < 0.1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_units_do_not_matter(dtype):
    fields, rng = paths(8, (6,)), np.random.default_rng(1)
    rows, columns = (10 ** rng.uniform(-6, 6, size) for size in fields["A"].shape)
    A, b = rows[:, None] * fields["A"].toarray() * columns, rows * fields["row_lower"]
    problem = lx.Problem(
        *(one.astype(dtype) for one in (1e-9 * fields["c"] * columns, A, b, b, 0 * columns, 1 / columns))
    )
    result = lx.solve(problem, engine="highs")
    assert_by_highs(problem, result)
    np.testing.assert_allclose(result.fun, 1e-9 * cheapest(fields["c"], 8), rtol=1e4 * np.finfo(dtype).eps)


def test_a_wrong_answer_from_highs_is_caught(monkeypatch):
    claim = simplex.Simplex._claim
    monkeypatch.setattr(simplex.Simplex, "_claim", lambda *given: claim(*given)._replace(x=0 * given[3].c))
    fields = paths(4, (3,))
    result = lx.solve(lx.Problem(**fields), engine="highs")
    assert result.counts["rescued"].all()
    np.testing.assert_allclose(result.fun, cheapest(fields["c"], 4))


def test_a_thread_keeps_its_model_and_changes_only_costs_by_the_primal_method(monkeypatch):
    loads, strategies, load, run = [], [], Instance.load, Instance.run
    monkeypatch.setattr(Instance, "load", lambda *given: (loads.append(1), load(*given)))
    monkeypatch.setattr(
        Instance,
        "run",
        lambda own, *rest: (strategies.append(own._options["simplex_strategy"]), run(own, *rest))[1],
    )
    fields = paths(10, ())
    c = fields["c"] + np.random.default_rng(0).uniform(0, 0.02, (12, fields["c"].size))
    result = lx.solve(lx.Problem(**fields | {"c": c}), engine="highs", threads=1)
    assert len(loads) == 1 and strategies[1:] == [simplex._PRIMAL] * 11
    assert result.nit[1:].max() < result.nit[0] / 3
    np.testing.assert_allclose(result.fun, cheapest(c, 10))


def test_a_batch_of_sparse_matrices():
    fields, factors = paths(20, ()), [1.0, 2.0, 4.0]
    problem = lx.Problem(**fields | {"A": [one * fields["A"] for one in factors]})
    result = lx.solve(problem, engine="highs", threads=1)
    assert_by_highs(problem, result)
    np.testing.assert_allclose(result.fun * factors, cheapest(fields["c"], 20))


def test_starts_and_a_solver_save_steps():
    fields = paths(12, ())
    problem = lx.Problem(**fields)
    cold = lx.solve(problem, engine="highs")
    assert lx.solve(problem, engine="highs", warm_start=cold).nit < cold.nit / 2
    solver = pickle.loads(pickle.dumps(lx.Solver(problem, engine="highs")))
    assert [solver.solve().nit, solver.solve().nit, solver.solve(warm_start=False).nit] == [
        cold.nit,
        0,
        cold.nit,
    ]
    c = fields["c"] + np.random.default_rng(0).uniform(0, 0.02, fields["c"].size)
    warm = solver.solve(c=c)
    assert warm.engine == "highs" and warm.nit < cold.nit / 3 and warm.fun == pytest.approx(cheapest(c, 12))


def test_a_vertex_has_no_free_variable_left_over():
    problem = lx.Problem(
        [0, 0, 1], [[1, 1, 0], [1, -1, 0], [1, 0, 1]], [-3, -5, -9], [4, 6, 9], [-INF, -INF, 0]
    )
    options = {"vertex": True, "presolve": False}
    with passing(simplex, "pivots_to_a_vertex"):
        result = lx.solve(problem, engine="highs", options=options)
    assert_by_highs(problem, result)
    values = problem.A @ result.x
    assert np.count_nonzero((values == problem.row_lower) | (values == problem.row_upper)) == 2


def test_limits_give_status_1():
    problem = lx.Problem(**paths(12, (4,)))
    for options in ({"maxiter": 2}, {"time_limit": 0}):
        result = lx.solve(problem, engine="highs", options=options, threads=4)
        assert result.engine == "highs" and (result.status == 1).all()


def test_ctrl_c_stops_highs_within_a_problem(monkeypatch):
    rng, statuses, run = np.random.default_rng(0), [], Instance.run

    def interrupted(*given):
        _thread.interrupt_main()
        statuses.append(run(*given))
        return statuses[-1]

    monkeypatch.setattr(Instance, "run", interrupted)
    A = scipy.sparse.random_array((3000, 3000), density=0.01, rng=rng) + scipy.sparse.eye_array(3000)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        lx.solve(lx.Problem(-rng.random((3, 3000)), A, row_upper=1, lower=0), engine="highs", threads=1)
    assert statuses == ["kInterrupt"] and threading.active_count() <= threads


def test_it_prints_nothing_but_our_progress(capfd, monkeypatch):
    problem, run = lx.Problem(**paths(4, (3,))), Instance.run
    lx.solve(problem, engine="highs")
    assert capfd.readouterr() == ("", "")
    monkeypatch.setattr(Instance, "run", lambda *given: (time.sleep(0.25), run(*given))[1])
    lx.solve(problem, engine="highs", progress=True, threads=1)
    assert "3/3 problems" in capfd.readouterr().err


_BESIDE_THE_CALLERS_OWN = """
import os, highspy, lsqlp_xp as lx
problem = lx.Problem([1, 2], [[1, 1]], 1.5, lower=0, integrality=1)
def own(threads):
    highs = highspy.Highs()
    highs.silent(), highs.setOptionValue("threads", threads), highs.addVar(0, 1)
    assert highs.run().name == "kOk"
assert lx.solve(problem, engine="highs").fun == 2
own(3)
assert lx.solve(problem, engine="highs").fun == 2
if not (child := os.fork()):
    os._exit(int(lx.solve(problem, engine="highs").fun))
assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2
own(3)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_the_callers_own_scheduler_and_a_fork_are_unharmed():
    subprocess.run([sys.executable, "-c", _BESIDE_THE_CALLERS_OWN], check=True, timeout=120)


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_other_libraries(backend, engine):
    fields = paths(18, (2,))
    problem = backend.problem(lx.Problem(**fields))
    result = lx.solve(problem, engine=engine)
    assert result.engine == "highs" and type(result.x) is type(problem.c)
    np.testing.assert_allclose(backend.numpy(result.fun), cheapest(fields["c"], 18))


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_dask(engine):
    fields = paths(20, (4,))
    result = lx.solve(lx.Problem(**fields | {"c": da.from_array(fields["c"], (2, -1))}), engine=engine)
    with passing(Instance, "run"):
        np.testing.assert_allclose(result.fun.compute(), cheapest(fields["c"], 20))
    assert result.engine == "highs" and not result.compute().counts["rescued"].any()


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_derivatives_in_torch(engine):
    torch = pytest.importorskip("torch")
    fields = paths(20, (2,))
    c = torch.tensor(fields["c"], requires_grad=True)
    result = lx.solve(lx.Problem(**fields | {"c": c}), engine=engine)
    (result.fun.sum() + result.x.square().sum()).backward()
    assert result.engine == "highs"
    np.testing.assert_allclose(c.grad, result.x.detach(), atol=1e-9)


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_derivatives_under_jax_jit(engine):
    jax = pytest.importorskip("jax")
    fields, engines = paths(20, ()), []

    def cost(c):
        result = lx.solve(lx.Problem(**fields | {"c": c}), engine=engine)
        engines.append(result.engine)
        return result.fun

    with passing(Instance, "run"):
        gradient = np.asarray(jax.jit(jax.grad(cost))(fields["c"].astype(np.float32)))
    assert engines == ["highs"] and gradient @ fields["c"] == pytest.approx(
        cheapest(fields["c"], 20), rel=1e-5
    )


@pytest.mark.parametrize("is_dense", [False, True])
def test_auto_chooses_it_for_a_large_sparse_model(is_dense):
    fields = paths(20, (3,))
    problem = lx.Problem(**fields | {"A": fields["A"].toarray() if is_dense else fields["A"]})
    assert_by_highs(problem, lx.solve(problem))


def test_auto_chooses_it_where_our_factor_has_no_room():
    problem, options = lx.Problem(**paths(9, ())), {"max_memory": 2e5}
    assert_by_highs(problem, lx.solve(problem, options=options))
    with pytest.raises(ValueError, match=r"too large.*lsqlp-xp\[highs\]"):
        lx.solve(problem, "dax", options=options)


def test_auto_keeps_what_we_win_and_what_is_named():
    rng = np.random.default_rng(0)
    X, eye = rng.normal(size=(2000, 3)), scipy.sparse.eye_array(2000)
    y, lower = rng.normal(size=2000), np.r_[np.full(3, -INF), np.zeros(4000)]
    median = lx.Problem(1.0 * (lower == 0), scipy.sparse.hstack([X, eye, -eye]), y, y, lower)
    dense = lx.Problem(-rng.random(150), rng.random((150, 150)), row_upper=1, lower=0)
    large, brief = lx.Problem(**paths(18, ())), {"maxiter": 1}
    with following() as ran:
        results = [lx.solve(one) for one in (median, dense, lx.Problem(**paths(6, (50,))))]
    assert ran[0].attempt.presolve is not None and all(np.all(one.success) for one in results)
    results += [lx.solve(large, "dax", options=brief), lx.solve(large, options=brief | {"side": "dual"})]
    results += [lx.solve(large, options=brief, callback=lambda _: None)]
    assert "highs" not in {one.engine for one in results}


def test_without_the_extra(monkeypatch, capsys):
    monkeypatch.setattr(choice, "is_installed", lambda: False)
    monkeypatch.setitem(sys.modules, "highspy", None)
    choice._mention_once.cache_clear()
    for _ in range(2):
        assert lx.solve(lx.Problem(**paths(25, (64,))), options={"time_limit": 0}).engine != "highs"
    assert capsys.readouterr().err.count("lsqlp-xp[highs]") == 1
    with pytest.raises(ImportError, match=r"lsqlp-xp\[highs\]"):
        lx.solve(lx.Problem([1, 7, 3], lower=0), engine="highs")
    with pytest.raises(ValueError, match=r"too large.*lsqlp-xp\[highs\]"):
        lx.solve(lx.Problem(**paths(8, ())), options={"max_memory": 1e5, "presolve": False})


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda **how: lx.qp(np.eye(2), [1, 1], **how), "linear objectives only"),
        (lambda **how: lx.nnls(np.eye(2), [1, 1], **how), "linear objectives only"),
        (lambda **how: lx.linprog([1, 1], method="dax", **how), "method 'auto' only"),
        (lambda **how: lx.linprog([1, 1], callback=print, **how), "no callback"),
    ],
)
def test_what_it_cannot_serve_is_refused(call, reason):
    with pytest.raises(ValueError, match=reason):
        call(engine="highs")


def test_bad_values_and_empty_problems():
    fields = paths(4, (3,))
    fields["c"][1, 0] = np.nan
    assert lx.solve(lx.Problem(**fields, check_finite=False), engine="highs").status.tolist() == [0, 6, 0]
    assert lx.solve(
        lx.Problem([1, -1], lower=0, upper=[[2, 2], [2, -1]]), engine="highs"
    ).status.tolist() == [0, 2]
    assert lx.solve(lx.Problem(**paths(4, (0,))), engine="highs").x.shape == (0, 24)


def test_netlib(data_dir):
    for path in sorted((data_dir / "netlib").glob("*.gz")):
        problem = lx.read(path)
        assert_by_highs(problem, lx.solve(problem, engine="highs"))


@pytest.mark.parametrize("integrality", [None, 1])
@pytest.mark.parametrize("entry", [0.0, 1e-30])
def test_a_matrix_without_entries(entry, integrality, highs):
    A, sides = [[[entry, 0]], [[1, 1]], [[entry, 0]], [[entry, 0]]], [[-1], [1], [1], [-1]]
    problem = lx.Problem(
        [[1, 2], [1, 2], [1, 2], [1, -1]], A, sides, lower=0, upper=[5, None], integrality=integrality
    )
    result = lx.solve(problem, engine="highs", options={"scale": False, "vertex": True})
    assert result.status.tolist() == [0, 0, 2, 3] and result.fun[:2].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("kind", "seed", "units", "dtype"),
    [
        ("vanishing_coefficients", 3, False, "float64"),
        ("vanishing_coefficients", 9830000, True, "float64"),
        ("far_bounds", 9820000, False, "float64"),
        ("nearly_parallel_rows", 7, False, "float64"),
        ("far_bounds", 6, False, "float64"),
        ("vanishing_costs", 5, False, "float64"),
        ("forbidden_arcs", 4, True, "float32"),
    ],
)
def test_data_beyond_its_range_neither_crash_nor_pass_for_solved(kind, seed, units, dtype, highs):
    problem, *truth = stress.KINDS[kind](250, seed)
    problem = stress.in_units(problem, seed) if units else problem
    result = lx.solve(
        stress.in_float32(problem) if dtype == "float32" else problem, engine="highs", threads=2
    )
    assert result.engine == "highs" and not np.any(stress.judge(result.status, result.fun, *truth))


def test_a_long_discount_is_resolved_to_its_last_period(highs):
    """A store that is emptied at the end of each pair of periods buys in the cheaper one."""
    periods = 400
    prices = np.random.default_rng(0).uniform(1, 2, periods) * 0.7 ** (np.arange(periods) // 2)
    A = scipy.sparse.kron(scipy.sparse.eye_array(periods // 2), [[1, 1]])
    problem = lx.Problem(prices, scipy.sparse.vstack([A, np.ones((1, periods))]), 1, lower=0)
    result = lx.solve(problem, engine="highs")
    assert_by_highs(problem, result)
    np.testing.assert_array_equal(
        result.x.reshape(-1, 2).argmax(axis=1), prices.reshape(-1, 2).argmin(axis=1)
    )


def test_multipliers_that_swamp_a_cost_prove_nothing(highs):
    """The cycle through the last two arcs gains 1, which these multipliers lose in their rounding."""
    problem = lx.Problem([1e26, 0, -0.5], [[1, 1, -1], [0, -1, 1]], 0, 0, lower=0, upper=2)
    claim = simplex.Claim(0, 0, np.zeros(3), np.array([0, 0, 0, 1e26, 1e26]))
    with patch.object(simplex.Simplex, "solve", return_value=claim):
        result = lx.solve(problem, engine="highs")
    assert (result.fun, result.counts["rescued"]) == (-1, 1)


def test_one_row_of_many_columns_stays_ours(highs):
    problem = lx.Problem(-np.linspace(1, 2, 50_000), np.ones((1, 50_000)), row_upper=9, lower=0, upper=1)
    assert lx.solve(problem).engine != "highs"
