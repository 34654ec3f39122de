"""The quick pass in CUDA C++, run on the CPU: it and its check against their definitions."""

from importlib import import_module

import cupy
import jobs
import numpy as np
import pytest
import stress
import stress_quadratic
from fake_libraries import STREAMS, pretend
from numpy.testing import assert_allclose, assert_array_equal
from on_gpu import assert_right, changed, kernel_launches, leave_cupy_alone, solved
from routes import following, passing

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._arrays.chunks import chunk_of
from lsqlp_xp._data.fields import fields_of
from lsqlp_xp._data.status import NUMERICAL, OPTIMAL
from lsqlp_xp._fused.build.cuda import team
from lsqlp_xp._fused.run import cpu
from lsqlp_xp._fused.run.cuda import quick as on_cuda
from lsqlp_xp._kinds import quick
from lsqlp_xp._kinds.last_check import checked_status
from lsqlp_xp._numerics.last_check import absent_fields
from lsqlp_xp._setup.plan import Plan, plain_plan, quick_plan

CLAIMS = ("status", "fun", "x", "bound_duals", "row_duals")


def job(name, count=53, **sizes):
    fields = getattr(jobs, name)(np.random.default_rng(0), count, **sizes)
    return lx.Problem(fields.pop("q" if "q" in fields else "c"), **fields)


def dax(*shape, count=53):
    return lx.families.dax_random(count, *shape, seed=0)


def maximised(problem):
    return problem.replace(
        c=-problem.c, P=None if problem.P is None else -problem.P, offset=2.0, maximize=True
    )


def with_equalities(problem):
    lower, upper = np.full(problem.row_upper.shape, -np.inf), np.array(problem.row_upper)
    lower[::2, 3] = upper[::2, 3] = lower[::3, 5] = upper[::3, 5] = 0.01
    skew = np.triu(np.ones((7, 7)), 1)
    return problem.replace(row_lower=lower, row_upper=upper, P=np.eye(7) + skew - skew.T + 0.3)


# Between them they have every size of team.
BATCHES = {
    "tiny": lambda: dax(2, 0, 4),
    "small": lambda: dax(3, 0, 12),
    "middle": lambda: maximised(dax(8, 2, 16)),
    "few rows": lambda: dax(20, 5, 10),
    "large": lambda: dax(20, 5, 40),
    "safety": lambda: job("safety"),
    "equalities": lambda: maximised(with_equalities(job("safety"))),
    "dense": lambda: job("dense"),
    "no rows": lambda: job("dense", n=5, m=0).replace(lower=0.1, upper=1.0),
}


@pytest.fixture
def cupy_alone(bare_gpu, monkeypatch):
    leave_cupy_alone(monkeypatch)
    monkeypatch.setattr(tuning, "LEAST_ON_GPU", 8)
    return bare_gpu


def teams_of(gpu, kernel="quick_pass"):
    return [tuple(rest) for name, *rest in gpu.launches if name == kernel]


def proposal(problem):
    """The request and the outcome of the pass and its check, with nothing after them."""
    with following(lambda *given: Plan(quick_plan(*given).attempts[:1])) as ran:
        lx.solve(problem, engine="fused", device="cuda")
    return ran[0].request, ran[0].outcome


def verdicts(request, answer):
    """Which claims pass the CUDA check, and which its definition. The answer is on the host, in float64."""
    whole = {
        name: chunk_of(one, request.batch_shape, range(request.total))
        for name, one in fields_of(request.arrays).items()
    }
    there = {name: cupy.asarray(one) for name, one in answer.items()}
    absent = absent_fields(whole, request.n, request.m)
    filled = whole | {name: cupy.asarray(np.full((1, *shape), one)) for name, (shape, one) in absent.items()}
    on_cuda.launch(request, filled, there, next(iter(quick.counts_of(request))), ("strict_check",))
    chunk = {name: one.get() for name, one in whole.items()}
    with np.errstate(all="ignore"):
        defined = checked_status(request._replace(arrays=chunk), chunk, answer, np.zeros(request.n))
    return there["status"].get() == OPTIMAL, defined == OPTIMAL


