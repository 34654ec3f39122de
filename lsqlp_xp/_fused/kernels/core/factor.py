"""The factor of `_numerics/factor.py`, in lanes: add, drop or exchange a vector in one pass over its rows."""

from . import layout as at
from .dense import accumulate, block_of, fill, inner, multiply
from .lanes import any_lane, index, no, one_if, real, reciprocal_if, sqrt, where
from .values import ONE, ZERO, Mask, Real, Table


def reset(J: Table, n: int, v: Table, marked: int, member: int) -> None:
    """The factor of the unit vectors j whose `marked` is not zero, in the first slots; `member` gets j."""
    for i in range(n):
        for j in range(n):
            J[i, j] = ZERO
        v[at.PRICE, i] = ZERO
    count = ZERO
    for j in range(n):
        count += one_if(v[marked, j] != ZERO)
    next_used, next_free = ZERO, count
    for j in range(n):
        v[at.USED, j] = one_if(real(j) < count)
        if any_lane(count != ZERO):
            used = v[marked, j] != ZERO
            slot = index(where(used, next_used, next_free))
            J[slot, j], v[member, slot] = ONE, real(j)
            next_used, next_free = next_used + one_if(used), next_free + one_if(no(used))
        else:
            J[j, j] = ONE


def row_length2(J: Table, n: int, i: int) -> Real:
    even = odd = ZERO
    for j in range(1, n, 2):
        even, odd = even + J[i, j - 1] * J[i, j - 1], odd + J[i, j] * J[i, j]
    return even + odd + (J[i, n - 1] * J[i, n - 1] if n % 2 else ZERO)


def first_free(n: int, v: Table) -> int:
    """The first slot that is free in any lane, or n."""
    for i in range(n):
        if any_lane(v[at.USED, i] == ZERO):
            return i
    return n


def free_length2(n: int, v: Table, low: int, by_slot: int) -> Real:
    """The squared length of the residual that has these coordinates."""
    total = ZERO
    for i in range(low, n):
        entry = where(v[at.USED, i] == ZERO, v[by_slot, i], ZERO)
        total += entry * entry
    return total


def add_free_rows(J: Table, n: int, v: Table, low: int, by_slot: int, scale: Real, target: int) -> None:
    """target += scale times the residual that has these coordinates."""
    for i in range(low, n):
        v[at.WEIGHT, i] = where(v[at.USED, i] == ZERO, scale * v[by_slot, i], ZERO)
    accumulate(J, low, n, n, v, at.WEIGHT, 0, target)


def measure(J: Table, n: int, v: Table, low: int) -> Real:
    """Find NORMAL's coordinates from slot `low` on, and return its residual's squared length."""
    multiply(J, low, n, n, v, at.NORMAL, at.COORDINATE, 0)
    return free_length2(n, v, low, at.COORDINATE)


def find_residual(J: Table, n: int, v: Table, low: int) -> None:
    """REFLECTOR gets the residual that has the free slots' COORDINATE."""
    fill(v, at.REFLECTOR, 0, n, ZERO)
    add_free_rows(J, n, v, low, at.COORDINATE, ONE, at.REFLECTOR)


def change(
    J: Table, n: int, v: Table, frozen: int, low: int, squared: Real, adding: Mask, dropping: Mask, slot: Real
) -> Real:
    """Add NORMAL, drop `slot`, or, where no slot is free, do both; and keep PRICE up to date.

    `low` is `first_free` and `squared` comes from `measure`. A lane that drops without adding must have
    NORMAL equal to LEAVING. Rows before `frozen` are left as they are. Returns the slot that changed, or -1.
    """
    if any_lane(adding & no(dropping)):
        find_residual(J, n, v, low)
    return _change(J, n, v, frozen, low, low, squared, adding, dropping, slot)


def change_measured(
    J: Table, n: int, v: Table, low: int, squared: Real, adding: Mask, dropping: Mask, slot: Real
) -> Real:
    """The same, where COORDINATE is known for every slot, and after `find_residual`."""
    return _change(J, n, v, 0, 0, low, squared, adding, dropping, slot)


