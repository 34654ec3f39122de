import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning

SMALL = {"c": [-1, 4, 2], "A_ub": [[-3, 1, 0], [1, 2, 1]], "b_ub": [6, 4], "A_eq": [[1, 1, -1]], "b_eq": [1]}
GROUPS = ("ineqlin", "eqlin", "lower", "upper")
CORE_NDIM = {"c": 1, "A_ub": 2, "b_ub": 1, "A_eq": 2, "b_eq": 1, "bounds": 2}


def random_arguments(batch, batched=CORE_NDIM, n=5, seed=0):
    """Problems with one optimum and one set of marginals, all feasible at the origin."""
    rng = np.random.default_rng(seed)
    ranges = {
        "c": (-1, 1, (n,)),
        "A_ub": (-1, 1, (4, n)),
        "b_ub": (0.5, 1, (4,)),
        "A_eq": (-1, 1, (2, n)),
        "b_eq": (0, 1e-3, (2,)),
        "bounds": ([-2, 1], [-1, 2], (n, 2)),
    }
    return {
        name: rng.uniform(low, high, (*batch, *core) if name in batched else core)
        for name, (low, high, core) in ranges.items()
    }


def numbers(result):
    plain = {name: result[name] for name in ("status", "x", "fun", "slack", "con")}
    return plain | {(name, part): result[name][part] for name in GROUPS for part in ("residual", "marginals")}


def assert_like_scipy(found, arguments, index=(), atol=1e-8):
    one = {name: a[index] if index != () and a.ndim > CORE_NDIM[name] else a for name, a in arguments.items()}
    for name, expected in numbers(scipy.optimize.linprog(**one)).items():
        value = np.asarray(found[name])[index]
        assert value.shape == np.shape(expected), name
        np.testing.assert_allclose(value, expected, atol=atol, err_msg=str(name))


