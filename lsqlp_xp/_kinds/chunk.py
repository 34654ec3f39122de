"""Between a chunk of the user's arrays and the methods' terms."""

import math
from typing import Any

from .._arrays.inputs import widest_float
from .._arrays.ops import Array, full, integers, namespace, select, sign
from .._data.fields import Arrays
from .._data.model import Answer, Model, Start, model_of, result_arrays
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import Tolerances, bits_of, tolerances_for


def widened(array: Array, count: int | None = None) -> Array:
    """A field in the precision of the arithmetic; given `count`, one for each problem."""
    xp = namespace(array)
    array = xp.astype(array, widest_float(array), copy=False)
    return array if count is None else xp.broadcast_to(array, (count, *array.shape[1:]))


def narrowed(answer: Arrays, dtype: Any) -> Arrays:
    """The answer in the user's precision. A point beyond its range proves nothing."""
    xp, wide = namespace(answer["x"]), answer["x"].dtype
    if wide == dtype:
        return answer
    answer = {name: xp.astype(one, dtype) if one.dtype == wide else one for name, one in answer.items()}
    status, overflows = answer["status"], xp.any(xp.isinf(answer["x"]), axis=1)
    return answer | {
        "status": xp.where(overflows & ((status == OPTIMAL) | (status == UNBOUNDED)), NUMERICAL, status)
    }


def tolerances_of(request: Request) -> Tolerances:
    """The check follows the data's precision, and the iterations that of the arithmetic."""
    like = request.like
    return tolerances_for(
        bits_of(like), namespace(like).finfo(widest_float(like)).bits, request.options["tol"]
    )


def constraints_of(like: Array, count: int, n: int, **given: Array) -> Model:
    """A model with no objective, from such of "A" and the bounds as a chunk has."""
    m = given["A"].shape[1] if "A" in given else 0
    absent = {
        "c": full(like, (1, n), 0.0),
        "A": full(like, (1, 0, n), 0.0),
        "offset": full(like, (1,), 0.0),
        "row_lower": full(like, (1, m), -math.inf),
        "row_upper": full(like, (1, m), math.inf),
        "lower": full(like, (1, n), -math.inf),
        "upper": full(like, (1, n), math.inf),
    }
    return model_of(absent | given, count, False, widest_float(like))


def start_of(chunk: Arrays, model: Model) -> Start | None:
    if "x0" not in chunk:
        return None
    xp, n = namespace(model.c), model.n

    def each(name: str) -> Array:
        return widened(xp.where(xp.isfinite(chunk[name]), chunk[name], 0.0), model.c.shape[0])

    x = each("x0") / model.units[:, :n]
    if "row_duals0" not in chunk:
        return Start(x, full(x, model.lower.shape, 0.0))
    duals = xp.concat([each("bound_duals0"), each("row_duals0")], axis=1)
    return Start(x, sign(duals * model.cost_unit[:, None]))


def answer_of(model: Model, arrays: Arrays) -> Answer:
    """The reverse of `result_arrays`."""
    xp, units, count = namespace(model.c), model.units, model.c.shape[0]
    status = xp.broadcast_to(arrays["status"], (count,))

    def joined(*names: str) -> Array:
        return xp.concat([widened(arrays[name], count) for name in names], axis=1)

    duals = joined("bound_duals", "row_duals") / model.cost_unit[:, None]
    duals = select(status == INFEASIBLE, joined("bound_duals", "farkas"), duals) * units
    x, ray = (joined(name) / units[:, : model.n] for name in ("x", "ray"))
    return Answer(status, x, duals, ray, status, {})


def with_objective(model: Model, answer: Answer, fun: Array) -> Arrays:
    """`result_arrays` for an objective that is not the model's linear one."""
    arrays = result_arrays(model, answer)
    has_none = (answer.status == INFEASIBLE) | (answer.status == UNBOUNDED)
    return arrays | {"fun": namespace(fun).where(has_none, arrays["fun"], fun)}


def without_variables(model: Model) -> Answer:
    """Every row's value is 0, so the rows that exclude 0 prove infeasibility."""
    xp, dtype = namespace(model.c), model.c.dtype
    farkas = xp.astype(model.lower > 0, dtype) - xp.astype(model.upper < 0, dtype)
    infeasible = xp.any((model.lower > 0) | (model.upper < 0), axis=1)
    status = xp.where(infeasible, INFEASIBLE, integers(model.c, OPTIMAL))
    return Answer(status, model.c, farkas, model.c, 0 * status, {"polish": 0 * status})
