"""What users pickled with a release must load, whole, in every later one.

Each file in pickles/ is a dict of objects, written by the commit that it is named after.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import lsqlp_xp as lx

FOLDER = Path(__file__).parent / "pickles"
RELEASES = ("294f4f7", "e70d876", "7c79fa8")


@pytest.fixture(params=RELEASES)
def stored(request):
    return pickle.loads((FOLDER / f"{request.param}.pickle").read_bytes())


def test_every_file_is_tested():
    assert {path.stem for path in FOLDER.iterdir()} == {*RELEASES}


def test_problems_load_and_solve(stored):
    one = stored["problem"]
    assert type(one) is lx.Problem and (one.row_names, one.column_names) == (("demand",), ("a", "b"))
    assert lx.solve(one).fun == 4 and "demand" in repr(one)
    assert lx.solve(stored["problem_batch"][1]).status == lx.Status.UNBOUNDED
    assert lx.solve(stored["problem_float32"]).x.dtype == np.float32


def test_results_load_verify_and_warm_start(stored):
    for suffix in ("", "_batch"):
        problem, result = stored[f"problem{suffix}"], stored[f"result{suffix}"]
        assert type(result) is lx.Result and lx.verify(problem, result)
        np.testing.assert_array_equal(lx.solve(problem, warm_start=result).fun, result.fun)
    assert stored["result"].status is lx.Status.OPTIMAL and "phase1" in stored["result"].counts


def test_the_other_classes_load(stored):
    assert type(stored["linprog"]) is lx.LinprogResult and stored["linprog"].ineqlin.marginals == [-2]
    assert stored["linprog_batch"]["fun"].tolist() == [-8, -12] and stored["linprog_infeasible"].x is None
    assert type(stored["bvls"]) is type(stored["qp"]) is lx.LeastSquaresResult
    assert (stored["bvls"].fun, stored["qp"].fun) == (2, pytest.approx(-3.25))
    assert type(stored["verification"]) is lx.Verification and stored["verification"]
    assert type(stored["iterate"]) is lx.Iterate and stored["device"] == lx.devices()[0]
    assert all(map(repr, stored.values()))


@pytest.mark.parametrize("stored", RELEASES[1:], indirect=True)
def test_what_the_second_format_added_loads(stored):
    for name, fun in (("quadratic", [-3.25, -5.25]), ("quadratic_float32", -1)):
        problem, result = stored[name], stored[f"{name}_result"]
        assert lx.verify(problem, result) and "drops" in result.counts
        for found in (result, lx.solve(problem), lx.solve(problem.replace(offset=0), warm_start=result)):
            np.testing.assert_allclose(found.fun, fun)
    for found in (stored["unchecked_result"], lx.solve(stored["unchecked"])):
        assert found.status.tolist() == [lx.Status.OPTIMAL, lx.Status.INVALID]
    assert lx.solve(stored["sparse"]).fun == 6
    np.testing.assert_allclose(stored["lsq"].x, [0.75, 0.25])
    np.testing.assert_allclose(stored["lsq_linear"].unbounded_sol[0], [3, -1])
    assert "residue" in stored["near_miss"].message


@pytest.mark.parametrize("stored", RELEASES[2:], indirect=True)
def test_solvers_load_with_their_model_and_their_settings(stored):
    assert type(stored["solver"]) is lx.Solver and stored["solver"].solve(row_lower=2.0).fun == 5
    used = stored["solver_used"]
    # From the third call on, a loop takes a shorter way.
    for _ in range(3):
        np.testing.assert_allclose(used.solve(c=np.array([-2.0, -1])).x, [1, 0], atol=1e-12)
    np.testing.assert_allclose(used.solve(c=-np.ones((40, 2))).x, 0.5)
    named = stored["solver_dax"].solve()
    assert (named.method, named.engine, named.x.dtype, named.fun) == ("dax", "array", np.float32, 3)
    np.testing.assert_allclose(stored["solver_sparse"].solve().x, np.full(3, 0.5))
