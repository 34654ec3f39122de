"""The checks behind "optimal" when the objective is a convex quadratic."""

from collections.abc import Callable
from typing import NamedTuple

from .._arrays.ops import Array, largest, matvec, namespace, needed, norm, vecmat
from .._data.model import Model, combination, values_at
from .._data.tolerances import Tolerances
from . import bounds as box
from . import lockstep
from .lp_certificate import allowance

# Takes x (B, n). Gives the objective's gradient and the error allowed in each entry, both (B, n).
Slope = Callable[[Array], tuple[Array, Array]]


class Optimum(NamedTuple):
    passed: Array  # (B,) bool
    x: Array  # (B, n)
    duals: Array  # (B, n + m)


def is_box_minimum(A: Array, b: Array, x: Array, lower: Array, upper: Array, tolerances: Tolerances) -> Array:
    """Whether x is in the box and no column that may move has more than rounding in common with b - A x."""
    xp, residual, sizes = namespace(x), b - matvec(A, x), norm(A.mT)
    correlation = vecmat(residual, A)
    rounding = tolerances.exact * (norm(b) + norm(sizes * x))
    small = abs(correlation) <= sizes * (tolerances.loose * norm(residual) + rounding)[:, None]
    held = ~box.may_follow(correlation, x, lower, upper) & xp.isfinite(correlation)
    return xp.all((small | held) & (x >= lower) & (x <= upper), axis=1) & xp.isfinite(rounding)


def checked_optimum(
    model: Model, slope: Slope, x: Array, row_duals: Array, reach: Array, tolerances: Tolerances
) -> Optimum:
    """Complete the multipliers, and check the Kuhn-Tucker conditions entry by entry. `model.c` is not used.

    Such a check fails on a trace of rounding where a zero belongs. So a point that fails is tried again
    without its traces, measured beside `reach` (B,), the size of the numbers from which x was computed.
    """
    xp, n = namespace(x), model.n
    outcome = _check(model, slope, x, row_duals, tolerances)
    force = xp.maximum(largest(row_duals), largest(slope(xp.zeros_like(x) + reach[:, None])[0]))
    for share in (tolerances.noise, tolerances.slope):
        if not needed(~outcome.passed):
            break
        point = box.clip(without_traces(x, share, reach), model.lower[:, :n], model.upper[:, :n])
        for duals in (without_traces(row_duals, share), without_traces(row_duals, share, force)):
            outcome = lockstep.choose(outcome.passed, outcome, _check(model, slope, point, duals, tolerances))
    return outcome._replace(x=lockstep.choose(outcome.passed, outcome.x, x))


def without_traces(vector: Array, share: float, size: Array | None = None) -> Array:
    """Zeros for the entries below a `share` of `size` (B,), by default the largest entry."""
    size = largest(vector) if size is None else size
    return namespace(vector).where(abs(vector) <= share * size[:, None], 0.0, vector)


def _check(model: Model, slope: Slope, x: Array, row_duals: Array, tolerances: Tolerances) -> Optimum:
    xp, n, magnitudes = namespace(x), model.n, abs(model.A)
    gradient, allowed = slope(x)
    values = values_at(model.A, x)
    near = allowance(values_at(magnitudes, abs(x)), model.units, tolerances)
    # Rounding in the largest variable reaches every constraint, even one whose own terms are all zero.
    spill = tolerances.noise * largest(x)[:, None] * values_at(magnitudes, xp.ones_like(x))
    near = xp.maximum(near, xp.minimum(spill, tolerances.exact / model.units))
    at_lower, at_upper = values - model.lower <= near, model.upper - values <= near
    row_duals = xp.where(xp.where(row_duals > 0, at_lower[:, n:], at_upper[:, n:]), row_duals, 0.0)
    rest = gradient - vecmat(row_duals, model.A)
    bound_duals = xp.where(xp.where(rest > 0, at_lower[:, :n], at_upper[:, :n]), rest, 0.0)
    duals = xp.concat([bound_duals, row_duals], axis=1)
    allowed = allowed + tolerances.loose * combination(magnitudes, abs(duals))
    stationary = xp.all((abs(rest - bound_duals) <= allowed) & xp.isfinite(allowed), axis=1)
    feasible = xp.all((model.lower - values <= near) & (values - model.upper <= near), axis=1)
    return Optimum(stationary & feasible & xp.all(xp.isfinite(near), axis=1), x, duals)
