"""`verify`: the certificate check, for users to repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import inputs
from .._arrays.chunks import map_chunks
from .._arrays.compressed import Compressed, dense_chunk, has_sparse, mapped
from .._arrays.devices import computing_on, device_context, from_host, host_view, is_lazy, on_gpu
from .._arrays.ops import device_of, namespace
from .._arrays.tracing import detached
from .._data.display import Displayed, Summary, counted, kind_of, to_numpy
from .._data.fields import Arrays, batch_shape_of, fields_of
from .._data.integrality import held_bounds
from .._data.options import COMMON, CONVEXITY, RESIDUE, checked_options
from .._data.problem import FIELDS, Problem, has_widened_p, require_problem, stored_arrays
from .._data.result import LeastSquaresResult, Result, origin_of
from .._data.status import INFEASIBLE, OPTIMAL
from .._data.tolerances import Tolerances, bits_of, tolerances_for
from .._drivers.branching.domains import contains, domains_of
from .._kinds import lp_check
from .._kinds.lp import LP
from .._kinds.qp import QP
from .._numerics import sparse_hessian
from .._numerics.convexity import convexity_limit
from .._numerics.residue import Rule, rule_for
from .._pipeline import lazy
from .solve import solve


@dataclass(frozen=True, eq=False)
class Verification(Displayed):
    """The outcome of `verify`. Each field has the batch's shape, or is a scalar for one problem.

    A residual is given as a share of what the check allows, so 1 or less passes. It is NaN where the
    problem's status does not call for it.

    Attributes
    ----------
    passed : bool or array
        Whether the status is optimal, infeasible or unbounded, and its certificate proves that.
    primal : float or array
        The worst violation of a constraint by `x`, if optimal or unbounded.
    dual : float or array
        The worst entry of ``c - A.T @ row_duals - bound_duals``, if optimal.
    complementarity : float or array
        The worst distance of a constraint from the bound that its multiplier points at, if optimal.
    ray, farkas : float or array
        How far the ray, if unbounded, or the Farkas multipliers, if infeasible, are from being a proof.
    gap : float or array
        The duality gap, if optimal: a bound on the objective's error, with the effect of the dual residuals.
    """

    passed: Any
    primal: Any
    dual: Any
    complementarity: Any
    ray: Any
    farkas: Any
    gap: Any = math.nan

    def __bool__(self) -> bool:
        """Whether every problem passed."""
        if isinstance(self.passed, bool):
            return self.passed
        with device_context(self.passed):
            return bool(namespace(self.passed).all(self.passed))

    def _summary(self) -> Summary:
        if is_lazy(self.passed):
            count = counted(self.passed.size, "problem")
            return Summary(f"Verification: {count} ({kind_of(self.primal)})", [])
        passed = to_numpy(self.passed)
        if passed.ndim:
            verdict = f"{np.count_nonzero(passed):,} of {counted(passed.size, 'problem')} passed"
        else:
            verdict = "passed" if passed else "failed"
        lines = []
        for name in ("primal", "dual", "complementarity", "gap", "ray", "farkas"):
            shares = to_numpy(getattr(self, name))
            if not np.isnan(shares).all():
                worst = f"{np.nanmax(shares) + 0.0:.2g} of the allowance"
                lines.append((name, f"at most {worst}" if passed.ndim else worst))
        if passed.ndim and not passed.all():
            first = tuple(map(int, np.unravel_index(np.argmin(passed), passed.shape)))
            lines.append(("first failure", f"batch index {first[0] if len(first) == 1 else first}"))
        return Summary(f"Verification: {verdict}", lines)


def verify(
    problem: Problem,
    result: Result,
    *,
    tol: float | None = None,
    residue: float | None = None,
    convexity: float | None = None,
) -> Verification:
    """Check a result's certificates, and its objective, against the problem's data.

    Parameters
    ----------
    problem : Problem
        One problem or a batch.
    result : Result
        Its result. One that `device=` took to or from a GPU is brought back for the check.
    tol, residue, convexity : float, optional
        Those options of the solve, if they were given. ``residue=0`` checks against the data as they are.

    Returns
    -------
    Verification
        A pass flag and the residuals, of the batch's shape.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> problem = lx.Problem([1, 2], A=[[1, 1]], row_lower=1, lower=0)
    >>> lx.verify(problem, lx.solve(problem)).passed
    True
    """
    require_problem(problem)
    if not isinstance(result, Result):
        raise TypeError(f"result must be a Result, not {type(result).__name__}")
    _require_same_kind(problem, result)
    given = {"tol": tol, "residue": residue, "convexity": convexity}
    tol, residue, convexity = map(checked_options(given, COMMON | RESIDUE | CONVEXITY, "verify").get, given)
    if on_gpu(result.ray) != on_gpu(problem.c):
        result = result.to("cuda" if on_gpu(problem.c) else "cpu")
    bits = bits_of(problem.c)
    tolerances = _with_headroom(tolerances_for(bits, bits, tol))
    convexity = convexity_limit(convexity, 32 if has_widened_p(problem) else bits)
    arrays = {
        name: mapped(detached, one)
        for name, one in (stored_arrays(problem) | _answer(problem, result)).items()
    }
    check = partial(_measures, problem.maximize, tolerances, rule_for(tolerances, residue), convexity)
    if problem._codes is not None:
        check = partial(_with_integers, check, problem._codes, problem.maximize, given)
    if is_lazy(problem.c) and problem.batch_shape:
        return Verification(**lazy.map_blocks(check, arrays, check(lazy.zero_problem(arrays)), "verify"))
    found = check(lazy.computed(arrays) if is_lazy(problem.c) else arrays)
    if not problem.batch_shape:
        found = {name: (bool if name == "passed" else float)(array) for name, array in found.items()}
    return Verification(**found)


def _require_same_kind(problem: Problem, result: Result) -> None:
    is_linear = "P" not in stored_arrays(problem)
    wanted, kind = (LP if is_linear else QP).name, origin_of(result).kind
    if kind is None and isinstance(result, LeastSquaresResult) and is_linear:
        kind = "quadratic or least-squares problem"
    if kind not in (None, wanted):
        raise TypeError(f"result is the answer to a {kind}, but problem is a {wanted}")


def _measures(maximize: bool, tolerances: Tolerances, rule: Rule, convexity: float, arrays: Arrays) -> Arrays:
    (m, n), like = arrays["A"].shape[-2:], arrays["x"]
    if has_sparse(arrays) and type(like) is not np.ndarray and host_view(like) is not None:
        views = {name: mapped(host_view, one) for name, one in arrays.items()}
        found = _measures(maximize, tolerances, rule, convexity, views)
        return {name: from_host(one, like) for name, one in found.items()}
    sparse = {name for name, one in arrays.items() if type(one) is Compressed and type(like) is np.ndarray}
    sparse -= set() if "P" in sparse and sparse_hessian.applies(n) else {"P"}

    def measures(chunk: Arrays, span: range) -> Arrays:
        chunk |= dense_chunk({name: chunk[name] for name in chunk.keys() - sparse}, None)
        return lp_check.measures(chunk, chunk, len(span), maximize, tolerances, rule, convexity)

    fields = fields_of(arrays)
    rows = 6 * fields["A"].size_of_one if "A" in sparse else 3 * m * n
    hessian = 6 * fields["P"].size_of_one if "P" in sparse else 9 * n * n * ("P" in arrays)
    # A sparse factor is one problem's.
    size = 1 if "P" in sparse and not fields["P"].is_shared else None
    return map_chunks(measures, fields, batch_shape_of(arrays), rows + hessian + 20 * (n + m), size=size)


def _with_integers(
    check: Callable[[Arrays], Arrays],
    codes: tuple[int, ...],
    maximize: bool,
    options: dict[str, Any],
    arrays: Arrays,
) -> Arrays:
    """An optimum is checked with its integers held. Infeasibility without a proof is searched anew."""
    x, status, xp = arrays["x"], arrays["status"], namespace(arrays["x"])
    with computing_on(x):
        batch, n = batch_shape_of(arrays), len(codes)
        lower, upper = (
            xp.reshape(xp.broadcast_to(arrays[name], (*batch, n)), (-1, n)) for name in ("lower", "upper")
        )
        domains, point = domains_of(codes, lower, upper), xp.reshape(x, (-1, n))
        is_allowed = xp.reshape(contains(domains, point), status.shape) | (status == INFEASIBLE)
        low, high = (xp.reshape(one, (*batch, n)) for one in (domains.low, domains.high))
        held = held_bounds(codes, x, arrays["lower"], arrays["upper"])
        low, high = (
            xp.where((status == OPTIMAL)[..., None], *pair) for pair in zip(held, (low, high), strict=True)
        )
        found = check(arrays | {"lower": low, "upper": high})
        passed, is_searched = (
            found["passed"] & is_allowed,
            (status == INFEASIBLE) & xp.any(xp.isnan(arrays["farkas"]), axis=-1),
        )
        if bool(xp.any(is_searched)):
            fields = {name: arrays[name] for name in arrays.keys() & {*FIELDS, "P"}}
            # Crossed bounds end the other problems at once.
            fields["upper"] = xp.where(is_searched[..., None], fields["upper"], -math.inf)
            wanted = {name: value for name, value in options.items() if name != "convexity" or "P" in fields}
            again = solve(
                Problem(**fields, maximize=maximize, integrality=codes, check_finite=False), options=wanted
            )
            passed = xp.where(
                is_searched, xp.asarray(again.status == INFEASIBLE, device=device_of(x)), passed
            )
    return found | {"passed": passed}


def _with_headroom(tolerances: Tolerances) -> Tolerances:
    """Twice the solver's allowance, so that rounding the answer or reordering a sum cannot fail it."""
    allowances = ("exact", "loose", "absolute", "gap", "fine", "fine_gap", "underflow")
    doubled = {name: 2 * getattr(tolerances, name) for name in allowances}
    return tolerances._replace(**doubled, margin=tolerances.margin / 4, noise=tolerances.noise / 2)


def _answer(problem: Problem, result: Result) -> Arrays:
    n, m = (problem.n,), (problem.m,)
    cores = {"status": (), "fun": (), "x": n, "bound_duals": n, "ray": n, "row_duals": m, "farkas": m}
    fields = {}
    for name, core in cores.items():
        value, shape = getattr(result, name), problem.batch_shape + core
        if name == "x" and value is None:
            # `linprog` hides x as SciPy does, but keeps the feasible point.
            value = getattr(result, "point", None)
        array = inputs.as_array_like(f"result.{name}", math.nan if value is None else value, problem.c)
        if value is not None and tuple(array.shape) != shape:
            raise ValueError(f"result.{name} has shape {tuple(array.shape)}, but this problem needs {shape}")
        fields[name] = namespace(array).broadcast_to(array, shape)
    return fields
