"""SciPy's result fields, beside ours."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..._arrays.chunks import chunk_of
from ..._arrays.compressed import mapped
from ..._arrays.devices import device_context, move
from ..._arrays.ops import Array, namespace
from ..._arrays.pytrees import pytree
from ..._data.fields import Arrays, batch_shape_of, fields_of
from ..._data.labels import Labels
from ..._data.record import Record
from ..._data.request import Iterate
from ..._data.result import Origin, Result, build_result
from ..._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from .kind import LINPROG, slacks

_GROUPS = ("ineqlin", "eqlin", "lower", "upper")
_ORIGIN = Origin(LINPROG.name)


@pytree
@dataclass(eq=False, kw_only=True)
class LinprogResult(Result, Mapping[str, Any]):
    """What `linprog` and `milp` return: a `Result` with SciPy's fields, each also reachable by key.

    `row_duals` and `farkas` list the rows of `A_ub`, then those of `A_eq`. For one problem that is infeasible
    or unbounded, `x`, `fun`, `slack`, `con`, the residuals and the marginals are None. So they are if a
    search for integers stops without a point.

    Attributes
    ----------
    slack, con : array, shape (..., m_ub) and (..., m_eq)
        ``b_ub - A_ub @ x`` and ``b_eq - A_eq @ x``.
    ineqlin, eqlin, lower, upper
        Each has `residual` (`slack`, `con`, ``x - lower`` and ``upper - x``) and `marginals` (the derivatives
        of `fun` by `b_ub`, `b_eq` and the bounds).
    point : array, shape (..., n)
        What `solve` calls `x`. It is never None, so it keeps the feasible point of an unbounded problem.
    mip_dual_bound, mip_gap, mip_node_count
        With integrality: `bound`, its distance from `fun` as a share of that, and ``counts["nodes"]``.
        Otherwise they are None, and no keys.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.linprog([-1, -2], A_ub=[[1, 1]], b_ub=[4])
    >>> round(result["fun"], 9), result.ineqlin.marginals
    (-8.0, array([-2.]))
    """

    slack: Array
    con: Array
    ineqlin: Record
    eqlin: Record
    lower: Record
    upper: Record
    point: Array

    _SHOWN = ("x", "slack", "con")
    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def message(self) -> str:
        """The status as a sentence; for a batch, counts by status."""
        if isinstance(self.status, int) and self.status == OPTIMAL:
            return "Optimization terminated successfully."
        return super().message

    @property
    def mip_dual_bound(self) -> Any:
        return self.bound

    @property
    def mip_node_count(self) -> Any:
        return self.counts.get("nodes")

    @property
    def mip_gap(self) -> Any:
        if self.bound is None or self.fun is None:
            return None
        fun = np.float64(self.fun) if isinstance(self.fun, float) else self.fun
        with np.errstate(all="ignore"), device_context(fun):
            gap = namespace(fun).where(fun == self.bound, 0.0, abs(fun - self.bound) / abs(fun))
        return float(gap) if isinstance(self.fun, float) else gap

    def _keys(self) -> tuple[str, ...]:
        return (
            _KEYS if self.bound is None else (*_KEYS, "bound", "mip_dual_bound", "mip_gap", "mip_node_count")
        )

    def __getitem__(self, key: Any) -> Any:
        """A field by its name; or anything else selects from a batch."""
        if not isinstance(key, str):
            return super().__getitem__(key)._as_scipy_gives_it()
        if key not in self._keys():
            raise KeyError(key)
        return getattr(self, key)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and key in self._keys()

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys())

    def __len__(self) -> int:
        return len(self._keys())

    def _as_scipy_gives_it(self) -> Self:
        if not isinstance(self.status, int) or self.status == OPTIMAL:
            return self
        if self.status in (INFEASIBLE, UNBOUNDED) or not (self.bound is None or abs(self.fun) < math.inf):
            vars(self).update({name: Record(residual=None, marginals=None) for name in _GROUPS})
            vars(self).update(dict.fromkeys(("x", "fun", "slack", "con")))
        return self


_KEYS = ("success", "message", *(field.name for field in fields(LinprogResult) if field.name != "bound"))


def linprog_result(answer: Arrays, engine: str, method: str, labels: Labels) -> LinprogResult:
    lower = Record(residual=answer.pop("above_lower"), marginals=answer.pop("lower_marginals"))
    upper = Record(residual=answer.pop("below_upper"), marginals=answer.pop("upper_marginals"))
    origin = _ORIGIN._replace(labels=labels) if labels else _ORIGIN
    result = build_result(LinprogResult, answer, method, engine, origin)
    split = result.slack.shape[-1]
    result.ineqlin = Record(residual=result.slack, marginals=result.row_duals[..., :split])
    result.eqlin = Record(residual=result.con, marginals=result.row_duals[..., split:])
    result.lower, result.upper, result.point = lower, upper, result.x
    return result._as_scipy_gives_it()


def reporter(callback: Callable[[Any], Any], arrays: Arrays, device: str | None) -> Callable[[Iterate], None]:
    """A callback for the pipeline that gives `callback` what SciPy would."""
    arrays = {name: mapped(lambda one: move(one, device), array) for name, array in arrays.items()}
    shape = batch_shape_of(arrays)

    def report(iterate: Iterate) -> None:
        fields = fields_of(arrays).items()
        rows = {name: chunk_of(field, shape, iterate.problems) for name, field in fields} if shape else arrays
        state = {"status": 0, "success": False, "complete": False, "message": "Optimization is proceeding."}
        callback(Record(vars(iterate) | slacks(rows, iterate.x) | state))

    return report


def last_report(result: LinprogResult) -> Record:
    """What a callback gets when the solve of one problem has ended."""
    names = ("x", "fun", "slack", "con", "nit", "status", "success", "message")
    shown = {name: result[name] for name in names}
    return Record(shown, phase=1 if result.status == INFEASIBLE else 2, complete=True, problems=range(1))
