"""The bits of a kernel's `flags`."""

(
    SCALE,
    HAS_POINT,
    HAS_SIDES,
    VERTEX,
    COMPRESSED,  # every row of the input A is the list of the whole matrix's nonzeros
    REUSE,  # goes only with SAME_MATRIX
    ALWAYS_REUSE,  # even after it has cost steps
    # What the problems have in common.
    SAME_MATRIX,
    SAME_FACTOR,  # the first working set's, in cold starts
    SAME_BOUNDS,  # goes only with SAME_FACTOR
    SAME_START,
    SAME_HESSIAN,
) = (1 << bit for bit in range(12))
