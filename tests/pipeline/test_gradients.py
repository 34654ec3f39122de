"""The adjoint system and the derivative rule on NumPy's arrays, without PyTorch or JAX."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from routes import on_side

import lsqlp_xp as lx
from lsqlp_xp._data.problem import arrays_of
from lsqlp_xp._data.request import Keywords
from lsqlp_xp._kinds.derivative import DIFFERENTIABLE, pullback, system_product
from lsqlp_xp._kinds.lp import LP
from lsqlp_xp._methods.lp import NAMES
from lsqlp_xp._pipeline.tracing.call import Call

pytest.importorskip("numba", reason="the fast extra is not installed")
ENGINES = pytest.mark.parametrize("engine", ["array", "fused"])


def responder(engine, maximize=False):
    return Call(None, LP, Keywords("auto", engine, 1, False, True, maximize), ()).respond


def planted(seed, count, n, m, hessian=None, p=0, degenerate=False):
    """A system and its loads. Degenerate ones have repeated rows, and more tight constraints than fit."""
    r = np.random.default_rng(seed)
    A, x = r.normal(size=(count, m, n)), r.normal(size=(count, n))
    if degenerate:
        A, x = np.round(A) / 3, np.round(x)
        A[:, -1:] = A[:, :1] + A[:, 1:2] if m > 2 else A[:, -1:]
    system = {"A": A, "x": x, "status": np.zeros(count, int)}
    tight = r.random((count, n + m)).argsort(axis=1) < r.integers(0, n + 1 + 3 * degenerate, (count, 1))
    side = r.choice([-1, 1], tight.shape) * tight
    duals = side * (r.random(tight.shape) < (0.6 if degenerate else 1))
    values = np.c_[x, np.einsum("bij,bj->bi", A, x)]
    lower, upper = values - (side <= 0), np.where(side < 0, values, np.inf)
    system |= {"lower": lower[:, :n], "upper": upper[:, :n], "bound_duals": duals[:, :n] * 1.0}
    system |= {"row_lower": lower[:, n:], "row_upper": upper[:, n:], "row_duals": duals[:, n:] * 1.0}
    E = r.normal(size=(count, p, n))
    system |= {"E": {"E": E}, "P": {"P": E.mT @ E}, None: {}}[hessian]
    return system, [r.normal(size=(count, length)) for length in (n, m, m, n, n, p * (hessian == "E"))]


def paired(left, right):
    return sum(np.sum(one * other, axis=-1) for one, other in zip(left, right, strict=True))


@ENGINES
@pytest.mark.parametrize("hessian", ["P", "E"])
def test_the_responses_solve_the_system(engine, hessian):
    system, loads = planted(0, 50, 7, 9, hessian, 10)
    responses = responder(engine)(system, loads)
    y, z = system["row_duals"], system["bound_duals"]
    active = [True, y > 0, y < 0, z > 0, z < 0, True]
    for load, met, response, mask in zip(
        loads, system_product(system, responses), responses, active, strict=True
    ):
        np.testing.assert_allclose(met * mask, load * mask, atol=1e-6)
        assert np.all((response == 0) | mask)


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize(("hessian", "p"), [(None, 0), ("P", 9), ("P", 2), ("E", 9), ("E", 2), ("E", 0)])
@pytest.mark.parametrize(("count", "n", "m"), [(37, 6, 9), (37, 8, 3), (9, 5, 0), (9, 1, 4), (1, 7, 5)])
def test_the_kernel_is_its_definition_and_symmetric(count, n, m, hessian, p, degenerate):
    system, loads = planted(n, count, n, m, hessian, p, degenerate)
    defined, fused = (responder(engine)(system, loads) for engine in ("array", "fused"))
    size = np.abs(np.concat(defined, axis=1)).max(axis=1) + 1
    assert size.max() < 1e8
    # Where x is not unique, a tie between two pivots decides which variables stay.
    if not degenerate or p >= n:
        for one, other in zip(defined, fused, strict=True):
            np.testing.assert_allclose(one / size[:, None], other / size[:, None], atol=1e-9)
    others = [load[::-1, ::-1] for load in loads]
    for engine, responses in (("array", defined), ("fused", fused)):
        both = paired(others, responses), paired(loads, responder(engine)(system, others))
        np.testing.assert_allclose(both[0] / size, both[1] / size, atol=1e-8)


def test_the_definition_keeps_to_the_array_api(backend):
    for hessian in ("P", "E"):
        system, loads = planted(1, 5, 4, 3, hessian, 6)
        moved = {name: backend.array(array) for name, array in system.items()}
        found = responder("array")(moved, list(map(backend.array, loads)))
        for one, other in zip(found, responder("array")(system, loads), strict=True):
            np.testing.assert_allclose(backend.numpy(one), other, rtol=1e-9, atol=1e-9)


@ENGINES
@pytest.mark.parametrize("hessian", [None, "P", "E"])
def test_units_do_not_matter(engine, hessian):
    system, loads = planted(2, 40, 6, 8, hessian, 8)
    r = np.random.default_rng(0)
    columns, rows = 2.0 ** r.integers(-20, 20, 6), 2.0 ** r.integers(-20, 20, 8)
    units = {"A": rows[:, None] * columns, "P": columns[:, None] * columns, "E": columns}
    units |= dict.fromkeys(("x", "lower", "upper"), 1 / columns) | {"row_lower": rows, "row_upper": rows}
    factors = columns, rows, rows, 1 / columns, 1 / columns, 1
    scaled = {name: array * units.get(name, 1) for name, array in system.items()}
    found = responder(engine)(scaled, [load * factor for load, factor in zip(loads, factors, strict=True)])
    # Without curvature only a vertex has one answer.
    unique = (np.count_nonzero(np.c_[system["row_duals"], system["bound_duals"]], axis=1) == 6) | bool(
        hessian
    )
    assert unique.any()
    for one, factor, other in zip(found, factors, responder(engine)(system, loads), strict=True):
        np.testing.assert_allclose((one * factor)[unique], other[unique], rtol=1e-6, atol=1e-6)


@ENGINES
def test_an_ill_conditioned_fit_keeps_its_small_direction(engine):
    E = np.array([[1, 1], [0, 1e-9]])
    system, loads = planted(0, 1, 2, 0, "E", 2)
    system |= {"E": E, "lower": np.full(2, -np.inf), "upper": np.full(2, np.inf), "bound_duals": np.zeros(2)}
    u = responder(engine)(system, [*loads[:-1], 0 * loads[-1]])[0][0]
    np.testing.assert_allclose(u, np.linalg.solve(E, np.linalg.solve(E.T, loads[0][0])), rtol=1e-6)


def gradients(problem, cotangents, engine, method="auto"):
    result, fields = lx.solve(problem, method), arrays_of(problem)
    answer = {name: np.asarray(getattr(result, name)) for name in ("status", *DIFFERENTIABLE)}
    return result, pullback(fields, answer, cotangents, fields, False, responder(engine))


@pytest.mark.parametrize("method", NAMES)
def test_every_methods_multipliers_mark_its_active_set(method):
    r = np.random.default_rng(0)
    problem = lx.Problem(r.normal(size=(6, 4)), r.normal(size=(7, 4)), -1, r.uniform(0.5, 1, 7), -0.6, 0.6)
    weights = {"x": r.normal(size=(6, 4)), "row_duals": r.normal(size=(6, 7))}
    expected = gradients(problem, weights, "fused")[1]
    for name, found in gradients(problem, weights, "fused", method)[1].items():
        np.testing.assert_allclose(found, expected[name], atol=1e-6)


@ENGINES
def test_a_degenerate_vertex_moves_with_its_equalities(engine):
    """An assignment: one row is redundant, and basic variables rest on their bounds."""
    k, r = 4, np.random.default_rng(0)
    A = np.r_[np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))]
    problem = lx.Problem(
        np.tile(r.random(k * k), (k * k, 1)), A, np.ones((k * k, 2 * k)), np.ones((k * k, 2 * k)), 0
    )
    with on_side("primal"):
        result, found = gradients(problem, {"x": np.eye(k * k)}, engine)
    by_supply, change = found["row_lower"] + found["row_upper"], A @ r.random(k * k)
    np.testing.assert_allclose(A @ by_supply @ change, change, atol=1e-12)
    np.testing.assert_allclose(problem.c[0] @ by_supply @ change, result.row_duals[0] @ change)
    assert not found["c"].any()

    # The dual side may price more bounds than the equalities leave room for. Then those bounds stay active.
    result, found = gradients(problem, {"x": np.eye(k * k)}, engine)
    by_supply = found["row_lower"] + found["row_upper"]
    np.testing.assert_allclose(problem.c[0] @ by_supply @ change, result.row_duals[0] @ change)
    np.testing.assert_allclose(by_supply[result.bound_duals[0] != 0], 0, atol=1e-12)


@ENGINES
def test_a_wide_problem_needs_no_square_matrix(engine):
    system, loads = planted(0, 1, 2000, 4)
    for hessian in ({}, {"E": np.random.default_rng(0).normal(size=(5, 2000))}):
        loads[-1] = np.zeros((1, 5 * len(hessian)))
        responder(engine)(system | hessian, loads)
        tracemalloc.start()
        responder(engine)(system | hessian, loads)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * 2000**2 / 10


@ENGINES
def test_unsolved_problems_add_nothing(engine):
    c, row_lower = [[1, 2], [1, 1], [-1, -1], [np.nan, 1]], [[1], [np.inf], [1], [1]]
    problem = lx.Problem(c, [[1, 1]], row_lower, lower=0, check_finite=False)
    seeds = {"x": np.ones((4, 2)), "fun": np.ones(4), "row_duals": np.ones((4, 1))}
    for seed in seeds.values():
        seed[1:] = np.nan
    result, found = gradients(problem, seeds, engine)
    assert result.status.tolist() == [0, 2, 3, 6]
    alone = gradients(problem[:1], {name: seed[:1] for name, seed in seeds.items()}, engine)[1]
    np.testing.assert_array_equal(found["A"], alone["A"])
    np.testing.assert_array_equal(found["c"], np.r_[alone["c"], np.zeros((3, 2))])


def test_numpy_calls_import_neither_library():
    code = (
        "import sys, lsqlp_xp as lx; lx.solve(lx.Problem([1], lower=0), engine='array');"
        "lx.lsq_linear([[1]], [1], engine='array'); lx.linprog([1], engine='array');"
        "sys.exit('torch' in sys.modules or 'jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
