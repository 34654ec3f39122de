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


def flux_network(rng, batch, hubs=12, pathways=22):
    """Pathways of three one-way reactions join a few hubs. Most carry nothing, and one uptake varies."""
    ends = [(k, k + 1) for k in range(hubs - 1)]
    ends += [rng.choice(hubs, 2, replace=False) for _ in range(pathways - len(ends))]
    A = np.zeros((hubs + 2 * pathways, 3 * pathways + 2))
    for k, (source, sink) in enumerate(ends):
        stops, steps = [source, hubs + 2 * k, hubs + 2 * k + 1, sink], 3 * k + np.arange(3)
        A[stops[:-1], steps], A[stops[1:], steps] = -1, rng.choice([0.5, 0.75, 1.0], 3)
    A[0, -2], A[hubs // 2, -1], upper = 1, -1, np.full((batch, A.shape[1]), 1000.0)
    upper[:, -2] = rng.uniform(2, 20, batch)
    zeros = np.zeros(len(A))
    return {
        "c": -np.eye(A.shape[1])[-1],
        "A": A,
        "row_lower": zeros,
        "row_upper": zeros,
        "lower": 0.0,
        "upper": upper,
    }


@PRECISIONS
def test_a_sweep_of_a_flux_network_is_solved_once(dtype):
    solved_once(problem_of(flux_network(np.random.default_rng(0), 2048), dtype), reuse=False)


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
