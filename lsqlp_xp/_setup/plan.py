"""Set a call up: the attempts that its problems go through, in order."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from .. import _tuning as tuning
from .._backends import array_engine, engines, first_aid, prepared, reuse
from .._backends.highs import choice
from .._backends.highs import lp as highs
from .._backends.outcome import Outcome
from .._backends.room import fits
from .._data.request import Request
from .._data.tolerances import HIGHS_COARSER, HIGHS_FINER, bits_of
from .._kinds.kind import Kind
from .._prepare.gram import Gram, refining
from .._prepare.skyline import Skyline
from .._prepare.structure import resampled, shares_matrices
from .._presolve.dual import needs_the_dual
from . import quick
from .estimates import seconds_of
from .search import Presolve, presolve_of, reduced_request


class Attempt(NamedTuple):
    backend: Callable[[Kind, Request], Outcome | None]
    presolve: Presolve | None = None  # the back end then gets the reduced problems
    prepare: Callable[[Kind, Request], Request | None] | None = None  # gives the request its prepared model
    model: Gram | Skyline | None = None  # for `prepare`, if the set-up could make it already
    options: Mapping[str, Any] = {}  # in place of the call's
    is_warm: bool = False  # whether it starts from the last attempt's active set
    is_dense: bool = True  # whether its factors are, so that they must fit in the memory

    def solve(self, kind: Kind, request: Request) -> Outcome | None:
        """None if the back end cannot serve these problems, which are reduced already."""
        request = resampled(
            request._replace(options={**request.options, **self.options}, prepared=self.model)
        )
        ready = request if self.prepare is None else self.prepare(kind, request)
        if ready is None or (ready.has_penalties and ready.prepared is None):
            return None
        if self.is_dense and not fits(kind, ready):
            return None
        return self.backend(kind, engines.as_dense(ready))


class Plan(NamedTuple):
    attempts: tuple[Attempt, ...]


def set_up(kind: Kind, request: Request) -> Plan:
    if request.engine == "highs":
        # A call's signature, which has had this check, holds no callback.
        choice.require_if_named(kind, request)
        return plain_plan(kind, request)
    if not choice.is_allowed(kind, request) or (saved := choice.seconds_saved(request)) <= 0:
        return plan_with(kind, request, presolve_of(request))
    is_installed, seconds = choice.is_installed(), choice.seconds_to_beat(request)
    presolve = presolve_of(request, to_beat=seconds if is_installed else math.inf)
    own = plan_with(kind, request, presolve).attempts
    is_reduced = presolve is not None and seconds_of(request, presolve.sample) < seconds
    if not is_installed:
        if not is_reduced and fits(kind, request):
            choice.mention(saved * request.total / request.share)
        return Plan(own)
    # HiGHS then takes the place of starting again as given.
    reduced = [one for one in own if one.presolve is not None and is_reduced]
    return Plan(
        (
            *reduced,
            *highs_attempts(request),
            *_after_highs(request, tuple(one for one in own if one.presolve is None)),
        )
    )


def highs_attempts(request: Request) -> tuple[Attempt, ...]:
    """They share their models, and each later one starts from the last one's answer."""
    solve = partial(highs.solve, highs.Models())
    retries = (HIGHS_FINER, HIGHS_COARSER)[:: 1 if bits_of(request.like) == 64 else -1]
    ways = (HIGHS_COARSER,) if "level" in request.options else (1.0, *retries, None)
    return tuple(Attempt(partial(solve, way), is_warm=k > 0, is_dense=False) for k, way in enumerate(ways))


def _after_highs(request: Request, own: tuple[Attempt, ...]) -> tuple[Attempt, ...]:
    if choice.own_seconds(request, 0) <= tuning.MOST_SECONDS_TO_RESCUE:
        return own
    return (Attempt(engines.solve_if_compiled),)


def plan_with(kind: Kind, request: Request, presolve: Presolve | None) -> Plan:
    """Starting again as given comes last, and is prepared only if some problem gets that far."""
    uses = math.inf if request.is_kept else request.total
    # A `Solver`'s next call may bring other matrices.
    is_known = request.workspace is None or request.is_kept
    total = round(request.total / request.share) if request.total else 0
    if presolve is None:
        return Plan(_attempts(kind, request, uses if is_known else None, total))
    last = _attempts(kind, request, None, 0)
    if needs_the_dual(presolve.sample):
        return Plan((Attempt(reuse.solve, presolve), Attempt(array_engine.solve_leftovers, presolve), *last))
    count = min(request.total, tuning.MATRIX_SAMPLE)
    sample = reduced_request(request, presolve.sample, False)._replace(batch_shape=(count,), samples={})
    # A GPU's reduced matrices differ from its sample's by rounding.
    is_known = is_known and shares_matrices(sample) and not request.samples
    reduced = _attempts(kind, sample, uses if is_known else None, total)
    return Plan((*(one._replace(presolve=presolve) for one in reduced), *last))


def plain_plan(kind: Kind, request: Request) -> Plan:
    """As given, with no prepared model and no reuse."""
    own = (Attempt(engines.solve), *_fallbacks(kind, request))
    return Plan((*highs_attempts(request), *_after_highs(request, own)) if request.engine == "highs" else own)


def quick_plan(kind: Kind, request: Request) -> Plan:
    """What the quick pass leaves goes to a careful kernel from its active set, and then from nothing."""
    first, warm = Attempt(reuse.solve, options={"quick": True}), Attempt(engines.solve, is_warm=True)
    return Plan((first, warm, Attempt(engines.solve_if_ready), *_fallbacks(kind, request)))


def _attempts(kind: Kind, request: Request, uses: float | None, total: int) -> tuple[Attempt, ...]:
    """A model for so many `uses` is prepared now. With None, each attempt prepares its own.

    About `total` problems will come.
    """
    model = (
        None
        if uses is None or request.hessian is None
        else request.prepared or prepared.model_of(kind, request, uses)
    )
    if request.hessian is None or (uses is not None and model is None):
        if quick.is_large(request, total) and quick.applies(kind, request, total):
            return quick_plan(kind, request).attempts
        return (Attempt(reuse.solve), *_fallbacks(kind, request))
    first = Attempt(reuse.solve, prepare=prepared.with_model, model=model)
    if request.has_penalties:
        return (first._replace(backend=engines.solve),)
    refined = Attempt(engines.solve_if_ready, prepare=prepared.with_refinement, model=model)
    may_refine = model is None or refining(model) is not None
    return (first, *[refined] * may_refine, Attempt(engines.solve_if_ready), *_fallbacks(kind, request))


def _fallbacks(kind: Kind, request: Request) -> tuple[Attempt, ...]:
    """For what the general kernel leaves. The array engine has every remedy, so it leaves nothing."""
    options = kind.other_side(request)
    other_side = [] if options is None else [Attempt(engines.solve_if_ready, options=options)]
    aid = [Attempt(first_aid.solve)] if first_aid.applies(kind, request) else []
    return (*other_side, *aid, Attempt(array_engine.solve_leftovers, options=options or {}))
