"""Work done once for problems with one matrix: the equalities' factor, and phase 1 if bounds agree too.

The copy is kept in the second halves of the tables v and J, which only such calls allocate.
"""

from ..core import layout as at
from ..core.dense import copy
from ..core.lanes import any_lane, one_if
from ..core.values import ONE, ZERO
from ..core.workspace import Workspace

_BY_SLOT = (at.USED, at.MEMBER, at.SIGN)


def remember(w: Workspace) -> None:
    n, m, v, s = w.n, w.m, w.vectors, w.scalars
    _copy_factor(w, 0, 1)
    copy(v, at.VALUE, at.VECTORS + at.VALUE, n)
    for k in range(n + m):
        v[at.VECTORS + at.WANTED, k] = one_if(v[at.LOWER, k] == v[at.UPPER, k])
    for scalar in range(at.SETTING_COUNT, at.COLD_STEPS):
        s[at.SCALARS + scalar] = s[scalar]


def has_remembered_equalities(w: Workspace) -> bool:
    n, m, v = w.n, w.m, w.vectors
    differs = ONE < ZERO
    for k in range(n + m):
        differs = differs | (v[at.VECTORS + at.WANTED, k] != one_if(v[at.LOWER, k] == v[at.UPPER, k]))
    return not any_lane(differs)


def recall_factor(w: Workspace) -> None:
    _copy_factor(w, 1, 0)


def recall_point(w: Workspace) -> None:
    n, v, s = w.n, w.vectors, w.scalars
    copy(v, at.VECTORS + at.VALUE, at.VALUE, n)
    for scalar in range(at.SETTING_COUNT, at.COLD_STEPS):
        s[scalar] = s[at.SCALARS + scalar]


def _copy_factor(w: Workspace, source: int, target: int) -> None:
    """From one half of the tables, 0 or 1, to the other."""
    n, m, v, J = w.n, w.m, w.vectors, w.factor
    for i in range(n):
        for j in range(n):
            J[target * n + i, j] = J[source * n + i, j]
    for vector in _BY_SLOT:
        copy(v, source * at.VECTORS + vector, target * at.VECTORS + vector, n)
    copy(v, source * at.VECTORS + at.SIDE, target * at.VECTORS + at.SIDE, n + m)
