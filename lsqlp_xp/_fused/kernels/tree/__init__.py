"""Depth-first branch and bound for one MILP or MIQP at a time. `_drivers/branching/` defines its answer.

It proposes a point, and proves a bound. The point counts only once the driver has checked it.
"""
