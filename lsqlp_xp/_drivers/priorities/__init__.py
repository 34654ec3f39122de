"""Objectives in order of priority: each level is solved on the optimal face of the one before."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ... import _tuning as tuning
from ..._arrays.chunks import Field, map_chunks
from ..._arrays.compressed import Compressed
from ..._arrays.ops import Array, full, namespace, select
from ..._arrays.tracing import is_traced
from ..._data.fields import STARTS, Arrays, core_ndim
from ..._data.integrality import Codes, masks_of
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ..._data.unsolved import marked
from ..._numerics import lockstep
from . import faces

CONSTRAINTS = ("A", "row_lower", "row_upper", "lower", "upper")
# Each tie of a quadratic level with integers costs a search, and there may be 2**n of them.
_MOST_TIES = 1024
# One answer for each level from some level on.
Answers = tuple[Arrays, ...]


class _Batch(NamedTuple):
    """On one batch axis, which a shared array has with length 1, and a sparse matrix lacks."""

    model: Arrays
    objectives: tuple[Arrays, ...]
    first: Arrays  # the answer to the first of them


def flat(levels: Sequence[Arrays]) -> Arrays:
    return {f"{k}/{name}": one for k, level in enumerate(levels) for name, one in level.items()}


def nested(arrays: Arrays) -> tuple[Arrays, ...]:
    levels: dict[int, Arrays] = {}
    for key, array in arrays.items():
        k, name = key.split("/")
        levels.setdefault(int(k), {})[name] = array
    return tuple(levels[k] for k in sorted(levels))


def flat_fields(levels: Sequence[Arrays]) -> dict[str, Field]:
    """Without the sparse matrices."""
    own = [{name: Field(one, core_ndim(name)) for name, one in level.items()} for level in levels]
    return {key: field for key, field in flat(own).items() if type(field.array) is not Compressed}


def with_names(names: Sequence[str], answer: Arrays) -> Arrays:
    """Engines differ in their counts."""
    return {name: answer[name] if name in answer else 0 * answer["nit"] for name in names}


class Cascade:
    def __init__(self, solve: Callable[[int, Arrays], Arrays], maximize: bool, codes: Codes) -> None:
        """`solve` takes a level's number and its problems. Only level 0 may be maximised."""
        self._solve, self._maximize, self._codes = solve, maximize, codes
        self._names: dict[int, list[str]] = {}

    def answers(
        self,
        model: Arrays,
        objectives: Sequence[Arrays],
        first: Arrays,
        batch_shape: tuple[int, ...],
        progress: bool = False,
        size: int | None = None,
    ) -> Answers:
        """For all the levels, given the `first` one's."""
        self._names[0], self._m, axes = list(first), model["A"].shape[-2], first["status"].ndim
        answer = {name: Field(one, one.ndim - axes) for name, one in first.items()}
        return self._in_chunks(bool(self._codes), model, objectives, answer, batch_shape, progress, size)

    def _in_chunks(
        self,
        by_rows: bool,
        model: Arrays,
        objectives: Sequence[Arrays],
        first: dict[str, Field],
        batch_shape: tuple[int, ...],
        progress: bool = False,
        size: int | None = None,
    ) -> Answers:
        """`by_rows`, a cost is held by one more row. Otherwise it is held by its multipliers."""
        parts, (m, n) = (model, *objectives), model["A"].shape[-2:]
        fields = flat_fields(parts) | {f"{len(parts)}/{name}": one for name, one in first.items()}
        sparse = {key: one for key, one in flat(parts).items() if key not in fields}
        held = [
            Field(one, core_ndim(name))
            for level in objectives[:-1]
            for name, one in level.items()
            if name in ("E", "P", "c" if by_rows else "") and type(one) is not Compressed
        ]
        has_ties = self._codes and any(map(_is_quadratic, objectives[:-1]))
        own = [*held, *([fields["0/A"]] if "0/A" in fields else [])]
        elements = 8 * len(parts) * (n + m)
        if has_ties or not all(one.is_shared for one in own):
            # A sparse matrix has no batch axis, so each problem with its own rows needs a matrix of its own.
            size = 1 if sparse else size
            elements += m * n + sum(one.size_of_one for one in held)

        def solve_chunk(chunk: Arrays, span: range) -> Arrays:
            model, *objectives, first = nested(chunk | sparse)
            first = {name: _for_each(one, len(span)) for name, one in first.items()}
            batch = _Batch(model, tuple(objectives), first)
            answers = self._from(0, by_rows, batch)
            undecided = (answers[-1]["status"] == NUMERICAL) & (first["status"] == OPTIMAL)
            if not (by_rows or is_traced(undecided)):
                answers = lockstep.revise(undecided, self._by_rows, batch, answers)
            return flat(answers)

        size = size or max(1, tuning.MOST_COPIED // (8 * elements + 1))
        return nested(map_chunks(solve_chunk, fields, batch_shape, elements, progress, size=size))

    def _by_rows(self, batch: _Batch, old: Answers) -> Answers:
        """Among huge multipliers, one that matters can pass for rounding. A row needs none of them."""
        first = {name: Field(one, one.ndim - 1) for name, one in batch.first.items()}
        new = self._in_chunks(True, batch.model, batch.objectives, first, batch.first["status"].shape)
        solved = [sum(_count(one["status"] != NUMERICAL) for one in levels) for levels in (new, old)]
        return lockstep.choose(solved[0] > solved[1], new, old)

    def _from(self, k: int, by_rows: bool, batch: _Batch, earlier: tuple[faces.Optimum, ...] = ()) -> Answers:
        """The levels from `k` on. The `earlier` costs are those that no row holds."""
        if len(batch.objectives) == 1:
            return (_with_duals_of(self._m, batch.first),)
        answers = self._on_face(k, by_rows, batch, earlier)
        return (
            self._among_ties(k, batch, answers)
            if self._codes and _is_quadratic(batch.objectives[0])
            else answers
        )

    def _on_face(
        self, k: int, by_rows: bool, batch: _Batch, earlier: tuple[faces.Optimum, ...] = ()
    ) -> Answers:
        model, (objective, *later), answer = batch
        solved, sense = answer["status"] == OPTIMAL, self._sense(k)
        start = {name: select(solved, answer[name], 0.0) for name in STARTS.values()}
        held = model
        if not by_rows:
            optimum = faces.optimum_of(model, objective, start, sense)
            held, earlier = (
                faces.with_active_set(model, optimum, self._m),
                earlier + (optimum,) * ("c" in objective),
            )
        elif "c" in objective:
            held = faces.with_cost_limit(model, sense * objective["c"], start["x"])
        held = faces.with_residual(held, objective, start["x"])
        added = full(start["x"], (1, held["A"].shape[-2] - model["A"].shape[-2]), 0.0)
        start["row_duals"] = faces.joined(start["row_duals"], added)
        found = self._solved(
            k + 1, held | later[0] | {key: start[name] for key, name in STARTS.items()}, solved
        )
        # The last level's point meets these constraints, so they cannot be infeasible.
        wrong = found["status"] == INFEASIBLE
        for one in earlier:
            wrong = wrong | (faces.worsens(one, found) & (found["status"] != LIMIT))
        found = _after_failure(answer, marked(found, wrong, NUMERICAL))
        return (
            _with_duals_of(self._m, answer),
            *self._from(k + 1, by_rows, _Batch(held, tuple(later), found), earlier),
        )

    def _among_ties(self, k: int, batch: _Batch, best: Answers) -> Answers:
        """With integers, optima may lie on several faces, as 0 and 1 do for ``|x - 0.5|``.

        A step d from one face to another keeps the objective, so ``gradient @ d`` is minus half its curvature.
        A cut that asks for a negative slope therefore removes one face and keeps all the others.
        """
        (cut, (objective, *_), found), rows = batch, batch.model["A"].shape[-2]
        xp, sense, going = namespace(found["x"]), self._sense(k), found["status"] == OPTIMAL
        if is_traced(going):
            raise TypeError(
                "with integrality, only the last objective may be quadratic under a transformation"
            )
        assert self._codes is not None
        whole, status = masks_of(self._codes, found["x"])[0], xp.zeros_like(found["status"])

        def searched(face: _Batch, old: Answers) -> Answers:
            return self._better(k, face.objectives, self._on_face(k, True, face), old)

        for _ in range(_MOST_TIES):
            point = {name: select(going, found[name], 0.0) for name in STARTS.values()}
            cut, has_slope = faces.without_face(cut, faces.optimum_of(cut, objective, point, sense), whole)
            if not bool(xp.any(going := going & has_slope)):
                break
            found = self._solved(k, cut | objective, going)
            status = xp.where(going & (found["status"] != INFEASIBLE), found["status"], status)
            going = going & (found["status"] == OPTIMAL) & ~faces.is_better(objective, sense, best[0], found)
            best = lockstep.revise(going, searched, batch._replace(first=_with_duals_of(rows, found)), best)
        # Where a search did not end, a face may be missing.
        status = xp.where(going, LIMIT, status)
        return (
            best[0],
            *(
                marked(one, status != OPTIMAL, OPTIMAL)
                | {"status": xp.where(status != OPTIMAL, status, one["status"])}
                for one in best[1:]
            ),
        )

    def _better(self, k: int, objectives: Sequence[Arrays], new: Answers, old: Answers) -> Answers:
        """Each level's answer is the new one if that has won at this level or before."""
        wins = loses = old[0]["status"] < 0
        kept = []
        for j, (objective, one, other) in enumerate(zip(objectives, new, old, strict=True), k):
            wins = wins | (~loses & faces.is_better(objective, self._sense(j), one, other))
            loses = loses | (~wins & faces.is_better(objective, self._sense(j), other, one))
            kept.append(lockstep.choose(wins, one, other))
        return tuple(kept)

    def _solved(self, k: int, arrays: Arrays, wanted: Array) -> Arrays:
        """The problems that are not `wanted` get bounds that cross, which takes no step to see."""
        xp, count = namespace(wanted), wanted.shape[0]
        if is_traced(wanted) or not bool(xp.all(wanted)):
            arrays = arrays | {
                "lower": select(wanted, _for_each(arrays["lower"], count), 2.0),
                "upper": select(wanted, _for_each(arrays["upper"], count), 1.0),
            }
        arrays["lower"] = _for_each(arrays["lower"], count)
        answer = self._solve(k, {name: _unless_shared(name, one) for name, one in arrays.items()})
        answer = {
            name: one[None, ...] if count == 1 else one for name, one in answer.items() if name != "near_miss"
        }
        return with_names(self._names.setdefault(k, list(answer)), answer)

    def _sense(self, k: int) -> float:
        return -1.0 if self._maximize and k == 0 else 1.0


def _after_failure(last: Arrays, answer: Arrays) -> Arrays:
    """A problem that failed at the `last` level keeps its status, its point and its certificate."""
    xp, failed = namespace(last["x"]), last["status"] != OPTIMAL
    if not is_traced(failed) and not bool(xp.any(failed)):
        return answer
    blank = marked(answer, failed, NUMERICAL)
    added = full(last["x"], (1, answer["farkas"].shape[1] - last["farkas"].shape[1]), 0.0)
    kept = {name: last[name] for name in ("status", "x", "ray")} | {
        "farkas": faces.joined(last["farkas"], added),
        "fun": xp.where(last["status"] == INFEASIBLE, math.inf, blank["fun"]),
    }
    return blank | {name: select(failed, one, answer[name]) for name, one in kept.items()}


def _with_duals_of(m: int, answer: Arrays) -> Arrays:
    """For the first `m` rows only."""
    return answer | {name: answer[name][:, :m] for name in ("row_duals", "farkas")}


def _is_quadratic(objective: Arrays) -> bool:
    return "E" in objective or "P" in objective


def _count(mask: Array) -> Array:
    return namespace(mask).astype(mask, namespace(mask).int32)


def _for_each(array: Array, count: int) -> Array:
    return namespace(array).broadcast_to(array, (count, *array.shape[1:]))


def _unless_shared(name: str, array: Array) -> Array:
    return array[0, ...] if array.ndim > core_ndim(name) and array.shape[0] == 1 else array
