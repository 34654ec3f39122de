"""What a `Solver` keeps from call to call."""

from typing import Any

from .._data.fields import STARTS, dense_fields
from .._data.request import Request
from .._kinds.kind import Kind
from .._prepare.structure import structure_of
from .._setup import plan
from .._setup.plan import Plan

_MOST_PLANS = 8


def plan_for(kind: Kind, request: Request) -> Plan:
    return (
        plan.set_up(kind, request) if request.workspace is None else request.workspace.plan_for(kind, request)
    )


class Workspace:
    """One plan for each kind of call. Each chunk tests what its plan assumes. A pickle leaves them out."""

    def __init__(self) -> None:
        self._plans: dict[tuple[Any, ...], Plan] = {}
        self.kept_rows: list[Any] = []  # for `choice.with_sparse_rows`

    def plan_for(self, kind: Kind, request: Request) -> Plan:
        model_key, plans = (structure_of(request), request.is_kept), self._plans
        varying = {name for name, one in dense_fields(request.arrays).items() if not one.is_shared}
        key = (model_key, request.total.bit_length(), frozenset(varying - {*STARTS}))
        if (known := plans.get(key)) is None:
            # Batches of all sizes share the model of the problem as given.
            firsts = (one.attempts[0] for other, one in plans.items() if other[0] == model_key)
            model = next((one.model for one in firsts if one.presolve is None), None)
            known = plan.set_up(kind, request._replace(prepared=model))
            # Threads may share a solver, so the dict is replaced and never changed.
            self._plans = dict([*plans.items(), (key, known)][-_MOST_PLANS:])
        return known

    def __reduce__(self) -> Any:
        return Workspace, ()
