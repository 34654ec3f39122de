"""Variables go if their bounds fix them, or if nothing keeps their cost from driving them to a bound."""

import math

import numpy as np

from .._arrays.ops import namespace
from .._prepare.sparse import everywhere, replaced, somewhere, spread
from .form import Form, Solution, Step, constant, moved_to, unbalanced, with_variables


def fixed_variables(form: Form) -> Step | None:
    xp, A, curved = namespace(form.c), form.A, form.curved()
    has_lower, has_upper = (side[A.rows] for side in form.sides())
    positive, negative = somewhere(A.values > 0), somewhere(A.values < 0)
    sinks, rises = (
        ~curved & (np.bincount(A.columns, (one & has_lower) | (other & has_upper), form.n) == 0)
        for one, other in ((positive, negative), (negative, positive))
    )
    at_lower = sinks & everywhere(form.c >= 0) & everywhere(abs(form.lower) < math.inf)
    at_upper = rises & everywhere(form.c <= 0) & everywhere(abs(form.upper) < math.inf)
    at_lower |= everywhere((form.lower == form.upper) & (abs(form.lower) < math.inf))
    fixed = at_lower | at_upper | (sinks & rises & everywhere(form.c == 0) & form.free())
    fixed &= everywhere(form.lower <= form.upper)
    # A solver needs one variable.
    fixed[0] &= not fixed.all()
    if not fixed.any():
        return None
    values = xp.where(constant(form.c, fixed & at_upper), form.upper, 0.0)
    values = xp.where(constant(form.c, fixed & at_lower), form.lower, values)

    def restore(found: Solution) -> Solution:
        ray = None if found.ray is None else spread(found.ray, ~fixed, form.n)
        found = found._replace(x=replaced(values, ~fixed, found.x), ray=ray)
        return found._replace(
            z=replaced(spread(found.z, ~fixed, form.n), fixed, unbalanced(form, found, fixed))
        )

    return Step(with_variables(moved_to(form, values), ~fixed), restore, bool(curved[fixed].any()))
