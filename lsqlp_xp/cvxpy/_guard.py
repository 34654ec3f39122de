"""Puts a layer's first optima into the caller's own model. A certificate only covers the rewritten one."""

import copy
import pickle
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays.devices import device_context, host_view, move
from .._arrays.ops import Array, namespace, times
from .._arrays.sparse_inputs import compressed, is_sparse
from .._arrays.tracing import detached
from .._data.result import Result
from .._data.status import OPTIMAL
from .._data.tolerances import bits_of
from ._checks import shown
from ._internals import applied, cp, dense, discrete_entries, operands
from ._maps import FieldMap

# A fault may not show at every value, but each problem costs a pass through the model in Python.
_PROBLEMS = 4
# By the data's bits, the share of an expression's terms that is a disagreement. It is twice what the default
# `convexity` or the duality gap may take from the objective.
_SHARE = {64: 2e-5, 32: 2e-3}
# An entry of x counts as this share of the largest at least, since one that should be zero has no terms.
_FLOOR = {64: 1e-6, 32: 1e-3}
# Several of our rows can stand for one constraint, so each must be met by this much better.
_MARGIN = 0.1

# An expression's value, and what that would be if none of its terms cancelled.
_Sized = tuple[Any, Any]


class Guard:
    """It neither reads nor sets the value of a variable or a parameter, so threads can share it."""

    # Each variable's id and name, and its boolean and whole entries. Older pickles have none.
    _discrete: Sequence[tuple[int, str, np.ndarray, np.ndarray]] = ()

    def __init__(
        self,
        problem: Any,
        parameters: Sequence[Any],
        columns: Mapping[int, np.ndarray],
        maps: Mapping[str, FieldMap],
    ) -> None:
        self._left, self._objection, self._maps = _PROBLEMS, "", maps
        self._parameters = [(one.id, one.shape) for one in parameters]
        self._columns, self._objective = columns, problem.objective
        attributes = [rule for one in problem.variables() for rule in one.domain]
        self._constraints = [*problem.constraints, *attributes]
        self._discrete = [(one.id, one.name(), *discrete_entries(one)) for one in problem.variables()]
        # Copies, since some releases of CVXPY share the caller's arrays.
        parts = [self._objective.expr, *(one.expr for one in self._constraints)]
        self._constants = [(one, copy.deepcopy(one.value)) for one in _constants(parts)]

    def is_done(self, values: Sequence[Array], result: Result) -> bool:
        """Judge some of a call's optima, for the parameters' flattened values. True once enough passed."""
        if self._left > 0 and not self._objection:
            solved = np.flatnonzero(_on_host(result.status) == OPTIMAL)
            count, batch = min(self._left, solved.size), tuple(result.x.shape[:-1])
            for position in solved[np.linspace(0, solved.size - 1, max(count, 0), dtype=int)]:
                index = tuple(map(int, np.unravel_index(position, batch)))
                x, *given = (_one_problem(one, batch, index) for one in (result.x, *values))
                fun = float(_on_host(result.fun)[index])
                with np.errstate(all="ignore"):
                    self._objection = self._objection or self._judged(given, x, fun, bits_of(result.x))
            self._left -= count
        if self._objection:
            raise RuntimeError(
                f"the layer's optimum disagrees with CVXPY's evaluation of the model: {self._objection}. "
                f"The model was rewritten wrongly, by CVXPY {cp.__version__} or by the layer, so its answers "
                "cannot be trusted. Write that expression in another way, and please report this"
            )
        return self._left <= 0

    def _judged(self, given: list[np.ndarray], x: np.ndarray, fun: float, bits: int) -> str:
        share, sizes = _SHARE[bits], abs(x) + _FLOOR[bits] * abs(x).max(initial=0)
        if not self._meets_our_rows(given, x, sizes, _MARGIN * share):
            return ""
        padded = np.append(x, 0.0), np.append(sizes, 0.0)
        leaves = {key: (padded[0][places], padded[1][places]) for key, places in self._columns.items()}
        for key, name, is_boolean, is_whole in self._discrete:
            value = leaves[key][0]
            if ((is_whole & (value % 1 != 0)) | (is_boolean & (value != 0) & (value != 1))).any():
                return f"`{name}` is not {'boolean' if is_boolean.any() else 'integer'} there"
        for (key, shape), value in zip(self._parameters, given, strict=True):
            leaves[key] = value.reshape(shape), abs(value).reshape(shape)
        known = {id(one): (value, abs(value)) for one, value in self._constants}
        for constraint in self._constraints:
            value, size = map(dense, _evaluated(constraint.expr, leaves, known))
            if isinstance(constraint, cp.constraints.Equality | cp.constraints.Zero):
                value = abs(value)
            miss = -value if isinstance(constraint, cp.constraints.NonNeg) else value
            if (is_missed := miss > share * size).any():
                return f"it misses `{shown(constraint)}` by {miss[is_missed].max():.6g}"
        value, size = (dense(one).item() for one in _evaluated(self._objective.expr, leaves, known))
        ours = -fun if isinstance(self._objective, cp.Maximize) else fun
        if abs(value - ours) > share * size + np.finfo(f"f{bits // 8}").tiny:
            return f"the objective `{shown(self._objective)}` is {value:.9g} there, and not {ours:.9g}"
        return ""

    def _meets_our_rows(
        self, given: list[np.ndarray], x: np.ndarray, sizes: np.ndarray, share: float
    ) -> bool:
        """If not, `tol` or `residue` let this optimum pass, and it says nothing about the rewriting."""
        A, low, high, lower, upper = (
            one(given) if (one := self._maps[name]).parameters else one.constant(float)
            for name in ("A", "row_lower", "row_upper", "lower", "upper")
        )
        A = compressed("A", A) if is_sparse(A) else A
        misses = np.r_[np.maximum(low - times(A, x), times(A, x) - high), np.maximum(lower - x, x - upper)]
        return bool((misses <= share * np.r_[times(abs(A), sizes), sizes]).all())

    def __getstate__(self) -> bytes:
        """As bytes, since a deep copy gives CVXPY's leaves new ids."""
        try:
            return pickle.dumps(vars(self))
        except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
            # A `CallbackParam` may hold a lambda. That must not keep the layer from being pickled.
            return pickle.dumps({"_left": 0, "_objection": self._objection})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


