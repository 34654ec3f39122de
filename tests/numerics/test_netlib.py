"""Real models. benchmarks/netlib.py runs all of them on both engines."""

import json

import numpy as np
import pytest

import lsqlp_xp as lx

STATUS = {"optimal": 0, "infeasible": 2, "unbounded": 3}


@pytest.mark.parametrize("engine, most_columns", [("array", 360), ("fused", 2000)])
def test_netlib(data_dir, engine, most_columns):
    expected = json.loads((data_dir / "netlib" / "expected.json").read_text())
    names = [name for name, facts in expected.items() if facts["columns"] <= most_columns]
    assert len(names) >= 19
    for name in names:
        problem = lx.read(data_dir / "netlib" / f"{name}.mps.gz")
        result = lx.solve(problem, engine=engine)
        assert result.status == STATUS[expected[name]["status"]], name
        assert lx.verify(problem, result), name
        if result.success:
            assert result.fun == pytest.approx(expected[name]["fun"], rel=1e-7), name


@pytest.mark.parametrize("engine, name", [("array", "grow7"), ("fused", "grow7"), ("fused", "grow22")])
def test_steps_among_ties_do_not_wander(data_dir, engine, name):
    problem, rng = lx.read(data_dir / "netlib" / f"{name}.mps.gz"), np.random.default_rng(0)
    for order in (np.arange(problem.n), rng.permutation(problem.n), rng.permutation(problem.n)):
        columns = {field: getattr(problem, field)[..., order] for field in ("c", "A", "lower", "upper")}
        result = lx.solve(problem.replace(**columns), engine=engine)
        assert result.success and result.nit < 6 * problem.m
