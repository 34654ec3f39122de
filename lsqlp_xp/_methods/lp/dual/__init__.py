"""Dax's method on the dual, for problems with fewer rows than variables: the factor is then m by m.

The dual's variables are the m row multipliers. Each constraint whose multiplier is zero is active there, and
is called basic; the others rest at the bound that their multiplier points at. The method goes from vertex to
vertex of the dual, so the factor is the inverse of the basic columns of [A, -I], and its steepest edge is the
basic constraint whose violation is largest beside its row's length. A constraint with two bounds is a
breakpoint of the dual's objective, which the line search passes while the objective still rises. In the
textbooks' terms this is the dual simplex method with exact steepest edges and bound flipping.
"""

from .phases import elements, elements_in_a_pass, solve

__all__ = ["elements", "elements_in_a_pass", "solve"]
