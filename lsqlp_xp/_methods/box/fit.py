"""min |A x - b| in a box, by any of the methods: prepare the matrix, solve a chunk, check the answer."""

from typing import NamedTuple

from ..._arrays.ops import Array, full, largest, matvec, namespace, norm, select, vecmat
from ..._data.status import LIMIT, NUMERICAL, OPTIMAL
from ..._data.tolerances import Tolerances
from ..._numerics import bounds as box
from ..._numerics import lockstep
from ..._numerics.fit_certificate import is_box_minimum
from ..._numerics.triangular import Triangular, reduced, triangular
from . import active_set, fnnls, pivoting, svd

_RULES = {"ls1": active_set.Rules("angle", leap=True), "dax": active_set.Rules(coordinate_step=True)}


class Prepared(NamedTuple):
    """What depends on the matrix alone, so that many right-hand sides can share it."""

    method: str
    A: Array  # (B or 1, m, n) with each column's largest entry in [1, 2)
    columns: Array  # (B or 1, n) the powers of two that made it so
    factors: Triangular | None  # for every method but "fnnls"
    gram: Array | None  # (B or 1, n, n) for "fnnls", and for "auto" unless A is wide


class Limits(NamedTuple):
    maxiter: int
    deadline: float | None  # by time.monotonic


class Fit(NamedTuple):
    status: Array  # (B,); OPTIMAL only after the check
    x: Array  # (B, n)
    norm: Array  # (B,) of the residual
    gradient: Array  # (B, n) of half its square
    nit: Array  # (B,)
    polish: Array  # (B,) changes of the passive set after the method "ldp" had ended


def factor_elements(method: str, m: int, n: int) -> int:
    """About how many numbers one problem's factors and vectors take."""
    usual = (7 if method == "auto" and m >= n else 3) * min(m, n) ** 2
    factors = {"fnnls": 4 * n * n, "ldp": 20 * n * n}.get(method, usual)
    return factors + 30 * (n + min(m, n)) + 6 * m


def normaliser(size: Array) -> Array:
    """The power of two that brings `size` into [1, 2), over the whole range of floats; 1 for zero."""
    xp = namespace(size)
    return 2.0 ** -xp.floor(xp.log2(xp.where(size >= xp.finfo(size.dtype).smallest_normal, size, 1.0)))


def farthest_start(tolerances: Tolerances) -> float:
    """The largest scaled entry of a useful start. The way back from farther would cost too many digits."""
    return tolerances.eps**-0.375


def prepare(method: str, A: Array) -> Prepared:
    columns = normaliser(largest(A.mT))
    A = A * columns[:, None, :]
    if method == "fnnls":
        return Prepared(method, A, columns, None, A.mT @ A)
    gram = A.mT @ A if method == "auto" and A.shape[1] >= A.shape[2] else None
    return Prepared(method, A, columns, triangular(A), gram)


def solve(
    prepared: Prepared,
    b: Array,
    lower: Array,
    upper: Array,
    x0: Array | None,
    tolerances: Tolerances,
    limits: Limits,
) -> Fit:
    """b is (B, m); the bounds, which must not cross, and the start `x0` are (B or 1, n)."""
    xp, A = namespace(b), prepared.A
    nearest = box.clip(full(b, (b.shape[0], A.shape[2]), 0.0), lower, upper)
    # Powers of two change no digit, and keep squares from overflowing.
    shrink = normaliser(xp.maximum(largest(b), largest(nearest / prepared.columns)))
    units = prepared.columns / shrink[:, None]
    b, lower, upper = b * shrink[:, None], lower / units, upper / units
    start = None if x0 is None else box.clip(x0 / units, lower, upper)
    if start is not None:
        # Beside a b of zeros, any start is far away.
        near = (largest(start) <= farthest_start(tolerances)) & (largest(b) > 0)
        start = select(near, start, nearest / units)
    if 0 in A.shape:
        x, nit = nearest / units, xp.count_nonzero(b[:, :0], axis=1)
        status, polish = nit + OPTIMAL, nit
    else:
        status, x, nit, polish = _run(prepared, b, lower, upper, start, tolerances, limits)
    passed = is_box_minimum(A, b, x, lower, upper, tolerances) & xp.all(xp.isfinite(x * units), axis=1)
    residual = matvec(A, x) - b
    exact = norm(residual) <= _rounding_of_exact_fit(A, b, x, (x > lower) & (x < upper), tolerances)
    return Fit(
        status=xp.where((status == OPTIMAL) & ~passed, NUMERICAL, status),
        x=x * units,
        norm=xp.where(exact, 0.0, norm(residual)) / shrink,
        gradient=vecmat(residual, A) / (prepared.columns * shrink[:, None]),
        nit=nit,
        polish=polish,
    )