@pytest.fixture
def unchecked(monkeypatch):
    """Gives a batch's request, and the pass's answer before its check and its rounding."""

    def propose(problem):
        launch = on_cuda.launch
        with monkeypatch.context() as patch:
            patch.setattr(on_cuda, "launch", lambda *given: launch(*given, ("quick_pass",)))
            patch.setattr(on_cuda, "narrowed", lambda answer, _: answers.append(answer) or answer)
            request, _ = proposal(problem)
        return request, {name: one.get() for name, one in answers.pop().items()}

    answers = []
    return propose


def test_the_batches_have_every_size_of_team():
    problems = [make() for make in BATCHES.values()]
    assert {team.team_size(*one.A.shape[:-3:-1], one.P is not None) for one in problems} == {
        1,
        2,
        4,
        8,
        16,
        32,
    }


@pytest.mark.parametrize(
    ("name", "dtype"),
    [*((name, "float64") for name in BATCHES), ("middle", "float32"), ("safety", "float32")],
)
def test_it_takes_the_definitions_steps_to_the_careful_answer(cupy_alone, name, dtype):
    problem = BATCHES[name]()
    problem, limit = (
        (problem, 1e-10) if dtype == "float64" else (changed(problem, np.float32, problem.maximize), 1e-5)
    )
    with following(plain_plan):
        expected = lx.solve(problem, engine="array")
    with following(quick_plan), passing(quick, "proposed"):
        definition = lx.solve(problem, engine="array")
    with following(quick_plan) as ran:
        result = solved(problem)
    assert len(ran) == len(teams_of(cupy_alone)) == len(teams_of(cupy_alone, "strict_check")) == 1
    assert result.success.all() and result.x.dtype == dtype and result.counts.keys() == expected.counts.keys()
    for field in (*CLAIMS, "ray", "farkas"):
        assert_allclose(getattr(result, field), getattr(expected, field), limit, limit)
    # In float32, a near tie may fall either way.
    for field, counts in (("nit", result.nit), *result.counts.items()):
        assert np.mean(counts == definition.counts.get(field, definition.nit)) > 0.95, field


def test_an_answer_does_not_depend_on_its_neighbours(cupy_alone):
    for problem in (BATCHES["middle"](), BATCHES["equalities"]()):
        assert_array_equal(solved(problem).x[5:], solved(problem[5:]).x)
    assert len(teams_of(cupy_alone)) == 4


def test_shared_and_strided_arrays_are_read_in_place(cupy_alone):
    problem = dax(8, 2, 16)
    problem = problem[0].replace(c=problem.c[0] + problem.c / 100)
    there = changed(problem, lambda array: cupy.asarray(np.asfortranarray(array) if array.ndim else array))
    there = there.replace(A=cupy.asarray(np.asfortranarray(problem.A.reshape(-1, 18, 8)[0])), c=there.c[::-1])
    read, launch = [], on_cuda.launch
    with pytest.MonkeyPatch.context() as patch, following(quick_plan) as ran:
        patch.setattr(
            on_cuda,
            "launch",
            lambda request, chunk, *rest: read.append(chunk) or launch(request, chunk, *rest),
        )
        assert_right(problem[::-1], lx.solve(there).to("cpu"))
    assert not ran[0].outcome.pending.size and teams_of(cupy_alone)
    assert all(read[0][name].data.ptr == getattr(there, name).data.ptr for name in ("A", "c", "row_lower"))


@pytest.mark.parametrize("how", ["torch", "jax"])
def test_other_libraries_keep_their_streams(cupy_alone, monkeypatch, how):
    problem, module = changed(dax(8, 2, 16), np.float32), import_module(how)
    lx.devices()
    asarray, _ = pretend(monkeypatch, module)
    there = changed(problem, lambda array: asarray(np.array(array)))
    cupy_alone.forget()
    result = lx.solve(there) if how == "torch" else module.jit(lx.solve)(there)
    assert teams_of(cupy_alone) and {stream for _, _, stream, _ in cupy_alone.launches} == {STREAMS[how]}
    assert_allclose(np.asarray(result.fun), lx.solve(problem, engine="array").fun, rtol=1e-5)


