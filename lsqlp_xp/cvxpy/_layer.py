"""`Layer`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._api.solver import Solver
from .._arrays import inputs
from .._arrays.devices import device_context, is_lazy
from .._arrays.ops import Array, namespace
from .._arrays.tracing import detached, is_traced
from .._data.problem import Problem
from .._data.status import OPTIMAL, Status, first_with
from .._data.tolerances import bits_of
from ._checks import compiled_or_refused, listed, require_all, require_program
from ._guard import Guard
from ._internals import SolverError, cp
from ._maps import FieldMap, beside
from ._parameters import Parameter
from ._result import LayerResult, Reading

# cvxpylayers has its solver where a layer has its method.
_CVXPYLAYERS_SOLVERS = ("DIFFCP", "MOREAU", "CUCLARABEL", "MPAX")


class NoOptimum(SolverError, RuntimeError):
    pass


class Layer:
    """A parametrised CVXPY problem as a function of arrays: batched, and differentiable in PyTorch and JAX.

    Parameters
    ----------
    problem : cvxpy.Problem
        A linear or quadratic program that follows the DPP rules. ``quad_form`` may have a parameter as its
        matrix. Variables may be boolean or integer.
    parameters : sequence of cvxpy.Parameter
        All of the problem's, in the order in which calls give their values.
    variables : sequence of cvxpy.Variable
        Those to return. ``constraint.dual_variables[0]`` stands for a constraint's multipliers.
    method, options, engine, device, threads
        As in `Solver`. In `method`, None and the names of cvxpylayers' solvers stand for "auto".
    solver, gp, verbose, canon_backend, solver_args
        For callers of cvxpylayers. ``gp=True`` is refused, and the others are ignored.

    Raises
    ------
    ValueError
        If the problem has cones, is not convex, or does not follow the DPP rules. The message shows
        the expression that is the cause.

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

    # The pickles of release 0.2.0 have none.
    _guard: Guard | None = None

    def __init__(
        self,
        problem: Any,
        parameters: Sequence[Any],
        variables: Sequence[Any],
        method: str | None = "auto",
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
            listed("parameters", parameters, cp.Parameter),
            listed("variables", variables, cp.Variable),
        )
        require_program(problem, gp)
        require_all(problem, parameters)
        model = compiled_or_refused(problem, parameters)
        self._parameters = [Parameter(one) for one in parameters]
        maximizes = isinstance(problem.objective, cp.Maximize)
        continuous = 1.0 - model.is_whole if model.is_whole.any() else None
        self._reading = Reading([], model.rows, maximizes, model.duals, model.dual_factors, continuous)
        duals = {dual.id: model.rows[one.id] for one in problem.constraints for dual in one.dual_variables}
        for variable in variables:
            if (places := model.columns.get(variable.id, duals.get(variable.id))) is None:
                raise ValueError(f"variables has {variable.name()}, which is not in the problem")
            mask = 1.0 * (places >= 0) if (places < 0).any() else None
            self._reading.outputs.append(
                (np.array(np.maximum(places, 0), order="C"), mask, variable.id in duals)
            )
        maps = {name: FieldMap(one, [one.size for one in parameters]) for name, one in model.fields.items()}
        self._guard = Guard(problem, parameters, model.columns, maps)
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
                    Problem(
                        **{name: one.constant(f"f{bits // 8}") for name, one in maps.items()},
                        integrality=model.is_whole,
                    ),
                    "auto" if method is None or method in _CVXPYLAYERS_SOLVERS else method,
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

        With `warm_start`, an unbatched call starts from the last one's active set. A layer's first optima are
        put into the CVXPY model itself, and `RuntimeError` is raised if that disagrees.
        """
        names = [f"parameter {one.name}" for one in self._parameters]
        if len(values) != len(names):
            known = ", ".join(one.name for one in self._parameters)
            raise TypeError(f"the layer takes {len(names)} values, for ({known}), not {len(values)}")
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
        except ValueError as error:
            if not is_opaque:
                self._bad(flat, is_opaque, thorough=True)
                if infinite := [k for k, one in zip(labels, flat, strict=True) if _has_infinity(one)]:
                    error.add_note(
                        f"Infinite values are in {', '.join(infinite)}. "
                        "They may only loosen an inequality or a bound, and must not cancel."
                    )
            raise
        answer = LayerResult(self._reading, result, is_bad)
        if not answer._is_opaque and (guard := self._guard) is not None and guard.is_done(flat, result):
            self._guard = None
        return answer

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


def _has_infinity(values: Array) -> bool:
    xp = namespace(values)
    return bool(xp.any(xp.isinf(values)))
