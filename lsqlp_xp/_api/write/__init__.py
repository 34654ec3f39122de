"""Writing model files."""

import os
import re
import warnings

from ..._data.problem import Problem, require_problem
from . import lp, mps
from .files import save
from .listing import listing_of
from .names import Names

_SUFFIX = re.compile(r"\.(mps|lp)(\.gz)?\Z", re.IGNORECASE | re.ASCII)


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write one linear or quadratic program to a file in free MPS format, or in CPLEX's LP format.

    `read` gives back every number exactly, and the rows and columns in their order. The file appears only
    when it is complete, so an error leaves an existing one as it was.

    Parameters
    ----------
    problem : Problem
        One problem, of any array library. Without names, its columns are x0, x1, ... and its rows r0, r1, ...
    path : str or path
        Its suffix gives the format: ``.mps`` or ``.lp``, with ``.gz`` after either for compression.

    Raises
    ------
    ValueError
        For another suffix, a batch, a NaN or an infinite coefficient.
    OSError
        If the file cannot be written.

    Warns
    -----
    UserWarning
        Once, if names are replaced because they repeat or the format cannot hold them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lsqlp_xp as lx
    >>> problem = lx.Problem([1, 2], [[1, 1]], row_upper=4, lower=0, maximize=True, column_names=["x", "y"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lx.write(problem, path := pathlib.Path(folder, "small.lp"))
    ...     print(path.read_text())
    Maximize
     obj: + 1 x + 2 y
    Subject To
     r0: + 1 x + 1 y <= 4
    End
    """
    require_problem(problem, hint="; the call is write(problem, path)")
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    name = os.fsdecode(path)
    if not (suffix := _SUFFIX.search(name)):
        raise ValueError(f"path must end with .mps, .lp, .mps.gz or .lp.gz for its format, not {name!r}")
    writer = mps if suffix[1].lower() == "mps" else lp
    listing = listing_of(problem)
    rows = Names(problem.row_names, "r", problem.m, writer.can_hold)
    columns = Names(problem.column_names, "x", problem.n, writer.can_hold)
    # Before the file is touched, since a filter may turn this into an error.
    if changes := [*columns.changes("column"), *rows.changes("row")]:
        warnings.warn(
            f"{name}: names that repeat, or that the {suffix[1].upper()} format cannot hold, are replaced: "
            + "; ".join(changes),
            stacklevel=2,
        )
    save(writer.lines(listing, rows, columns), name, compress=bool(suffix[2]))