def _constants(nodes: list[Any]) -> Iterator[Any]:
    """The largest expressions in them that hold neither variables nor parameters."""
    seen = set()
    while nodes:
        if id(node := nodes.pop()) not in seen:
            seen.add(id(node))
            if node.is_constant() and not (node.variables() or node.parameters()):
                yield node
            else:
                nodes += operands(node)


def _evaluated(node: Any, leaves: Mapping[int, _Sized], known: dict[int, _Sized]) -> _Sized:
    if not node.size:
        return (np.zeros(node.shape),) * 2
    if isinstance(node, cp.Variable | cp.Parameter) and node.id in leaves:
        value, size = map(np.asarray, leaves[node.id])
        return value, size
    if id(node) not in known:
        if not (parts := [_evaluated(one, leaves, known) for one in operands(node)]):
            # An `indicator` is no atom, and has no such value. NaN disagrees with nothing.
            return (np.full(node.shape, np.nan),) * 2
        value, *extremes = (
            applied(node, [sign * one[place] for one in parts]) for place, sign in ((0, 1), (1, 1), (1, -1))
        )
        known[id(node)] = value, np.maximum(*map(abs, extremes))
    return known[id(node)]


def _one_problem(vectors: Array, batch: tuple[int, ...], index: tuple[int, ...]) -> np.ndarray:
    with device_context(vectors):
        whole = namespace(vectors).broadcast_to(detached(vectors), (*batch, vectors.shape[-1]))
        return _on_host(whole[(*index, ...)]).astype(float)


def _on_host(values: Array) -> np.ndarray:
    return np.asarray(values if isinstance(values, int | float) else host_view(move(detached(values), "cpu")))
