"""Each condition of each certificate, just inside and just outside its allowance.

A case takes a miss, and gives a problem and a claim that misses that one condition by so much. The limits are
written out, as `verify` has them: twice the solver's allowances, and a quarter of its margins.
"""

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp._api.verify import _with_headroom
from lsqlp_xp._data.tolerances import tolerances_for
from lsqlp_xp._fused.build.binding import bind
from lsqlp_xp._fused.kernels.core import certify, layout
from lsqlp_xp._fused.kernels.core.workspace import Workspace

inf = np.inf


def claim(problem, status, **given):
    shapes = {
        "x": problem.n,
        "bound_duals": problem.n,
        "ray": problem.n,
        "row_duals": problem.m,
        "farkas": problem.m,
    }
    fields = {
        name: np.array(given.get(name, np.zeros(size)), problem.c.dtype) for name, size in shapes.items()
    }
    fun = given.get("fun", float(problem.c @ fields["x"]))
    return problem, lx.Result(status=status, fun=fun, nit=0, counts={}, method="", engine="", **fields)


def row(size, dtype=float):
    return lambda miss: claim(
        lx.Problem(np.zeros(1, dtype), np.ones((1, 1), dtype), size), 0, x=[size - miss]
    )


def dual(dtype=float):
    problem = lx.Problem(np.ones(1, dtype), np.ones((1, 1), dtype), 1)
    return lambda miss: claim(problem, 0, x=[1], row_duals=[1 + miss])


def slack(miss):
    return claim(lx.Problem([1], [[1]], 1), 0, x=[1 + miss], row_duals=[1])


PINNED = lx.Problem([1], [[1], [1]], [1, -inf], [inf, 1])


def hidden_cost(miss, held=1):
    """Rows with multipliers that cancel, in which a gainful variable rests at zero."""
    problem = lx.Problem([-miss, 0, 1], [[1, -1, 0]] * 2, [0, -inf], [inf, 0], [0, 0, held], 5)
    return claim(problem, 0, x=[0, 0, held], row_duals=[1024, -1024], bound_duals=[0, 0, 1])


def exact_fit(miss):
    """The objective is zero, so only its rows' allowances are left, and the slack uses them up."""
    problem = lx.Problem([0, 1], [[1, 1], [-1, 1]], [1, -1])
    return claim(problem, 0, x=[1 + 1.5e-9, 0], row_duals=[0.5 + miss, 0.5 - miss])


def contradiction(gap, farkas):
    return claim(lx.Problem([0], [[1], [1]], [1 + gap, -inf], [inf, 1]), 2, farkas=farkas)


def wedge(c, x, ray):
    return claim(lx.Problem(c, [[1, -1]], row_upper=1, lower=0), 3, x=x, ray=ray)


# The field of `Verification`, the limit, and the case.
MISSES = {
    "a bound": ("primal", 2e-9, lambda miss: claim(lx.Problem([0], lower=1), 0, x=[1 - miss])),
    "a row": ("primal", 2e-9, row(1.0)),
    "a tiny row": ("primal", 2e-19, row(1e-10)),
    "a large row": ("primal", 2e-7, row(1e3)),
    "a huge row": ("primal", 2e-3, row(1e9)),
    "a dual equation": ("dual", 4e-9, dual()),
    "a slack": ("complementarity", 2e-9, slack),
    "a slack times large multipliers": (
        "gap",
        2e-10,
        lambda miss: claim(PINNED, 0, x=[1 + miss], row_duals=[1001, -1000]),
    ),
    "a residual among large multipliers": (
        "gap",
        4e-7,
        lambda miss: claim(PINNED, 0, x=[1], row_duals=[1001 + miss, -1000]),
    ),
    "a hidden cost": ("gap", 2e-7, hidden_cost),
    "a hidden cost at the origin": ("gap", 2e-12, lambda miss: hidden_cost(miss, held=0)),
    "a residual in an exact fit": ("gap", 2.5e-10, exact_fit),
    "a ray's point": ("primal", 2e-9, lambda miss: wedge([-1, 0], [1 + miss, 0], [1, 1])),
    "a ray's rate": ("ray", 4e-12, lambda miss: wedge([-1, 0], [0, 0], [1, 1 - miss])),
    "a column's cancellation": ("farkas", 4e-12, lambda miss: contradiction(1, [1, miss - 1])),
}
# These must be cleared.
MARGINS = {
    "a ray's gain": ("ray", 2.5e-13, lambda gain: wedge([-1, 1 - gain], [0, 0], [1, 1])),
    "a contradiction": ("farkas", 2.5e-10, lambda gap: contradiction(gap, [1, -1])),
}
IN_FLOAT32 = {
    "a row in float32": ("primal", 4e-5, row(1.0, np.float32)),
    "a large row in float32": ("primal", 2e-4, row(10.0, np.float32)),
    "a huge row in float32": ("primal", 8e-3, row(1e3, np.float32)),
    "a dual equation in float32": ("dual", 8e-5, dual(np.float32)),
}


