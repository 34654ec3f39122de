"""Rows with a penalty on missing their bounds, which caps their multipliers."""

from ...._data.tolerances import NEARLY_CAPPED
from ..core.lanes import index, real, where
from ..core.values import INFINITY, ZERO, Index, Mask, Real
from . import layout as at
from .layout import Inputs, Workspace


def load_penalties(w: Workspace, inputs: Inputs, problems: Index) -> None:
    v = w.vectors
    for k in range(w.last):
        v[at.OWN_LOWER, k], v[at.OWN_UPPER, k], v[at.FLIP, k] = v[at.LOWER, k], v[at.UPPER, k], ZERO
        v[at.LOWER_PENALTY, k] = v[at.UPPER_PENALTY, k] = INFINITY
    for k in range(w.n, w.last):
        i = w.sizes[at.ROWS + k - w.n]
        v[at.LOWER_PENALTY, k] = inputs.lower_penalty[problems, i]
        v[at.UPPER_PENALTY, k] = inputs.upper_penalty[problems, i]


def room_at(w: Workspace, k: Index, side: Real) -> Real:
    """How far the multiplier may go to that side."""
    v = w.vectors
    cap = where(v[at.FLIP, k] != ZERO, v[at.FLIP, k], side)
    return where(cap > ZERO, v[at.LOWER_PENALTY, k], v[at.UPPER_PENALTY, k])


def start_capped(w: Workspace, k: int, side: Real, dual: Real) -> Mask:
    """Flip the place where a start's multiplier is at its cap, and return where that is."""
    place = index(real(k))
    is_capped = (side != ZERO) & (abs(dual) >= real(NEARLY_CAPPED) * room_at(w, place, side))
    _set_flip(w, place, where(is_capped, side, ZERO))
    return is_capped


def flip(w: Workspace, slot: Real, flipping: Mask) -> None:
    """The slot's multiplier has used up its room. It moves from there into BASE."""
    v, own = w.vectors, index(slot)
    k = index(v[at.MEMBER, own])
    _set_flip(w, k, v[at.FLIP, k] + where(flipping, v[at.SIDE, own], ZERO))


def _set_flip(w: Workspace, k: Index, state: Real) -> None:
    v, up, down = w.vectors, state > ZERO, state < ZERO
    low, high, v[at.FLIP, k] = v[at.OWN_LOWER, k], v[at.OWN_UPPER, k], state
    v[at.LOWER, k] = where(up, -INFINITY, where(down, high, low))
    v[at.UPPER, k] = where(down, INFINITY, where(up, low, high))
    v[at.BASE, k] = where(up, v[at.LOWER_PENALTY, k], where(down, -v[at.UPPER_PENALTY, k], ZERO))
