"""The linear system that a solution's active set defines. Every derivative is one solve with it.

With H the objective's Hessian, it finds u, and v and w on the active rows and bounds, such that

    H u + A' v + w = r,    (A u)[i] = s[i] on each active row,    u[j] = t[j] on each active bound.

s, t, v and w each come as two vectors, for the lower and the upper bounds, of which an active constraint uses
one. So the map from (r, s, t) to (u, v, w) is symmetric, and serves forward and reverse derivatives alike.
If H = E'E, one more load g adds E'g to r, and its response is E u - g. A rounded u would not give that.

Each active row eliminates one variable, and the Hessian is factored on those that remain. A row that depends
on earlier ones is left out, and a variable along which the objective is flat stays where it is.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._arrays import ops
from .._arrays.ops import Array, Arrays, dot, largest, masked, matvec, namespace, needed, pick, select, vecmat
from .._data.status import OPTIMAL
from .._data.tolerances import DOUBTED, FLAT_IN_EPS, INHERITED, RESTING_WEIGHT, tolerances_for
from .bounds import bound_at

# The names of r, s, t and g, and of their responses.
LOADS = ("on_x", "on_row_lower", "on_row_upper", "on_lower", "on_upper", "on_f")
RESPONSES = ("of_x", "of_row_lower", "of_row_upper", "of_lower", "of_upper", "of_f")


class Limits(NamedTuple):
    """Each is a share of the terms that made the number it judges."""

    tight: float  # a row with this little slack is active, at an x that was not rounded
    rounded_tight: float  # the same at the x that the solve returned
    resting: float  # the most slack that an active bound has
    pivot: float  # what is left of a row with a multiplier, which the solve took as independent
    rounded_pivot: float  # what is left of any other row, which may be a rounded copy of earlier ones
    flat: float  # curvature
    eps: float


def limits_for(system: Arrays, data_bits: int, arithmetic_bits: int) -> Limits:
    data, own = tolerances_for(data_bits, data_bits), tolerances_for(arithmetic_bits, arithmetic_bits)
    flat = (FLAT_IN_EPS * own.eps) ** (2 if "E" in system else 1)
    return Limits(own.exact, max(own.exact, data.eps), own.noise, own.pivot, data.pivot, flat, own.eps)


def needs_unrounded_x(system: Arrays, limits: Limits) -> bool:
    """Whether rounding x may have closed a slack that matters. Without curvature, multipliers alone fix x."""
    return limits.rounded_tight > limits.tight and ("P" in system or "E" in system)


# Of the rows and of the variables: 1 at the lower bound, -1 at the upper, and 0 between.
_Sides = tuple[Array, Array]


class _Step(NamedTuple):
    """The elimination of one variable. A problem that has run out of steps has zeros."""

    variable: Array  # (B, n), one-hot
    row: Array  # (B, n), with 1 at the variable
    per_pivot: Array  # (B,)


class _RowStep(NamedTuple):
    step: _Step
    constraint: Array  # (B, m), one-hot
    column: Array  # (B, m): the variable's coefficients at that time


def solve(system: Arrays, maximize: bool, limits: Limits) -> Arrays:
    """The `RESPONSES`, which are zero for a problem that is not solved.

    `system` is a chunk with "A", the four bounds, "P" and "c" or "E" and "f" or none of them, the solution's
    "status", "x" and duals, and the `LOADS`. Only the matrices may be shared.
    """
    sense = -1.0 if maximize else 1.0
    system = system | {name: sense * system[name] for name in ("row_duals", "bound_duals")}
    hessian, x = _Hessian(system, sense, limits), system["x"]
    sides = sides_of(system, x, limits.rounded_tight, limits)
    if needs_unrounded_x(system, limits):
        sides = _unrounded_sides(system, hessian, sides, limits)
    responses, _ = _responses(system, hessian, sides, namespace(x).zeros_like(x), limits)
    solved = system["status"] == OPTIMAL
    return {name: select(solved, one, 0.0) for name, one in zip(RESPONSES, responses, strict=True)}


def sides_of(system: Arrays, x: Array, blur: float, limits: Limits) -> _Sides:
    A, row_bounds = system["A"], (system["row_lower"], system["row_upper"])
    return (
        _side(system["row_duals"], matvec(A, x), blur * matvec(abs(A), abs(x)), *row_bounds),
        _side(system["bound_duals"], x, min(blur, limits.resting) * abs(x), system["lower"], system["upper"]),
    )


def _unrounded_sides(system: Arrays, hessian: "_Hessian", sides: _Sides, limits: Limits) -> _Sides:
    """The constraints that are active beyond doubt give x again, unrounded, if they leave it unique."""
    x, xp = system["x"], namespace(system["x"])
    certain = sides_of(system, x, -limits.rounded_tight, limits)
    doubtful = xp.any(certain[0] != sides[0], axis=1) | xp.any(certain[1] != sides[1], axis=1)
    if not needed(doubtful):
        return sides
    names = ("row_lower", "row_upper", "lower", "upper", "f")
    loads = {f"on_{name}": system[name] for name in names if name in system}
    loads["on_x"] = -system["c"] if "c" in system else xp.zeros_like(x)
    (unrounded, *_), unique = _responses(system | loads, hessian, certain, x, limits)
    found = doubtful & unique & (largest(unrounded - x) <= limits.rounded_tight * largest(x))
    rows, bounds = sides_of(system, unrounded, limits.tight, limits)
    return select(found, rows, sides[0]), select(found, bounds, sides[1])


def _responses(
    system: Arrays, hessian: "_Hessian", sides: _Sides, start: Array, limits: Limits
) -> tuple[tuple[Array, ...], Array]:
    """And whether u is unique. A variable along which the objective is flat keeps its value in `start`."""
    A, y, xp, (row_side, side) = system["A"], system["row_duals"], namespace(start), sides
    is_equality = system["row_lower"] == system["row_upper"]
    priority = xp.where(y != 0, 3.0, xp.where(is_equality, 2.0, abs(row_side)))
    movable = (system["bound_duals"] == 0) & (system["lower"] != system["upper"])
    movable = movable & (system["status"] == OPTIMAL)[:, None]

    weight = masked(xp.where(side == 0, hessian.weight, RESTING_WEIGHT * hessian.weight), movable)
    trace = masked(ops.full(y, y.shape, limits.rounded_pivot), y == 0)
    row_steps = list(_eliminate_rows(A, priority, weight, trace, limits))
    steps, free = [one.step for one in row_steps], (side == 0) & movable
    for step in steps:
        side, free = xp.where(step.variable == 0, side, 0.0), free & (step.variable == 0)

    u = xp.where(side == 0, start, bound_at(side, system["on_lower"], system["on_upper"]))
    missing = bound_at(row_side, system["on_row_lower"], system["on_row_upper"]) - matvec(A, u)
    u = u + _substituted(steps, list(_row_moves(row_steps, missing)), xp.zeros_like(u))
    if curved := list(hessian.steps(steps, free)):
        _, load = _reduced(steps, hessian.unmet(system, u)[0])
        moves = [one * step.per_pivot for one, step in zip(_reduced(curved, load)[0], curved, strict=True)]
        u = u + _substituted(steps, [0.0] * len(steps), _substituted(curved, moves, xp.zeros_like(u)))
    for step in curved:
        free = free & (step.variable == 0)
    (load, misfit), v = hessian.unmet(system, u), xp.zeros_like(y)
    for one, share in zip(row_steps[::-1], _reduced(steps, load)[0][::-1], strict=True):
        v = v + one.constraint * ((share - dot(one.column, v)) * one.step.per_pivot)[:, None]
    return (u, *_by_side(row_side, v), *_by_side(side, load - vecmat(v, A)), misfit), ~xp.any(free, axis=1)


def _side(dual: Array, value: Array, blur: Array, lower: Array, upper: Array) -> Array:
    xp = namespace(dual)
    at_lower = (value - lower <= blur) | (lower == upper)
    resting = xp.where(at_lower, 1.0, -xp.astype(upper - value <= blur, dual.dtype))
    return xp.where(dual == 0, resting, ops.sign(dual))


def _by_side(side: Array, values: Array) -> tuple[Array, Array]:
    xp = namespace(side)
    return xp.where(side > 0, values, 0.0), xp.where(side < 0, values, 0.0)


def _first_best(scores: Array) -> tuple[Array, Array]:
    """The place of the largest score; and that as a one-hot vector, or zeros if none is positive."""
    xp = namespace(scores)
    place = xp.argmax(scores, axis=1)
    return place, xp.astype(ops.one_hot(place, scores.shape[1]) & (scores > 0), scores.dtype)


def _eliminate_rows(
    A: Array, priority: Array, weight: Array, trace: Array, limits: Limits
) -> Iterator[_RowStep]:
    """Gaussian elimination. An entry that has cancelled to `limits.pivot` of its largest term is zero.

    The data's rounding only decides which entries may be pivots: those above their row's `trace` of their
    `doubt`. If it changed any entry, rows that depend on each other exactly would no longer cancel.
    """
    xp = namespace(A)
    rest = xp.where((weight > 0)[:, None, :] & (priority > 0)[:, :, None], A, 0.0)
    terms = doubt = abs(rest)
    for _ in range(min(A.shape[1:])):
        clear = xp.where(abs(rest) > limits.pivot * terms, rest, 0.0)
        pivots = abs(clear) > trace[:, :, None] * doubt
        i, constraint = _first_best(masked(priority, xp.any(pivots, axis=2)))
        if not needed(constraint != 0):
            return
        row = pick(clear, i)
        _, variable = _first_best(masked(abs(row) * weight, pick(pivots, i)))
        per_pivot, column = ops.divide(1.0, dot(row, variable)), matvec(clear, variable)
        row, scale = row * per_pivot[:, None], abs(per_pivot)[:, None]
        yield _RowStep(_Step(variable, row, per_pivot), constraint, column)
        update = column[:, :, None] * row[:, None, :]
        rest = xp.where(variable[:, None, :] + constraint[:, :, None] == 0, rest - update, 0.0)
        passed = xp.maximum(abs(row), INHERITED * scale * pick(terms, i))
        terms = xp.maximum(terms, abs(column)[:, :, None] * passed[:, None, :])
        if limits.rounded_pivot > limits.pivot:
            own, shares = scale * pick(doubt, i), _in_doubt(column, matvec(doubt, variable), limits)
            passed = xp.maximum(_in_doubt(row, own, limits), INHERITED * own)
            doubt = xp.maximum(doubt, abs(column)[:, :, None] * passed[:, None, :])
            doubt = xp.maximum(doubt, shares[:, :, None] * abs(row)[:, None, :])


def _in_doubt(entries: Array, doubt: Array, limits: Limits) -> Array:
    """Their sizes as terms of others. What may be rounding passes on enough to keep its products so."""
    xp, sizes = namespace(entries), abs(entries)
    enough = xp.minimum(doubt, sizes / (DOUBTED * limits.rounded_pivot))
    return xp.where(sizes <= limits.rounded_pivot * doubt, enough, sizes)


def _row_moves(row_steps: Sequence[_RowStep], missing: Array) -> Iterator[Array]:
    for step, constraint, column in row_steps:
        move = dot(missing, constraint) * step.per_pivot
        missing = missing - column * move[:, None]
        yield move


def _reduced(steps: Sequence[_Step], load: Array) -> tuple[list[Array], Array]:
    """Each step's share of the load, and what is left for the other variables."""
    shares = []
    for step in steps:
        shares.append(dot(load, step.variable))
        load = load - shares[-1][:, None] * step.row
    return shares, load


