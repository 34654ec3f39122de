import pickle

import numpy as np
import pytest
import scipy.sparse
from support.irreducible import fault_of
from support.reference import small_integer_problems
from support.stress import in_float32, in_units

import lsqlp_xp as lx
from lsqlp_xp._arrays.compressed import Compressed
from lsqlp_xp._drivers.conflicts import circuits, deletion, lattice, system
from lsqlp_xp._pipeline import route

INF = np.inf
FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper", "offset")


def assert_irreducible(problems, found, numpy=np.asarray):
    rows, bounds, status = (numpy(one) for one in (found.rows, found.bounds, found.status))
    assert [fault_of(*one) for one in zip(problems, rows, bounds, strict=True)] == [None] * len(problems)
    has_members = rows.any(1) | bounds.any(1)
    assert has_members.any()
    np.testing.assert_array_equal(status, 2 * has_members)
    np.testing.assert_array_equal(numpy(found.irreducible), has_members)


def members(found):
    return np.flatnonzero(found.rows).tolist(), np.flatnonzero(found.bounds).tolist()


def tall(batch=12, n=5, m=60):
    rng = np.random.default_rng(0)
    return lx.Problem(
        rng.normal(size=n), rng.normal(size=(batch, m, n)), row_upper=rng.normal(size=(batch, m))
    )


@pytest.fixture
def solves(monkeypatch):
    """The names of the further arrays of each solve after the first."""
    seen, solved = [], system.System.solved
    monkeypatch.setattr(
        system.System, "solved", lambda *a, **more: seen.append([*more]) or solved(*a, **more)
    )
    return seen


@pytest.mark.parametrize("form", ["plain", "float32", "units", "quadratic"])
@pytest.mark.parametrize(("n", "m"), [(4, 6), (12, 8), (5, 20)])
def test_each_member_is_needed_in_a_mixed_batch(n, m, form):
    problems = small_integer_problems(40, n, m, seed=n)
    given = {
        "plain": problems,
        "float32": in_float32(problems),
        "units": in_units(problems, 0),
        "quadratic": problems.replace(P=-np.eye(n), maximize=True),
    }[form]
    found = lx.conflict(given)
    assert_irreducible(problems, found)
    np.testing.assert_array_equal(found.status == 2, lx.solve(given).status == 2)


def test_on_each_backend(backend):
    problems = small_integer_problems(12, 4, 6, seed=1)
    found = lx.conflict(backend.problem(problems), engine="array")
    assert type(found.rows) is type(backend.array([0.0]))
    assert_irreducible(problems, found, backend.numpy)
    assert "At batch index" in repr(found)


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_pytorch_and_jax_get_their_own_arrays(library):
    xp, problems = pytest.importorskip(library), in_float32(small_integer_problems(12, 4, 6, seed=1))
    fields = {name: xp.asarray(np.array(getattr(problems, name))) for name in FIELDS}
    if library == "torch":
        fields["A"].requires_grad_()
    found = lx.conflict(lx.Problem(**fields))
    assert type(found.rows) is type(fields["c"])
    assert_irreducible(problems, found)
    assert repr(found) == repr(lx.conflict(problems))


def test_tracing_is_refused():
    jax = pytest.importorskip("jax")
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda c: lx.conflict(lx.Problem(c)).status)(jax.numpy.ones(2))


def test_dask_arrays_stay_lazy():
    da, problems = pytest.importorskip("dask.array"), small_integer_problems(12, 4, 6, seed=1)
    lazy = problems.replace(A=da.from_array(problems.A, chunks=(5, 3, 4)))
    found = lx.conflict(lazy)
    assert isinstance(found.rows, da.Array) and "not computed" in repr(found)
    assert_irreducible(problems, done := found.compute())
    first = int(np.argmax(done.status))
    assert repr(found[first]) == repr(done[first]) and lx.conflict(lazy[first]).irreducible is True


def test_a_circuit_takes_one_more_solve(solves):
    weights = np.random.default_rng(0).uniform(1, 2, (6, 1, 30))
    found = lx.conflict(lx.Problem(np.ones(30), weights, row_lower=100, lower=0, upper=1))
    assert found.rows.all() and found.bounds.all() and found.irreducible.all() and solves == [[]]


def test_a_tiny_but_accurate_multiplier_takes_no_trial(solves):
    """The first two columns are nearly parallel, and the third cancels but for 2**-36."""
    A = [[1, 1, 1], [1, 1 + 2.0**-20, 1 + 2.0**-36], [0, 2.0**-21, 0]]
    found = lx.conflict(lx.Problem([0, 0, 0], A, [1, -INF, 1], [INF, 0, INF], lower=[-INF, -INF, 0]))
    assert (members(found), found.irreducible, solves) == (([0, 1, 2], [2]), True, [[], []])


