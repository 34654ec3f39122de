"""Whether the constraints of a Farkas vector form a circuit: dependent, but independent without any one.

Independent constraints can always be met, so an infeasible circuit is irreducible.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays.compressed import mapped
from ..._arrays.devices import from_host
from ..._arrays.ops import Array, divide, full, largest, masked, matvec, namespace, one_hot, vecmat
from ..._data.model import Model
from ..._data.status import OPTIMAL
from ..._data.tolerances import NO_BOUND, Tolerances, bits_of, lp_tolerances
from ..._kinds.chunk import widened
from ..._numerics import lockstep
from ..._numerics.lp_certificate import farkas_excess
from .system import System

# One arbitrary right-hand side may understate how much a system magnifies errors, but rarely by this much.
_MARGIN = 100.0


class Proof(NamedTuple):
    """Each is (B, n + m). A change of units changes a multiplier and its size alike."""

    multipliers: Array  # zero for a column that cancels; all zero if there is no proof
    sizes: (
        Array  # a variable's is the sum of its column's terms; a row's, a multiplier that would rival those
    )


def proof_of(system: System, farkas: Array) -> Proof:
    """Without its tiny multipliers, if it passes the check without them."""
    xp, y = namespace(farkas), widened(farkas)
    y = xp.where(xp.isfinite(y), y, 0.0)
    proof = _with_columns(system, y * divide(1.0, largest(y))[:, None])
    is_tiny = (proof.multipliers != 0) & (abs(proof.multipliers) < math.sqrt(_trace(system)) * proof.sizes)
    is_tiny = is_tiny[:, system.n :]
    return lockstep.revise(xp.any(is_tiny, axis=1), _trimmed, (system, is_tiny), proof)


def needed_by_rank(system: System, proof: Proof) -> Array:
    """The constraints without any one of which the proof's others are independent."""
    (multipliers, sizes), xp = proof, namespace(proof.sizes)
    growth = _growth(system, proof, divide(1.0, sizes))
    # Rows that differ only by what the check lets cancel are dependent.
    is_circuit = (growth * _trace(system) <= math.sqrt(_MARGIN))[:, None]
    needed = is_circuit & (abs(multipliers) > xp.finfo(sizes.dtype).eps * growth[:, None] * sizes)
    is_doubtful = is_circuit & (multipliers != 0) & ~needed
    return lockstep.revise(xp.any(is_doubtful, axis=1), _second_look, (system, proof, is_doubtful), needed)


def _second_look(data: tuple[System, Proof, Array], needed: Array) -> Array:
    """Small multipliers may be far more accurate than the worst. This bounds their own relative errors."""
    (system, proof, is_doubtful), xp = data, namespace(needed)
    growth = _growth(system, proof, masked(divide(1.0, abs(proof.multipliers)), is_doubtful))
    return needed | (is_doubtful & (xp.finfo(growth.dtype).eps * growth < 1)[:, None])


def _growth(system: System, proof: Proof, weights: Array) -> Array:
    """How many roundings the multipliers, times these weights, may be off; infinity if there is no circuit.

    One member is left out, and the rest become equalities with arbitrary right-hand sides, which only
    independent ones can meet. An error in a column's sum moves the multipliers as much as x's entry is large.
    """
    (multipliers, sizes), n = proof, system.n
    xp, length = namespace(sizes), sizes.shape[1]
    arbitrary = np.random.default_rng(0).uniform(1, 2, length).astype(f"f{bits_of(sizes) // 8}")
    sides = masked(from_host(arbitrary, sizes) * weights, multipliers != 0)
    fits, left_out = largest(sides) < NO_BOUND, n + xp.argmax(abs(multipliers[:, n:]), axis=1)
    is_held = (multipliers != 0) & ~one_hot(left_out, length) & fits[:, None]
    answer = system.solved(xp.where(is_held, sides, -math.inf), xp.where(is_held, sides, math.inf))
    is_solved = fits & (answer["status"] == OPTIMAL) & (answer["counts.residue"] == 0)
    return xp.where(is_solved, _MARGIN * largest(sizes[:, :n] * answer["x"]), math.inf)


def _with_columns(system: System, y: Array) -> Proof:
    xp, A = namespace(y), mapped(widened, system.A)
    z, terms = -vecmat(y, A), vecmat(abs(y), magnitudes := abs(A))
    z = masked(z, abs(z) > _trace(system) * terms)
    # An empty row has no units, but needs a right-hand side to show that it is dependent.
    of_rows = divide(1.0, matvec(magnitudes, divide(1.0, terms)), otherwise=1.0)
    return Proof(xp.concat([z, y], axis=1), xp.concat([terms, of_rows], axis=1))


def _trimmed(data: tuple[System, Array], proof: Proof) -> Proof:
    (system, is_tiny), xp = data, namespace(proof.sizes)
    y, used = masked(proof.multipliers[:, system.n :], ~is_tiny), proof.multipliers != 0
    lower = xp.where(used & (system.lower > -NO_BOUND), widened(system.lower), -math.inf)
    upper = xp.where(used & (system.upper < NO_BOUND), widened(system.upper), math.inf)
    model = Model(None, mapped(widened, system.A), lower, upper, None, None, full(y, (1, used.shape[1]), 1.0))
    return lockstep.choose(farkas_excess(model, y, _check(system)) <= 1, _with_columns(system, y), proof)


def _check(system: System) -> Tolerances:
    bits = bits_of(system.lower), bits_of(widened(system.lower[:1, :1]))
    return lp_tolerances(*bits, system.common.request.options["tol"])


def _trace(system: System) -> float:
    """The share of its terms up to which a column counts as cancelled."""
    check = _check(system)
    return min(check.exact, check.most_trace)