def _substituted(steps: Sequence[_Step], moves: Sequence[Array | float], u: Array) -> Array:
    """`u` with the steps' variables filled in, so that each row times u is its move."""
    for step, move in zip(steps[::-1], moves[::-1], strict=True):
        u = u + step.variable * (move - dot(step.row, u))[:, None]
    return u


class _Hessian:
    """P's symmetric part, E'E, or zero. E'E is never formed, since that would square the condition number."""

    def __init__(self, system: Arrays, sense: float, limits: Limits) -> None:
        xp, self._sense, self._flat = namespace(system["x"]), sense, limits.flat
        self._E, self._P = system.get("E"), (system["P"] + system["P"].mT) / 2 if "P" in system else None
        self._diagonal = ops.full(system["x"], system["x"].shape, 0.0)
        if self._E is not None:
            self._diagonal = self._diagonal + xp.sum(self._E**2, axis=1)
        elif self._P is not None:
            self._diagonal = self._diagonal + abs(xp.linalg.diagonal(self._P))
        # Eliminating the variables of least curvature keeps the others' from being swamped.
        least = limits.eps * largest(self._diagonal)[:, None]
        self.weight = ops.divide(1.0, xp.sqrt(xp.maximum(self._diagonal, least)), 1.0)

    def unmet(self, loads: Arrays, u: Array) -> tuple[Array, Array]:
        """What H u leaves of the load on x, and E u - g."""
        if self._E is None:
            return loads["on_x"] - (0.0 if self._P is None else matvec(self._P, u)), loads["on_f"]
        misfit = matvec(self._E, u) - loads["on_f"]
        return loads["on_x"] - vecmat(misfit, self._E), misfit

    def steps(self, earlier: Sequence[_Step], free: Array) -> Iterator[_Step]:
        """Cholesky's method for P, and Gram and Schmidt's for E, on the `free` variables in their order."""
        xp, terms, squares = namespace(free), self._diagonal, self._E is not None
        rest = self._E if squares else self._P
        if rest is None:
            return
        for step in earlier:
            terms = xp.maximum(terms, dot(terms, step.variable)[:, None] * step.row**2)
            rest = rest - matvec(rest, step.variable)[:, :, None] * step.row[:, None, :]
            if not squares:
                rest = rest - step.row[:, :, None] * vecmat(step.variable, rest)[:, None, :]
        # Column j: how the eliminated variables follow variable j, each times the root of its terms.
        followers = ops.full(terms, (free.shape[0], 0, free.shape[1]), 0.0)
        for step in earlier:
            followers = _followed(followers, step, terms)
        for _ in range(min(rest.shape[1:])):
            diagonal = xp.sum(rest**2, axis=1) if squares else xp.linalg.diagonal(rest)
            free = free & (self._sense * diagonal > self._flat * (terms + xp.sum(followers**2, axis=1)))
            if not needed(free):
                return
            _, variable = _first_best(xp.astype(free, rest.dtype))
            column = matvec(rest, variable)
            row = masked(vecmat(column, rest) if squares else column, free)
            per_pivot = ops.divide(1.0, dot(row, variable))
            yield (step := _Step(variable, row * per_pivot[:, None], per_pivot))
            rest, free = rest - column[:, :, None] * step.row[:, None, :], free & (variable == 0)
            followers = _followed(followers, step, terms)


def _followed(followers: Array, step: _Step, terms: Array) -> Array:
    xp, row = namespace(terms), step.row[:, None, :]
    own = xp.sqrt(dot(terms, step.variable))[:, None, None] * row
    return xp.concat([followers - matvec(followers, step.variable)[:, :, None] * row, -own], axis=1)
