"""A growing model gets free rows of zeros at its end, so that one stage serves many of its sizes."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._data.fields import BOUNDS, core_ndim
from .._data.problem import FIELDS, Problem
from .._data.result import Result


def with_spare_rows(model: Problem, fields: Mapping[str, Any]) -> dict[str, Any] | None:
    """None unless the call is one small, well-formed problem in the model's own precision."""
    A, c = fields.get("A"), model.c
    if type(A) is not np.ndarray or type(c) is not np.ndarray or A.shape[1:] != c.shape:
        return None
    spare = -len(A) % tuning.SPARE_ROWS
    if not spare or A.size > tuning.STAGE_ELEMENTS or model.row_names or model._codes or model.batch_shape:
        return None
    for name, value in fields.items():
        is_array = type(value) is np.ndarray and value.dtype == c.dtype
        if name not in FIELDS or not (value.ndim == core_ndim(name) if is_array else type(value) is float):
            return None
    padded = {**fields, "A": np.concatenate([A, np.zeros((spare, c.size), c.dtype)])}
    for name in ("row_lower", "row_upper"):
        if (bound := fields.get(name)) is None:
            if any((own := getattr(model, name)).strides) and own.size > 1:
                return None
            bound = own[0] if own.size else BOUNDS[name]
        elif type(bound) is not float and len(bound) != len(A):
            return None
        padded[name] = np.full(len(A) + spare, BOUNDS[name], c.dtype)
        padded[name][:-spare] = bound
    return padded


def without_spare_rows(result: Result, m: int) -> Result:
    result = copy.copy(result)
    result.row_duals, result.farkas = result.row_duals[:m], result.farkas[:m]
    return result