@pytest.mark.parametrize(("name", "counts"), [("small", (11, 3)), ("safety", (12, 4))])
def test_an_ordinary_call_takes_it_with_few_launches_and_waits(cupy_alone, name, counts):
    there = BATCHES[name]().to("cuda:1")
    cupy_alone.forget()
    assert lx.solve(there).engine == "fused"
    assert [device for device, *_ in teams_of(cupy_alone)] == [1]
    assert (len(cupy_alone.launches), cupy_alone.waits) == counts


def with_infeasible(where):
    problem = dax(3, 0, 12, count=200)
    lower = np.array(problem.row_lower)
    lower[where, 0] = 1e3
    return problem.replace(row_lower=lower, row_upper=np.inf)


def test_what_it_leaves_goes_warm_to_the_careful_kernel(gpu):
    with following(quick_plan) as ran:
        result = solved(problem := with_infeasible(slice(None, None, 8)))
    assert [(one.request.total, "x0" in one.request.arrays) for one in ran[:2]] == [(200, False), (25, True)]
    assert teams_of(gpu) and kernel_launches(gpu) and not result.counts["rescued"].any()
    assert_right(problem, result)


@pytest.mark.parametrize("step", [8, 50])
def test_with_cupy_alone_the_array_engine_or_the_host_takes_what_it_leaves(cupy_alone, step):
    assert_right(problem := with_infeasible(slice(None, None, step)), solved(problem, "auto"))
    assert len(teams_of(cupy_alone)) == 1


@pytest.mark.parametrize(("failing", "threads"), [(16, [64, 352]), (17, [64])])
def test_if_most_of_the_first_chunk_fails_the_rest_skip_it(gpu, monkeypatch, failing, threads):
    monkeypatch.setattr(tuning, "GPU_TRIAL_THREADS", 64)
    with following(quick_plan):
        result = solved(problem := with_infeasible(slice(failing)))
    assert [count for *_, count in teams_of(gpu)] == threads
    assert_right(problem, result)


def test_no_chunk_begins_after_the_time_limit(cupy_alone, monkeypatch):
    monkeypatch.setattr(tuning, "GPU_TRIAL_THREADS", 64)
    for module in (on_cuda, import_module("lsqlp_xp._solve.run")):
        monkeypatch.setattr(module, "expired", lambda _: bool(teams_of(cupy_alone)))
    assert solved(dax(3, 0, 12)).status.tolist() == [OPTIMAL] * 32 + [lx.Status.LIMIT] * 21


def test_what_would_spill_goes_to_the_careful_kernels(gpu):
    with following(quick_plan):
        assert_right(problem := dax(30, 2, 100, count=8), solved(problem))
    assert len(kernel_launches(gpu)) == 1 and not teams_of(gpu)


def fits(n, m, dtype=np.float64, count=53):
    rng = np.random.default_rng(n)
    E, f, A = (rng.normal(size=(count, *shape)) for shape in ((2 * n + 3, n), (2 * n + 3,), (m, n)))
    fields = {"E": E, "f": f, "A": A, "row_upper": np.full(m, 0.3), "lower": np.full(n, -0.2)}
    return {name: one.astype(dtype) for name, one in fields.items()}


@pytest.mark.parametrize(("n", "m", "dtype"), [(3, 2, np.float64), (7, 30, np.float32), (18, 10, np.float64)])
def test_lsq_takes_the_definitions_steps_to_the_careful_answer(cupy_alone, n, m, dtype):
    fields, limit = fits(n, m, dtype), 1e-10 if dtype is np.float64 else 1e-5
    with following(plain_plan):
        expected = lx.lsq(**fields, engine="array")
    with following(quick_plan):
        definition = lx.lsq(**fields, engine="array")
    with following(quick_plan) as ran:
        result = lx.lsq(**fields, engine="fused", device="cuda").to("cpu")
    assert len(ran) == len(teams_of(cupy_alone)) == 1 and result.x.dtype == dtype
    for field in CLAIMS:
        assert_allclose(getattr(result, field), getattr(expected, field), limit, limit)
    assert np.mean(result.nit == definition.nit) > 0.95


