"""The derivative rule of every kind, as a vector-Jacobian product. Forward derivatives are its transpose.

On its active set a solution satisfies g = A'y + z, with g the objective's gradient, and meets the active
bounds. Differentiating these conditions gives the system of `_numerics/adjoint.py`. The rule is linear in the
cotangents, takes any batch axes, and uses only operations that PyTorch and JAX can differentiate again.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from .._arrays.compressed import Compressed, stored, taken_along
from .._arrays.ops import Array, device_of, divide, full, namespace, needed, norm, times
from .._data.fields import Arrays
from .._data.status import OPTIMAL
from .._data.tolerances import bits_of, tolerances_for

DIFFERENTIABLE = ("x", "fun", "row_duals", "bound_duals")
CONVEXIFIED = "counts.convexified"
SOLUTION = ("status", *DIFFERENTIABLE, CONVEXIFIED)
# Takes a system's matrices, bounds and solution, and its loads. Gives the responses.
Solver = Callable[[Arrays, Sequence[Array]], Sequence[Array]]

_BOX_NAMES = {"A": "E", "b": "f"}


def pullback(
    fields: Arrays, answer: Arrays, cotangents: Arrays, wanted: Collection[str], maximize: bool, solve: Solver
) -> Arrays:
    """The gradients of the `wanted` among a kind's fields, each in the shape of what its field stores.

    `cotangents` belong to the answer's `DIFFERENTIABLE` arrays; one that is absent counts as zero.
    """
    names = {name: _BOX_NAMES.get(name, name) if "b" in fields else name for name in fields}
    data, needs = {names[name]: array for name, array in fields.items()}, {names[name] for name in wanted}
    system, xp = _system(data, answer), namespace(answer["x"])
    solved = answer["status"] == OPTIMAL

    def kept(vectors: Array) -> Array:
        """An unsolved problem's NaN must not reach a sum over the batch."""
        return xp.where(solved[..., None], vectors, 0.0) if needed(~solved) else vectors

    x, y, z = (kept(system[name]) for name in ("x", "row_duals", "bound_duals"))
    loads = _loads(cotangents, x, y, data["f"].shape[-1] if "f" in data else 0)
    # The objective's own share needs no solve.
    u, *sides, fitted = solve(system, loads) if cotangents.keys() - {"fun"} else map(xp.zeros_like, loads)
    weight = kept(cotangents["fun"][..., None]) if "fun" in cotangents else None
    if weight is not None:
        if "c" not in data:
            weight = weight * kept(_per_norm(data, x, answer["fun"])[..., None])
        sides = [one + weight * share for one, share in zip(sides, _by_side(y, z, maximize), strict=True)]

    found = dict(zip(("row_lower", "row_upper", "lower", "upper"), sides, strict=True))
    if "offset" in needs:
        found["offset"] = xp.zeros_like(answer["fun"]) if weight is None else weight[..., 0]
    if "c" in needs:
        found["c"] = -u if weight is None else weight * x - u
    if "P" in needs:
        half = u / -2 if weight is None else weight * x / 4 - u / 2
        found["P"] = _outer_sum((half, x), (x, half), data["P"])
    if "A" in needs:
        found["A"] = _outer_sum((y, -(sides[0] + sides[1])), (u, x), data["A"])
    if needs & {"E", "f"}:
        residual = kept(times(data["E"], x) - data["f"])
        found["f"] = fitted if weight is None else fitted - weight * residual
        if "E" in needs:
            found["E"] = _outer_sum((residual, found["f"]), (-u, -x), data["E"])
    return {name: summed_to(found[names[name]], stored(fields[name])) for name in wanted}


def system_product(system: Arrays, responses: Sequence[Array]) -> tuple[Array, ...]:
    """The loads that give these responses, where they are active. Second derivatives come from this."""
    u, on_rows, on_bounds = responses[0], responses[1] + responses[2], responses[3] + responses[4]
    load, values, misfit = times(system["A"].mT, on_rows) + on_bounds, times(system["A"], u), responses[5]
    if "P" in system:
        load = load + (times(system["P"], u) + times(system["P"].mT, u)) / 2
    if "E" in system:
        load, misfit = load + times(system["E"].mT, misfit), times(system["E"], u) - misfit
    return load, values, values, u, u, misfit


def system_gradient(system: Arrays, name: str, left: Sequence[Array], right: Sequence[Array]) -> Array:
    """The gradient of -left . system_product(system, right) by the matrix `name`."""
    if name == "A":
        rows = [one[1] + one[2] for one in (left, right)]
    elif name == "P":
        rows = [one[0] / 2 for one in (left, right)]
    else:
        rows = [one[5] for one in (left, right)]
    return _outer_sum(rows, (-right[0], -left[0]), system[name])


