"""A layer's first optima are put into the caller's own model."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lsqlp_xp as lx

cp = pytest.importorskip("cvxpy", reason="the cvxpy extra is not installed")
from lsqlp_xp.cvxpy import _checks, _guard  # noqa: E402


def model(least=1.0, most=2.0, total=4.0, extra=0.0, unit=1.0):
    x, p = cp.Variable(3, name="x", bounds=[least * unit, None]), cp.Parameter(3)
    rows = [cp.abs(x) <= most * unit, cp.sum(x[1:]) == total * unit - x[0] / 2]
    return cp.Problem(cp.Maximize(extra * p[0] - cp.sum_squares(x - p)), rows), [p], [x]


def faulty(monkeypatch, **fault):
    """Its data are those of another model."""
    compiled = _checks.compiled
    wrong = compiled(*model(**fault)[:2])
    data = {"fields": wrong.fields, "is_whole": wrong.is_whole}
    monkeypatch.setattr(_checks, "compiled", lambda *given: compiled(*given)._replace(**data))
    return lx.cvxpy.Layer(*model(unit=fault.get("unit", 1.0)))


@pytest.fixture
def judged(monkeypatch):
    """One entry for each problem that gets as far as the caller's objective."""
    seen, evaluated = [], _guard._evaluated

    def counting(node, leaves, known):
        if not seen or seen[-1] is not known:
            seen.append(known)
        return evaluated(node, leaves, known)

    monkeypatch.setattr(_guard, "_evaluated", counting)
    return seen


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"least": 0.9}, "misses `.* <= x`"),
        ({"most": 2.1}, r"misses `abs\(x\) <= "),
        ({"total": 3.9}, "misses `Sum.* == "),
        ({"extra": 1.0}, "the objective `maximize"),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, backend, fault, message, unit, dtype):
    fault = {name: one * unit if name == "extra" else one for name, one in fault.items()}
    layer, values = faulty(monkeypatch, **fault, unit=unit), dtype([[-3, 5, 1]] * 2) * unit
    for _ in range(4):
        with pytest.raises(RuntimeError, match=f"disagrees with CVXPY.*{message}"):
            layer(backend.array(values))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda layer: pickle.loads(pickle.dumps(layer))])
def test_a_copy_is_guarded_too(monkeypatch, copied):
    assert copied(lx.cvxpy.Layer(*model())).solve([-3, 5, 1]).success
    with pytest.raises(RuntimeError, match="misses"):
        copied(faulty(monkeypatch, most=2.1))([-3, 5, 1])


def test_a_parameter_that_cannot_be_pickled_does_not_stop_the_layer():
    x, p = cp.Variable(), cp.CallbackParam(lambda: 1.0)
    layer = lx.cvxpy.Layer(cp.Problem(cp.Minimize(x), [x >= p]), [p], [x])
    assert pickle.loads(pickle.dumps(layer))(3.0) == (3,)


def test_only_the_first_optima_are_judged(judged):
    x, low = cp.Variable(value=7.0), cp.Parameter(value=5.0)
    layer = lx.cvxpy.Layer(cp.Problem(cp.Minimize(x), [x >= low, x <= 1]), [low], [x])
    for values, count in (([2, 3], 0), ([], 0), ([[2, 0], [3, 4]], 1), (0.5, 2), (np.zeros(50), 4), (0, 4)):
        layer.solve(values)
        assert len(judged) == count
    assert layer._guard is None and (x.value, low.value) == (7, 5)


def test_threads_share_a_new_layer():
    layer, values = lx.cvxpy.Layer(*model()), np.random.default_rng(0).normal(size=(16, 3))
    with ThreadPoolExecutor(8) as pool:
        found = [one[0] for one in pool.map(layer, values)]
    np.testing.assert_allclose(found, layer(values)[0], atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_right_answers_pass_in_any_units(judged, unit, dtype):
    values = dtype(3 * unit * np.random.default_rng(0).normal(size=(4, 3)))
    assert lx.cvxpy.Layer(*model(unit=unit)).solve(values).success.all() and len(judged) == 4


def test_a_row_that_the_options_let_pass_is_no_fault():
    x, top = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x), [x >= 1, x <= top])
    assert lx.cvxpy.Layer(problem, [top], [x], options={"residue": 0.1}).solve(0.99).success
