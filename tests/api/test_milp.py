"""`milp`, against SciPy's."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint

import lsqlp_xp as lx

INF = np.inf
RNG = np.random.default_rng(0)
C, A = RNG.normal(size=(12, 5)), RNG.integers(-3, 6, (3, 5)).astype(float)
LB, UB = np.array([-INF, -2, 1]), np.array([7.5, 9, 8])
MODEL = {"integrality": [1, 0, 2, 3, 1], "bounds": ([-1, 0, 0.5, 2, 0], 3)}


def scipys(c=C, rows=A, lb=LB, ub=UB, **model):
    """The optima, with inf where there is none."""
    c, lb, ub = (np.broadcast_to(one, (12, one.shape[-1])) for one in (c, lb, ub))
    found = [
        scipy.optimize.milp(cost, constraints=constraint, options={"mip_rel_gap": 0}, **MODEL | model).fun
        for cost, *constraint in zip(c, np.broadcast_to(rows, (12, *rows.shape[-2:])), lb, ub, strict=True)
    ]
    return pytest.approx([INF if fun is None else fun for fun in found], abs=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        (A, LB, UB),
        [A.tolist(), LB.tolist(), UB.tolist()],
        LinearConstraint(A, LB, UB),
        LinearConstraint(scipy.sparse.csr_array(A), LB, UB),
        [(A, LB), (A, None, UB)],
        [(A[k].tolist(), LB[k], UB[k]) for k in range(3)],
        [LinearConstraint(A[0], ub=UB[0]), (scipy.sparse.coo_array(A[1:2]), -2, 9), (A[2], [1], [8])],
        [(A[:1], -INF, np.tile(UB[:1], (12, 1))), (np.tile(A[1:], (12, 1, 1)), LB[1:], UB[1:])],
        [(A, np.tile(LB, (12, 1)), np.tile(UB, (12, 1)))] * 3,
    ],
)
def test_every_form_of_constraints(constraints):
    assert lx.milp(C, constraints=constraints, **MODEL).fun == scipys()


def test_three_tuples_of_square_arrays_are_three_constraints():
    block = np.eye(2), np.zeros((2, 2)), np.array([[1.5, 2], [3, 4]])
    assert lx.milp([-1, -1], integrality=1, constraints=[block] * 3).fun.tolist() == [-3, -7]


@pytest.mark.parametrize("bounds", [None, Bounds(-1, 2), (None, 2), np.array([[0] * 5, [1, 2, 3, 2, 1]])])
def test_every_form_of_bounds(bounds):
    theirs = (-INF, 2) if isinstance(bounds, tuple) else bounds
    box = np.vstack([A, np.eye(5)]), np.r_[LB, [-4] * 5], np.r_[UB, [4] * 5]
    ours = lx.milp(C, integrality=1, bounds=bounds, constraints=box)
    assert ours.fun == scipys(C, *box, integrality=1, bounds=theirs)


def test_a_batch_of_everything(backend):
    rng = np.random.default_rng(1)
    rows, ub = rng.integers(-3, 6, (12, 3, 5)).astype(float), rng.integers(1, 9, (12, 3)) + 0.5
    rows[0, 2] = 0
    blocks = [(backend.array(rows[:, k]), LB[k], backend.array(ub[:, k])) for k in (slice(1), slice(1, 3))]
    result = lx.milp(backend.array(C), constraints=blocks, **MODEL)
    assert type(result.x) is type(blocks[0][0]) and backend.numpy(result.fun) == scipys(C, rows, LB, ub)
    assert {*backend.numpy(result.status)} == {0, 2}


def test_large_sparse_blocks():
    n, rng = 300, np.random.default_rng(0)
    c, ub = -rng.random(n), rng.integers(1, 9, n)
    blocks = [(2 * scipy.sparse.eye_array(n), -INF, 2 * ub + 1), (np.eye(n)[:1], 0, 0)]
    blocks.append(LinearConstraint(scipy.sparse.eye_array(n), ub=5))
    result = lx.milp(c, integrality=np.arange(n) < 4, constraints=blocks)
    theirs = scipy.optimize.milp(
        c, integrality=np.arange(n) < 4, constraints=blocks, options={"mip_rel_gap": 0}
    )
    assert result.x == pytest.approx(theirs.x)


def test_dask_float32_and_pickles():
    dask_array = pytest.importorskip("dask.array")
    blocks = [(A[:1], LB[:1], UB[:1]), LinearConstraint(A[1:], LB[1:], UB[1:])]
    lazy = lx.milp(dask_array.from_array(C, chunks=(5, 5)), constraints=blocks, **MODEL)
    assert lazy.fun.compute() == scipys() and lazy.mip_dual_bound.compute() == scipys()
    single = lx.milp(C.astype("f4"), constraints=(A.astype("f4"), LB.tolist(), UB.tolist()), **MODEL)
    assert single.x.dtype == np.float32 and single.fun == pytest.approx(scipys().expected, abs=1e-4)
    assert pickle.loads(pickle.dumps(single))[3].fun == single.fun[3]


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_the_gradient_of_the_optimum_is_x_under_tracing(library):
    module, blocks = pytest.importorskip(library), [(A[:1], -INF, 7.5), (A[1:], LB[1:], UB[1:])]

    def optimum(c):
        return lx.milp(c, constraints=blocks, **MODEL).fun

    if library == "jax":
        found = module.jit(module.vmap(module.grad(optimum)))(module.numpy.asarray(C))
    else:
        c = module.tensor(C, requires_grad=True)
        (found,) = module.autograd.grad(module.compile(optimum, backend="eager", fullgraph=True)(c).sum(), c)
    assert (np.asarray(found) * C).sum(axis=-1) == pytest.approx(scipys().expected, abs=1e-4)


def test_the_fields_of_one_result():
    result = lx.milp(C[0], constraints=(A, LB, UB), **MODEL)
    assert result.success and result["mip_gap"] < 1e-6 and result.mip_dual_bound == pytest.approx(result.fun)
    assert isinstance(result.mip_node_count, int) and result.slack == pytest.approx(UB - A @ result.x)
    for model, status in (({"c": 1, "bounds": (0.2, 0.8)}, 2), ({"c": -1}, 3)):
        result = lx.milp(**model, integrality=1)
        assert result.status == status and result.x is result.fun is None


def test_a_limit_gives_none_or_the_best_point():
    weights = np.arange(10.0, 40, 2)
    model = {"integrality": 1, "bounds": (0, 1), "options": {"node_limit": 1}}
    result = lx.milp(-weights, constraints=(weights, 101, 101), **model)
    assert result.status == 1 and result.x is result.fun is None and result.mip_dual_bound <= -100
    start = np.eye(15)[3]
    result = lx.milp(-weights - 0.01 * weights**2, constraints=(weights, 0, 101), x0=start, **model)
    assert result.status == 1 and result.mip_dual_bound < result.fun <= -16 and not (result.x % 1).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": []}, "c must have at least one"),
        ({"c": [1, np.nan, 1]}, r"c\[1\] is NaN"),
        ({"bounds": 10}, "bounds must be .* not int"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be .* not list of length 3"),
        ({"bounds": ([1, 2], 3)}, r"bounds.lb must be a scalar or have shape \(..., 3\)"),
        ({"bounds": (0, [1, np.nan, 1])}, r"bounds.ub\[1\] is NaN"),
        ({"constraints": 10}, "constraints must be .* not int"),
        ({"constraints": (np.eye(3), np.ones(3))}, r"constraints\[0\] must be .* not ndarray"),
        ({"constraints": ([[1, 2]], 0, 1)}, r"constraints.A must have shape \(..., m, 3\)"),
        (
            {"constraints": [(np.eye(3), 0, 1), ([[1, 2, 3]], [2, 3])]},
            r"constraints\[1\].lb must be a scalar",
        ),
        ({"constraints": ([[1, INF, 3]], 0, 1)}, "constraints.A must be finite"),
        ({"c": np.ones((4, 3)), "bounds": (0, np.ones((2, 3)))}, "bounds.ub has batch shape"),
        ({"integrality": [1, 5, 3]}, r"integrality\[1\]"),
        ({"options": {"node_limit": -1}}, "node_limit"),
    ],
)
def test_errors_name_milps_own_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        lx.milp(**{"c": [1, 2, 3]} | change)


def test_without_check_finite_a_nan_spoils_only_its_problem():
    result = lx.milp([[1, np.nan], [-1, 1]], integrality=1, bounds=(0, 2.5), check_finite=False)
    assert result.status.tolist() == [lx.Status.INVALID, 0] and result.fun[1] == -2
