"""Set a call up: the attempts that its problems go through, in order."""

from functools import partial

from .._data.request import Request
from .._kinds.kind import Kind
from .._pipeline import as_given
from .._solve import reduced as presolve
from .._solve.run import Attempt, Plan
from .search import presolve_of


def set_up(kind: Kind, request: Request, share: float = 1.0) -> Plan:
    """The request is `share` of its call. Starting again as given is the last attempt."""
    last = Attempt("as given", partial(as_given.solve, kind, share))
    if (reductions := presolve_of(request)) is None:
        return Plan((last,))
    return Plan((Attempt("reduced", partial(presolve.solve, kind, reductions, share)), last))
