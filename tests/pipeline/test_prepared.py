"""Batches with shared matrices: QPs on a prepared model, and LPs by the regions of their active sets."""

import jobs
import numpy as np
import pytest
import stress
import stress_shared
from conftest import strict_backend
from numpy.testing import assert_allclose, assert_array_equal
from routes import following, only_prepared, passing, preparing, through_model, through_regions, unprepared

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._backends import check as claims
from lsqlp_xp._backends import engines, regions, reuse
from lsqlp_xp._data.problem import stored_arrays
from lsqlp_xp._data.request import Keywords
from lsqlp_xp._kinds import gram as definition
from lsqlp_xp._kinds.last_check import checked_status
from lsqlp_xp._kinds.lp import LP
from lsqlp_xp._pipeline.signatures import signature_of
from lsqlp_xp._prepare import choice
from lsqlp_xp._prepare.gram import Gram


def as_given(solve):
    with following(unprepared):
        return solve()


def fit(rng, count):
    E = rng.normal(size=(30, 12))
    rows = dict(
        A=np.r_[np.ones((1, 12)), rng.normal(size=(3, 12))],
        row_lower=[1, -1, 0, -np.inf],
        row_upper=[1, 1, 0, 0.1],
    )
    return dict(E=E, f=rng.normal(size=(count, 30)), lower=0.0, **rows)


def solved(name, count=300, dtype=np.float64, **how):
    given = (fit if name == "fit" else getattr(jobs, name))(np.random.default_rng(0), count)
    given = {key: one.astype(dtype) if isinstance(one, np.ndarray) else one for key, one in given.items()}
    return (lx.lsq if name == "fit" else lx.qp)(**given, **how)


@pytest.fixture
def always():
    with following(preparing):
        yield


def proposals(monkeypatch, name, **how):
    """The request with its model, and the kernel's answer before any check."""
    from lsqlp_xp._fused.run import cpu

    seen, run = [], cpu.run

    def watch(call, functions, lanes, request):
        seen.append((request, run(call._replace(check=None), functions, lanes, request)))
        return run(call, functions, lanes, request)

    with monkeypatch.context() as patch:
        patch.setattr(cpu, "run", watch)
        solved(name, engine="fused", **how)
    request, answer = seen[0]
    axes = {"A": 2, "P": 2, "E": 2}
    chunk = {key: one[None] if one.ndim == axes.get(key, 1) else one for key, one in request.arrays.items()}
    return request, chunk, answer


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", ["control", "unmixing", "plant", "fit"])
def test_a_prepared_model_gives_the_general_methods_answer(always, monkeypatch, engine, name, dtype):
    expected = as_given(lambda: solved(name, dtype=dtype, engine=engine))
    # The general method must not stand in for a model that fails.
    monkeypatch.setattr(definition.lockstep, "revise", lambda where, function, data, state: state)
    with through_model(Gram, only_prepared):
        result, limit = solved(name, dtype=dtype, engine=engine), 1e-9 if dtype == np.float64 else 1e-5
    assert result.x.dtype == result.fun.dtype == dtype and result.counts.keys() == expected.counts.keys()
    assert_array_equal(result.success, expected.success)
    for field in ("x", "fun", "row_duals", "bound_duals"):
        assert_allclose(*(getattr(one, field)[result.success] for one in (result, expected)), limit, limit)
    assert np.isnan(result.ray).all() and np.isnan(result.farkas).all()


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("count", [1, 61])
@pytest.mark.parametrize("name", ["control", "unmixing", "plant", "fit"])
def test_the_kernel_takes_the_steps_of_its_definition(always, monkeypatch, name, count, warm):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    start = {"warm_start": solved(name, 70)[-count:]} if warm else {}
    request, chunk, answer = proposals(monkeypatch, name, count=count, **start)
    with np.errstate(all="ignore"):
        expected = definition.proposed(request, request.prepared, chunk, count)
    for field, array in expected.items():
        assert_allclose(answer[field], array, atol=1e-9, err_msg=field)


