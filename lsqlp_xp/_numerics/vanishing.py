"""Floors on a QP's allowances, for the rows and columns whose terms vanish beside the rest of the answer.

A controller that steers to zero has states and multipliers of every size down to underflow, which no
solver finds each to its own nine digits. A row may therefore be missed by a rounding of the terms that it
would have if its variables were of ordinary size. The multipliers' equation of a variable without curvature
gets the floor that the others have from the Hessian. No choice of units changes either.
"""

import math
from typing import NamedTuple

from .._arrays.ops import Array, divide, largest, matvec, namespace, vecmat
from .._data.model import Model, combination
from .._data.tolerances import LINKS, VANISHING, Tolerances


class Floors(NamedTuple):
    primal: Array  # (B, n + m); zero for the variables' own bounds
    dual: Array  # (B, n)


def floors_at(model: Model, roots: Array, x: Array, tolerances: Tolerances) -> Floors:
    """`roots` (B or 1, n) are those of the Hessian's diagonal."""
    xp, magnitudes, length = namespace(x), abs(model.A), largest(roots * x)[:, None]
    # At its size, a variable weighs in the objective as the heaviest one does. Without curvature, it has
    # the size at which it fills its rows.
    sizes = divide(length, roots)
    for _ in range(LINKS):
        filling = divide(1.0, vecmat(divide(1.0, matvec(magnitudes, sizes)), magnitudes))
        sizes = xp.where(sizes > 0, sizes, filling)
    # No floor may hide a bound or a cost.
    per_bound = xp.maximum(divide(1.0, abs(model.lower)), divide(1.0, abs(model.upper)))
    variables = sizes / (1.0 + sizes * combination(magnitudes, per_bound))
    multipliers = divide(1.0, matvec(magnitudes, divide(sizes, length**2) + divide(1.0, abs(model.c))))
    primal = xp.concat([xp.zeros_like(x), matvec(magnitudes, variables)], axis=1)
    floors = VANISHING * primal, vecmat(multipliers, magnitudes)
    return Floors(*(xp.where(one < math.inf, tolerances.fine * one, 0.0) for one in floors))
