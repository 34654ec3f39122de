"""Rows with one entry become bounds once, for all the later levels. Each problem would else copy them."""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays.chunks import Field, chunk_of
from ..._data.fields import STARTS, Arrays, fields_of
from ..._data.status import OPTIMAL
from ..._presolve.fields import form_of
from ..._presolve.form import Solution
from ..._presolve.parallel import rows_as_bounds

_BOUNDS, _DUALS = ("row_lower", "row_upper", "lower", "upper"), ("row_duals", "bound_duals", "farkas")


def as_bounds(
    model: Arrays, first: Arrays, shape: tuple[int, ...]
) -> tuple[Arrays, Arrays, Callable[[int, Arrays], Arrays]] | None:
    """The model and the first answer without them, and the way back for a level's answer.

    None unless the batch shares a dense matrix of NumPy's, which they more than half fill.
    """
    A, total, axes = model["A"], math.prod(shape), first["status"].ndim
    if type(A) is not np.ndarray or A.ndim > 2 or 2 * np.sum(np.count_nonzero(A, axis=1) == 1) <= len(A):
        return None
    start = {key: Field(first[name], first[name].ndim - axes) for key, name in STARTS.items()}
    given = {name: chunk_of(one, shape, range(total)) for name, one in (fields_of(model) | start).items()}
    given |= {key: np.broadcast_to(given[key], (total, given[key].shape[1])) for key in STARTS}
    step, is_solved = rows_as_bounds(form_of(given, False)), first["status"] == OPTIMAL

    def shaped(vectors: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(vectors, (total, vectors.shape[1])).astype(A.dtype, order="C")
        return whole.reshape(*shape, vectors.shape[1])

    # Bounds that cross within a row's allowance would no longer have it.
    if step is None or (is_solved & shaped(step.form.lower > step.form.upper).any(axis=-1)).any():
        return None
    form = step.form
    bounds = {name: getattr(form, name) for name in _BOUNDS}
    small = {name: one[0].astype(A.dtype) if len(one) == 1 else shaped(one) for name, one in bounds.items()}
    duals = dict(zip(_DUALS, map(shaped, (form.row_duals0, form.bound_duals0, form.row_duals0)), strict=True))
    whole = {name: np.broadcast_to(one, shape + one.shape[axes:]) for name, one in first.items()}

    def restore(k: int, answer: Arrays) -> Arrays:
        if k == 0:
            return answer | {name: whole[name].copy() for name in _DUALS}
        y, z = (answer[name].reshape(total, answer[name].shape[-1]).astype(np.float64) for name in _DUALS[:2])
        # A held bound's multiplier may have either sign, and belongs to the row that is active.
        is_away = answer["x"] != np.where(answer["bound_duals"] > 0, small["lower"], small["upper"])
        turned = np.where(is_away.reshape(z.shape), z, 0.0)
        own, other = (
            step.restore(Solution(None, None, u, v, None)) for u, v in ((z - turned, y), (-turned, 0 * y))
        )
        back = (own.y - other.y, own.z - other.z)
        return answer | dict(zip(_DUALS, (*map(shaped, back), whole["farkas"].copy()), strict=True))

    return small | {"A": form.A.dense()[0].astype(A.dtype)}, whole | duals, restore
