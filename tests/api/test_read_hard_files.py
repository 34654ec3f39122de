"""Files that are easy to misread, and files that are costly to read."""

import bz2
import gzip
import json
import lzma
import re
import tracemalloc
import warnings
from pathlib import Path

import pytest
from model_texts import INF, read_text

import lsqlp_xp as lx
from lsqlp_xp._api.read import text as file_text

FILES = Path(__file__).parent / "model_files"
EXPECTED = json.loads((FILES / "expected.json").read_text(encoding="utf-8"))
KEYWORDS = ["bound", "Bounds", "bin", "binary", "gen", "general", "int", "semi", "sos", "pwlobj"]
KEYWORDS += ["st", "s.t.", "subject", "end", "free", "min", "max"]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    return lambda content, **keywords: read_text(tmp_path, content, **keywords)


def sample(name):
    return (FILES / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "expected"), EXPECTED.items())
def test_the_sample_files(name, expected):
    if "fun" not in expected:
        with pytest.raises(ValueError, match=f"{name}, line .*{re.escape(*expected.values())}"):
            lx.read(FILES / name)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = lx.read(FILES / name)
    assert lx.solve(problem, engine="array").fun == pytest.approx(expected["fun"])
    messages = [str(each.message).partition(name)[2] for each in caught]
    if "warning" in expected:
        assert len(messages) == 1 and expected["warning"] in messages[0]
    else:
        assert all("several sets" in message for message in messages)


@pytest.mark.parametrize(
    "changes",
    [
        {"OATS": "O TS"},
        {"PROT": "RHS ", "   MASS                 1": "\n              MASS                 1"},
        {"OATS": "O TS", " N  COST": " N  COST      $ what a tonne of the mixture costs"},
        {"\n" + " " * 14: "\n\t\t"},
        {"OATS": "O TS", "   ": "\xa0\xa0 "},
    ],
)
def test_a_blank_column_name_is_the_one_above(read, changes):
    text = sample("blank_column_name.mps")
    for old, new in changes.items():
        text = text.replace(old, new)
    problem = read(text)
    assert problem.c.tolist() == [2, 5] and problem.A.tolist() == [[1, 4], [1, 1]]


def test_a_blank_column_name_needs_one_above(read):
    with pytest.raises(ValueError, match="line 7.*blank"):
        read(sample("blank_column_name.mps").replace("OATS", "    "))


@pytest.mark.parametrize("section", ["RHS", "RANGES"])
@pytest.mark.parametrize("first", ["R", " "])
def test_a_blank_set_name_is_the_one_above(read, section, first):
    entries = [(first, "PROT", 8), (" ", "MASS", 10), ("S", "PROT", 1), (" ", "MASS", 2)]
    lines = "".join(f"    {name:10}{row:10}{value:12}\n" for name, row, value in entries)
    with pytest.warns(UserWarning, match="'S' is not"):
        problem = read(sample("blank_column_name.mps").split("RHS")[0] + f"{section}\n{lines}ENDATA")
    expected = ([8, -INF], [INF, 10]) if section == "RHS" else ([0, -10], [8, 0])
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == expected


@pytest.mark.parametrize("word", KEYWORDS)
def test_a_variable_may_be_named_like_a_keyword(read, word):
    problem = read(
        f"max\n{word}\n+ x\nst\n{word} - 2 x >= 1\n{word}\n- x <= 2\nx + 3\n{word}\n<= 3\n"
        f"bounds\n{word} free\n-1 <=\n{word}\n{word}\n<= 4\nend"
    )
    assert problem.column_names == (word, "x") and problem.A.tolist() == [[1, -2], [1, -1], [3, 1]]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-1, 0], [4, INF])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*one more variable of the list")
        problem = read(f"max x + {word}\nst\nx + {word} <= 1\nBinary\n{word}\nend")
    assert problem.integrality.tolist() == [0, 1]


def test_keywords_are_still_keywords(read):
    problem = read("max gen\nst -gen >= -5\nbounds -1 <= gen <= 2\nbin\ngen\nsemi\nend")
    assert (problem.A.tolist(), problem.lower.tolist()) == ([[-1]], [-1])
    with pytest.raises(ValueError, match="line 5: expected a number"):
        read("max x\nst\nx <= 1\nBounds\n-x <= 3\nend")


@pytest.mark.parametrize(
    "name",
    [
        "x(a-b)",
        "x[-1]",
        "x{t+1}",
        "x[a[1-2]][b-c]",
        "x_('a',_'b')",
        "New\xa0York",
        "温度",
        "€",
        "a/b",
        "b[2×4]",
    ],
)
def test_lp_names(read, name):
    problem = read(f"max {name}-y\nst\n {name}: 2 {name}+y <= 4\nbounds\n {name}\xa0free\nend")
    assert problem.column_names == (name, "y") and problem.row_names == (name,)
    assert problem.A.tolist() == [[2, 1]] and problem.lower[0] == -INF


