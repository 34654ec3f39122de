"""Solve many small linear and quadratic programs fast, with checked certificates, on any array library."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _moved
from ._arrays import forks as _forks  # noqa: F401

__version__ = "0.3.0"

_moved.register()

# Each name is imported from its module when first used, which keeps `import lsqlp_xp` quick.
_HOMES = {
    "Iterate": "_data.request",
    "LeastSquaresResult": "_data.result",
    "LinprogResult": "_api.linprog",
    "Problem": "_data.problem",
    "Result": "_data.result",
    "Solver": "_api.solver",
    "Status": "_data.status",
    "Verification": "_api.verify",
    "bvls": "_api.box_fits",
    "conflict": "_api.conflict",
    "devices": "_arrays.devices",
    "ldp": "_api.quadratic",
    "lexicographic": "_api.lexicographic",
    "linprog": "_api.linprog",
    "lsq": "_api.quadratic",
    "lsq_linear": "_api.lsq_linear",
    "milp": "_api.linprog.milp",
    "nnls": "_api.box_fits",
    "qp": "_api.quadratic",
    "read": "_api.read",
    "solve": "_api.solve",
    "solve_qp": "_api.solve_qp",
    "stack": "_data.stack",
    "verify": "_api.verify",
    "write": "_api.write",
}
_SUBMODULES = ("experiments", "families", "linalg", "plot")

__all__ = [*_HOMES, *_SUBMODULES]

if _TYPE_CHECKING:
    from . import cvxpy as cvxpy
    from . import experiments as experiments
    from . import families as families
    from . import linalg as linalg
    from . import plot as plot
    from ._api.box_fits import bvls as bvls
    from ._api.box_fits import nnls as nnls
    from ._api.conflict import conflict as conflict
    from ._api.lexicographic import lexicographic as lexicographic
    from ._api.linprog import LinprogResult as LinprogResult
    from ._api.linprog import linprog as linprog
    from ._api.linprog.milp import milp as milp
    from ._api.lsq_linear import lsq_linear as lsq_linear
    from ._api.quadratic import ldp as ldp
    from ._api.quadratic import lsq as lsq
    from ._api.quadratic import qp as qp
    from ._api.read import read as read
    from ._api.solve import solve as solve
    from ._api.solve_qp import solve_qp as solve_qp
    from ._api.solver import Solver as Solver
    from ._api.verify import Verification as Verification
    from ._api.verify import verify as verify
    from ._api.write import write as write
    from ._arrays.devices import devices as devices
    from ._data.problem import Problem as Problem
    from ._data.request import Iterate as Iterate
    from ._data.result import LeastSquaresResult as LeastSquaresResult
    from ._data.result import Result as Result
    from ._data.stack import stack as stack
    from ._data.status import Status as Status
else:

    def __getattr__(name: str) -> object:
        # `cvxpy` needs its extra, so `import *` must leave it out.
        if name in _SUBMODULES or name == "cvxpy":
            return _import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted(__all__)
