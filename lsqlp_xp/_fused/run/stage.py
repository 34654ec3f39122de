"""Repeated small calls on a CPU.

Describing arrays to a kernel takes longer than a small solve. So a stage holds arrays that are described
once: a call copies its problems into them, and gets a copy of the answer's block of memory. The last check
trusts none of the solver's arrays, so it gets a copy of its own, made from the caller's after the solve.
"""

import math
from collections.abc import Callable, Sequence
from ctypes import c_int64
from typing import Any

import numpy as np

from ..._data.fields import STARTS, Arrays, core_ndim
from .call import Functions, KernelCall
from .memory import Memory

_WORD = 8


class Stage:
    """For one thread, and NumPy arrays of the shapes and the dtype in `arrays`."""

    def __init__(
        self,
        call: KernelCall,
        functions: Functions,
        lanes: int,
        arrays: Arrays,
        batch_shape: tuple[int, ...],
        alarms: Sequence[str],
    ) -> None:
        """`alarms` names the integer outputs that are zero unless a problem needs more attention.

        An array that a call leaves out keeps its value, except that one problem's start is the last answer.
        """
        assert call.check is not None
        count = math.prod(batch_shape)
        words = len(call.counts) + sum(math.prod(output.shape) for output in call.answer.values())
        self._block = bytearray(_WORD * count * words)
        # The reals come first, so that one step can round them all to float32 for the check.
        reals = count * sum(math.prod(one.shape) for one in call.answer.values() if not one.is_integer)
        self._reals, self._used = np.ndarray(reals, np.float64, self._block), [0, _WORD * reals]
        answer, outputs = call.allocate(self._empty, count)
        start = np.frombuffer(self._block, np.uint8).ctypes.data
        self._record = np.dtype(
            {
                "names": list(answer),
                "formats": [(array.dtype, batch_shape + array.shape[1:]) for array in answer.values()],
                "offsets": [array.ctypes.data - start if array.size else 0 for array in answer.values()],
                "itemsize": len(self._block),
            }
        )
        self.names, self._quiet = tuple(answer), memoryview(bytes(_WORD * count)).cast("q")
        self._alarms = [answer[name].data.cast("B").cast("q") for name in alarms if name in answer]
        self._narrow: np.dtype | None = None
        if arrays["A"].dtype == np.float32:
            kinds = {
                name: np.float32 if one.dtype == np.float64 else one.dtype for name, one in answer.items()
            }
            self._narrow = np.dtype(
                [(name, kinds[name], self._record[name].shape) for name in answer], align=True
            )
        self._rounds = self._narrow is not None and call.norms is None
        self._kept = {name: flags for name, flags in call.kept.items() if name in arrays and count == 1}
        self._last: dict[str, bytes] = {}
        starts = {name: answer[STARTS[name]] for name in STARTS if "row_duals0" in arrays and not batch_shape}
        self._solver = _Launch(call, functions[0], lanes, arrays, batch_shape, starts, outputs)
        self._solver.inputs |= starts
        self.count_names = tuple(name.removeprefix("counts.") for name in answer if "." in name)
        self._check = _Launch(
            call.check, functions[1], lanes, arrays, batch_shape, answer, [answer["status"]]
        )

    def solve(self, arrays: Arrays) -> tuple[Arrays, bool]:
        """The answer, and whether no alarm is raised."""
        record, is_settled = self.record(arrays)
        answer = {}
        for name in self.names:
            answer[name] = record[name]
        return answer, is_settled

    def record(self, arrays: Arrays) -> tuple[np.ndarray, bool]:
        """The same, with the answer as one record, whose fields are `names`."""
        solver, check = self._solver, self._check
        for name in arrays:
            solver.inputs[name][...] = arrays[name]
        if self._kept:
            self._launch_keeping(arrays)
        else:
            solver.run()
        if self._rounds:
            with np.errstate(over="ignore"):
                self._reals[...] = self._reals.astype(np.float32)
        for name in arrays:
            if name not in STARTS:
                check.inputs[name][...] = arrays[name]
        check.run()
        record = np.ndarray((), self._record, self._block[:])
        if self._narrow is not None:
            with np.errstate(over="ignore"):
                record = record.astype(self._narrow)
        for alarm in self._alarms:
            if alarm != self._quiet:
                return record, False
        return record, True

    def _launch_keeping(self, arrays: Arrays) -> None:
        """A control loop has the same matrices each time, and the workspace still has them prepared."""
        # Nothing counts as prepared if this call is interrupted.
        flags, last, now, self._last = 0, self._last, {}, {}
        for name, unchanged in self._kept.items():
            now[name] = self._solver.inputs[name].tobytes() if name in arrays else b""
            if now[name] == last.get(name):
                flags |= unchanged
        self._solver.memory.repeat(flags)
        self._solver.run()
        self._last = now

    def _empty(self, shape: tuple[int, ...], is_integer: bool) -> np.ndarray:
        array = np.ndarray(shape, np.int64 if is_integer else np.float64, self._block, self._used[is_integer])
        self._used[is_integer] += array.nbytes
        return array


class _Launch:
    """A kernel's call on arrays that were described once."""

    def __init__(
        self,
        call: KernelCall,
        function: Callable[..., Any],
        lanes: int,
        arrays: Arrays,
        batch_shape: tuple[int, ...],
        claims: Arrays,
        outputs: Sequence[np.ndarray | None],
    ) -> None:
        self.inputs, self._flat = {}, {name: vector[None] for name, vector in call.constants.items()} | claims
        for name, array in arrays.items():
            if name in call.constants or name in claims:
                continue
            core = array.shape[array.ndim - core_ndim(name) :]
            own = batch_shape if array.size > math.prod(core) else (1,)
            self.inputs[name] = np.zeros(own + core) if own != (1,) else np.zeros(array.shape)
            self.inputs[name][...] = array
            self._flat[name] = self.inputs[name].reshape(math.prod(own), *core)
        self.memory = Memory(call, function, lanes, c_int64(0))
        self.run = self.memory.launcher([*map(self._flat.get, call.inputs), *outputs], math.prod(batch_shape))
