"""SciPy's method names and options, as ours."""

import math
import sys
import warnings
from collections.abc import Mapping
from typing import Any

from ..._data.options import COMMON, RESIDUE, Leeway, checked_options, positive
from ..._methods.lp import method_named

_SCIPY_METHODS = {"highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point"}
_FEASIBILITY = "primal_feasibility_tolerance"
# These steer SciPy's own solvers, and have nothing to act on here. Only method "auto" has a presolve.
_SCIPY_OPTIONS = {
    *("presolve", "autoscale", "rr", "rr_method", "_sparse_presolve"),
    *("dual_feasibility_tolerance", "ipm_optimality_tolerance"),
    *("simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes"),
    *("bland", "maxupdate", "mast", "pivot"),
    *("alpha0", "beta", "sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip", "permc_spec"),
}


def translate(method: str, options: Mapping[str, Any] | None) -> tuple[str, dict[str, Any] | None, bool]:
    """Our method, its options, and whether to display the outcome."""
    if isinstance(method, str):
        method = method.lower()
    from_scipy = isinstance(method, str) and method in _SCIPY_METHODS
    if from_scipy:
        method = "auto"
    if options is None:
        return method, None, False
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    known = {*COMMON, *RESIDUE, *method_named(method).OPTIONS}
    if unknown := [name for name in options if name not in known | _SCIPY_OPTIONS | {"disp", _FEASIBILITY}]:
        message = f"Unrecognized options, which are ignored: {', '.join(map(repr, unknown))}"
        warnings.warn(message, _warning_class(), stacklevel=3)
    if from_scipy:
        # There it is a pivoting or stopping threshold, not the accuracy of a check.
        known.remove("tol")
    if options.get("maxiter") == math.inf:
        known.remove("maxiter")
    ours = {name: options[name] for name in options if name in known}
    if ours.get("presolve") is not None:
        ours["presolve"] = bool(ours["presolve"])
    if options.get(_FEASIBILITY) not in (None, 0):
        given = {name: options.get(name) for name in ("residue", _FEASIBILITY)}
        given = checked_options(given, RESIDUE | {_FEASIBILITY: positive(None)}, "linprog")
        ours["residue"] = Leeway(given["residue"], float(options[_FEASIBILITY]))
    return method, ours, bool(options.get("disp"))


def _warning_class() -> type[Warning]:
    """SciPy's own where the caller has loaded it, so that the caller's filters still apply."""
    return getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
