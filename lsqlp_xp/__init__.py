"""Solve many small linear programs fast, with checked certificates, on any Array API library."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Each name is imported from its module when first used, which keeps `import lsqlp_xp` quick.
_HOMES = {
    "Iterate": "_array_engine",
    "LeastSquaresResult": "_least_squares",
    "LinprogResult": "_linprog",
    "Problem": "_problem",
    "Result": "_result",
    "Status": "_status",
    "Verification": "_verify",
    "bvls": "_least_squares",
    "devices": "_devices",
    "ldp": "_least_squares",
    "linprog": "_linprog",
    "lsq": "_quadratic",
    "nnls": "_least_squares",
    "qp": "_quadratic",
    "read": "_read",
    "solve": "_solve",
    "verify": "_verify",
}
_SUBMODULES = ("experiments", "families", "linalg", "plot")

__all__ = [*_HOMES, *_SUBMODULES]

if _TYPE_CHECKING:
    from . import experiments as experiments
    from . import families as families
    from . import linalg as linalg
    from . import plot as plot
    from ._array_engine import Iterate as Iterate
    from ._devices import devices as devices
    from ._least_squares import LeastSquaresResult as LeastSquaresResult
    from ._least_squares import bvls as bvls
    from ._least_squares import ldp as ldp
    from ._least_squares import nnls as nnls
    from ._linprog import LinprogResult as LinprogResult
    from ._linprog import linprog as linprog
    from ._problem import Problem as Problem
    from ._quadratic import lsq as lsq
    from ._quadratic import qp as qp
    from ._read import read as read
    from ._result import Result as Result
    from ._solve import solve as solve
    from ._status import Status as Status
    from ._verify import Verification as Verification
    from ._verify import verify as verify
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted(__all__)
