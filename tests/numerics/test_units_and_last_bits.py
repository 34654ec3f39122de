"""Units must not turn data into residue, and float32's rounding excuses no worse objective or false ray."""

import re

import numpy as np
import pytest
from planted import powers_of_ten
from routes import on_side
from scipy.optimize import lsq_linear
from stress import KINDS, in_float32, in_units, judge
from stress_quadratic import KINDS as QUADRATIC_KINDS
from written import as_written

import lsqlp_xp as lx


def rescaled(problem, rows, columns, cost, rhs):
    return problem.replace(
        c=problem.c * columns * cost,
        A=problem.A * rows[:, :, None] * columns[:, None, :],
        **{name: getattr(problem, name) * rows * rhs for name in ("row_lower", "row_upper")},
        **{name: getattr(problem, name) / columns * rhs for name in ("lower", "upper")},
    )


@pytest.mark.parametrize("dtype, decades", [("float32", 7), ("float64", 16)])
@pytest.mark.parametrize("what", ["rows", "columns", "cost", "rhs"])
def test_rescaling_a_well_posed_problem_changes_nothing(what, dtype, decades, engine):
    rng, count, m, n = np.random.default_rng(0), 150, 5, 4
    lower, upper = rng.choice([-np.inf, 0, 0.5], (count, n)), rng.choice([np.inf, np.inf, 2], (count, n))
    A = rng.choice([-1, 1], (count, m, n)) * rng.uniform(0.2, 2, (count, m, n))
    problem = lx.Problem(rng.normal(size=(count, n)), A, -np.inf, rng.normal(size=(count, m)), lower, upper)
    plain = lx.solve(problem, engine=engine)
    assert set(plain.status) == {0, 2, 3}
    shapes = {"rows": (count, m), "columns": (count, n), "cost": (count, 1), "rhs": (count, 1)}
    factors = {name: np.ones(shape) for name, shape in shapes.items()}
    factors[what] = powers_of_ten(rng, shapes[what], -decades, decades / 2)
    problem = rescaled(problem, **factors)
    problem = in_float32(problem) if dtype == "float32" else problem
    result = lx.solve(problem, engine=engine)
    assert result.status.tolist() == plain.status.tolist() and not result.counts["residue"].any()
    np.testing.assert_allclose(result.fun / (factors["cost"] * factors["rhs"])[:, 0], plain.fun, rtol=1e-4)
    assert lx.verify(problem, result)


@pytest.mark.parametrize("P", [None, np.zeros((3, 3))], ids=["LP", "QP"])
def test_only_the_bounds_in_a_contradiction_lose_their_residue(P, engine):
    problem = lx.Problem([1, 1, 1], [[1, 0, 0]], row_upper=-1e-17, lower=[0, 1e-15, 1], P=P)
    result = lx.solve(problem, engine=engine)
    assert (result.x[1], result.counts["residue"]) == (1e-15, 1) and lx.verify(problem, result)


def test_verify_does_not_take_a_small_row_for_residue():
    problem = in_float32(lx.Problem([1, 1], [[1e-6, 1e-6]], 5e-6, lower=0, upper=1))
    at_origin = lx.solve(problem.replace(row_lower=np.float32([0])))
    assert at_origin.success and not lx.verify(problem, at_origin)


@pytest.mark.parametrize("side", ["primal", "dual"])
@pytest.mark.parametrize("kind", ["leaking_rays", "slight_slopes", "distant_points"])
def test_a_millionth_counts_in_float32(kind, side, engine):
    problem, *truth = KINDS[kind](24, 0)
    problem = in_float32(problem)
    with on_side(side):
        result = lx.solve(problem, engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth)) and lx.verify(problem, result)


def test_a_leak_counts_in_a_row_that_defines_a_state(engine):
    problem, *truth = KINDS["leaking_rays"](250, 9_600_000)
    result = lx.solve(in_float32(as_written(problem, 9_600_000)), engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth))


def test_a_ridge_in_other_units_excuses_no_gain(engine):
    problem, *truth = QUADRATIC_KINDS["qp_swamping_singular"](250, 9_100_004)
    result = lx.solve(in_units(problem, 9_100_004), engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth))


