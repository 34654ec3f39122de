"""The kernel's loop over a chunk."""

from typing import Any

from ...._data.status import NUMERICAL, OPTIMAL
from ...._data.tolerances import LAST_CORRECTION, MOST_REFINEMENTS, STALLED_CORRECTION
from ..core.frame import FLAGS, LANES, given_at, integers_at, matrix_at, problems_from, reals_at, table_at
from ..core.lanes import any_lane, no, real, where
from ..core.values import INFINITY, ONE, ZERO, Index, Mask
from . import layout as at
from .ends import finish, follow_steps, load, refine, report, vanishes
from .iteration import iterate, take_start
from .layout import Inputs, Model, Outputs, Workspace
from .skyline import factorise


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """The only setting is the sense."""
    w = Workspace(
        n=sizes[1],
        first=sizes[at.FIRST],
        last=sizes[at.LAST],
        places=sizes[at.PLACES],
        vectors=table_at(arrays, 0),
        inverse=table_at(arrays, 1),
        member_rows=table_at(arrays, 2),
        sizes=sizes,
        sense=real(settings[0]),
    )
    responses, weights = matrix_at(arrays, 3), matrix_at(arrays, 4)
    model = Model(responses, weights, matrix_at(arrays, 5), matrix_at(arrays, 6), given_at(arrays, 3))
    inputs = Inputs(
        linear=given_at(arrays, 7),
        offset=given_at(arrays, 8),
        lower=given_at(arrays, 9),
        upper=given_at(arrays, 10),
        row_lower=given_at(arrays, 11),
        row_upper=given_at(arrays, 12),
        bound_duals0=given_at(arrays, 13),
        row_duals0=given_at(arrays, 14),
        lower_penalty=given_at(arrays, 15),
        upper_penalty=given_at(arrays, 16),
        A=given_at(arrays, 17),
        P=given_at(arrays, 18),
        ridge=given_at(arrays, 19),
    )
    outputs = Outputs(
        status=integers_at(arrays, 20),
        fun=reals_at(arrays, 21),
        nit=integers_at(arrays, 22),
        x=reals_at(arrays, 23),
        bound_duals=reals_at(arrays, 24),
        row_duals=reals_at(arrays, 25),
        counts=integers_at(arrays, 26),
    )
    definite = ZERO < ONE
    for first in range(0, sizes[0], LANES):
        problems = problems_from(first, sizes[0])
        if sizes[FLAGS] & at.IS_SKYLINE and (first == 0 or sizes[FLAGS] & at.SHARES_MATRICES == 0):
            definite = factorise(w, model, inputs, problems)
        _solve(w, model, inputs, outputs, problems, definite, stop)


def _solve(
    w: Workspace, model: Model, inputs: Inputs, outputs: Outputs, problems: Index, definite: Mask, stop: Any
) -> None:
    used, reach = 0, load(w, model, inputs, problems)
    if w.sizes[FLAGS] & at.HAS_SIDES:
        used, reach = take_start(w, model, inputs, problems, reach)
    going, is_rough, is_sound, nit, drops = definite, definite, definite, ZERO, ZERO
    previous, most = INFINITY, w.sizes[at.REFINEMENTS]
    for refinement in range(MOST_REFINEMENTS + 1):
        used, failed, steps, dropped = iterate(w, model, used, reach, going, nit, stop)
        follow_steps(w, model, used)
        is_sound, going = is_sound & no(failed), going & no(failed) & (is_rough | (steps > nit))
        nit, drops = steps, drops + dropped
        if most == 0 and w.places - w.last > 1 and any_lane(going & vanishes(w, model)):
            most = MOST_REFINEMENTS
        if refinement == most or not any_lane(going):
            break
        reach, correction = refine(w, model, used)
        least = where(correction < previous, real(LAST_CORRECTION), real(STALLED_CORRECTION))
        is_rough, previous = correction > least, correction
    value = finish(w, model, used, most > 0)
    report(w, outputs, problems, inputs.offset[problems] + w.sense * value)
    outputs.status[problems], outputs.nit[problems] = where(is_sound, real(OPTIMAL), real(NUMERICAL)), nit
    outputs.counts[problems, 0], outputs.counts[problems, 1] = drops, real(1)
