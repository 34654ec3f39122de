"""The quick pass: find the active set in float32 with no remedies, and refine on it in float64.

An LP takes Dax's Strategy B (`linear.py`), and a definite QP Goldfarb and Idnani's method (`quadratic.py`).
Its optima are only proposals, for the strict check. It gives every other problem the status NUMERICAL.
"""

from ..._arrays.ops import Array, namespace
from ..._data.model import Answer, Model
from ..._data.status import NUMERICAL, OPTIMAL
from . import linear, quadratic
from .finish import finished
from .scaled import Objective, scaled


def most_steps(n: int, m: int) -> int:
    """Several times what a problem needs unless it stalls or cycles."""
    return 8 * n + m + 16


def propose(model: Model, objective: Objective, deadline: float | None) -> tuple[Answer, Array]:
    """For an unscaled model in float64. Also gives an LP's steps in phase 1, or a QP's drops."""
    data, start = scaled(model, objective)
    search = linear.search if data.hessian is None else quadratic.search
    found = search(data, start, most_steps(model.n, model.m), deadline)
    x, duals = finished(model, objective, data, found)
    status = namespace(x).where(found.status == OPTIMAL, found.status, NUMERICAL)
    return Answer(status, x, duals, x, found.nit, {}), found.count
