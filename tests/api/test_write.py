"""`write`, by round trips through `read` and against HiGHS's reader."""

import decimal
import errno
import gzip
import math
import os
import stat
import string
import threading
import tracemalloc
import warnings

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import FIELDS

import lsqlp_xp as lx
from lsqlp_xp._api.write import lp, mps

INF = np.inf
SMALL = lx.Problem([1, 2], [[1, 1], [1, -1]], [1, -0.7], [INF, 0.9], 0, 5, offset=3)
WORDS = """
min max Maximize minimise minimum st s.t. ST. s.t subject to such that bound Bounds bin binary gen general
Generals int integer semi semis semi-continuous sos s1 S2 gencons pwlobj lazy constraints user cuts end End
free inf -inf Infinity inflow nan e e1 E2x e+1 name NAME ROWS COLUMNS RHS rhs RANGES BOUNDS ENDATA OBJSENSE
OBJNAME QUADOBJ QMATRIX QSECTION SETS MARKER 'MARKER' 'INTORG' N L UP FR obj obj_2 RHS1 RNG1 BND1 r0 x0 x1 x
x_2 x_upper x[0] x(0) x/2 abs(x) (x) x) 1 1e5 2x .5 größe x−y _ _end
"""
NAMES = [
    *WORDS.split(),
    *(
        "",
        " ",
        "a b",
        "x\nEnd",
        "x\r\nENDATA",
        "x\n",
        "\t",
        "\0",
        "\xa0",
        "\ud800",
        "٣",
        "a" * 255,
        "a" * 256,
    ),
    *(form.format(sign) for sign in string.punctuation for form in ("{}", "{}x", "x{}y", "x{}")),
]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["mps", "lp"])
def path(request, tmp_path):
    return tmp_path / f"model.{request.param}"


def round_trip(problem, path):
    lx.write(problem, path)
    return lx.read(path)


def fields(problem):
    """In float64, with infinity for no bound, and with the symmetric part of P."""
    arrays = {name: np.asarray(getattr(problem, name), float) for name in FIELDS}
    for name, side in (("row_lower", -1), ("row_upper", 1), ("lower", -1), ("upper", 1)):
        arrays[name] = np.where(side * arrays[name] >= 1e20, side * INF, arrays[name])
    P = np.zeros((problem.n,) * 2) if problem.P is None else np.asarray(problem.P, float)
    codes = np.zeros(problem.n) if problem.integrality is None else problem.integrality
    return arrays | dict(P=np.where(P == P.T, P, P / 2 + P.T / 2), codes=codes, maximize=problem.maximize)


def assert_exact(found, problem):
    expected = fields(problem)
    for name, array in fields(found).items():
        assert np.array_equal(array, expected[name]), name


def assert_highs_reads(path, problem, back):
    """The same arrays and names, but for a second row for each range that the format cannot hold."""
    (highs := highspy.Highs()).silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    model, hessian, expected, m = highs.getLp(), highs.getModel().hessian_, fields(problem), problem.m
    lower, upper = expected["row_lower"], expected["row_upper"]
    is_lp = ".lp" in path.suffixes
    split = (lower != upper) & np.isfinite(lower) & np.isfinite(upper) if is_lp else lower > upper
    A, P = np.zeros((model.num_row_, model.num_col_)), np.zeros((problem.n,) * 2)
    for dense, matrix in ((A, model.a_matrix_), (P, hessian)):
        if len(matrix.value_):
            dense[matrix.index_, np.repeat(np.arange(problem.n), np.diff(matrix.start_))] = matrix.value_
    assert np.array_equal(A, np.vstack([expected["A"], expected["A"][split]]))
    assert np.array_equal(P, np.tril(expected["P"]))
    sides = [*lower, *[-INF] * split.sum(), *np.where(split, INF, upper), *upper[split]]
    # HiGHS adds an MPS range in float64.
    np.testing.assert_allclose(model.row_lower_ + model.row_upper_, sides, rtol=0 if is_lp else 2.3e-16)
    found = dict(c=model.col_cost_, lower=model.col_lower_, upper=model.col_upper_, offset=model.offset_)
    found["codes"] = [int(code) for code in model.integrality_] or np.zeros(problem.n)
    found["maximize"] = model.sense_ == highspy.ObjSense.kMaximize
    for name, array in found.items():
        assert np.array_equal(array, expected[name]), name
    assert (tuple(model.col_names_), tuple(model.row_names_[:m])) == (back.column_names, back.row_names)


