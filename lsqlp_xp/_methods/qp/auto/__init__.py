"""Method "auto" for convex QPs: the least-distance method of the thesis's section 4.2.1, on the LP's factor.

With P = R'R, a QP is a least-distance problem in R x. So the factor starts from the inverse of R' in place of
the identity, and x from the unconstrained minimum. Each pass moves towards the most violated constraint, and
drops one whose multiplier reaches zero on the way, as in Goldfarb and Idnani's method. A singular P gets a
small ridge, which a descent within the constraints then takes out of the answer.
"""

from .rounds import elements, solve
from .working_set import sides_at

__all__ = ["elements", "sides_at", "solve"]
