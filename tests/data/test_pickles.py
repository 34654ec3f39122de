"""What users pickled with a release must load, whole, in every later one.

Each file in pickles/ is a dict of objects, written by the commit that it is named after.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import lsqlp_xp as lx

FILES = sorted((Path(__file__).parent / "pickles").glob("*.pickle"))


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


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


def test_what_the_second_format_added_loads():
    stored = pickle.loads((FILES[0].parent / "e70d876.pickle").read_bytes())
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
