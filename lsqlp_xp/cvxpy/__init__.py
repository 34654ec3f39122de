"""Solve CVXPY's linear and quadratic programs: one by one with `LSQLP`, or in batches with `Layer`."""

from ._layer import Layer
from ._solver import LSQLP

__all__ = ["LSQLP", "Layer"]
