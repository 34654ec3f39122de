"""SciPy's own tests of `linprog`, run from the installed SciPy with our function in its place."""

import pytest

import lsqlp_xp as lx


def scipy_tests(module):
    # SciPy's markers are not registered here, and only steer its own runs.
    with pytest.MonkeyPatch.context() as patch:
        for marker in ("fail_slow", "xfail_on_32bit"):
            patch.setitem(vars(pytest.mark), marker, lambda argument: lambda test: test)
        for marker in ("slow", "xslow"):
            patch.setitem(vars(pytest.mark), marker, lambda test: test)
        return pytest.importorskip(f"scipy.optimize.tests.{module}", reason="this SciPy has no tests")


suite = scipy_tests("test_linprog")

EXCEPTIONS = {
    "test_integrality_without_highs": "it expects integers to be relaxed with a warning; we solve for them",
}


@pytest.fixture(params=["array", "auto"], autouse=True)
def substitute(request, monkeypatch):
    monkeypatch.setattr(suite, "linprog", lambda *args, **kw: lx.linprog(*args, **kw, engine=request.param))
    if reason := EXCEPTIONS.get(request.node.originalname):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))


class TestCommon(suite.LinprogCommonTests):
    # Under other names, the tests also expect the old solvers' infinite entries in an unbounded x.
    method = "highs"
    # With presolve, the tests also expect SciPy's presolver: zero iterations on some problems.
    options = {"presolve": False}

    test_dual_feasibility = suite.LinprogHiGHSTests.test_dual_feasibility
    test_complementary_slackness = suite.LinprogHiGHSTests.test_complementary_slackness


class TestIntegers(suite.TestLinprogHiGHSMIP):
    # 256 binaries take the array engine minutes. The tests of `milp` have a smaller magic square.
    test_mip1 = None
    # One search, which SciPy itself skips as slow.
    test_mip6 = test_mip_rel_gap_passdown = None
