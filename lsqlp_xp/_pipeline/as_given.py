"""The plan for a model without reductions: regions, a prepared model, the kernels, and the array engine."""

from collections.abc import Callable
from functools import partial

from .. import _tuning as tuning
from .._arrays.devices import on_gpu
from .._backends import array_engine, engines, placement, regions, reuse
from .._backends.room import fits
from .._data.request import Request
from .._drivers import residue
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from .._prepare.model import resampled
from .._solve import run as attempts
from .._solve.run import RESCUED, Attempt, Outcome, Plan


def solve(kind: Kind, share: float, request: Request, staged: Outcome | None = None) -> Outcome | None:
    """None if the model is too large. The request is `share` of its call. A stage may have begun."""
    request = resampled(request)
    request = engines.with_model(kind, request) if staged is None else request
    if not fits(kind, request):
        return None
    request = engines.as_dense(request)
    if staged is not None:
        plan = Plan((Attempt("stage", lambda _: staged), *engine_plan(kind, share, request).attempts[1:]))
    else:
        request = reuse.decided(kind, request, partial(by_engines, kind, share))
        plan = engine_plan(kind, share, request)
        if isinstance(kind, LinearProgram) and reuse.applies(request):
            plan = Plan(
                (Attempt("regions", partial(regions.solve, partial(by_engines, kind, share))), *plan.attempts)
            )
    outcome = attempts.run(plan, request)
    assert outcome is not None
    again = request._replace(prepared=None, options={**request.options, "reuse": False})
    answer = residue.settled(kind, again, outcome, partial(by_engines, kind, 1.0))
    return Outcome(answer, outcome.engine)


def by_engines(kind: Kind, share: float, request: Request, has_first_aid: bool = True) -> Outcome:
    """On the request's own prepared model, if it has one."""
    outcome = attempts.run(engine_plan(kind, share, request, has_first_aid), request)
    assert outcome is not None
    return outcome


def engine_plan(kind: Kind, share: float, request: Request, has_first_aid: bool = True) -> Plan:
    """The array engine has every remedy, so nothing follows where it stands in for a kernel."""
    chosen = [Attempt("engine", partial(engines.solve, kind, share=share))]
    last = request
    while (other := kind.next_try(last)) is not None:
        chosen, last = [*chosen, Attempt("other kernel", partial(_by_other_kernel, kind, other))], other
    if has_first_aid and residue.has_first_aid(kind, request):
        without = partial(by_engines, kind, 1.0, has_first_aid=False)
        chosen.append(
            Attempt("first aid", partial(_unprepared, kind, last, partial(residue.first_aid, without)))
        )
    return Plan(
        (*chosen, Attempt("array", partial(_unprepared, kind, last, partial(_by_array_engine, kind))))
    )


def _by_other_kernel(kind: Kind, how: Request, part: Request) -> Outcome | None:
    part = part._replace(prepared=how.prepared, options=how.options, engine="auto", is_repeated=False)
    if not fits(kind, part):
        return None
    found = engines.solve(kind, engines.as_dense(part))
    return _rescued(found) if found.engine == "array" else found


def _unprepared(
    kind: Kind, how: Request, solve: Callable[[Request], Outcome | None], part: Request
) -> Outcome | None:
    part = part._replace(prepared=None, options=how.options)
    return solve(engines.as_dense(part)) if fits(kind, part) else None


def _by_array_engine(kind: Kind, request: Request) -> Outcome:
    def solve(part: Request) -> Outcome:
        return _rescued(Outcome(array_engine.solve(kind, part), "array"))

    # On a GPU the array engine takes thousands of launches however few the problems are.
    is_few = on_gpu(request.like) and request.total < tuning.LEAST_ON_GPU
    return placement.on_host(solve, request) if is_few else solve(request)


def _rescued(found: Outcome) -> Outcome:
    marks = {name: 0 * found.answer[name] + 1 for name in found.answer.keys() & {RESCUED}}
    return found._replace(answer=found.answer | marks)
