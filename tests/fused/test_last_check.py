"""The last check: its kernel against its definition, and faults planted around every solver's kernel."""

import numpy as np
import pytest
import scipy.sparse
import stress
import stress_quadratic
from checked_calls import CALLS, arrays_for, solved
from routes import following, unprepared

import lsqlp_xp as lx
from lsqlp_xp._data.fields import bad_entries
from lsqlp_xp._fused.build.native import kernel_for
from lsqlp_xp._fused.build.target import host_target
from lsqlp_xp._fused.kernels.box import entry as box
from lsqlp_xp._fused.kernels.core import flags
from lsqlp_xp._fused.kernels.core.frame import FLAGS
from lsqlp_xp._fused.run import cpu, stage
from lsqlp_xp._fused.run.describe import check as host
from lsqlp_xp._fused.run.memory import Memory
from lsqlp_xp._kinds.last_check import checked_status
from lsqlp_xp._numerics.last_check import CONVEXIFIED
from lsqlp_xp._pipeline import signatures

pytest.importorskip("numba", reason="the fast extra is not installed")

DTYPES = ("float64", "float32")
NUMERICAL = lx.Status.NUMERICAL


@pytest.fixture(autouse=True)
def no_plans(monkeypatch):
    monkeypatch.setattr(signatures._kept, "signatures", {})


def unchecked(solve):
    """The request that reaches the first kernel, and that kernel's own answer."""
    seen, run = [], cpu.run

    def watch(call, functions, lanes, request):
        seen.append((request, run(call._replace(check=None), functions, lanes, request)))
        return {name: array.copy() for name, array in seen[-1][1].items()}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cpu, "run", watch)
        patch.setattr(signatures._kept, "signatures", {})
        solve()
    return seen[0]


def verdicts(request, answer):
    """The definition's, which both builds of the kernel must give too."""
    batch = {name: np.asarray(array) for name, array in request.arrays.items()}
    with np.errstate(all="ignore"):
        expected = checked_status(request, batch, answer)
    for lanes in (host_target().lanes, 1):
        own = answer | {"status": answer["status"].copy()}
        cpu.check(host.describe(request, False), kernel_for("check", lanes).wait(), lanes, request, own)
        np.testing.assert_array_equal(own["status"], expected)
    return expected


def changed(request, answer, field, array):
    if field in answer:
        return request, answer | {field: array}
    return request._replace(arrays=request.arrays | {field: array}), answer


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", CALLS)
def test_the_kernel_draws_the_line_where_its_definition_does(name, dtype):
    request, answer = unchecked(lambda: solved(name, arrays_for(name, 301, dtype)))
    np.testing.assert_array_equal(verdicts(request, answer), answer["status"])
    assert {*answer["status"]} >= {"lp": {0, 2, 3}, "dual": {0, 3}, "qp": {0, 2, 3}}.get(name, {0})
    rng = np.random.default_rng(1)
    for field, array in (request.arrays | answer).items():
        if array.dtype.kind == "f" and np.isfinite(array).any():
            sizes = 10 ** rng.uniform(-15, 1, (301,) + (1,) * (array.ndim - 1))
            moved = (array + sizes * rng.normal(size=array.shape)).astype(dtype)
            # However small, a multiplier on a slack constraint is wrong.
            moved = np.where((array == 0) & (sizes < 1e-12), array, moved) if "duals" in field else moved
            refused = verdicts(*changed(request, answer, field, moved)) != answer["status"]
            assert refused.any() and not refused[sizes.ravel() < 1e-14].all(), field


@pytest.mark.parametrize("name", CALLS)
def test_no_other_status_passes(name):
    request, answer = unchecked(lambda: solved(name, arrays_for(name, 60)))
    for status in (0, 2, 3):
        found = verdicts(request, answer | {"status": np.full(60, status)})
        np.testing.assert_array_equal(found, np.where(answer["status"] == status, status, NUMERICAL))


@pytest.mark.parametrize("value", [np.nan, -np.inf, np.inf])
@pytest.mark.parametrize("name", CALLS)
def test_a_bad_value_fails_every_claim(name, value):
    request, answer = unchecked(lambda: solved(name, arrays_for(name, 60)))
    rng = np.random.default_rng(2)
    for field, array in request.arrays.items():
        spoilt = array.copy()
        spoilt.reshape(60, -1)[np.arange(60), rng.integers(array[0].size, size=60)] = value
        if name == "ldp" or bad_entries(field, spoilt).any():
            assert (verdicts(*changed(request, answer, field, spoilt)) == NUMERICAL).all(), field


