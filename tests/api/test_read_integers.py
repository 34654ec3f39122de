"""Integer and semi-continuous variables in model files, against HiGHS's reader and writer."""

import highspy
import numpy as np
import pytest
from model_texts import read_text

import lsqlp_xp as lx

INF = np.inf
pytestmark = pytest.mark.filterwarnings("error")


def mps(bounds, marked=False):
    column = " M 'MARKER' 'INTORG'\n x c 1 r 1\n M 'MARKER' 'INTEND'\n" if marked else " x c 1 r 1\n"
    lines = "".join(f" {one[:2]} b x{one[2:]}\n" for one in bounds.split(",") if one)
    return f"NAME\nROWS\n N c\n L r\nCOLUMNS\n{column} y c 1 r 1\nRHS\n s r 4\nBOUNDS\n{lines}ENDATA\n"


def lp(sections):
    return f"min\n x + y\nst\n bin: x + y <= 4\n{sections}\nend\n".replace(";", "\n")


def highs_of(path=None):
    (highs := highspy.Highs()).silent()
    assert path is None or highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def assert_read_as_by_highs(path):
    ours, theirs = lx.read(path), highs_of(path).getLp()
    assert list(ours.column_names) == theirs.col_names_
    assert ours.integrality.tolist() == list(map(int, theirs.integrality_))
    assert (ours.lower.tolist(), ours.upper.tolist()) == (theirs.col_lower_, theirs.col_upper_)


DECLARING = ["BV", "BV 1", "LI 2", "LI -2,UI 3", "UI 5", "SI 5", "LO 2,SI 5"]
MODELS = [mps(one) for one in (*DECLARING, "SC 5", "LO 2,SC 5", "LO 2,SC 1e30")]
MODELS += [
    mps(one, marked=True) for one in (*DECLARING, "", "LO 2", "LO 0", "UP 5", "MI", "PL", "FR", "FX 3")
]
MODELS += map(lp, ["gen;x", "Generals;x y", "Integers;y", "Binary;x", "gen;x;bin;y", "bin;gen;y;semi"])
MODELS += map(lp, ["bounds;x = 1;y <= 0;binaries;x;y", "bounds;2 <= x <= 5;semi-continuous;x"])
MODELS += map(lp, ["bounds;2 <= x <= 5;general;x;semis;x", "general;x;bounds;x >= -3"])


@pytest.mark.parametrize("text", MODELS, ids=range(len(MODELS)))
def test_they_are_read_as_highs_reads_them(tmp_path, text):
    (path := tmp_path / f"model.{'mps' if text.startswith('NAME') else 'lp'}").write_text(text)
    assert_read_as_by_highs(path)


@pytest.mark.parametrize("extension", ["mps", "lp"])
def test_what_highs_writes_has_the_optimum_that_it_finds(tmp_path, extension):
    rng, path = np.random.default_rng(0), tmp_path / f"model.{extension}"
    for _ in range(30):
        highs, columns = highs_of(), np.arange(5, dtype=np.int32)
        codes = np.r_[1, rng.integers(0, 4, 4)].astype(np.uint8)
        lower = rng.integers(0, 2, 5) + (codes > 1)
        highs.addVars(5, lower, lower + rng.integers(1, 4, 5))
        highs.changeColsCost(5, columns, rng.choice([-3.0, -2, -1, 1], 5))
        highs.changeColsIntegrality(5, columns, codes)
        highs.addRow(-INF, 20.5, 5, columns, rng.integers(1, 5, 5))
        highs.writeModel(str(path))
        assert_read_as_by_highs(path)
        highs.run()
        assert lx.solve(lx.read(path)).fun == pytest.approx(highs.getObjectiveValue(), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "warning", "expected"),
    [
        (mps("LO 2,SC 5", marked=True), "'x' has a bound SC, and is read as semi-integer", (3, 2, 5)),
        (mps("SC 0"), "can only be 0", (2, 0, 0)),
        (mps("UP 5,BV"), "'x' is binary, so its bounds 0 and 5 are cut", (1, 0, 1)),
        (lp("bounds;x free;bin;x"), "'x' is binary", (1, 0, 1)),
        (lp("gen;z"), "line 6 lists 'z'.*misspelt", (0, 0, INF)),
        (lp("bounds;semi <= 1;gen;semi;x"), "'semi' on line 8 is read as one more variable", (1, 0, INF)),
    ],
    ids=range(6),
)
def test_a_doubtful_reading_warns(tmp_path, text, warning, expected):
    with pytest.warns(UserWarning, match=warning):
        problem = read_text(tmp_path, text)
    assert (problem.integrality[0], problem.lower[0], problem.upper[0]) == expected


def test_a_longer_keyword_is_no_variable(tmp_path):
    problem = read_text(tmp_path, lp("bounds;semi <= 1;gen;y;semi-continuous;x"))
    assert problem.integrality.tolist() == [2, 1, 0]