def _rounding_of_exact_fit(A: Array, b: Array, x: Array, free: Array, tolerances: Tolerances) -> Array:
    """b's own rounding. With a free variable for each row nothing is left to fit, so x's counts too."""
    xp = namespace(x)
    spanning = xp.count_nonzero(free, axis=1) >= A.shape[1]
    return 2 * tolerances.eps * (norm(b) + xp.where(spanning, norm(matvec(abs(A), abs(x))), 0.0))


def _run(
    prepared: Prepared,
    b: Array,
    lower: Array,
    upper: Array,
    x: Array | None,
    tolerances: Tolerances,
    limits: Limits,
) -> tuple[Array, Array, Array, Array]:
    """The status, x, and the changes of the passive set by the method and after it."""
    xp, method, (maxiter, deadline) = namespace(b), prepared.method, limits
    # Choosing by the unscaled gradient follows SciPy's path, and so finds its x where that is not unique.
    weights = xp.min(prepared.columns, axis=1, keepdims=True) / prepared.columns
    if prepared.factors is None:
        x = xp.zeros_like(lower) if x is None else x
        found = fnnls.solve(prepared.A, prepared.gram, weights, b, x, tolerances, maxiter, deadline)
        return found.status, found.x, found.nit, 0 * found.nit

    if prepared.gram is not None:
        quick = pivoting.solve(prepared.A, prepared.gram, b, lower, upper, x, tolerances, maxiter, deadline)
        given = prepared._replace(gram=None), b, lower, upper, x
        ended = quick.status, quick.x, quick.nit, 0 * quick.nit
        unproved = quick.status != OPTIMAL
        return lockstep.revise(unproved, lambda given, _: _run(*given, tolerances, limits), given, ended)
    R, b = prepared.factors.R, reduced(prepared.factors, b)
    rules = _RULES.get(method, active_set.LAWSON_HANSON)
    system = active_set.system_of(R, b, tolerances, maxiter, lower=lower, upper=upper, rules=rules)
    if rules.entering == "gradient":
        system = system._replace(weights=weights)
    if method == "ldp":
        rounds = svd.solve(R, b, lower, upper, tolerances, maxiter, deadline)
        state = active_set.start(system, rounds.x)._replace(nit=rounds.nit)
        state = active_set.solve(system, state, deadline)
        status = xp.where(rounds.nit > maxiter, LIMIT, state.status)
        return status, state.x, rounds.nit, state.nit - rounds.nit
    if method == "dax" and x is None:
        x = _unconstrained(system)
    state = active_set.solve(system, active_set.start(system, x), deadline)
    return state.status, state.x, state.nit, 0 * state.nit


def _unconstrained(system: active_set.System) -> Array:
    """Dax's start, before clipping: the solution without bounds, on the first independent columns."""
    xp, matrices = namespace(system.b), system.columns.shape[0]
    vectors = {name: getattr(system, name)[:matrices, :] for name in ("b", "lower", "upper")}
    state = active_set.start(system._replace(**vectors), passive=system.sizes > 0)
    coefficients = matvec(state.factor.rows, system.b)
    slot = xp.broadcast_to(state.slot, system.lower.shape)
    return active_set.by_column(state._replace(slot=slot), coefficients)