@pytest.mark.parametrize("name", ["control", "plant", "fit"])
def test_the_strict_check_draws_the_line_where_its_definition_does(always, monkeypatch, name):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    from lsqlp_xp._fused.build.native import kernel_for
    from lsqlp_xp._fused.build.target import host_target
    from lsqlp_xp._fused.run import cpu
    from lsqlp_xp._fused.run.describe import check

    request, chunk, answer = proposals(monkeypatch, name)
    rng, norms = np.random.default_rng(1), request.prepared.norms[: request.n]
    for field in ("x", "fun"):
        sizes = 10 ** rng.uniform(-17, -5, (300,) + (1,) * (answer[field].ndim - 1))
        moved = answer | {field: answer[field] * (1 + sizes * rng.normal(size=answer[field].shape))}
        with np.errstate(all="ignore"):
            strict, usual = (checked_status(request, chunk, moved, one) for one in (norms, None))
        assert (strict == 0).any() and (strict >= usual).all() and (strict > usual).any()
        for lanes in (host_target().lanes, 1):
            own = moved | {"status": moved["status"].copy()}
            cpu.check(
                check.describe(request, False, norms), kernel_for("check", lanes).wait(), lanes, request, own
            )
            assert_array_equal(own["status"], strict)


@pytest.mark.parametrize("fault", ["responses", "rows", "objective"])
@pytest.mark.parametrize("name", ["control", "plant", "fit"])
def test_a_wrong_model_only_costs_time(always, monkeypatch, engine, name, fault):
    expected, gram_of = as_given(lambda: solved(name, 60, engine=engine)), choice.gram_of

    def spoilt(objective, *others):
        gram = gram_of(objective * (1 + 1e-4 * (fault == "objective")), *others)
        places = gram.places._replace(rows=np.roll(gram.places.rows, 1))
        return gram._replace(
            **{"responses": {fault: gram.responses * 1.001}, "rows": {"places": places}}.get(fault, {})
        )

    monkeypatch.setattr(choice, "gram_of", spoilt)
    with through_model(Gram):
        result = solved(name, 60, engine=engine)
    assert_allclose(result.x, expected.x, atol=1e-7)
    assert_allclose(result.fun, expected.fun, atol=1e-9)


def test_the_model_keeps_to_the_array_api(always, monkeypatch):
    backend, given = strict_backend("device1"), jobs.plant(np.random.default_rng(0), 6, steps=3)
    expected = lx.qp(**given, engine="array")
    monkeypatch.setattr(definition.lockstep, "revise", lambda where, function, data, state: state)
    moved = {name: backend.array(one) for name, one in given.items()}
    first = lx.qp(**moved, engine="array")
    for result in (first, lx.qp(**moved, engine="array", warm_start=first)):
        assert_allclose(backend.numpy(result.x), expected.x, atol=1e-12)
        assert not backend.numpy(result.status).any()


def test_a_p_that_is_convex_only_on_the_equalities_is_refused(always, engine):
    is_declined = passing(choice, "gram_of", lambda gram, *_: gram is None)
    with is_declined, pytest.raises(ValueError, match="not convex"):
        lx.qp(np.diag([1.0, -1]), np.ones((9, 2)), [[0, 1]], 1, 1, engine=engine)


def test_a_float32_answer_beyond_its_range_is_not_called_optimal(always, engine):
    with through_model(Gram):
        result = lx.qp(np.float32([[1e-30]]), np.full((9, 1), 1e30, np.float32), engine=engine)
    assert not (result.success & ~np.isfinite(result.x[:, 0])).any()


@pytest.mark.parametrize("kind", stress_shared.KINDS)
def test_a_sample_of_the_shared_stress_sets(kind, engine):
    route = (regions, "solve") if "sweep" in kind else (choice, "gram_of")
    with passing(*route):
        for seed, narrow in enumerate(2 * (False, kind in stress_shared.FLOAT32_KINDS)):
            problem, *truth = stress_shared.KINDS[kind](600 if "sweep" in kind else 40, seed)
            problem = stress.in_float32(problem) if narrow else problem
            result = stress_shared.solve(problem, engine=engine)
            assert not np.any(stress.judge(result.status, result.fun, *truth))
            assert lx.verify(problem, result)


def test_like_qps_start_from_the_first_ones_active_set(always, engine):
    given = fit(np.random.default_rng(0), 300)
    given["f"] = given["f"][0] + 1e-3 * given["f"]
    cold = lx.lsq(**given, engine=engine)
    with passing(reuse, "_with_common_start", lambda request, *_: "x0" in request.arrays):
        result = lx.lsq(**given, engine=engine, options={"reuse": True})
    assert result.nit.mean() < 0.2 * cold.nit.mean()
    assert_allclose(result.x, cold.x, atol=1e-10)


