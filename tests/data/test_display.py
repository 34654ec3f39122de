"""The text and notebook displays."""

import pickle
from html.parser import HTMLParser

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

import lsqlp_xp as lx
from lsqlp_xp.experiments import Figure, Table

MIXED = lx.Problem([[1, 2], [-1, 0], [1, 1]], [[1, 1]], 1, [[np.inf], [np.inf], [0.5]], lower=0)


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def facts(shown):
    """The title and the labelled lines, which both displays must agree on."""
    title, *lines = repr(shown).splitlines()
    pairs = [line.strip().split("  ", 1) for line in lines]
    assert Page(shown).texts == [title, *(text for pair in pairs for text in pair)]
    return title, dict(pairs)


def solved(problem):
    return lx.solve(problem, engine="array")


def test_a_problem_is_written_out(backend):
    problem = lx.Problem(
        [-1, 0, 2.5],
        [[1, -1, 0], [0, 3, 1], [1, 1, 1], [0, 0, 0], [2, 0, 0]],
        row_lower=[1, -1e20, 0, -np.inf, 4],
        row_upper=[1, 7, 5, np.inf, np.inf],
        lower=[0, -np.inf, 1],
        upper=[np.inf, np.inf, 2],
        offset=-3,
        maximize=True,
    )
    title, lines = facts(backend.problem(problem))
    assert title.startswith("Problem: 3 variables, 5 rows (float64, ") and backend.name in title
    assert lines == {
        "maximize": "-x0 + 2.5 x2 - 3",
        "row 0": "x0 - x1 = 1",
        "row 1": "3 x1 + x2 <= 7",
        "row 2": "0 <= x0 + x1 + x2 <= 5",
        "row 3": "0 free",
        "row 4": "2 x0 >= 4",
        "bounds": "x0 >= 0, x1 free, 1 <= x2 <= 2",
    }


def test_a_large_problem_is_cut_short():
    problem = lx.Problem(
        np.ones(2000), np.ones((500, 2000)), upper=np.arange(2000), row_names=["r" * 999] * 500
    )
    assert facts(problem)[1]["..."] == "494 more rows"
    assert "(2,000 terms)" in repr(problem) and len(repr(problem)) < 900


def test_names_stay_text():
    rows, columns = ["<script>alert(1)</script"], ['<img src="x">', "a&amp;\n\x1b[2J"]
    problem = lx.Problem([1, 1], [[1, 2]], 0, row_names=rows, column_names=columns)
    assert facts(problem)[1][rows[0]] == r'<img src="x"> + 2 a&amp;\n\x1b[2J >= 0'
    assert Page(problem).tags == {"div", "strong", "table", "tr", "th", "td"}


def test_each_status_shows_its_own_certificate(backend):
    optimal, unbounded, infeasible = (facts(solved(backend.problem(one)))[1] for one in MIXED)
    assert (optimal["fun"], optimal["x"], optimal["row_duals"]) == ("1", "[1, 0]", "[1]")
    assert set(optimal) == {"status", "fun", "x", "row_duals", "bound_duals", "nit", "method", "route"}
    assert set(unbounded) == {"status", "fun", "x", "ray", "nit", "method", "route"}
    assert set(infeasible) == {"status", "fun", "farkas", "nit", "method", "route"}
    assert infeasible["status"] == "2 (infeasible)"


def test_a_batch_is_summarised(backend):
    problem = backend.problem(MIXED)
    assert facts(problem)[1]["shared"] == "A, row_lower, lower, upper, offset"
    result = solved(problem)
    title, lines = facts(result)
    assert title == "Result: 3 problems: 1 optimal, 1 infeasible, 1 unbounded."
    assert lines["fun"] == "1, among the optimal" and backend.name in lines["x"]
    assert facts(lx.verify(problem, result))[0] == "Verification: 3 of 3 problems passed"


def test_a_million_problems_take_a_few_lines():
    problem = lx.Problem(np.ones((1000, 1, 2)), lower=np.zeros((1000, 2)))
    assert "1,000,000 problems in shape (1000, 1000)" in facts(problem)[0]
    result = solved(problem[:1, :1])._mapped(lambda a: np.broadcast_to(a, (1000, 1000, *a.shape[2:])))
    result.fun = np.arange(1e6).reshape(1000, 1000) % 5
    assert facts(result)[1]["fun"] == "0 to 4, median 2"
    assert all(len(repr(shown)) < 400 and len(shown._repr_html_()) < 1000 for shown in (problem, result))


@pytest.mark.parametrize("problem", [MIXED[:0], MIXED[:1], MIXED[1:], lx.Problem(np.zeros(0))], ids=range(4))
def test_edge_sizes_show_no_nan(problem):
    result = solved(problem)
    for shown in (problem, result, lx.verify(problem, result)):
        assert shown._repr_html_() and "nan" not in repr(shown) and "1 problems" not in repr(shown)


def test_lazy_arrays_are_not_computed():
    problem = lx.families.dax_random(1_000_000, 2, 0, 3, seed=0, chunks=500_000)
    result = solved(problem)
    fitted = lx.linprog(da.ones((10, 2), chunks=5), engine="array")
    everything = (problem, problem[0], result, lx.verify(problem, result), fitted)
    started = []
    with Callback(start=started.append):
        for shown in everything:
            assert "dask, not computed" in repr(shown) and "dask, not computed" in shown._repr_html_()
        assert not started
        da.ones(1).compute()
    assert started


def test_a_failed_verification_says_where():
    result = solved(MIXED)
    result.ray[1] *= -1
    title, lines = facts(lx.verify(MIXED, result))
    assert title == "Verification: 2 of 3 problems passed" and lines["first failure"] == "batch index 1"
    assert facts(lx.verify(lx.Problem([1], lower=1), solved(lx.Problem([1], lower=0))))[0].endswith("failed")


def test_the_other_results():
    title, lines = facts(lx.linprog([-1, -2], [[1, 1], [1, 0]], [4, 3], engine="array"))
    assert title == "LinprogResult: Optimization terminated successfully." and lines["slack"] == "[0, 3]"
    assert set(facts(lx.linprog([-1], engine="array"))[1]) == {"status", "ray", "nit", "method", "route"}
    title, lines = facts(pickle.loads(pickle.dumps(lx.bvls([[1.0]], [3.0], 0, 1, engine="array"))))
    assert title.startswith("LeastSquaresResult: ") and (lines["fun"], lines["x"]) == ("2", "[1]")


def test_a_table_puts_the_paper_above_ours():
    rows = {
        "<a>": {"steps": Figure.mean(15.9, [15, 17])},
        "b": {"steps": Figure(None, 3)},
        "c": {"<u>": Figure("<i>", 0.5)},
    }
    page = Page(Table("<h1>", rows, ("<p>",)))
    assert "|".join(page.texts) == (
        "<h1>|steps|<a>|paper|15.9|ours|16.00 ± 1.00|b|paper|-|ours|3|<u>|c|paper|<i>|ours|0.5|<p>"
    )


def test_a_table_keeps_the_counts_behind_its_means():
    table = lx.experiments.dax_table_2(problems=5, device="cpu")
    for label, figures in table.rows.items():
        for name, figure in figures.items():
            counts = table.samples[label][name]
            assert counts.shape == (5,) and counts.mean() == figure.ours
