"""The kernel of `nnls` and `bvls`: least squares in a box."""
