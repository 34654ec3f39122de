"""Which models a layer takes."""

from typing import Any

from ._internals import cp, is_dpp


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


def require_all(problem: Any, parameters: list[Any]) -> None:
    own, given = {one.id: one for one in problem.parameters()}, [one.id for one in parameters]
    for one in parameters:
        if one.id not in own or given.count(one.id) > 1:
            raise ValueError(
                f"parameters has {one.name()}{' twice' if one.id in own else ', which is not in the problem'}"
            )
    if missing := [one.name() for key, one in own.items() if key not in given]:
        raise ValueError(f"parameters lacks {', '.join(missing)}; it must list all of the problem's")
