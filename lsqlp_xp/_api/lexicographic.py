"""`lexicographic`."""

import math
import time
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from .._arrays import chunks, dask, inputs
from .._arrays.compressed import Patterns, mapped, packed, unpacked
from .._arrays.devices import computing_on, is_lazy
from .._arrays.limits import deadline_after
from .._arrays.ops import Array, namespace
from .._arrays.tracing import placed
from .._backends.outcome import named
from .._data.arguments import require_vectors, was_widened
from .._data.fields import STARTS, Arrays, batch_shape_of, core_ndim
from .._data.options import checked_options
from .._data.problem import Problem, stored_arrays
from .._data.request import Iterate, Keywords
from .._data.result import LeastSquaresResult, Origin, Result, build_result
from .._drivers import priorities
from .._kinds.kind import Kind
from .._kinds.lp import LP
from .._kinds.qp import for_float32_p, method_for
from .._pipeline import lazy, route
from .._pipeline.starts import start_arrays
from .quadratic import _LSQ
from .solve import how_to_solve, require_problem


class _Level(NamedTuple):
    kind: Kind
    keywords: Keywords
    options: dict[str, Any]


def lexicographic(
    problem: Problem,
    *objectives: Any,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    warm_start: Result | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    engine: str = "auto",
    device: str | None = None,
    threads: int | None = None,
    progress: bool = False,
    check_finite: bool = True,
) -> list[Result]:
    """Solve a problem, and then minimise each further objective among the optima of all before it.

    Parameters
    ----------
    problem : Problem
        The constraints, and the objective of the highest priority. ``maximize`` and ``offset`` apply only to
        that one.
    *objectives : array of shape (..., n), or tuple (E, f) of shapes (..., p, n) and (..., p)
        In falling priority. An array is a cost, and a tuple stands for ``norm(E @ x - f)``. Their batch axes
        broadcast with the problem's.
    method, engine, device, threads, progress, check_finite, callback
        As in `solve`, for every level.
    options : dict, optional
        As in `solve`. Each goes to the levels that take it. ``time_limit`` is for the whole call.
    x0, warm_start
        The start of the first level. Each later one starts from the level before.

    Returns
    -------
    list of Result
        One for each objective, the problem's own first. A problem that fails at one level keeps that status
        at the later ones. The duals of a later level are those with the earlier levels held.

    Examples
    --------
    The greatest sum, and then the nearest point to (1, 0):

    >>> import lsqlp_xp as lx
    >>> problem = lx.Problem([1, 1], A=[[1, 1]], row_upper=4, lower=0, maximize=True)
    >>> levels = lx.lexicographic(problem, ([[1, 0], [0, 1]], [1, 0]))
    >>> levels[0].fun, levels[-1].x.round(9)
    (4.0, array([2.5, 1.5]))
    """
    require_problem(problem)
    parts = _converted(problem, objectives, device)
    kind, keywords, options = how_to_solve(problem, method, options, engine, threads, progress, check_finite)
    if "P" in parts[0] and was_widened(problem.c, parts[0]["c"]):
        options = for_float32_p(options)
    levels = _levels(kind, keywords, options, parts)
    if x0 is not None or warm_start is not None:
        parts[0] |= start_arrays(parts[0], x0, warm_start, device, maximize=problem.maximize)
    shape = _batch_shape(parts)
    if is_lazy(parts[0]["c"]) and (callback is not None or progress):
        raise ValueError("callback and progress do not work with Dask arrays; use Dask's own diagnostics")
    if not is_lazy(parts[0]["c"]):
        answers, engines = _now(levels, parts, callback)
    elif shape:
        answers, engines = _lazily(levels, parts)
    else:
        answers, engines = _now(levels, priorities.nested(lazy.computed(priorities.flat(parts))))
    return [
        build_result(
            LeastSquaresResult if level.kind is _LSQ else Result,
            answer,
            level.keywords.method,
            used,
            Origin(level.kind.name, problem.column_names, labels=problem._labels),
        )
        for level, answer, used in zip(levels, answers, engines, strict=True)
    ]


