"""Test problems: seeded random batches, and classic hard cases.

The same seed gives the same problems on every device, and a batch is the start of every larger one.
"""

from ._classic import CYCLING_ORIGINS, cycling, hilbert, klee_minty
from ._random import assignment, dax_degenerate, dax_random

__all__ = [
    "CYCLING_ORIGINS",
    "assignment",
    "cycling",
    "dax_degenerate",
    "dax_random",
    "hilbert",
    "klee_minty",
]
