"""Iterative refinement of the optima that have failed their check after postsolve.

The caller's problem is moved so that such a point is its origin. Its bounds and costs are then the point's
residuals, which are found in twice the precision. The matrices stay, so the same reductions and the same
prepared model solve for the correction, from the same active set.
"""

from collections.abc import Callable

import numpy as np

from .._arrays.limits import expired
from .._backends.outcome import part_of, scatter
from .._data.fields import STARTS, Arrays
from .._data.request import Request
from .._data.status import OPTIMAL
from .._numerics import lockstep
from .._prepare.sparse import Sparse, cleaned
from .._presolve.form import Form, Solution
from .check import Postsolved, checked

# In an exact fit, the first correction's own rounding is still too much.
_ROUNDS = 2


def refine(
    solve: Callable[[Request, Form], Postsolved | None],
    request: Request,
    form: Form,
    solution: Solution,
    answer: Arrays,
    failed: np.ndarray,
) -> np.ndarray:
    """Puts those that then pass into the `answer`, and returns the positions of the others."""
    chosen = kept = failed[solution.status[failed] == OPTIMAL]
    for _ in range(_ROUNDS):
        if not chosen.size or expired(request.deadline):
            break
        part, own, solution = part_of(request, chosen), _part(form, chosen), lockstep.take(solution, kept)
        starts = dict(zip(STARTS, (0 * solution.x, solution.z, solution.y), strict=True))
        found = solve(part._replace(arrays=part.arrays | starts), _moved(own, solution.x)._replace(**starts))
        if found is None:
            break
        z = found.solution.z
        x = cleaned(solution.x + found.solution.x, abs(solution.x))
        solution = found.solution._replace(x=np.where(z > 0, own.lower, np.where(z < 0, own.upper, x)))
        refined = checked(part, own, found._replace(solution=solution, keeps_the_proof=False))
        passed, refined["nit"] = refined["status"] == OPTIMAL, refined["nit"] + answer["nit"][chosen]
        scatter({name: array[passed] for name, array in refined.items()}, answer, chosen[passed])
        failed, kept = (
            np.setdiff1d(failed, chosen[passed]),
            np.flatnonzero(~passed & (solution.status == OPTIMAL)),
        )
        chosen = chosen[kept]
    return failed


def _moved(form: Form, origin: np.ndarray) -> Form:
    return form._replace(
        lower=form.lower - origin,
        upper=form.upper - origin,
        c=form.c if form.P is None else form.P.residual(form.c, -origin),
        f=None if form.E is None else form.E.residual(form.f, origin),
        row_lower=form.A.residual(form.row_lower, origin),
        row_upper=form.A.residual(form.row_upper, origin),
    )


def _part(form: Form, positions: np.ndarray) -> Form:
    def own(one: np.ndarray | Sparse | None) -> np.ndarray | Sparse | None:
        if isinstance(one, Sparse):
            return one._replace(values=own(one.values))
        return one if one is None or len(one) == 1 else one[positions]

    return Form._make(map(own, form))
