import bz2
import gzip
import json
import lzma
import tracemalloc

import highspy
import numpy as np
import pytest
from conftest import FIELDS
from reference import _run, highs, small_integer_problems

import lsqlp_xp as lx

INF = np.inf
MPS = """\
* Every row type, range and continuous bound.
NAME          SAMPLE
OBJSENSE
    MAX
ROWS
 N  profit
 L  less
 G  more
 E  up
 E  down
 N  unused
 E  größe
COLUMNS
    a         profit             1.5   less                 1
    a         more                 2   unused               9
    b         profit              -2   up                   1
    c         down                -1   größe              1D1
    d         less                .5
    e         more                3.
    f         größe                1
RHS
    rhs       less                 4   more                 1
    rhs       up                   2   down                 3
    rhs       profit              -7
RANGES
    rng       less                -2   more                 5
    rng       up                   1   down                -1
BOUNDS
 UP bnd       a                    4
 LO bnd       a                   -1
 FX bnd       b                  2.5
 FR bnd       c
 MI bnd       d
 UP bnd       d                   -3
 PL bnd       e
 UP bnd       f                 1e30
ENDATA
"""
LP = """\
\\ The same model.
Maximize
 profit: 1.5a - 2 b + 0 c + 0 d
   + 0 e + 0 f + 7
Subject To
 less: 2 <= a + .5 d <= 4
 more: 6 >= a + a + 3 * e >= 1 \\ a comment
 up: 3 <= b + 1 <= 4
 down: 2 =< - c =< 3
 größe: 1e1 c
   + f = 0
Bounds
 -1 <= a <= 4
 b = 2.5
 c Free
 -Inf <= d <= -3
 e <= +infinity
 1e30 >= f
Generals
End
"""
SAMPLE = lx.Problem(
    [1.5, -2, 0, 0, 0, 0],
    [[1, 0, 0, 0.5, 0, 0], [2, 0, 0, 0, 3, 0], [0, 1, 0, 0, 0, 0], [0, 0, -1, 0, 0, 0], [0, 0, 10, 0, 0, 1]],
    [2, 1, 2, 2, 0],
    [4, 6, 3, 3, 0],
    [-1, 2.5, -INF, -INF, 0, 0],
    [4, 2.5, INF, -3, INF, INF],
    offset=7,
    maximize=True,
)
both_formats = pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])


@pytest.fixture
def read(tmp_path):
    def read_content(content, **keywords):
        path = tmp_path / "MODEL.TXT"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return lx.read(path, **keywords)

    return read_content


def assert_same(problem, expected):
    assert problem.maximize == expected.maximize
    for name in FIELDS:
        np.testing.assert_allclose(getattr(problem, name), getattr(expected, name), rtol=1e-15, err_msg=name)


def highs_problem(solver):
    lp = solver.getLp()
    A, matrix = np.zeros((lp.num_row_, lp.num_col_)), lp.a_matrix_
    A[matrix.index_, np.repeat(np.arange(lp.num_col_), np.diff(matrix.start_))] = matrix.value_
    bounds = lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    return lx.Problem(lp.col_cost_, A, *bounds, lp.offset_, lp.sense_ == highspy.ObjSense.kMaximize)


@both_formats
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode().replace(b"e", b"\xe9", 1),
        *(
            lambda t, e=e: t.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(lambda t, m=m: m.compress(t.encode("utf-16")) for m in (gzip, bz2, lzma)),
        *(lambda t, end=end: t.replace("\n", end) for end in ("\r\n", "\r", " \n\n", "\n  ")),
        lambda text: "\n".join("\t".join(line.split()) for line in text.splitlines()),
        lambda text: text.replace("-", "\u2212") + "\x1a",
    ],
)
@pytest.mark.filterwarnings("error")
def test_however_it_was_saved(read, text, save):
    problem = read(save(text))
    assert_same(problem, SAMPLE)
    assert problem.column_names == tuple("abcdef")
    assert problem.row_names == ("less", "more", "up", "down", "größe")


@pytest.mark.parametrize(
    "changes",
    [
        {"less": "l s ", "rhs ": "r s ", " a  ": " a 1"},
        {"rhs": "   ", "rng": "   ", "bnd": "   "},
        {"rhs": "RHS", "OBJSENSE\n   ": "OBJSENSE", "NAME          SAMPLE\n": ""},
        {"OBJSENSE\n    MAX\n": "", "* Every": "*SENSE:Maximize\n*"},
        {" N  unused\n": "", "ROWS\n": "OBJNAME profit\nROWS\n N  unused\n"},
        {" .5": " .5 $ a comment", "bnd       c": "bnd       c 0", "ENDATA": "QUADOBJ\nendata"},
    ],
)
def test_spellings_of_mps(read, changes):
    text = MPS
    for old, new in changes.items():
        text = text.replace(old, new)
    assert_same(read(text), SAMPLE)


