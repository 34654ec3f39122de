"""`Layer`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._api.solver import Solver
from .._arrays import inputs
from .._arrays.devices import device_context, is_lazy
from .._arrays.ops import Array, namespace
from .._arrays.tracing import detached, is_traced
from .._data.problem import Problem
from .._data.result import Result
from .._data.status import INVALID, OPTIMAL, Status, first_with
from .._data.tolerances import bits_of
from ._internals import SolverError, compiled, cp, is_dpp
from ._maps import FieldMap, beside, gathered
from ._parameters import Parameter


class NoOptimum(SolverError, RuntimeError):
    pass


class LayerResult:
    """What `Layer.solve` returns. Where a problem has no optimum, its variables, value and duals are NaN.

    Attributes
    ----------
    variables : tuple of arrays
        Those that the layer was built for, each with the batch axes before its own.
    status : array
        A `Status` for each problem.
    success : array
        Whether that is optimal.
    value : array
        The objective, as ``problem.value``.
    """

    def __init__(self, layer: "Layer", result: Result, is_bad: Array | None) -> None:
        xp, self._rows = namespace(result.x), layer._rows
        self.status = result.status if is_bad is None else xp.where(is_bad, int(INVALID), result.status)
        self.success, self._row_duals = self.status == OPTIMAL, result.row_duals
        self._is_opaque = is_lazy(result.x) or is_traced(result.x)
        is_scalar = isinstance(self.success, bool)
        self._all_solved = self.success if is_scalar else not self._is_opaque and bool(xp.all(self.success))
        self.value = self._if_solved(-result.fun if layer._maximizes else result.fun)
        self.variables = tuple(self._read(result.x, *output) for output in layer._outputs)

    def dual(self, constraint: Any) -> Array:
        """The multipliers of one of the problem's constraints, as its ``dual_value``."""
        if getattr(constraint, "id", None) not in self._rows:
            raise ValueError(f"constraint must be one of the problem's own, not {constraint}")
        return self._read(self._row_duals, self._rows[constraint.id], None, True)

    def _read(self, x: Array, places: np.ndarray, mask: np.ndarray | None, is_dual: bool) -> Array:
        with device_context(x):
            found = 0.0 - gathered(self._row_duals, places) if is_dual else gathered(x, places)
            return self._if_solved(found if mask is None else found * beside(mask, found))

    def _if_solved(self, values: Array) -> Array:
        if self._all_solved:
            return values
        if isinstance(values, float):
            return math.nan
        xp = namespace(values)
        solved = xp.zeros_like(values, dtype=xp.bool) if isinstance(self.success, bool) else self.success
        return xp.where(
            xp.reshape(solved, (*solved.shape, *[1] * (values.ndim - solved.ndim))), values, math.nan
        )

    def __repr__(self) -> str:
        return f"LayerResult(status={self.status!r}, value={self.value!r})"