def read_only_and_strided(values):
    array = np.repeat(np.array(values, float), 2, axis=-1)[..., ::2]
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "change",
    [
        {},
        *(
            {"bounds": b}
            for b in (None, [], [[]], (-2, None), [(-1, 5)], [[-1], [5]], (-3, np.nan), (-1, np.inf))
        ),
        {"bounds": [(None, 3), (-3, None), [0, 1]]},
        {"bounds": np.array([(None, 3), (-3, None), (0, 1)])},
        {"bounds": np.array([(np.nan, 3), (-3, np.nan), (0, 1)])},
        {"bounds": np.array([-1, 2])},
        {"bounds": pd.DataFrame({"min": [None, -3, 0], "max": [3, None, 1]})},
        {"c": [[-1], [4], [2]], "b_ub": [[6], [4]], "b_eq": [[1]]},
        {"c": np.array([[-1, 4, 2]]).view(np.matrix), "b_eq": 1},
        {"A_eq": None, "b_eq": None},
        {"A_ub": None, "b_ub": []},
        {"A_ub": np.empty((0, 3)), "b_ub": np.empty(0)},
        {"c": [[1], [-2]], "A_ub": None, "b_ub": None, "A_eq": None, "b_eq": None, "bounds": (0, 1)},
        {"c": 2, "A_ub": [[-1]], "b_ub": -3, "A_eq": None, "b_eq": None},
        {"A_ub": scipy.sparse.csr_array(SMALL["A_ub"]), "A_eq": scipy.sparse.coo_matrix(SMALL["A_eq"])},
        {
            "c": pd.Series(SMALL["c"]),
            "A_ub": pd.DataFrame(SMALL["A_ub"]),
            "b_ub": pd.DataFrame(SMALL["b_ub"]),
        },
        {name: read_only_and_strided(values) for name, values in SMALL.items()},
        {"method": "HiGHS-ds", "integrality": [0, 0, 0], "options": {"presolve": False, "time_limit": 60}},
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_scipy_accepts_gives_scipys_answer(change):
    result = lx.linprog(**SMALL | change)
    assert type(result.fun) is float and result.success is True
    assert_like_scipy(numbers(result), SMALL | change)


@pytest.mark.parametrize("batched", [CORE_NDIM, *([name] for name in CORE_NDIM)], ids="+".join)
@pytest.mark.parametrize("in_chunks", [False, True])
def test_a_batch_is_scipy_on_each_problem(backend, batched, in_chunks, monkeypatch):
    if in_chunks:
        monkeypatch.setattr(tuning, "MOST_COPIED", 0)
    arguments = random_arguments((2, 2), batched)
    result = lx.linprog(**{name: backend.array(array) for name, array in arguments.items()})
    found = {name: backend.numpy(array) for name, array in numbers(result).items()}
    for index in np.ndindex(2, 2):
        assert_like_scipy(found, arguments, index)


@pytest.mark.parametrize("library", ["torch", "jax.numpy", "array_api_strict", "numpy"])
@pytest.mark.parametrize("batch", [(), (2,)])
def test_float32_stays_in_its_library(library, batch):
    xp = pytest.importorskip(library)
    arguments = random_arguments(batch, n=3) | {"bounds": np.array([(-1, 1), (-1, np.nan), (-1, 1)])}
    given = {name: xp.asarray(array.astype(np.float32)) for name, array in arguments.items()}
    found = numbers(lx.linprog(**given | {"bounds": [(-1, 1), (-1, None), (-1, 1)]}))
    for name in found.keys() - {"status", "fun"}:
        assert type(found[name]) is type(given["c"]) and found[name].dtype == xp.float32
    assert_like_scipy(found, arguments, (1,) * len(batch), atol=1e-4)


def test_a_leading_axis_of_one_is_a_batch():
    assert lx.linprog([[1, 2]], bounds=(1, 2)).fun.tolist() == [3]
    assert lx.linprog([-1], A_ub=[[1]], b_ub=[[1], [2]]).fun.tolist() == [-1, -2]
    assert lx.linprog([[-1], [-2]], A_ub=[[1]], b_ub=[1]).fun.tolist() == [-1, -2]
    assert lx.linprog(**random_arguments((0,))).slack.shape == (0, 4)


def test_no_optimum_gives_none_alone_and_numbers_in_a_batch():
    for bounds, status in (((0, 1), 2), ((0, None), 3)):
        result = lx.linprog([-1], A_ub=[[-1]], b_ub=[-2], bounds=bounds)
        assert result.status == status and not result.success
        assert all(value is None for name, value in numbers(result).items() if name != "status")
    batch = lx.linprog([-1], A_ub=[[-1]], b_ub=[-2], bounds=[[(0, 1)], [(0, None)], [(0, 3)]])
    assert batch.fun.tolist() == [np.inf, -np.inf, -3] and np.isnan(batch.slack[0])


def test_the_result_is_a_result_and_a_mapping():
    result = lx.linprog(**SMALL)
    A = SMALL["A_ub"] + SMALL["A_eq"]
    assert lx.verify(lx.Problem(SMALL["c"], A, [-np.inf, -np.inf, 1], [6, 4, 1], lower=0), result)
    assert dict(result)["x"] is result.x and "slack" in result and result.get("absent") is None
    assert "Optimization terminated successfully." in repr(result)
    for copy in (result.to("cpu"), pickle.loads(pickle.dumps(result))):
        np.testing.assert_array_equal(copy.eqlin.marginals, result.eqlin.marginals)


def test_starts_and_limits_reach_every_chunk(monkeypatch):
    arguments = random_arguments((5000,))
    cold = lx.linprog(**arguments, threads=1)
    starts = {"warm_start": cold}, {"x0": cold.x}
    whole = [lx.linprog(**arguments, **start) for start in starts]
    monkeypatch.setattr(tuning, "MOST_COPIED", 0)
    for start, expected in zip(starts, whole, strict=True):
        warm = lx.linprog(**arguments, **start)
        np.testing.assert_allclose(warm.fun, cold.fun, atol=1e-9)
        np.testing.assert_array_equal(warm.nit, expected.nit)
        assert warm.nit[4500:].sum() < cold.nit[4500:].sum()
    assert np.mean(lx.linprog(**arguments, options={"maxiter": 0}).status == 1) > 0.9
    assert np.mean(lx.linprog(**arguments, options={"time_limit": 0}).status == 1) > 0.9


@pytest.mark.parametrize("in_chunks", [False, True])
def test_a_callback_sees_the_slacks_of_its_own_problems(in_chunks, monkeypatch):
    if in_chunks:
        monkeypatch.setattr(tuning, "MOST_COPIED", 0)
    arguments, seen = random_arguments((5000,), n=3), set()

    def callback(state):
        A, b = (arguments[name][state.problems] for name in ("A_ub", "b_ub"))
        np.testing.assert_allclose(state.slack, b - np.einsum("bij,bj->bi", A, state.x), atol=1e-12)
        seen.update(state.problems)

    lx.linprog(**arguments, callback=callback)
    assert len(seen) == 5000


@pytest.mark.parametrize("names", [("A_ub", "b_ub"), ("A_ub", "b_ub", "A_eq", "b_eq")])
def test_matrices_are_not_copied_for_the_batch(names):
    batch, n = 40_000, 10
    arguments = {"A_ub": np.ones((batch, 50, n)), "b_ub": np.ones(50), "A_eq": np.eye(n), "b_eq": np.zeros(n)}
    lx.linprog(np.ones(n))
    tracemalloc.start()
    result = lx.linprog(np.ones(n), **{name: arguments[name] for name in names}, options={"maxiter": 0})
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.x.shape == (batch, n) and peak - kept < arguments["A_ub"].nbytes / 2


@pytest.mark.parametrize("batched", [CORE_NDIM, ["c"], ["A_eq"], ["b_ub"], ["bounds"]], ids="+".join)
def test_dask_arrays_stay_lazy(batched):
    dask, da = pytest.importorskip("dask"), pytest.importorskip("dask.array")
    arguments = random_arguments((5,), batched)
    with dask.config.set(scheduler=lambda *args, **kw: pytest.fail("something was computed")):
        result = lx.linprog(
            **arguments | {name: da.from_array(arguments[name], chunks=2) for name in batched}
        )
        assert all(isinstance(array, da.Array) for array in numbers(result).values()) and repr(result)
    found = numbers(result.compute())
    for index in range(5):
        assert_like_scipy(found, arguments, (index,))


def test_dask_arrays_are_checked_under_their_own_names():
    da = pytest.importorskip("dask.array")
    assert lx.linprog(**SMALL | {"c": da.asarray(SMALL["c"])}).fun == lx.linprog(**SMALL).fun
    with pytest.raises(ValueError, match="b_eq must be finite.*starts at batch index 2"):
        lx.linprog(**SMALL | {"b_eq": da.from_array(np.array([[1], [1], [np.nan]]), chunks=2)}).compute()


def test_disp_prints_the_outcome(capsys):
    lx.linprog(**SMALL)
    assert capsys.readouterr().out == ""
    lx.linprog(**SMALL, options={"disp": True})
    assert "terminated successfully" in capsys.readouterr().out


def test_an_unknown_option_warns_at_the_caller():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="'spam'") as caught:
        assert lx.linprog(**SMALL, options={"spam": 1, "bland": True}).success
    assert caught[0].filename == __file__ and "bland" not in str(caught[0].message)