def sweep(varying, count=1200):
    rng = np.random.default_rng(0)
    given = jobs.sweep(rng, count, 24, 16)
    given["row_upper"][:, 2] = 9
    if varying != "bounds":
        given["c"] = given["c"] * np.where(np.arange(24) < 2, rng.uniform(0.2, 2, (count, 24)), 1)
    if varying == "costs":
        given["row_upper"] = given["row_upper"][0]
    return lx.Problem(**given | {"c": -given["c"]}, offset=rng.normal(size=count), maximize=True)


@pytest.mark.parametrize("varying", ["bounds", "costs", "both"])
def test_most_of_a_sweep_takes_no_pivot(monkeypatch, engine, varying):
    problem, counts, solve = sweep(varying), [], engines.solve
    expected = lx.solve(problem, engine=engine)
    monkeypatch.setattr(
        engines, "solve", lambda kind, part, **how: counts.append(part.total) or solve(kind, part, **how)
    )
    result = lx.solve(problem, engine=engine, options={"reuse": True})
    assert sum(counts) < len(problem) / 3 and result.engine == engine
    assert result.counts.keys() == expected.counts.keys() and lx.verify(problem, result)
    assert_allclose(result.fun, expected.fun, rtol=1e-12)


def test_a_grid_with_strangers_in_it(engine):
    one, steps = sweep("bounds", 1)[0], np.linspace(0.5, 1.5, 40)
    supply = one.row_upper * np.where(np.arange(16) == 0, steps[:, None, None], 1)
    supply = supply * np.where(np.arange(16) == 1, steps[:, None], 1)
    supply[3, 5, 7], supply[9, 9, 8], supply[11, 0, 4] = 0.01, -1, np.inf
    problem = one.replace(row_upper=supply)
    with through_regions():
        result, expected = (lx.solve(problem, engine=engine, options={"reuse": on}) for on in (True, False))
    assert result.status[9, 9] == lx.Status.INFEASIBLE and lx.verify(problem, result)
    assert_allclose(result.fun, expected.fun, rtol=1e-12)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_regions_take_a_large_batch_in_parts(monkeypatch, engine, dtype):
    monkeypatch.setattr(tuning, "MOST_PLACED", 1500)
    problem = sweep("bounds", 4001)
    problem = stress.in_float32(problem) if dtype == "float32" else problem
    result, expected = (lx.solve(problem, engine=engine, options={"reuse": on}) for on in (True, False))
    assert all(np.mean(part == 0) > 0.8 for part in np.array_split(result.nit, 3))
    assert result.x.dtype == dtype and lx.verify(problem, result)
    assert_allclose(result.fun, expected.fun, rtol=1e-12 if dtype == "float64" else 1e-6)


def test_a_wrong_region_only_costs_time(monkeypatch, engine):
    problem = sweep("both")
    monkeypatch.setattr(regions, "contains", lambda region, points: np.ones(points.shape[1], bool))
    result = lx.solve(problem, engine=engine, options={"reuse": True})
    assert_allclose(result.fun, lx.solve(problem, engine=engine, options={"reuse": False}).fun, rtol=1e-12)
    monkeypatch.setattr(regions, "check_claims", lambda *given, **how: None)
    assert not lx.verify(problem, lx.solve(problem, engine=engine, options={"reuse": True}))


def test_regions_keep_a_vertex_and_its_whole_numbers(engine):
    rng, A = np.random.default_rng(0), jobs.transport(np.random.default_rng(0), 1, 3)["A"]
    b = 30.0 + rng.integers(-25, 25, (1500, 2)) @ [[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 1]]
    with through_regions():
        result = lx.linprog(
            [1, 1, 2, 1, 1, 2, 3, 1, 1], A_eq=A, b_eq=b, engine=engine, options={"reuse": True}
        )
    assert result.success.all() and np.mean(result.nit == 0) > 0.8
    assert_array_equal(result.x, result.x.round())
    assert (np.count_nonzero(result.x, axis=1) <= 5).all()


def test_the_strict_check_holds_an_lps_multipliers_to_rounding(engine):
    problem = lx.Problem(np.ones((2, 1)), [[1.0]], row_lower=1.0)
    arrays, keywords = stored_arrays(problem), Keywords("auto", engine, 1, False, True)
    request = signature_of(LP, arrays, keywords, None).request._replace(arrays=arrays)
    answer = engines.solve(LP, request).answer
    answer["row_duals"][1] *= 1 + 1e-10
    claims.check_claims(request, answer, engine, is_strict=True)
    assert answer["status"].tolist() == [lx.Status.OPTIMAL, lx.Status.NUMERICAL]
