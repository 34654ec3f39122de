"""Tables 1 to 4 of the thesis "Anti-Cycling Methods for Linear Programming"."""

from collections.abc import Iterator

import numpy as np

from .._api.solve import solve
from .._data.problem import Problem
from .._data.result import Result
from .._data.status import Status
from ..families import assignment, cycling
from ..families._blocks import checked_count
from ._table import Figure, Table, Value

_Counts = tuple[int, int, int]

# By n: the objective, PDNNLS's (Itn, NNLS-Itn, NNLS-Sub), and PDLP's (Itn, P-Itn, D-Itn) in each order.
_ASSIGNMENT: dict[int, tuple[float, _Counts, _Counts, _Counts]] = {
    25: (1.2766622, (37, 622, 1), (64, 46, 18), (140, 92, 48)),
    50: (1.6111842, (113, 5376, 268), (122, 22, 100), (358, 250, 108)),
    75: (1.5963300, (185, 14461, 362), (226, 62, 164), (699, 377, 322)),
    100: (1.7456917, (225, 20723, 610), (444, 133, 311), (1083, 641, 442)),
    125: (1.6131899, (257, 28257, 737), (374, 59, 315), (1200, 810, 390)),
    150: (1.5795925, (303, 38904, 909), (846, 258, 588), (1714, 1021, 693)),
    200: (1.6880131, (504, 109440, 3938), (1358, 348, 1010), (2725, 1679, 1046)),
    300: (1.5619877, (693, 212082, 7497), (1934, 518, 1416), (3749, 2047, 1702)),
}
SMALLEST_SIZE = min(_ASSIGNMENT)
# By our name: the objective, PDNNLS's counts in each phase, and PDLP's in each order, where printed.
_CYCLING: dict[str, tuple[Value, _Counts, _Counts, _Counts | None, _Counts | None]] = {
    "hoffman": (0, (2, 4, 1), (1, 1, 0), (0, 0, 0), (0, 0, 0)),
    "beale": (-0.05, (3, 6, 1), (2, 5, 0), (8, 8, 0), None),
    "yudin-golshtein-1": (-0.5, (4, 13, 2), (1, 3, 0), (10, 10, 0), None),
    "yudin-golshtein-2": (-1, (3, 10, 2), (1, 3, 0), (8, 8, 0), None),
    "kuhn": (-2, (5, 11, 0), (1, 4, 1), (6, 6, 0), None),
    "marshall-suurballe-1": (0, (0, 0, 0), (1, 0, 0), (6, 6, 0), None),
    "marshall-suurballe-2": (-2, (4, 14, 1), (1, 4, 0), (10, 10, 0), None),
    "solow": (0, (3, 7, 1), (1, 0, 0), (4, 4, 0), None),
    "sierksma": ("unbounded", (3, 6, 0), (1, 0, 0), (4, 4, 0), None),
    "chvatal": ("unbounded", (3, 6, 0), (1, 1, 0), (2, 2, 0), None),
    "nering-tucker": ("unbounded", (4, 9, 1), (2, 2, 1), (0, 0, 0), None),
    "hall-mckinnon": ("unbounded", (0, 0, 0), (1, 4, 1), None, (2, 0, 2)),
}
_ORDERS = ("primal-first", "dual-first")

_OTHER_COSTS = (
    "n is the number of workers, and objective the least total cost. "
    "The thesis's costs were not seeded, so ours are other problems of the same kind, unscaled. Each of our "
    "optima passed its certificate check."
)
_PDNNLS = (
    "PDNNLS is the primal-dual method that moves the dual point y by non-negative least squares (NNLS). Itn "
    "stands for iterations."
)
_PDLP = (
    "PDLP has a primal and a dual stage, and primal-first and dual-first say which runs first. P-Itn counts "
    "the primal stage's iterations, D-Itn the dual stage's, and Itn is their sum."
)
_WARM_FITS = (
    "We take NNLS-Itn and NNLS-Sub to be the columns that the NNLS solves add and drop. We add fewer because "
    "each solve starts from the last, while the thesis calls MATLAB's lsqnonneg afresh."
)
_SUB_ITERATIONS = (
    'PDLP is our method "regularized", here with mu = 1e-8. We count base and intermediate sub-iterations. '
    "The thesis does not say what it counts, how it finds the first basis or how it picks the index l, so "
    "the counts differ."
)
_OTHER_DATA = (
    "The thesis does not print these problems; lsqlp_xp.families.CYCLING_ORIGINS says where our numbers come "
    "from. Its hall-mckinnon has 4 rows and ours has 2. On an unbounded problem our counts include the "
    "search for a feasible point."
)