def summed_to(gradient: Array, field: Array) -> Array:
    """Undo a broadcast."""
    xp, shape = namespace(gradient), (1,) * (gradient.ndim - field.ndim) + tuple(field.shape)
    axes = tuple(axis for axis, length in enumerate(shape) if length != gradient.shape[axis])
    return xp.reshape(xp.sum(gradient, axis=axes) if axes else gradient, field.shape)


def _system(data: Arrays, answer: Arrays) -> Arrays:
    """With what a kind leaves unsaid: a least distance has P = I, and x >= 0 in a box fit without bounds."""
    x, xp = answer["x"], namespace(answer["x"])
    n, m = x.shape[-1], data["A"].shape[-2] if "A" in data else 0
    system = {"status": answer["status"], "x": x}
    absent = {
        "A": ((0, n), 0.0),
        "row_lower": ((m,), -math.inf),
        "row_upper": ((m,), math.inf),
        "lower": ((n,), -math.inf if "A" in data else 0.0),
        "upper": ((n,), math.inf),
    }
    for name, (shape, value) in absent.items():
        system[name] = data[name] if name in data else full(x, shape, value)
    for name, length in (("row_duals", m), ("bound_duals", n)):
        system[name] = answer[name] if name in answer else full(x, (*x.shape[:-1], length), 0.0)
    if "E" not in data and "c" not in data:
        return system | {"P": xp.eye(n, dtype=x.dtype, device=device_of(x)), "c": full(x, (n,), 0.0)}
    if CONVEXIFIED in answer and "P" in data:
        system["convexified"] = answer[CONVEXIFIED]
    objective = ("P", "c") if "P" in data else ("E", "f") if "E" in data else ()
    return system | {name: data[name] for name in objective}


def _loads(cotangents: Arrays, x: Array, y: Array, terms: int) -> list[Array]:
    def zeros(length: int) -> Array:
        return namespace(x).broadcast_to(full(x, (length,), 0.0), (*x.shape[:-1], length))

    n, m = x.shape[-1], y.shape[-1]
    on_rows = -cotangents["row_duals"] if "row_duals" in cotangents else zeros(m)
    on_bounds = -cotangents["bound_duals"] if "bound_duals" in cotangents else zeros(n)
    on_x = cotangents["x"] if "x" in cotangents else zeros(n)
    return [on_x, on_rows, on_rows, on_bounds, on_bounds, zeros(terms)]


def _by_side(y: Array, z: Array, maximize: bool) -> list[Array]:
    xp, shares = namespace(y), []
    for duals in (y, z):
        at_upper = duals > 0 if maximize else duals < 0
        shares += [xp.where(at_upper, 0.0, duals), xp.where(at_upper, duals, 0.0)]
    return shares


def _per_norm(data: Arrays, x: Array, fun: Array) -> Array:
    """The derivative of a norm by half its square. An exact fit gets 0, since its residual is rounding."""
    if "E" not in data:
        return divide(1.0, fun)
    rounding = tolerances_for(bits_of(x), bits_of(x)).noise * norm(
        times(abs(data["E"]), abs(x)) + abs(data["f"])
    )
    return divide(1.0, namespace(x).where(fun > rounding, fun, 0.0))


def _outer_sum(lefts: Sequence[Array], rights: Sequence[Array], matrix: Array) -> Array:
    """The sum of two pairs' outer products. A matrix product sums over the problems that share `matrix`."""
    if type(matrix) is Compressed:
        first, second = (
            taken_along(left, matrix.rows) * taken_along(right, matrix.columns)
            for left, right in zip(lefts, rights, strict=True)
        )
        return summed_to(first + second, matrix.values)
    xp, batch = namespace(matrix), tuple(lefts[0].shape[:-1])
    own = (1,) * (len(batch) + 2 - matrix.ndim) + tuple(matrix.shape[:-2])
    shared = [axis for axis, length in enumerate(batch) if own[axis] != length]
    apart = [axis for axis in range(len(batch)) if axis not in shared]
    if not shared and xp is np:
        # One pass over the large result. JAX could not transpose it, since both stacks hold cotangents.
        return (np.stack(lefts, axis=-1) @ np.stack(rights, axis=-2)).reshape(matrix.shape)
    shape = (*[batch[axis] for axis in apart], math.prod([batch[axis] for axis in shared]))
    first, second, third, fourth = (
        xp.reshape(xp.permute_dims(vectors, (*apart, *shared, len(batch))), (*shape, vectors.shape[-1]))
        for vectors in (*lefts, *rights)
    )
    return xp.reshape(first.mT @ third + second.mT @ fourth, matrix.shape)
