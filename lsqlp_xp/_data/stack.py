"""`stack`: one batch from problems of different sizes."""

import math
from collections.abc import Iterable
from functools import partial

from .._arrays import inputs
from .._arrays.compressed import Compressed, batch_of, dense_if_better, from_array, mapped
from .._arrays.devices import device_context
from .._arrays.ops import Array, full, namespace
from .arguments import checked_labels, was_widened
from .fields import AXES, core_ndim
from .integrality import Codes
from .labels import Axis, Labels, along
from .problem import (
    FIELDS,
    Problem,
    has_widened_p,
    labelled,
    marked_as_widened,
    require_problem,
    trusted_problem,
)

# An added variable is fixed at 0, and an added row is free.
_PADDING = {"row_lower": -math.inf, "row_upper": math.inf}


def stack(problems: Iterable[Problem]) -> Problem:
    """Make one batch from problems of different sizes.

    Each is padded to the largest numbers of variables and rows. Added variables are fixed at 0 and added
    rows are free, so the leading entries of each answer belong to the problem as it was given.

    Parameters
    ----------
    problems : iterable of Problem
        All minimised or all maximised, and of one batch shape. Names are kept if all have the same.
        Their integrality must agree on the variables that they have.

    Returns
    -------
    Problem
        With a new first batch axis.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> batch = lx.stack([lx.Problem([1], lower=2), lx.Problem([1, 2], [[1, 1]], row_lower=1, lower=0)])
    >>> lx.solve(batch).x
    array([[2., 0.],
           [1., 0.]])
    """
    if not isinstance(problems, Iterable):
        require_problem(problems, "each of problems")
    given = list(problems)
    _require_alike(given)
    first, sizes = given[0], {"variables": max(one.n for one in given), "rows": max(one.m for one in given)}
    # Costs decide the library, the device and the dtype, by the rules of any other call.
    like = inputs.as_arrays({f"problems[{place}]": one.c for place, one in enumerate(given)})["problems[0]"]

    def padded(problem: Problem, name: str) -> Array:
        xp, core, array = namespace(like), [sizes[axis] for axis in AXES[name]], vars(problem).get(name)
        if array is None:
            return full(like, (*first.batch_shape, *core), 0.0)
        array = inputs.as_array_like(name, array, like)
        array = xp.broadcast_to(array, (*first.batch_shape, *array.shape[array.ndim - core_ndim(name) :]))
        for axis, length in enumerate(core, len(first.batch_shape)):
            if missing := length - array.shape[axis]:
                shape = (*array.shape[:axis], missing, *array.shape[axis + 1 :])
                array = xp.concat([array, full(like, shape, _PADDING.get(name, 0.0))], axis=axis)
        return array

    def stacked(name: str) -> Array:
        arrays = [vars(one).get(name) for one in given]
        if Compressed not in map(type, arrays):
            return namespace(like).stack([padded(one, name) for one in given])
        arrays = [full(like, (0, 0), 0.0) if one is None else one for one in arrays]
        matrices = [from_array(mapped(partial(inputs.as_array_like, name, like=like), one)) for one in arrays]
        return dense_if_better(
            batch_of(matrices, (*first.batch_shape, *(sizes[axis] for axis in AXES[name])))
        )

    hessians = [vars(one).get("P") for one in given]
    with device_context(like):
        arrays = {
            name: stacked(name) for name in (FIELDS if all(P is None for P in hessians) else (*FIELDS, "P"))
        }
    rows = first.row_names if all(one.row_names == first.row_names for one in given) else None
    columns = first.column_names if all(one.column_names == first.column_names for one in given) else None
    is_checked = all(one.check_finite for one in given)
    batch = trusted_problem(arrays, first.maximize, rows, columns, is_checked, _common_codes(given))
    widened = (
        P is not None and (has_widened_p(one) or was_widened(P, like))
        for one, P in zip(given, hessians, strict=True)
    )
    return marked_as_widened(labelled(batch, _common_labels(given)), any(widened))


def _common_labels(problems: list[Problem]) -> Labels:
    """The variables', if all have the same."""
    found = [along(one._labels, "variables", one.n) for one in problems if one._labels]
    axes = [Axis(f"problems[{place}]", "variables", one) for place, one in enumerate(found)]
    if len(found) < len(problems) or any(one is None for one in found):
        return ()
    if differing := [one for one in axes if not one.labels.equals(found[0])]:
        checked_labels((differing[0],), (axes[0],))
    return () if differing else (axes[0],)


def _common_codes(problems: list[Problem]) -> Codes:
    """An added variable is zero, which suits any code."""
    longest = max(problems, key=lambda one: one.n)
    for place, problem in enumerate(problems):
        own, common = (one._codes or (0,) * one.n for one in (problem, longest))
        if differing := [j for j, code in enumerate(own) if code != common[j]]:
            raise ValueError(
                f"a batch shares its integrality, but problems[{place}] has the code {own[differing[0]]} "
                f"for variable {differing[0]}, where another has {common[differing[0]]}"
            )
    return longest._codes


def _require_alike(problems: list[Problem]) -> None:
    if not problems:
        raise ValueError("problems is empty, so there is nothing to stack")
    for place, problem in enumerate(problems):
        require_problem(problem, f"problems[{place}]")
        for name in ("maximize", "batch_shape"):
            if (own := getattr(problem, name)) != (wanted := getattr(problems[0], name)):
                raise ValueError(f"problems[{place}] has {name}={own}, but problems[0] has {name}={wanted}")
