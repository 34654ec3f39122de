"""The same model, in a form that CVXPY compiles rightly for every value of its parameters."""

from typing import Any

import numpy as np

from ._internals import Atom, Power, QuadForm, cp, dense, dpp_scope, is_dpp, is_packed


class Rewriting:
    """`problem` is the new model. Its variables and constraints have the ids of the caller's."""

    def __init__(self, problem: Any) -> None:
        self._new: dict[int, Any] = {}
        self._definitions: list[Any] = []
        # Listed twice, a constraint would have two rows, and only one of them would get its multiplier.
        constraints = list({one.id: one for one in problem.constraints}.values())
        self._is_dpp = is_dpp(problem)
        self._has_expressions = any(
            isinstance(bound, cp.Expression) for one in problem.variables() for bound in one.bounds or ()
        )
        for variable in problem.variables():
            constraints += self._bounds_as_rows(variable)
        # In the caller's terms, for messages.
        self.parts = [problem.objective, *constraints]
        objective, *rows = map(self.of, self.parts)
        self._sides = {one.id: (one.shape, sides) for one in rows if (sides := _two_sides(one))}
        rows = [side for one in rows for side in self._sides.get(one.id, (None, [one]))[1]]
        self.problem = cp.Problem(objective, rows + self._definitions)

    def rows_of(self, rows: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Those of the caller's constraints, from the new model's."""
        both = {
            key: np.concatenate([rows[one.id] for one in sides]).reshape(-1, *shape)
            for key, (shape, sides) in self._sides.items()
        }
        return {one.id: both.get(one.id, rows.get(one.id, np.arange(0))) for one in self.parts[1:]}

    def of(self, node: Any) -> Any:
        """What stands for the caller's objective, constraint or expression."""
        if id(node) not in self._new:
            self._new[id(node)] = self._rewritten(node)
        return self._new[id(node)]

    def _rewritten(self, node: Any) -> Any:
        if isinstance(node, cp.Expression) and not isinstance(node, Atom):
            return node
        arguments = [self.of(one) for one in node.args]
        if isinstance(node, Power) and node.is_constant() and node.args[0].parameters():
            # CVXPY would take its present value for a constant.
            if node.p_used in (0, 1):
                return arguments[0] if node.p_used else cp.Constant(np.ones(node.shape))
            if node.p_used == 2:
                arguments[0] = self._as_variable(node, arguments[0])
        elif isinstance(node, QuadForm) and _is_composite(node.args[0]):
            # CVXPY takes no parameters there, and does not rewrite what it finds there.
            arguments[0] = self._as_variable(node, arguments[0])
        is_same = all(new is old for new, old in zip(arguments, node.args, strict=True))
        return node if is_same else node.copy(arguments)

    def _as_variable(self, atom: Any, argument: Any) -> Any:
        """A variable that equals the atom's first argument at an optimum, if the DPP rules give one."""
        with dpp_scope():
            if argument.is_affine():
                definition = (variable := cp.Variable(argument.shape)) == argument
            elif argument.is_convex() and argument.is_nonneg() and atom.is_incr(0):
                definition = (variable := cp.Variable(argument.shape, nonneg=True)) >= argument
            elif argument.is_concave() and argument.is_nonpos() and atom.is_decr(0):
                definition = (variable := cp.Variable(argument.shape, nonpos=True)) <= argument
            else:
                return argument
        self._definitions.append(definition)
        return variable

    def _bounds_as_rows(self, variable: Any) -> list[Any]:
        """Replace the variable by one without the bounds that CVXPY cannot keep, and return those."""
        kept, rows = list(variable.bounds or ()), []
        for side, bound in enumerate(kept):
            if not self._is_kept(variable, bound, is_lower=side == 0):
                kept[side] = None
                rows.append(variable <= bound if side else variable >= bound)
        # CVXPY passes an earlier solve's value on to variables of its own, whose bounds it may miss.
        if rows or (not is_packed(variable) and variable.value is not None):
            attributes = variable.attributes | {"bounds": kept or None}
            self._new[id(variable)] = cp.Variable(variable.shape, variable.name(), variable.id, **attributes)
        return rows

    def _is_kept(self, variable: Any, bound: Any, is_lower: bool) -> bool:
        """Once any bound is an expression, CVXPY reads a variable's sign in place of its bound.

        It does not pack bounds as it packs a symmetric or sparse matrix, or rewrite the functions in them.
        And its DPP rules count a variable as a parameter if its bounds hold one.
        """
        has_sign = variable.is_nonneg() if is_lower else variable.is_nonpos()
        if isinstance(bound, cp.Expression):
            is_plain = (bound == 0).is_dpp() and not any(map(is_packed, (variable, *bound.parameters())))
            is_plain = is_plain and self.of(bound) is bound and cp.cumsum not in bound.atoms()
            # A boolean's own bounds are 0 and 1.
            return is_plain and self._is_dpp and not has_sign and not variable.attributes["boolean"]
        bound = dense(bound)
        is_lost = self._has_expressions and has_sign and (bound > 0 if is_lower else bound < 0).any()
        return not is_lost and not (is_packed(variable) and bound.ndim)


def _two_sides(constraint: Any) -> list[Any]:
    """`abs(e) <= r` and `norm(e, "inf") <= r` as bounds on e, for which CVXPY would add variables."""
    if type(constraint) is not cp.constraints.Inequality or not constraint.size:
        return []
    size, limit = constraint.args
    is_plain = type(size) is cp.abs or (
        type(size) is cp.norm_inf and size.size == limit.size == 1 and not constraint.shape
    )
    if not (is_plain and size.args[0].variables() and size.args[0].is_affine() and limit.is_constant()):
        return []
    sides = [size.args[0] <= limit, -size.args[0] <= limit]
    return sides if all(map(is_dpp, sides)) else []


def _is_composite(expression: Any) -> bool:
    return not isinstance(expression, cp.Variable) and bool(expression.variables() or expression.parameters())
