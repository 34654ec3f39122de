"""Equalities that only the variables' limits meet, controllers that steer to zero, and QPs in mixed units."""

import numpy as np
import pytest
import scipy.sparse as sp
import stress_limits
import stress_quadratic
from stress import in_float32, in_units, judge

import lsqlp_xp as lx

inf = np.inf


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_demand_at_full_capacity(dtype, engine):
    A = np.array([[1.3, 0.01]], dtype)
    result = lx.qp(np.eye(2, dtype=dtype), np.zeros(2, dtype), A, 65.5, 65.5, -50, 50, engine=engine)
    assert result.success and not result.counts["rescued"]
    np.testing.assert_allclose(result.x, 50, rtol=1e-4)


@pytest.mark.parametrize("P", [None, np.eye(3, dtype="f4")], ids=["LP", "QP"])
def test_any_excess_over_capacity_is_decided(P, engine):
    A, excess = np.float32([[1.3, 0.7, 0.2]]), np.geomspace(1e-8, 1e-3, 60)
    b = np.float32(2.2 * (1 + excess))[:, None]
    problem = lx.Problem(np.ones(3, "f4"), A, b, b, -1, 1, P=P)
    result = lx.solve(problem, engine=engine)
    assert lx.verify(problem, result)
    assert (result.status[excess < 5e-6] == 0).all() and (result.status[excess > 5e-5] == 2).all()


def test_a_humanoids_last_task_with_the_others_pinned(data_dir, engine):
    result = lx.lsq(*np.load(data_dir / "pinned_priorities.npz").values(), engine=engine)
    assert result.success and result.fun**2 == pytest.approx(0.0140132, rel=1e-4)


def regulators(count, order, steps, seed=0):
    case, P = stress_limits.regulators(np.random.default_rng(seed), count, order - 1, steps)
    n = len(P)
    return lx.Problem(
        case.c, case.A, *(one[:, n:] for one in case[2:4]), case.lower[0, :n], case.upper[0, :n], P=P
    ), case.fun


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("count", [1, 12])
def test_a_regulator_of_50_steps(count, dtype, decades, engine):
    problem, fun = regulators(count, 2, 50)
    problem = in_units(problem, 0, decades)
    problem = in_float32(problem) if dtype == "float32" else problem
    result = lx.solve(problem, engine=engine)
    assert result.success.all() and lx.verify(problem, result)
    np.testing.assert_allclose(result.fun, fun, rtol=1e-5 if dtype == "float32" else 1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_regulator_of_500_steps_stays_in_the_kernel(order):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    problem, fun = regulators(3, order, 500, seed=order)
    problem = problem.replace(A=sp.csr_array(problem.A), P=sp.csr_array(problem.P))
    result = lx.solve(problem, engine="fused", options={"max_memory": 1e8})
    assert result.success.all() and not result.counts["rescued"].any()
    np.testing.assert_allclose(result.fun, fun, rtol=1e-9)


def missed_row(miss, units=(1, 1, 1), lower=-inf):
    """x0 = 1 is optimal and gives the size. The claim has x1 = miss, where a row wants it equal to x2 = 0."""
    units = np.array(units, float)
    problem = lx.Problem(
        [-1, 0, 0] * units, [[0, 1, -1] * units], 0, 0, [-inf, lower, -inf] / units, P=np.diag(units**2)
    )
    zeros, x = np.zeros(3), [1, miss, 0] / units
    fields = dict(x=x, bound_duals=zeros, ray=zeros, row_duals=zeros[:1], farkas=zeros[:1])
    return problem, lx.Result(status=0, fun=-0.5, nit=0, counts={}, method="", engine="", **fields)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e-9, 1, 1e9), (1e9, 1e-9, 1)])
def test_the_floor_is_the_same_in_all_units(units):
    assert lx.verify(*missed_row(3.6e-16, units), residue=0)
    assert not lx.verify(*missed_row(4.4e-16, units), residue=0)


def test_the_floor_does_not_drown_a_small_bound():
    assert not lx.verify(*missed_row(3e-16, lower=1e-20), residue=0)


MIXED_UNITS = {
    "sizes of 1e-6 and 1e7": (
        dict(c=[4, -6e-13], A=[[4e3, 6e-10], [0, 20]], row_lower=[0, -inf], row_upper=[0, 3e8]),
        dict(P=np.diag([8e6, 4e-19]), lower=[-5e-6, -2e7], upper=[5e-6, 2e7]),
        -(1.2e-12**2) / 5.8e-19 / 2,
    ),
    "a fixed variable that nothing touches": (
        dict(c=[5e-7, 0, 4e-4], A=[[-4e-6, -3e9, 0]], row_upper=1e3, lower=[0, -inf, -5e5]),
        dict(P=[[3e-14, -2, 0], [-2, 2e15, 0], [0, 0, 0]], upper=[inf, inf, -5e5]),
        -200,
    ),
}


@pytest.mark.parametrize("name", MIXED_UNITS)
def test_a_small_qp_in_mixed_units(name, engine):
    first, second, fun = MIXED_UNITS[name]
    problem = lx.Problem(**first, **second)
    result = lx.solve(problem, engine=engine)
    assert result.fun == pytest.approx(fun, rel=1e-9) and lx.verify(problem, result)


def test_a_point_far_along_a_ray_and_short_of_its_bounds_is_no_optimum(engine):
    problem, *truth = stress_quadratic.KINDS["qp_low_rank"](100, 117)
    result = lx.solve(in_float32(in_units(problem, 117)), engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth))