def thesis_table_1(*, max_size: int = 100, problems: int = 1, seed: int = 0) -> Table:
    """The thesis's Table 1: PDNNLS on `lsqlp_xp.families.assignment`.

    Parameters
    ----------
    max_size : int
        The largest n to run, of the thesis's 25, 50, 75, 100, 125, 150, 200 and 300. The last has 90,000
        columns, takes minutes and needs up to 4 GB.
    problems : int
        How many problems of each size to solve. With more than one, our figures are means.
    seed : int
        Picks the problems.

    Returns
    -------
    Table
        A row for each n.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> list(lx.experiments.thesis_table_1(max_size=25).rows["n = 25"])
    ['objective', 'Itn', 'NNLS-Itn', 'NNLS-Sub']
    """
    rows = {}
    for n, problem in _assignments(max_size, problems, seed):
        objective, (solves, adds, drops), *_ = _ASSIGNMENT[n]
        result = solve(problem, "pdnnls", options={"scale": False})
        rows[f"n = {n}"] = {
            "objective": _objective(objective, result),
            "Itn": Figure.mean(solves, result.nit + 1),
            "NNLS-Itn": Figure.mean(adds, result.counts["nnls_adds"]),
            "NNLS-Sub": Figure.mean(drops, result.counts["nnls_drops"]),
        }
    counting = "Itn counts NNLS solves: one for each step of y, and the last."
    notes = (_PDNNLS, _OTHER_COSTS, counting, _WARM_FITS)
    return Table("Thesis, Table 1: PDNNLS on assignment problems", rows, notes)


def thesis_table_2(*, max_size: int = 100, problems: int = 1, seed: int = 0) -> Table:
    """The thesis's Table 2: the regularised method, in both orders, on `lsqlp_xp.families.assignment`.

    Parameters
    ----------
    max_size, problems, seed
        As for `thesis_table_1`.

    Returns
    -------
    Table
        A row for each n.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.experiments.thesis_table_2(max_size=25).rows["n = 25"]["dual-first: Itn"].paper
    140
    """
    rows = {}
    for n, problem in _assignments(max_size, problems, seed):
        objective, _, *by_order = _ASSIGNMENT[n]
        rows[f"n = {n}"] = _regularized_row(problem, objective, *by_order)
    return Table("Thesis, Table 2: PDLP on assignment problems", rows, (_PDLP, _OTHER_COSTS, _SUB_ITERATIONS))


def thesis_table_3() -> Table:
    """The thesis's Table 3: PDNNLS on twelve of `lsqlp_xp.families.cycling`.

    Returns
    -------
    Table
        A row for each problem.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.experiments.thesis_table_3().rows["chvatal"]["objective"]
    Figure(paper='unbounded', ours='unbounded', error=None)
    """
    rows = {}
    for name, (objective, first, second, *_) in _CYCLING.items():
        problem = cycling(name)
        result = solve(problem, "pdnnls", options={"scale": False})
        steps = int(result.counts["phase1"])
        rows[name] = {
            "objective": _objective(objective, result),
            "phase 1: Itn": Figure(first[0], steps + bool(np.any(problem.c < 0))),
            "phase 2: Itn": Figure(second[0], result.nit - steps + 1),
            "NNLS-Itn": Figure(first[1] + second[1], int(result.counts["nnls_adds"])),
            "NNLS-Sub": Figure(first[2] + second[2], int(result.counts["nnls_drops"])),
        }
    counting = (
        "Phase 1 finds a dual feasible y, and phase 2 the optimum; objective is its value. "
        "Our Itn is the phase's steps of y, plus one for the test that ends it. Costs that are not negative "
        "need no phase 1. The NNLS counts are summed over both phases."
    )
    notes = (_PDNNLS, _OTHER_DATA, counting, _WARM_FITS)
    return Table("Thesis, Table 3: PDNNLS on cycling problems", rows, notes)


def thesis_table_4() -> Table:
    """The thesis's Table 4: the regularised method, in both orders, on twelve of `lsqlp_xp.families.cycling`.

    Returns
    -------
    Table
        A row for each problem.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> round(lx.experiments.thesis_table_4().rows["beale"]["primal-first: objective"].ours, 9)
    -0.05
    """
    rows = {
        name: _regularized_row(cycling(name), objective, primal_first, dual_first)
        for name, (objective, _, _, primal_first, dual_first) in _CYCLING.items()
    }
    blanks = (
        "objective is the optimal value. The thesis leaves one order blank (-) where its first basis is "
        "primal or dual feasible."
    )
    notes = (_PDLP, _OTHER_DATA, _SUB_ITERATIONS, blanks)
    return Table("Thesis, Table 4: PDLP on cycling problems", rows, notes)


def _assignments(max_size: int, problems: int, seed: int) -> Iterator[tuple[int, Problem]]:
    max_size = checked_count("max_size", max_size, SMALLEST_SIZE)
    problems = checked_count("problems", problems, 1)
    return ((n, assignment(problems, n, seed=seed)) for n in _ASSIGNMENT if n <= max_size)


def _regularized_row(problem: Problem, objective: Value, *by_order: _Counts | None) -> dict[str, Figure]:
    row = {}
    for order, printed in zip(_ORDERS, by_order, strict=True):
        result = solve(problem, "regularized", options={"order": order, "mu": 1e-8, "scale": False})
        primal, dual = result.counts["primal"], result.counts["dual"]
        row[f"{order}: objective"] = _objective(objective, result)
        ours = {"Itn": primal + dual, "P-Itn": primal, "D-Itn": dual}
        for (column, samples), figure in zip(ours.items(), printed or (None, None, None), strict=True):
            row[f"{order}: {column}"] = Figure.mean(figure, samples)
    return row


def _objective(printed: Value, result: Result) -> Figure:
    """The optimum, or the status where there is none."""
    worst = Status(int(np.max(result.status)))
    return (
        Figure.mean(printed, result.fun) if worst == Status.OPTIMAL else Figure(printed, worst.name.lower())
    )
