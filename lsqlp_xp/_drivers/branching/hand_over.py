"""When HiGHS takes over the search of a MILP."""

import math

from ... import _tuning as tuning
from ..._backends import placement
from ..._backends.highs import choice, integers
from ..._backends.outcome import Outcome
from ..._data.fields import Arrays
from ..._data.request import Request
from ..._kinds.kind import Kind


def own_nodes(kind: Kind, request: Request, node_limit: int) -> float:
    """The budget of our own search, in nodes of the kernel. It leaves half of the default limit."""
    if not choice.is_allowed(kind, request):
        return math.inf
    if choice.is_chosen(kind, request):
        return 0
    fair = tuning.OWN_SEARCH_SECONDS / tuning.node_seconds(request.n, request.m)
    return int(fair if request.options["node_limit"] is not None else min(fair, node_limit / 2))


def searched(request: Request, gap: float, most_nodes: int) -> Arrays:
    """As `compiled.searched`, for any library's arrays."""
    return placement.on_host(
        lambda part: Outcome(integers.searched(part, gap, most_nodes), ""), request
    ).answer
