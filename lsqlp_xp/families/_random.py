"""The random families of the papers."""

from functools import partial

import numpy as np

from .._problem import Problem
from ._blocks import Recipe, generate, require_count

_DAX_BOX = 10.0


def dax_random(
    batch: int,
    n: int = 20,
    equalities: int = 5,
    inequalities: int = 10,
    *,
    seed: int,
    device: str | None = None,
) -> Problem:
    """The "random" problems of Dax, *Linear Programming via Least Squares*, section 7.

    Costs, coefficients and the inequalities' right-hand sides are uniform on [-1, 1], and the variables lie
    in [-10, 10]. The point ``x = (1, ..., 1)`` is feasible, so every problem has an optimum.

    Parameters
    ----------
    batch : int
        The number of problems.
    n : int
        The number of variables.
    equalities, inequalities : int
        The numbers of rows ``a @ x == b``, which come first, and of rows ``a @ x >= b``.
    seed : int
        Picks the problems.
    device : str, optional
        ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``. By default, NumPy arrays.

    Returns
    -------
    Problem
        Of batch shape ``(batch,)``.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.families.dax_random(1000, seed=0).A.shape
    (1000, 15, 20)
    """
    return generate(_dax_recipe(n, equalities, inequalities, degenerate=False), batch, seed, device)


def dax_degenerate(
    batch: int,
    n: int = 20,
    equalities: int = 5,
    inequalities: int = 10,
    *,
    seed: int,
    device: str | None = None,
) -> Problem:
    """Dax's "degenerate" problems: those of `dax_random`, with the sum of each pair of inequalities added.

    The added rows are redundant, so the optima are those of `dax_random` with the same arguments.

    Parameters
    ----------
    batch, n, equalities, seed, device
        As for `dax_random`.
    inequalities : int
        The paper's m: m random inequalities are followed by their m (m - 1) / 2 sums.

    Returns
    -------
    Problem
        Of batch shape ``(batch,)``.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.families.dax_degenerate(1000, inequalities=5, seed=0).A.shape
    (1000, 20, 20)
    """
    return generate(_dax_recipe(n, equalities, inequalities, degenerate=True), batch, seed, device)


def assignment(batch: int, n: int = 10, *, seed: int, device: str | None = None) -> Problem:
    """The assignment problems of the thesis *Anti-Cycling Methods for Linear Programming*, section 7.

    They are in standard form and highly degenerate. Variable ``n * i + j`` gives task j to worker i, at a
    cost uniform on [0, 1). The batch shares one matrix: a row for each worker, then one for each task but
    the last, whose row the others imply.

    Parameters
    ----------
    batch, seed, device
        As for `dax_random`.
    n : int
        The number of workers, and of tasks.

    Returns
    -------
    Problem
        Of batch shape ``(batch,)``, with n * n variables and 2 n - 1 rows.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> problem = lx.families.assignment(1000, 4, seed=0)
    >>> problem.c.shape, problem.A.shape
    ((1000, 16), (7, 16))
    """
    require_count("n", n, 1)
    A = np.zeros((2 * n, n * n))
    columns = np.arange(n * n)
    A[columns // n, columns] = A[n + columns % n, columns] = 1
    ones = np.ones(2 * n - 1)
    shared = {"A": A[:-1], "row_lower": ones, "row_upper": ones, **_box(n * n, 0.0, np.inf)}
    return generate(Recipe(n * n, _costs_only, shared), batch, seed, device)


def _costs_only(uniform: np.ndarray) -> dict[str, np.ndarray]:
    return {"c": uniform}


def _box(n: int, lower: float, upper: float) -> dict[str, np.ndarray]:
    return {"lower": np.full(n, lower), "upper": np.full(n, upper), "offset": np.zeros(())}


def _dax_recipe(n: int, equalities: int, inequalities: int, degenerate: bool) -> Recipe:
    require_count("n", n, 1)
    require_count("equalities", equalities, 0)
    require_count("inequalities", inequalities, 0)
    build = partial(_dax_fields, n=n, equalities=equalities, degenerate=degenerate)
    return Recipe((1 + equalities + inequalities) * (n + 1), build, _box(n, -_DAX_BOX, _DAX_BOX))


def _dax_fields(uniform: np.ndarray, n: int, equalities: int, degenerate: bool) -> dict[str, np.ndarray]:
    # The costs, then each row with its right-hand side last.
    table = (2 * uniform - 1).reshape(len(uniform), uniform.shape[1] // (n + 1), n + 1)
    rows = table[:, 1:]
    at_ones = rows[:, :, :n].sum(axis=2)
    rows[:, :equalities, n] = at_ones[:, :equalities]
    rows *= np.where(at_ones < rows[:, :, n], -1.0, 1.0)[:, :, None]
    if degenerate:
        first, second = np.triu_indices(rows.shape[1] - equalities, 1)
        rows = np.concatenate([rows, rows[:, equalities + first] + rows[:, equalities + second]], axis=1)
    row_upper = np.where(np.arange(rows.shape[1]) < equalities, rows[:, :, n], np.inf)
    return {"c": table[:, 0, :n], "A": rows[:, :, :n], "row_lower": rows[:, :, n], "row_upper": row_upper}
