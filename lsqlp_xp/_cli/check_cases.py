"""The batches that `lsqlp devices --check` solves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import families
from .._api.box_fits import bvls
from .._api.quadratic import qp
from .._api.solve import solve
from .._data.fields import Arrays
from .._data.problem import Problem, arrays_of
from .._data.result import Result


class Case(NamedTuple):
    arrays: Callable[[int], Arrays]  # NumPy's, for a batch of this length
    is_fit: bool = False  # they are the arguments of `bvls`, and not of `Problem`

    def solve(self, arrays: Arrays, **keywords: Any) -> Result:
        if "P" in arrays:
            rest = {name: array for name, array in arrays.items() if name != "c"}
            return qp(q=arrays["c"], **rest, **keywords)
        return bvls(**arrays, **keywords) if self.is_fit else solve(Problem(**arrays), **keywords)


def _random(count: int) -> Arrays:
    return arrays_of(families.dax_random(count, 8, 2, 16, seed=0))


def _quadratic(count: int) -> Arrays:
    root = np.random.default_rng(0).normal(size=(count, 12, 8))
    return {name: array for name, array in _random(count).items() if name != "offset"} | {"P": root.mT @ root}


def _of_one_model(count: int) -> Arrays:
    """Large enough for a prepared model to pay."""
    rng, bound = np.random.default_rng(0), np.ones(30)
    root, A, c = rng.normal(size=(60, 30)), rng.normal(size=(30, 30)), 20 * rng.normal(size=(count, 30))
    return {"c": c, "P": root.T @ root, "A": A, "row_upper": 3 * bound, "lower": -bound, "upper": bound}


def _with_slacks(count: int) -> Arrays:
    """Fits in the 1-norm, as a textbook writes them."""
    rng, eye = np.random.default_rng(0), np.eye(150)
    A, b = np.hstack([rng.normal(size=(150, 4)), eye, -eye]), rng.normal(size=(count, 150))
    is_slack = np.arange(304) >= 4
    lower = np.where(is_slack, 0, -np.inf)
    return {"c": 1.0 * is_slack, "A": A, "row_lower": b, "row_upper": b, "lower": lower}


def _fits(count: int) -> Arrays:
    rng, upper = np.random.default_rng(0), np.full(8, 0.2)
    A, b = rng.normal(size=(count, 20, 8)), rng.normal(size=(count, 20))
    return {"A": A, "b": b, "lower": -upper, "upper": upper}


# Between them these take every kernel. They are also checked in float32 and in other libraries, and timed.
MAIN_CASES = {
    "random LPs": Case(_random),
    "assignment LPs": Case(lambda count: arrays_of(families.assignment(count, 6, seed=0))),
    "QPs": Case(_quadratic),
    "QPs of one model": Case(_of_one_model),
    "box fits": Case(_fits, is_fit=True),
}
HARD_CASES = {
    "mostly infeasible LPs": Case(
        lambda count: _random(count) | {"lower": np.full(8, -0.5), "upper": np.full(8, 0.5)}
    ),
    "degenerate LPs": Case(lambda count: arrays_of(families.dax_degenerate(count, 10, 2, 5, seed=0))),
    "LPs with slacks": Case(_with_slacks),
    "cycling LPs": Case(lambda count: arrays_of(families.cycling())),
}
