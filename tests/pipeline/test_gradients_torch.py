"""Gradients, `vmap` and `compile` in PyTorch."""

from functools import partial
from types import SimpleNamespace

import jobs
import numpy as np
import pytest
import written_models
from differentiable import cases
from routes import always_reducing, every_reduction

import lsqlp_xp as lx
from lsqlp_xp._api.solve import how_to_solve
from lsqlp_xp._arrays import devices, torch_internals
from lsqlp_xp._data.problem import arrays_of
from lsqlp_xp._pipeline.tracing import reduced_adjoint
from lsqlp_xp._pipeline.tracing.call import Call

torch = pytest.importorskip("torch", reason="the test-arrays extra is not installed")
pytestmark = pytest.mark.filterwarnings("ignore:Dynamo detected a call", "ignore:`torch.jit.script")
CASES = cases()
EVERY_CALL = pytest.mark.parametrize("name", CASES)


def tensors(*arrays, dtype=torch.float64):
    return [torch.tensor(array, dtype=dtype, requires_grad=True) for array in arrays]


def loss_of(function):
    return lambda *arguments: sum(output.sin().sum() for output in function(*arguments))


def gradient(function, arguments):
    return torch.autograd.grad(loss_of(function)(*arguments), arguments)


@pytest.fixture
def solves(monkeypatch):
    """The shapes of each solve's arrays."""
    shapes, solve = [], Call.solve

    def counted(call, fields, *rest):
        shapes.append({name: tuple(array.shape) for name, array in fields.items()})
        return solve(call, fields, *rest)

    monkeypatch.setattr(Call, "solve", counted)
    return shapes


@EVERY_CALL
def test_first_and_second_derivatives(name):
    function, arguments = CASES[name].function, tensors(*CASES[name].arguments)
    torch.manual_seed(0)
    assert all(output.requires_grad and output.isfinite().all() for output in function(*arguments))
    assert torch.autograd.gradcheck(
        function, arguments, fast_mode=True, check_forward_ad=True, atol=1e-7, rtol=1e-5
    )
    assert torch.autograd.gradgradcheck(function, arguments, fast_mode=True, atol=1e-6, rtol=1e-5)


@EVERY_CALL
def test_every_way_to_a_gradient_agrees(name):
    function, arguments = CASES[name].function, tensors(*CASES[name].arguments)
    expected, places = gradient(function, arguments), tuple(range(len(arguments)))
    torch.testing.assert_close(torch.func.grad(loss_of(function), places)(*arguments), expected)
    torch.testing.assert_close(gradient(cases(engine="array")[name].function, arguments), expected)
    single = gradient(function, tensors(*CASES[name].arguments, dtype=torch.float32))
    assert all(one.dtype == torch.float32 for one in single)
    torch.testing.assert_close(single, expected, atol=2e-3, rtol=2e-3, check_dtype=False)


@pytest.mark.parametrize(
    "name", ["lp maximize", "linprog", "qp alone", "solve_qp", "ldp", "nnls", "lsq_linear"]
)
def test_one_compiled_graph(name):
    function, arguments = CASES[name].function, tensors(*CASES[name].arguments)
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(gradient(compiled, arguments), gradient(function, arguments))


def test_the_operators_stay_out_of_cuda_graphs():
    from lsqlp_xp._pipeline.tracing import torch_compile  # noqa: F401

    for operator in (torch.ops.lsqlp_xp.solve, torch.ops.lsqlp_xp.respond):
        assert torch.Tag.cudagraph_unsafe in operator.default.tags


def test_compiling_for_a_gpu_needs_no_numba(monkeypatch):
    from lsqlp_xp._backends import engines
    from lsqlp_xp._pipeline import route
    from lsqlp_xp._pipeline.tracing import torch_compile

    monkeypatch.setattr(engines, "compiler_installed", lambda: False)
    problem = lx.Problem([1.0], lower=0)
    kind, keywords, _ = how_to_solve(problem, "auto", None, "fused", None, False, True)
    shapes = tuple((name, array.shape) for name, array in arrays_of(problem).items())
    describe = partial(torch_compile._described, route.run, kind, (*keywords,), (), shapes, 64)
    assert describe("cuda")[2] == "fused"
    with pytest.raises(ImportError, match="numba"):
        describe("cpu")


