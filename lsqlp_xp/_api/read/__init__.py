"""Model files."""

import os
import warnings

from ..._data.options import COMMON, checked_options
from ..._data.problem import Problem
from . import lp, mps
from .draft import Draft
from .errors import FormatError, quoted
from .ranges import join_halves
from .text import Lines, decompressed, lines_of


def read(path: str | os.PathLike[str], *, max_memory: float | None = None) -> Problem:
    """Read a linear or quadratic program from an MPS file, fixed or free, or from CPLEX's LP format.

    The content decides the format, the compression (gzip, bzip2 or xz) and the encoding.

    Parameters
    ----------
    path : str or path
        The file.
    max_memory : float, optional
        As `solve`'s option: a model whose factors would need more bytes is refused.
        Above 2 GB, it also raises the limit on what a compressed file may expand to.

    Returns
    -------
    Problem
        One problem of NumPy arrays, with its `row_names` and `column_names`. A quadratic objective
        is ``x @ P @ x / 2 + c @ x + offset``, with `P` symmetric; `solve` checks that it is convex.
        Integer, binary and semi-continuous variables are in its `integrality`.

    Raises
    ------
    ValueError
        If the file is empty, truncated or malformed; if it has special ordered sets, quadratic constraints
        or other parts that a `Problem` cannot hold; or if the model is too large.

    Warns
    -----
    UserWarning
        Where the file's writer may have meant something else than is read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lsqlp_xp as lx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "small.lp")
    ...     _ = path.write_text("Maximize x + 2 y\\nSubject To\\n total: x + y <= 4\\nEnd\\n")
    ...     problem = lx.read(path)
    >>> problem.column_names, round(lx.solve(problem).fun, 9)
    (('x', 'y'), 8.0)
    """
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    max_memory = checked_options({"max_memory": max_memory}, COMMON, "read")["max_memory"]
    name = os.fsdecode(path)
    with open(path, "rb") as file:
        content = file.read()
    try:
        lines = lines_of(decompressed(content, max_memory))
        draft = _parse(lines)
        join_halves(draft, lines)
        draft.bound_binaries()
        draft.note_negative_bounds()
        problem = draft.problem(max_memory)
    except ValueError as error:
        line = f", line {error.line}" if isinstance(error, FormatError) and error.line else ""
        raise ValueError(f"{name}{line}: {error}") from None
    for note in draft.notes.values():
        warnings.warn(f"{name}: {note}", stacklevel=2)
    return problem


def _parse(lines: Lines) -> Draft:
    for number, line in lines:
        text = line.strip()
        if text.startswith(("*", "\\")):
            continue
        if mps.is_start(text):
            return mps.parse(lines)
        if lp.is_start(text):
            return lp.parse(lines)
        raise FormatError(
            "this is no model: an MPS file starts with NAME or ROWS, and a file in CPLEX's LP format with "
            f"Minimize or Maximize, not with {quoted(text)}",
            number,
        )
    raise FormatError("the file is empty, or holds only comments")