def _argument(k: int, name: str) -> str:
    """How the caller would write a field of level k."""
    return f"objectives[{k - 1}]" + {"c": "", "E": "[0]", "f": "[1]"}[name]


def _converted(problem: Problem, objectives: Sequence[Any], device: str | None) -> list[Arrays]:
    """The problem's fields, and then each objective's. Lists and integers follow the others' precision."""
    later = [_fields_of(k, objective) for k, objective in enumerate(objectives, 1)]
    given = {_argument(k, name): one for k, level in enumerate(later, 1) for name, one in level.items()}
    own = stored_arrays(problem)
    arrays = inputs.as_arrays(own | given, weak=given)
    arrays = {name: mapped(partial(placed, device=device), one) for name, one in arrays.items()}
    parts = [{name: arrays[name] for name in own}]
    for k, level in enumerate(later, 1):
        parts.append(part := {name: arrays[_argument(k, name)] for name in level})
        if "c" in part:
            require_vectors(_argument(k, "c"), part["c"], problem.n, "variable")
            part["offset"] = inputs.as_array_like("offset", 0.0, arrays["c"])
        elif part["E"].ndim < 2 or part["E"].shape[-1] != problem.n:
            raise ValueError(
                f"{_argument(k, 'E')} must have shape (..., p, {problem.n}), one column for each variable, "
                f"not {tuple(part['E'].shape)}"
            )
        else:
            require_vectors(_argument(k, "f"), part["f"], part["E"].shape[-2], f"row of {_argument(k, 'E')}")
    return parts


def _fields_of(k: int, objective: Any) -> dict[str, Any]:
    is_pair = isinstance(objective, tuple) and not all(isinstance(one, Real) for one in objective)
    if objective is None or isinstance(objective, Problem | Mapping) or (is_pair and len(objective) != 2):
        found = f"a tuple of {len(objective)}" if is_pair else type(objective).__name__
        raise TypeError(f"{_argument(k, 'c')} must be an array of costs or a tuple (E, f), not {found}")
    if isinstance(objective, list) and len(objective) == 2 and _rank(objective[0]) > _rank(objective[1]) > 0:
        raise TypeError(f"{_argument(k, 'c')} must be an array of costs or a tuple (E, f), not a list [E, f]")
    return dict(zip("Ef", objective, strict=True)) if is_pair else {"c": objective}


def _rank(value: Any) -> int:
    return 1 + _rank(value[0]) if isinstance(value, list | tuple) and value else getattr(value, "ndim", 0)


def _named(parts: Sequence[Arrays]) -> Iterator[tuple[str, Array, int]]:
    """The later levels' arrays, with their arguments and their numbers of axes for one problem."""
    for k, level in enumerate(parts[1:], 1):
        yield from (
            (_argument(k, name), one, core_ndim(name)) for name, one in level.items() if name != "offset"
        )


def _batch_shape(parts: Sequence[Arrays]) -> tuple[int, ...]:
    own = batch_shape_of({name: one for name, one in parts[0].items() if name not in STARTS})
    later = {name: tuple(one.shape[: one.ndim - core]) for name, one, core in _named(parts)}
    return inputs.batch_shape_of({"the problem": own} | later)


def _levels(first: Kind, keywords: Keywords, options: Any, parts: Sequence[Arrays]) -> list[_Level]:
    kinds = [first, *(LP if "c" in part else _LSQ for part in parts[1:])]
    if keywords.engine == "highs" and _LSQ in kinds:
        raise ValueError(
            "engine='highs' cannot serve this call: it takes linear objectives only, and "
            f"{_argument(kinds.index(_LSQ), 'c')} is least squares. Use engine='auto'"
        )
    method = method_for(keywords.method, options) if _LSQ in kinds else keywords.method
    known = [kind.options(method) for kind in kinds]
    checked_options(options, dict(ChainMap(*map(dict, known))), f"method {method!r}")
    keywords = keywords._replace(method=method)
    return [
        _Level(
            kind,
            keywords._replace(maximize=False) if k else keywords,
            {name: value for name, value in (options or {}).items() if name in known[k]},
        )
        for k, kind in enumerate(kinds)
    ]