def test_lp_names_may_look_like_keywords(read):
    problem = read("min\nst\n end: x[1,2] + info >= 1\n bin + gen <= 2\n 3 >= gen\nbounds\n gen <= 4\nend")
    assert problem.column_names == ("x[1,2]", "info", "bin", "gen")
    assert problem.row_names == ("end", "R2", "R3") and problem.row_upper.tolist() == [INF, 2, 3]


def test_what_solvers_read_differently_warns(read):
    with pytest.warns(UserWarning, match="'d' has a negative upper bound"):
        assert read(MPS.replace(" MI bnd       d\n", "")).lower[3] == 0
    with pytest.warns(UserWarning, match="'rhs' is used, and 'second' is not"):
        assert_same(read(MPS.replace("RANGES", " second less 9\nRANGES")), SAMPLE)


@both_formats
def test_a_truncated_file_is_refused(read, text):
    for length in range(len(text.rstrip()) - 1, -1, -3):
        with pytest.raises(ValueError, match="MODEL.TXT.*(truncated|empty|no model)"):
            read(text[:length])
    for content in (gzip.compress(text.encode())[:-9], text.encode("utf-16")[:101]):
        with pytest.raises(ValueError, match="truncated"):
            read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,cost\nx,1\n", "no model"),
        ("max: 3x + 2y;\nc1: x + y <= 4;\n", "no model.*CPLEX"),
        (b"PK\x03\x04\x00\x00\xff", "binary"),
        ("NAME\nROWS\n N c\nCOLUMNS\nENDATA", "no variables"),
        ("Minimize\nEnd", "no variables"),
        (MPS + MPS, "one model"),
        (LP + LP, "one model"),
        (MPS.replace("    d  ", " M 'MARKER' 'SOSORG'\n    d  "), "line 19.*'SOSORG' marker before 'd'"),
        (MPS.replace(" PL ", " XX "), "'XX' is not a bound type"),
        (MPS.replace("ENDATA", "QCMATRIX less\n a a 1\nENDATA"), "quadratic"),
        (MPS.replace("ENDATA", "SOS\n S1 s\nENDATA"), "special ordered"),
        (MPS.replace("RANGES", "RANGE"), "'RANGE' is not a known section"),
        (MPS.replace("1.5", "1,5"), "line 14: '1,5' is not a number"),
        (MPS.replace("1.5", "nan"), "not a number"),
        (MPS.replace("1.5", "inf"), "finite"),
        (MPS.replace("d         less", "d         lass"), "'lass' is not a row"),
        (MPS.replace("d         less", "a         less"), "two entries"),
        (MPS.replace("bnd       e", "bnd"), "a bound needs a type, a set, a column"),
        (MPS.replace(" E  up", " E  less"), "declared twice"),
        (MPS.replace("MAX", "BEST"), "MIN or MAX"),
        (LP.replace("Generals", "Generals\n a <= 3"), "line 20: expected a variable"),
        (LP.replace("Generals", "Binary b\nSOS\n s: S1:: a:1 b:2"), "special ordered"),
        (LP.replace("Generals", "General Constraints\n g: a = MAX ( b , c )"), "general constraints"),
        (LP.replace("+ 7", "+ a * b"), "quadratic"),
        (LP.replace("f = 0", "f = 0 -> a >= 1"), "indicator"),
        (LP.replace("f = 0", "f = 2 a"), "line 11.*one number"),
        (LP.replace("1.5a", "1,5a"), "line 3: expected"),
        (LP.replace("Subject To\n", ""), "Subject To"),
        (LP.replace("2 <= a", "2 >= a"), "range"),
    ],
    ids=lambda value: value if len(value) < 45 and isinstance(value, str) else "",
)
def test_bad_files_get_their_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_too_large_is_refused_before_the_matrix_is_made(read):
    text = "min\nst\n" + "".join(f"x{i} >= 1\n" for i in range(10_000)) + "end"
    tracemalloc.start()
    with pytest.raises(ValueError, match="10,000 variables and 10,000 rows.*limit is 2 GB.*--max-memory"):
        read(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    with pytest.raises(ValueError, match="too large"):
        read(MPS, max_memory=100)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_what_highs_writes_has_the_same_answer(tmp_path, suffix):
    solver = highspy.Highs()
    solver.silent()
    for problem in small_integer_problems(60, 5, 4, seed=0):
        _run(solver, problem, problem.c)
        solver.changeObjectiveOffset(2.5)
        solver.writeModel(str(path := tmp_path / f"model.{suffix}"))
        assert highs(lx.read(path))[1] == pytest.approx(highs(problem)[1] + 2.5)


def test_netlib_reads_as_in_highs(data_dir):
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("small_matrix_value", 1e-12)
    for name in json.loads((data_dir / "netlib" / "expected.json").read_text()):
        path = data_dir / "netlib" / f"{name}.mps.gz"
        solver.readModel(str(path))
        problem = lx.read(path)
        assert_same(problem, highs_problem(solver))
        assert list(problem.column_names) == solver.getLp().col_names_
