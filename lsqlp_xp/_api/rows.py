"""Conventions that give the inequalities and the equalities as two blocks of rows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._arrays.chunks import Field
from .._arrays.compressed import Compressed, dense_if_better, stacked
from .._arrays.devices import without_repeats
from .._arrays.inputs import broadcast_shape
from .._arrays.ops import Array, full, namespace
from .._arrays.tracing import is_tracked
from .._data.fields import STARTS, Arrays


class Blocks(NamedTuple):
    """The names of their arguments. A matrix and its right-hand side are absent if they have no rows."""

    inequalities: str
    limits: str
    equalities: str
    targets: str

    def count(self, given: Arrays) -> int:
        return sum(given[name].shape[-1] for name in (self.limits, self.targets) if name in given)

    def copied(self, given: Arrays) -> int:
        """Only the presence of both blocks makes a copy."""
        if self.inequalities not in given or self.equalities not in given:
            return 0
        matrices = [Field(given[name], 2) for name in (self.inequalities, self.equalities)]
        is_batch = any(one.array.ndim > 2 for one in matrices)
        return 2 * self.count(given) + is_batch * sum(one.size_of_one for one in matrices)

    def joined(self, given: Arrays, c: Array) -> Arrays:
        """`Problem`'s fields with the inequalities first, except for the variables' bounds; and any start."""
        A, row_upper, others, targets = map(given.get, self)
        if A is None:
            A = full(c, (0, c.shape[-1]), 0.0) if others is None else others
            row_lower = row_upper = full(c, (0,), 0.0) if targets is None else targets
        else:
            row_lower = full(c, (A.shape[-2],), -math.inf)
            if others is not None:
                A, row_lower = joined((A, others), 2), joined((row_lower, targets), 1)
                row_upper = joined((row_upper, targets), 1)
        fields = {"c": c, "A": A, "row_lower": row_lower, "row_upper": row_upper, "offset": full(c, (), 0.0)}
        return fields | {name: given[name] for name in STARTS if name in given} if "x0" in given else fields


def shape_block(arrays: Arrays, matrix: str, vector: str, n: int, owner: str) -> None:
    """Check a matrix against its right-hand side, and remove the pair if it is empty."""
    A, b = arrays.get(matrix), arrays.get(vector)
    if A is None or (A.ndim <= 2 and 0 in A.shape):
        if b is not None and 0 not in b.shape:
            raise ValueError(f"{vector} is given, but {matrix} has no rows")
        arrays.pop(matrix, None)
        arrays.pop(vector, None)
        return
    if A.ndim < 2 or A.shape[-1] != n:
        raise ValueError(
            f"{matrix} must have shape (..., m, {n}), one column for each entry of {owner}, "
            f"not {tuple(A.shape)}"
        )
    if b is None:
        raise ValueError(f"{matrix} is given without {vector}")
    m = A.shape[-2]
    arrays[vector] = b if b.ndim == 1 else as_vectors(b, m)
    if arrays[vector].shape[-1] != m:
        raise ValueError(
            f"{vector} must have shape (..., {m}), one entry for each row of {matrix}, not {tuple(b.shape)}"
        )


def as_vectors(array: Array, length: int) -> Array:
    """A scalar or columns of `length` as vectors; anything else as it is."""
    if array.ndim == 0:
        return namespace(array).reshape(array, (1,))
    # With one entry, several "columns" are a batch of vectors.
    if array.shape[-2:] == (length, 1) and (length != 1 or array.ndim == 2):
        return array[..., 0]
    return array


def joined(blocks: Sequence[Array], core_ndim: int) -> Array:
    """One below the other. What all of them share across the batch stays shared."""
    if len(blocks) == 1:
        return blocks[0]
    if Compressed in map(type, blocks):
        return dense_if_better(stacked(*blocks))
    xp = namespace(blocks[0])
    if all(one.ndim == core_ndim for one in blocks):
        return xp.concat(tuple(blocks))
    parts = [one if is_tracked(one) else without_repeats(one, one.ndim - core_ndim) for one in blocks]
    whole = distinct = ()
    for block, part in zip(blocks, parts, strict=True):
        whole = broadcast_shape(whole, tuple(block.shape[:-core_ndim]))
        distinct = broadcast_shape(distinct, tuple(part.shape[:-core_ndim]))
    parts = [xp.broadcast_to(part, (*distinct, *part.shape[-core_ndim:])) for part in parts]
    rows = xp.concat(parts, axis=-core_ndim)
    return xp.broadcast_to(rows, (*whole, *rows.shape[-core_ndim:]))
