"""Hard problems whose status and optimum are known by construction, never from a solver.

`KINDS` maps a name to `function(batch, seed) -> (problem, status, fun)`. The seed also picks the size, from
1 to about 30 variables, and the sense. Each problem has an offset of the size of the terms in its objective,
so `fun` is never near zero by cancellation and a purely relative comparison, as in `judge`, is fair.

The truth holds for the float64 data as given, except in the kinds named "..._to_rounding". There it is the
truth of the data before their last rounding, which is what a user who scales a degenerate model expects.
"""

import zlib
from functools import partial

import numpy as np
import stress_limits as limits
import stress_models as models
import stress_ranges as ranges
import stress_scales as scales
from planted import (
    BOTH_INFEASIBLE,
    DEGENERATE,
    INFEASIBLE,
    OPTIMAL,
    UNBOUNDED,
    exact_factors,
    integers,
    plant,
    powers_of_ten,
    rescale,
    rescale_exactly,
    rescale_with_rounding,
    with_row,
    with_variable,
)

import lsqlp_xp as lx

RTOL = {"float64": 1e-8, "float32": 1e-4}
_NO_RAY = (OPTIMAL, OPTIMAL, OPTIMAL, INFEASIBLE)


def ordinary(rng, batch, n, **how):
    return plant(rng, batch, n, rng.integers(1, 2 * n + 2), **how)


def degenerate(rng, batch, n, **how):
    """Up to four times as many tight constraints as variables."""
    return plant(rng, batch, n, rng.integers(n, 3 * n + 3), rows=DEGENERATE, columns=DEGENERATE, **how)


def standard_form(rng, batch, n):
    return plant(rng, batch, n, rng.integers(1, n + 1), rows=(0, 0, 1, 0, 0), columns=(0.6, 0, 0, 0.4, 0))


def _other_rows(rng, A, among):
    """For each row, one of the first `among`."""
    return np.take_along_axis(A, rng.integers(among, size=(*A.shape[:2], 1)), axis=1)


def _some(rng, A, share):
    return rng.random((*A.shape[:2], 1)) < share


