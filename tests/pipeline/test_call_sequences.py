"""A call means the same however often it is made, and whatever happened to its arguments in between."""

import itertools
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytest
from routes import through_a_stage

import lsqlp_xp as lx
from lsqlp_xp._fused.run.stage import Stage

pytest.importorskip("numba", reason="the fast extra is not installed")
pytestmark = pytest.mark.filterwarnings("error")
INF, FAR = np.inf, 1e7
ROWS = ("A", "row_lower", "row_upper", "lower", "upper")
# The infinities that an argument may hold. Only linprog's bounds may hold NaN.
INFINITIES = dict.fromkeys((*ROWS[1:], "bounds"), (INF, -INF)) | dict.fromkeys(("b_ub", "h"), (INF,))


def drawn(r, name, batch):
    """An argument for two variables. Zeros and wide bounds leave entries that the answer does not touch."""
    shapes = {"offset": (), "b_eq": (1,), "A_eq": (1, 2)} | dict.fromkeys(("A", "E", "P", "bounds"), (2, 2))
    values = r.normal(size=batch + shapes.get(name, (2,)))
    if name == "P":
        return values @ values.mT + np.eye(2)
    if name == "E":
        return values / 4 + 2 * np.eye(2)
    if name == "bounds":
        return (abs(values) + 1) * [-1, 1]
    if name in INFINITIES:
        return (abs(values) + r.choice([0.1, 1, 50])) * (-1 if "lower" in name else 1)
    return values * (r.random(values.shape) < 0.8) if name == "A" else np.array(values / 4)


def optimum(H, g, A, row_lower, row_upper, lower, upper):
    """The status and x, from trying every active set."""
    normals, low, high = np.r_[A, np.eye(2)], np.r_[row_lower, lower], np.r_[row_upper, upper]
    if np.any((low == INF) | (high == -INF)):
        return 2, None
    low[-2:], high[-2:] = np.maximum(low[-2:], -FAR), np.minimum(high[-2:], FAR)
    normals, limits, points = np.r_[normals, -normals], np.r_[high, -low], []
    for size in range(3):
        for active in map(list, itertools.combinations(np.flatnonzero(limits < INF), size)):
            system = np.block([[H, normals[active].T], [normals[active], np.zeros((size, size))]])
            if abs(np.linalg.det(system)) > 1e-14:
                points.append(np.linalg.solve(system, np.r_[-g, limits[active]])[:2])
    points = [x for x in points if np.all(normals @ x <= limits + 1e-9 * (1 + abs(x).sum()))]
    x = min(points, key=lambda x: x @ H @ x / 2 + g @ x, default=None)
    return (2, None) if x is None else (3, None) if abs(x).max() > FAR / 2 else (0, x)


def program(c, A=None, row_lower=-INF, row_upper=INF, lower=-INF, upper=INF, offset=0.0, P=None):
    """The status, x and the objective."""
    H, A = np.zeros((2, 2)) if P is None else (P + P.T) / 2, np.zeros((0, 2)) if A is None else A
    rows, box = (
        [np.full(len(A), one) for one in (row_lower, row_upper)],
        [np.full(2, lower), np.full(2, upper)],
    )
    status, x = optimum(H, c, A, *rows, *box)
    return status, x, None if status else x @ H @ x / 2 + c @ x + offset


def fit(E, f, *constraints, **named):
    status, x, _ = program(-E.T @ f, *constraints, **named, P=E.T @ E)
    return status, x, None if status else np.linalg.norm(E @ x - f)


def blocks(c, G, h, A, b, lower, upper, P=None):
    return program(c, np.r_[G, A], np.r_[-INF, -INF, b], np.r_[h, b], lower, upper, P=P)


class Case(NamedTuple):
    names: tuple[str, ...]
    call: Any
    truth: Any
    start: str = "warm_start"


def solve(c, *rest, **keywords):
    problem = lx.Problem(c, *rest[:6], P=(*rest, None)[6], check_finite=keywords["check_finite"])
    return lx.solve(problem, **keywords)


