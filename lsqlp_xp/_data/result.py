"""What a solve returns."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from .._arrays.dask import computed
from .._arrays.devices import device_context, is_lazy, move
from .._arrays.extras import require
from .._arrays.gpus import parse_device
from .._arrays.ops import Array, namespace
from .._arrays.pytrees import pytree
from .._arrays.tracing import is_traced, is_tracked
from .display import Displayed, Line, Summary, counted, kind_of, spread_text, to_numpy, vector_text
from .fields import Arrays
from .labels import Labels, frame_index, selected_labels, variable_labels
from .route import Engine, Route
from .selection import selected
from .status import OPTIMAL, Status

_SENTENCES = {
    Status.OPTIMAL: "An optimal solution was found, and its certificate passed the check.",
    Status.LIMIT: "The iteration or time limit was reached.",
    Status.INFEASIBLE: "The problem is infeasible, and its certificate passed the check.",
    Status.UNBOUNDED: "The problem is unbounded, and its certificate passed the check.",
    Status.NUMERICAL: "Numerical trouble: no answer passed the check.",
    Status.APPROXIMATE: "The method's approximate answer, not polished and not checked.",
    Status.INVALID: "The problem has a NaN, an infinite coefficient or a P that is not convex.",
}
_AFTER_A_SEARCH = {
    Status.OPTIMAL: "An optimal solution was found. It passed the check, and the search left no better one.",
    Status.LIMIT: "The node, iteration or time limit was reached.",
    Status.INFEASIBLE: "The problem is infeasible: every node of the search has a certificate of that.",
}
SEE_CONFLICT = " lx.conflict(problem) finds the constraints that contradict each other."
_NEAR_MISS = " Its constraints miss by only {:.1e}; options={{'residue': {:g}}} would accept that."
_STATUSES = tuple(Status)
_LABELS = (
    "optimal",
    "at a limit",
    "infeasible",
    "unbounded",
    "in numerical trouble",
    "approximate",
    "invalid",
)
_CERTIFICATES = {
    Status.OPTIMAL: ("row_duals", "bound_duals"),
    Status.INFEASIBLE: ("farkas",),
    Status.UNBOUNDED: ("ray",),
}


class Origin(NamedTuple):
    """What a result remembers of its problem."""

    kind: str | None = None
    column_names: tuple[str, ...] | None = None
    # By how little it is infeasible, and a `residue` that accepts it.
    near_miss: tuple[float, float] | None = None
    labels: Labels = ()


class _WithOrigin:
    """Slots keep the origin and the route out of the fields, and out of `vars`."""

    __slots__ = ("_origin", "_route")
    _origin: Origin
    _route: Route | None

    def __getstate__(self) -> Any:
        return vars(self), {"_origin": origin_of(self), "_route": _route_of(self)}


def origin_of(result: _WithOrigin) -> Origin:
    """Nothing is known of a result that a user built or that the first release stored."""
    return getattr(result, "_origin", Origin())


def _route_of(result: _WithOrigin) -> Route | None:
    return getattr(result, "_route", None)


@pytree
@dataclass(eq=False, kw_only=True)
class Result(Displayed, _WithOrigin):
    """The answer to one problem or to a batch.

    For one problem `status`, `success`, `fun`, `nit` and the counts are Python scalars; for a batch they are
    arrays of its shape. A field that does not apply to a problem's status holds NaN. A batch of Dask arrays
    gives lazy Dask arrays: see `compute` and `persist`.

    Attributes
    ----------
    status : Status or array, shape (...)
        0 optimal, 1 iteration or time limit, 2 infeasible, 3 unbounded, 4 numerical trouble, 5 approximate,
        6 invalid.
    x : array, shape (..., n)
        The solution; a feasible point if unbounded; the last iterate if undecided.
    fun : float or array, shape (...)
        The objective. When minimising, ``inf`` if infeasible and ``-inf`` if unbounded.
    row_duals, bound_duals : array, shape (..., m) and (..., n)
        The derivatives of `fun` by the active bounds: ``c = A.T @ row_duals + bound_duals``.
    ray : array, shape (..., n)
        If unbounded, a feasible direction that improves the objective.
    farkas : array, shape (..., m)
        If infeasible, row multipliers that prove it; zeros where two bounds cross.
    nit : int or array, shape (...)
        Major iterations.
    counts : dict
        The method's other counters.
    method, engine : str
        What ran.
    bound : float or array, shape (...)
        With integrality: the proved bound on the optimum. At a limit, `x` is then the best point found, or
        NaN. The duals are those with the integers held. For a continuous problem it is None.
    """

    status: Any
    x: Array
    fun: Any
    row_duals: Array
    bound_duals: Array
    ray: Array
    farkas: Array
    nit: Any
    counts: dict[str, Any]
    method: str
    engine: str
    bound: Any = None

    # The vectors that a display lists before the certificate.
    _SHOWN: ClassVar[tuple[str, ...]] = ("x",)

    @property
    def success(self) -> Any:
        """Whether the status is optimal."""
        with device_context(self.status):
            return self.status == OPTIMAL

    @property
    def message(self) -> str:
        """The status as a sentence; for a batch, counts by status."""
        if isinstance(self.status, int):
            sentences = _SENTENCES if self.bound is None else _SENTENCES | _AFTER_A_SEARCH
            sentence, near_miss = sentences[Status(self.status)], origin_of(self).near_miss
            if self.status != Status.INFEASIBLE:
                return sentence
            return sentence + SEE_CONFLICT + (_NEAR_MISS.format(*near_miss) if near_miss else "")
        if is_traced(self.status):
            return "The statuses are being traced."
        if is_lazy(self.status):
            return f"{counted(self.status.size, 'problem')} in Dask arrays; compute() gives their statuses."
        xp = namespace(self.status)
        with device_context(self.status):
            totals = [int(xp.count_nonzero(self.status == int(status))) for status in Status]
        parts = [f"{total:,} {label}" for total, label in zip(totals, _LABELS, strict=True) if total]
        return f"{counted(sum(totals), 'problem')}: {', '.join(parts)}." if parts else "The batch is empty."

    def to(self, device: str | None) -> Self:
        """The same result on `device`: ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``."""
        if device is not None:
            parse_device(device)
        return self._mapped(lambda array: move(array, device))

    def __getitem__(self, key: Any) -> Any:
        """Select along the batch axes, as `problem[key]` does."""
        shape = tuple(getattr(self.status, "shape", ()))
        if not shape:
            raise IndexError(f"this {type(self).__name__} is not a batch, so it cannot be indexed")
        with device_context(self.status):
            part = self._mapped(lambda array: selected(array, array.ndim - len(shape), shape, key))
        if labels := part._origin.labels:
            part._origin = part._origin._replace(labels=selected_labels(labels, shape, key))
        # Which problems the first attempt left is not known.
        part._route = part._route and part._route._replace(again=None)
        return part if part.status.ndim else part.compute()._with_scalars()

    def __iter__(self) -> Iterator[Any]:
        if isinstance(self.status, int):
            raise TypeError(f"this {type(self).__name__} is not a batch, so it has nothing to iterate over")
        return (self[index] for index in range(self.status.shape[0]))

    def to_frame(self) -> Any:
        """A pandas table with one row for each problem, indexed by the batch axes.

        Its columns are `status`, `success`, `fun`, `nit` and the variables, under the problem's
        `column_names` or else as x0, x1 and so on. Inputs from pandas or xarray give it their labels.
        """
        pandas, done = require("pandas", "pandas", "to_frame"), self.compute()
        status, n = to_numpy(done.status), done.ray.shape[-1]
        x = np.full(n, math.nan) if done.x is None else to_numpy(done.x)
        fun = to_numpy(math.nan if done.fun is None else done.fun)
        summary = {"status": status, "success": status == OPTIMAL, "fun": fun, "nit": to_numpy(done.nit)}
        origin = origin_of(self)
        names = origin.column_names or variable_labels(origin.labels, n)
        parts = [{name: array.ravel() for name, array in summary.items()}, x.reshape(status.size, n)]
        frame = pandas.concat([pandas.DataFrame(part) for part in parts], axis=1)
        frame.columns = [*summary, *names]
        frame.index = frame_index(origin.labels, status.shape)
        return frame

    def compute(self) -> Self:
        """The result with its Dask arrays, if it has any, computed together: each chunk is solved once."""
        return self._evaluated(keep=False)

    def persist(self) -> Self:
        """Like `compute`, but the answers stay on the workers, as Dask arrays that need no further solve."""
        return self._evaluated(keep=True)

    def _summary(self) -> Summary:
        lines = self._single_lines() if isinstance(self.status, int) else self._batch_lines()
        ran = ("method", f"{self.method}, on the {self.engine} engine")
        return Summary(f"{type(self).__name__}: {self.message}", [*lines, ran, *self._route_lines()])

    def _route_lines(self) -> list[Line]:
        if is_lazy(self.status) or is_traced(self.status):
            return []
        steps, again = _route_of(self) or Route((), None)
        rescued, residue = (
            int(np.count_nonzero(to_numpy(self.counts.get(key, 0)))) for key in ("rescued", "residue")
        )
        parts = [f"{counted(residue, 'problem')} without rounding residue"] if residue else []
        if count := max(again or 0, rescued):
            is_exact = again is not None or isinstance(self.status, int)
            parts.insert(0, f"{'' if is_exact else 'at least '}{counted(count, 'problem')} in another way")
        if not parts and again is not None and not isinstance(self.status, int):
            parts = ["none"]
        lines = [("route", ", ".join(steps)), ("solved again", ", and ".join(parts))]
        return [line for line in lines if line[1]]

    def _single_lines(self) -> list[Line]:
        status = Status(self.status)
        lines = [("status", f"{status.value} ({status.name.lower()})")]
        if self.fun is not None:
            lines.append(("fun", f"{self.fun + 0.0:.10g}"))
        if self.bound is not None and status in (Status.LIMIT, Status.NUMERICAL):
            lines.append(("bound", f"{self.bound + 0.0:.10g}"))
        for name in (() if status == Status.INFEASIBLE else self._SHOWN) + _CERTIFICATES.get(status, ()):
            vector = getattr(self, name)
            if vector is not None and vector.shape[0]:
                lines.append((name, vector_text(vector)))
        return [*lines, ("nit", str(self.nit))]

    def _batch_lines(self) -> list[Line]:
        lines = [("x", f"shape {tuple(self.x.shape)} ({kind_of(self.x)})")]
        if is_lazy(self.status) or is_traced(self.status) or 0 in self.status.shape:
            return lines
        optimal = to_numpy(self.status) == OPTIMAL
        if optimal.any():
            among = "" if optimal.all() else ", among the optimal"
            lines.append(("fun", spread_text(to_numpy(self.fun)[optimal]) + among))
        return [*lines, ("nit", spread_text(to_numpy(self.nit)))]

    def _evaluated(self, keep: bool) -> Self:
        if not is_lazy(self.status):
            return self
        lazy: dict[int, Array] = {}
        self._mapped(lambda array: lazy.setdefault(id(array), array))
        done = computed(lazy, keep)
        return self._mapped(lambda array: done[id(array)])

    def _mapped(self, function: Callable[[Array], Array]) -> Self:
        def mapped(value: Any) -> Any:
            if isinstance(value, dict):
                return type(value)({key: mapped(item) for key, item in value.items()})
            return function(value) if hasattr(value, "shape") else value

        result = replace(self, **{field.name: mapped(getattr(self, field.name)) for field in fields(self)})
        result._origin, result._route = origin_of(self), _route_of(self)
        return result

    def _flatten(self) -> tuple[dict[str, Any], tuple[Any, ...]]:
        names = [field.name for field in fields(self) if field.name not in ("method", "engine")]
        names = [name for name in names if name != "bound" or self.bound is not None]
        # The rest must be hashable, and the same for like calls: so no labels, and no route.
        origin = origin_of(self)._replace(labels=())
        return {name: getattr(self, name) for name in names}, (self.method, self.engine, origin)

    @classmethod
    def _unflatten(cls, children: dict[str, Any], rest: tuple[Any, ...]) -> Self:
        result = cls(**children, method=rest[0], engine=rest[1])
        result._origin = rest[2]
        return result

    def _with_scalars(self) -> Self:
        """In place, for one problem. What is traced, or carries a gradient, stays an array."""
        if is_traced(self.status):
            return self
        self.status, self.nit = _STATUSES[int(self.status)], int(self.nit)
        self.fun = self.fun if is_tracked(self.fun) else float(self.fun)
        if self.bound is not None:
            self.bound = float(self.bound)
        self.counts = {name: int(count) for name, count in self.counts.items()}
        return self


@pytree
@dataclass(eq=False, kw_only=True)
class LeastSquaresResult(Result):
    """The answer of `bvls`, `ldp`, `lsq` or `qp`, for one problem or a batch.

    It has `Result`'s attributes. These differ in meaning:

    Attributes
    ----------
    fun : float or array, shape (...)
        The norm that was minimised, not its square; for `qp`, the objective. ``inf`` if infeasible.
    row_duals, bound_duals : array, shape (..., m) and (..., n)
        ``gradient = A.T @ row_duals + bound_duals``, where the gradient is that of half the squared norm, or
        of `qp`'s objective. Positive only at a lower bound, and negative only at an upper bound.
    nit : int or array, shape (...)
        Columns added to and dropped from the passive set.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.bvls([[1.0]], [3.0], 0, 1)
    >>> result.x, result.fun, result.bound_duals
    (array([1.]), 2.0, array([-2.]))
    """


SomeResult = TypeVar("SomeResult", bound=Result)


def build_result(
    kind: type[SomeResult], answer: Arrays, method: str, engine: str, origin: Origin
) -> SomeResult:
    """A result from arrays named as its fields, with each count under "counts.<name>"."""
    result, counts = object.__new__(kind), {}
    if "near_miss" in answer:
        origin = origin._replace(near_miss=answer.pop("near_miss"))
    own, result._origin = vars(result), origin
    for name, array in answer.items():
        if "." in name:
            counts[name[7:]] = array
        else:
            own[name] = array
    if isinstance(engine, Engine):
        result._route, engine = engine.route, str(engine)
    own.update(counts=counts, method=method, engine=engine)
    return result if result.status.ndim else result._with_scalars()


def single_optimum(
    values: tuple[Any, ...], count_names: tuple[str, ...], origin: Origin, route: Route
) -> Result:
    """`build_result` in a fraction of the time, from a kernel's outputs, with Python's numbers."""
    result = object.__new__(Result)
    _, result.nit, result.fun, result.x, result.bound_duals, result.ray, row_duals, farkas, *counts = values
    result.row_duals, result.farkas = row_duals, farkas
    result.status, result.counts = _STATUSES[OPTIMAL], dict(zip(count_names, counts))  # noqa: B905
    result.method, result.engine, result._origin, result._route = "auto", "fused", origin, route
    return result
