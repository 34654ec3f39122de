"""Generate a batch in independently seeded blocks, so that any range of it can be made alone."""

import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem import Problem, trusted_problem

# Random numbers in a block. Changing this changes every seed's problems.
_BLOCK_DRAWS = 1 << 17


class Recipe(NamedTuple):
    draws: int  # uniform numbers on [0, 1) that one problem takes
    build: Callable[[np.ndarray], dict[str, np.ndarray]]  # (B, draws) to the fields that vary, batch first
    shared: dict[str, np.ndarray]  # the other fields


def generate(recipe: Recipe, batch: int, seed: int, device: str | None) -> Problem:
    require_count("batch", batch, 0)
    require_count("seed", seed, 0)
    return trusted_problem(recipe.shared | varying_fields(recipe, seed, range(batch))).to(device)


def varying_fields(recipe: Recipe, seed: int, span: range) -> dict[str, np.ndarray]:
    """The fields of the problems at positions `span`, less those that all problems share."""
    size = max(1, _BLOCK_DRAWS // recipe.draws)
    shapes = recipe.build(np.empty((0, recipe.draws)))
    fields = {name: np.empty((len(span), *array.shape[1:])) for name, array in shapes.items()}
    for first in range(span.start - span.start % size, span.stop, size):
        start, stop = max(first, span.start), min(first + size, span.stop)
        uniform = np.random.default_rng([seed, first // size]).random((stop - first, recipe.draws))
        for name, array in recipe.build(uniform[start - first :]).items():
            fields[name][start - span.start : stop - span.start] = array
    return fields


def require_count(name: str, value: int, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
