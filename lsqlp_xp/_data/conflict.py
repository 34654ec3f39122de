"""What `conflict` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays.compressed import Compressed, stored
from .._arrays.dask import computed
from .._arrays.devices import device_context, is_lazy
from .._arrays.ops import Array
from .display import Displayed, Line, Summary, between, counted, printable, terms_text, to_numpy
from .fields import Arrays
from .labels import labels_along, variable_labels
from .problem import Problem, stored_arrays
from .selection import selected
from .status import INFEASIBLE, OPTIMAL, Status

# The fields, and how many of their trailing axes belong to one problem.
_FIELDS = {"rows": 1, "bounds": 1, "status": 0, "irreducible": 0}
# A longer row is known by its name, and would hide the others.
_MOST_TERMS = 12
_DOMAINS = ("", "integer", "semi-continuous", "semi-integer")
_UNDECIDED = {
    Status.LIMIT: "a limit was reached",
    Status.NUMERICAL: "no answer passed the check",
    Status.INVALID: "it has a NaN or an infinite coefficient",
}


@dataclass(frozen=True, eq=False)
class Conflict(Displayed):
    """The rows and bounds that contradict each other, in one problem or in each of a batch.

    Attributes
    ----------
    rows, bounds : array of bool, shape (..., m) and (..., n)
        The members. Each stands for both its sides. All are False unless the status is 2.
    status : Status or array, shape (...)
        0 if the problem is feasible, and 2 if it is infeasible. Otherwise 1, 4 or 6, as in `Result`.
    irreducible : bool or array, shape (...)
        Whether there are members, and each was shown to be needed.
    """

    rows: Array
    bounds: Array
    status: Any
    irreducible: Any
    _problem: Problem

    def __getitem__(self, key: Any) -> "Conflict":
        """Select along the batch axes, as `problem[key]` does."""
        if not (shape := self._problem.batch_shape):
            raise IndexError("this Conflict is not a batch, so it cannot be indexed")
        with device_context(self.status):
            part = {name: selected(getattr(self, name), core, shape, key) for name, core in _FIELDS.items()}
        return build_conflict(part, self._problem[key])

    def __iter__(self) -> Iterator["Conflict"]:
        return (self[index] for index in range(len(self._problem)))

    def compute(self) -> "Conflict":
        """With its Dask arrays, if it has any, computed together: each chunk is searched once."""
        if not is_lazy(self.status):
            return self
        return Conflict(**computed({name: getattr(self, name) for name in _FIELDS}), _problem=self._problem)

    def _summary(self) -> Summary:
        if isinstance(self.status, int):
            return Summary(f"Conflict: {sentence_of(self)}", constraints_of(self))
        if is_lazy(self.status):
            return Summary(
                f"Conflict: {counted(self.status.size, 'problem')} in Dask arrays, not computed.", []
            )
        status, irreducible = to_numpy(self.status), to_numpy(self.irreducible)
        kinds = {
            "feasible": status == OPTIMAL,
            "with an irreducible conflict": irreducible,
            "with a conflict that may be reducible": (status == INFEASIBLE) & ~irreducible,
            "undecided": (status != OPTIMAL) & (status != INFEASIBLE),
        }
        parts = ", ".join(f"{mask.sum():,} {kind}" for kind, mask in kinds.items() if mask.any())
        title = f"Conflict: {counted(status.size, 'problem')}{': ' * bool(parts)}{parts}."
        if not len(places := np.argwhere(status == INFEASIBLE)):
            return Summary(title, [])
        first = tuple(places[0].tolist())
        where = first[0] if len(first) == 1 else first
        return Summary(f"{title} At batch index {where}:", constraints_of(self[first]))


def build_conflict(answer: Arrays, problem: Problem) -> Conflict:
    if not problem.batch_shape:
        own = computed(answer) if is_lazy(answer["status"]) else answer
        return Conflict(
            own["rows"], own["bounds"], Status(int(own["status"])), bool(own["irreducible"]), problem
        )
    return Conflict(**answer, _problem=problem)


def sentence_of(one: Conflict) -> str:
    if one.status == OPTIMAL:
        return "none, since the problem is feasible."
    if one.status != INFEASIBLE:
        return f"unknown. The problem was shown neither feasible nor infeasible: {_UNDECIDED[one.status]}."
    rows, bounds = (int(to_numpy(mask).sum()) for mask in (one.rows, one.bounds))
    parts = [counted(rows, "row")] * (rows > 0) + [f"the bounds of {counted(bounds, 'variable')}"] * (
        bounds > 0
    )
    text = f"{' and '.join(parts)} cannot {'all ' * (rows + bounds > 1)}hold"
    text += " with the integrality." if one._problem._codes else "."
    if not one.irreducible:
        return f"{text} A limit or numerical trouble ended the search, so fewer may be enough."
    return text + " Without any one, the others can." * (rows + bounds > 1)


def constraints_of(one: Conflict) -> list[Line]:
    """The members, written out. Names stay whole, since their ends often tell them apart."""
    if one.status != INFEASIBLE:
        return []
    problem, lines, codes = one._problem, [], one._problem._codes or (0,) * one._problem.n
    names = [*map(printable, problem.column_names or map(str, variable_labels(problem._labels, problem.n)))]
    row_names = problem.row_names or labels_along(problem._labels, "rows", problem.m)
    given = stored_arrays(problem)
    row_lower, row_upper, lower, upper = (
        to_numpy(given[name]) for name in ("row_lower", "row_upper", "lower", "upper")
    )
    A, entries_of_a = given["A"], to_numpy(stored(given["A"]))
    is_used = to_numpy(one.bounds).copy()
    for i in np.flatnonzero(to_numpy(one.rows)):
        if isinstance(A, Compressed):
            entries = slice(*np.searchsorted(A.rows, [i, i + 1]))
            columns, values = A.columns[entries], entries_of_a[entries]
        else:
            columns, values = np.arange(problem.n), entries_of_a[i]
        columns, values = columns[values != 0], values[values != 0]
        is_used[columns] = True
        text = terms_text(columns, values, names.__getitem__, _MOST_TERMS)
        label = printable(str(row_names[i])) if row_names else f"row {i}"
        lines.append((label, between(row_lower[i], text, row_upper[i])))
    lines += [("bounds", between(lower[j], names[j], upper[j])) for j in np.flatnonzero(to_numpy(one.bounds))]
    for code in sorted(set(codes) - {0}):
        if discrete := [names[j] for j in np.flatnonzero(is_used) if codes[j] == code]:
            lines.append((_DOMAINS[code], ", ".join(discrete)))
    return lines