def test_our_methods_and_their_options_pass_through():
    assert lx.linprog(**SMALL, method="dax", options={"strategy": "B"}).method == "dax"
    assert lx.linprog(**SMALL, method="revised simplex", options={"tol": 1e-30, "maxiter": np.inf}).success


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": []}, "c must have at least one entry"),
        ({"c": [1, None, 2]}, r"c\[1\] is NaN"),
        ({"A_ub": [[1, 2]]}, r"A_ub must have shape \(..., m, 3\)"),
        ({"A_eq": [1, 1, 1]}, "A_eq must have shape"),
        ({"b_ub": [1]}, r"b_ub must have shape \(..., 2\)"),
        ({"b_ub": None}, "A_ub is given without b_ub"),
        ({"A_eq": None}, "b_eq is given, but A_eq has no rows"),
        ({"b_ub": [1, -np.inf]}, r"b_ub\[1\] is -inf"),
        ({"b_eq": [[1], [1], [np.nan], [np.nan]]}, r"b_eq\[2, 0\] is NaN \(batch index 2\)"),
        ({"b_ub": np.ones((4, 2)), "bounds": np.ones((5, 3, 2))}, r"bounds has batch shape \(5,\).* of b_ub"),
        ({"bounds": [(0, 1), (0, 1)]}, "bounds must be one"),
        ({"bounds": [(0, 1), (0, 1), (0,)]}, "bounds must be .* pairs"),
        ({"bounds": 0}, "bounds must be one"),
        ({"x0": [1, 2]}, "x0 must have shape"),
        ({"integrality": [0, 4, 0]}, r"integrality\[1\]"),
        ({"method": "ekki"}, "method must be"),
        ({"options": {"maxiter": -1}}, "maxiter"),
        ({"A_ub": scipy.sparse.eye_array(10**6)}, "too large for dense factors.*max_memory"),
    ],
)
def test_errors_name_linprogs_own_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        lx.linprog(**SMALL | change)
