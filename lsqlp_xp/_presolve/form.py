"""What the reductions work on, and the changes that several of them make."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays.ops import Array, dot, namespace, select
from .._data.status import INFEASIBLE
from .._prepare.sparse import Sparse, cleaned, everywhere, replaced, shared_if_constant, somewhere, taken

BY_VARIABLE = ("c", "lower", "upper", "x0", "bound_duals0")
BY_ROW = ("row_lower", "row_upper", "lower_penalty", "upper_penalty", "row_duals0")


class Form(NamedTuple):
    """Minimise c @ x + x @ P @ x / 2 + |E @ x - f|^2 / 2, and the penalties of the rows that miss a bound.

    Every array is in float64, and has a first axis of B or 1.
    """

    c: Array
    A: Sparse
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    lower_penalty: Array  # inf where the bound must be met
    upper_penalty: Array
    offset: Array  # (B or 1,): what fixed variables have taken out of the linear cost
    P: Sparse | None = None  # symmetric
    E: Sparse | None = None
    f: Array = None
    # A start has all three.
    x0: Array = None
    bound_duals0: Array = None
    row_duals0: Array = None

    @property
    def n(self) -> int:
        return self.A.shape[1]

    @property
    def m(self) -> int:
        return self.A.shape[0]

    def curved(self) -> np.ndarray:
        matrix = self.E if self.P is None else self.P
        return np.zeros(self.n, bool) if matrix is None else matrix.counts(1) > 0

    def free(self) -> np.ndarray:
        return everywhere(self.lower == -math.inf) & everywhere(self.upper == math.inf)

    def hard(self) -> np.ndarray:
        return everywhere(self.lower_penalty == math.inf) & everywhere(self.upper_penalty == math.inf)

    def equalities(self) -> np.ndarray:
        return everywhere(self.row_lower == self.row_upper) & self.hard()

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have a lower bound in some problem, and those with an upper one."""
        return somewhere(self.row_lower > -math.inf), somewhere(self.row_upper < math.inf)

    def has_the_model_of(self, other: "Form") -> bool:
        """Whether what was prepared from the other's matrices, on the host, serves this form too."""
        own, others = self._matrices(), other._matrices()
        return (
            len(own) == len(others)
            and all(map(np.array_equal, own, others))
            and np.array_equal(self.equalities(), other.equalities())
            and (self.free().all(), self.hard().all()) == (other.free().all(), other.hard().all())
        )

    def _matrices(self) -> list[Array]:
        return [part for matrix in (self.A, self.P, self.E) if matrix is not None for part in matrix]

    def gradient(self, x: Array, variables: np.ndarray) -> Array:
        """Its entries under this mask."""
        if self.E is not None:
            return self.E.part(columns=variables).transposed().times(self.E.times(x) - self.f)
        if self.P is None or not (P := self.P.part(rows=variables)).rows.size:
            return taken(self.c, variables)
        return taken(self.c, variables) + P.times(x)


class Solution(NamedTuple):
    """Of a form. If it is infeasible, y is the Farkas vector and z is -A'y: multipliers for no objective."""

    status: Array  # (B,)
    x: Array  # (B, n), finite
    z: Array  # (B, n): the bounds' multipliers
    y: Array  # (B, m): the rows'
    ray: Array | None  # (B, n); None if no problem is unbounded

    def if_feasible(self, costs: Array) -> Array:
        is_infeasible = self.status == INFEASIBLE
        return select(is_infeasible, 0.0, costs) if bool(namespace(costs).any(is_infeasible)) else costs

    def disproved(self, where: Array, z: Array, y: Array) -> "Solution":
        status = namespace(where).where(where, INFEASIBLE, self.status)
        return self._replace(status=status, z=select(where, z, self.z), y=select(where, y, self.y))


class Step(NamedTuple):
    form: Form
    restore: Callable[[Solution], Solution]  # from the new form's to the old one's
    # Whether the new P may be convex although the old one is not.
    hides_curvature: bool = False


Reduction: TypeAlias = Callable[[Form], Step | None]