def random_problem(rng, draw, dtype=float):
    n, m = rng.integers(1, 9), rng.integers(0, 7)

    def sparse(*shape):
        return (draw(shape) * (rng.random(shape) < 0.6)).astype(dtype)

    def bounds(count):
        lower, upper = np.sort([sparse(count), sparse(count)], axis=0)
        kind = rng.integers(0, 8, count)
        lower, upper = np.where(kind == 0, upper, lower), np.where(kind <= 1, lower, upper)
        none = rng.choice([INF, 1e20, 1e30], count).astype(dtype)
        return np.where(rng.random(count) < 0.3, -none, lower), np.where(rng.random(count) < 0.3, none, upper)

    half = np.triu(sparse(n, n))
    (row_lower, row_upper), (lower, upper) = bounds(m), bounds(n)
    codes = rng.integers(0, 4, n) * rng.integers(2)
    # `read` warns of a semi-continuous variable that can only be zero.
    codes[(codes == 2) & (upper == 0)] = 0
    P = half + np.triu(half, 1).T if rng.integers(2) else None
    arrays = sparse(n), sparse(m, n), row_lower, row_upper, lower, upper, sparse(1)[0]
    return lx.Problem(*arrays, bool(rng.integers(2)), P=P, integrality=codes)


def ordinary(rng):
    digits = rng.choice([1, 20])
    return lambda shape: (
        np.round(rng.normal(size=shape), digits) * 10.0 ** rng.choice([-4, 0, 0, 0, 9], shape)
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_random_models_come_back_exactly_and_highs_reads_them(path, dtype):
    rng = np.random.default_rng(0)
    for _ in range(100):
        problem = random_problem(rng, ordinary(rng), dtype)
        assert_exact(back := round_trip(problem, path), problem)
        assert_highs_reads(path, problem, back)


def test_numbers_of_every_size_come_back_exactly(path):
    rng = np.random.default_rng(1)
    edges = [5e-324, 1.5e-323, 2.3e-308, 1e-30, 9.9e19, np.nextafter(1e20, 0), 1e20, 1e30, 1.7e308]

    def draw(shape):
        sizes = np.where(
            rng.random(shape) < 0.5, rng.choice(edges, shape), 10 ** rng.uniform(-320, 308, shape)
        )
        return sizes * rng.choice([-1, 1], shape)

    for _ in range(100):
        problem = random_problem(rng, draw)
        assert_exact(round_trip(problem, path), problem)


def test_ranges_are_exact_where_no_float_leads_from_one_bound_to_the_other(path):
    rng = np.random.default_rng(2)
    lower, upper = np.sort(rng.normal(size=(2, 1000)) * 10.0 ** rng.integers(-12, 19, 1000), axis=0)
    width = upper - lower
    assert np.sum((lower + width != upper) & (upper - width != lower)) > 20
    problem = lx.Problem([1], np.ones((1000, 1)), lower, upper)
    with decimal.localcontext(prec=3, traps=[decimal.Inexact, decimal.FloatOperation]):
        assert_exact(back := round_trip(problem, path), problem)
    assert_highs_reads(path, problem, back)


def test_a_range_has_a_float_s_digits_wherever_that_is_exact(tmp_path):
    lx.write(lx.Problem([1], [[1], [1]], [1, -1e17], [3.5, 0.1]), path := tmp_path / "a.mps")
    assert path.read_text().split("RANGES")[1].split()[:6] == ["RNG1", "r0", "2.5", "RNG1", "r1", "1e+17"]


def test_infinite_bounds_on_the_wrong_side_stay(path):
    lower, upper = [INF, INF, -INF, 1, INF, 1e25], [INF, 1, -INF, -INF, -INF, INF]
    problem = lx.Problem(np.ones(6), np.eye(6), lower, upper, lower, upper)
    assert_exact(round_trip(problem, path), problem)


def test_only_the_symmetric_part_of_p_is_written(path):
    back = round_trip(lx.Problem([0, 0, 0], P=[[2, 3, 1], [0, 4, 0], [-1, 0, 0]]), path)
    assert back.P.tolist() == [[2, 1.5, 0], [1.5, 4, 0], [0, 0, 0]]


def test_rows_are_joined_only_while_they_are_halves_of_one(tmp_path):
    lx.write(SMALL, path := tmp_path / "a.lp")
    text = path.read_text()
    for old, new in (
        ("r1_upper: + 1 x0", "r1_upper: + 2 x0"),
        ("r1_upper:", "other:"),
        ("r1 r1_upper", "r1 r1"),
    ):
        path.write_text(text.replace(old, new))
        assert lx.read(path).row_upper.tolist() == [INF, INF, 0.9]


def test_no_name_changes_the_model(path):
    rng = np.random.default_rng(3)
    can_hold = {".mps": mps, ".lp": lp}[path.suffix].can_hold
    for start in range(0, 4 * len(NAMES), 4):
        problem = random_problem(rng, ordinary(rng))
        pool = [NAMES[start // 4], *(NAMES[i] for i in rng.integers(len(NAMES), size=5)), "x"]
        columns, rows = ([pool[i * rng.integers(1, 9) % 7] for i in range(k)] for k in (problem.n, problem.m))
        problem = problem.replace(column_names=columns, row_names=rows)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lx.write(problem, path)
        assert_exact(back := lx.read(path), problem)
        assert_highs_reads(path, problem, back)
        assert len(caught) == ((back.column_names, back.row_names) != (tuple(columns), tuple(rows)))
        for given, found in ((columns, back.column_names), (rows, back.row_names)):
            assert len(set(found)) == len(found) and all(len(name) <= 255 for name in found)
            assert all(
                found[given.index(name)] == name for name in given if can_hold(name) and len(name) < 256
            )


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [
        ("lp", "a_b_2 a_b x(0) _end _e1 _2x gr__e RHS inflow inflow_2 _ obj"),
        ("mps", "a_b_2 a_b x[0] end e1 2x gr__e _RHS inflow inflow_2 _ obj"),
    ],
)
def test_replacements_resemble_the_names_and_give_way_to_those_that_stay(tmp_path, suffix, expected):
    names = ["a b", "a_b", "x[0]", "end", "e1", "2x", "größe", "RHS", "inflow", "inflow", "", "obj"]
    problem = lx.Problem(np.ones(12), np.eye(12), 1, row_names=names, column_names=names)
    with pytest.warns(UserWarning, match=r"column 'a b' by 'a_b_2'.* more of the rows") as caught:
        back = round_trip(problem, tmp_path / f"a.{suffix}")
    assert [warning.filename for warning in caught] == [__file__]
    assert list(back.column_names) == list(back.row_names) == expected.split()


def test_lines_stay_within_the_limit_of_lp_readers(tmp_path):
    names = [letter * 255 for letter in "abc"]
    third = np.full((3, 3), -1e-100 / 3)
    problem = lx.Problem(third[0], third, -1 / 3, 1 / 3, P=third, row_names=names, column_names=names)
    assert_exact(round_trip(problem, path := tmp_path / "a.lp"), problem)
    assert max(map(len, path.read_text().splitlines())) <= 510


def test_published_models(path, data_dir):
    warnings.filterwarnings("ignore", ".*format cannot hold")
    files = [data_dir / "netlib" / f"{name}.mps.gz" for name in ("afiro", "e226", "forplan", "gas11", "box1")]
    problems = [lx.read(file) for file in files]
    for file in sorted((data_dir / "qp").glob("*.mat")):
        data = scipy.io.loadmat(file, spmatrix=False)
        arrays = data["q"].ravel(), data["A"], data["l"].ravel(), data["u"].ravel()
        problems.append(lx.Problem(*arrays, offset=data["r"].item(), P=data["P"]))
    assert len(problems) == 21
    for problem in problems:
        assert_exact(back := round_trip(problem, path), problem)
        assert_highs_reads(path, problem, back)


@pytest.mark.parametrize("name", ["a.MPS", "a.Lp", "a.lp.mps.gz", "a.mps.LP.GZ", f"{'a' * 250}.lp"])
@pytest.mark.parametrize("kind", [str, os.fsencode, lambda path: path])
def test_the_suffix_gives_the_format_and_the_compression(tmp_path, name, kind):
    assert_exact(round_trip(SMALL, kind(path := tmp_path / name)), SMALL)
    content, plain = path.read_bytes(), name.lower().removesuffix(".gz")
    text = content if plain == name.lower() else gzip.decompress(content)
    assert text.startswith(b"NAME" if plain.endswith("mps") else b"Minimize")
    lx.write(SMALL, path)
    assert path.read_bytes() == content and os.listdir(tmp_path) == [name]


def test_arrays_on_other_devices(path, backend):
    assert_exact(round_trip(backend.problem(SMALL), path), SMALL)


@pytest.mark.parametrize("library", ["dask.array", "torch", "jax.numpy"])
def test_arrays_of_other_libraries(path, library):
    xp = pytest.importorskip(library)
    arrays = {name: np.array(getattr(SMALL, name), np.float32) for name in FIELDS}
    given = {name: xp.asarray(array) for name, array in arrays.items()}
    given["offset"] = given["offset"].sum()
    if library == "torch":
        given["c"].requires_grad_()
    assert_exact(round_trip(lx.Problem(**given), path), lx.Problem(**arrays))
    if library == "jax.numpy":
        with pytest.raises(TypeError, match="c is traced"):
            pytest.importorskip("jax").jit(lambda c: lx.write(lx.Problem(c), path))(given["c"])


def test_a_sparse_model_is_never_made_dense(path):
    n = 3000
    A = scipy.sparse.diags_array([0.1, -2.0], offsets=[0, 1], shape=(n, n), dtype=np.float32)
    problem = lx.Problem(np.ones(n, np.float32), A, 0, 1, P=A.T @ A)
    tracemalloc.start()
    lx.write(problem, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * n * n
    back = lx.read(path)
    for name in ("A", "P"):
        for part in ("rows", "columns", "values"):
            assert np.array_equal(getattr(vars(back)[name], part), getattr(vars(problem)[name], part))


def unchecked(**changes):
    return SMALL.replace(check_finite=False, **changes)


@pytest.mark.parametrize(
    ("problem", "error", "message"),
    [
        (SMALL.replace(c=np.ones((3, 1, 2))), ValueError, r"batch of shape \(3, 1\).*problem\[0, 0\]"),
        (unchecked(c=[1, math.nan]), ValueError, r"c\[1\] is NaN"),
        (unchecked(A=[[1, 1], [INF, 1]]), ValueError, r"A\[1, 0\] is inf"),
        (unchecked(row_upper=[1, math.nan]), ValueError, r"row_upper\[1\] is NaN"),
        (unchecked(offset=math.nan), ValueError, "offset is NaN"),
        (unchecked(P=[[1, 0], [0, math.nan]]), ValueError, r"P\[1, 1\] is NaN"),
        (lx.Problem([]), ValueError, "no variables"),
        ("model.lp", TypeError, "problem must be a Problem of lsqlp_xp, not str"),
        (SMALL.replace(column_names=["a", "a"]), UserWarning, "column 'a' by 'a_2'"),
    ],
)
def test_bad_problems_leave_the_file_as_it_was(path, problem, error, message):
    path.write_text("old")
    with pytest.raises(error, match=message):
        lx.write(problem, path)
    assert path.read_text() == "old" and os.listdir(path.parent) == [path.name]


def test_bad_paths_are_named(tmp_path, monkeypatch):
    for name in ("a", "a.txt", "a.gz", "a.lp.bz2", "amps", "a.lp\n"):
        with pytest.raises(ValueError, match="path must end with .mps, .lp"):
            lx.write(SMALL, tmp_path / name)
    with pytest.raises(TypeError, match="path must be a file's name, not int"):
        lx.write(SMALL, 1)
    with pytest.raises(FileNotFoundError, match=r"absent.a\.lp"):
        lx.write(SMALL, tmp_path / "absent" / "a.lp")
    (tmp_path / "folder.lp").mkdir()
    with pytest.raises(OSError, match=r"folder\.lp"):
        lx.write(SMALL, tmp_path / "folder.lp")
    (path := tmp_path / "read_only.lp").write_text("old")
    # No mode stops the superuser.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(PermissionError, match=r"read_only\.lp"):
        lx.write(SMALL, path)
    assert path.read_text() == "old" and sorted(os.listdir(tmp_path)) == ["folder.lp", "read_only.lp"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("name", ["old.lp", "new.lp.gz"])
def test_a_failure_half_way_leaves_nothing(tmp_path, monkeypatch, error, name):
    def lines(*_):
        yield from ["Minimize"] * 10_000
        raise error

    (tmp_path / "old.lp").write_text("old")
    monkeypatch.setattr(lp, "lines", lines)
    with pytest.raises(type(error)):
        lx.write(SMALL, tmp_path / name)
    assert os.listdir(tmp_path) == ["old.lp"] and (tmp_path / "old.lp").read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
def test_links_modes_and_pipes_are_kept(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link.lp").symlink_to(target)
    lx.write(SMALL, link)
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o600
    os.mkfifo(pipe := tmp_path / "pipe.lp")
    threading.Thread(target=lx.write, args=(SMALL, pipe), daemon=True).start()
    assert pipe.read_text() == target.read_text() and pipe.is_fifo()
