"""SciPy's own tests of `milp`, run from the installed SciPy with our function in its place."""

import pytest
import scipy.optimize
from test_linprog_scipy_suite import scipy_tests

import lsqlp_xp as lx

suite = scipy_tests("test_milp")

LEFT_OUT = {
    **dict.fromkeys(("test_milp_iv", "test_milp_options", "test_result"), "SciPy's or HiGHS's own messages"),
    "test_milp_timeout_16545": "HiGHS's own messages",
    **dict.fromkeys(("test_milp_6", "test_mip_rel_gap_passdown"), "a search that SciPy itself skips as slow"),
    "test_large_numbers_gh20116": "SciPy itself fails it: it wants a row strictly met",
}
CASES = [name for name in vars(suite) if name.startswith("test_") and name not in LEFT_OUT]


@pytest.mark.parametrize("name", CASES)
def test_scipys_case(name, engine, monkeypatch):
    # One of them imports the function again.
    for module in (suite, scipy.optimize):
        monkeypatch.setattr(module, "milp", lambda *args, **kw: lx.milp(*args, **kw, engine=engine))
    getattr(suite, name)()


def test_the_suite_was_found():
    assert len(CASES) >= 9