def inside_and_outside(name):
    field, limit, case = (MISSES | MARGINS | IN_FLOAT32)[name]
    shares = (1.1, 0.9) if name in MARGINS else (0.9, 1.1)
    return field, *(case(share * limit) for share in shares)


@pytest.mark.parametrize("name", MISSES | MARGINS | IN_FLOAT32)
def test_verify(name):
    field, inside, outside = inside_and_outside(name)
    inside, outside = lx.verify(*inside, residue=0), lx.verify(*outside, residue=0)
    assert inside.passed and not outside.passed
    assert getattr(inside, field) <= 1 < getattr(outside, field)


def test_the_reported_objective():
    problem = lx.Problem([1], lower=1)
    for share, passes in ((0.9, True), (1.1, False)):
        assert lx.verify(*claim(problem, 0, x=[1], bound_duals=[1], fun=1 + share * 2e-9)).passed is passes


# With NumPy's zero, since Python's own floats refuse to be divided by it.
PROVED = bind(certify.proved, lambda function: function, {"ZERO": np.float64(0)})


def kernel_proves(problem, result):
    """The kernel's check, run as plain Python with `verify`'s allowances."""
    n, m, at = problem.n, problem.m, layout
    v, s = np.zeros((at.VECTORS, n + m + 1)), np.zeros(at.SCALARS)
    tolerances = _with_headroom(tolerances_for(64, 64))
    s[: len(tolerances)], s[at.STATUS], s[at.COST_UNIT] = tolerances, result.status, 1
    v[[at.UNIT, at.PER_UNIT]] = 1
    v[at.COST, :n], v[at.VALUE, :n], v[at.RAY, :n] = problem.c, result.x, result.ray
    v[at.LOWER, :-1], v[at.UPPER, :-1] = (
        np.hstack([problem.lower, problem.row_lower]),
        np.hstack([problem.upper, problem.row_upper]),
    )
    v[at.DUAL, :-1] = np.hstack([result.bound_duals, result.row_duals + result.farkas])
    with np.errstate(all="ignore"):
        return PROVED(Workspace(n, m, v, s, np.eye(n), np.array(problem.A), -1, None), True)[0]


# The kernel has no second precision, so it refuses more where rounding is all that is allowed.
@pytest.mark.parametrize("name", [name for name in MISSES | MARGINS if "origin" not in name])
def test_the_kernel(name):
    _, inside, outside = inside_and_outside(name)
    assert kernel_proves(*inside) and not kernel_proves(*outside)


@pytest.mark.parametrize("huge", [1e9, 1e15, 1e32])
def test_multipliers_that_cancel_do_not_prove_a_wrong_assignment(huge):
    routes = np.vstack([np.repeat(np.eye(3), 3, axis=1), np.tile(np.eye(3), 3)])
    problem = lx.Problem([1, 2, huge, 2, 1, huge, huge, huge, 0], routes, 1, 1, lower=0)
    y = np.array([1, 1, 0, -1, -1, 0]) * huge
    reduced = np.array([0, 0, 0, 0, 0, 0, 2, 2, 0]) * huge
    wrong = claim(problem, 0, x=[0, 1, 0, 1, 0, 0, 0, 0, 1], row_duals=y, bound_duals=reduced)
    report = lx.verify(*wrong)
    assert max(report.primal, report.dual, report.complementarity) <= 1 < report.gap
    assert not report.passed and not kernel_proves(*wrong)


def test_large_multipliers_that_are_exact_are_a_proof():
    assert lx.verify(*claim(PINNED, 0, x=[1], row_duals=[1e15 + 1, -1e15]))


def test_a_verification_without_a_gap_can_still_be_built():
    assert np.isnan(type(lx.verify(*slack(0)))(True, 0.0, 0.0, 0.0, np.nan, np.nan).gap)