def test_a_tall_problem_is_reduced_by_one_projection(solves, engine):
    problems = tall()
    assert np.count_nonzero(lx.solve(problems, engine=engine).farkas, axis=1).max() > problems.n + 1
    assert_irreducible(problems, lx.conflict(problems, engine=engine))
    assert solves.count(["P"]) == 1 and len(solves) <= 3


def test_the_deletion_filter_alone_is_enough(monkeypatch, solves):
    monkeypatch.setattr(deletion, "needed_by_rank", lambda _, proof: proof.multipliers > INF)
    monkeypatch.setattr(deletion, "on_dual_side", lambda n, m: True)
    assert_irreducible(tall(), lx.conflict(tall()))
    assert len(solves) > 5 and ["P"] not in solves


@pytest.mark.parametrize("spare", [1.0, 1e-5, 1e-17])
@pytest.mark.parametrize("row", [[0, 0, 0], [0, 0, 1], [1, 0, 0], [1, 1, 1]])
def test_a_spare_row_in_the_proof_is_found_out(monkeypatch, row, spare):
    """It is empty, or has a variable of its own, or repeats a bound, or touches every column."""
    problem = lx.Problem([0, 0, 0], [[1, 1, 0], row], row_lower=[3, 0], upper=1)
    proofs, proof_of = [np.array([[1.0, spare]])], circuits.proof_of
    monkeypatch.setattr(deletion, "proof_of", lambda one, y: proof_of(one, proofs.pop() if proofs else y))
    assert members(lx.conflict(problem)) == ([0], [0, 1]) and not proofs


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (dict(lower=[0, 2], upper=[1, 1]), ([], [1])),
        (dict(lower=[INF, 0]), ([], [0])),
        (dict(A=[[1, 1], [1, 2]], row_lower=[0, 3], row_upper=[1, 2], lower=0), ([1], [])),
        (dict(A=[[1, 1], [0, 0]], row_lower=[0, 1], lower=0), ([1], [])),
        (dict(A=[[1, 1], [1, 0], [2, 2]], row_lower=[1, 0, 3], row_upper=[1, 5, 3]), ([0, 2], [])),
        (dict(A=[[0, 1]], row_lower=2, lower=[0.1 + 0.2 - 0.3, 0], upper=[0, 1]), ([0], [1])),
        (dict(A=[[1, 1e-10]], row_lower=2, upper=1), ([0], [0, 1])),
        (dict(A=[[1, 1]], row_upper=1), ([], [])),
        (dict(A=[[1, 1]], row_lower=3, upper=1, P=-np.eye(2)), ([0], [0, 1])),
        (dict(A=[[2, 4]], row_lower=1, row_upper=1, lower=0, upper=9, integrality=1), ([0], [])),
        (dict(A=[[2, -2]], row_lower=0.5, row_upper=1.5, lower=0, integrality=1), ([0], [])),
        (dict(A=[[3, 5]], row_lower=7, row_upper=7, lower=0, integrality=1), ([0], [0, 1])),
        (dict(A=[[1, 1]], row_lower=0, lower=[0, 0.2], upper=0.8, integrality=1), ([], [1])),
        (dict(A=[[2, 0]], row_lower=5, row_upper=5, upper=1, integrality=1), ([0], [])),
        (dict(A=[[1, 0]], row_lower=1, row_upper=2, lower=3, upper=5, integrality=2), ([0], [0])),
        (dict(A=[[1, 0]], row_upper=2, lower=3, upper=5, integrality=2), ([], [])),
    ],
)
def test_known_conflicts(fields, expected):
    found = lx.conflict(lx.Problem([1, 1], **fields))
    is_infeasible = expected != ([], [])
    assert (members(found), found.status, found.irreducible) == (expected, 2 * is_infeasible, is_infeasible)


def test_with_integers_each_member_is_needed(monkeypatch):
    problems = small_integer_problems(40, 6, 3, seed=5).replace(lower=0, upper=1, integrality=1)
    changes, change = [], lattice._in_echelon_form
    monkeypatch.setattr(lattice, "_in_echelon_form", lambda *given: changes.append(1) or change(*given))
    assert_irreducible(problems, found := lx.conflict(problems))
    assert changes and np.any((found.status == 2) & lx.solve(problems.replace(integrality=None)).success)