class Layer:
    """A parametrised CVXPY problem as a function of arrays: batched, and differentiable in PyTorch and JAX.

    Parameters
    ----------
    problem : cvxpy.Problem
        A linear or quadratic program that follows the DPP rules. ``quad_form`` may have a parameter as its
        matrix.
    parameters : sequence of cvxpy.Parameter
        All of the problem's, in the order in which calls give their values.
    variables : sequence of cvxpy.Variable
        Those to return. ``constraint.dual_variables[0]`` stands for a constraint's multipliers.
    method, options, engine, device, threads
        As in `Solver`.
    solver, gp, verbose, canon_backend, solver_args
        For callers of cvxpylayers. ``gp=True`` is refused, and the others are ignored.

    Raises
    ------
    ValueError
        If the problem has cones or integers, is not convex, or does not follow the DPP rules.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import lsqlp_xp as lx
    >>> x, target = cp.Variable(2), cp.Parameter(2)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.sum(x) == 1, x >= 0])
    >>> layer = lx.cvxpy.Layer(problem, [target], [x])
    >>> (nearest,) = layer([[1, 0.5], [0, 3]])
    >>> nearest.round(9)
    array([[0.75, 0.25],
           [0.  , 1.  ]])
    """

    def __init__(
        self,
        problem: Any,
        parameters: Sequence[Any],
        variables: Sequence[Any],
        method: str = "auto",
        *,
        options: Mapping[str, Any] | None = None,
        engine: str = "auto",
        device: str | None = None,
        threads: int | None = None,
        solver: Any = None,
        gp: bool = False,
        verbose: bool = False,
        canon_backend: str | None = None,
        solver_args: Mapping[str, Any] | None = None,
    ) -> None:
        parameters, variables = (
            _listed("parameters", parameters, cp.Parameter),
            _listed("variables", variables, cp.Variable),
        )
        _require_program(problem, gp)
        _require_all(problem, parameters)
        model = compiled(problem, parameters)
        self._parameters, self._rows = [Parameter(one) for one in parameters], model.rows
        self._maximizes = isinstance(problem.objective, cp.Maximize)
        duals = {dual.id: model.rows[one.id] for one in problem.constraints for dual in one.dual_variables}
        self._outputs = []
        for variable in variables:
            if (places := model.columns.get(variable.id, duals.get(variable.id))) is None:
                raise ValueError(f"variables has {variable.name()}, which is not in the problem")
            mask = 1.0 * (places >= 0) if (places < 0).any() else None
            self._outputs.append((np.array(np.maximum(places, 0), order="C"), mask, variable.id in duals))
        maps = {name: FieldMap(one, [one.size for one in parameters]) for name, one in model.fields.items()}
        # The costs always come with a call, and bring its array library along.
        self._maps, self._costs = (
            {name: one for name, one in maps.items() if one.parameters},
            maps["c"].constant(float),
        )
        keywords: dict[str, Any] = {
            "options": options,
            "engine": engine,
            "device": device,
            "threads": threads,
        }
        with np.errstate(over="ignore"):
            self._solvers = {
                bits: Solver(
                    Problem(**{name: one.constant(f"f{bits // 8}") for name, one in maps.items()}),
                    method,
                    **keywords,
                )
                for bits in (32, 64)
            }

    def __call__(self, *values: Any, warm_start: bool = True, solver_args: Any = None) -> tuple[Array, ...]:
        """The variables' optimal values, for one value of each parameter. Leading batch axes broadcast.

        A problem without an optimum raises `cvxpy.SolverError`. While tracing, and in Dask, it gets NaN.
        """
        result = self.solve(*values, warm_start=warm_start)
        status = result.status
        if result._all_solved or result._is_opaque:
            return result.variables
        where = ""
        if not isinstance(status, int):
            position, where = first_with(status != OPTIMAL) or (0, "")
            status = namespace(status).reshape(status, (-1,))[position]
        raise NoOptimum(
            f"the problem has no optimum: its status is {Status(int(status)).name}{where}. "
            "Call layer.solve for each problem's status, with NaN in place of this error"
        )

    def solve(self, *values: Any, warm_start: bool = True) -> LayerResult:
        """The same with statuses, the objective and duals, and without an error for an unsolved problem.

        With `warm_start`, an unbatched call starts from the last one's active set.
        """
        names = [f"parameter {one.name}" for one in self._parameters]
        if len(values) != len(names):
            listed = ", ".join(one.name for one in self._parameters)
            raise TypeError(f"the layer takes {len(names)} values, for ({listed}), not {len(values)}")
        labels = [
            name if names.count(name) == 1 else f"{name} (number {k + 1})" for k, name in enumerate(names)
        ]
        # Python's numbers follow the arrays' precision.
        weak = [label for label, one in zip(labels, values, strict=True) if type(one) in (int, float)]
        arrays = list(inputs.as_arrays(dict(zip(labels, values, strict=True)), weak).values())
        like = arrays[0] if arrays else self._costs
        with device_context(like):
            flat = [one.flattened(array) for one, array in zip(self._parameters, arrays, strict=True)]
            batch = inputs.batch_shape_of(
                {name: tuple(one.shape[:-1]) for name, one in zip(labels, flat, strict=True)}
            )
            is_opaque = is_lazy(like) or any(map(is_traced, flat))
            is_bad = self._bad(flat, is_opaque)
            fields = {name: one(flat) for name, one in self._maps.items()}
            costs = fields["c"] if "c" in fields else beside(self._costs, like)
            fields["c"] = namespace(costs).broadcast_to(costs, (*batch, costs.shape[-1]))
        try:
            result = self._solvers[bits_of(like)].solve(warm_start=warm_start, **fields)
        except ValueError:
            if not is_opaque:
                self._bad(flat, is_opaque, thorough=True)
            raise
        return LayerResult(self, result, is_bad)

    def _bad(self, flat: list[Array], is_opaque: bool, thorough: bool = False) -> Array | None:
        """Raises for a value that breaks a rule. Where values cannot be read, it marks their problems."""
        is_bad = None
        for parameter, value in zip(self._parameters, flat, strict=True):
            for rule, entries in parameter.faults(detached(value), thorough):
                problems = namespace(entries).any(entries, axis=-1)
                if is_opaque:
                    is_bad = problems if is_bad is None else is_bad | problems
                elif found := first_with(problems):
                    raise ValueError(f"parameter {parameter.name} must be {rule}{found[1]}")
        return is_bad

    def __repr__(self) -> str:
        return f"Layer({', '.join(one.name for one in self._parameters)})"


def _listed(name: str, leaves: Any, kind: type) -> list[Any]:
    if isinstance(leaves, cp.Expression | str) or not hasattr(leaves, "__iter__"):
        raise TypeError(f"{name} must be a list of cvxpy.{kind.__name__}, not {type(leaves).__name__}")
    for one in (leaves := list(leaves)):
        if not isinstance(one, kind):
            raise TypeError(f"{name} must hold only cvxpy.{kind.__name__}, not {type(one).__name__}")
    return leaves


def _require_program(problem: Any, gp: bool) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"problem must be a cvxpy.Problem, not {type(problem).__name__}")
    if gp:
        raise ValueError("gp=True asks for a geometric program, which needs exponential cones")
    if not problem.variables():
        raise ValueError("the problem has no variables")
    if problem.is_mixed_integer():
        raise ValueError(
            "the problem has integer or boolean variables, but only continuous ones are supported"
        )
    for leaf in (*problem.variables(), *problem.parameters()):
        if leaf.is_complex():
            raise ValueError(f"{leaf.name()} is complex, but only real problems are supported")
    if not problem.is_dcp():
        raise ValueError("the problem does not follow the DCP rules, so it is not known to be convex")
    if not is_dpp(problem):
        raise ValueError(
            "the problem does not follow the DPP rules, so its data are not affine in the parameters. "
            "A product of two parameters is the usual cause: make it a parameter of its own"
        )


def _require_all(problem: Any, parameters: list[Any]) -> None:
    own, listed = {one.id: one for one in problem.parameters()}, [one.id for one in parameters]
    for one in parameters:
        if one.id not in own or listed.count(one.id) > 1:
            raise ValueError(
                f"parameters has {one.name()}{' twice' if one.id in own else ', which is not in the problem'}"
            )
    if missing := [one.name() for key, one in own.items() if key not in listed]:
        raise ValueError(f"parameters lacks {', '.join(missing)}; it must list all of the problem's")
