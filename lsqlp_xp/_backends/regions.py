"""For LPs with `reuse`: try the active sets that some of the batch has, before any pivot."""

import math
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import problems_at
from .._arrays.compressed import dense_chunk
from .._arrays.limits import expired
from .._data.fields import Arrays, dense_fields, fields_of
from .._data.model import model_of
from .._data.request import Request
from .._data.status import OPTIMAL
from .._data.unsolved import undecided_like
from .._kinds.chunk import narrowed
from .._kinds.kind import Kind
from .._methods.lp.dax.vertex import with_whole_numbers
from .._numerics import lockstep
from .._prepare.regions import Region, contains, directions_of, regions_of
from .._prepare.structure import is_shared
from . import engines
from .check import check_claims
from .outcome import Outcome, part_of, shaped


class _Placement(NamedTuple):
    points: np.ndarray
    members: list[tuple[Region, np.ndarray]]
    sample: Arrays  # the leaders' answer
    engine: str


def solve(kind: Kind, request: Request) -> Outcome | None:
    """None if regions hold too few of the problems."""
    total, dtype = request.total, request.like.dtype
    size = math.ceil(total / math.ceil(total / tuning.MOST_PLACED))
    answer, engine = Arrays(), ""
    for start in range(0, total, size):
        stop = min(start + size, total)
        part = request if size == total else part_of(request, np.arange(start, stop))
        if expired(request.deadline) or (found := _placed(kind, part)) is None:
            break
        answer, engine = answer or undecided_like(narrowed(found.sample, dtype), total), found.engine
        own = {name: array[start:stop] for name, array in answer.items()}
        wide = own if dtype == np.float64 else undecided_like(found.sample, part.total)
        _map_into(wide, part, found)
        check_claims(part, wide, engine, is_strict=True)
        if wide is not own:
            for name, array in narrowed(wide, dtype).items():
                own[name][...] = array
    if not answer:
        return None
    return Outcome(shaped(answer, request), engine, np.flatnonzero(answer["status"] != OPTIMAL))


def _placed(kind: Kind, request: Request) -> _Placement | None:
    total, rng = request.total, np.random.default_rng(0)
    if (points := _points_of(request, rng)) is None:
        return None
    placed, left = list[tuple[Region, np.ndarray]](), np.arange(total)
    while (before := left.size) >= tuning.LEAST_FOR_REGIONS:
        count = min(max(before // tuning.PROBLEMS_PER_LEADER, tuning.LEAST_LEADERS), tuning.MOST_LEADERS)
        leaders = left[rng.choice(before, count, replace=False)]
        regions, sample, engine = _regions(part_of(request, leaders), points[:, leaders].T, kind)
        unplaced = points[:, left]
        for region in regions:
            inside = contains(region, unplaced)
            placed.append((region, left[inside]))
            left, unplaced = left[~inside], unplaced.compress(~inside, axis=1)
        if left.size > (1 - tuning.LEAST_YIELD) * before:
            break
    return (
        _Placement(points, placed, sample, engine)
        if total - left.size >= tuning.LEAST_FOR_REGIONS / 2
        else None
    )


def varying_entries(request: Request, rng: np.random.Generator) -> list[np.ndarray] | None:
    """The few from which a sample's other entries follow. The check finds problems that differ in more."""
    fields, size = dense_fields(request.arrays), request.n * (request.m + 1)
    if request.total < tuning.LEAST_FOR_REGIONS or not 0 < size <= tuning.MOST_ENTRIES_FOR_REGIONS:
        return None
    varying = [field for field in fields.values() if field.core_ndim == 1 and not field.is_shared]
    if not varying or not is_shared(request.arrays["A"]):
        return None
    chosen = rng.integers(request.total, size=tuning.LEAST_LEADERS)
    samples = [problems_at(field, request.batch_shape, chosen).astype(np.float64) for field in varying]
    columns = [(field.array, j) for field in varying for j in range(field.array.shape[-1])]
    directions = directions_of(np.concatenate(samples, axis=1)) or []
    return [array[..., j] for array, j in map(columns.__getitem__, directions)] or None


def _points_of(request: Request, rng: np.random.Generator) -> np.ndarray | None:
    """Each problem's point as a column."""
    if (entries := varying_entries(request, rng)) is None:
        return None
    points = np.ones((len(entries) + 1, request.total))
    for row, entry in zip(points, entries, strict=False):
        row.reshape(request.batch_shape)[...] = entry
        low, high = row.min(), row.max()
        row[...] = (row - (low + high) / 2) / ((high - low) / 2)
    return points if np.isfinite(points).all() else None


def _regions(leaders: Request, points: np.ndarray, kind: Kind) -> tuple[list[Region], Arrays, str]:
    """Also the leaders' answer and its engine. A map needs them in float64."""
    chunk = dense_chunk(leaders.arrays, leaders.options["max_memory"])
    arrays = {name: array.astype(np.float64, copy=False) for name, array in chunk.items()}
    answer, engine, *_ = engines.solve(kind, leaders._replace(arrays=arrays))
    model = model_of(arrays, leaders.total, leaders.maximize, np.float64)
    duals = model.cost_unit[:, None] * np.concatenate([answer["bound_duals"], answer["row_duals"]], axis=1)
    solved = np.flatnonzero(answer["status"] == OPTIMAL)
    model, x, duals, points = lockstep.take((model, answer["x"], duals, points), solved)
    return regions_of(model, x, duals, points, leaders.options["vertex"]), answer, engine


def _map_into(answer: Arrays, request: Request, found: _Placement) -> None:
    """The unchecked answers, in float64 and on one batch axis."""
    n, shape, sense = request.n, request.batch_shape, -1.0 if request.maximize else 1.0
    fields, points = fields_of(request.arrays), found.points
    block = 1 + tuning.MAPPED_ELEMENTS // (n + request.m)
    for region, members in found.members:
        duals = sense * region.answers[:, n:] + 0.0
        for start in range(0, members.size, block):
            chosen = members[start : start + block]
            offsets = points[:, chosen].T - region.anchor
            c, offset, lower, upper = (
                problems_at(fields[name], shape, chosen) for name in ("c", "offset", "lower", "upper")
            )
            x = offsets @ region.answers[:, :n]
            x = with_whole_numbers(x) if request.options["vertex"] else x
            answer["x"][chosen] = np.minimum(np.maximum(x, lower, out=x), upper, out=x)
            answer["fun"][chosen] = offset + np.einsum("...i,...i->...", x, c)
            answer["bound_duals"][chosen], answer["row_duals"][chosen] = (
                offsets @ duals[:, :n],
                offsets @ duals[:, n:],
            )
        answer["status"][members] = OPTIMAL
