"""Reductions of a model as it was written. Each takes a `Form`, and gives a `Step` or None.

A reduction applies only where it holds for every problem of the form, and takes one layer at a time.
"""

from .absolute import absolute_values
from .exchange import defined_variables, maxima
from .fixed import fixed_variables
from .form import Reduction
from .idle import idle_rows
from .parallel import parallel_rows, rows_as_bounds
from .pinned import pinned_pairs, pinned_slacks
from .slacks import free_slacks, penalised_slacks

# These leave every term as it was, so that a certificate of the new form is one of the old form too.
KEEP_THE_PROOF: tuple[Reduction, ...] = (
    idle_rows,
    rows_as_bounds,
    fixed_variables,
    free_slacks,
    parallel_rows,
)
# The first that applies is taken, and then the search begins again. Penalties come late, since a model with
# them has fewer ways to be solved.
REDUCTIONS = (*KEEP_THE_PROOF, absolute_values, penalised_slacks, defined_variables, maxima)
FOR_DERIVATIVES = (idle_rows, rows_as_bounds, pinned_slacks, pinned_pairs, defined_variables)