CASES = {
    "solve": Case(("c", *ROWS, "offset"), solve, program),
    "solve with P": Case(("c", *ROWS, "offset", "P"), solve, program, "x0"),
    "linprog": Case(
        ("c", "A", "b_ub", "A_eq", "b_eq", "bounds"),
        lx.linprog,
        lambda *all: blocks(*all[:5], np.fmax(all[5][:, 0], -INF), np.fmin(all[5][:, 1], INF)),
    ),
    "qp": Case(("P", "q", *ROWS), lx.qp, lambda P, *rest: program(*rest, P=P)),
    "lsq": Case(("E", "f", *ROWS), lx.lsq, fit),
    "ldp": Case(("E", "f"), lx.ldp, lambda E, f: fit(np.eye(2), np.zeros(2), E, f)),
    "solve_qp": Case(
        ("P", "q", "A", "h", "A_eq", "b_eq", "lower", "upper"),
        lx.solve_qp,
        lambda P, *rest: blocks(*rest, P),
        "initvals",
    ),
    "nnls": Case(("E", "f"), lx.nnls, lambda E, f: fit(E, f, lower=0), "x0"),
    "bvls": Case(("E", "f", "lower", "upper"), lx.bvls, lambda E, f, *box: fit(E, f, None, -INF, INF, *box)),
    "lsq_linear": Case(
        ("E", "f", "lower", "upper"),
        lambda E, f, *box, **keywords: lx.lsq_linear(E, f, box, **keywords),
        lambda E, f, *box: fit(E, f, None, -INF, INF, *box),
    ),
}


def is_bad(name, values):
    bad = ~np.isfinite(values) & ~np.isin(values, INFINITIES.get(name, ()))
    return name != "bounds" and bad.any()


def judge(name, result, truths, problems, tolerance):
    """Each problem's answer against its truth, which is None for bad values."""
    xs = result[0] if name == "nnls" else result if name == "solve_qp" else getattr(result, "point", None)
    for index, truth in truths.items():
        status, x, fun = truth or (6, None, None)
        if status == 0:
            found = (result.x if xs is None else xs)[index]
            np.testing.assert_allclose(found, x, rtol=tolerance, atol=tolerance)
        if name in ("solve_qp", "nnls"):
            assert (xs is None or np.isnan(xs[index]).all()) == (status != 0)
        elif name == "lsq_linear":
            assert np.asarray(result.success)[index] == (status == 0)
            if status == 0 and all(truths.values()):
                free = np.linalg.solve(*problems[index][:2])
                np.testing.assert_allclose(result.unbounded_sol[0][index], free, atol=tolerance)
        else:
            assert np.asarray(result.status)[index] == status
            if status == 0:
                np.testing.assert_allclose(np.asarray(result.fun)[index], fun, rtol=tolerance, atol=tolerance)


def arrays_in(result):
    if isinstance(result, np.ndarray):
        return [result]
    if isinstance(result, lx.Result):
        return [result.x, result.row_duals, result.bound_duals, result.ray, result.farkas]
    return list(result.values() if isinstance(result, dict) else result or ())


