"""The types of a kernel's values, and its constants. `lanes.py` has the operations on them."""

import math
from typing import Any, TypeAlias

Real: TypeAlias = Any
Wide: TypeAlias = Any  # a float64, in a kernel whose reals are float32
Mask: TypeAlias = Any
Index: TypeAlias = Any  # an integer for each lane
Table: TypeAlias = Any  # a workspace array of reals; in memory the lane is its last axis
Batch: TypeAlias = Any  # a user's array, whose first index is an `Index` of problems

# Each binding gives these its own type of real.
ZERO: Real = 0.0
ONE: Real = 1.0
INFINITY: Real = math.inf
NAN: Real = math.nan
