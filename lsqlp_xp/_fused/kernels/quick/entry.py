"""The quick pass's loop over a chunk."""

from typing import Any

from ...._data.status import NUMERICAL, OPTIMAL
from ..core.flags import SAME_HESSIAN, SAME_MATRIX
from ..core.frame import (
    LANES,
    REPEAT,
    flags_from,
    given_at,
    integers_at,
    problems_from,
    reals_at,
    table_at,
    wide_table_at,
)
from ..core.lanes import real, where, wide
from . import layout as at
from . import linear, quadratic
from .finish import refine, report
from .layout import Inputs, Outputs, Workspace
from .load import load_hessian, load_matrix, load_vectors


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """Its optima are proposals, for the strict check. Every other problem gets NUMERICAL."""
    vectors, normals, factor, hessian = (
        table_at(arrays, 0),
        table_at(arrays, 1),
        table_at(arrays, 2),
        table_at(arrays, 3),
    )
    own, members, objective = wide_table_at(arrays, 4), wide_table_at(arrays, 5), wide_table_at(arrays, 6)
    n, m, form, terms, sense = sizes[1], sizes[2], sizes[at.FORM], sizes[at.TERMS], wide(settings[0])
    w = Workspace(n, m, form, terms, vectors, normals, factor, hessian, own, members, objective)
    inputs = Inputs(
        c=given_at(arrays, 7),
        A=given_at(arrays, 8),
        lower=given_at(arrays, 9),
        upper=given_at(arrays, 10),
        row_lower=given_at(arrays, 11),
        row_upper=given_at(arrays, 12),
        offset=given_at(arrays, 13),
        E=given_at(arrays, 14),
        f=given_at(arrays, 15),
    )
    outputs = Outputs(
        status=integers_at(arrays, 16),
        fun=reals_at(arrays, 17),
        nit=integers_at(arrays, 18),
        x=reals_at(arrays, 19),
        bound_duals=reals_at(arrays, 20),
        row_duals=reals_at(arrays, 21),
        counts=integers_at(arrays, 22),
    )
    for first in range(0, sizes[0], LANES):
        _solve(
            w,
            inputs,
            outputs,
            reals_at(arrays, 8),
            problems_from(first, sizes[0]),
            flags_from(sizes, first),
            sense,
            sizes[at.MOST_STEPS],
            stop,
        )


def _solve(
    w: Workspace,
    inputs: Inputs,
    outputs: Outputs,
    A: Any,
    problems: Any,
    flags: int,
    sense: Any,
    most_steps: int,
    stop: Any,
) -> None:
    kept = flags if flags & REPEAT else 0
    if w.terms and not kept & SAME_HESSIAN:
        load_hessian(w, inputs.E, problems, sense)
    if not kept & SAME_MATRIX:
        load_matrix(w, inputs.A, problems)
    load_vectors(w, inputs, problems, sense)
    if w.terms:
        is_optimal, steps, count = quadratic.search(w, most_steps, stop)
    else:
        is_optimal, steps, count = linear.search(w, most_steps, stop)
    refine(w, A, problems, is_optimal)
    report(w, inputs, outputs, problems, sense)
    outputs.status[problems] = where(is_optimal, real(OPTIMAL), real(NUMERICAL))
    outputs.nit[problems], outputs.counts[problems, 0] = steps, count