def test_a_convexified_p_excuses_the_multipliers_but_not_the_objective():
    P, c = np.tile([[2.0, 1], [1, 2]], (3, 1, 1)), np.tile([-1.0, 3], (3, 1))
    request, answer = unchecked(lambda: lx.qp(P * (1 + 1e-5 * np.eye(2)), c, engine="fused"))
    request = request._replace(arrays={"P": P, "c": c, "A": np.zeros((3, 0, 2))})
    fun = np.vecdot(answer["x"], answer["x"] @ P[0] / 2 + c)
    answer |= {"fun": np.r_[fun[:2], answer["fun"][2]], CONVEXIFIED: np.array([0, 1, 1])}
    assert verdicts(request, answer).tolist() == [NUMERICAL, 0, NUMERICAL]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("module", [stress, stress_quadratic])
def test_no_hard_problems_true_answer_fails(module, dtype):
    for kind in module.KINDS if dtype == "float64" else module.FLOAT32_KINDS:
        problem = module.KINDS[kind](24, 7)[0]
        problem = problem if dtype == "float64" else stress.in_float32(problem)
        # A prepared model only proposes its answer.
        with following(unprepared):
            request, answer = unchecked(lambda problem=problem: lx.solve(problem, engine="fused"))
        claimed, lanes = answer["status"].copy(), host_target().lanes
        cpu.check(host.describe(request, False), kernel_for("check", lanes).wait(), lanes, request, answer)
        np.testing.assert_array_equal(answer["status"], claimed, kind)


@pytest.mark.parametrize(("dtype", "tol"), [("float32", 1e-9), ("float64", 1e-13), ("float64", 1e-4)])
def test_no_tol_fails_a_true_answer(dtype, tol):
    problem = lx.Problem(**arrays_for("lp", 200, dtype))
    request, answer = unchecked(lambda: lx.solve(problem, engine="fused", options={"tol": tol}))
    np.testing.assert_array_equal(verdicts(request, answer), answer["status"])


def assert_caught(monkeypatch, solve, expected, before=None, after=None, flag=0, calls=1):
    """Around each solver's launch, `before` and `after` change its inputs and outputs, given by name.

    The answer must be wrong without the check, and right with it.
    """

    class Faulty(Memory):
        def __init__(self, call, *others):
            self.call, sizes = call, np.array(call.sizes)
            sizes[FLAGS - 1] |= flag * (call.kernel != "check")
            super().__init__(call._replace(sizes=sizes), *others)

        def launcher(self, arrays, count):
            if self.call.kernel == "check":
                return super().launcher(arrays, count) if is_checked else lambda: None
            # A stage writes to its inputs later. All others are the caller's, and must stay as they are.
            names, is_staged = self.call.inputs, self.is_staged
            inputs = [array if is_staged or array is None else array.copy() for array in arrays[: len(names)]]
            outputs = arrays[len(names) :]
            launch = super().launcher([*inputs, *outputs], count)

            def faulty():
                if before and len(results) == calls - 1:
                    before(dict(zip(names, inputs, strict=True)))
                launch()
                if after and len(results) == calls - 1:
                    after(dict(zip(self.call.outputs, outputs, strict=True)))

            return faulty

    monkeypatch.setattr(cpu, "Memory", type("InBatch", (Faulty,), {"is_staged": False}))
    monkeypatch.setattr(stage, "Memory", type("Staged", (Faulty,), {"is_staged": True}))
    for is_checked in (False, True):
        monkeypatch.setattr(signatures._kept, "signatures", {})
        results = []
        for _ in range(calls):
            results.append(solve())
        assert agree(results[-1], expected) == is_checked
    return results[-1]


def agree(result, expected):
    if isinstance(result, tuple):
        pairs = zip(result, expected, strict=True)
    else:
        pairs = [(result.status, expected.status), (result.fun, expected.fun)]
        optimal = np.asarray(expected.status) == 0
        pairs += [
            (getattr(result, name)[optimal], getattr(expected, name)[optimal])
            for name in ("x", "bound_duals", "row_duals")
        ]
    return all(np.allclose(*pair, rtol=1e-3, atol=1e-3) for pair in pairs)


def case(name, count=48, dtype="float64"):
    arrays = arrays_for(name, count, dtype)
    return lambda: solved(name, arrays), solved(name, arrays, "array")


def rolled(field):
    def roll(arrays):
        arrays[field][...] = np.roll(arrays[field], 1, axis=0)

    return roll


@pytest.mark.parametrize(
    ("name", "field"), [(name, field) for name in CALLS for field in arrays_for(name, 1)]
)
def test_a_field_loaded_from_a_neighbour(monkeypatch, name, field):
    field = {"E": "A", "f": "row_lower"}[field] if name == "ldp" else field
    assert_caught(monkeypatch, *case(name), before=rolled(field))


