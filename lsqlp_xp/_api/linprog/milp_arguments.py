"""Check `milp`'s arguments under their own names, and join its constraints into one block of rows."""

import math
from typing import Any

from ..._arrays import inputs
from ..._arrays.devices import device_context
from ..._arrays.ops import full, namespace
from ..._arrays.sparse_inputs import with_compressed
from ..._arrays.tracing import in_torchs_compiler
from ..._data.arguments import Labelled, checked_labels, for_torchs_compiler, shape_bounds
from ..._data.fields import Arrays
from ..._data.labels import Labels, labels_of
from ..rows import joined

_SIDES = (("lb", -math.inf), ("ub", math.inf))


def milp_fields(c: Any, bounds: Any, constraints: Any, check_finite: bool) -> Arrays:
    """The array fields of a `Problem`."""
    if c is None:
        raise TypeError("c must be an array of costs, not None")
    blocks = _blocks(constraints)
    matrices = {f"{name}.A": parts[0] for name, parts in blocks.items()}
    pairs = {"bounds": _pair(bounds)} | {name: parts[1:] for name, parts in blocks.items()}
    sides = {
        f"{name}.{side}": absent if value is None else value
        for name, pair in pairs.items()
        for (side, absent), value in zip(_SIDES, pair, strict=True)
    }
    given = {"c": c} | matrices | sides
    given = for_torchs_compiler(given) if in_torchs_compiler() else with_compressed(given, matrices)
    labels = _labels(given) if any(hasattr(one, "loc") for one in given.values()) else ()
    arrays = inputs.as_arrays(given, list(sides))
    xp, c = namespace(arrays["c"]), arrays["c"]
    c = arrays["c"] = c if c.ndim else xp.reshape(c, (1,))
    if (n := c.shape[-1]) == 0:
        raise ValueError(f"c must have at least one entry, but has shape {tuple(c.shape)}")
    for name in matrices:
        A = arrays[name] = arrays[name] if arrays[name].ndim > 1 else xp.reshape(arrays[name], (1, -1))
        if A.shape[-1] != n:
            raise ValueError(
                f"{name} must have shape (..., m, {n}), one column for each entry of c, not {tuple(A.shape)}"
            )
    shape_bounds(arrays, ("bounds.lb", "bounds.ub"), n, "entry of c")
    for name in blocks:
        shape_bounds(arrays, (f"{name}.lb", f"{name}.ub"), arrays[f"{name}.A"].shape[-2], "row of its A")
    cores = {name: 2 if name in matrices else 1 for name in arrays}
    inputs.batch_shape_of({name: tuple(one.shape[: -cores[name]]) for name, one in arrays.items()})
    for name, array in arrays.items():
        if check_finite:
            inputs.require_numbers(name, array, cores[name], name in sides, name in sides)
    fields = {"c": c, "lower": arrays["bounds.lb"], "upper": arrays["bounds.ub"]}
    with device_context(c):
        for field, part, core in (("A", "A", 2), ("row_lower", "lb", 1), ("row_upper", "ub", 1)):
            parts = [arrays[f"{name}.{part}"] for name in blocks]
            fields[field] = joined(parts, core) if parts else full(c, (0, n)[:core], 0.0)
        fields["offset"] = full(c, (), 0.0)
    return Labelled(fields, labels) if labels else fields


def _labels(given: dict[str, Any]) -> Labels:
    meanings: dict[str, tuple[str, ...]] = {}
    for name in given:
        block, _, part = name.partition(".")
        own = ("variables",) if block in ("c", "bounds") else (f"rows of {block}",)
        meanings[name] = (*own, "variables") if part == "A" else own
    return checked_labels(labels_of(given, meanings))


def _pair(bounds: Any) -> tuple[Any, Any]:
    if bounds is None:
        return 0.0, math.inf
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    if _shape(bounds)[:1] != (2,):
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds or a pair (lb, ub) of all the lower and all the upper "
            f"bounds, not {_described(bounds)}"
        )
    if isinstance(bounds, list | tuple):
        return bounds[0], bounds[1]
    table = bounds if inputs.is_foreign(bounds) else inputs.on_host("bounds", bounds)
    return table[0, ...], table[1, ...]


def _blocks(constraints: Any) -> dict[str, tuple[Any, ...]]:
    """Each constraint's A, lb and ub, by its name in messages."""
    if constraints is None:
        return {}
    is_sequence = isinstance(constraints, list | tuple)
    if not is_sequence or (len(constraints) == 3 and not any(map(_is_constraint, constraints))):
        return {"constraints": _block("constraints", constraints)}
    return {f"constraints[{k}]": _block(f"constraints[{k}]", one) for k, one in enumerate(constraints)}


def _block(name: str, constraint: Any) -> tuple[Any, ...]:
    if hasattr(constraint, "lb") and hasattr(constraint, "A"):
        return constraint.A, constraint.lb, constraint.ub
    if not isinstance(constraint, list | tuple) or not 1 <= len(constraint) <= 3 or constraint[0] is None:
        raise ValueError(
            f"{name} must be a scipy.optimize.LinearConstraint or a tuple (A, lb, ub), "
            f"not {_described(constraint)}"
        )
    return (*constraint, None, None)[:3]


def _is_constraint(value: Any) -> bool:
    """Rather than an array in nested lists, whose parts all have one shape. None may stand for a side."""
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= 3:
        return hasattr(value, "lb")
    holds_matrix = isinstance(value, tuple) and len(getattr(value[0], "shape", ())) >= 2
    return holds_matrix or any(_shape(part) != _shape(value[0]) for part in value[1:])


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, list | tuple):
        return (len(value), *_shape(value[0])) if value else (0,)
    return tuple(getattr(value, "shape", ()))


def _described(value: Any) -> str:
    return type(value).__name__ + (f" of length {shape[0]}" if (shape := _shape(value)) else "")
