"""Short text and notebook displays, both made from the `Summary` that an object gives of itself."""

import html
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays.compressed import Compressed, dense
from .._arrays.devices import host_view, is_lazy, move
from .._arrays.ops import Array, device_of
from .tolerances import NO_BOUND

# How many entries, terms or rows a display lists before it says how many there are.
_SHOWN = 6
_WHOLE_VECTOR = 10

Line = tuple[str, str]
_NAME_WIDTH = 24
# A sum too long to show in full is cut to this many terms.
_LEADING_TERMS = 3

Names = Sequence[str] | None


class Summary(NamedTuple):
    title: str
    lines: Sequence[Line]  # a label and its text


class Displayed:
    """Gives a class its `repr` and its notebook display, from its `_summary`."""

    def __init_subclass__(cls) -> None:
        # `dataclass` writes a repr of every field, unless the class itself holds one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines = self._summary()
        width = max((len(label) for label, _ in lines), default=0)
        return "\n".join([title, *(f"  {label:>{width}}  {text}" for label, text in lines)])

    def _repr_html_(self) -> str:
        title, lines = self._summary()
        return html_table(title, [cell(label, "right", "th") + cell(text, "left") for label, text in lines])


def html_table(title: str, rows: Sequence[str], notes: Sequence[str] = ()) -> str:
    """A table of `rows`, each joined from `cell`s. The title and the notes are plain text."""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    # The classes keep Jupyter from typesetting what stands between two dollar signs in a name.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{html.escape(title)}</strong>'
        f"<table>{body}</table>{f'<ul>{items}</ul>' if notes else ''}</div>"
    )


def cell(text: str, side: str | None = None, tag: str = "td", columns: int = 1) -> str:
    style = f' style="text-align:{side}"' if side else ""
    span = f' colspan="{columns}"' if columns > 1 else ""
    return f"<{tag}{style}{span}>{html.escape(text)}</{tag}>"


def to_numpy(array: Array) -> np.ndarray:
    """The values of any library's array, on the host. This computes a Dask array."""
    if is_lazy(array):
        array = array.compute()
    if not hasattr(array, "shape") or not hasattr(array, "device"):
        return np.asarray(array)
    array = move(array, "cpu")
    view = host_view(array)
    return np.from_dlpack(array) if view is None else view


def kind_of(array: Array) -> str:
    """The dtype, the library and, unless that has only one, the device."""
    dtype = str(array.dtype).rpartition(".")[2]
    if is_lazy(array):
        return f"{dtype}, dask, not computed"
    if isinstance(array, np.ndarray):
        return f"{dtype}, numpy"
    return f"{dtype}, {type(array).__module__.partition('.')[0].removesuffix('lib')} on {device_of(array)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def batch_text(shape: Sequence[int]) -> str:
    return counted(math.prod(shape), "problem") + (f" in shape {tuple(shape)}" if len(shape) > 1 else "")


def number_text(value: float) -> str:
    return f"{value + 0.0:.6g}"


def vector_text(vector: Array) -> str:
    """The first entries, which are all that leaves the device."""
    length = vector.shape[0]
    whole = length <= _WHOLE_VECTOR
    head = ", ".join(map(number_text, to_numpy(vector if whole else vector[:_SHOWN]).tolist()))
    return f"[{head}]" if whole else f"[{head}, ...] ({length:,} entries)"


def spread_text(values: np.ndarray) -> str:
    """The range and the median of at least one value."""
    low, middle, high = map(number_text, (values.min(), float(np.median(values)), values.max()))
    return low if low == high else f"{low} to {high}, median {middle}"


def name_of(names: Names, index: int, prefix: str) -> str:
    """A name that is safe to show: short, and without control characters."""
    if names is None:
        return f"{prefix}{index}"
    name = names[index]
    return printable(name if len(name) <= _NAME_WIDTH else f"{name[: _NAME_WIDTH - 3]}...")


def printable(text: str) -> str:
    """With control characters escaped, so that a name from a file cannot command the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def sum_text(coefficients: Array, columns: Names, constant: float = 0.0) -> str:
    """The start of a linear expression, as a textbook would write it."""
    values = to_numpy(coefficients)
    used = np.flatnonzero(values)
    return terms_text(used, values[used], lambda j: name_of(columns, j, "x"), _SHOWN, constant)


def terms_text(
    used: np.ndarray, values: np.ndarray, name: Callable[[int], str], most: int, constant: float = 0.0
) -> str:
    """From the nonzero coefficients and their columns. More than `most` are cut short."""
    count = used.size if used.size <= most else _LEADING_TERMS
    terms = [_term(float(values[k]), name(used[k])) for k in range(count)]
    if used.size > most:
        terms.append(f"+ ... ({used.size:,} terms)")
    if constant or not terms:
        terms.append(f"{'-' if constant < 0 else '+'} {number_text(abs(constant))}")
    text = " ".join(terms)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def row_lines(A: Array, lower: Array, upper: Array, rows: Names, columns: Names) -> list[Line]:
    m, n = A.shape
    if type(A) is Compressed:
        end = int(np.searchsorted(A.rows, _SHOWN))
        A = dense(Compressed(A.rows[:end], A.columns[:end], A.values[:end], (_SHOWN, n), A.bits))
    lines = [
        (name_of(rows, i, "row "), between(float(lower[i]), sum_text(A[i, :], columns), float(upper[i])))
        for i in range(min(m, _SHOWN))
    ]
    return lines if m <= _SHOWN else [*lines, ("...", counted(m - _SHOWN, "more row"))]


def bounds_text(lower: Array, upper: Array, columns: Names) -> str:
    low, high = to_numpy(lower), to_numpy(upper)
    if low.size > 1 and np.all(low == low[0]) and np.all(high == high[0]):
        return between(low[0], "every variable", high[0])
    parts = [between(low[j], name_of(columns, j, "x"), high[j]) for j in range(min(low.size, _SHOWN))]
    return ", ".join(parts) + (", ..." if low.size > _SHOWN else "")


def _term(coefficient: float, name: str) -> str:
    size = "" if abs(coefficient) == 1 else f"{number_text(abs(coefficient))} "
    return f"{'-' if coefficient < 0 else '+'} {size}{name}"


def between(lower: float, text: str, upper: float) -> str:
    low, high = number_text(lower), number_text(upper)
    if lower <= -NO_BOUND:
        return f"{text} free" if upper >= NO_BOUND else f"{text} <= {high}"
    if upper >= NO_BOUND:
        return f"{text} >= {low}"
    return f"{text} = {low}" if lower == upper else f"{low} <= {text} <= {high}"