def projected(q, A):
    return lx.qp(torch.eye(3, dtype=q.dtype), q, A, row_upper=[0.5, 0.25], lower=-1).x


def sample(count=5):
    r = np.random.default_rng(0)
    return tensors(2 * r.normal(size=(count, 3)), r.normal(size=(2, 3)))


def test_compiled_for_any_batch_and_over_transformations():
    def both(q, A):
        return torch.func.vmap(torch.func.grad(lambda q: projected(q, A).square().sum()))(q), projected(q, A)

    compiled = torch.compile(both, fullgraph=True, backend="aot_eager")
    for count in (5, 6, 7):
        torch.testing.assert_close(compiled(*sample(count)), both(*sample(count)))


def test_plain_arguments_in_a_compiled_graph():
    def best(c, most):
        pairs = [(0, most), (0, None)]
        return lx.linprog(c, np.ones((1, 2)), [3], bounds=pairs).fun + lx.linprog(-c).fun

    arguments = tensors([-2, -1], 1)
    for function in (best, torch.compile(best, fullgraph=True, backend="eager")):
        by_c, by_most = torch.autograd.grad(function(*arguments), arguments)
        assert [*by_c.tolist(), by_most.item()] == pytest.approx([1, 2, -1])


def test_vmap_is_one_solve_that_keeps_an_argument_shared(solves):
    q, A = sample(6)
    mapped = torch.func.vmap(torch.func.vmap(projected, (1, None)), (0, None))
    x = mapped(q.reshape(2, 3, 3).mT, A).reshape(6, 3)
    assert [(shapes["c"], shapes["A"]) for shapes in solves] == [((2, 3, 3), (2, 3))]
    torch.testing.assert_close(x, projected(q, A))
    torch.testing.assert_close(*(torch.autograd.grad(one.sum(), A) for one in (x, projected(q, A))))


def test_vmap_over_an_argument_with_fewer_batch_axes():
    q, A = sample()
    matrices = torch.stack([A, 2 * A])
    torch.testing.assert_close(
        torch.func.vmap(projected, (None, 0))(q, matrices), projected(q, matrices[:, None])
    )


def test_jacobians():
    arguments = tuple(sample(2))
    expected = torch.autograd.functional.jacobian(projected, arguments)
    torch.testing.assert_close(torch.func.jacrev(projected, (0, 1))(*arguments), expected)
    torch.testing.assert_close(torch.func.jacfwd(projected, (0, 1))(*arguments), expected)
    with pytest.raises(NotImplementedError, match="use torch.func.jacrev"):
        torch.autograd.functional.jacobian(projected, arguments, vectorize=True)


def test_hessians_are_right_or_refused():
    q, A = sample(2)

    def loss(A):
        return projected(q, A).sin().sum()

    expected, forward, reverse = (
        torch.autograd.functional.hessian(loss, A),
        torch.func.jacfwd,
        torch.func.jacrev,
    )
    assert expected.abs().max() > 0.1
    for outer, inner in ((reverse, reverse), (forward, reverse), (reverse, forward)):
        torch.testing.assert_close(outer(inner(loss))(A), expected)
    with pytest.raises(NotImplementedError, match="forward"):
        forward(forward(loss))(A)


@pytest.mark.parametrize("name", ["linprog", "qp", "bvls"])
def test_the_way_that_a_gpus_tensors_take(name, monkeypatch):
    function, arguments = CASES[name].function, tensors(*CASES[name].arguments)
    expected = gradient(function, arguments)
    monkeypatch.setattr(devices, "host_view", lambda array: None)
    torch.testing.assert_close(gradient(function, arguments), expected)


def test_one_problem_keeps_its_scalars_but_for_the_objective():
    (c,) = tensors([1.0, 2.0])
    problem = lx.Problem(c, [[1, 1]], 1, lower=0)
    result = lx.solve(problem)
    assert result.status is lx.Status.OPTIMAL and "fun  1" in repr(result) and "x0 + 2 x1" in repr(problem)
    assert lx.verify(problem, result)
    assert torch.autograd.grad(result.fun, c)[0].tolist() == [1, 0]
    assert lx.solve(problem, warm_start=result).fun.requires_grad
    with torch.no_grad():
        assert type(lx.solve(problem).fun) is float


