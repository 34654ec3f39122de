"""Depth-first branch and bound for a MILP, one problem at a time. `_drivers/branching/` defines its answer.

It proposes a point, and proves a bound. The point counts only once the driver has checked it.
"""
