"""The route that every call takes, from converted arrays to an answer."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import map_chunks
from .._arrays.compressed import Compressed, dense, has_sparse, mapped
from .._arrays.devices import computing_on, is_lazy
from .._arrays.limits import deadline_after
from .._arrays.tracing import library_of, placed
from .._backends import engines, placement
from .._backends.highs import choice
from .._backends.outcome import Outcome, named
from .._backends.room import require_fit
from .._data.fields import Arrays, batch_shape_of, dense_fields, fields_of, require_start, screened
from .._data.integrality import Codes
from .._data.request import Iterate, Keywords, Request
from .._data.result import Result
from .._data.route import Trail
from .._data.status import INVALID, NUMERICAL
from .._data.unsolved import marked
from .._drivers import branching, residue
from .._kinds.kind import Kind
from .._setup.plan import Plan, plain_plan
from .._solve import run as attempts
from .._solve.workspace import plan_for
from . import invalid, lazy
from .samples import sample_answer
from .signatures import signature_of
from .starts import start_arrays
from .tracing import wrapper


def run(
    kind: Kind,
    given: Arrays,
    keywords: Keywords,
    options: Mapping[str, Any] | None,
    device: str | None,
    x0: Any = None,
    warm_start: Result | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    checked: bool = False,
) -> tuple[Arrays, str]:
    """The answer and the name of the engine that made it. `checked` values passed a check earlier."""
    if device is not None:
        given = {name: mapped(partial(placed, device=device), array) for name, array in given.items()}
    if x0 is not None or warm_start is not None:
        given = given | start_arrays(given, x0, warm_start, device, kind, keywords.maximize)
    for array in given.values():
        if type(array) is not np.ndarray and library_of(array.values if type(array) is Compressed else array):
            if (wrapped := wrapper.run(run, kind, given, keywords, options, callback)) is not None:
                return wrapped
            # A tensor may have changed in place, and a problem built under tracing was never checked.
            checked = False
            break
    signature = signature_of(kind, given, keywords, options)
    staged, stage = None, signature.stage
    if stage is not None and callback is None:
        staged, is_settled = stage.solve(kind.standard(given))
        # No bad value passes the last check.
        if is_settled and signature.trusts_flags:
            if type(kind).finished is Kind.finished:
                return staged, stage.engine
            with np.errstate(all="ignore"):
                return kind.finished(given, staged), stage.engine
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    deadline = deadline_after(signature.request.options["time_limit"])
    trail = Trail(() if stage is None or staged is None else stage.engine.route.steps)
    request = signature.request._replace(arrays=given, callback=callback, deadline=deadline, trail=trail)
    if is_lazy(request.like):
        return _lazily(kind, request._replace(trail=None))
    answer, engine = _now(kind, request, checked, staged)
    if engine == "fused" and staged is None and keywords.integrality is None:
        signature.set_stage(kind, given)
    return answer, trail.on(engine)


def _now(kind: Kind, request: Request, checked: bool, staged: Arrays | None = None) -> tuple[Arrays, str]:
    if type(request.like) is not np.ndarray and has_sparse(request.arrays):
        if choice.is_chosen(kind, request):
            return placement.on_host(lambda part: Outcome(*_now(kind, part, checked)), request)[:2]
        # Only NumPy's arrays are solved sparse. What is too large is refused before it is made dense.
        require_fit(kind, request)
        limit = request.options["max_memory"]
        request = request._replace(arrays={name: dense(one, limit) for name, one in request.arrays.items()})
    spoilt = not checked and not invalid.require_or_test(request)
    copied = sum(one.size_of_one for one in fields_of(request.arrays).values()) if spoilt else 0
    copied += kind.copied(request.arrays)
    with computing_on(request.like):
        if spoilt or copied * request.total > tuning.MOST_COPIED:
            answer, engine = _in_pieces(kind, request, copied, spoilt)
        else:
            answer, engine = _solved(kind, request._replace(arrays=kind.standard(request.arrays)), staged)
        invalid.require_convex(request, answer["status"])
        kind.require_solved(request, answer["status"])
        return kind.finished(request.arrays, answer), engine


def _solved(kind: Kind, request: Request, staged: Arrays | None = None) -> tuple[Arrays, str]:
    request = choice.with_sparse_rows(kind, request)
    if request.integrality is not None:
        request.note("branch and bound")
        return branching.solve(partial(_solved, kind), kind, request._replace(trail=None))

    def by_plan(part: Request) -> Outcome:
        if staged is None:
            outcome = attempts.run(plan_for(kind, part), kind, part)
        else:
            begun = Outcome(staged, "fused", np.flatnonzero(staged["status"] == NUMERICAL))
            outcome = attempts.run(Plan(plain_plan(kind, part).attempts[1:]), kind, part, begun)
        if outcome is None:
            require_fit(kind, part)
        assert outcome is not None
        return Outcome(residue.settled(kind, part._replace(trail=None), outcome), outcome.engine)

    return placement.where_it_suits(by_plan, kind, request)[:2]


def _in_pieces(kind: Kind, request: Request, copied: int, spoilt: bool) -> tuple[Arrays, str]:
    used = request.engine

    def solve_piece(piece: Arrays, span: range) -> Arrays:
        nonlocal used
        piece, bad = screened(piece) if spoilt else (request.arrays | piece, None)
        part = request._replace(
            arrays=kind.standard(piece),
            batch_shape=(len(span),),
            callback=request.callback and partial(_shifted, request.callback, span.start),
            progress=False,
            share=request.share * len(span) / max(request.total, 1),
        )
        answer, engine = _solved(kind, part)
        used = named(engine, used)
        return answer if bad is None else marked(answer, bad, INVALID)

    fields = (fields_of if spoilt else dense_fields)(request.arrays)
    return map_chunks(solve_piece, fields, request.batch_shape, copied, request.progress), used


def _shifted(callback: Callable[[Iterate], Any], first: int, iterate: Iterate) -> Any:
    return callback(
        replace(iterate, problems=range(first + iterate.problems.start, first + iterate.problems.stop))
    )


def _lazily(kind: Kind, request: Request) -> tuple[Arrays, str]:
    """One task for each of Dask's chunks. One problem alone is solved at once, since it gives scalars."""
    if request.callback is not None or request.progress:
        raise ValueError("callback and progress do not work with Dask arrays; use Dask's own diagnostics")
    if not request.batch_shape:
        return _block(kind, request, lazy.computed(request.arrays))
    # A problem of zeros chooses one engine for all the workers, and, given no time, names the outputs.
    zeros = lazy.zero_problem(request.arrays)
    trial = request._replace(arrays=kind.standard(zeros), batch_shape=(1,), deadline=0.0, engine="array")
    whole = request._replace(arrays=trial.arrays, deadline=None)
    engine = "highs" if choice.is_chosen(kind, whole, has_values=False) else engines.choose(kind, whole)

    def tried(fields: Arrays, codes: Codes) -> Arrays:
        m, n = fields["A"].shape[-2:]
        part = trial._replace(arrays=fields, n=n, m=m, integrality=codes)
        return _solved(kind, part)[0] if codes else engines.solve(kind, part).answer

    with computing_on(trial.like):
        sample = kind.finished(zeros, sample_answer(tried, trial.arrays, trial.integrality))
    # Dask already runs one task for each core.
    own = request._replace(arrays={}, threads=request.threads or 1, is_repeated=engine != "highs")
    task = partial(_answer_only, kind, own._replace(engine=engine) if engine == "array" else own)
    return lazy.map_blocks(task, request.arrays, sample, "solve"), engine


def _block(kind: Kind, request: Request, block: Arrays) -> tuple[Arrays, str]:
    if "x0" in block and "row_duals0" not in block:
        require_start(block["x0"])
    deadline = deadline_after(request.options["time_limit"])
    part = request._replace(arrays=block, batch_shape=batch_shape_of(block), deadline=deadline)
    # Its plan is then the one that the whole batch would have.
    return _now(kind, part._replace(share=part.total / max(request.total, 1)), False)


def _answer_only(kind: Kind, request: Request, block: Arrays) -> Arrays:
    return _block(kind, request, block)[0]
