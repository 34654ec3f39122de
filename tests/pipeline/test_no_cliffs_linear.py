"""LPs one step from a benchmark stay on their first route: no second solve, and no answer left undecided."""

import jobs
import numpy as np
import pytest
import scipy.sparse

import lsqlp_xp as lx

INF = np.inf
PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def solved_once(problem, engine="fused", **options):
    result = lx.solve(problem, engine=engine, options=options)
    assert result.success.all()
    assert not result.counts["rescued"].any()
    return result


def problem_of(fields, dtype=np.float64):
    fields = {"lower": -INF, "upper": INF} | fields
    return lx.Problem(
        **{name: dtype(one) if np.isscalar(one) else one.astype(dtype) for name, one in fields.items()}
    )


def in_units(fields, decades, rng):
    rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in fields["A"].shape)
    factors = {"c": columns, "A": np.outer(rows, columns), "row_lower": rows, "row_upper": rows}
    return {name: one * factors.get(name, 1 / columns) for name, one in fields.items()}


def median_fit(points, unit=1.0, offset=0.0, noise=1.0, outliers=1.0, scale=1.0):
    """Also the sum of the residuals at the true coefficients, which the optimum cannot exceed."""
    rng, eye = np.random.default_rng(0), scipy.sparse.eye(points)
    X = np.c_[np.ones(points), rng.normal(size=(points, 2))]
    errors = scale * noise * rng.standard_t(3, (3, points)) * (rng.random((3, points)) < outliers)
    y = scale * X @ [1.0, 0.7, 1.9] + errors
    X[:, 1:] = unit * (X[:, 1:] + offset)
    fields = {
        "c": np.r_[np.zeros(3), np.ones(2 * points)],
        "A": scipy.sparse.hstack([X, eye, -eye]).tocsr(),
        "row_lower": y,
        "row_upper": y,
        "lower": np.r_[np.full(3, -INF), np.zeros(2 * points)],
    }
    return fields, abs(errors).sum(axis=1)


FITS = {
    "features in millions": {"unit": 1e6},
    "features with an offset": {"offset": 1e3},
    "responses in hundreds of millions": {"scale": 1e8},
    "exact": {"noise": 0.0},
    "nearly exact": {"noise": 1e-10},
    "exact but for outliers": {"outliers": 0.1},
}


@PRECISIONS
@pytest.mark.parametrize("name", FITS)
def test_a_median_fit_too_large_to_solve_as_given_is_optimal(name, dtype):
    fields, at_truth = median_fit(20000, **FITS[name])
    rounding = np.finfo(dtype).eps * (1 + FITS[name].get("offset", 0)) * abs(fields["row_lower"]).sum(axis=1)
    fun = solved_once(problem_of(fields, dtype)).fun
    assert (fun <= at_truth + 10 * rounding).all()
    assert (fun >= 0.99 * at_truth - 10 * rounding).all()


@pytest.mark.parametrize("name", FITS)
def test_a_reduced_median_fit_has_a_certificate(name, engine):
    problem = problem_of(median_fit(600, **FITS[name])[0])
    assert lx.verify(problem, solved_once(problem, engine))


@PRECISIONS
def test_sweeps_of_a_metabolic_network_are_solved_once(data_dir, dtype):
    model, rng = np.load(data_dir / "metabolism" / "core.npz"), np.random.default_rng(0)
    A = scipy.sparse.coo_array((model["value"], (model["row"], model["column"]))).toarray()
    fields = {"c": -model["growth"], "A": A, "row_lower": 0.0, "row_upper": 0.0, "upper": model["upper"]}
    uptakes = np.where(model["lower"] == -10, -rng.uniform(2, 20, (512, 1)), model["lower"])
    solved_once(problem_of(fields | {"lower": uptakes}, dtype), reuse=False)


def test_a_null_space_does_not_depend_on_units():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(70, 90))
    b = rng.random((256, 90)) @ A.T
    fields = {"c": rng.random(90), "A": A, "row_lower": b, "row_upper": b, "lower": 0.0}
    plain, scaled = (solved_once(problem_of(one), reuse=False) for one in (fields, in_units(fields, 3, rng)))
    np.testing.assert_allclose(scaled.fun, plain.fun, rtol=1e-9)
    # As given, each equality takes a step.
    assert scaled.nit.mean() < 70


def test_marginals_rounded_to_float32_stay_on_the_dual_side(engine):
    fields = jobs.transport(np.random.default_rng(0), 32)
    result = solved_once(problem := problem_of(fields, np.float32), engine)
    assert result.counts["dual_side"].all()
    assert lx.verify(problem, result)
    np.testing.assert_allclose(result.fun, lx.solve(problem_of(fields)).fun, rtol=1e-5)


@pytest.mark.parametrize(("radius", "steps"), [(0.5, 70), (0.1, 40), (1e-5, 40)])
def test_states_that_vanish_are_right_entry_by_entry(radius, steps, engine):
    """The inputs cost more than they could save, so the states decay freely."""
    rng = np.random.default_rng(1)
    F, G, start = rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(2, 3))
    F *= radius / abs(np.linalg.eigvals(F)).max()
    A = np.c_[np.eye(3 * steps) - np.kron(np.eye(steps, k=-1), F), -np.kron(np.eye(steps), G)]
    b, c = np.c_[start, np.zeros((2, 3 * steps - 3))], np.repeat([1.0, 100.0], [3 * steps, steps])
    result = solved_once(lx.Problem(np.r_[c, c], np.c_[A, -A], b, b, 0), engine, presolve=False)
    assert result.counts["dual_side"].all()
    states = (result.x[:, : 4 * steps] - result.x[:, 4 * steps :])[:, : 3 * steps]
    free = np.concatenate([start @ np.linalg.matrix_power(F, k).T for k in range(steps)], axis=1)
    np.testing.assert_allclose(states, free, rtol=1e-6)


@pytest.mark.parametrize(("radius", "steps", "seed", "effort"), [(1.1, 20, 1, 1.0), (0.95, 10, 2, 3.0)])
def test_a_regulator_with_absolute_values(radius, steps, seed, effort):
    """It brings its states to exactly zero, which a null space leaves to refinement."""
    rng = np.random.default_rng(seed)
    F, G = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    F *= radius / abs(np.linalg.eigvals(F)).max()
    D = np.c_[np.eye(4 * steps) - np.kron(np.eye(steps, k=-1), F), -np.kron(np.eye(steps), G)]
    eye, lengths = np.eye(6 * steps), [4 * steps, 2 * steps, 6 * steps]
    b, top = (
        np.c_[rng.normal(size=(256, 4)) @ F.T, np.zeros((256, 16 * steps - 4))],
        np.repeat([INF, 1, INF], lengths),
    )
    c = np.repeat([0, 1, effort], [6 * steps, 4 * steps, 2 * steps])
    high = np.where(np.arange(16 * steps) < 4 * steps, b, INF)
    solved_once(lx.Problem(c, np.block([[D, 0 * D], [eye, eye], [-eye, eye]]), b, high, -top, top))
