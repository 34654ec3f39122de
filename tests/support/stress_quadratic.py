"""Hard QPs whose status and optimum are known by construction, in the manner of `stress.py`.

A planted LP has a point x with its multipliers, or a ray, or a contradiction. For any P = F'F, the cost
c - P x keeps that point optimal. A ray stays one if F is made to vanish on it. So does a contradiction.
"""

import zlib
from functools import partial

import numpy as np
import stress
import stress_limits as limits
from planted import INFEASIBLE, OPTIMAL, UNBOUNDED, Case, exact_factors, integers, rescale

import lsqlp_xp as lx

_BOUNDED = (OPTIMAL, OPTIMAL, OPTIMAL, INFEASIBLE)
_FREE, _FEW_TIGHT = (0, 0, 0, 0, 1), (0.05, 0.05, 0, 0.1, 0.8)


def _definite(rng, batch, n):
    return np.concatenate([integers(rng, (batch, n, n), 3, 0.6), np.tile(np.eye(n), (batch, 1, 1))], axis=1)


def _diagonal(rng, batch, n):
    return np.eye(n) * rng.integers(1, 6, (batch, 1, n))


def _low_rank(rng, batch, n):
    return integers(rng, (batch, rng.integers(1, n + 1), n), 3, 0.7)


def _some_linear(rng, batch, n):
    """As slack variables with a linear price."""
    return _definite(rng, batch, n) * (rng.random((batch, 1, n)) < 0.6)


def _nearly_linear(rng, batch, n):
    return _definite(rng, batch, n) * 2.0 ** -rng.integers(10, 23, (batch, 1, 1))


def _ill_conditioned(rng, batch, n):
    return np.concatenate(
        [_low_rank(rng, batch, n), np.eye(n) * 2.0 ** -rng.integers(8, 19, (batch, 1, 1))], axis=1
    )


def _graded(rng, batch, n):
    return _definite(rng, batch, n) * 2.0 ** -rng.integers(0, 20, (batch, 1, n))


def _curved(constraints, root, rng, batch, n, decades=0):
    """The case and its P. All the arithmetic is exact."""
    case, F = constraints(rng, batch, n), root(rng, batch, n)
    pivot = np.arange(n) == np.argmax(abs(case.ray), axis=1, keepdims=True)
    F = F - (F @ case.ray[:, :, None]) * (pivot * case.ray)[:, None]
    P, Fx = F.mT @ F, (F @ case.x[:, :, None])[:, :, 0]
    energy = np.sum(Fx**2, axis=1)
    case = case._replace(
        c=case.c - (P @ case.x[:, :, None])[:, :, 0], fun=case.fun - energy / 2, size=case.size + energy
    )
    if not decades:
        return case, P
    rows, columns = (exact_factors(rng, (batch, count), -decades, decades) for count in (case.A.shape[1], n))
    columns = 2.0 ** np.round(np.log2(columns))
    return rescale(case, rows, columns), P * columns[:, :, None] * columns[:, None]


def _vanishing_on(F, x):
    """Whole-number rows like F's, with F x = 0."""
    pivot = np.arange(x.shape[1]) == np.argmax(abs(x), axis=1, keepdims=True)
    lead = np.sum(pivot * x, axis=1)[:, None, None]
    return F * np.where(lead == 0, 1, lead) - (F @ x[:, :, None]) * pivot[:, None]


