"""A NumPy scalar or 0-d array means what Python's number does, wherever a call takes one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lsqlp_xp as lx
from lsqlp_xp._methods.lp import NAMES, method_named

RNG = np.random.default_rng(0)
C, A, B = RNG.normal(size=(100, 3)), RNG.normal(size=(5, 3)), RNG.uniform(0.1, 1, (100, 5))
LP = lx.Problem(C, A, None, B, -1, 1)
# Each is exact in float32.
OPTIONS = {"maxiter": 127, "time_limit": 60.0, "tol": 2.0**-20, "scale": False, "max_memory": 2.0**30}
CALLS = {
    "solve": lambda **how: lx.solve(LP, **how).x,
    "Solver": lambda progress, check_finite, **how: lx.Solver(LP, **how).solve(warm_start=check_finite).x,
    "linprog": lambda **how: lx.linprog(C, A, B, bounds=(-1, 1), **how).x,
    "qp": lambda **how: lx.qp(np.eye(3), C, A, row_upper=B, **how).x,
    "solve_qp": lambda **how: lx.solve_qp(np.eye(3), C, A, B, **how),
    "lsq": lambda **how: lx.lsq(A, B, lower=0, **how).x,
    "ldp": lambda **how: lx.ldp(A[:2], B[:, :2], **how).x,
    "nnls": lambda **how: lx.nnls(A, B, **how)[0],
    "bvls": lambda **how: lx.bvls(A, B, 0, 1, **how).x,
    "lsq_linear": lambda **how: lx.lsq_linear(A, B, (0, 1), **how).x,
}
NARROW = {bool: np.bool_, int: np.int8, float: np.float32}
FORMS = {
    "scalar": lambda value: np.array(value)[()],
    "narrow": lambda value: NARROW[type(value)](value),
    "long": lambda value: np.longdouble(value) if type(value) is float else np.array(value)[()],
    "0-d": np.array,
}


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


def in_form(form, values):
    return {name: form(value) for name, value in values.items()}


@pytest.mark.parametrize("name", CALLS)
def test_the_common_options_and_keywords(name, form, engine):
    keywords = {"threads": 2, "progress": False, "check_finite": True}
    expected = CALLS[name](options=OPTIONS, engine=engine, **keywords)
    found = CALLS[name](options=in_form(form, OPTIONS), engine=engine, **in_form(form, keywords))
    assert np.isfinite(expected).all()
    assert_array_equal(found, expected)


@pytest.mark.parametrize("method", NAMES)
def test_each_methods_own_options(method, form):
    for name, option in method_named(method).OPTIONS.items():
        for value in filter(option.accepts, (True, False, 2.0**-14)):
            found, expected = (lx.solve(LP[:3], method, options={name: one}) for one in (form(value), value))
            assert_array_equal(found.x, expected.x, err_msg=name)


@pytest.mark.parametrize(
    ("call", "values"),
    [
        (lambda **given: lx.solve(lx.Problem(C, lower=0, upper=1, **given)).x, {"maximize": True}),
        (lambda **given: lx.solve(lx.Problem(C * np.nan, **given)).status, {"check_finite": False}),
        (lambda **given: lx.verify(LP, lx.solve(LP), **given).primal, {"tol": 2.0**-30, "residue": 2.0**-40}),
        (lambda **given: lx.qp(np.eye(3), C, options=given).x, {"convexity": 2.0**-30, "residue": 0.0}),
        (lambda **given: lx.nnls(A, B, **given)[0], {"maxiter": 127}),
        (lambda **given: lx.lsq_linear(A, B, (0, 1), **given).x, {"max_iter": 127, "verbose": 0}),
        (
            lambda **given: lx.linprog(C, A, B, bounds=(-1, 1), method="highs", options=given).x,
            {"primal_feasibility_tolerance": 2.0**-20, "residue": 2.0**-40, "presolve": False, "disp": False},
        ),
        (
            lambda **given: lx.families.dax_degenerate(**given).A,
            {"batch": 127, "n": 20, "equalities": 2, "inequalities": 20, "seed": 1},
        ),
        (lambda **given: lx.families.assignment(2, seed=0, **given).A, {"n": 12}),
        (lambda **given: lx.families.hilbert(**given).A, {"m": 127}),
        (lambda **given: lx.families.klee_minty(**given).A, {"n": 5}),
        (lambda **given: lx.linalg.qr_delete(*np.linalg.qr(B.T @ B), **given)[1], {"k": 1, "p": 2}),
    ],
)
def test_the_other_keywords(call, values, form):
    assert_array_equal(call(**in_form(form, values)), call(**values))


def test_a_narrow_time_limit_does_not_round_the_clock(monkeypatch, engine):
    """A year after a machine starts, float32 counts its clock in steps of two seconds."""
    monkeypatch.setattr("time.monotonic", lambda: 2.0**25)
    assert lx.solve(LP, engine=engine, options={"time_limit": np.float32(0.5)}).success.all()


@pytest.mark.parametrize("transformation", ["jax.jit", "torch.vmap", "torch.compile"])
def test_under_a_transformation(transformation, form):
    library, _, name = transformation.partition(".")
    module = pytest.importorskip(library)
    options, threads = in_form(form, OPTIONS), form(1)

    def optimum(c):
        return lx.bvls(np.eye(3, dtype=np.float32), c, 0.0, 1.0, options=options, threads=threads).x

    how = {"backend": "eager"} if name == "compile" else {}
    c = getattr(module, "numpy", module).asarray(np.float32(C))
    np.testing.assert_allclose(getattr(module, name)(optimum, **how)(c), C.clip(0, 1), atol=1e-6)


@pytest.mark.parametrize("value", [np.True_, np.array([60.0]), np.timedelta64(60, "ms"), np.complex64(60)])
def test_what_is_no_number_of_seconds_is_refused(value):
    with pytest.raises(ValueError, match=r"options\['time_limit'\] must be a number of seconds"):
        lx.solve(LP, options={"time_limit": value})
