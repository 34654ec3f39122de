"""Objectives in order of priority: each level is solved on the optimal face of the one before."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ... import _tuning as tuning
from ..._arrays.chunks import Field, map_chunks
from ..._arrays.compressed import Compressed
from ..._arrays.ops import Array, full, namespace, needed, positions, select, tally
from ..._arrays.tracing import is_traced
from ..._data.fields import STARTS, Arrays, core_ndim, fields_of
from ..._data.integrality import Codes, masks_of
from ..._data.request import Keywords
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL
from ..._data.tolerances import bits_of
from ..._data.unsolved import marked
from ..._numerics import lockstep
from . import faces, rank, singletons

CONSTRAINTS = ("A", "row_lower", "row_upper", "lower", "upper")
# Each tie of a quadratic level with integers costs a search, and there may be 2**n of them.
_MOST_TIES = 1024
# A sample of so many shows which targets are usually met. It pays in a chunk of eight times as many.
_SAMPLE, _LEAST_TO_SAMPLE = 16, 128
# The share of it that must meet a target. The others pay for a proof of infeasibility; 0.3 breaks even.
_USUALLY = 0.4
# What stays undecided is tried again: in float32 with only the independent rows of each task; and then with
# relaxed rows in place of multipliers, since among huge ones a real one can pass for rounding.
_PLAIN, _INDEPENDENT, _BY_ROWS = range(3)
# One answer for each level from some level on.
Answers = tuple[Arrays, ...]


class _Batch(NamedTuple):
    """On one batch axis, which a shared array has with length 1."""

    model: Arrays
    objectives: tuple[Arrays, ...]  # from some level on
    answer: Arrays  # to the first of them
    earlier: tuple[faces.Optimum, ...] = ()  # of the costs that no row holds
    attempt: int = _PLAIN


def flat(levels: Sequence[Arrays]) -> Arrays:
    return {f"{k}/{name}": one for k, level in enumerate(levels) for name, one in level.items()}


def nested(arrays: Arrays) -> tuple[Arrays, ...]:
    levels: dict[int, Arrays] = {}
    for key, array in arrays.items():
        k, name = key.split("/")
        levels.setdefault(int(k), {})[name] = array
    return tuple(levels[k] for k in sorted(levels))


def flat_fields(levels: Sequence[Arrays]) -> dict[str, Field]:
    return flat([fields_of(level) for level in levels])


def with_names(names: Sequence[str], answer: Arrays) -> Arrays:
    """Engines differ in their counts."""
    return {name: answer[name] if name in answer else 0 * answer["nit"] for name in names}


def solve(
    solve_level: Callable[[int, Arrays], Arrays],
    model: Arrays,
    objectives: Sequence[Arrays],
    first: Arrays,
    batch_shape: tuple[int, ...],
    keywords: Keywords,
    may_reduce: bool,
    size: int | None,
) -> Answers:
    """All the levels' answers, given the `first`. `solve_level` takes a level's number and its problems."""
    may_reduce = may_reduce and math.prod(batch_shape) >= _LEAST_TO_SAMPLE and not keywords.integrality
    reduced = singletons.as_bounds(model, first, batch_shape) if may_reduce else None
    model, first, restore = reduced or (model, first, lambda _, answer: answer)
    cascade = _Cascade(solve_level, model["A"].shape[-2], keywords.maximize, keywords.integrality)
    own, *later = cascade.answers(model, objectives, first, batch_shape, keywords.progress, size)
    # Where only later levels make the batch, the first answer is a view that repeats.
    answers = (
        {name: np.require(one, None, "W") if type(one) is np.ndarray else one for name, one in own.items()},
        *later,
    )
    return tuple(restore(k, one) for k, one in enumerate(answers))


class _Cascade:
    def __init__(self, solve: Callable[[int, Arrays], Arrays], m: int, maximize: bool, codes: Codes) -> None:
        """The rows after the first `m` are those that hold levels."""
        self._solve, self._m, self._maximize, self._codes = solve, m, maximize, codes
        self._names: dict[int, list[str]] = {}
        self._met: int | None = None

    def answers(
        self,
        model: Arrays,
        objectives: Sequence[Arrays],
        first: Arrays,
        batch_shape: tuple[int, ...],
        progress: bool = False,
        size: int | None = None,
        attempt: int = _PLAIN,
    ) -> Answers:
        self._names[0], axes = list(first), first["status"].ndim
        parts, (m, n) = (model, *objectives), model["A"].shape[-2:]
        fields = flat_fields(parts)
        fields |= {f"{len(parts)}/{name}": Field(one, one.ndim - axes) for name, one in first.items()}
        names = ("A", "E", "P", "c") if attempt == _BY_ROWS or self._codes else ("A", "E", "P")
        rows = [one for key, one in flat_fields(parts[:-1]).items() if key.split("/")[1] in names]
        elements = 8 * len(parts) * (n + m)
        if not all(one.is_shared for one in rows) or (
            self._codes and any(map(_is_quadratic, objectives[:-1]))
        ):
            elements += sum(one.size_of_one for one in rows)

        def solve_chunk(chunk: Arrays, span: range) -> Arrays:
            model, *objectives, first = nested(chunk)
            first = {name: _for_each(one, len(span)) for name, one in first.items()}
            batch = _Batch(model, tuple(objectives), first, (), attempt)
            if attempt != _PLAIN or is_traced(first["status"]):
                return flat(self._from(0, batch))
            if self._met is None and len(span) >= _LEAST_TO_SAMPLE and not self._codes:
                self._met = self._usually_met(batch)
            answers = self._past_targets(self._met or 0, batch)
            for retry in (_INDEPENDENT, _BY_ROWS) if self._may_be_dependent(batch) else (_BY_ROWS,):
                undecided = (answers[-1]["status"] == NUMERICAL) & (first["status"] == OPTIMAL)
                answers = lockstep.revise(undecided, partial(self._retried, retry), batch, answers)
            return flat(answers)

        # The rows are copied about once for each level.
        size = size or max(1, tuning.MOST_COPIED // (len(parts) * elements + 1))
        return nested(map_chunks(solve_chunk, fields, batch_shape, elements, progress, size=size))

    def _may_be_dependent(self, batch: _Batch) -> bool:
        """Whether the solver takes rows for independent that differ by the data's rounding."""
        x, is_dense = batch.answer["x"], type(batch.model["A"]) is not Compressed
        return bits_of(x) == 32 and is_dense and not (self._codes or is_traced(x))

    def _retried(self, attempt: int, batch: _Batch, old: Answers) -> Answers:
        new = self.answers(*batch[:3], batch.answer["status"].shape, attempt=attempt)
        decided = [
            sum(tally(0 * one["nit"], one["status"] != NUMERICAL) for one in each) for each in (new, old)
        ]
        is_taken = decided[0] > decided[1]
        # The rows were relaxed by their terms at one point, which may be far larger than at the next.
        for (k, one), (_, later) in combinations(enumerate(new), 2) if attempt == _BY_ROWS else ():
            is_taken = is_taken & ~faces.has_left(batch.objectives[k], self._sense(k), one, later)
        return lockstep.choose(is_taken, new, old)

    def _from(self, k: int, batch: _Batch) -> Answers:
        """The levels from `k` on."""
        done: Answers = ()
        while len(batch.objectives) > 1:
            if self._codes and _is_quadratic(batch.objectives[0]):
                return done + self._among_ties(k, batch, self._on_face(k, batch))
            done += (_with_duals_of(self._m, batch.answer),)
            k, batch = k + 1, self._next(k + 1, self._held(k, batch))
        return (*done, _with_duals_of(self._m, batch.answer))

    def _on_face(self, k: int, batch: _Batch) -> Answers:
        rest = self._from(k + 1, self._next(k + 1, self._held(k, batch)))
        return (_with_duals_of(self._m, batch.answer), *rest)

    def _held(self, k: int, batch: _Batch) -> _Batch:
        """The later levels, on the face of level `k`'s answer."""
        model, objective, earlier = batch.model, batch.objectives[0], batch.earlier
        point = _point(batch.answer)
        if batch.attempt != _BY_ROWS and not self._codes:
            optimum = faces.optimum_of(model, objective, point, self._sense(k))
            model = faces.with_active_set(model, optimum)
            earlier = (*earlier, optimum) if "c" in objective else earlier
        elif "c" in objective:
            model = faces.with_cost_limit(model, self._sense(k) * objective["c"], point["x"])
        model = faces.with_residual(model, objective, point["x"], batch.attempt == _BY_ROWS)
        return batch._replace(model=model, objectives=batch.objectives[1:], earlier=earlier)

    def _next(self, k: int, batch: _Batch) -> _Batch:
        """With the answer of level `k`, in place of the one that it starts from."""
        last = _with_duals_of(batch.model["A"].shape[-2], batch.answer)
        start = dict(zip(STARTS, _point(last).values(), strict=True))
        objective, restore = batch.objectives[0], None
        has_rows = "E" in objective and objective["E"].shape[1]
        if batch.attempt == _INDEPENDENT and has_rows and self._may_be_dependent(batch):
            objective, restore = rank.independent_part(batch.model, objective)
        found = self._solved(k, batch.model | objective | start, last["status"] == OPTIMAL)
        found = restore(found) if restore else found
        # The last level's point meets the constraints, so they cannot be infeasible.
        wrong = found["status"] == INFEASIBLE
        if batch.attempt == _PLAIN and self._may_be_dependent(batch) and last["farkas"].shape[1] > self._m:
            wrong = wrong | faces.has_huge_multipliers(faces.optimum_of(batch.model, objective, found, 1.0))
        for one in batch.earlier:
            wrong = wrong | (faces.worsens(one, found) & (found["status"] != LIMIT))
        if needed(wrong | (last["status"] != OPTIMAL)):
            found = _after_failure(last, marked(found, wrong, NUMERICAL))
        return batch._replace(objectives=(objective, *batch.objectives[1:]), answer=found)

    def _past_targets(self, met: int, batch: _Batch) -> Answers:
        """Levels 1 to `met` need no solve if the one after them is feasible with their ``E x = f``."""
        if not met:
            return self._from(0, batch)
        xp, status, objectives = namespace(batch.answer["x"]), batch.answer["status"], batch.objectives
        held = self._held(0, batch)
        E, f = (reduce(faces.joined, (one[name] for one in objectives[1 : met + 1])) for name in "Ef")
        held = held._replace(model=faces.with_rows(held.model, E, f, f), objectives=objectives[met + 1 :])
        rest = self._from(met + 1, self._next(met + 1, held))
        found, skipped = rest[0], []
        for k in range(1, met + 1):
            norm = xp.astype(faces.value_of(objectives[k], found["x"])[0], found["x"].dtype)
            own = {name: found[name] for name in ("status", "x", "ray", "farkas")}
            own |= {name: 0 * found[name] for name in ("nit", "row_duals", "bound_duals")}
            own["fun"] = xp.where(found["status"] == OPTIMAL, norm, found["fun"])
            skipped.append(with_names(self._names[k], own))
        missed = (status == OPTIMAL) & (found["status"] != OPTIMAL)
        answers = (batch.answer, *skipped, *rest)
        return lockstep.revise(missed, lambda part, _: self._past_targets(met - 1, part), batch, answers)

    def _usually_met(self, batch: _Batch) -> int:
        """How many levels after the first, short of the last, end without a residual."""
        if len(batch.objectives) < 3 or "E" not in batch.objectives[1]:
            return 0
        x = batch.answer["x"]
        sample = lockstep.take(batch, positions(x, _SAMPLE) * (x.shape[0] // _SAMPLE))
        met, is_met = 0, sample.answer["status"] == OPTIMAL
        for objective, answer in zip(sample.objectives[1:-1], self._from(0, sample)[1:], strict=False):
            norm, terms = faces.value_of(objective, answer["x"])
            is_met = is_met & (norm <= faces.ROUNDING[bits_of(x)] * terms)
            if "E" not in objective or int(namespace(x).count_nonzero(is_met)) < _USUALLY * _SAMPLE:
                break
            met += 1
        return met

    def _among_ties(self, k: int, batch: _Batch, best: Answers) -> Answers:
        """With integers, optima may lie on several faces, as 0 and 1 do for ``|x - 0.5|``.

        A step d to another face keeps the objective, so ``gradient @ d`` is minus half its curvature. A cut
        that asks for a negative slope therefore removes one face and keeps all the others.
        """
        cut, objective, found, sense = batch.model, batch.objectives[0], batch.answer, self._sense(k)
        xp, going, status = namespace(found["x"]), found["status"] == OPTIMAL, 0 * found["status"]
        if is_traced(going):
            raise TypeError(
                "with integrality under jit, vmap or grad, only the last objective may be quadratic"
            )
        whole, semi = masks_of(self._codes or (), found["x"])
        for _ in range(_MOST_TIES):
            cut, has_slope = faces.without_face(
                cut, faces.optimum_of(cut, objective, _point(found), sense), whole
            )
            if not bool(xp.any(going := going & has_slope)):
                break
            last, found = found["x"], self._solved(k, cut | objective, going)
            status = xp.where(going & (found["status"] != INFEASIBLE), found["status"], status)
            going = going & (found["status"] == OPTIMAL) & ~faces.is_better(objective, sense, best[0], found)
            face = batch._replace(answer=_with_duals_of(batch.model["A"].shape[-2], found))
            # With the same discrete choices, the point meets the cut only by its rows' allowances.
            is_new = (whole & (found["x"] != last)) | (semi & ((found["x"] == 0) != (last == 0)))
            best = lockstep.revise(going & xp.any(is_new, axis=1), partial(self._with_face, k), face, best)
        # Where a search did not end, a face may be missing.
        status = xp.where(going, LIMIT, status)
        return (
            best[0],
            *(one | {"status": xp.where(status == OPTIMAL, one["status"], status)} for one in best[1:]),
        )

    def _with_face(self, k: int, face: _Batch, old: Answers) -> Answers:
        """Each level's answer is that on this face if it has won at that level or before."""
        wins = loses = old[0]["status"] < 0
        kept = []
        for j, (objective, one, other) in enumerate(
            zip(face.objectives, self._on_face(k, face), old, strict=True), k
        ):
            wins = wins | (~loses & faces.is_better(objective, self._sense(j), one, other))
            loses = loses | (~wins & faces.is_better(objective, self._sense(j), other, one))
            kept.append(lockstep.choose(wins, one, other))
        return tuple(kept)

    def _solved(self, k: int, arrays: Arrays, wanted: Array) -> Arrays:
        """The problems that are not `wanted` get bounds that cross, which takes no step to see."""
        count, lower, upper = wanted.shape[0], arrays["lower"], arrays["upper"]
        if is_traced(wanted) or not bool(namespace(wanted).all(wanted)):
            lower, upper = select(wanted, lower, 2.0), select(wanted, upper, 1.0)
        arrays = arrays | {"lower": _for_each(lower, count), "upper": upper}
        answer = self._solve(k, {name: _unless_shared(name, one) for name, one in arrays.items()})
        answer.pop("near_miss", None)
        answer = {name: one[None, ...] for name, one in answer.items()} if count == 1 else answer
        return with_names(self._names.setdefault(k, list(answer)), answer)

    def _sense(self, k: int) -> float:
        return -1.0 if self._maximize and k == 0 else 1.0


def _point(answer: Arrays) -> Arrays:
    """With its duals; or zeros, where there is no optimum."""
    failed = answer["status"] != OPTIMAL
    return {
        name: select(failed, 0.0, answer[name]) if needed(failed) else answer[name]
        for name in STARTS.values()
    }


def _after_failure(last: Arrays, answer: Arrays) -> Arrays:
    """A problem that failed at the `last` level keeps its status, its point and its certificate."""
    xp, failed = namespace(last["x"]), last["status"] != OPTIMAL
    blank = marked(answer, failed, NUMERICAL)
    kept = {name: last[name] for name in ("status", "x", "ray", "farkas")}
    kept["fun"] = xp.where(last["status"] == INFEASIBLE, math.inf, blank["fun"])
    return blank | {name: select(failed, one, answer[name]) for name, one in kept.items()}


def _with_duals_of(m: int, answer: Arrays) -> Arrays:
    """For `m` rows: the first ones, or with zeros for those added."""
    names, more = ("row_duals", "farkas"), m - answer["farkas"].shape[1]
    if more > 0:
        return answer | {
            name: faces.joined(answer[name], full(answer["x"], (1, more), 0.0)) for name in names
        }
    return answer | {name: answer[name][:, :m] for name in names}


def _is_quadratic(objective: Arrays) -> bool:
    return "E" in objective or "P" in objective


def _for_each(array: Array, count: int) -> Array:
    return (
        array if array.shape[0] == count else namespace(array).broadcast_to(array, (count, *array.shape[1:]))
    )


def _unless_shared(name: str, array: Array) -> Array:
    return array[0, ...] if array.ndim > core_ndim(name) and array.shape[0] == 1 else array
