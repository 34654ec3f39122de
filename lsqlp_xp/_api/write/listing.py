"""One problem as the lists of Python floats that both formats print."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays.compressed import Compressed
from ..._arrays.devices import host_view, is_lazy, move
from ..._arrays.ops import Array
from ..._arrays.tracing import is_traced
from ..._data.fields import require_values
from ..._data.problem import Problem, stored_arrays
from ..._data.tolerances import NO_BOUND
from ..read.draft import symmetric_part

Terms = list[tuple[int, float]]
Bounds = tuple[float, float]


class Listing(NamedTuple):
    costs: list[float]
    offset: float
    maximize: bool
    rows: list[Terms]  # the nonzeros, by column
    row_bounds: list[Bounds]
    bounds: list[Bounds]
    codes: tuple[int, ...]
    hessian: list[tuple[int, int, float]]  # the upper triangle of P's symmetric part


def listing_of(problem: Problem) -> Listing:
    if problem.batch_shape:
        first = ", ".join("0" * len(problem.batch_shape))
        raise ValueError(
            f"a file holds one problem, but problem is a batch of shape {problem.batch_shape}; "
            f"write one of them, such as problem[{first}]"
        )
    if not problem.n:
        raise ValueError("problem has no variables, and a model file needs one")
    arrays = {name: _on_host(name, array) for name, array in stored_arrays(problem).items()}
    # The problem may not have checked them, or they may have changed since.
    require_values(arrays)
    rows: list[Terms] = [[] for _ in range(problem.m)]
    for row, column, value in _nonzeros(arrays["A"]):
        rows[row].append((column, value))
    return Listing(
        arrays["c"].tolist(),
        float(arrays["offset"]),
        problem.maximize,
        rows,
        _bounds(arrays["row_lower"], arrays["row_upper"]),
        _bounds(arrays["lower"], arrays["upper"]),
        problem._codes or (0,) * problem.n,
        _upper_triangle(arrays["P"]) if "P" in arrays else [],
    )


def number(value: float) -> str:
    """The shortest text that reads as the same float64."""
    return repr(value + 0.0).removesuffix(".0")


def _on_host(name: str, array: Array) -> Array:
    if type(array) is Compressed:
        return array
    if is_traced(array):
        raise TypeError(f"{name} is traced, so it has no values to write; call write outside jit or vmap")
    array = move(array.compute() if is_lazy(array) else array, "cpu")
    return np.asarray(array) if (view := host_view(array)) is None else view


def _nonzeros(matrix: Array) -> Iterable[tuple[int, int, float]]:
    if type(matrix) is Compressed:
        rows, columns, values = matrix.rows, matrix.columns, matrix.values.astype(matrix.dtype)
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    return zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True)


def _bounds(lower: np.ndarray, upper: np.ndarray) -> list[Bounds]:
    return [
        (-math.inf if low <= -NO_BOUND else low, math.inf if high >= NO_BOUND else high)
        for low, high in zip(lower.tolist(), upper.tolist(), strict=True)
    ]


def _upper_triangle(P: Array) -> list[tuple[int, int, float]]:
    entries = symmetric_part({(i, j): value for i, j, value in _nonzeros(P)})
    return sorted((i, j, value) for (i, j), value in entries.items() if i <= j and value)