def _stiff(constraints, weak, digits, rng, batch, n):
    """P is `weak` times the identity and a part with entries up to 2**digits that is zero at the optimum."""
    case = constraints(rng, batch, n)
    F = _vanishing_on(_low_rank(rng, batch, n), case.x)
    P = F.mT @ F
    room = digits - np.ceil(np.log2(1 + abs(P).max(axis=(1, 2), keepdims=True)))
    P = P * 2.0 ** np.maximum(room - rng.integers(digits // 2, size=room.shape), 0) + weak * np.eye(n)
    energy = weak * np.sum(case.x**2, axis=1)
    return case._replace(c=case.c - weak * case.x, fun=case.fun - energy / 2, size=case.size + energy), P


def _margin_dual(most, rng, batch, n):
    """The dual of a support vector machine. One class lies midway between points of the other, so all of it
    pays the price and no margin is found."""
    n, features = max(n, 2), rng.integers(1, 5)
    few = rng.integers(1, n // 2 + 1)
    size = np.ceil(most * 10 ** rng.uniform(-2, 0, (batch, 1, 1)) / 2).astype(int)
    many = 2.0 * rng.integers(-size, size + 1, (batch, n - few, features))
    X = np.concatenate([many, (many + np.roll(many, 1, axis=1))[:, :few] / 2], axis=1)
    order, price = rng.permutation(n), 10.0 ** rng.integers(0, 4, batch)
    labels = np.where(np.arange(n) < n - few, 1.0, -1.0)[order]
    X = X[:, order] * labels[:, None]
    upper, fun = np.c_[price[:, None] * np.ones(n), 0 * price], -2 * few * price
    A = np.tile(labels, (batch, 1, 1))
    return Case(-np.ones((batch, n)), A, 0 * upper, upper, np.full(batch, OPTIMAL), fun, -fun), X @ X.mT


def _indefinite_by_rounding(rng, batch, n):
    """A singular covariance printed to eleven decimals. In float32 it is rounded again."""
    case, F = _ordinary(rng, batch, n), rng.normal(size=(batch, rng.integers(1, n + 1), n))
    P = np.round(F.mT @ F / F.shape[1] + 1, 11)
    curved, lower, upper = (P @ case.x[:, :, None])[:, :, 0], case.lower.copy(), case.upper.copy()
    lower[:, :n], upper[:, :n] = np.maximum(lower[:, :n], case.x - 3), np.minimum(upper[:, :n], case.x + 3)
    fun, size = (
        case.fun - np.sum(curved * case.x, axis=1) / 2,
        case.size + np.sum(abs(curved * case.x), axis=1) + n,
    )
    return case._replace(c=case.c - curved, lower=lower, upper=upper, fun=fun, size=size), P


def _at_limits(constraints, rng, batch, n):
    """Any objective has its optimum at the only feasible point."""
    case, F = constraints(rng, batch, n), rng.normal(size=(batch, n + 2, n)) / np.sqrt(n)
    energy = np.sum((F @ case.x[:, :, None]) ** 2, axis=(1, 2))
    return case._replace(fun=case.fun + energy / 2, size=case.size + energy), F.mT @ F


def _in_mixed_units(rng, batch, n):
    """From 1e-6 to 1e9, with fixed variables and some that no row or no curvature touches."""
    columns = (0.2, 0.15, 0.25, 0.3, 0.1)
    constraints = _bounded(stress.ordinary, columns=columns, reshape=stress._absent_variables)
    case, P = _curved(constraints, _some_linear if rng.random() < 0.5 else _definite, rng, batch, n)
    rows, columns = (2.0 ** rng.integers(-20, 31, (batch, count)) for count in (case.A.shape[1], n))
    return rescale(case, rows, 1 / columns), P / columns[:, :, None] / columns[:, None]


def _public(name, kind):
    def generate(batch, seed):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        n, sense = int(rng.integers(1, rng.choice([5, 13, 31]))), rng.choice([1, -1])
        case, P = kind(rng, batch, n)
        n = P.shape[-1]
        bounds = case.lower[:, n:], case.upper[:, n:], case.lower[:, :n], case.upper[:, :n]
        problem = lx.Problem(
            sense * case.c, case.A, *bounds, sense * 2 * case.size, bool(sense < 0), P=sense * P
        )
        undefined = np.where(case.status == UNBOUNDED, -np.inf, np.inf)
        return (
            problem,
            case.status,
            sense * np.where(case.status == OPTIMAL, case.fun + 2 * case.size, undefined),
        )

    return generate


def _bounded(constraints, **how):
    return partial(constraints, statuses=_BOUNDED, **how)


_ordinary, _degenerate = _bounded(stress.ordinary), _bounded(stress.degenerate)
# No answer here hangs on a difference that float32 cannot hold.
_ANY_PRECISION = {
    "qp_definite": partial(_curved, _ordinary, _definite),
    "qp_diagonal": partial(_curved, _ordinary, _diagonal),
    "qp_degenerate": partial(_curved, _degenerate, _definite),
    "qp_parallel_rows": partial(_curved, _bounded(stress.degenerate, reshape=stress._parallel), _definite),
    "qp_dependent_equalities": partial(_curved, stress.dependent_equalities, _definite),
    "qp_low_rank": partial(_curved, stress.ordinary, _low_rank),
    "qp_low_rank_degenerate": partial(_curved, stress.degenerate, _low_rank),
    "qp_linear_variables": partial(_curved, stress.ordinary, _some_linear),
    "qp_no_curvature": partial(_curved, stress.ordinary, lambda rng, batch, n: np.zeros((batch, 1, n))),
    "qp_margin_dual": partial(_margin_dual, 1000),
    "qp_stiff_singular": partial(_stiff, _ordinary, 0, 23),
    "qp_stiff_definite": partial(_stiff, _ordinary, 1, 23),
    "qp_stiff_free": partial(_stiff, _bounded(stress.ordinary, columns=_FREE, rows=_FEW_TIGHT), 1, 23),
    "qp_indefinite_to_rounding": _indefinite_by_rounding,
    "qp_full_capacity_to_rounding": partial(_at_limits, limits.full_capacity),
    "qp_top_of_frontier_to_rounding": partial(_at_limits, limits.top_of_frontier),
    "qp_pinned_priorities_to_rounding": partial(_at_limits, limits.pinned_priorities),
    "qp_mixed_units": _in_mixed_units,
    "qp_regulators": limits.regulators,
}
_DOUBLE_PRECISION = {
    "qp_nearly_linear": partial(_curved, _ordinary, _nearly_linear),
    "qp_ill_conditioned": partial(_curved, _ordinary, _ill_conditioned),
    "qp_graded": partial(_curved, _ordinary, _graded),
    "qp_scaled": partial(_curved, _ordinary, _definite, decades=4),
    "qp_scaled_low_rank": partial(_curved, stress.degenerate, _low_rank, decades=4),
    "qp_nearly_parallel_rows": partial(
        _curved, _bounded(stress.ordinary, reshape=stress._nearly_parallel), _definite
    ),
    "qp_big_m": partial(_curved, _bounded(stress.ordinary, reshape=stress._big_m), _definite),
    "qp_margin_dual_unscaled": partial(_margin_dual, 300_000),
    "qp_swamping_singular": partial(_stiff, _ordinary, 0, 44),
    "qp_swamping_degenerate": partial(_stiff, _degenerate, 0, 44),
    "qp_swamping_definite": partial(_stiff, _ordinary, 1, 44),
    "qp_swamping_free": partial(_stiff, _bounded(stress.ordinary, columns=_FREE, rows=_FEW_TIGHT), 1, 44),
}
KINDS = {name: _public(name, kind) for name, kind in (_ANY_PRECISION | _DOUBLE_PRECISION).items()}
FLOAT32_KINDS = tuple(_ANY_PRECISION)
