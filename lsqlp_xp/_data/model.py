"""One flat chunk of problems as the methods see it, and what they give back.

Constraints are numbered together: the n bounds on the variables first, then the m rows.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._arrays.compressed import Compressed, mapped
from .._arrays.ops import (
    Array,
    by_problem,
    dot,
    full,
    masked,
    matvec,
    namespace,
    one_hot,
    pick,
    select,
    vecmat,
)
from .status import APPROXIMATE, INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .tolerances import CANCELLATION, NO_BOUND, Tolerances


class Model(NamedTuple):
    """Minimise c @ x subject to lower <= (x, A @ x) <= upper."""

    c: Array  # (B, n)
    A: Array  # (B or 1, m, n); the checks also take a `Compressed` one
    lower: Array  # (B, n + m); -inf for none
    upper: Array  # (B, n + m); inf for none
    offset: Array  # (B,): the user's objective is offset + cost_unit * (c @ x)
    cost_unit: Array  # (B,); negative when the user maximises
    units: Array  # (B or 1, n + m): a constraint's value times this is its value in the user's units

    @property
    def n(self) -> int:
        return self.A.shape[2]

    @property
    def m(self) -> int:
        return self.A.shape[1]

    @property
    def cost_units(self) -> Array:
        """(B, n): a cost times this is its size in the user's units."""
        return abs(self.cost_unit)[:, None] / self.units[:, : self.n]


class Start(NamedTuple):
    """Where to begin: a point, feasible or not, and a guess at the active constraints."""

    x: Array  # (B, n)
    sides: Array  # (B, n + m) floats: 1 at the lower bound, -1 at the upper bound, 0 not active


class Answer(NamedTuple):
    """A method's claims, which the caller checks. What a status does not need may hold anything."""

    status: Array  # (B,)
    x: Array  # (B, n)
    duals: Array  # (B, n + m): multipliers if optimal; Farkas multipliers of the rows if infeasible
    ray: Array  # (B, n)
    nit: Array  # (B,)
    counts: dict[str, Array]  # each (B,)


class Settings(NamedTuple):
    tolerances: Tolerances
    maxiter: int  # major iterations for each problem
    deadline: float | None  # by time.monotonic
    options: Mapping[str, Any]  # the method's own, with the defaults filled in
    # Takes the whole chunk's x (B, n), nit (B,) and phase (B,), 1 or 2, after each pass.
    watch: Callable[[Array, Array, Array], None] | None = None


def model_of(chunk: Mapping[str, Array], count: int, maximize: bool, dtype: Any) -> Model:
    """The unscaled model of `count` problems, from a chunk of `Problem`'s fields."""
    xp = namespace(chunk["c"])

    def each(name: str) -> Array:
        array = xp.astype(chunk[name], dtype, copy=False)
        return xp.broadcast_to(array, (count, *array.shape[1:]))

    lower = by_problem(xp.concat([each("lower"), each("row_lower")], axis=1))
    upper = by_problem(xp.concat([each("upper"), each("row_upper")], axis=1))
    sense = -1.0 if maximize else 1.0
    return Model(
        c=sense * by_problem(each("c")),
        A=as_matrices(chunk["A"], dtype),
        lower=xp.where(lower <= -NO_BOUND, -math.inf, lower),
        upper=xp.where(upper >= NO_BOUND, math.inf, upper),
        offset=each("offset"),
        cost_unit=full(lower, (count,), sense),
        units=full(lower, (1, lower.shape[1]), 1.0),
    )


def as_matrices(A: Array, dtype: Any) -> Array:
    """A chunk's, in the arithmetic's dtype. A sparse one may have come without its batch axis."""
    if type(A) is Compressed:
        return A.with_values(A.values if A.ndim > 2 else A.values[None])
    return namespace(A).astype(A, dtype, copy=False)


def fields_from(model: Model, chunk: Mapping[str, Array]) -> dict[str, Array]:
    """The reverse of `model_of`: the costs, the matrix and the bounds, in the dtype of `chunk`."""
    n, xp = model.n, namespace(model.c)
    fields = {"A": model.A, "lower": model.lower[:, :n], "upper": model.upper[:, :n]}
    fields |= {"row_lower": model.lower[:, n:], "row_upper": model.upper[:, n:]}
    fields |= {"c": model.c * model.cost_unit[:, None]} if "c" in chunk else {}
    dtype = chunk["A"].dtype
    return {
        name: mapped(lambda one: xp.astype(one, dtype, copy=False), array) for name, array in fields.items()
    }


def values_at(A: Array, x: Array) -> Array:
    """Every constraint's value: (B, n) gives (B, n + m)."""
    return namespace(x).concat([x, matvec(A, x)], axis=1)


def combination(A: Array, weights: Array) -> Array:
    """The weighted sum of the constraints' normals: (B, n + m) gives (B, n)."""
    n = A.shape[2]
    return weights[:, :n] + vecmat(weights[:, n:], A)


def normal_of(A: Array, constraint: Array) -> Array:
    """One constraint's normal for each problem: (B,) gives (B, n)."""
    xp = namespace(A)
    m, n = A.shape[1:]
    unit = xp.astype(one_hot(constraint, n), A.dtype)
    if m == 0:
        return unit
    is_row = constraint >= n
    return unit + masked(pick(A, xp.where(is_row, constraint - n, 0)), is_row[:, None])


def bounds_cross(model: Model) -> Array:
    """Which problems have a constraint that no number satisfies."""
    empty = (model.lower > model.upper) | (model.lower == math.inf) | (model.upper == -math.inf)
    return namespace(empty).any(empty, axis=1)


def objective(model: Model, x: Array) -> Array:
    """The objective in the user's terms."""
    return model.offset + model.cost_unit * dot(model.c, x)


def _best_objective(model: Model, answer: Answer) -> Array:
    """At an optimum the primal and the dual objective agree, but one may lose its digits to cancellation."""
    xp, duals = namespace(answer.x), answer.duals
    bounds = xp.where(duals > 0, model.lower, xp.where(duals < 0, model.upper, 0.0))
    cancels = dot(abs(model.c), abs(answer.x)) > CANCELLATION * dot(abs(duals), abs(bounds))
    from_duals = model.offset + model.cost_unit * dot(duals, bounds)
    return xp.where(cancels & (answer.status == OPTIMAL), from_duals, objective(model, answer.x))


def result_arrays(model: Model, answer: Answer) -> dict[str, Array]:
    """An answer as `Result`'s fields, in the user's units and sense."""
    xp, n = namespace(answer.x), model.n
    # No certificate reads the offset, which may have been spoilt in place since it was checked.
    status = xp.where(xp.isfinite(model.offset), answer.status, NUMERICAL)
    infeasible, unbounded = status == INFEASIBLE, status == UNBOUNDED
    multipliers = answer.duals / model.units
    has_duals = (status == OPTIMAL) | (status == APPROXIMATE)
    duals = select(has_duals, multipliers * model.cost_unit[:, None] + 0.0, math.nan)
    worst = math.inf * model.cost_unit
    return {
        "status": status,
        "x": select(infeasible, math.nan, answer.x * model.units[:, :n]),
        "fun": xp.where(infeasible, worst, xp.where(unbounded, -worst, _best_objective(model, answer))),
        "row_duals": duals[:, n:],
        "bound_duals": duals[:, :n],
        "ray": select(unbounded, answer.ray * model.units[:, :n], math.nan),
        "farkas": select(infeasible, multipliers[:, n:], math.nan),
        "nit": answer.nit,
        **{f"counts.{name}": count for name, count in answer.counts.items()},
    }
