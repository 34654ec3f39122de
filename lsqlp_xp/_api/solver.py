"""`Solver`."""

import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import stored
from .._arrays.devices import is_lazy, move, on_gpu
from .._arrays.inputs import is_foreign
from .._arrays.ops import device_of, namespace
from .._arrays.resident import resident
from .._arrays.tracing import detached, is_traced, library_of
from .._data.fields import STARTS, Arrays
from .._data.options import plain
from .._data.problem import FIELDS, Problem, own_copy, require_problem, stored_arrays
from .._data.result import Origin, Result, build_result, single_optimum
from .._data.status import OPTIMAL
from .._pipeline import route
from .._pipeline.signatures import NamedStage, signature_of
from .._pipeline.stages import stages_for
from .._pipeline.starts import start_arrays
from .._solve.workspace import Workspace
from .solve import how_to_solve
from .spare_rows import with_spare_rows, without_spare_rows

_VECTORS = frozenset(FIELDS) - {"A"}
_ARRAYS = frozenset((*FIELDS, "P"))
_MOST_LOOPS = 16
# The route first asks whether a larger sparse matrix may be made dense.
_MOST_RESIDENT = 1 << 24


class _Loop(NamedTuple):
    """What serves the calls that give the same fields in the same shapes."""

    shapes: Any  # of its results
    is_batch: bool
    origin: Origin
    stages: dict[bool, list[NamedStage]]  # by whether there is a start


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.loops: dict[tuple[Any, ...], _Loop] = {}
        self.last: Result | None = None
        self.last_batch: Result | None = None  # of a call that gave A, in case the model then grows
        self.sizes: set[tuple[int, int]] = set()  # that calls have given the model
        self.gains_rows = False
        self.holder: NamedStage | None = None  # the stage that still holds `last`
        self.entries = np.empty(0)  # of the calls' own A: the last value that was not zero

    def __reduce__(self) -> Any:
        return _PerThread, ()