def run_sequence(name, seed, steps, batch, dtype, check_finite):
    case, r, history, last = CASES[name], np.random.default_rng(seed), [], None
    arguments = {one: drawn(r, one, batch).astype(dtype) for one in case.names}
    built = None
    for _ in range(steps):
        changed = [one for one in case.names if not np.isfinite(arguments[one]).all() and r.random() < 0.7]
        for one in [*changed, r.choice(case.names)]:
            if r.random() < 0.1:
                arguments[one], built = arguments[one].copy(), None
            arguments[one][...] = drawn(r, one, batch)
        if r.random() < 0.4:
            array = arguments[r.choice(case.names)]
            array.flat[r.integers(array.size)] = r.choice([np.nan, INF, -INF])
        keywords, bad_start = {"engine": "fused", "check_finite": check_finite}, False
        if case.start != "warm_start" and r.random() < 0.3:
            bad_start = r.random() < 0.2
            keywords[case.start] = np.array([r.choice([np.nan, INF]) if bad_start else r.normal(), 0.0])
        elif case.start == "warm_start" and r.random() < 0.3:
            keywords["warm_start"] = last
        problems = {
            index: [array[index].astype(float) for array in arguments.values()] for index in np.ndindex(batch)
        }
        truths = {
            index: None if any(map(is_bad, case.names, own)) else case.truth(*own)
            for index, own in problems.items()
        }
        crossed = name == "lsq_linear" and any(truth and truth[0] for truth in truths.values())
        refused = bad_start or (check_finite and (crossed or not all(truths.values())))
        if refused and not bad_start and built is not None:
            # Its values were checked when it was built, so they are not refused now.
            try:
                status = np.asarray(lx.solve(built, **keywords).status)
            except ValueError as error:
                assert str(error).startswith("P must be finite") and is_bad("P", arguments["P"])
                continue
            assert all(status[index] != 0 for index, truth in truths.items() if truth is None)
            continue
        with pytest.raises(ValueError, match="must") if refused else nullcontext():
            if case.call is solve and built is not None:
                # It refers to the arrays, which have changed since.
                result = lx.solve(built, **keywords)
            else:
                result = case.call(*arguments.values(), **keywords)
        if not refused:
            history.append((result, truths, problems))
            if case.call is solve and built is None:
                built = lx.Problem(**arguments, check_finite=check_finite)
            last = result if all(truth and truth[0] == 0 for truth in truths.values()) else last
            outputs = [one for one in arrays_in(result) if isinstance(one, np.ndarray)]
            for one, other in itertools.combinations([*outputs, *arguments.values()], 2):
                assert not np.shares_memory(one, other)
    # Only now, so that a result that follows later changes shows.
    for entry in history:
        judge(name, *entry, 1e-7 if dtype is np.float64 else 1e-3)


@pytest.mark.parametrize(
    ("batch", "dtype", "check_finite"),
    [((), np.float64, True), ((), np.float32, False), ((2,), np.float64, False), ((2,), np.float32, True)],
)
@pytest.mark.parametrize("name", CASES)
def test_random_sequences(name, batch, dtype, check_finite, monkeypatch):
    staged, original = [], Stage.solve
    monkeypatch.setattr(Stage, "solve", lambda *all: staged.append(None) or original(*all))
    run_sequence(name, 0, 50, batch, dtype, check_finite)
    assert len(staged) > 10


@pytest.mark.parametrize("value", [np.nan, INF, -INF])
@pytest.mark.parametrize("name", CASES)
def test_a_bad_value_is_refused_in_every_entry_of_a_repeated_call(name, value):
    case, r = CASES[name], np.random.default_rng(1)
    arguments, keywords = [drawn(r, one, ()) for one in case.names], {"engine": "fused", "check_finite": True}
    call = partial(case.call, *arguments, **keywords)
    with through_a_stage():
        for _ in range(3):
            call()
    for one, array in zip(case.names, arguments, strict=True):
        for place in range(array.size * is_bad(one, np.array(value))):
            good, array.flat[place] = array.flat[place], value
            with pytest.raises(ValueError, match=f"is {'NaN' if np.isnan(value) else value}"):
                call()
            array.flat[place] = good


@pytest.mark.parametrize("engine", ["array", "fused"])
def test_an_offset_spoilt_in_place_gets_no_verdict_in_any_call(engine):
    offset = np.zeros(2)
    problem = lx.Problem([1.0], lower=0, offset=offset)
    offset[1] = np.nan
    with through_a_stage() if engine == "fused" else nullcontext():
        assert [lx.solve(problem, engine=engine).status.tolist() for _ in range(5)] == [[0, 4]] * 5


def test_an_overflow_in_a_calls_own_fields_never_warns():
    A, b = np.float32([[1], [1]]), np.float32([1e19, -3e19])
    with through_a_stage():
        for _ in range(5):
            assert lx.lsq_linear(A, b, (0, 1), engine="fused").cost == INF