def _repeated(rng, A):
    return _other_rows(rng, A, 1 + A.shape[1] // 3)


def _parallel(rng, A):
    return _repeated(rng, A) * rng.choice([-7, -3, -1, -0.375, 0.625, 1, 3, 10], (*A.shape[:2], 1))


def _nearly_parallel(rng, A):
    return _repeated(rng, A) + A * 2.0 ** -rng.integers(8, 21, (len(A), 1, 1))


def _zero_rows(rng, A):
    return A * _some(rng, A, 0.6)


def _dependent(rng, A):
    rank = 1 + min(A.shape[1:]) // 2
    return sum(
        integers(rng, (*A.shape[:2], 1), 2) * _other_rows(rng, A, min(rank, A.shape[1])) for _ in range(3)
    )


def _absent_variables(rng, A):
    return A * (rng.random((len(A), 1, A.shape[2])) < 0.6)


def _big_m(rng, A):
    one_entry = np.arange(A.shape[2]) == rng.integers(A.shape[2], size=(*A.shape[:2], 1))
    return np.where(one_entry & _some(rng, A, 0.3), -(10.0 ** rng.integers(4, 8, (len(A), 1, 1))), A)


def dependent_equalities(rng, batch, n):
    return ordinary(rng, batch, n, reshape=_dependent, rows=(0.1, 0.1, 0.7, 0.1, 0))


def no_rows(rng, batch, n):
    case = plant(rng, batch, n, 0, statuses=(OPTIMAL, OPTIMAL, UNBOUNDED))
    point = np.clip(0, case.lower[:, :n], case.upper[:, :n])
    best = np.where(case.c > 0, case.lower[:, :n], np.where(case.c < 0, case.upper[:, :n], point))
    fun = np.sum(case.c * best, axis=1)
    status = np.where(fun == -np.inf, UNBOUNDED, OPTIMAL)
    return case._replace(
        A=case.A[:, :0], lower=case.lower[:, :n], upper=case.upper[:, :n], status=status, fun=fun
    )


def zero_cost(rng, batch, n):
    case = degenerate(rng, batch, n, statuses=_NO_RAY)
    return case._replace(c=0 * case.c, fun=0 * case.fun)


def _scaled(kind, scale, decades=4):
    return lambda rng, batch, n: scale(rng, kind(rng, batch, n), decades)


def scaled_with_interior(rng, batch, n):
    """A degenerate vertex of a bounded set with an interior, whose optimum rounding hardly moves."""
    m = rng.integers(n, 3 * n + 3)
    x, inward = integers(rng, (batch, n), 4), rng.choice([-1.0, 1.0], (batch, n, 1))
    A = integers(rng, (batch, m, n), 4, 0.6)
    A[:, :, :1] += (A @ inward == 0) * inward[:, :1]
    A *= np.sign(A @ inward)
    duals = abs(integers(rng, (batch, 1, m), 3, 0.5))
    c, b = (duals @ A)[:, 0], (A @ x[:, :, None])[:, :, 0]
    size = 1 + np.sum(abs(c * x), axis=1) + np.sum(abs(duals[:, 0] * b), axis=1)
    case = models.case_of(c, A, (-9, 9), (b, np.inf), np.sum(c * x, axis=1), size)
    return rescale_with_rounding(rng, case, 4)


def _all_near(argument, exponent):
    def kind(rng, batch, n):
        factors = exact_factors(rng, (batch,), exponent - 1, exponent)
        return rescale(ordinary(rng, batch, n), **{argument: factors})

    return kind


def one_tiny_cost(rng, batch, n):
    """A cost near 1e-9 beside ordinary ones decides whether there is an optimum, or moves it by about 1."""
    case = ordinary(rng, batch, n, statuses=(OPTIMAL,))
    # The new variable only loosens rows, and only those with no multiplier.
    direction = np.isinf(case.upper[:, n:]) * 1.0 - np.isinf(case.lower[:, n:])
    column = direction * (case.duals[:, n:] == 0) * abs(integers(rng, direction.shape, 3, 0.5))
    cost = powers_of_ten(rng, batch, -10, -8) * rng.choice([-1, -1, 1], batch)
    upper = rng.choice([1e9, np.inf], batch)
    gain = np.where(cost < 0, cost * upper, 0)
    case = case._replace(status=np.where(gain == -np.inf, UNBOUNDED, OPTIMAL), fun=case.fun + gain)
    return with_variable(case._replace(size=case.size + abs(cost) * 1e9), cost, column, 0, upper)


def one_huge_cost(rng, batch, n):
    """A penalty near 1e10 on a variable that stays at zero must not hide the other costs."""
    case = ordinary(rng, batch, n, statuses=(OPTIMAL, OPTIMAL, UNBOUNDED))
    return with_variable(
        case, powers_of_ten(rng, batch, 9, 10), integers(rng, case.A.shape[:2], 3), 0, np.inf
    )


def one_huge_rhs(rng, batch, n):
    """A row with a right-hand side near 1e10, met by a free variable, beside an infeasibility of 1."""
    case = with_variable(ordinary(rng, batch, n), 0, 0, -np.inf, np.inf)
    row, b = np.column_stack([integers(rng, (batch, n), 3), np.ones(batch)]), powers_of_ten(rng, batch, 9, 10)
    return with_row(case, row, b, np.where(rng.random(batch) < 0.5, b, np.inf))


def one_tiny_rhs(rng, batch, n):
    """A variable confined to a range near 1e-9 that is empty or not, beside ordinary constraints."""
    case = ordinary(rng, batch, n)
    least, share = powers_of_ten(rng, batch, -10, -8), rng.choice([0.5, 1, 2], batch)
    case = case._replace(status=np.where(share < 1, INFEASIBLE, case.status), fun=case.fun + 1e9 * least)
    case = with_variable(case._replace(size=case.size + 1e9 * least), 1e9, 0, 0, least * share)
    return with_row(case, np.tile(np.arange(n + 1) == n, (batch, 1)), least, np.inf)


def far_from_origin(rng, batch, n):
    """Right-hand sides near 1e10 that themselves disagree by 1, or just agree."""
    moved = np.arange(n) == rng.integers(n, size=(batch, 1))
    return ordinary(rng, batch, n, shift=moved * np.round(powers_of_ten(rng, (batch, 1), 8, 9.5)))


def _absent_bounds_as(values, **how):
    def kind(rng, batch, n):
        case = ordinary(rng, batch, n, **how)
        lower, upper = rng.choice(values, (2, *case.lower.shape))
        return case._replace(lower=np.maximum(case.lower, -lower), upper=np.minimum(case.upper, upper))

    return kind


def _public(name, kind):
    def generate(batch, seed):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        case = kind(rng, batch, int(rng.integers(1, rng.choice([5, 13, 31]))))
        m, n = case.A.shape[-2:]
        rows, columns, sense = rng.permutation(m), rng.permutation(n), rng.choice([1, -1])
        problem = lx.Problem(
            sense * case.c[:, columns],
            np.ascontiguousarray(case.A[..., rows[:, None], columns]),
            case.lower[:, n + rows],
            case.upper[:, n + rows],
            case.lower[:, columns],
            case.upper[:, columns],
            offset=sense * 2 * case.size,
            maximize=bool(sense < 0),
        )
        undefined = np.where(case.status == INFEASIBLE, np.inf, -np.inf)
        fun = np.where(case.status == OPTIMAL, case.fun + 2 * case.size, undefined)
        return problem, np.array(case.status), sense * fun

    return generate


# No answer here hangs on a difference that float32 cannot hold.
_ANY_PRECISION = {
    "ordinary": ordinary,
    "degenerate": degenerate,
    "standard_form": standard_form,
    "repeated_rows": partial(degenerate, reshape=_repeated),
    "parallel_rows": partial(degenerate, reshape=_parallel),
    "zero_rows": partial(ordinary, reshape=_zero_rows),
    "dependent_rows": partial(degenerate, reshape=_dependent),
    "dependent_equalities": dependent_equalities,
    "free_variables": partial(ordinary, columns=(0, 0, 0, 0, 1)),
    "fixed_variables": partial(ordinary, columns=(0.1, 0.1, 0.6, 0.1, 0.1)),
    "absent_variables": partial(ordinary, reshape=_absent_variables),
    "no_rows": no_rows,
    "zero_cost": zero_cost,
    "both_infeasible": partial(ordinary, statuses=(BOTH_INFEASIBLE,)),
    "scaled_with_interior": scaled_with_interior,
    "tiny_costs": _all_near("cost", -9),
    "huge_costs": _all_near("cost", 10),
    "tiny_rhs": _all_near("rhs", -9),
    "huge_rhs": _all_near("rhs", 10),
    "bounds_meaning_none": _absent_bounds_as([1e20, 1e21, 1e30, 3e38]),
    "klee_minty": models.klee_minty,
    "l1_fit": models.l1_fit,
    "minimax_fit": models.minimax_fit,
    "data_envelopment": models.data_envelopment,
    "fixed_charge": models.fixed_charge,
    "forbidden_routes": ranges.forbidden_routes,
    "forbidden_route_needed": ranges.forbidden_route_needed,
    "forbidden_arcs": ranges.forbidden_arcs,
    "small_rows": scales.small_rows,
    "small_rows_beside_residue_to_rounding": scales.small_rows_beside_residue,
    "small_columns": scales.small_columns,
    "leaking_rays": scales.leaking_rays,
    "slight_slopes": scales.slight_slopes,
    "distant_points": scales.distant_points,
    "repeated_rows_to_rounding": scales.rounded_copies,
    "narrow_contradictions_to_rounding": limits.narrow_contradictions,
    "full_capacity_to_rounding": limits.full_capacity,
    "top_of_frontier_to_rounding": limits.top_of_frontier,
    "pinned_priorities_to_rounding": limits.pinned_priorities,
}
_DOUBLE_PRECISION = {
    "single_point": models.single_point,
    "nearly_parallel_rows": partial(ordinary, reshape=_nearly_parallel),
    "scaled": _scaled(ordinary, rescale_exactly),
    "scaled_degenerate": _scaled(degenerate, rescale_exactly),
    "scaled_dependent": _scaled(dependent_equalities, rescale_exactly),
    "scaled_single_point": _scaled(models.single_point, rescale_exactly),
    "scaled_degenerate_to_rounding": _scaled(degenerate, rescale_with_rounding),
    "scaled_dependent_to_rounding": _scaled(dependent_equalities, rescale_with_rounding),
    "one_tiny_cost": one_tiny_cost,
    "one_huge_cost": one_huge_cost,
    "one_tiny_rhs": one_tiny_rhs,
    "one_huge_rhs": one_huge_rhs,
    "far_from_origin": far_from_origin,
    "far_bounds": _absent_bounds_as([1e9, 1e12, 1e15, 1e19], statuses=_NO_RAY),
    "big_m": partial(ordinary, reshape=_big_m),
    "transport": models.transport,
    "minimax_polynomial": models.minimax_polynomial,
    "chebyshev_centre": models.chebyshev_centre,
    "vanishing_costs": ranges.vanishing_costs,
    "vanishing_marginals_to_rounding": ranges.vanishing_marginals,
    "vanishing_coefficients": ranges.vanishing_coefficients,
    "residue_in_bounds_to_rounding": ranges.residue_in_bounds,
    "residue_in_costs_to_rounding": ranges.residue_in_costs,
    "residue_in_rows_to_rounding": ranges.residue_in_rows,
}
KINDS = {name: _public(name, kind) for name, kind in (_ANY_PRECISION | _DOUBLE_PRECISION).items()}
FLOAT32_KINDS = tuple(_ANY_PRECISION)
# Residue is tiny as given, so in other units it is none.
IN_OWN_UNITS_ONLY = tuple(name for name in KINDS if "residue" in name)


def in_float32(problem):
    names = ("c", "A", "row_lower", "row_upper", "lower", "upper", "offset")
    fields = {name: getattr(problem, name).astype(np.float32) for name in names}
    return problem.replace(**fields, P=None if problem.P is None else problem.P.astype(np.float32))


def in_units(problem, seed, decades=6):
    """With each row and column in a unit of its own. These are powers of two, so nothing rounds.

    An empty row or column gets the largest: nothing would tell its small bound or cost from residue.
    """
    rng = np.random.default_rng([seed, 28])
    rows, columns = (
        2.0 ** np.round(np.log2(powers_of_ten(rng, used.shape, np.where(used, -decades, decades), decades)))
        for used in (problem.A.any(axis=-1), problem.A.any(axis=-2))
    )
    # No bound may come to mean none, or cease to.
    rows = np.where(_has_huge(problem.row_lower, problem.row_upper, rows), np.minimum(rows, 1), rows)
    columns = np.where(_has_huge(problem.lower, problem.upper, columns), np.maximum(columns, 1), columns)
    bounds = {
        name: np.where(abs(bound := getattr(problem, name)) < 1e20, bound * unit, np.copysign(np.inf, bound))
        for name, unit in dict(row_lower=rows, row_upper=rows, lower=1 / columns, upper=1 / columns).items()
    }
    P = None if problem.P is None else problem.P * columns[..., None] * columns[..., None, :]
    A = problem.A * rows[..., None] * columns[..., None, :]
    return problem.replace(c=problem.c * columns, A=A, P=P, **bounds)


def _has_huge(lower, upper, units):
    sizes = abs(np.stack(np.broadcast_arrays(lower, upper, units)[:2]))
    return ((sizes > 1e13) & (sizes < 1e20)).any(axis=tuple(range(sizes.ndim - units.ndim)))


def judge(status, fun, true_status, true_fun):
    """Masks of the wrong answers and of the undecided ones, at the accuracy of `fun`'s dtype."""
    undecided = ~np.isin(status, (OPTIMAL, INFEASIBLE, UNBOUNDED))
    right = (status == true_status) & np.isclose(fun, true_fun, rtol=RTOL[fun.dtype.name], atol=0)
    return ~right & ~undecided, undecided
