"""Dax, "Linear Programming via Least Squares": a primal active-set method.

The search direction is the residual of the cost's least-squares fit by the active normals. Where that
vanishes, the same fit with signs imposed gives the steepest descent direction, so the method cannot cycle.
Choose it to follow the paper; "auto" is the same method with faster rules.
"""

from ..._model import Answer, Model, Settings, Start
from ..._options import choice
from .attempts import elements, solve_by
from .state import Rules

__all__ = ["OPTIONS", "elements", "solve"]

OPTIONS = {"strategy": choice("A", "B")}


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    return solve_by(Rules(settings.options["strategy"]), model, settings, start)
