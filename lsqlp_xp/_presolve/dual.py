"""An LP with penalties is solved as its dual, where they are bounds. That has one row for each variable.

It has a column for each bound, or for each pair of equal ones. A variable's bound of zero needs none: it
makes that variable's row an inequality.
"""

import math

import numpy as np

from .._arrays.ops import Array, full, masked, namespace, select
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import NEARLY_CAPPED
from .._numerics.bounds import clip
from .._prepare.sparse import Sparse, cleaned, everywhere, joined, runs, somewhere, spread, taken
from .form import Form, Solution, Step, constant


def needs_the_dual(form: Form) -> bool:
    return form.P is None and not form.hard().all()


def dual(form: Form, wants_vertex: bool = False) -> Step:
    xp, A, n, m = namespace(form.c), form.A, form.n, form.m
    # The constraints by place: the variables, and then the rows.
    low, high, hard = joined(form.lower, form.row_lower), joined(form.upper, form.row_upper), _inf(form.c, n)
    below, above = joined(hard, form.lower_penalty), joined(hard, form.upper_penalty)
    is_pair = everywhere(low == high)
    from_zero, to_zero = (np.r_[everywhere(one == 0), np.zeros(m, bool)] for one in (form.lower, form.upper))
    lowers = np.flatnonzero(somewhere(low > -math.inf) & ~from_zero)
    uppers = np.flatnonzero(somewhere(high < math.inf) & ~to_zero & ~is_pair)
    if not lowers.size + uppers.size:
        # A solver needs one variable. This one is fixed at zero.
        lowers = np.array([n])
    places, bounds = np.r_[lowers, uppers], joined(taken(low, lowers), taken(high, uppers))
    least = -joined(xp.where(constant(low, is_pair[lowers]), taken(above, lowers), 0.0), taken(above, uppers))
    most, costs = joined(taken(below, lowers), full(low, (1, uppers.size), 0.0)), -bounds
    if bool(xp.any(is_absent := xp.isinf(bounds))):
        least, most, costs = (xp.where(is_absent, 0.0, one) for one in (least, most, costs))

    starts = np.r_[np.arange(n), n + A.starts()]
    lengths = np.diff(starts)[places]
    entries, values = runs(starts[places], lengths), joined(full(low, (1, n), 1.0), A.values)
    rows, columns = np.repeat(np.arange(places.size), lengths), np.r_[np.arange(n), A.columns][entries]
    normals = Sparse(rows, columns, (places.size, n), taken(values, entries)).transposed()
    row_lower = xp.where(constant(low, from_zero[:n]), -math.inf, form.c)
    row_upper = xp.where(constant(low, to_zero[:n]), math.inf, form.c)
    new = Form(costs, normals, least, most, row_lower, row_upper, hard, hard, form.offset)
    if form.x0 is not None:
        start = clip(taken(joined(form.bound_duals0, form.row_duals0), places), least, most)
        sides = xp.astype(start <= NEARLY_CAPPED * least, low.dtype)
        sides = xp.where(start >= NEARLY_CAPPED * most, -1.0, sides)
        new = new._replace(x0=start, bound_duals0=sides, row_duals0=-form.x0)

    def restore(found: Solution) -> Solution:
        """Its ray proves infeasibility. Its Farkas vector is a ray, from a point that the check judges."""
        has_ray, has_no_point = found.status == INFEASIBLE, found.status == UNBOUNDED
        status = xp.where(has_ray, UNBOUNDED, xp.where(has_no_point, INFEASIBLE, found.status))
        weights = found.x if found.ray is None else select(has_no_point, found.ray, found.x)
        duals = spread(weights[:, : lowers.size], lowers, n + m)
        duals = duals + spread(weights[:, lowers.size :], uppers, n + m) if uppers.size else duals
        old = Solution(status, select(has_ray, 0.0, -found.y), duals[:, :n], duals[:, n:], None)
        if wants_vertex:
            # A row of the dual that is still basic leaves its variable at zero, perhaps between its bounds.
            is_loose = xp.any((old.x == 0) & (form.lower < 0) & (form.upper > 0), axis=1)
            old = old._replace(status=xp.where(is_loose & (status == OPTIMAL), NUMERICAL, status))
        costs = old.if_feasible(form.c)
        left = cleaned(costs - normals.times(weights), abs(costs) + normals.magnitudes().times(abs(weights)))
        at_zero = ((left > 0) & constant(low, from_zero[:n])) | ((left < 0) & constant(low, to_zero[:n]))
        z = old.z + masked(left, at_zero & (old.x == 0))
        x = xp.where(z > 0, form.lower, xp.where(z < 0, form.upper, clip(old.x, form.lower, form.upper)))
        return old._replace(x=x + 0.0, z=z, ray=-found.y if bool(xp.any(has_ray)) else None)

    return Step(new, restore)


def _inf(like: Array, length: int) -> Array:
    return full(like, (1, length), math.inf)
