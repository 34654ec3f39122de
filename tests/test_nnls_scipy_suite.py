"""SciPy's own tests of `nnls`, run from the installed SciPy with ours in its place."""

from functools import partial

import pytest
from scipy.optimize.tests import test_nnls as theirs

import lsqlp_xp as lx


class TestNNLS(theirs.TestNNLS):
    @pytest.fixture(autouse=True, params=["auto", "fnnls"])
    def substitute(self, request, monkeypatch):
        monkeypatch.setattr(theirs, "nnls", partial(lx.nnls, method=request.param))
