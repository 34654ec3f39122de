"""Residue in a degenerate QP's bounds can leave it neither feasible nor provably infeasible.

The array engine would take long to fail in the same way, so a kernel first tries it without that residue.
"""

import numpy as np

from .._arrays.chunks import problems_at
from .._data.fields import fields_of
from .._data.model import fields_from
from .._data.request import Request
from .._data.status import OPTIMAL
from .._data.tolerances import bits_of
from .._data.unsolved import undecided_like
from .._kinds.kind import Kind
from .._kinds.lp_check import RESIDUE_FLAG, SETTLED, bounds_differ, linear_model, rule_of
from .._kinds.qp import QuadraticProgram
from .._numerics import lockstep, residue
from . import engines
from .outcome import Outcome, scatter, shaped


def applies(kind: Kind, request: Request) -> bool:
    """What float32 calls residue is too much to remove on suspicion."""
    like = request.like
    return isinstance(kind, QuadraticProgram) and type(like) is np.ndarray and bits_of(like) == 64


def solve(kind: Kind, request: Request) -> Outcome | None:
    fields, everything = fields_of(request.arrays), np.arange(request.total)
    problems = {name: problems_at(field, request.batch_shape, everything) for name, field in fields.items()}
    exact = linear_model(request, problems, request.total)
    cleaned = residue.without_in_bounds(exact, rule_of(request), np.True_)
    if not (chosen := np.flatnonzero(bounds_differ(exact, cleaned))).size:
        return None
    problems, cleaned = lockstep.take((problems, cleaned), chosen)
    part = request._replace(
        arrays=problems | fields_from(cleaned, problems), batch_shape=chosen.shape, progress=False
    )
    found = engines.solve_if_ready(kind, part)
    answer, found.answer[RESIDUE_FLAG][...] = undecided_like(found.answer, request.total), SETTLED
    scatter(found.answer, answer, chosen)
    return Outcome(shaped(answer, request), found.engine, np.flatnonzero(answer["status"] != OPTIMAL))