@pytest.mark.parametrize("hard", [False, True])
def test_the_check_of_lsq_passes_nothing_that_its_definition_refuses(cupy_alone, hard):
    """The hard fits are ill-conditioned, nearly exact, or in extreme units."""
    fields, rng, count = fits(3, 2), np.random.default_rng(0), 53
    if hard:
        E, f, sizes = fields["E"], fields["f"], np.logspace(-17, 0, count)[:, None]
        E[::3, :, 0] = (E[:, :, 1] + sizes * E[:, :, 0])[::3]
        f[1::3] = (E @ [0.01, -0.1, 0.05] + sizes * f)[1::3]
        units = np.logspace(-150, 150, count)[2::3, None]
        E[2::3], f[2::3] = E[2::3] * units[..., None], f[2::3] * units
    with following(lambda *given: Plan(quick_plan(*given).attempts[:1])) as ran:
        lx.lsq(**fields, engine="fused", device="cuda")
    request, answer = ran[0].request, {name: one.get() for name, one in ran[0].outcome.answer.items()}
    careful = lx.lsq(**fields, engine="array")
    answer |= {name: np.array(getattr(careful, name)) for name in CLAIMS}
    assert hard or np.all(verdicts(request, answer))
    sizes, refused = np.r_[0, np.logspace(-16, 0, count - 3), np.inf, np.nan], 0
    for field in (*CLAIMS[1:], "E", "f") * 3:
        spoilt = (answer | fields)[field].copy()
        entries = spoilt.reshape(count, -1)
        entries[np.arange(count), rng.integers(entries.shape[1], size=count)] += rng.permutation(sizes)
        arrays, claims = ({field: cupy.asarray(spoilt)}, {}) if field in fields else ({}, {field: spoilt})
        passed, defined = verdicts(request._replace(arrays=request.arrays | arrays), answer | claims)
        assert not (passed & ~defined).any(), field
        refused += np.count_nonzero(~defined)
    assert refused > 6 * count


def test_the_host_and_the_array_engine_keep_their_own_quick_pass(cupy_alone, monkeypatch):
    problem = dax(3, 0, 12)
    with passing(quick, "proposed"):
        assert_right(problem, solved(problem, "array"))
    monkeypatch.setattr(tuning, "MOST_SECONDS_EACH_ON_GPU", 0)
    with following(quick_plan):
        lx.solve(problem, engine="fused")  # "auto" would not wait for the CPU's kernel
    with passing(cpu, "run", lambda _, call, *rest: call.kernel == "quick"):
        result = solved(problem, "auto")
    assert_right(problem, result)
    assert not teams_of(cupy_alone)


def test_if_it_cannot_be_compiled_it_warns_once(gpu, monkeypatch):
    monkeypatch.setattr(on_cuda, "sources", lambda shape: {"quick_pass": "not C++"})
    problem = dax(3, 0, 12)
    with following(quick_plan), pytest.warns(RuntimeWarning, match="without the quick pass") as caught:
        results = solved(problem), solved(problem)
    assert len(caught) == 1 and len(kernel_launches(gpu)) == 2
    assert_right(problem, results[0])


def test_an_indefinite_p_is_left(cupy_alone):
    P = np.tile(np.eye(7), (53, 1, 1))
    P[40, 0, 1] = P[40, 1, 0] = 1.001
    P[41, 6, 6], P[42, 0, 0], P[43] = -1e-9, 0, np.ones((7, 7)) + 1e-8 * np.eye(7)
    # A GPU flushes these negative entries to zero. The stand-in does not, so a tiny definite P follows.
    P[44], c = 3e-38 * np.eye(7) - 1e-38, np.array(job("safety").c)
    P[45], c[44:46] = 1e-32 * np.eye(7), 0
    assert proposal(job("safety").replace(P=P, c=c))[1].pending.tolist() == [40, 41, 42, 43, 44, 45]


