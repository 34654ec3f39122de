"""Variables that an MPS file names in BOUNDS but not in COLUMNS."""

import highspy
import numpy as np
import pytest
from model_texts import read_text

import lsqlp_xp as lx

pytestmark = pytest.mark.filterwarnings("error")


def mps(bounds, rest=""):
    rows = "NAME\nROWS\n N cost\n G need\nCOLUMNS\n x cost 3 need 1\nRHS\n b need 2\n"
    return f"{rows}BOUNDS\n{bounds}{rest}ENDATA\n"


@pytest.mark.parametrize("quadratic", ["", "QUADOBJ\n x x 2\n", "QMATRIX\n x x 2\n"])
@pytest.mark.parametrize(
    "bounds", ["PL idle", "MI idle", "FR idle", "LO idle -2", "UP idle 5", "FX idle 7", "MI idle,UP idle -1"]
)
@pytest.mark.parametrize("set_name", ["limits", ""])
def test_they_are_read_as_highs_reads_them(tmp_path, set_name, bounds, quadratic):
    lines = ["UP x 9", *bounds.split(",")]
    path = tmp_path / "model.mps"
    path.write_text(mps("".join(f" {line[:2]} {set_name}{line[2:]}\n" for line in lines), quadratic))
    with pytest.warns(UserWarning, match=r"model.mps: BOUNDS names 'idle' \(line 11\), which COLUMNS"):
        problem = lx.read(path)
    # HiGHS knows a line without a set only by its column.
    path.write_text(mps("".join(f" {line[:2]} limits{line[2:]}\n" for line in lines), quadratic))
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    theirs = solver.getLp()
    assert list(problem.column_names) == theirs.col_names_ == ["x", "idle"]
    np.testing.assert_array_equal(
        [problem.c, problem.lower, problem.upper], [theirs.col_cost_, theirs.col_lower_, theirs.col_upper_]
    )
    assert lx.solve(problem).fun == pytest.approx(10 if quadratic else 6)


def test_one_warning_counts_them(tmp_path):
    with pytest.warns(UserWarning, match=r"'u' \(line 10\) and 2 more") as caught:
        problem = read_text(tmp_path, mps(" FR s u\n UP s v 1\n LO s v -1\n PL s w 0\n"))
    assert len(caught) == 1 and problem.column_names == ("x", "u", "v", "w")


def test_one_with_a_squared_term_is_in_use(tmp_path):
    assert read_text(tmp_path, mps(" LO s y 1\n", "QUADOBJ\n y y 4\n")).P[1, 1] == 4


def test_a_set_that_is_not_read_adds_none(tmp_path):
    with pytest.warns(UserWarning, match="several sets"):
        assert read_text(tmp_path, mps(" UP s x 4\n UP t y 1\n")).column_names == ("x",)


def test_a_name_with_spaces_is_not_cut_into_a_new_variable(tmp_path):
    text = "NAME\nROWS\n N  cost\nCOLUMNS\n    x         cost                 1\nBOUNDS\n{}\nENDATA\n"
    problem = read_text(tmp_path, text.format(" FR my set    x"))
    assert problem.column_names == ("x",) and problem.lower[0] == -np.inf
    with pytest.warns(UserWarning, match="BOUNDS names 'not used'"):
        assert read_text(tmp_path, text.format(" FR set       not used")).n == 2


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (" SC s x\n", "line 10: a bound needs"),
        (" UP s x 1\n UP s 4\n", "line 11: a bound needs"),
        (" UP s y\n", "line 10: a bound needs"),
    ],
)
def test_what_is_still_refused(tmp_path, bounds, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, mps(bounds))