def test_what_is_undecided_says_so():
    found = lx.conflict(tall()[0], options={"time_limit": 0})
    assert (found.status, found.irreducible, members(found)) == (1, False, ([], []))
    assert "neither feasible nor infeasible" in repr(found)
    hard = lx.Problem([1, 1], [[3, 5]], row_lower=70, row_upper=70, lower=0, upper=1, integrality=1)
    found = lx.conflict(hard, options={"node_limit": 1})
    assert (found.status, found.irreducible, members(found)) == (2, False, ([0], [0, 1]))
    assert "fewer may be enough" in repr(found)
    spoilt = lx.Problem([1], [[[np.nan]], [[1]], [[3]]], row_lower=2, upper=1, check_finite=False)
    found = lx.conflict(spoilt)
    assert found.status.tolist() == [6, 2, 0] and found.rows[:, 0].tolist() == [False, True, False]
    assert "1 feasible, 1 with an irreducible conflict, 1 undecided" in repr(found)


def test_a_sparse_matrix_is_passed_on_as_it_is(monkeypatch):
    n, seen, run = 400, [], route.run
    A = scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)
    lower, upper = np.full((2, n), -INF), np.full(n, INF)
    lower[:, 10], upper[20] = [1, -1], 0
    monkeypatch.setattr(route, "run", lambda *a, **k: seen.append(a[1]["A"]) or run(*a, **k))
    found = lx.conflict(lx.Problem(np.zeros(n), A, row_upper=0, lower=lower, upper=upper))
    assert [members(one) for one in found] == [([*range(10, 20)], [10, 20]), ([], [])]
    assert {type(one) for one in seen} == {Compressed} and "row 19  x19 - x20 <= 0" in repr(found)


@pytest.mark.parametrize("name", ["galenet", "gams10am", "forest6", "box1"])
def test_netlibs_infeasible_models(data_dir, name):
    problem = lx.read(data_dir / "netlib" / f"{name}.mps.gz")
    found = lx.conflict(problem)
    assert found.irreducible and fault_of(problem, found.rows, found.bounds) is None


@pytest.mark.parametrize("shape", [(0,), (2, 3), (1,)])
def test_batch_axes_may_come_from_the_objective_alone(shape):
    found = lx.conflict(lx.Problem(np.ones((*shape, 2)), [[1, 1]], row_lower=3, upper=1))
    assert (found.rows.shape, found.bounds.shape, found.status.shape) == ((*shape, 1), (*shape, 2), shape)
    assert found.rows.all() and found.bounds.all() and repr(found).startswith("Conflict: ")


def test_it_prints_as_the_constraints():
    names = {"row_names": ["<b>" + "long" * 9 + "1", "spare"], "column_names": ["a\x1b", "b"]}
    problem = lx.Problem([1, 1], [[2, -1], [1, 1]], [7, 0], lower=0, upper=3, integrality=[1, 0], **names)
    found = pickle.loads(pickle.dumps(lx.conflict(problem)))
    assert [" ".join(line.split()) for line in str(found).splitlines()[1:]] == [
        f"{names['row_names'][0]} 2 a\\x1b - b >= 7",
        "bounds 0 <= a\\x1b <= 3",
        "bounds 0 <= b <= 3",
        "integer a\\x1b",
    ]
    assert "&lt;b&gt;" in found._repr_html_()
    assert "lx.conflict(problem)" in lx.solve(problem).message
    assert "lx.conflict(problem)" in lx.solve(problem.replace(integrality=None)).message


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be a Problem"):
        lx.conflict(lx.solve(tall()))
    with pytest.raises(ValueError, match="'side', which conflict does not take"):
        lx.conflict(tall(), options={"side": "dual"})
    with pytest.raises(ValueError, match="engine must be"):
        lx.conflict(tall(), engine="fast")
    with pytest.raises(IndexError, match="not a batch"):
        lx.conflict(tall()[0])[0]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_batch_of_sparse_matrices(dtype):
    n = 400
    A = (scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)).astype(dtype)
    lower, upper = np.full(n, -INF, dtype), np.full(n, INF, dtype)
    lower[10], upper[20] = 1, 0
    found = lx.conflict(lx.Problem(np.zeros(n, dtype), [-A, A, 2 * A], row_upper=0, lower=lower, upper=upper))
    assert [members(one) for one in found] == [([], []), *[([*range(10, 20)], [10, 20])] * 2]
    assert "row 19  2 x19 - 2 x20 <= 0" in repr(found[2])
