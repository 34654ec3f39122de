"""The option `reuse`: a lane starts from the working set and the factor that its last problem ended with."""

from . import layout as at
from .flags import ALWAYS_REUSE, REUSE
from .lanes import any_lane, index, no, one_if, real, where
from .values import INFINITY, ONE, ZERO
from .workspace import Workspace

# After such a start took more steps than a cold one in any lane, this many packs start cold.
_COLD_TURNS = 16


def may_reuse(w: Workspace) -> bool:
    return not any_lane(w.scalars[at.COLD_TURNS] > ZERO)


def judge_reuse(w: Workspace, flags: int, reused: bool) -> None:
    """Where each problem has its own active set, a neighbour's is a poor start."""
    s = w.scalars
    if not flags & REUSE or flags & ALWAYS_REUSE:
        return
    if not reused:
        s[at.COLD_STEPS] = s[at.NIT]
        s[at.COLD_TURNS] -= one_if(s[at.COLD_TURNS] > ZERO)
    elif any_lane(s[at.NIT] > s[at.COLD_STEPS]):
        s[at.COLD_TURNS] = real(_COLD_TURNS)


def working_set_applies(w: Workspace) -> bool:
    """Whether the new problem has the bounds that the old working set rests on, and its equalities."""
    v, stale = w.vectors, ONE < ZERO
    for i in range(w.n):
        k, used = index(v[at.MEMBER, i]), v[at.USED, i] != ZERO
        bound = where(v[at.SIDE, k] > ZERO, v[at.LOWER, k], v[at.UPPER, k])
        fits = (abs(bound) < INFINITY) & ((v[at.SIGN, i] != ZERO) | (v[at.LOWER, k] == v[at.UPPER, k]))
        stale = stale | (used & no(fits))
    return not any_lane(stale)