@pytest.mark.parametrize(
    ("name", "flag"),
    [(name, flags.SAME_MATRIX) for name in ("lp", "dual", "qp", "lsq", "ldp")]
    + [(name, flags.SAME_HESSIAN) for name in ("qp", "lsq")]
    + [(name, box.SAME_MATRIX) for name in ("bvls", "nnls")],
)
def test_a_matrix_wrongly_taken_as_shared(monkeypatch, name, flag):
    assert_caught(monkeypatch, *case(name), flag=flag)


def test_two_thousand_lps_taken_as_one_are_rescued(monkeypatch):
    problem = lx.families.dax_random(2000, 3, 0, 12, seed=0)
    expected = lx.solve(problem, engine="array")
    result = assert_caught(
        monkeypatch, lambda: lx.solve(problem, engine="fused", threads=1), expected, flag=flags.SAME_MATRIX
    )
    assert result.counts["rescued"].sum() > 1900 and lx.verify(problem, result)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", CALLS)
def test_answers_put_back_in_another_order(monkeypatch, name, dtype):
    solve, expected = case(name, dtype=dtype)
    order_of, problems_at = cpu.order_of, cpu.problems_at

    def shuffled(fields, shape, *others):
        is_check = "status" in fields
        return order_of(fields, shape, *others) if is_check else np.random.default_rng(0).permutation(*shape)

    monkeypatch.setattr(cpu, "order_of", shuffled)
    assert agree(solve(), expected)
    monkeypatch.setattr(cpu, "problems_at", lambda field, shape, at: problems_at(field, shape, np.sort(at)))
    assert_caught(monkeypatch, solve, expected)


@pytest.mark.parametrize("calls", [1, 3], ids=["batch", "stage"])
@pytest.mark.parametrize(
    ("name", "field"),
    [(name, field) for name in CALLS for field in ("x", "fun")]
    + [(name, "row_duals") for name in ("lp", "dual", "qp", "lsq", "ldp")]
    + [(name, "bound_duals") for name in ("lp", "dual", "qp", "lsq", "bvls")],
)
def test_an_output_left_scaled(monkeypatch, name, field, calls):
    def double(outputs):
        outputs[field] *= 2

    assert_caught(monkeypatch, *case(name, 12), after=double, calls=calls)


@pytest.mark.parametrize("field", ["ray", "farkas"])
@pytest.mark.parametrize("name", ["lp", "dual", "qp"])
def test_a_certificate_left_scaled(name, field):
    arrays = arrays_for(name, 300)
    for side in ("row_lower", "row_upper"):
        arrays[side] += 20 * (name == "dual")
    request, answer = unchecked(lambda: solved(name, arrays))
    scaled = answer[field] * 64.0 ** np.arange(answer[field].shape[1])
    refused = verdicts(request, answer | {field: scaled}) != answer["status"]
    assert {*answer["status"][refused]} == {3 if field == "ray" else 2}


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", CALLS)
def test_a_stage_whose_own_copy_is_wrong(monkeypatch, name, dtype):
    assert_caught(monkeypatch, *case(name, 12, dtype), before=rolled("A"), calls=3)
    assert any(one.stage for one in signatures._kept.signatures.values())


def test_a_repeated_call_refuses_what_a_first_one_does():
    E = np.eye(2)
    for _ in range(4):
        assert lx.ldp(E, np.array([1.0, -1]), engine="fused").success
    with pytest.raises(ValueError, match=r"f\[1\] is -inf"):
        lx.ldp(E, np.array([1.0, -np.inf]), engine="fused")


@pytest.mark.parametrize("layout", ["compressed", "shared", "in groups", "in alternation"])
def test_matrices_that_the_check_does_not_read_for_each_problem(monkeypatch, layout):
    rng, (m, n) = np.random.default_rng(0), (300, 440) if layout == "compressed" else (12, 60)
    shape = {"in groups": (2, 1), "in alternation": (2,)}.get(layout, ())
    A = (rng.random((*shape, m, n)) < 4 / m / 3) * rng.uniform(1, 2, (*shape, m, n))
    c = -rng.random({"compressed": (n,), "in alternation": (150, 1, n)}.get(layout, (150, n)))
    given = scipy.sparse.csr_array(A) if layout == "compressed" else A
    problem = lx.Problem(c, given, row_upper=1.0, lower=0.0, upper=1.0)
    request, answer = unchecked(lambda: lx.solve(problem, engine="fused", options={"presolve": False}))
    call, lanes = host.describe(request, False), host_target().lanes
    assert call.grouped_axes if shape else "A" in call.constants
    assert not np.any(lx.solve(problem, engine="fused").counts["rescued"])
    answer["row_duals"][::7] *= 2
    cpu.check(call, kernel_for("check", lanes).wait(), lanes, request, answer)
    np.testing.assert_array_equal(np.flatnonzero(answer["status"]), np.arange(0, request.total, 7))
