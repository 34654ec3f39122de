"""Every numerical threshold with its reason; then the tolerances that go by precision.

All are relative unless they say otherwise. The parameters of a paper's own method stay with that method.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from .._arrays.ops import Array, namespace, positions

# --- Checks and residue
# A bound of this size or more means no bound, as in model files.
NO_BOUND = 1e20
# A tight row's allowance makes x ill-conditioned when it is this many times `absolute`, and at most this
# many times smaller than the row's own bound or, if that is zero, the problem's least other one.
# A ray is ill-conditioned when its slope is under this many times `loose`.
CLEARANCE = 100.0
# Multipliers are ill-conditioned when their terms exceed the cost by this over the square root of `loose`.
MULTIPLIER_GROWTH = 4.0
# Multipliers that outgrow the costs by up to this are ordinary, and not worth a search for smaller ones.
ORDINARY_GROWTH = 1e3
# An entry may be residue, by default, within this many unit roundoffs of zero: 100 spacings of floats.
RESIDUE_ROUNDINGS = 200.0
# Sizes are passed on through this many rows. Each further one may bend them by its coefficients' ratio.
LINKS = 4
# Times `fine`, one rounding: the share of their ordinary size by which a row's vanishing terms may be off.
VANISHING = 1e-4
# A problem that is infeasible by less than this is told so, with the option that would accept it.
NEAR_MISS = 2e-6
# The objective comes from the multipliers when its terms at x are this many times larger than theirs.
CANCELLATION = 1e4
# Rows whose terms, times their multipliers, are this many times the objective's would leave it ten digits.
BLURRING = 1e6
# In float32 arithmetic, this many times would leave it three, which is all that its gap asks for.
BLURRING_IN_FLOAT32 = 1e4
# What rounding the data can make of a sum that was zero, beside its terms: in unit roundoffs, and in float32.
DATA_ROUNDINGS = 4.0
LAST_BITS = DATA_ROUNDINGS * 2.0**-24
# Beside its row's largest, a float32 LP's coefficient is residue only below this. Real ones go down to
# 1e-6, as the vitamins in a cell's biomass do.
COEFFICIENT_RESIDUE = 4 * LAST_BITS
# Rows are relaxed by that much at one point, and judged at another, where their terms may be smaller.
EXCUSED_ROUNDINGS = 2 * DATA_ROUNDINGS
# Shares of their allowance by which rows that keep failing are relaxed. The first leaves twelve digits. The
# second is the most, and is more than any contradiction needs that is too narrow for a proof.
RELAXATIONS = (1e-3, 0.6)
# For residue, rows are relaxed by these multiples of the least that their proof of infeasibility calls for,
# since another contradiction may lie behind it. The last takes all that the rule allows.
RESIDUE_REACHES = (2.0, math.inf)

# --- The primal side of an LP
# A constraint that depends on the working set shows that set's own leak, magnified by its coefficients.
LEAK_GAIN = 100.0
# Phase 1 goes this many times as far as would mend the violations in the least-squares sense, if a constraint
# lies ahead to keep it near. Passing them leaves the point inside, with fewer constraints to drop later.
OVERSHOOT = 5.0
# An entry this near a whole number, beside the largest, is taken for it if the check agrees.
WHOLE = 2.0**-44
# Plain passes end with errors of some tens of roundings; entries that small are taken for zero.
PLAIN_NOISE_GAIN = 16.0

# --- The quick pass, in float32. A wrong choice here only sends the problem on to a careful method.
# Slacks under this share of the way travelled are zero, and so are slopes under this share of the gradient.
QUICK_TIE = 2.0**-22
# A constraint whose normal meets the direction at a smaller cosine would spoil the factor.
QUICK_PIVOT = 2.0**-14
# Its square is still a normal float.
TINY_IN_FLOAT32 = 2.0**-50
# Times n: a least eigenvalue above this share of P's diagonal is not made by rounding in P's root.
QUICK_CURVATURE = 2.0**-22
# Each refinement gains four to six digits. After a correction this small, the next would be rounding.
QUICK_REFINEMENTS, QUICK_CONVERGED = 8, 2.0**-33

# --- Branch and bound
# The gap at which a search ends, by the data's bits; and the least that the bounds' own rounding can close.
DEFAULT_MIP_GAP, LEAST_MIP_GAP = {64: 1e-9, 32: 1e-6}, {64: 1e-11, 32: 5e-7}
# Absolute: a point this near whole numbers is tried with them fixed. Only that solve makes it an incumbent.
NEARLY_WHOLE = 1e-6
# The kernel's, on data scaled to 1. A wrong choice spoils a proof, and sends the problem to the driver.
# It stands in for an absent bound, so that any basis can be dual feasible, and leaves x nine digits.
TREE_ARTIFICIAL_BOUND = 2.0**24
# What a thousand roundings leave of an entry that should be zero.
TREE_NOISE = 2.0**-42
# Reduced costs this small tie, and the larger pivot wins. It lies just above that noise.
TREE_TIE = 2.0**-40
# A smaller pivot would cost half the digits.
TREE_PIVOT = 2.0**-26
# A constraint that keeps less than this share of its squared norm, beside the active ones, depends on them.
TREE_DEPENDENT = 2.0**-33
# The curvature lent to a binary, beside P's largest entry. It lets P factorise, and barely moves a bound.
TREE_RIDGE = 2.0**-13

# --- HiGHS
# Its tolerances of 1e-7 are absolute, so it gets a median cost and a median bound of these sizes.
HIGHS_TYPICAL_COST, HIGHS_TYPICAL_BOUND = 2.0**6, 2.0**10
# For an answer that fails its check, they are made finer by the first factor. The second makes that of the
# rows as coarse as float32, for rows that contradict each other only in their last bits.
HIGHS_FINER, HIGHS_COARSER = 2.0**10, 2.0**-14
# It drops smaller entries, at its least setting. Its crashes were seen from a range of 1e21 on.
HIGHS_LEAST_ENTRY, HIGHS_WIDEST_RANGE = 1e-12, 1e18
# For whole numbers and rows in its search, by the data's bits. A point's value may be off by about as much.
HIGHS_MIP_TOLERANCE = {64: 1e-9, 32: 1e-7}
# Beside the objective's terms: what rounding in HiGHS leaves of a bound that should be the optimum.
NOISE_IN_A_BOUND = 1e-12
# Beside the largest entry: what refinement on a basis leaves of one that should be zero, with residuals in
# twice the precision and with plain ones.
REFINED_NOISE, PLAINLY_REFINED_NOISE = 1e-15, 1e-11

# --- The dual side
# A variable takes the place of a row that should stay basic only if no other pivot is this large, squared.
RELUCTANCE = 1e-8
# Ties are broken by moving each multiplier by about this share, well above the line search's ties.
PERTURBATION = 1e-7

# --- Standard forms
# How many times the usual rounding a vector gathers over the steps that made it.
PATH_NOISE = 10.0
# A value measured from a bound this many times its own size keeps too few digits for the check.
REMOTE_BOUND = 1e6

# --- QPs
# The rounding errors that a QP's steps leave in x, beside the longest of them.
DRIFT_IN_ROUNDOFFS = 64.0
# The default of the option `convexity`, by the bits that P came with. It covers a covariance printed to eight
# decimals, and a Gaussian kernel whose distances were found in float32.
DEFAULT_CONVEXITY = {64: 1e-5, 32: 5e-4}
# The shift is this times the power of two that covers the shortfall, so that the sum is safely definite.
SHIFT_MARGIN = 1.25
# The next four go by the bits of the arithmetic.
# What rounding leaves of a product that should be zero, beside its terms: 16 spacings of floats.
ROUNDED = {64: 2.0**-48, 32: 2.0**-19}
# Curvature up to this share of P's diagonal counts as none. It is what float64 leaves when a singular P is
# computed. float32 arithmetic cannot see so little, and stops at the square of ROUNDED.
FLAT = {64: 2.0**-48, 32: 2.0**-38}
# The ridge of a singular Hessian, beside a variable's own curvature or, if it has none, the largest. A
# smaller one would send x farther away at the start, and a larger one would leave more for the descent.
RIDGE = {64: 2.0**-30, 32: 2.0**-16}
# Beyond this condition number, the rounding in P @ x would show in the objective, so P's root serves for P.
MOST_CONDITION = {64: 2.0**26, 32: 2.0**11}
# E is regularised if its least singular value is within this many times of ROUNDED.
SINGULAR_IN_ROUNDINGS = 64.0
# A pivot under this power of the spacing of floats, 1e-6 in float64, would keep fewer than ten digits.
WEAK_PIVOT_POWER = 0.375
# A point this many times as large as every bound is not held there by them.
FAR = 1e6
# Where P was shifted, curvature up to this many times the shift may be rounding too.
SHIFTS_OF_ROUNDING = 8.0
# Rounding in x, and in tidying it, leaves an error in E x of up to this many times ROUNDED.
ROUNDINGS_IN_X = 8.0
# A slope that may be only the tilt of a rounded P is followed no farther than this many times the size of x.
DOUBTFUL_REACH = 1e3

# --- Box fits
# Corrections too small to make. After the first, what is left is the residual's own rounding, magnified.
FIRST_STEP_IN_EPS = 4.0
LAST_STEP_IN_EPS = 1e5
# Below this squared sine between a column and the earlier ones, refinement may not restore the lost digits.
LEAST_PIVOT_IN_EPS = 1e7
# In float32 that would exceed 1.
LEAST_PIVOT_AT_MOST = 0.01
# Times `noise`: a cosine, or a residual beside its terms, that the rounding of a whole solve can explain.
NOISE_GROWTH = 32.0
# A round costs the floor's square in accuracy and rounding costs its inverse, so this power of the spacing
# of floats leaves each round about half the digits.
SINGULAR_FLOOR_POWER = 0.3

# --- Derivatives
# A variable that rests on a bound without a multiplier is a pivot only where there is no other.
RESTING_WEIGHT = 2.0**-60
# A row passes on this share of its cancelled terms to the rows that it is taken from. That covers float32's
# rounding in them, and is too little to compound.
INHERITED = 2.0**-6
# A product of what may be rounding counts as this share of the least pivot, so that a sum of many is none.
# Without that limit, doubts would compound until they overflow.
DOUBTED = 2.0**-6
# Curvature up to 16 spacings of floats, as a share of the diagonal's, is none. So say the solvers too.
FLAT_IN_EPS = 16.0

# --- Callbacks
# Refinement moves a point by less than this share, and is no iterate of its own.
SAME_ITERATE = 1e-9

# --- Prepared models
# A poor choice of these costs only time, since the strict check judges its answers.
# Beyond this condition number of the Hessian on the null space, one refinement would not restore the digits.
MOST_GRAM_CONDITION = 1e9
# Up to this one, the gradient's residual keeps twelve digits without it.
MOST_UNREFINED_CONDITION = 1e3
# An equality within this distance of the others' span is taken for their combination.
DEPENDENT_EQUALITY = 1e-11
# A pivot that is less, beside the squares that cancel in it, has too few digits. Its constraint is dependent.
LEAST_GRAM_PIVOT = 1e-13
# Such a pivot leaves errors of about this share in the inverse, so any pivot below it is refined.
WEAK_GRAM_PIVOT = 1e-4
# Refinement ends with a correction of this share of x. Times the ridge, that is rounding in the gradient.
LAST_CORRECTION = 1e-12
# Or with one of this share that is no smaller than the last. It is rounding, times the condition number.
STALLED_CORRECTION = 1e-7
# Without refinement, an entry under this share of x has too few digits for its equalities. Few are by chance.
VANISHED = 2e-7
# One to four are usual. Where the ridge exceeds the curvature that is left, each gains less than a digit.
MOST_REFINEMENTS = 40
# A multiplier of this share of its cap is at the cap. A start may have been rounded to float32.
NEARLY_CAPPED = 1 - 1e-6
# Where no bound on the error is known, a pivot of P must keep this share of its diagonal.
LEAST_UNBOUNDED_PIVOT = 1e-6
# The ridge of a singular P, beside each variable's curvature. Each refinement takes that share out again. A
# hundred times more outweighs a covariance's weak directions, and less leaves the Gram matrix too few digits.
PROXIMAL_RIDGE = 2e-5
# For a variable without curvature, beside the least that its rows pass on. A refinement still gains a digit.
MOST_PROXIMAL_RIDGE = 0.1
# Squares of the equalities are factored, so one with less than this share of its own is a combination.
DEPENDENT_SQUARED_EQUALITY = 1e-13
# An entry of a batch that follows from others to within this share of its spread is no direction of its own.
DEPENDENT_DIRECTION = 1e-11
# The leaders of a region span this share of the batch in each direction, or its map would magnify rounding.
LEAST_REGION_WIDTH = 1e-3
# A map's slack or multiplier within this share of its terms may be a zero.
REGION_TIE = 1e-13


class Tolerances(NamedTuple):
    # For the certificate check. These follow the precision of the user's data.
    exact: float  # a residual this small beside the terms that made it is rounding, whatever their size
    loose: float  # the most that any residual may be; the `tol` option
    absolute: float  # between those two, a constraint may be missed by this much, in the user's units
    margin: float  # share of that allowance by which a proof of infeasibility must clear it
    gap: float  # the most that the duality gap may be, beside the objective's terms
    rounding: float  # the unit roundoff of the data, to which an answer is rounded too
    underflow: float  # a residual this small, in the user's units, is too near zero for floats to do better
    # The data's rounding excuses neither a worse objective nor a false ray, so these follow the arithmetic.
    fine: float  # as `exact`, for gradients, reduced costs and rays
    fine_gap: float  # as `gap`, before the answer is rounded
    # For the iterations. These follow the data, so that rounded copies of a row count as one row, except in
    # a second try, where they follow the precision of the arithmetic.
    eps: float  # the spacing of floats at 1
    noise: float  # times a componentwise error bound: what a refined quantity cannot tell from zero
    floor: float  # times a norm: what two rounds of refinement leave where that bound is itself zero
    tie: float  # slacks this small beside the point count as zero, and the largest pivot among them wins
    slope: float  # multipliers this small beside the gradient count as zero, until they are refined
    pivot: float  # a constraint this nearly parallel to the direction does not block it
    dependent: float  # a row this close to the span of the working set stays out of it until it blocks
    drift: float  # the factor is rebuilt when its directions leave the working set by this much
    preference: float  # bias towards the lower index, so that rounding does not decide exact ties
    # Limits for an LP that is solved in more precision than its data have; see `lp_tolerances`.
    most_dual: float = 1.0  # on `loose`, in the dual equations
    most_trace: float = 1.0  # on `exact`, for a column that cancels in a proof of infeasibility


def _by_bits(**pairs: tuple[float, float]) -> dict[int, dict[str, float]]:
    """Each pair is for float64 and for float32."""
    return {bits: {name: pair[i] for name, pair in pairs.items()} for i, bits in enumerate((64, 32))}


_CHECK = _by_bits(
    exact=(1e-12, 4e-6),
    loose=(1e-9, 2e-5),
    absolute=(1e-7, 1e-4),
    margin=(0.25, 0.25),
    gap=(1e-7, 1e-3),
    rounding=(2.0**-53, 2.0**-24),
    underflow=(1e-290, 1e-36),
)
_ITERATION = _by_bits(
    eps=(2.0**-52, 2.0**-23),
    noise=(4e-15, 3e-7),
    floor=(1e-24, 1e-11),
    tie=(1e-12, 1e-6),
    slope=(1e-11, 4e-6),
    pivot=(1e-10, 2e-5),
    dependent=(1e-7, 1e-4),
    drift=(1e-9, 1e-4),
    preference=(1e-9, 1e-5),
)


@lru_cache(maxsize=32)
def tolerances_for(
    data_bits: int, iteration_bits: int, tol: float | None = None, arithmetic_bits: int | None = None
) -> Tolerances:
    """Unless given, the arithmetic has the precision of the iterations."""
    fine = _CHECK[arithmetic_bits or iteration_bits]
    tolerances = Tolerances(
        **_CHECK[data_bits], fine=fine["exact"], fine_gap=fine["gap"], **_ITERATION[iteration_bits]
    )
    if tol is None:
        return tolerances
    ratio = tol / tolerances.loose
    return tolerances._replace(
        loose=tol,
        exact=min(tolerances.exact, tol),
        absolute=ratio * tolerances.absolute,
        gap=max(ratio, 1.0) * tolerances.gap,
        fine=min(tolerances.fine, tol),
        fine_gap=max(ratio, 1.0) * tolerances.fine_gap,
    )


@lru_cache(maxsize=32)
def lp_tolerances(
    data_bits: int, arithmetic_bits: int, tol: float | None, *, exact_rows: bool = False, level: bool = False
) -> Tolerances:
    """Those of the arithmetic, except that rows which differ only in the data's last bits count as one.

    With `exact_rows` they count as two. With `level`, slopes and slacks within the data's rounding are zero.
    """
    coarse, fine = (tolerances_for(data_bits, bits, tol) for bits in (data_bits, arithmetic_bits))
    if data_bits == arithmetic_bits == 32:
        return fine._replace(fine=LAST_BITS, most_trace=LAST_BITS, most_dual=tol or LAST_BITS)
    if data_bits == arithmetic_bits:
        return fine
    rows: dict[str, float] = {} if exact_rows else {"pivot": LAST_BITS, "dependent": coarse.dependent}
    if not level:
        return fine._replace(most_dual=tol or _CHECK[arithmetic_bits]["loose"], most_trace=LAST_BITS, **rows)
    # A dual equation's terms hold its cost twice, so half the share allows the same slope.
    costs = {"fine": LAST_BITS, "most_dual": LAST_BITS / 2, "fine_gap": coarse.exact}
    return coarse._replace(most_trace=LAST_BITS, **costs, **rows)


def allowance(magnitude: Array, units: Array, tolerances: Tolerances) -> Array:
    """By how much a constraint whose terms sum to `magnitude` may be missed."""
    xp = namespace(magnitude)
    most = tolerances.loose * magnitude + tolerances.underflow / units
    return xp.maximum(tolerances.exact * magnitude, xp.minimum(most, tolerances.absolute / units))


def preference_of(like: Array, count: int, tolerances: Tolerances) -> Array:
    """(1, count) weights just under 1 that break ties by index."""
    return 1.0 - tolerances.preference * namespace(like).astype(positions(like, count), like.dtype)[None, :]


def bits_of(array: Array) -> int:
    return int(namespace(array).finfo(array.dtype).bits)
