"""Classic problems that are hard for a known reason: ill-conditioning, a long path, or cycling."""

import json
from importlib.resources import files
from types import MappingProxyType

import numpy as np

from .._data.problem import Problem
from .._data.tolerances import NO_BOUND
from ._blocks import checked_count

# Each cycling problem has its data in standard form, its status and optimum, and its origin.
_EXAMPLES = {
    example["name"]: example
    for example in json.loads(files(__package__).joinpath("cycling.json").read_text(encoding="utf-8"))
}

#: The names that `cycling` takes, in batch order, each with the source of its numbers.
CYCLING_ORIGINS = MappingProxyType({name: example["origin"] for name, example in _EXAMPLES.items()})


def hilbert(m: int = 12, *, device: str | None = None) -> Problem:
    """Example 3 of Übi, *An Approximate Solution to Linear and Quadratic Programming Problems*.

    Maximise ``c @ x`` subject to ``A @ x <= b`` and ``x >= 0``, where ``A[i, j] = 1 / (i + j)`` counting
    from 1, b holds the row sums and ``c = b + A[0]``. In exact arithmetic the solution is ``x = 1``; the
    matrix is so ill-conditioned that rounding the data moves it.

    Parameters
    ----------
    m : int
        The number of variables, and of rows.
    device : str, optional
        ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``. By default, NumPy arrays.

    Returns
    -------
    Problem
        One problem, with no batch axis.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.solve(lx.families.hilbert(3)).x.round(6)
    array([1., 1., 1.])
    """
    m = checked_count("m", m, 1)
    index = np.arange(1, m + 1)
    A = 1 / (index[:, None] + index)
    b = A.sum(axis=1)
    return Problem(b + A[0], A, row_upper=b, lower=0, maximize=True).to(device)


def klee_minty(n: int = 10, *, device: str | None = None) -> Problem:
    """The Klee-Minty cube, all of whose ``2**n`` vertices the simplex method visits under Dantzig's rule.

    Counting from 1, maximise the sum of ``2**(n - j) * x[j]`` subject to ``x >= 0`` and, for each i,
    ``x[i] + sum(2**(i - j + 1) * x[j] for j < i) <= 5**i``. The optimum is ``5**n``.

    Parameters
    ----------
    n : int
        The number of variables, and of rows; at most 28.
    device : str, optional
        ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``. By default, NumPy arrays.

    Returns
    -------
    Problem
        One problem, with no batch axis.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> round(lx.solve(lx.families.klee_minty(4)).fun)
    625
    """
    n = checked_count("n", n, 1)
    if n * np.log(5) >= np.log(NO_BOUND):
        raise ValueError(f"n must be at most 28, not {n}: a right-hand side of 1e20 or more means no bound")
    index = np.arange(1, n + 1)
    A = np.tril(2.0 ** (index[:, None] - index + 1), -1) + np.eye(n)
    return Problem(2.0 ** (n - index), A, row_upper=5.0**index, lower=0, maximize=True).to(device)


def cycling(name: str | None = None, *, device: str | None = None) -> Problem:
    """One of 14 classic degenerate problems in standard form, or all of them as a batch.

    `CYCLING_ORIGINS` maps their names to the source of the numbers. None was compared with its original
    publication.

    Parameters
    ----------
    name : str, optional
        A key of `CYCLING_ORIGINS`. Without it, all of them in that order, padded to one size with zero rows
        and with variables that appear nowhere.
    device : str, optional
        ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``. By default, NumPy arrays.

    Returns
    -------
    Problem
        With no batch axis if `name` is given, and otherwise of batch shape ``(14,)``.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> round(lx.solve(lx.families.cycling("beale")).fun, 9)
    -0.05
    >>> lx.solve(lx.families.cycling()).message
    '14 problems: 10 optimal, 4 unbounded.'
    """
    if name is None:
        c, A, b = (_padded(key) for key in ("c", "A_eq", "b_eq"))
    elif isinstance(name, str) and name in _EXAMPLES:
        c, A, b = (_EXAMPLES[name][key] for key in ("c", "A_eq", "b_eq"))
    else:
        raise ValueError(f"name must be one of {', '.join(_EXAMPLES)}, not {name!r}")
    return Problem(c, A, b, b, lower=0).to(device)


def _padded(key: str) -> np.ndarray:
    arrays = [np.array(example[key], float) for example in _EXAMPLES.values()]
    shape = np.max([array.shape for array in arrays], axis=0)
    return np.stack([np.pad(array, [(0, gap) for gap in shape - array.shape]) for array in arrays])