def test_a_cost_parallel_to_a_face_but_for_its_last_bits(engine):
    rng = np.random.default_rng(0)
    A, price = rng.uniform(0.5, 2, (30, 1, 3)), rng.uniform(0.1, 9, (30, 1))
    problem = in_float32(lx.Problem(price * A[:, 0], A, row_lower=1))
    result = lx.solve(problem, engine=engine)
    np.testing.assert_allclose(result.fun, price[:, 0], rtol=1e-5)
    assert result.counts["residue"].all() and lx.verify(problem, result)
    assert (lx.solve(problem, engine=engine, options={"residue": 0}).status == 3).all()


def test_an_ill_conditioned_float32_fit_reaches_the_least_residual(engine):
    rng = np.random.default_rng(0)
    t = np.sort(rng.random((12, 24)))
    A, b = np.float32(t[:, :, None] ** np.arange(8)), np.float32(np.sin(5 * t))
    least = [
        np.sqrt(2 * lsq_linear(*map(np.float64, one), (-20, np.inf), "bvls", tol=1e-15).cost)
        for one in zip(A, b, strict=True)
    ]
    np.testing.assert_allclose(lx.bvls(A, b, -20, engine=engine).fun, least, rtol=1e-5)


def test_a_bound_written_as_a_row_does_not_make_a_small_columns_cost_residue():
    c, A = np.float32([-2e-7, 3]), np.float32([[-1e-7, 1], [1, 0]])
    result = lx.solve(
        lx.Problem(
            c,
            A,
            row_lower=np.float32([-np.inf, 0]),
            row_upper=np.float32([1, np.inf]),
            lower=np.float32([-np.inf, 0]),
        )
    )
    assert result.status == lx.Status.UNBOUNDED


def test_a_miss_of_an_eighth_in_mixed_units_is_infeasible_and_names_its_residue(engine):
    A, b = np.array([[-2.21, -1.57], [-0.01, -0.8], [0.69, -0.27], [-0.46, 0.55]]), [1.43, 0.83, -0.28, 0.05]
    plain = lx.Problem([[1.88, 0.01]], A[None], -np.inf, b, [-1, -np.inf], 2)
    problem = in_float32(rescaled(plain, np.array([[10, 0.1, 1e-4, 100]]), np.array([[1e4, 1e-4]]), 1, 1)[0])
    result = lx.solve(problem, engine=engine)
    assert result.status == lx.solve(plain[0]).status == lx.Status.INFEASIBLE
    enough = float(re.search(r"'residue': (\S+)\}", result.message).group(1))
    accepted = lx.solve(problem, engine=engine, options={"residue": enough})
    assert enough > 1e-3 and accepted.success
    assert lx.verify(problem, accepted, residue=enough) and not lx.verify(problem, accepted)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "kind", ["ordinary", "degenerate", "zero_rows", "absent_variables", "both_infeasible"]
)
def test_units_for_every_row_and_column_change_nothing(kind, dtype, engine):
    problem, *truth = KINDS[kind](200, 1)
    problem = in_units(problem, 1)
    problem = in_float32(problem) if dtype == "float32" else problem
    result = lx.solve(problem, engine=engine)
    assert not np.any(judge(result.status, result.fun, *truth)) and not result.counts["residue"].any()


TRACE = abs(np.cos(np.float32(np.pi / 2)))
IN_FLOAT32 = {
    "against a bound": dict(c=[1, 1], A=[[1, 0]], row_upper=[-TRACE], lower=[0, 1]),
    "on an empty row": dict(c=[1, 1], A=[[0, 0]], row_upper=[-TRACE], lower=[0, 1]),
    "in a balance": dict(
        c=[0, 1], A=[[1, -1], [1, -1]], row_lower=[TRACE, -9], row_upper=[9, 0], lower=[0, 1]
    ),
    "in the cost of an empty column": dict(c=[TRACE, 1], lower=[-np.inf, 1]),
}


@pytest.mark.parametrize("name", IN_FLOAT32)
def test_what_float32_leaves_of_a_cosine_is_residue(name, engine):
    problem = lx.Problem(**{key: np.float32(value) for key, value in IN_FLOAT32[name].items()})
    result = lx.solve(problem, engine=engine)
    assert result.fun == pytest.approx(1) and lx.verify(problem, result)


def test_an_empty_row_in_units_of_a_millionth_is_real_in_float32(engine):
    problem = in_float32(lx.Problem([1], [[0]], row_upper=-1e-6, lower=1))
    assert lx.solve(problem, engine=engine).status == lx.Status.INFEASIBLE