def test_bad_values_raise_where_they_can_be_read():
    P, q = tensors(np.eye(2), [[1, 1], [1, np.nan]])
    with pytest.raises(ValueError, match=r"q\[1, 1\] is NaN"):
        lx.qp(P, q)
    with pytest.raises(ValueError, match="semidefinite"):
        lx.qp(-P, q[0])
    with pytest.raises(RuntimeError, match="Time limit"):
        lx.nnls(P, q[0], options={"time_limit": 0})
    assert lx.qp(P, q, check_finite=False).status.tolist() == [0, 6]
    assert torch.func.vmap(lambda q: lx.qp(P, q).status)(q).tolist() == [0, 6]


def test_a_parameter_that_turns_bad_after_the_problem_is_built():
    c = torch.ones(2)
    problem = lx.Problem(c, lower=0)
    c[1] = np.nan
    with pytest.raises(ValueError, match=r"c\[1\] is NaN"):
        lx.solve(problem, engine="array")


@pytest.mark.parametrize(
    "call",
    [
        lambda A, b: lx.linprog([-1, 2], A, b, check_finite=False).slack,
        lambda A, b: lx.lsq_linear(A, b, (0, 0.2), check_finite=False).cost,
        lambda A, b: lx.solve_qp(A, [-3, -2], A, b, lb=0, check_finite=False),
        lambda A, b: lx.lsq(A, b, A, row_upper=b - 0.1, lower=0, check_finite=False).fun,
    ],
    ids=["linprog", "lsq_linear", "solve_qp", "lsq"],
)
def test_unsolved_problems_leave_a_shared_gradient_alone(call):
    A, b = tensors([[2, 1], [1, 3]], [[1, 2], [np.nan, 1], [1, -np.inf]])
    assert not call(A, b)[1:].isfinite().any()
    found, alone = (torch.autograd.grad(call(A, part).square().sum(), (A, b)) for part in (b, b[:1]))
    assert alone[0].any()
    torch.testing.assert_close(found, alone)


def test_each_copy_in_an_expanded_leaf_has_its_own_gradient():
    c, A = tensors([[-1, -2], [-3, 1]], [[1, 1]])
    expanded = A.detach().expand(2, 1, 2).requires_grad_()
    found = [
        torch.autograd.grad(lx.linprog(c, one, [4], [[1, -2]], [1]).fun.sum(), one)
        for one in (expanded, expanded.clone())
    ]
    torch.testing.assert_close(*found)


def test_problems_and_results_are_pytrees():
    (c,) = tensors([[1, 2], [2, 1]])
    problems = torch.func.vmap(lambda c: lx.Problem(c, [[1, 1]], 1, lower=0, column_names=["u", "v"]))(c)
    result = torch.func.vmap(lx.solve)(problems)
    assert problems.batch_shape == (2,) and result.x.tolist() == [[1, 0], [0, 1]]
    assert list(result.to_frame())[-2:] == ["u", "v"]
    fits = torch.func.vmap(lambda c: lx.linprog(c, A_eq=[[1, 1]], b_eq=[1]))(c)
    assert fits.eqlin.marginals.tolist() == [[1], [1]]


