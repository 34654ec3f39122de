"""Rows without entries, and rows without bounds, go."""

import math

import numpy as np

from .._arrays.ops import full, masked, namespace, sign
from .._prepare.sparse import spread, taken
from .form import Form, Solution, Step, with_rows


def idle_rows(form: Form) -> Step | None:
    has_lower, has_upper = form.sides()
    idle = (form.A.counts(0) == 0) | ~(has_lower | has_upper)
    if not idle.any():
        return None
    xp, gone = namespace(form.c), np.flatnonzero(idle)

    def restore(found: Solution) -> Solution:
        """An empty row that excludes zero pays its penalty. Without one it proves infeasibility."""
        below = xp.where(taken(form.row_lower, gone) > 0, taken(form.lower_penalty, gone), 0.0)
        above = xp.where(taken(form.row_upper, gone) < 0, taken(form.upper_penalty, gone), 0.0)
        paid = xp.broadcast_to(xp.where(below > 0, below, -above), (found.y.shape[0], gone.size))
        is_hard = abs(paid) == math.inf
        y = spread(found.y, ~idle, form.m)
        if not bool(xp.any(paid != 0)):
            return found._replace(y=y)
        found = found._replace(y=y + spread(found.if_feasible(xp.where(is_hard, 0.0, paid)), gone, form.m))
        proof = spread(masked(sign(paid), is_hard), gone, form.m)
        return found.disproved(xp.any(is_hard, axis=1), full(y, found.z.shape, 0.0), proof)

    return Step(with_rows(form, ~idle), restore)
