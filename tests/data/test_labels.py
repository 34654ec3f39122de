"""Labels of pandas and xarray, and other libraries' problems."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsqlp_xp as lx

CROPS, LIMITS = ["oat", "rye"], ["land", "work"]
A = xr.DataArray([[1.0, 2], [3, 1]], {"limit": LIMITS, "crop": CROPS})
B = xr.DataArray([4.0, 6], {"limit": LIMITS})
C = xr.DataArray(
    -np.random.default_rng(0).uniform(1, 2, (2, 3, 2)),
    {"year": [2020, 2021], "site": list("abc"), "crop": CROPS},
)
SQUARE = xr.DataArray(np.eye(2), {"crop": CROPS, "other": CROPS})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lx.Problem(C[..., ::-1], A, row_upper=B), "A and c list the variables in different orders"),
        (lambda: lx.Problem(C, A, row_upper=B[::-1]), "list the rows"),
        (lambda: lx.Problem(C, A, row_upper=B.to_pandas()[::-1]), "list the rows"),
        (lambda: lx.Problem(C, upper=-C[:, ::-1]), "list the problems"),
        (
            lambda: lx.Problem(C[:, :2], upper=-C[:, :2].transpose("site", "year", "crop")),
            "axes in different",
        ),
        (lambda: lx.Problem(C, A.T, row_upper=B), "axes in different"),
        (lambda: lx.Problem(C, A, row_upper=B).replace(c=C[..., ::-1]), "list the variables"),
        (lambda: lx.Solver(lx.Problem(C[0, 0], A, row_upper=B)).solve(row_upper=B[::-1]), "list the rows"),
        (lambda: lx.stack([lx.Problem(C[0, 0]), lx.Problem(C[0, 0, ::-1])]), "list the variables"),
        (lambda: lx.linprog(C, A, B[::-1]), "b_ub and A_ub"),
        (lambda: lx.milp(C, constraints=(A, -np.inf, B[::-1])), "different orders"),
        (lambda: lx.qp(SQUARE, C[..., ::-1]), "list the variables"),
        (lambda: lx.lsq(A, B[::-1]), "different orders"),
        (lambda: lx.nnls(A, B[::-1]), "b and A"),
    ],
)
def test_labels_out_of_order_give_a_warning(call, cause):
    with pytest.warns(UserWarning, match=cause):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: lx.solve(lx.Problem(C, A, row_upper=B, lower=0)),
        lambda: lx.solve(lx.Problem(C, xr.DataArray(A.values), row_upper=B.to_pandas(), lower=0)),
        lambda: lx.linprog(C, A, B),
        lambda: lx.milp(C, constraints=(A, -np.inf, B)),
        lambda: lx.qp(SQUARE, C),
        lambda: lx.Solver(lx.Problem(C[0, 0], A, row_upper=B, lower=0)).solve(c=C),
        lambda: lx.lexicographic(lx.Problem(C, A, row_upper=B, lower=0), [1, 1])[-1],
        lambda: lx.lsq(SQUARE, C),
        lambda: lx.bvls(SQUARE, C, -1, 0),
    ],
)
def test_a_table_has_the_inputs_labels(call):
    with warnings.catch_warnings(action="error"):
        result = call()
    for frame in (result.to_frame(), pickle.loads(pickle.dumps(result)).to_frame()):
        assert list(frame)[4:] == CROPS and frame.index.names == ["year", "site"]
        assert frame.loc[(2021, "b"), "rye"] == result.x[1, 1, 1]


@pytest.mark.parametrize(
    ("key", "last"),
    [
        (1, "abc"),
        ((slice(None), -1), [2020, 2021]),
        ((0, [2, 0]), "ca"),
        ((1, 2), "c"),
        ((..., slice(1, None)), "bcbc"),
        (np.eye(2, 3, dtype=bool), "ab"),
    ],
)
def test_a_selection_keeps_its_labels(key, last):
    problem = lx.Problem(C, A, row_upper=B, lower=0)
    whole = lx.solve(problem)
    for frame in (whole[key].to_frame(), lx.solve(problem[key]).to_frame()):
        np.testing.assert_allclose(frame["fun"], np.ravel(whole.fun[key]))
        assert frame.index.get_level_values(-1).tolist() == list(last)


def test_a_table_of_pandas_inputs():
    days = pd.date_range("2024-01-01", periods=3, name="day")
    costs = pd.DataFrame(C.values[0], days, CROPS)
    frame = lx.linprog(costs, A.values, B.values).to_frame()
    assert frame.index.equals(days) and frame.index.name == "day" and list(frame)[4:] == CROPS
    named = lx.solve(lx.Problem(costs, upper=1, column_names=["u", "v"])).to_frame()
    assert list(named)[4:] == ["u", "v"]
    plain = lx.solve(lx.Problem(costs, upper=1).replace(c=-np.ones((5, 2)))).to_frame()
    assert plain.index.tolist() == [0, 1, 2, 3, 4] and list(plain)[4:] == CROPS


def test_a_conflict_is_shown_by_its_labels():
    shown = str(lx.conflict(lx.Problem(C[0, 0], A, row_upper=[-1, 9], lower=0)))
    assert "land  oat + 2 rye <= -1" in shown and "work" not in shown


CALLS = [lx.solve, lx.Solver, lx.conflict, lx.stack, lambda one: lx.lexicographic(one, [1])]


@pytest.mark.parametrize(
    "call", [*CALLS, lambda one: lx.verify(one, None), lambda one: lx.write(one, "a.lp")]
)
def test_another_librarys_problem_is_told_which_call_to_use(call):
    cp = pytest.importorskip("cvxpy")
    with pytest.raises(TypeError, match=r"not cvxpy\.Problem\. Call problem\.solve\(solver=lx\.cvxpy\.LSQLP"):
        call(cp.Problem(cp.Minimize(cp.Variable())))
    with pytest.raises(TypeError, match=r"not qpsolvers\.Problem\. Call lx\.solve_qp"):
        call(type("Problem", (), {"__module__": "qpsolvers.problem"})())
