"""Tables 1 and 2 of Dax, "Linear Programming via Least Squares"."""

from collections.abc import Callable, Mapping

import numpy as np

from .._api.solve import solve
from .._data.display import to_numpy
from .._data.problem import Problem
from ..families import dax_degenerate, dax_random
from ..families._blocks import checked_count
from ._table import Figure, Table

_COLUMNS = ("major iterations", "solves of (2.4)", "minor iterations")
_MEANINGS = (
    "m is the number of inequalities, before any redundant ones are added. Major iterations are line "
    "searches. Solves of (2.4) are those of the paper's least-squares problem for multipliers of the right "
    "signs, and minor iterations are the steps within them.",
    "A and B are the paper's strategies at a dead point, where the active constraints leave no descent "
    "direction. A solves (2.4); B drops one constraint, unless the point is degenerate.",
)
# By m: those columns for Strategy A, and for Strategy B.
_Printed = Mapping[int, tuple[tuple[float, ...], tuple[float, ...]]]
_RANDOM: _Printed = {
    5: ((15.9, 0.6, 1.3), (15.9, 0, 0)),
    10: ((16.4, 0.9, 1.3), (16.5, 0, 0)),
    20: ((18.2, 1.6, 3.8), (18.9, 0, 0)),
    40: ((22.4, 2.8, 12.6), (26.4, 0, 0)),
}
_DEGENERATE: _Printed = {
    5: ((16.0, 1.4, 3.8), (16.0, 1.4, 3.8)),
    6: ((16.3, 1.7, 4.5), (16.3, 1.7, 4.5)),
    7: ((15.9, 1.7, 5.1), (15.9, 1.7, 5.1)),
    8: ((16.1, 1.7, 8.7), (16.1, 1.7, 8.7)),
}


def dax_table_1(*, problems: int = 1000, seed: int = 0, device: str | None = None) -> Table:
    """Dax's Table 1: iterations of Strategies A and B on `lsqlp_xp.families.dax_random`.

    Parameters
    ----------
    problems : int
        How many problems each mean is taken over.
    seed : int
        Picks the problems.
    device : str, optional
        Where they are solved, as in `solve`.

    Returns
    -------
    Table
        A row for each number m of inequalities.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.experiments.dax_table_1(problems=10).rows["m = 5"]["B: solves of (2.4)"]
    Figure(paper=0, ours=0.0, error=0.0)
    """
    notes = (
        "We count more minor iterations. Each least-squares step of section 5 counts, and so does each test "
        "of its step 2, even the last one, which only confirms the solution. The paper does not say what it "
        "counts.",
        "Our Strategy B drops the most negative multiplier. The paper names no rule, which may be why it "
        "takes more major iterations at m = 40.",
    )
    return _table('Dax, Table 1: "random" problems', dax_random, _RANDOM, problems, seed, device, notes)


def dax_table_2(*, problems: int = 1000, seed: int = 0, device: str | None = None) -> Table:
    """Dax's Table 2: iterations of Strategies A and B on `lsqlp_xp.families.dax_degenerate`.

    Parameters
    ----------
    problems, seed, device
        As for `dax_table_1`.

    Returns
    -------
    Table
        A row for each number m of inequalities before their sums are added.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> list(lx.experiments.dax_table_2(problems=10).rows)
    ['m = 5', 'm = 6', 'm = 7', 'm = 8']
    """
    notes = (
        "We solve (2.4) less often, and so take fewer minor iterations. By the rank rule of section 6, a row "
        "that depends on the working set has a zero multiplier. Our working set holds the rows that blocked "
        "a step, so a redundant row seldom makes a multiplier negative. Another order of the rows, or "
        "multipliers of least norm, would call for (2.4) more often.",
        "Our Strategy B solves (2.4) only where more constraints are active than the working set holds. A "
        "few dead points are not degenerate, so it does so a little less often than Strategy A.",
    )
    return _table(
        'Dax, Table 2: "degenerate" problems', dax_degenerate, _DEGENERATE, problems, seed, device, notes
    )


def _table(
    title: str,
    family: Callable[..., Problem],
    printed: _Printed,
    problems: int,
    seed: int,
    device: str | None,
    notes: tuple[str, ...],
) -> Table:
    problems = checked_count("problems", problems, 1)
    rows: dict[str, dict[str, Figure]] = {}
    samples: dict[str, dict[str, np.ndarray]] = {}
    for m, by_strategy in printed.items():
        problem = family(problems, inequalities=m, seed=seed, device=device)
        row, counts = rows.setdefault(f"m = {m}", {}), samples.setdefault(f"m = {m}", {})
        for strategy, paper in zip("AB", by_strategy, strict=True):
            result = solve(
                problem, "dax", x0=np.ones(problem.n), options={"strategy": strategy, "scale": False}
            )
            ours = result.nit, result.counts["bounded_solves"], result.counts["minor"]
            for column, figure, values in zip(_COLUMNS, paper, ours, strict=True):
                name = f"{strategy}: {column}"
                counts[name] = to_numpy(values)
                row[name] = Figure.mean(figure, counts[name])
    setting = (
        f"Ours are means over {problems:,} problems with their standard errors: 20 variables, 5 equalities, "
        "unscaled, from x = (1, ..., 1). The paper averages 10 problems, "
        "which leaves its major iterations uncertain by about 0.5 to 1."
    )
    return Table(title, rows, (*_MEANINGS, setting, *notes), samples)
