"""The interface between the pipeline and a kind of problem."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .._arrays.ops import Array
from .._data.fields import Arrays
from .._data.options import Option, number
from .._data.request import Request
from .._fused.run.call import KernelCall

# They have no effect on a continuous problem.
BRANCHING = {
    "mip_rel_gap": number(None, lambda value: 0 <= value < math.inf, "a number, 0 or more"),
    "node_limit": number(
        None, lambda v: v >= 1 and (v == math.inf or v == int(v)), "a whole number, 1 or more"
    ),
}
# Takes a chunk's arrays, on one batch axis, and the flat positions of its problems. Gives their answer.
ChunkSolver = Callable[[Arrays, range], Arrays]
Prepared = TypeVar("Prepared")


class Kind(ABC):
    """An answer is a dict of arrays named as `Result`'s fields, with each count under "counts.<name>"."""

    name: str  # of the problem, as `verify` tells results apart

    @abstractmethod
    def options(self, method: str) -> Mapping[str, Option]:
        """The options of `method`; or an error that lists the methods."""

    @abstractmethod
    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        """The numbers of variables and of rows, from the arrays as the call gives them."""

    @abstractmethod
    def elements(self, request: Request) -> int:
        """About how many numbers the array solver holds at once for one problem."""

    @abstractmethod
    def solver(self, request: Request) -> ChunkSolver:
        """The method on the Array API. Every claim in its answers has passed its check."""

    @abstractmethod
    def kernel(self, request: Request, on_gpu: bool) -> KernelCall | str:
        """The kernel's call, or why no kernel can serve the request."""

    def prepared(self, request: Request, uses: float) -> Any:
        """What is worth working out for so many problems. `solver` and `kernel` find it in the request."""
        return None

    def other_side(self, request: Request) -> Mapping[str, Any] | None:
        """The options with which another kernel may take what this request's has left unproved."""
        return None

    def default_maxiter(self, n: int, m: int) -> int:
        return 1000 + 100 * (n + m)

    def chunk_elements(self, request: Request) -> int:
        """What one more problem adds to a chunk, with the copies of its own data."""
        return self.elements(request)

    # A call whose convention differs from the kind's own fields overrides the rest.

    def standard(self, given: Arrays) -> Arrays:
        """The call's arrays as the kind's fields."""
        return given

    def copied(self, given: Arrays) -> int:
        """How many numbers `standard` copies for each problem."""
        return 0

    def finished(self, given: Arrays, answer: Arrays) -> Arrays:
        """The answer with the call's own fields."""
        return answer

    def require_solved(self, request: Request, status: Array) -> None:  # noqa: B027
        """Raise for the statuses that the call does not return."""


@functools.cache
def bare(cls: type[Kind]) -> Kind:
    """The kind on its own fields, without its call's convention."""

    def sizes(self: Kind, arrays: Arrays) -> tuple[int, int]:
        return arrays["A"].shape[-1], arrays["A"].shape[-2]

    plain = {name: getattr(Kind, name) for name in ("standard", "copied", "finished", "require_solved")}
    return type(cls.__name__, (cls,), plain | {"sizes": sizes})()


def require_method(method: Any, known: tuple[str, ...], purpose: str = "") -> None:
    if not isinstance(method, str) or method not in known:
        raise ValueError(f"method must be one of {', '.join(map(repr, known))}{purpose}, not {method!r}")


def once_if(shared: bool, prepare: Callable[[Any], Prepared]) -> Callable[[Any], Prepared]:
    """Prepares each chunk's matrices, or only the first chunk's if they are `shared`."""
    kept: list[Prepared] = []

    def prepared(matrix: Any) -> Prepared:
        if shared and not kept:
            kept.append(prepare(matrix))
        return kept[0] if shared else prepare(matrix)

    return prepared
