"""The option `vertex`, as in `_methods/lp/dax/vertex.py`."""

from ...._data.status import OPTIMAL, RUNNING
from ...._data.tolerances import WHOLE
from ...._methods.lp.dax.state import DRIFTED
from ..core import factor
from ..core import layout as at
from ..core.lanes import any_lane, index, real, where
from ..core.values import ONE, ZERO
from ..core.workspace import Workspace
from .iteration import step
from .start import renew_gradient

# `index` holds no larger number.
_LARGEST_ROUNDED = 2.0**30


def push_to_vertex(w: Workspace) -> None:
    """The cost is level along each free row, so a step along it, one way or the other, fills its slot."""
    n, v, s = w.n, w.vectors, w.scalars
    pushed = False
    for turn in range(2 * factor.first_free(n, v), 2 * n):
        status = s[at.STATUS]
        pushing = (status == real(OPTIMAL)) & (v[at.USED, turn // 2] == ZERO)
        if any_lane(pushing):
            for i in range(n):
                v[at.PRICE, i] = where(pushing & (v[at.USED, i] == ZERO), ZERO, v[at.PRICE, i])
            push = real(1 if turn % 2 else -1) * (ONE + s[at.GRADIENT_SIZE])
            v[at.PRICE, turn // 2] = where(pushing, push, v[at.PRICE, turn // 2])
            paused = where(status == real(RUNNING), real(DRIFTED), status)
            s[at.STATUS], pushed = where(pushing, real(RUNNING), paused), True
            step(w, (0, 0, w.m), False)
            s[at.STATUS] = where(pushing & (s[at.STATUS] == real(DRIFTED)), real(DRIFTED), status)
    if pushed:
        renew_gradient(w, 0)


def round_whole_numbers(w: Workspace) -> None:
    """Where x is within rounding of them, in the user's units."""
    v, tolerance = w.vectors, real(WHOLE) * w.scalars[at.REACH]
    for j in range(w.n):
        x = v[at.VALUE, j] * v[at.UNIT, j]
        x = where(abs(x) < real(_LARGEST_ROUNDED), x, ZERO)
        whole = real(index(x + where(x < ZERO, real(-0.5), real(0.5)))) * v[at.PER_UNIT, j]
        near = (abs(whole - v[at.VALUE, j]) <= tolerance) & (whole != ZERO) & (v[at.SIDE, j] == ZERO)
        inside = (whole >= v[at.LOWER, j]) & (whole <= v[at.UPPER, j])
        v[at.VALUE, j] = where(near & inside, whole, v[at.VALUE, j])