@pytest.mark.parametrize("name", ["small", "middle", "equalities", "dense"])
def test_the_check_refuses_each_spoilt_answer_that_its_definition_does(cupy_alone, unchecked, name):
    request, answer = unchecked(BATCHES[name]())
    rng, count = np.random.default_rng(0), request.total
    assert np.all(verdicts(request, answer))
    sizes = np.r_[np.logspace(-16, 0, count - 4), -1, -2, np.inf, np.nan]
    for field in CLAIMS[1:]:
        for is_relative in (True, False):
            spoilt = (values := answer[field].reshape(count, -1)).copy()
            places = np.arange(count), rng.integers(values.shape[1], size=count)
            with np.errstate(invalid="ignore"):
                spoilt[places] += sizes * (values[places] if is_relative else 1)
            passed, defined = verdicts(request, answer | {field: spoilt.reshape(answer[field].shape)})
            assert not (passed & ~defined).any() and not defined.all(), field
    assert not verdicts(request, answer | {"status": answer["status"] + NUMERICAL})[0].any()


@pytest.mark.parametrize("name", ["middle", "equalities"])
def test_the_check_refuses_the_answer_to_another_problem(cupy_alone, unchecked, name):
    request, answer = unchecked(BATCHES[name]())
    rng, count = np.random.default_rng(0), request.total
    for field, one in fields_of(request.arrays).items():
        shape = (count, *one.array.shape[one.array.ndim - one.core_ndim :])
        refused = 0
        for change in (np.logspace(-15, 1, count), -np.logspace(-15, 1, count), np.nan, np.inf, -np.inf):
            other = np.broadcast_to(one.array.get(), shape).reshape(count, -1).copy()
            places = np.arange(count), rng.integers(other.shape[1], size=count)
            other[places] = np.nan_to_num(other[places], posinf=0, neginf=0) + change
            arrays = request.arrays | {field: cupy.asarray(other.reshape(shape))}
            passed, defined = verdicts(request._replace(arrays=arrays), answer)
            assert not (passed & ~defined).any(), field
            refused += np.count_nonzero(~defined)
        assert refused > count, field


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("module", [stress, stress_quadratic])
def test_on_hard_problems_the_check_passes_nothing_wrong_or_in_doubt(
    cupy_alone, unchecked, monkeypatch, module, dtype
):
    """Both the pass's own proposals, and the careful optima, which it would seldom reach."""

    def widening(request, chunk, *rest):
        """One build of each shape then serves both dtypes. The request sets the tolerances."""
        launch(
            request, {name: cupy.asarray(one.get().astype(np.float64)) for name, one in chunk.items()}, *rest
        )

    launch, passes, refusals = on_cuda.launch, 0, 0
    monkeypatch.setattr(on_cuda, "launch", widening)
    for kind in module.KINDS if dtype == "float64" else module.FLOAT32_KINDS:
        problem, *truth = module.KINDS[kind](24, 11)
        problem = problem if dtype == "float64" else stress.in_float32(problem)
        if team.team_size(*problem.A.shape[:-3:-1], problem.P is not None) is None:
            continue
        request, answer = unchecked(problem)
        careful = lx.solve(changed(problem, np.float64, problem.maximize), engine="fused")
        optima = {name: np.array(getattr(careful, name)) for name in CLAIMS}
        optima["status"] = np.where(careful.success, OPTIMAL, NUMERICAL)
        for claims in (answer | optima, answer):
            passed, defined = verdicts(request, claims)
            assert not (passed & ~defined).any(), kind
            passes, refusals = (
                passes + passed.sum(),
                refusals + np.sum(~defined & (claims["status"] == OPTIMAL)),
            )
        status = np.where(passed, OPTIMAL, NUMERICAL)
        assert not stress.judge(status, answer["fun"].astype(dtype), *truth)[0].any(), kind
    print(f"\n{passes} claims passed, and the definition refused {refusals}", end=" ")
    assert passes > 100 and refusals


@pytest.mark.parametrize("module", [stress, stress_quadratic])
def test_no_hard_problem_gets_a_wrong_answer_from_what_it_leaves(gpu, module):
    """A search that has failed may hand on any point, even NaN."""
    for kind, make in module.KINDS.items():
        problem, *truth = make(24, 11)
        with following(quick_plan):
            result = solved(problem)
        assert not np.any(stress.judge(result.status, result.fun, *truth)), kind
        assert lx.verify(problem, result), kind
    assert len(teams_of(gpu)) > len(module.KINDS) / 2