@pytest.mark.parametrize(
    "terms",
    ["3·x", "3 × x", "x×3", "x÷2", "x —y", "x‐y", "x＋y", "x²", "2(x+y)", "-( x - y )", "{x + y}", "x\u200d"],
)
def test_algebra_is_not_taken_for_a_name(read, terms):
    with pytest.raises(ValueError, match="line 3"):
        read(f"max x + y\nst\n c: {terms} <= 4\nend")


@pytest.mark.parametrize("terms", ["x/2", "y;", "2 (x)", "abs(x-y)", "f(x + y)", "board_2×4", "ｘ"])
def test_a_name_that_may_be_algebra_warns(read, terms):
    with pytest.warns(UserWarning, match="read as"):
        read(f"max x + y\nst\n c: {terms} <= 4\nend")


def test_a_range_may_break_after_its_first_coefficient(read):
    assert read("min\nst\n1 <= 2\nx <= 4\nend").A.tolist() == [[2]]
    assert read("min\nst\nc: <= 2\nx <= 4\nend").A.tolist() == [[0], [1]]
    with pytest.warns(UserWarning, match="line 3.*without variables"):
        assert read("min\nst\n0 <= 2\nx <= 4\nend").A.tolist() == [[0], [1]]


def test_invisible_characters_are_dropped(read):
    assert read("max x\u200e + y\xad\nst\n\u2060x + y <= 4\nend").column_names == ("x", "y")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sample("glpk_constant.mps"), "read as -10.*means 10"),
        ("max x\n\\* constant term = 7 *\\\nst\nx <= 1\nend", "constant, '7'"),
        (
            sample("nbsp_in_name.mps").replace(
                "ENDATA", "BOUNDS\n UP b New\xa0York 1\n FR b New\xa0York\nENDATA"
            ),
            "free",
        ),
        ("max x\nbounds\nx <= -1\nend", "negative upper bound"),
    ],
    ids=range(4),
)
def test_conventions_on_which_writers_differ(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


def test_plain_uses_of_those_conventions_do_not_warn(read):
    assert read(sample("glpk_constant.mps").replace("cost 10 ", "")).offset == 0
    assert read(sample("glpk_constant.mps").split("*\n")[1]).offset == -10
    assert read("max x\nbounds\nx free\nx <= 4\nend").upper[0] == 4


# At these sizes a quadratic reader would need from ten minutes to days.
LONG = 1_000_000
ONE_ENTRY = "NAME\nROWS\n N o\nCOLUMNS\n x o {}\nENDATA"


@pytest.mark.parametrize(
    ("make", "cost"),
    [
        (lambda: "min " + "+x" * 50_000 + "+" + "y" * LONG + "\nend", 50_000),
        (lambda: "min x" + "+y(" * 20_000 + "+" + "z" * LONG + "\nend", 1),
        (lambda: "min x+y" + "(" * 100_000 + "z" * LONG + "\nend", 1),
        (lambda: "min x" + " " * LONG + "+ y\nend", 1),
        (lambda: "min x+y" + "\u0301\u0316" * 200_000 + "\nend", 1),
        (lambda: "min " + "0" * LONG + "2 x\nend", 2),
        (lambda: "min x" + "\r" * LONG + "end", 1),
        (lambda: "min x\nst\nx >= 1\n" + "bounds\n" * 20_000 + "end", 1),
        (lambda: ONE_ENTRY.format("0" * LONG + "2"), 2),
        (lambda: ONE_ENTRY.format("0" * LONG + "x"), None),
    ],
)
def test_long_runs_are_read_in_linear_time(read, make, cost):
    warnings.filterwarnings("ignore", ".*algebra")
    if cost is None:
        with pytest.raises(ValueError, match="not a number"):
            read(make())
    else:
        assert read(make()).c[0] == cost


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_bomb_is_refused_early_and_in_little_memory(read, module):
    # Each format may hold many streams: here 2 GB in all.
    bomb = module.compress(b"\n" * LONG) * 2_000
    tracemalloc.start()
    with pytest.raises(ValueError, match="too large.*32 MB"):
        read(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6


def test_a_bomb_of_words_is_refused(read):
    with pytest.raises(ValueError, match="too large.*32 MB"):
        read(gzip.compress(b"* a comment\n" * 100_000) * 2_000)


def test_a_large_model_may_compress_very_well():
    row = "+".join(f"x{j}" for j in range(2000)).encode() + b">=1\n"
    text = row * 4000
    packed = lzma.compress(text, preset=0)
    assert len(text) > 40e6 and len(text) > 1000 * len(packed)
    assert file_text.decompressed(packed, None) == text


def test_max_memory_raises_the_limit_on_expansion(read, monkeypatch):
    monkeypatch.setattr(file_text, "DEFAULT_MAX_MEMORY", 10_000)
    packed = gzip.compress(b"min x\n" + b" " * 10_000 + b"end")
    with pytest.raises(ValueError, match="too large.*max_memory"):
        read(packed)
    assert read(packed, max_memory=20_000).n == 1