@pytest.mark.parametrize("way", ["backward", "func", "compile"])
@pytest.mark.parametrize("name", ["qp", "linprog", "problem"])
def test_a_numpy_argument_may_change_between_the_passes(name, way):
    def gradient_after(change):
        P, A, (b,) = np.diag([1.0, 2.0]), np.array([[1.0, 3.0], [2.0, 1.0]]), tensors([1.0, 4.0])
        problem = lx.Problem(torch.zeros(2, dtype=b.dtype), A, 0, P=P)
        function = {
            "qp": lambda b: lx.qp(P, b, A, row_lower=b).x.sum(),
            "linprog": lambda b: lx.linprog(-np.ones(2), A, b).slack.sum(),
            "problem": lambda b: lx.solve(problem.replace(row_lower=b)).x.sum(),
        }[name]
        if way == "func":
            loss, backward = torch.func.vjp(function, b)
        else:
            loss = (torch.compile(function, backend="aot_eager") if way == "compile" else function)(b)
            backward = lambda seed: torch.autograd.grad(loss, b, seed)  # noqa: E731
        P[0, 0] += change
        A[:, 0] += change
        return backward(torch.ones_like(loss))[0]

    torch.testing.assert_close(gradient_after(5.0), gradient_after(0.0))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    "name", ["plant", "own_plant", "soft", "lasso", "storage", "quantile", "l1_fit", "fuel"]
)
def test_the_derivative_on_the_reduced_problem(monkeypatch, name, maximize):
    makers = written_models.MODELS | {name: make for name, (make, _) in (jobs.LP | jobs.MODELS).items()}
    given = {
        "c" if field == "q" else field: one
        for field, one in makers[name](np.random.default_rng(0), 12).items()
    }
    given |= {field: -given[field] for field in given.keys() & {"c", "P"} if maximize}
    left, responses = [], reduced_adjoint.responses

    def watched(request, seconds_each):
        found = responses(request, 1.0)
        left.append(found[1].size)
        return found

    def gradients(respond):
        monkeypatch.setattr(reduced_adjoint, "responses", respond)
        monkeypatch.setattr(reduced_adjoint, "presolve_of", every_reduction)
        tensors = {
            field: torch.tensor(one, dtype=torch.float64, requires_grad=True) for field, one in given.items()
        }
        with always_reducing():
            result = lx.solve(lx.Problem(**tensors, maximize=maximize))
            # The battery's vertices are degenerate, so its multipliers are not unique.
            (torch.sum(result.x.sin()) + (name != "storage") * torch.sum(result.row_duals.cos())).backward()
        return {field: one.grad.numpy() for field, one in tensors.items()}

    found, expected = gradients(watched), gradients(lambda *_: None)
    assert left == [0]
    for field in given:
        if name == "storage" and field != "c":
            # Only a change that keeps them so has a derivative, such as scaling.
            finite = np.where(np.isfinite(given[field]), given[field], 0)
            found[field], expected[field] = (np.sum(one[field] * finite) for one in (found, expected))
    if name == "storage":
        for one in (found, expected):
            one["row_upper"] += one.pop("row_lower")
    for field, gradient in expected.items():
        np.testing.assert_allclose(
            found[field], gradient, atol=1e-8 * (1 + np.max(abs(gradient))), err_msg=field
        )


def test_a_pytorch_without_its_private_names(monkeypatch):
    class Bare:
        _C = object()

        def __getattr__(self, name):
            return getattr(torch, name)

    (q, A), slopes = sample(), torch.func.vmap(torch.func.jacrev(projected), (0, None))
    expected = projected(q, A), slopes(q, A)
    monkeypatch.setattr(torch_internals, "sys", SimpleNamespace(modules={"torch": Bare()}))
    torch.testing.assert_close((projected(q, A), slopes(q, A)), expected)
    with pytest.raises(NotImplementedError, match="forward mode"):
        torch.func.jacfwd(projected)(q[0], A)


def test_derivatives_hold_the_integers():
    """x0 is an integer, and x1 takes what is left of b."""
    c, b = (
        torch.tensor(one, dtype=torch.float64, requires_grad=True)
        for one in ([[-3, -1.0]] * 2, [[5.0], [-1.0]])
    )
    upper = torch.tensor([9.0, 9], dtype=torch.float64, requires_grad=True)

    def solve(c, b):
        result = lx.solve(lx.Problem(c, [[2.0, 1]], row_upper=b, lower=0, upper=upper, integrality=[1, 0]))
        return result.x, result.fun, result.bound

    x, fun, bound = solve(c, b)
    assert x[0].tolist() == [2, 1] and fun.tolist() == [-7, np.inf] and bound[0] == pytest.approx(-7)
    (fun[0] + 10 * x[0].sum()).backward()
    assert c.grad.tolist() == [[2, 1], [0, 0]] and b.grad.tolist() == [[9], [0]] and not upper.grad.any()
    assert torch.func.vmap(solve)(c, b)[1].tolist() == fun.tolist()
    assert torch.compile(solve, backend="aot_eager", fullgraph=True)(c, b)[1].tolist() == fun.tolist()
