"""Lawson and Hanson's active-set method for min |A x - b| in a box, and its relatives, in lock step.

The passive columns, whose variables are free to move, are kept in an updated QR factor of the m-row side.
A pass moves towards their least-squares solution, and then either drops the column that blocked the move or,
at that solution, adds one. A variable outside the factor stays where it is, on a bound or not, so any point
of the box is a valid start.

`solve` runs to the end. A method that has its own loop calls `start` once and `step` in each pass, and
`resume` after it changed `b`, the bounds or `allowed`.
"""

from .iteration import rebuild, resume, solve, start, step
from .state import LAWSON_HANSON, Rules, State, System, by_column, by_slot, system_of

__all__ = [
    "LAWSON_HANSON",
    "Rules",
    "State",
    "System",
    "by_column",
    "by_slot",
    "rebuild",
    "resume",
    "solve",
    "start",
    "step",
    "system_of",
]