def _now(
    levels: Sequence[_Level], parts: Sequence[Arrays], callback: Callable[[Iterate], Any] | None = None
) -> tuple[Sequence[Arrays], list[str]]:
    given, keywords, shape = dict(parts[0]), levels[0].keywords, _batch_shape(parts)
    for name, array, core in _named(parts) if keywords.check_finite else ():
        inputs.require_numbers(name, array, core)
    deadline, engines = deadline_after(levels[0].options.get("time_limit")), [""] * len(levels)

    def solve(k: int, arrays: Arrays) -> Arrays:
        kind, keywords, options = levels[k]
        if deadline is not None:
            options = options | {"time_limit": max(deadline - time.monotonic(), 0.0)}
        # Only the first solve has the caller's own batch, for its errors and its progress to refer to.
        checked = bool(engines[0]) and keywords.check_finite
        keywords = keywords._replace(check_finite=False, progress=False) if engines[0] else keywords
        answer, engine = route.run(kind, arrays, keywords, options, None, None, None, callback, checked)
        engines[k] = named(engine, engines[k])
        return answer

    if "x0" in given:
        # The start may be that of a batch that only a later level makes.
        given["offset"] = namespace(given["offset"]).broadcast_to(given["offset"], shape)
    first = solve(0, given)
    if len(levels) == 1:
        return [first], engines
    notes = {"near_miss": first.pop("near_miss")} if "near_miss" in first else {}
    model = {name: given[name] for name in priorities.CONSTRAINTS}
    objectives = [{name: one for name, one in given.items() if name not in (*model, *STARTS)}, *parts[1:]]
    may_reduce = keywords.method == "auto" and levels[0].options.get("presolve") in (None, True)
    # A callback's positions are those in the whole batch.
    size = None if callback is None else max(math.prod(shape), 1)
    with computing_on(given["c"]):
        answers = priorities.solve(solve, model, objectives, first, shape, keywords, may_reduce, size)
    return [one | notes for one in answers], engines


def _lazily(levels: Sequence[_Level], parts: Sequence[Arrays]) -> tuple[Sequence[Arrays], list[str]]:
    """One task takes a chunk through all the levels. Solves that never run name its outputs and engines."""
    zeros = [
        {name: mapped(dask.as_lazy, one) for name, one in lazy.zero_problem(part).items()} for part in parts
    ]
    model = {name: zeros[0][name] for name in priorities.CONSTRAINTS}
    samples, engines, own = [], [], []
    for level, part in zip(levels, zeros, strict=True):
        answer, engine = route.run(level.kind, model | part, level.keywords, level.options, None)
        samples.append(
            chunks.zero_problem({name: chunks.Field(one, one.ndim - 1) for name, one in answer.items()})
        )
        engines.append(engine)
        # The workers keep to the engine that the result names.
        keywords = level.keywords._replace(threads=level.keywords.threads or 1, is_repeated=engine != "highs")
        own.append(
            level._replace(keywords=keywords._replace(engine=engine) if engine == "array" else keywords)
        )
    arrays, patterns = packed(priorities.flat(parts))
    task = partial(_block, own, [list(one) for one in samples], patterns)
    fields = priorities.flat_fields(priorities.nested(arrays))
    found = dask.map_blocks(task, fields, priorities.flat(samples), "lexicographic")
    return priorities.nested(found), engines


def _block(
    levels: Sequence[_Level], names: Sequence[Sequence[str]], patterns: Patterns, block: Arrays
) -> Arrays:
    answers, _ = _now(levels, priorities.nested(unpacked(inputs.as_arrays(block), patterns)))
    return priorities.flat(list(map(priorities.with_names, names, answers)))
