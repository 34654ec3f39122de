"""Section 5's bounded least squares, which "auto" reaches only after a long stall."""

import numpy as np
import pytest
from reference import assert_agrees, highs
from routes import following

import lsqlp_xp as lx
from lsqlp_xp._fused.run.describe import lp as host
from lsqlp_xp._methods.lp import auto
from lsqlp_xp._setup.plan import plain_plan


def cones(batch, n, m, seed):
    """Every row is active at the start, the origin."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (batch, m, n))
    A *= np.where(A.sum(axis=2, keepdims=True) < 0, -1, 1)
    return lx.Problem(rng.integers(-3, 4, (batch, n)), A, row_lower=0, lower=-1, upper=1)


@pytest.mark.parametrize("engine", ["array", "fused"])
def test_auto_leaves_degenerate_points_by_bounded_least_squares(engine, monkeypatch):
    for module in (auto, host):
        monkeypatch.setattr(module, "RULES", auto.RULES._replace(patience=0))
    problem = cones(300, 8, 40, seed=0)
    with following(plain_plan):
        result = lx.solve(problem, engine=engine)
    assert_agrees(result.status, result.fun, highs(problem))
    assert result.counts["bounded_solves"].mean() > 0.5 and result.counts["minor"].mean() > 2
    assert not np.any(result.counts.get("rescued", 0))


@pytest.mark.parametrize("strategy", "AB")
def test_both_strategies_solve_degenerate_cones(strategy):
    problem = cones(200, 6, 30, seed=1)
    result = lx.solve(problem, "dax", options={"strategy": strategy})
    assert_agrees(result.status, result.fun, highs(problem))
