"""Dax, "Linear Programming via Least Squares": a primal active-set method.

The search direction is the residual of the cost's least-squares fit by the active normals. Where that
vanishes, the same fit with signs imposed gives the steepest descent direction, so the method cannot cycle.
Choose it to follow the paper; "auto" is the same method with faster rules. `phase1="theta"` and
`bounded_solver="ldp"` give Algorithms 4 and 5 of the thesis "Anti-Cycling Methods for Linear Programming".
"""

from ...._data.model import Answer, Model, Settings, Start
from ...._data.options import choice
from .ladder import elements, solve_by
from .ldp import solve_bounded
from .state import Rules
from .theta import solve_in_two_phases

__all__ = ["OPTIONS", "elements", "solve"]

OPTIONS = {
    "strategy": choice("A", "B"),
    "phase1": choice("l1", "theta"),
    "bounded_solver": choice("dax", "ldp"),
}


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    options = settings.options
    solver = solve_bounded if options["bounded_solver"] == "ldp" else None
    rules = Rules(options["strategy"], bounded_solver=solver)
    return (solve_in_two_phases if options["phase1"] == "theta" else solve_by)(rules, model, settings, start)
