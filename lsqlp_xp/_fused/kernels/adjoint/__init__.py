"""The kernel for derivatives: `_numerics/adjoint.py`, in lanes."""