def with_rows(form: Form, kept: np.ndarray) -> Form:
    return _with(form._replace(A=form.A.part(rows=kept)), BY_ROW, kept)


def with_variables(form: Form, kept: np.ndarray) -> Form:
    """The others are zero."""
    P, E = form.P and form.P.part(kept, kept), form.E and form.E.part(columns=kept)
    return _with(form._replace(A=form.A.part(columns=kept), P=P, E=E), BY_VARIABLE, kept)


def _with(form: Form, names: tuple[str, ...], kept: np.ndarray) -> Form:
    places, arrays = np.flatnonzero(kept), {name: getattr(form, name) for name in names}
    return form._replace(
        **{name: shared_if_constant(taken(one, places)) for name, one in arrays.items() if one is not None}
    )


def moved_to(form: Form, origin: Array) -> Form:
    """The objective and the rows in x - origin. The variables' own bounds and start stay as they are."""
    if not (moved := somewhere(origin != 0)).any():
        return form
    if (rows := np.bincount(form.A.rows, moved[form.A.columns], form.m) > 0).any():
        A, shift = form.A.part(rows, moved), taken(origin, moved)
        values, terms = A.times(shift), A.magnitudes().times(abs(shift))
        low, high = (
            replaced(one, rows, less(taken(one, rows), values, terms))
            for one in (form.row_lower, form.row_upper)
        )
        form = form._replace(row_lower=low, row_upper=high)
    form = form._replace(offset=form.offset + dot(taken(form.c, moved), taken(origin, moved)))
    if form.E is not None:
        return form._replace(f=form.f - form.E.times(origin))
    if form.P is None or not (rows := np.bincount(form.P.rows, moved[form.P.columns], form.n) > 0).any():
        return form
    return form._replace(c=replaced(form.c, rows, form.gradient(origin, rows)))


def less(bound: Array, values: Array, terms: Array) -> Array:
    """A bound that the values meet but for rounding becomes zero."""
    xp = namespace(bound)
    return xp.where(xp.isinf(bound), bound, cleaned(bound - values, terms))


def through(form: Form, T: Sparse) -> Form:
    """The objective and the rows in w, for x = T @ w. The caller sets the bounds and the start of w."""
    across, A = T.transposed(), form.A.product(T)
    A = A._replace(values=cleaned(A.values, form.A.magnitudes().product(T.magnitudes()).values))
    used = somewhere(A.values != 0)
    return form._replace(
        c=cleaned(across.times(form.c), across.magnitudes().times(abs(form.c))),
        A=Sparse(A.rows[used], A.columns[used], A.shape, taken(A.values, used)),
        P=form.P and across.product(form.P.product(T)),
        E=form.E and form.E.product(T),
    )


def unbalanced(form: Form, solution: Solution, variables: np.ndarray) -> Array:
    """What the rows' multipliers leave of the gradient's entries under this mask."""
    costs, columns = form.gradient(solution.x, variables), form.A.part(columns=variables).transposed()
    costs = solution.if_feasible(costs)
    if not columns.rows.size:
        return costs
    return cleaned(
        costs - columns.times(solution.y), abs(costs) + columns.magnitudes().times(abs(solution.y))
    )


def for_rays(bound: Array) -> Array:
    """A ray meets the bounds with zeros in place of the finite ones."""
    xp = namespace(bound)
    return xp.where(xp.isinf(bound), bound, 0.0)


def constant(like: Array, numbers: np.ndarray) -> Array:
    """The host's numbers or flags, as an array that the batch shares."""
    return namespace(like).asarray(numbers[None], device=like.device)


def entry_pairs(A: Sparse, columns: np.ndarray) -> np.ndarray:
    """(2, k): the entries of the columns under this mask, which have two each."""
    entries = np.flatnonzero(columns[A.columns])
    return entries[np.argsort(A.columns[entries], kind="stable")].reshape(-1, 2).T


def ranks(keys: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same key."""
    order, found = np.argsort(keys, kind="stable"), np.empty(keys.size, int)
    found[order] = np.arange(keys.size) - np.searchsorted(keys[order], keys[order])
    return found
