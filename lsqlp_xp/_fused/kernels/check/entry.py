"""The check's loop over a chunk."""

from typing import Any

from ..core.frame import LANES, given_at, integers_at, problems_from, table_at
from .kernel import checked_status
from .layout import FORM, Claims, Data, Workspace


def entry(arrays: Any, sizes: Any, settings: Any, stop: Any) -> None:
    """It ignores `stop`, since no claim may leave unchecked."""
    w = Workspace(sizes[1], sizes[2], sizes[FORM], table_at(arrays, 0), sizes, settings)
    data = Data(
        c=given_at(arrays, 1),
        offset=given_at(arrays, 2),
        A=given_at(arrays, 3),
        row_lower=given_at(arrays, 4),
        row_upper=given_at(arrays, 5),
        lower=given_at(arrays, 6),
        upper=given_at(arrays, 7),
        E=given_at(arrays, 8),
        f=given_at(arrays, 9),
        norms=given_at(arrays, 10),
    )
    claims = Claims(
        fun=given_at(arrays, 11),
        x=given_at(arrays, 12),
        bound_duals=given_at(arrays, 13),
        row_duals=given_at(arrays, 14),
        ray=given_at(arrays, 15),
        farkas=given_at(arrays, 16),
        status=integers_at(arrays, 17),
        convexified=integers_at(arrays, 18),
    )
    status = integers_at(arrays, 19)
    for first in range(0, sizes[0], LANES):
        problems = problems_from(first, sizes[0])
        status[problems] = checked_status(w, data, claims, problems)
