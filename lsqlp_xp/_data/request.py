"""One call with its arguments checked, as the kinds and the engines receive it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._arrays.compressed import Compressed
from .._arrays.ops import Array
from .fields import PENALTIES, Arrays
from .route import Trail


@dataclass(frozen=True)
class Iterate:
    """What a callback receives after each iteration; the start itself is not reported.

    For one problem `x` has shape (n,), and `fun`, `nit` and `phase` (1 if `x` is still infeasible, else 2)
    are scalars. A batch is solved in chunks: the fields then have one leading axis, over the problems at the
    flat positions `problems`.
    """

    x: Array
    fun: Any
    nit: Any
    phase: Any
    problems: range


class Keywords(NamedTuple):
    method: str
    engine: str
    threads: int | None
    progress: bool
    check_finite: bool
    maximize: bool = False
    workspace: Any = None  # a `Solver`'s, which keeps its plans
    is_kept: bool = False  # whether the matrices are that solver's own, which never change
    integrality: tuple[int, ...] | None = None  # as `integrality.codes_of` gives it
    is_repeated: bool = False  # as in a compiled program, so that "auto" should wait for its kernels


class Request(NamedTuple):
    arrays: Arrays  # named as in `fields.AXES`, all of one library, device and dtype
    batch_shape: tuple[int, ...]
    n: int
    m: int
    method: str
    options: Mapping[str, Any]  # with the defaults filled in
    maxiter: int
    maximize: bool
    engine: str
    threads: int | None
    progress: bool
    check_finite: bool
    callback: Callable[[Iterate], Any] | None = None
    deadline: float | None = None  # by time.monotonic
    workspace: Any = None
    is_kept: bool = False
    integrality: tuple[int, ...] | None = None
    share: float = 1.0  # of the problems that will take the same way
    is_repeated: bool = False
    prepared: Any = None  # what `Kind.prepared` made of the arrays
    # For CuPy's arrays that a kernel may serve: each one, and its first problems on the host.
    samples: Mapping[str, tuple[Array, Array]] = {}
    trail: Trail | None = None

    def note(self, *steps: str) -> None:
        """For the result's summary."""
        if self.trail is not None:
            self.trail.steps += steps

    @property
    def total(self) -> int:
        return math.prod(self.batch_shape)

    @property
    def hessian(self) -> str | None:
        """The field that holds the objective's curvature, if any does."""
        return "P" if "P" in self.arrays else "E" if "E" in self.arrays else None

    @property
    def has_penalties(self) -> bool:
        return PENALTIES[0] in self.arrays

    @property
    def like(self) -> Array:
        """An array that stands for the library, the device and the dtype."""
        for array in self.arrays.values():
            if type(array) is not Compressed:
                break
        return array