def _change(
    J: Table,
    n: int,
    v: Table,
    frozen: int,
    known: int,
    low: int,
    squared: Real,
    adding: Mask,
    dropping: Mask,
    slot: Real,
) -> Real:
    reflecting = adding & no(dropping)
    slot = where(dropping, slot, -ONE)
    fill(v, at.NEW_ROW, 0, n, ZERO)
    signed_length = reflection = new_price = reflector_price = ZERO
    if any_lane(reflecting):
        slot, signed_length, reflection = _prepare_reflection(J, n, v, low, squared, reflecting, slot)
        for i in range(low, n):
            new_price += where(v[at.USED, i] == ZERO, v[at.COORDINATE, i] * v[at.PRICE, i], ZERO)
        own_price = v[at.PRICE, index(where(reflecting, slot, ZERO))]
        reflector_price = where(reflecting, new_price + signed_length * own_price, ZERO)
        new_price = where(reflecting, new_price / squared, ZERO)
    if any_lane(dropping):
        scale = reciprocal_if(dropping, inner(v, at.LEAVING, at.NORMAL, n))
        for j in range(n):
            v[at.NEW_ROW, j] = where(dropping, scale * v[at.LEAVING, j], v[at.NEW_ROW, j])
        new_price = where(dropping, scale * inner(v, at.LEAVING, at.GRADIENT, n), new_price)
    plan = (slot, signed_length, reflection, adding | dropping, adding, new_price, reflector_price)
    any_reflecting = any_lane(reflecting)
    for first in range(frozen, n, 8):
        # Taking the coordinates block by block brings each row into the cache once.
        multiply(J, first, min(first + 8, known), n, v, at.NORMAL, at.COORDINATE, 0)
        for start in range(first, min(first + 8, n), 4):
            _change_block(J, n, v, start, plan, any_reflecting and start + 4 > low)
    return slot


def _prepare_reflection(
    J: Table, n: int, v: Table, low: int, squared: Real, reflecting: Mask, slot: Real
) -> tuple[Real, Real, Real]:
    """The Householder reflection that turns each lane's first free row towards NORMAL's residual."""
    lead, seeking, high = ZERO, reflecting, low
    while high < n and any_lane(seeking):
        found = seeking & (v[at.USED, high] == ZERO)
        slot = where(found, real(high), slot)
        lead = where(found, v[at.COORDINATE, high], lead)
        seeking = seeking & no(found)
        high += 1
    length = where(reflecting, sqrt(squared), ZERO)
    signed_length = where(lead < ZERO, -length, length)
    scale = reciprocal_if(reflecting, squared)
    for j in range(n):
        residual = v[at.REFLECTOR, j] = where(reflecting, v[at.REFLECTOR, j], ZERO)
        v[at.NEW_ROW, j] = scale * residual
    for i in range(low, high):
        v[at.WEIGHT, i] = where(slot == real(i), signed_length, ZERO)
    accumulate(J, low, high, n, v, at.WEIGHT, 0, at.REFLECTOR)
    return slot, signed_length, reciprocal_if(reflecting, squared + signed_length * lead)


def _row_weights(v: Table, i: int, plan: tuple) -> tuple[Real, Real]:
    """How much of NEW_ROW and of REFLECTOR row i loses. Also brings its USED and PRICE up to date."""
    slot, signed_length, reflection, changing, adding, new_price, reflector_price = plan
    here, used = slot == real(i), v[at.USED, i] != ZERO
    coordinate = where(changing, v[at.COORDINATE, i], ZERO)
    own_length = where(here, signed_length, ZERO)
    on_new_row = where(used, coordinate, -own_length) - one_if(here)
    on_reflector = where(used, ZERO, (coordinate + own_length) * reflection)
    v[at.USED, i] = where(here, one_if(adding), v[at.USED, i])
    v[at.PRICE, i] = v[at.PRICE, i] - on_new_row * new_price - on_reflector * reflector_price
    return on_new_row, on_reflector


def _change_block(J: Table, n: int, v: Table, start: int, plan: tuple, reflected: bool) -> None:
    a, b, c, d = block_of(start, n)
    new_a, turn_a = _row_weights(v, a, plan)
    new_b, turn_b = _row_weights(v, b, plan) if b > a else (new_a, turn_a)
    new_c, turn_c = _row_weights(v, c, plan) if c > b else (new_b, turn_b)
    new_d, turn_d = _row_weights(v, d, plan) if d > c else (new_c, turn_c)
    # Sparse models leave many rows as they are.
    if not (reflected or any_lane((new_a != ZERO) | (new_b != ZERO) | (new_c != ZERO) | (new_d != ZERO))):
        return
    for j in range(n):
        new = v[at.NEW_ROW, j]
        row_a, row_b = J[a, j] - new_a * new, J[b, j] - new_b * new
        row_c, row_d = J[c, j] - new_c * new, J[d, j] - new_d * new
        if reflected:
            turn = v[at.REFLECTOR, j]
            row_a, row_b = row_a - turn_a * turn, row_b - turn_b * turn
            row_c, row_d = row_c - turn_c * turn, row_d - turn_d * turn
        J[a, j], J[b, j], J[c, j], J[d, j] = row_a, row_b, row_c, row_d