class Solver:
    """One model, prepared once and then solved for many values: for control loops and training loops.

    Parameters
    ----------
    problem : Problem
        The model. The solver keeps its own copy of the arrays.
    method, options, engine, device, threads
        As in `solve`.

    Notes
    -----
    A solver takes every array library, is differentiable, and can be pickled. Threads may share one; each
    has its own last call.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> solver = lx.Solver(lx.Problem([0, 0], A=[[1, 1]], row_upper=1, P=[[1, 0], [0, 1]]))
    >>> solver.solve(c=[-2, -1]).x.round(9)
    array([1., 0.])
    >>> solver.solve(c=[-2, -1], row_upper=[[2], [9]]).x.round(9)
    array([[1.5, 0.5],
           [2. , 1. ]])
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "auto",
        *,
        options: Mapping[str, Any] | None = None,
        engine: str = "auto",
        device: str | None = None,
        threads: int | None = None,
    ) -> None:
        require_problem(problem)
        self._problem, self._device = own_copy(problem), device
        self._how = method, dict(options) if isinstance(options, Mapping) else options, engine, threads
        self._kept, self._thread = Workspace(), _PerThread()
        kind, keywords, options = how_to_solve(problem, *self._how, False, True)
        if not any(is_traced(stored(one)) for one in stored_arrays(problem).values()):
            signature_of(kind, stored_arrays(problem), keywords, options)

    def solve(self, *, warm_start: Result | bool | None = True, **fields: Any) -> Result:
        """Solve the model with some of its arrays replaced, as ``solve(problem.replace(**fields))`` would.

        Parameters
        ----------
        warm_start : bool or Result
            By default an unbatched call starts from the last unbatched optimum's active set. After rows or
            columns were added at the end, a batch also starts from the last batch. False starts cold, and
            an earlier result is a start as in `solve`.
        **fields
            Any of `Problem`'s arrays, with or without batch axes. The others keep the values given at
            construction. A new P, or a new choice of equalities, only costs time.

        Returns
        -------
        Result
        """
        key: tuple[Any, ...] = ()
        for name, value in fields.items():
            if type(value) is np.ndarray:
                key += name, value.shape, value.dtype.num
            elif type(value) is float:
                key += (name,)
            else:
                return self._by_route(fields, warm_start, None)
        thread = self._thread
        if (loop := thread.loops.get(key)) is None:
            if (
                thread.gains_rows
                and warm_start is True
                and (padded := with_spare_rows(self._problem, fields))
            ):
                return without_spare_rows(self.solve(**padded), len(fields["A"]))
            return self._by_route(fields, warm_start, key)
        start = (None if loop.is_batch else thread.last) if warm_start is True else warm_start
        is_warm, holder = (
            start is not None and start is not False,
            thread.holder if warm_start is True else None,
        )
        for stage in loop.stages.get(is_warm, ()):
            arrays = fields
            if is_warm and stage is not holder:
                if type(start) is not Result or _shapes_on_host(start) != loop.shapes:
                    break
                arrays = {name: getattr(start, part) for name, part in STARTS.items()} | fields
            # No bad value passes the last check, so the route gets to raise its error.
            thread.holder = None
            record, is_settled = stage.record(arrays)
            if is_settled and loop.is_batch:
                answer = {name: record[name] for name in stage.names}
                return build_result(Result, answer, "auto", stage.engine, loop.origin)
            if is_settled:
                result = thread.last = single_optimum(
                    record.item(), stage.count_names, loop.origin, stage.engine.route
                )
                thread.holder = stage
                return result
        is_stale = is_warm not in loop.stages or self._has_new_entries(fields)
        return self._by_route(fields, warm_start, key if is_stale else None)

    def _has_new_entries(self, fields: dict[str, Any]) -> bool:
        known, A = self._thread.entries, fields.get("A", 0.0)
        return np.shape(A) == known.shape and bool(np.any((A != 0) & (known == 0)))

    def _with_known_entries(self, arrays: Arrays) -> Arrays:
        """For stages, whose pattern must hold the entries that only happen to be zero in this call."""
        known, A = self._thread.entries, arrays["A"]
        self._thread.entries = np.where(A == 0, known if known.shape == A.shape else A, A)
        return arrays | {"A": self._thread.entries}

    def _by_route(self, fields: dict[str, Any], warm_start: Any, key: tuple[Any, ...] | None) -> Result:
        """The whole call. With a `key`, it also gets stages ready for the next one like it."""
        if warm_start is not None and not isinstance(plain(warm_start), bool | Result):
            raise TypeError(
                f"warm_start must be True, False or an earlier Result, not {type(warm_start).__name__}"
            )
        own = self._beside(fields)
        problem = own.replace(**fields) if fields or own is not self._problem else own
        arrays, start = stored_arrays(problem), warm_start if isinstance(warm_start, Result) else None
        kind, keywords, options = how_to_solve(problem, *self._how, False, True)
        has_state = not any(is_traced(stored(one)) for one in arrays.values())
        thread, sizes = self._thread, (problem.n, problem.m)
        is_padded = thread.gains_rows and problem.n == own.n and problem.m % tuning.SPARE_ROWS == 0
        is_new = has_state and sizes not in thread.sizes and sizes != (own.n, own.m) and not is_padded
        if is_new:
            # A growing model has each size once, so nothing is kept for one until it comes back.
            thread.sizes.add(sizes)
            key = None
        elif has_state and _ARRAYS.issuperset(fields):
            keywords = keywords._replace(workspace=self._kept, is_kept=_VECTORS.issuperset(fields))
        if has_state and start is None and warm_start and (is_new or not problem.batch_shape):
            start = self._last_for(problem)
        answer, engine = route.run(
            kind, arrays, keywords, options, self._device, None, start, None, problem.check_finite
        )
        origin = Origin(kind.name, problem.column_names, None, problem._labels)
        result = build_result(Result, answer, keywords.method, engine, origin)
        if not has_state or is_traced(result.x):
            return result
        if problem.batch_shape:
            thread.last_batch = _detached(result) if "A" in fields and not is_lazy(result.x) else None
        elif result.status == OPTIMAL:
            thread.holder, thread.last = None, _detached(result)
        if is_new and not problem.batch_shape:
            thread.gains_rows = engine == "fused" and sum(n == own.n for n, _ in thread.sizes) > 1
        is_on_host = type(result.x) is type(problem.c) is np.ndarray
        if (
            key is not None
            and engine == "fused"
            and is_on_host
            and problem._codes is None
            and _ARRAYS.issuperset(fields)
        ):
            loops, shapes = thread.loops, _shapes_on_host(result)
            starts: Arrays = {} if start is None else start_arrays(arrays, None, result, None)
            arrays = self._with_known_entries(arrays) if "A" in fields else arrays
            if (stages := stages_for(kind, arrays | starts, fields, keywords, options)) is not None:
                if len(loops) >= _MOST_LOOPS and key not in loops:
                    del loops[next(iter(loops))]
                loop = loops.setdefault(key, _Loop(shapes, bool(problem.batch_shape), origin, {}))
                loop.stages[start is not None] = stages
        return result

    def _beside(self, fields: dict[str, Any]) -> Problem:
        """The model, with its NumPy arrays on the GPU that the call will use, if any. They stay there."""
        likes = [one for one in map(stored, fields.values()) if is_foreign(one)]
        if not likes and self._device is None:
            return self._problem
        if type(self._problem.c) is not np.ndarray or any(map(is_traced, likes)):
            return self._problem
        own, like = stored_arrays(self._problem), likes[0] if likes else move(np.empty(0), self._device)
        if not on_gpu(like) or max(math.prod(one.shape) for one in own.values()) > _MOST_RESIDENT:
            return self._problem
        # One number for all the entries stays a number, which suits any size and precision.
        moved = [name for name in own.keys() - fields if name in ("A", "P") or any(own[name].strides)]
        return self._problem._with(own | {name: resident(own[name], like) for name in moved})

    def _last_for(self, problem: Problem) -> Result | None:
        """The last answer, unless it is of a larger model, or of another batch, library or device."""
        last, c = self._thread.last_batch if problem.batch_shape else self._thread.last, problem.c
        if last is None or tuple(last.x.shape[:-1]) != problem.batch_shape:
            return None
        if last.x.shape[-1] > problem.n or last.row_duals.shape[-1] > problem.m:
            return None
        is_moved = self._device is not None and type(c) is np.ndarray and library_of(last.x) is None
        return (
            last
            if is_moved or (namespace(last.x) is namespace(c) and device_of(last.x) == device_of(c))
            else None
        )

    def __repr__(self) -> str:
        return f"Solver of {self._problem!r}"


def _detached(result: Result) -> Result:
    return result if type(result.x) is np.ndarray else result._mapped(detached)


def _shapes_on_host(result: Result) -> tuple[tuple[int, ...], ...] | None:
    arrays = [getattr(result, part) for part in STARTS.values()]
    return tuple(one.shape for one in arrays) if all(type(one) is np.ndarray for one in arrays) else None
