"""How a request is put to a kernel, on a CPU or a GPU."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arrays.compressed import Compressed
from ..._data.fields import Arrays

# The compiled `KernelCall.kernels`.
Functions: TypeAlias = Sequence[Callable[..., Any]]


class GivenUp(Exception):
    """Too many problems of a call's `trial` have failed."""


class Output(NamedTuple):
    shape: tuple[int, ...] = ()  # for one problem
    is_integer: bool = False
    value: int = 0  # of an integer that the kernel does not write


class KernelCall(NamedTuple):
    kernel: str  # its package
    in_lanes: bool  # whether a CPU should take several problems at once
    tables: Sequence[tuple[int, int]]  # the shapes of one problem's workspace
    inputs: Sequence[str]  # a request may lack those that the flags in `sizes` do not ask for
    outputs: Sequence[str]  # an answer may lack those too
    answer: Mapping[str, Output]  # the arrays to make; reals that the kernel does not write get NaN
    counts: Sequence[str]  # the columns of the output "counts"
    sizes: Sequence[int] | np.ndarray  # the kernel gets these after the chunk's length
    settings: Sequence[float]
    seconds_each: float  # a rough guess for one problem on a CPU
    array_seconds_each: float = 0.0  # the same for its definition, if that does far more work
    constants: Mapping[str, Any] = {}  # inputs that the host made, which the batch shares
    # For a sparse input, what the kernel reads of a chunk in place of the dense matrices.
    packed: Mapping[str, Callable[[Compressed], np.ndarray]] = {}
    prepared: Sequence[np.ndarray] = ()  # contiguous matrices that are described after the tables
    kept: Mapping[str, int] = {}  # the flag that says, beside `frame.REPEAT`, that this matrix is unchanged
    reuses: bool = False  # a problem starts where an earlier one ended, so similar ones should be neighbours
    trial: int = 0  # if over half of the first so many problems fail, the run is given up
    is_open_ended: bool = False  # whether one problem may take any time, so that the caller must stay free
    problems_per_lane: int = 1  # where a lane is the room for one float64
    better_alone: bool = False  # one problem at a time is faster, but not worth another compilation
    shared_tables: Sequence[int] = ()  # the places of those that are stored once
    needs_zeros: bool = True  # in its workspace, at first
    # A is shared along only these batch axes, so a chunk must keep to them.
    grouped_axes: tuple[int, ...] = ()
    integers: Sequence[str] = ()  # the inputs that the kernel reads as int64
    # For a kernel that only proposes: its answer stays in float64 for the strict check, which takes these.
    norms: np.ndarray | None = None
    check: "KernelCall | None" = None  # runs last, on the request's arrays and this call's answer

    @property
    def kernels(self) -> tuple[str, ...]:
        return (self.kernel,) if self.check is None else (self.kernel, self.check.kernel)

    @property
    def workspace_elements(self) -> int:
        return sum(map(math.prod, self.tables))

    @property
    def own_elements(self) -> int:
        """Without the shared tables."""
        return self.workspace_elements - sum(math.prod(self.tables[place]) for place in self.shared_tables)

    def allocate(self, empty: Callable[[tuple[int, ...], bool], Any], count: int) -> tuple[Arrays, list[Any]]:
        """The answer's arrays for `count` problems, and the kernel's outputs among them."""
        answer = {name: empty((count, *one.shape), one.is_integer) for name, one in self.answer.items()}
        for name in answer.keys() - {*self.outputs}:
            answer[name][...] = self.answer[name].value if self.answer[name].is_integer else math.nan
        counts = empty((len(self.counts), count), True)
        outputs = [counts.T if name == "counts" else answer.get(name) for name in self.outputs]
        return answer | {f"counts.{name}": counts[row, :] for row, name in enumerate(self.counts)}, outputs


def values_in_each_row(matrices: Compressed) -> np.ndarray:
    """(..., m, entries), without memory of its own."""
    return np.broadcast_to(matrices.values[..., None, :], (*matrices.shape[:-1], matrices.rows.size))


def result_outputs(n: int, m: int, *idle_counts: str) -> dict[str, Output]:
    """A `Result`'s arrays in `single_optimum`'s order, with the counts that the kernel does not write."""
    return {
        **dict.fromkeys(("status", "nit"), Output(is_integer=True)),
        "fun": Output(),
        **dict.fromkeys(("x", "bound_duals", "ray"), Output((n,))),
        **dict.fromkeys(("row_duals", "farkas"), Output((m,))),
        **{f"counts.{name}": Output(is_integer=True) for name in (*idle_counts, "rescued")},
    }
