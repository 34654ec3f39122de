"""The examples of Übi's two papers: algorithm VR, and the little-epsilon method."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._api.quadratic import lsq, qp
from .._api.solve import solve
from .._data.problem import Problem
from .._data.result import Result
from .._data.status import Status
from ..families import hilbert
from ._table import Figure, Table, Value

# z0, epsilon, and the x that the paper prints.
_EXAMPLE_2_TABLE = (
    (10, 0.1, (0, 1.085, 1.996)),
    (10, 0.0001, (0, 1.000, 2.000)),
    (100, 0.1, (0, 3.652, 1.905)),
    (100, 0.001, (0, 1.000, 1.999)),
    (1000, 0.1, (0, 29.313, 0.989)),
    (1000, 0.001, (0, 1.003, 1.999)),
)
# Example 3.4 omits its data. These points give the line that it prints.
_CURVE_X = (0, 0.5, 1, 1.5, 1.9, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 6.6, 7, 7.6, 8.5, 9, 10)
_CURVE_Y = (1, 0.9, 0.7, 1.5, 2, 2.4, 3.2, 2, 2.7, 3.5, 1, 4, 3.6, 2.7, 5.7, 4.6, 6, 6.8, 7.3)


def ubi_vr_examples() -> Table:
    """Examples 1, 2 and 4 of Übi, *An Approximate Solution to Linear and Quadratic Programming Problems*.

    Returns
    -------
    Table
        VR's unpolished answers for the paper's parameters. Example 3 is `ubi_hilbert`.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> round(lx.experiments.ubi_vr_examples().rows["Example 1"]["z"].ours, 4)
    6.4776
    """
    return Table(
        "Übi, algorithm VR: Examples 1, 2 and 4",
        {**_example_1(), **_example_2(), **_example_4()},
        (
            "x1, x2, ... are the variables. VR solves one least-squares problem, in which epsilon is the "
            "objective's weight beside the constraints, and z0 a target beyond the optimal value.",
            "Ours are with polish=False and scale=False, except where a row says polished: "
            "refined until it passes the check of an optimum.",
            "z is the paper's estimate from the residual (step 21, and formula 7), not the objective at x.",
            "Example 2 prints z = 7.0704, but formula (7) gives 7.0423 from its own residual, 0.9296. Its "
            "table truncates digits.",
            "In Example 4 the least-squares solution must miss the second constraint by 1.8 epsilon ** 2, "
            "as ours does. The paper's last digits miss it by 1e-12, so they are not that solution's.",
        ),
    )


def ubi_hilbert(sizes: Sequence[int] = (4, 6, 8, 10, 12)) -> Table:
    """Example 3 of the same paper: how far VR's answer is from x = 1 on the Hilbert problems.

    Parameters
    ----------
    sizes : sequence of int
        The numbers m of variables and rows.

    Returns
    -------
    Table
        For each m, the largest error in x and the relative error in the objective, with epsilon = 1e-5 and
        z0 = 30; the error in x after polishing; and the matrix's condition number.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.experiments.ubi_hilbert([4]).rows["m = 4"]["error in x"].ours < 1e-4
    True
    """
    rows = {}
    for m in sizes:
        problem = hilbert(m)
        own = solve(problem, "vr", options=_unpolished(1e-5) | {"z0": 30})
        polished = solve(problem, "vr")
        rows[f"m = {m}"] = {
            "error in x": Figure(1e-4 if m == 12 else None, _rough(np.abs(own.x - 1).max())),
            "error in z": Figure(None, _rough(abs(own.fun / problem.c.sum() - 1))),
            "error in x, polished": Figure(None, _rough(np.abs(polished.x - 1).max())),
            "condition number": Figure(None, _rough(np.linalg.cond(problem.A))),
        }
    return Table(
        "Übi, algorithm VR: Example 3, Hilbert matrices",
        rows,
        (
            "m is the number of variables and of rows. The error in x is the largest distance from the "
            "solution x = 1, and the error in z is the objective's relative error. Polished means refined "
            "until it passes the check of an optimum. The condition number is the matrix's.",
            "The paper reports an error of 1e-4 at m = 12, where the condition number exceeds the "
            "reciprocal of float64's precision. From m = 8 on, points far from x = 1 are optimal to within "
            "the check's tolerance, and polishing may end at one. The objective is found all the same.",
        ),
    )


def ubi_little_epsilon_examples() -> Table:
    """Examples 3.1 to 3.5 of Übi and Übi, *Solving Linear Programming Problems via Weighted Least-Squares*.

    Returns
    -------
    Table
        The little-epsilon method's unpolished answers for the paper's parameters.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.experiments.ubi_little_epsilon_examples().rows["Example 3.5"]["status"]
    Figure(paper='infeasible', ours='infeasible', error=None)
    """
    return Table(
        "Übi and Übi, the little-epsilon method: Examples 3.1 to 3.5",
        {**_example_3_1(), **_example_3_2(), **_example_3_3(), **_example_3_4(), **_example_3_5()},
        (
            "x1, x2, ... are the variables, z is the objective, status says why there is no optimum, and "
            "epsilon is the method's small parameter. Example 3.4 fits a line, with a slope and an "
            "intercept, and its deviation is the sum of the absolute errors.",
            "Ours are with polish=False and scale=False.",
            "At epsilon = 0 every feasible point with a positive objective solves (5), so the answer depends "
            "on the order in which columns enter. In Example 3.1 the point is not unique at epsilon = 1.",
            "Example 3.4 omits its data; ours are 19 points that give its line. As in the paper, the "
            "objective is negated and every constraint added to it.",
        ),
    )


def _unpolished(epsilon: float) -> dict[str, Any]:
    return {"epsilon": epsilon, "polish": False, "scale": False}


def _rough(value: float) -> float:
    return float(f"{value:.1e}")


def _point(paper: Sequence[Value], x: np.ndarray) -> dict[str, Figure]:
    return {f"x{j}": Figure(*pair) for j, pair in enumerate(zip(paper, x.tolist(), strict=True), start=1)}


def _example_1() -> dict[str, dict[str, Figure]]:
    E, f = np.array([[0, 2, 0, 0], [0, 0, 1, 0]]), np.array([8, 5])
    A, b, epsilon = np.array([[1, 2, 5, 0], [0, 2, -1, 1]]), np.array([20, 8]), 0.3
    own, polished = lsq(E, f, A, b, b, 0, options=_unpolished(epsilon)), lsq(E, f, A, b, b, 0)
    z = own.fun**2 + float(np.sum((A @ own.x - b) ** 2)) / epsilon**2
    return {
        "Example 1": _point((0, 3.7509, 2.5086, 3.0069), own.x) | {"z": Figure(6.4776, z)},
        "Example 1, polished": _point((0, 3.75, 2.5, 3), polished.x) | {"z": Figure(6.5, polished.fun**2)},
    }


def _example_2() -> dict[str, dict[str, Figure]]:
    A, b = np.array([[1, 1, 1], [2, 0, 3]]), np.array([3, 6])
    problem = Problem([1, 3, 2], A, b, b, lower=0, maximize=True)

    def run(z0: float, epsilon: float) -> Result:
        return solve(problem, "vr", options=_unpolished(epsilon) | {"z0": z0})

    own = run(100, 0.01)
    z = 100 - float(np.hypot(np.linalg.norm(A @ own.x - b) / 0.01, 100 - own.fun))
    return {"Example 2": _point((0, 1.029, 1.9994), own.x) | {"z": Figure(7.0704, z)}} | {
        f"Example 2, z0 = {z0}, epsilon = {epsilon}": _point(printed, run(z0, epsilon).x)
        for z0, epsilon, printed in _EXAMPLE_2_TABLE
    }


def _example_4() -> dict[str, dict[str, Figure]]:
    P = np.zeros((4, 4))
    P[:2, :2] = [[2, -2], [-2, 4]]
    A, b = [[1, 2, 1, 0], [1, 1, 0, 1]], [10, 6]
    x = qp(P, [-10, 0, 0, 0], A, b, b, 0, options=_unpolished(1e-5)).x
    # The paper prints twelve decimals, and the table eight digits: so show the distance from the optimum.
    errors = (x - [4.6, 1.4, 2.6, 0]) * 1e10
    return {
        "Example 4": _point((4.6, 1.4, 2.6, 0), x),
        "Example 4, errors times 1e10": _point((3.30, -3.29, 3.29, 0), errors.round(2)),
    }


def _little(problem: Problem, epsilon: float) -> Result:
    return solve(problem, "little-epsilon", options=_unpolished(epsilon))


def _example_3_1() -> dict[str, dict[str, Figure]]:
    d = 1e-5
    A = [[1 + d, 1, 1, 1], [1, 0, 1, 1], [1, 0, 0, 1]]
    problem = Problem([1, 1, 1, 1], A, row_upper=[4 + d, 3, 2], lower=0, maximize=True)
    rows = {}
    for epsilon, printed in ((0, 4.00001), (0.01, 4.00003), (1, 4.25)):
        own = _little(problem, epsilon)
        rows[f"Example 3.1, epsilon = {epsilon}"] = {
            "x2": Figure(printed, float(own.x[1])),
            "z": Figure(printed, own.fun),
        }
    return rows


def _example_3_2() -> dict[str, dict[str, Figure]]:
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    problem = Problem([0.75, -150, 0.02, -6], A, row_upper=[0, 0, 1], lower=0, maximize=True)
    return {
        f"Example 3.2, epsilon = {epsilon}": _point(printed, _little(problem, epsilon).x)
        for epsilon, printed in ((0, (0.04, 0, 1, 0)), (0.01, (0.046, 0, 1.0001, 0)))
    }


def _example_3_3() -> dict[str, dict[str, Figure]]:
    A = [[-2, -9, 1, 9, 1, 0], [1 / 3, 1, -1 / 3, -2, 0, 1]]
    tucker, flatter = (
        _little(Problem([first, 3, -1, -12, 0, 0], A, 0, 0, lower=0, maximize=True), 0.01)
        for first in (2, 0.5)
    )
    return {
        "Example 3.3": {"status": Figure("unbounded", _verdict(tucker))},
        "Example 3.3, c1 = 0.5": {"z": Figure(0, flatter.fun)},
    }


def _example_3_4() -> dict[str, dict[str, Figure]]:
    count = len(_CURVE_X)
    A = np.column_stack([_CURVE_X, np.ones(count), np.eye(count), -np.eye(count)])
    deviation = np.r_[0, 0, np.ones(2 * count)]
    problem = Problem(A.sum(axis=0) - deviation, A, _CURVE_Y, _CURVE_Y, lower=0, maximize=True)
    rows = {}
    for epsilon, slope, intercept in ((0.001, 0.6375, 0.5812), (1, 0.6386, 0.5864)):
        x = _little(problem, epsilon).x
        rows[f"Example 3.4, epsilon = {epsilon}"] = {
            "slope": Figure(slope, float(x[0])),
            "intercept": Figure(intercept, float(x[1])),
            "deviation": Figure(None, float(np.abs(A[:, :2] @ x[:2] - _CURVE_Y).sum())),
        }
    return rows


def _example_3_5() -> dict[str, dict[str, Figure]]:
    A = [[1, -1, 1, 0], [1, -1, 0, -1]]
    first, second = (
        _little(Problem([2, -1, 0, 0], A, b, b, lower=0, maximize=True), 0.01) for b in ([1, 2], [1, 0])
    )
    return {
        "Example 3.5": {"status": Figure("infeasible", _verdict(first))},
        "Example 3.5, b2 = 0": {"status": Figure("unbounded", _verdict(second))},
    }


def _verdict(result: Result) -> str:
    return Status(result.status).name.lower()
