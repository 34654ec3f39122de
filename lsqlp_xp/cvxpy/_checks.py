"""Which models a layer takes."""

from collections.abc import Callable
from typing import Any

from ._internals import Compiled, Power, QuadForm, SolverError, compiled, cp, dpp_scope, is_dpp, operands
from ._rewriting import Rewriting
from ._simplify import simplified

LINEAR = (
    cp.constraints.Equality,
    cp.constraints.Zero,
    cp.constraints.Inequality,
    cp.constraints.NonNeg,
    cp.constraints.NonPos,
)
# About a screen. A sum over a long horizon would fill many.
_MOST_SHOWN = 1500


def listed(name: str, leaves: Any, kind: type) -> list[Any]:
    if isinstance(leaves, cp.Expression | str) or not hasattr(leaves, "__iter__"):
        raise TypeError(f"{name} must be a list of cvxpy.{kind.__name__}, not {type(leaves).__name__}")
    for one in (leaves := list(leaves)):
        if not isinstance(one, kind):
            raise TypeError(f"{name} must hold only cvxpy.{kind.__name__}, not {type(one).__name__}")
    return leaves


def require_program(problem: Any, gp: bool) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"problem must be a cvxpy.Problem, not {type(problem).__name__}")
    if gp:
        raise ValueError("gp=True asks for a geometric program, which needs exponential cones")
    if not problem.variables():
        raise ValueError("the problem has no variables")
    if any(isinstance(one, cp.FiniteSet) for one in problem.constraints):
        raise ValueError("a layer takes no FiniteSet constraint: choose its value with boolean variables")
    for leaf in (*problem.variables(), *problem.parameters()):
        if leaf.is_complex():
            raise ValueError(f"{leaf.name()} is complex, but only real problems are supported")
    if found := _offender([problem.objective, *problem.constraints], lambda node: node.is_dcp()):
        raise ValueError(
            f"the problem does not follow the DCP rules, so it is not known to be convex. {found}"
        )


def compiled_or_refused(problem: Any, parameters: list[Any]) -> Compiled:
    rewriting = Rewriting(problem)

    def follows_dpp(node: Any) -> bool:
        # CVXPY does not look at a Huber loss's threshold.
        return is_dpp(rewriting.of(node)) and (not isinstance(node, cp.huber) or (node.M == 0).is_dpp())

    if found := _offender(rewriting.parts, follows_dpp):
        raise ValueError(
            "the problem does not follow the DPP rules, so its data are not affine in the parameters. "
            f"{found}. A product or another function of parameters is the usual cause: "
            "make it a parameter of its own"
        )
    try:
        model = compiled(rewriting.problem, parameters)
    except SolverError as error:
        with dpp_scope():
            found = next(filter(None, (_cause(_conic(part), part) for part in rewriting.parts)), str(error))
        raise ValueError(
            "the problem is not a linear or a quadratic program: it needs cones, as a 2-norm, an "
            f"exponential, a semidefinite matrix or a square in a constraint does. {found}"
        ) from error
    return simplified(model._replace(rows=rewriting.rows_of(model.rows)))


def shown(node: Any) -> str:
    text = str(node)
    return text if len(text) <= _MOST_SHOWN else f"{text[:_MOST_SHOWN]} ..."


def _cause(node: Any, part: Any) -> str:
    if node is None:
        return ""
    whole = f"the {'constraint' if isinstance(part, cp.Constraint) else 'objective'} `{shown(part)}`"
    return f"The cause is {whole}" if node is part else f"The cause is `{shown(node)}`, in {whole}"


def _offender(parts: list[Any], is_good: Callable[[Any], bool]) -> str:
    """Names the first of the smallest expressions that are not good, if any."""
    seen: set[int] = set()

    def within(node: Any) -> Any:
        if id(node) in seen:
            return None
        seen.add(id(node))
        inner = next((one for one in map(within, operands(node)) if one is not None), None)
        is_leaf = isinstance(node, cp.Variable | cp.Parameter | cp.Constant)
        return inner if inner is not None or is_leaf or is_good(node) else node

    return next(filter(None, (_cause(within(part), part) for part in parts)), "")


def _conic(node: Any, may_square: bool = True) -> Any:
    """The first of the smallest expressions that need cones. Only a term of the objective may be a square."""
    if isinstance(node, cp.Variable):
        return node if node.attributes["PSD"] or node.attributes["NSD"] else None
    if not isinstance(node, cp.Expression):
        is_constraint = isinstance(node, cp.Constraint)
        is_good, passes_on = not is_constraint or isinstance(node, LINEAR), not is_constraint
    elif isinstance(node, Power) and node.p_used != 2:
        is_good, passes_on = node.is_constant() or node.p_used == 1, False
    elif isinstance(node, Power | QuadForm | cp.quad_over_lin | cp.huber):
        has_constants = not any(one.variables() for one in node.args[1:])
        is_good, passes_on = node.is_constant() or (may_square and has_constants), False
    else:
        passes_on = bool(operands(node)) and node.is_atom_affine()
        is_good = passes_on or node.is_pwl()
    inner = (_conic(one, may_square and passes_on) for one in operands(node))
    return next((one for one in inner if one is not None), None if is_good else node)


def require_all(problem: Any, parameters: list[Any]) -> None:
    own, given = {one.id: one for one in problem.parameters()}, [one.id for one in parameters]
    for one in parameters:
        if one.id not in own or given.count(one.id) > 1:
            raise ValueError(
                f"parameters has {one.name()}{' twice' if one.id in own else ', which is not in the problem'}"
            )
    if missing := [one.name() for key, one in own.items() if key not in given]:
        raise ValueError(f"parameters lacks {', '.join(missing)}; it must list all of the problem's")
