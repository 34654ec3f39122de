"""The labels of pandas' and xarray's arguments. Entries are matched by position, so they only name things."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays.devices import is_lazy
from .._arrays.tracing import is_traced
from .display import to_numpy
from .fields import AXES


class Axis(NamedTuple):
    argument: str
    meaning: str | int  # as in `AXES`; or for a batch axis, -1 for the last, -2 for the one before, and so on
    labels: Any  # a pandas Index, whose name is that of xarray's dimension


Labels: TypeAlias = tuple[Axis, ...]


def labels_of(given: Mapping[str, Any], meanings: Mapping[str, tuple[str, ...]] = AXES) -> Labels:
    found = []
    for name, value in given.items():
        if hasattr(value, "loc") and name in meanings:
            indexes, core = _indexes(value), meanings[name]
            places = (*range(-len(indexes), 0), *core)[len(core) :]
            found += [Axis(name, *pair) for pair in zip(places, indexes, strict=True)]
    return tuple(found)


def _indexes(value: Any) -> list[Any]:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame):
        return value.axes
    if xarray is None or not isinstance(value, xarray.DataArray):
        return []
    indexes = map(value.get_index, value.dims)
    return [one.rename(None) if one.name == f"dim_{k}" else one for k, one in enumerate(indexes)]


def disagreements(new: Labels, known: Labels = ()) -> Iterator[str]:
    """A warning for each `new` argument that is out of order with the `known` ones, or else the others."""
    every, blamed = known + new, set[str]()
    for place, axis in enumerate(new):
        for other in known or new[:place]:
            if axis.argument in blamed:
                break
            if axis.meaning == other.meaning and _is_displaced(axis.labels, other.labels):
                blamed.add(axis.argument)
                yield (
                    f"the labels of {axis.argument} and {other.argument} list the {_noun(axis)} in different "
                    "orders, but entries are matched by position; align them first, as with .reindex"
                )
            elif axis.argument != other.argument and (
                _is_transposed(axis, other, every) or _is_transposed(other, axis, every)
            ):
                blamed.add(axis.argument)
                yield (
                    f"{axis.argument} and {other.argument} have their axes in different orders: the "
                    f"{_noun(axis)} of {axis.argument} are labelled as the {_noun(other)} of "
                    f"{other.argument}, but axes are matched by position; transpose one of them first"
                )


def _noun(axis: Axis) -> str:
    if isinstance(axis.meaning, str):
        return axis.meaning
    return "problems" if axis.meaning == -1 else f"problems along batch axis {axis.meaning}"


def _are_positions(labels: Any) -> bool:
    return labels.equals(sys.modules["pandas"].RangeIndex(len(labels)))


def _is_displaced(labels: Any, known: Any) -> bool:
    """Whether a label of both stands in two places. Positions as labels make no claim about the order."""
    if len(labels) != len(known) or labels.equals(known):
        return False
    if any(map(_are_positions, (labels, known))) and set(labels) != set(known):
        return False
    shared = set(labels) & set(known)
    return any(mine != theirs and mine in shared for mine, theirs in zip(labels, known, strict=True))


def _is_transposed(axis: Axis, other: Axis, every: Labels) -> bool:
    """Whether `axis` is the dimension `other`, while its argument has another one in the place for that."""
    if axis.meaning == other.meaning or not _are_one_dimension(axis.labels, other.labels):
        return False
    rivals = [one.labels for one in every if one[:2] == (axis.argument, other.meaning)]
    return any(len(one) > 1 and not _are_one_dimension(one, other.labels) for one in rivals)


def _are_one_dimension(labels: Any, other: Any) -> bool:
    if labels.name is not None and other.name is not None:
        return labels.name == other.name
    return labels.equals(other) and not _are_positions(labels)


def along(labels: Labels, meaning: str | int, length: int) -> Any:
    """The most telling Index for that axis, or None. One that was broadcast names nothing."""
    fitting = [one.labels for one in labels if one.meaning == meaning and len(one.labels) == length]
    return min(fitting, key=lambda one: (_are_positions(one), one.name is None), default=None)


def labels_along(labels: Labels, meaning: str, length: int) -> list[Any]:
    """Empty unless they say more than the positions do."""
    found = along(labels, meaning, length)
    return [] if found is None or _are_positions(found) else list(found)


def variable_labels(labels: Labels, n: int) -> list[Any]:
    return labels_along(labels, "variables", n) or [f"x{j}" for j in range(n)]


def frame_index(labels: Labels, shape: tuple[int, ...]) -> Any:
    """For a table with one row for each problem. One that was selected from a batch keeps its place there."""
    places = [one.meaning for one in labels if isinstance(one.meaning, int) and len(one.labels) == 1]
    return _product(_batch_indexes(labels, shape or (1,) * -min(places, default=-1)))


def _batch_indexes(labels: Labels, shape: tuple[int, ...]) -> list[Any]:
    import pandas

    found = [along(labels, place, length) for place, length in enumerate(shape, -len(shape))]
    return [pandas.RangeIndex(size) if one is None else one for one, size in zip(found, shape, strict=True)]


def _product(indexes: Sequence[Any]) -> Any:
    """Unlike `MultiIndex.from_product`, it takes an axis that has levels of its own."""
    if len(indexes) == 1:
        return indexes[0]
    codes = np.indices([len(one) for one in indexes]).reshape(
        len(indexes), -1 if all(map(len, indexes)) else 0
    )
    whole = [one.take(places) for one, places in zip(indexes, codes, strict=True)]
    levels = [one.get_level_values(level) for one in whole for level in range(one.nlevels)]
    return sys.modules["pandas"].MultiIndex.from_arrays(levels)


def selected_labels(labels: Labels, shape: tuple[int, ...], key: Any) -> Labels:
    """After `selected` has accepted the key. A batch axis that it mixes with others loses its labels."""
    core = tuple(one for one in labels if isinstance(one.meaning, str))
    parts: list[Any] = list(key) if isinstance(key, tuple) else [key]
    if len(core) == len(labels) or any(is_lazy(part) or is_traced(part) for part in parts):
        return core
    parts = [one if one is None or one is ... or type(one) is slice else to_numpy(one) for one in parts]
    arrays = [place for place, one in enumerate(parts) if isinstance(one, np.ndarray)]
    lists = [parts[place] for place in arrays if parts[place].ndim or parts[place].dtype == bool]
    is_simple = len(lists) == 1 and (lists[0].ndim == 1 or (lists[0].dtype == bool and lists[0].ndim > 0))
    if lists and not (is_simple and arrays[-1] - arrays[0] < len(arrays)):
        return core
    widths = [max(getattr(one, "ndim", 1), 1) * (one is not None and one is not ...) for one in parts]
    left, kept, dropped = _batch_indexes(labels, shape), list[Any](), list[Any]()
    for part, width in zip(parts, widths, strict=True):
        width = len(shape) - sum(widths) if part is ... else width
        own, left = left[:width], left[width:]
        if part is None or part is ...:
            kept += [None] if part is None else own
        elif type(part) is slice:
            kept.append(own[0][part])
        elif part.ndim:
            kept.append(_product(own)[part.ravel() if part.size else slice(0)])
        else:
            dropped.append(own[0][int(part) : int(part) + 1 or None])
    kept = kept + left or dropped
    batch = [Axis("the batch", *pair) for pair in enumerate(kept, -len(kept)) if pair[1] is not None]
    return (*core, *batch)
