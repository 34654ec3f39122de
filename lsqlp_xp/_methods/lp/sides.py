"""Method "auto": work on the side of the problem whose factor is the smaller."""

from collections.abc import Mapping
from typing import Any

from ... import _tuning as tuning
from ..._arrays.limits import has_room
from ..._data.model import Answer, Model, Settings, Start
from ..._data.options import PRESOLVE, REUSE, Option, choice, flag
from ..._data.status import NUMERICAL
from ..._numerics import lockstep
from ..._numerics.reuse import leader_start
from . import auto as primal
from . import dual
from .dax.vertex import at_vertex

OPTIONS: dict[str, Option] = {
    "vertex": flag(False),
    **REUSE,
    "side": choice("auto", "primal", "dual"),
    **PRESOLVE,
}


def side_of(n: int, m: int, options: Mapping[str, Any]) -> str:
    return options["side"] if options["side"] != "auto" else "dual" if on_dual_side(n, m) else "primal"


def on_dual_side(n: int, m: int) -> bool:
    """By the sizes alone, so that an answer does not depend on its batch."""
    share = tuning.DUAL_ROWS_IF_MANY if n > tuning.MANY_VARIABLES else tuning.DUAL_ROWS
    return n > tuning.FEW_VARIABLES and m <= n * share


def elements(n: int, m: int, side: str = "auto") -> int:
    return (dual if side_of(n, m, {"side": side}) == "dual" else primal).elements(n, m)


def solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    if start is None and settings.options["reuse"] is True:
        start = leader_start(model, lambda leader: _solve(leader, settings._replace(watch=None), None))
    return _solve(model, settings, start)


def may_hand_over(n: int, m: int, options: Mapping[str, Any]) -> bool:
    """Whether the primal side may take what is the dual's by its sizes."""
    return options["side"] == "auto" and has_room(primal.elements(n, m), options["max_memory"])


def _solve(model: Model, settings: Settings, start: Start | None) -> Answer:
    fits = may_hand_over(model.n, model.m, settings.options)
    # A callback is promised points that become feasible and then improve.
    if side_of(model.n, model.m, settings.options) == "primal" or (settings.watch and fits):
        return _on_primal_side(model, settings, start)

    def other_side(model: Model, first: Answer) -> Answer:
        second = _on_primal_side(model, settings, None)
        return second._replace(nit=first.nit + second.nit)

    answer = dual.solve(model, settings, start)
    answer = answer._replace(counts=answer.counts | {"dual_side": 0 * answer.nit + 1})
    return lockstep.revise(answer.status == NUMERICAL, other_side, model, answer) if fits else answer


def _on_primal_side(model: Model, settings: Settings, start: Start | None) -> Answer:
    answer = primal.solve(model, settings, start)
    answer = at_vertex(primal.RULES, model, settings, answer) if settings.options["vertex"] else answer
    return answer._replace(counts=answer.counts | {"dual_side": 0 * answer.nit})
