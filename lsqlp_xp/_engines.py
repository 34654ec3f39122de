"""Choose the engine for a request, and run it."""

from ._array_engine import solve_arrays
from ._ops import Array
from ._request import Request


def run(request: Request, engine: str) -> tuple[dict[str, Array], str]:
    """`Result`'s arrays, and the name of the engine that made them."""
    return solve_arrays(request), "array"
